"""Sampling designs, on arrays: the variance of a total, and resampling."""
