"""The closed-form variances of the two papers and of the R package IntegrativeFPM.

As in the papers, A is the reference, with design weights d, and B is nonprob, with weights
w = 1/π. The outcome model predicts m and leaves the residual r. V1 is the part of a variance that
comes from the reference, and V2 the part that comes from nonprob.
"""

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
    """For each row of nonprob, w and r in the user's units. Without a model, r is the outcome."""
    assert fit.weights is not None
    fitted = 0.0 if fit.means is None else samples.in_units(fit.means[0])[samples.nonprob_cell]
    return fit.weights[samples.nonprob_cell], samples.outcome - fitted


def _population_error_variance(samples: Samples, fit: Fit, residual: Floats) -> float:
    """``Σ_A d σ²``, the population's total variance of the outcome about the model.

    σ² is the mean squared residual in a linear model, ``m (1 - m)`` in a logistic one, and m in a
    Poisson one.
    """
    assert fit.means is not None
    cells, mean = samples.cells, fit.means[1]
    if cells.family.name == "gaussian":
        return cells.population * float(np.average(residual**2, weights=samples.counts))
    if cells.family.name == "binomial":
        return samples.y_scale**2 * float(cells.design_weights @ (mean * (1 - mean)))
    return float(cells.design_weights @ samples.in_units(mean))


def _published(means: Means, v1: float, v2: float) -> Variance:
    """A paper's V1 and V2 of the mean, with the variance of the total that goes with them.

    The papers give none for a total. It is the analytic one, changed by N² times as much as the
    mean's has changed.
    """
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
    """Yang, Kim & Song's variance: V1 by their eq. 24, and V2 by their estimator of eq. 25.

    ``V2 = (Σ_B (w² - 2w) r² + Σ_A d σ²) / N²``.
    """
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
    """The variance that the R package gives, which departs from its paper in two ways.

    ``V1 = Σ_A (d² - d) m² / N²`` does not centre m, although N is estimated. In V2, a Gaussian
    outcome has the mean squared residual in place of each row's own.
    """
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
    """Chen, Li & Wu's variances of IPW1 and IPW2 (their Theorem 1), and of DR2 (Theorem 2).

    The vector ``b = (Σ_A d π (1 - π) x x')⁻¹ Σ_B (w - 1) r x`` carries the error of estimating the
    sampling score. Then ``V2 = Σ_B (1 - π) (w r - b'x)² / N²``, and V1 is the design variance of
    the mean of ``π b'x + m``. Unless N is known, r and m are centred at their weighted means.
    """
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
    in_prob = score * (x_prob @ b)
    if fit.means is not None:
        predicted = samples.in_units(fit.means[1])
        in_prob = in_prob + predicted - cells.design_weights @ predicted / cells.population
    influence = in_prob[samples.prob_cell, None] / size
    v1 = means.design_covariance(influence, Domains.whole(samples), means.overall.est)
    return _published(means, v1.item(), float(v2))
