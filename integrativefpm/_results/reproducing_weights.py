"""Weights for the non-probability sample that reproduce an estimate."""

import numpy as np

from .._inference.means import Means
from .._solvers.linalg import gram, take
from .._typing import Floats


def reproducing_weights(means: Means) -> Floats | None:
    """The weight of one row of each cell; None for a pure regression prediction.

    A doubly robust estimate is ``Σ_B w r + Σ_A d m``. Its outcome equations say that ``Σ_B v r x``
    is zero, so adding ``v x'γ`` to w leaves the first sum alone. The smallest such change that
    gives the population's totals of 1 and of m therefore turns the estimate into a weighted mean.
    """
    fit, samples = means.fit, means.samples
    if fit.weights is None or fit.means is None:
        return fit.weights
    cells, v = samples.cells, fit.equations["beta"].outcome
    assert fit.beta is not None and v is not None
    weights = fit.weights if fit.ridge is None else fit.weights + fit.ridge.weights
    if fit.own_size and not samples.known_size:
        weights = weights * cells.population / (cells.counts @ weights)
    x = take(cells.x_nonprob, fit.beta.columns)
    centre = np.average(fit.means[0], weights=cells.counts * v)
    targets = np.column_stack([np.ones_like(v), fit.means[0] - centre])
    wanted = np.array([cells.population, cells.design_weights @ (fit.means[1] - centre)])
    reach = x.T @ ((cells.counts * v)[:, None] * targets)
    directions = np.linalg.lstsq(gram(x, cells.counts * v), reach, rcond=1e-14)[0]
    gap = wanted - (cells.counts * weights) @ targets
    gamma = directions @ np.linalg.lstsq(reach.T @ directions, gap, rcond=1e-14)[0]
    return weights + v * (x @ gamma)
