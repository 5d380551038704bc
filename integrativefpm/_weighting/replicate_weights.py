"""Bootstrap weights for nonprob alone that carry the variance of both samples."""

from collections.abc import Iterator

import numpy as np

from .._checks.weighting_doubts import capped_replicate_notes
from .._inference.intervals import root
from .._memory import require_memory
from .._messages import issue
from .._solvers.inverse_moments import invert
from .._solvers.linalg import totals
from .._typing import Floats
from .variance import FEW_COLUMNS, Calibration

# Mammen's multiplier takes two values, with chances that give it mean 0 and variance 1.
_LOW, _HIGH = (1 - np.sqrt(5)) / 2, (1 + np.sqrt(5)) / 2
_CHANCE_OF_HIGH = -_LOW / (_HIGH - _LOW)
# A row's noise is capped here, so that its least factor, ``1 + noise * _LOW``, is positive.
_MOST_NOISE = 1.5


def replicate_weights(calibration: Calibration, count: int, seed: int) -> Floats:
    """(rows, count) replicate weights.

    Each replicate multiplies the weight of every row, or cluster, by a random factor whose spread
    is the row's `noise`. It then takes one Newton step to meet totals that are drawn with the
    reference's error.
    """
    samples, weights, slopes = calibration.samples, calibration.weights, calibration.slopes
    require_memory(
        8 * count * len(weights),
        f"{count:,} replicates of {len(weights):,} rows",
        "Pass a smaller number as replicates.",
    )
    rng = np.random.default_rng(seed)
    x, cell, by_cell = calibration.x[0], samples.nonprob_cell, samples.by_nonprob_cell
    units = np.arange(len(cell)) if calibration.clusters is None else calibration.clusters
    noise = np.minimum(calibration.noise, _MOST_NOISE)
    issue(capped_replicate_notes(noise * weights, calibration.noise * weights))
    targets = totals(by_cell(weights), x)
    replicates = np.empty((count, len(cell)))
    errors = _reference_errors(calibration, count, rng)
    for replicate, error in zip(replicates, errors, strict=True):
        if samples.rescaled:  # a population size that the user gave has no error
            error = error - error[0] * targets / targets[0]
        high = rng.random(units.max() + 1) < _CHANCE_OF_HIGH
        changes = noise * np.where(high, _HIGH, _LOW)[units]
        gap = error - totals(by_cell(weights * changes), x)
        if calibration.fill_effects:
            gap += by_cell(samples.counts * changes) @ calibration.fill_effects[0]
        step = invert(x, by_cell(slopes * (1 + changes)), calibration.equation.ridge).solve(gap)
        replicate[:] = (1 + changes) * (weights + slopes * (x @ step)[cell])
        # Other software refuses negative weights, which a very rare level can otherwise get.
        replicate[(replicate < 0) & (weights > 0)] = 0
    return replicates.T


def _reference_errors(
    calibration: Calibration, count: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """`count` draws of the error in the reference's totals of the p calibrated columns.

    They are normal, and have exactly the design's covariance if there are more of them than
    columns. With very many columns they come from the design's own bootstrap instead.
    """
    samples, design, width = (
        calibration.samples,
        calibration.samples.design,
        calibration.x[0].shape[1],
    )
    if width <= FEW_COLUMNS:
        draws = rng.standard_normal((count, width))
        if count > width:
            draws = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(count - 1)
        covariance = calibration.reference_covariance(np.eye(width), samples.rescaled)
        values, vectors = np.linalg.eigh(covariance)
        yield from draws @ (vectors * root(values)) @ vectors.T
        return
    for _ in range(count):
        change = (design.resample(rng) - design.weights)[samples.prob_rows] * samples.weight_scale
        yield samples.by_prob_cell(change) @ calibration.prob_columns
