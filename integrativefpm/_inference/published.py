"""The closed-form variances of the two papers and of the R package, each as (V1, V2)."""

import numpy as np

from .._samples.samples import Samples
from .._solvers.fit import Fit
from .._solvers.linalg import gram
from .._solvers.losses import expit
from .._typing import Floats
from ..errors import DataError
from .means import Domains, Estimator


def _rows(samples: Samples, fit: Fit) -> tuple[Floats, Floats]:
    """Each row's weight 1/π, and its residual (or outcome) in the user's units."""
    assert fit.weights is not None
    fitted = 0.0 if fit.means is None else samples.in_units(fit.means[0])[samples.nonprob_cell]
    return fit.weights[samples.nonprob_cell], samples.outcome - fitted


def _population_error_variance(samples: Samples, fit: Fit, residual: Floats) -> float:
    """``Σ_A d σ²``."""
    assert fit.means is not None
    cells, mean = samples.cells, fit.means[1]
    if cells.family.name == "gaussian":
        return cells.population * float(np.average(residual**2, weights=samples.counts))
    if cells.family.name == "binomial":
        return samples.y_scale**2 * float(cells.design_weights @ (mean * (1 - mean)))
    return float(cells.design_weights @ samples.in_units(mean))


def yang_kim_song(estimator: Estimator) -> tuple[float, float]:
    """YKS eq. 24 and the estimator of eq. 25."""
    samples = estimator.samples
    weights, residual = _rows(samples, estimator.fit)
    v2 = samples.counts @ (weights * (weights - 2) * residual**2)
    v2 += _population_error_variance(samples, estimator.fit, residual)
    if v2 < 0:
        raise DataError(
            "variance='paper' gives a negative V2 here, as it can when nonprob is most of the "
            "population. Use the default, variance='analytic'."
        )
    return float(estimator.overall.v1[0, 0]), float(v2 / samples.size**2)


def r_package(estimator: Estimator) -> tuple[float, float]:
    """As IntegrativeFPM: m is not centred, and a Gaussian outcome has one pooled variance."""
    samples, fit = estimator.samples, estimator.fit
    assert fit.means is not None
    weights, residual = _rows(samples, fit)
    gaussian = samples.cells.family.name == "gaussian"
    # R takes a binary outcome as 0 and 1.
    predicted = samples.in_units(fit.means[1]) if gaussian else samples.y_scale * fit.means[1]
    d = samples.design_weights
    v1 = (d * (d - 1)) @ predicted[samples.prob_cell] ** 2
    squares = np.full_like(residual, np.mean(residual**2)) if gaussian else residual**2
    v2 = (weights * (weights - 2)) @ squares + _population_error_variance(samples, fit, residual)
    if v1 + v2 < 0:
        raise DataError(
            "R's formula gives a negative variance here. Leave out lambda_a and lambda_b to use "
            "the default procedure, whose variance cannot be negative."
        )
    return float(v1 / samples.size**2), float(v2 / samples.size**2)


def chen_li_wu(estimator: Estimator) -> tuple[float, float]:
    """CLW's plug-in variances of IPW1, IPW2 (Theorem 1) and DR2 (Theorem 2)."""
    samples, fit, cells = estimator.samples, estimator.fit, estimator.samples.cells
    assert fit.alpha is not None
    x_nonprob, x_prob = cells.both(fit.alpha.columns)
    weights, residual = _rows(samples, fit)
    size = samples.known_size or float(samples.counts @ weights)
    if not samples.known_size:
        residual = residual - samples.counts @ (weights * residual) / size
    score = expit(x_prob @ fit.alpha.values)
    b = np.linalg.solve(
        gram(x_prob, cells.design_weights * score * (1 - score)),
        samples.by_nonprob_cell(samples.counts * (weights - 1) * residual) @ x_nonprob,
    )
    errors = weights * residual - (x_nonprob @ b)[samples.nonprob_cell]
    v2 = samples.counts @ ((1 - 1 / weights) * errors**2) / size**2
    t = score * (x_prob @ b)
    if fit.means is not None:
        predicted = samples.in_units(fit.means[1])
        t = t + predicted - cells.design_weights @ predicted / cells.population
    influence = t[samples.prob_cell, None] / size
    v1 = estimator.design_covariance(influence, Domains.whole(samples), estimator.overall.est)
    return v1.item(), float(v2)
