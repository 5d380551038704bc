"""Numerical kernels: arrays in, frozen dataclasses out. Each takes row weights."""
