"""Weights for the non-probability sample that reproduce an estimate."""

import numpy as np

from .._inference.means import Means, smallest_adjustment
from .._solvers.linalg import gram, take
from .._typing import Floats


def reproducing_weights(means: Means) -> Floats | None:
    """One row's weight in each cell of nonprob, such that the weighted mean is the estimate.

    It is None for a pure regression prediction. A weighting estimator has such weights already. A
    doubly robust estimate is ``Σ_B w r + Σ_A d m``, with predictions m and residuals r. That is the
    weighted total of y as soon as the weights give the population's total of m, so they are
    adjusted to do so, and to sum to the population's size.

    The adjustment is ``v x'γ`` with the smallest γ, where v are the weights with which the outcome
    model was fitted. That model's equations say that ``Σ_B v r x = 0``, so an adjustment of this
    form leaves ``Σ_B w r`` unchanged.
    """
    fit, samples = means.fit, means.samples
    if fit.weights is None or fit.means is None:
        return fit.weights
    cells, v = samples.cells, fit.equations["beta"].outcome
    assert fit.beta is not None and v is not None
    weights = fit.weights if fit.ridge is None else fit.weights + fit.ridge.weights
    if fit.own_size and not samples.known_size:
        weights = weights * cells.population / (cells.counts @ weights)

    # The two variables whose totals must be met: 1, and m.
    balanced = np.column_stack([np.ones_like(v), fit.means[0]])
    wanted = np.array([cells.population, cells.design_weights @ fit.means[1]])
    gaps = wanted - (cells.counts * weights) @ balanced
    x = take(cells.x_nonprob, fit.beta.columns)
    cross = x.T @ ((cells.counts * v)[:, None] * balanced)
    return weights + v * (x @ smallest_adjustment(gram(x, cells.counts * v), cross, gaps))
