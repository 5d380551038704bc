"""Bootstrap weights for nonprob alone that carry the variance of both samples."""

import numpy as np

from .._messages import Note, issue
from .._solvers.linalg import gram
from .._typing import Floats
from .variance import Calibration

# Mammen's two values have mean 0 and variance 1, and the lesser leaves a weight positive.
_LOW, _HIGH = (1 - np.sqrt(5)) / 2, (1 + np.sqrt(5)) / 2


def replicate_weights(calibration: Calibration, count: int, seed: int) -> Floats:
    """(rows, count) weights: each perturbs nonprob, and is calibrated again to perturbed totals."""
    samples, equation, rng = calibration.samples, calibration.equation, np.random.default_rng(seed)
    cell, weights = samples.nonprob_cell, calibration.weights
    x = equation.matrices(samples.cells)[0]
    slopes = np.asarray(equation.weight_slope)[cell] * samples.counts
    ridge = 0 if equation.ridge is None else np.diag(equation.ridge)
    totals = samples.by_nonprob_cell(weights) @ x
    units = np.arange(len(cell)) if calibration.clusters is None else calibration.clusters
    noise = np.minimum(calibration.noise, 1.5)
    if np.sum((noise * weights) ** 2) < 0.9 * np.sum((calibration.noise * weights) ** 2):
        text = "A few rows have so much weight that the replicates understate the variance."
        issue([Note(f"{text} Bound the weights, or merge rare levels.", serious=True)])
    replicates = np.empty((count, len(cell)))
    for replicate, shift in zip(replicates, _shifts(calibration, totals, count, rng), strict=True):
        high = rng.random(units.max() + 1) < -_LOW / (_HIGH - _LOW)
        factors = 1 + noise * np.where(high, _HIGH, _LOW)[units]
        gap = totals + shift - samples.by_nonprob_cell(weights * factors) @ x
        moments = gram(x, samples.by_nonprob_cell(slopes * factors)) + ridge
        step = np.linalg.lstsq(moments, gap, rcond=1e-13)[0]
        replicate[:] = factors * (weights + slopes * (x @ step)[cell])
    # Other software refuses negative weights, which a very rare level can otherwise get.
    return np.where(weights > 0, np.maximum(replicates, 0), replicates).T


def _shifts(
    calibration: Calibration, totals: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """(count, p) errors of the reference's totals; if count allows, of exactly their spread."""
    draws = rng.standard_normal((count, len(totals)))
    if count > len(totals):
        draws = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(count - 1)
    rescaled = calibration.samples.rescaled
    values, vectors = np.linalg.eigh(calibration.reference_covariance(rescaled))
    shifts = draws @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return shifts - np.outer(shifts[:, 0], totals / totals[0]) * rescaled
