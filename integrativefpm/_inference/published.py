"""The closed-form variances of the two papers and of the R package."""

from dataclasses import replace

import numpy as np

from .._messages import Note
from .._samples.samples import Samples
from .._solvers.fit import Fit
from .._solvers.linalg import gram
from .._solvers.losses import expit
from .._typing import Floats
from ..errors import DataError
from .means import Domains, Means, Variance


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


def _published(means: Means, v1: float, v2: float) -> Variance:
    """The total's variance changes by as much as N² times the mean's."""
    change = v1 + v2 - (means.overall.v1 + means.overall.v2).item()
    total = means.total_variance() + means.samples.size**2 * change
    return _with_note(means, Variance.of("published closed form", v1, v2, total))


def _with_note(means: Means, variance: Variance) -> Variance:
    """The variance, with a note that it serves the overall estimate alone."""
    return replace(variance, notes=(analytic_elsewhere(means.variance().se),))


def analytic_elsewhere(analytic_se: float) -> Note:
    """The note for a fit whose overall standard error is not the analytic one."""
    text = (
        "Subgroups, their differences and combine() use the analytic variance, by which the "
        f"overall standard error is {analytic_se:.4g}."
    )
    return Note(text, kind="other variance")


def yang_kim_song(means: Means) -> Variance:
    """YKS eq. 24 and the estimator of eq. 25."""
    samples = means.samples
    weights, residual = _rows(samples, means.fit)
    v2 = samples.counts @ (weights * (weights - 2) * residual**2)
    v2 += _population_error_variance(samples, means.fit, residual)
    if v2 < 0:
        raise DataError(
            "variance='paper' gives a negative V2 here, as it can when nonprob is most of the "
            "population. Use the default, variance='analytic'."
        )
    return _published(means, means.overall.v1.item(), float(v2 / samples.size**2))


def r_package(means: Means) -> Variance:
    """As IntegrativeFPM: m is not centred, and a Gaussian outcome has one pooled variance."""
    samples, fit = means.samples, means.fit
    assert fit.means is not None
    weights, residual = _rows(samples, fit)
    gaussian = samples.cells.family.name == "gaussian"
    # R takes a binary outcome as 0 and 1.
    predicted = samples.in_units(fit.means[1]) if gaussian else samples.y_scale * fit.means[1]
    d = samples.design_weights
    v1 = (d * (d - 1)) @ predicted[samples.prob_cell] ** 2
    pooled = np.average(residual**2, weights=samples.counts)
    squares = np.full_like(residual, pooled) if gaussian else residual**2
    v2 = (samples.counts * weights * (weights - 2)) @ squares
    v2 += _population_error_variance(samples, fit, residual)
    if v1 + v2 < 0:
        raise DataError(
            "R's formula gives a negative variance here. Leave out lambda_a and lambda_b to use "
            "the default procedure, whose variance cannot be negative."
        )
    # R's variance is that of a total, over N².
    parts = float(v1 / samples.size**2), float(v2 / samples.size**2)
    return Variance.of("R's formula", *parts, v1 + v2)


def chen_li_wu(means: Means) -> Variance:
    """CLW's plug-in variances of IPW1, IPW2 (Theorem 1) and DR2 (Theorem 2)."""
    samples, fit, cells = means.samples, means.fit, means.samples.cells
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
    v1 = means.design_covariance(influence, Domains.whole(samples), means.overall.est)
    return _published(means, v1.item(), float(v2))
