"""Weights: calibration to totals, and models for the sampling score."""
