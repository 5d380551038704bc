"""Models for the sampling score. Each returns the weights 1/π with its estimating equations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._messages import Note
from ..._typing import Floats, Ints
from ...errors import ConvergenceError
from .. import links
from ..cells import Cells
from ..faults import blame, name_covariates
from ..fit import Coefficients, Equation, Fit
from ..linalg import column_ranges, fill_blocks, gram, independent, take, times, totals
from ..losses import POISSON, safe_exp
from ..newton import Minimum, Part, Salvage, minimise, salvage
from .calibrate import WeightFunction, calibrate

NO_COLUMNS = np.zeros(0, dtype=int)
PROPENSITIES = ("pseudo_ml", "calibration", "pooled_weighted", "odds", "pooled")
_TRY_SELECTION = ", or call integrative_fpm with its default penalty, which works around them"
# A mean this near to the end of a standardised column's range is taken to be at the end.
_AT_THE_END = 1e-9
# So many rows already span the wanted mean of nearly every column, which saves reading the rest.
_FIRST_ROWS = 1000


def no_root(cells: Cells, at_fault: Ints, what: str, advice: str = "") -> ConvergenceError:
    """The error that there is no solution for `what`, naming any columns `at_fault`.

    `advice` is added to its last sentence.
    """
    if len(at_fault) == 0:
        return ConvergenceError(
            f"No solution was found for {what}. Check that the design weights sum to the "
            f"population size, or use fewer terms{advice}."
        )
    return ConvergenceError(
        f"There is no solution for {what}. {blame(cells, at_fault)}: no weights "
        "for nonprob reach the population's totals there. Usually a cell has no rows in one "
        "sample, or as many in nonprob as the population has units, or a mean is beyond nonprob's "
        f"range. Merge levels or drop those terms{advice}."
    )


def require(cells: Cells, found: Salvage, what: str, advice: str = "") -> Coefficients:
    """The coefficients that were found, or `no_root`'s error if any column had to be left out."""
    if found.coef is None or len(found.at_fault):
        raise no_root(cells, found.at_fault, what, advice)
    return Coefficients(found.columns, found.coef)


def out_of_reach(x: Floats, targets: Floats) -> np.ndarray:
    """Which columns' `targets` no positive weights can give, whatever the other columns need.

    Those are the columns whose wanted mean is not strictly inside their range.
    """
    wanted = targets / targets[0]
    for rows in (x[:_FIRST_ROWS], x):
        low, high = column_ranges(rows)
        beyond = (wanted <= low + _AT_THE_END) | (wanted >= high - _AT_THE_END)
        beyond[0] = False
        if not beyond.any():
            break
    return beyond


def _inverse_score(
    cells: Cells, link: str, alpha: Coefficients, equation: Equation, plus: float = 1.0
) -> Fit:
    """The fit whose weights are `plus` more than the odds against joining: by default, 1/π.

    `equation` is the one that `alpha` solves.
    """
    at = links.odds(link, times(cells.both(alpha.columns)[0], alpha.values))
    weights = plus + at.against
    slope = -at.against * (at.rise + at.fall)
    return Fit(
        {"alpha": replace(equation, weight_slope=slope)},
        weights,
        own_size=True,
        sampling_score=1 / weights,
        alpha=alpha,
    )


def calibrate_where_possible(
    cells: Cells, columns: Ints, function: WeightFunction, known: Ints
) -> Salvage:
    """Calibrate on as many of the `columns` as allow a solution, and none `known` to be at fault.

    A solution that needs weights at the very end of their range, such as 0, does not count.
    """
    targets = cells.targets

    def solve(chosen: Ints) -> Minimum:
        found = calibrate(cells.both(chosen)[0], cells.counts, targets[chosen], function)
        if not found.met:
            return Minimum("none", found.coefs, found.coefs)
        return Minimum("limit" if found.in_limit else "root", found.coefs, found.step)

    if function.method != "linear":
        # Raking weights are positive. Of the others, the part above 1 is.
        x, wanted = cells.both(columns)[0], targets[columns]
        if function.method != "raking":
            wanted = wanted - totals(cells.counts, x)
        known = np.union1d(known, columns[out_of_reach(x, wanted)])
    return salvage(solve, cells.x_nonprob, columns, known)


def solve_calibration(cells: Cells, columns: Ints, link: str, known: Ints) -> Salvage:
    """The sampling score π whose inverse meets the totals, ``Σ_B x/π = Σ_A d x`` (YKS eq. 2).

    It uses as many of the `columns` as allow a solution, and none that is `known` to be at fault.
    """
    share = cells.counts.sum() / cells.population
    if share >= 1:
        return Salvage(columns[:1], None, known)
    function = WeightFunction("logistic" if link == "logit" else link, 1 / share)
    found = calibrate_where_possible(cells, columns, function, known)
    if found.coef is None:
        return found
    # The score's linear predictor is its value under equal weights, less the weights' index.
    alpha = -found.coef
    alpha[0] += links.start(link, share)
    return replace(found, coef=alpha)


def excess_weights(cells: Cells, alpha: Coefficients) -> Floats:
    """``w - 1 = exp(-x'α)`` in each cell of nonprob, for the logistic sampling score."""
    x, coefs = cells.both(alpha.columns)[0], -alpha.values
    return fill_blocks(np.empty(len(x)), lambda rows: safe_exp(x[rows] @ coefs), x.shape[1])


def calibrated(cells: Cells, alpha: Coefficients, link: str) -> Fit:
    """The weights and estimating equation of a solution `alpha` of `solve_calibration`."""
    at = links.odds(link, times(cells.both(alpha.columns)[0], alpha.values))
    curvature = at.against * (at.rise + at.fall)
    equation = Equation(
        alpha.columns,
        {"alpha": (-cells.counts * curvature, None)},
        nonprob=1 + at.against,
        prob=-np.ones_like(cells.design_weights),
    )
    return replace(
        _inverse_score(cells, link, alpha, equation), smoother=(alpha.columns, curvature)
    )


def _likelihood(
    cells: Cells,
    columns: Ints,
    known: Ints,
    link: str,
    in_nonprob: Callable[[links.Odds], tuple[Floats, Floats]],
    per_row: bool,
    share: float,
) -> tuple[Coefficients, Equation]:
    """Maximise ``Σ_B l(η) + Σ_A d log(1 - π)``; return the coefficients and their equation.

    `in_nonprob` gives the first and second derivatives of l. If `per_row`, each row of prob counts
    once instead of d times. The search starts where every π is `share`. Columns that are `known`
    to be at fault, or that turn out to be, raise an error.
    """
    prob_weights = cells.prob_counts if per_row else cells.design_weights

    def nonprob(eta: Floats) -> tuple[Floats, Floats]:
        first, second = in_nonprob(links.odds(link, eta))
        return -first, -second

    def prob(eta: Floats) -> tuple[Floats, Floats]:
        return links.odds(link, eta)[3:]

    def solve(chosen: Ints) -> Minimum:
        x_nonprob, x_prob = cells.both(chosen)
        parts, target = [Part(x_prob, prob_weights, prob)], np.zeros(len(chosen))
        if link == "logit" and in_nonprob is _log_odds:
            target = cells.counts @ x_nonprob  # the log odds are η itself
        else:
            parts.append(Part(x_nonprob, cells.counts, nonprob))
        return minimise(parts, target, links.start(link, share))

    found = salvage(solve, cells.x_nonprob, columns, known)
    alpha = require(cells, found, "the sampling score", _TRY_SELECTION)
    x_nonprob, x_prob = cells.both(columns)
    in_b, in_a = nonprob(x_nonprob @ alpha.values), prob(x_prob @ alpha.values)
    return alpha, Equation(
        columns,
        {"alpha": (-cells.counts * in_b[1], -prob_weights * in_a[1])},
        nonprob=-in_b[0],
        prob=None if per_row else -in_a[0],
        prob_row=-in_a[0] if per_row else None,
    )


def _log_odds(at: links.Odds) -> tuple[Floats, Floats]:
    """The first and second derivatives of ``log(π / (1 - π))`` in η."""
    return at.rise + at.fall, at.rise_slope + at.fall_slope


def _log_score(at: links.Odds) -> tuple[Floats, Floats]:
    """The first and second derivatives of ``log π`` in η."""
    return at.rise, at.rise_slope


def _design_weight_model(cells: Cells, columns: Ints) -> tuple[Floats, Equation]:
    """The design weight that each cell of nonprob would have had in prob, and its equation.

    It is the prediction of a log-linear regression of prob's design weights on these columns.
    """
    moments = gram(take(cells.x_prob, columns), np.abs(cells.prob_counts))
    columns = columns[independent(moments / moments[0, 0])]
    x_nonprob, x_prob = cells.both(columns)
    found = minimise(
        [Part(x_prob, cells.prob_counts, POISSON.derivatives)],
        cells.design_weights @ x_prob,
        np.log(cells.population / cells.prob_counts.sum()),
    )
    if found.status != "root":
        raise no_root(cells, NO_COLUMNS, "the model of the design weights")
    expected = POISSON.derivatives(x_prob @ found.coef)[0]
    equation = Equation(
        columns,
        {"design": (None, -cells.prob_counts * expected)},
        prob=np.ones_like(expected),
        prob_row=-expected,
    )
    return POISSON.derivatives(x_nonprob @ found.coef)[0], equation


def fit_propensity(
    cells: Cells, method: str, link: str, columns: Ints, unsupported: Ints, candidates: Ints
) -> Fit:
    """Fit the sampling score on `columns`, by one of the `PROPENSITIES`.

    Any `unsupported` columns raise an error. The method "odds" also needs a model of the design
    weights, for which it uses all the `candidates`.
    """
    size, population = float(cells.counts.sum()), cells.population
    filled = [c.columns for c in cells.covariates if c.incomplete]
    gaps = np.intersect1d(columns, np.concatenate([NO_COLUMNS, *filled]))
    if len(gaps) and method not in ("calibration", "pooled"):
        # A likelihood compares the samples' spreads, which filled gaps shrink unequally.
        fit = fit_propensity(cells, "calibration", link, columns, unsupported, candidates)
        text = (
            f"propensity={method!r} would be biased by the missing values in "
            f"{name_covariates(cells, gaps)}, so the sampling score is calibrated instead."
        )
        return replace(
            fit, notes=(Note(text, serious=method != "pseudo_ml", kind="score_with_gaps"),)
        )
    if method == "calibration":
        found = solve_calibration(cells, columns, link, unsupported)
        return calibrated(cells, require(cells, found, "the sampling score", _TRY_SELECTION), link)
    if method == "pseudo_ml":  # CLW eq. 3.2
        alpha, equation = _likelihood(
            cells, columns, unsupported, link, _log_odds, False, size / population
        )
        return _inverse_score(cells, link, alpha, equation)
    # The others regress membership of nonprob on the two samples stacked.
    per_row = method != "pooled_weighted"
    others = float(cells.prob_counts.sum()) if per_row else population
    alpha, equation = _likelihood(
        cells, columns, unsupported, link, _log_score, per_row, size / (size + others)
    )
    if method != "odds":
        return _inverse_score(cells, link, alpha, equation)
    # Elliott & Valliant: π is the odds of nonprob among the stacked rows times P(in A | x).
    expected, design = _design_weight_model(cells, candidates)
    fit = _inverse_score(cells, link, alpha, equation, plus=0.0)
    assert fit.weights is not None
    weights, alpha_slope = fit.weights * expected, fit.equations["alpha"].weight_slope
    assert alpha_slope is not None
    equations = {
        "alpha": replace(fit.equations["alpha"], weight_slope=alpha_slope * expected),
        "design": replace(design, weight_slope=weights),
    }
    return replace(fit, equations=equations, weights=weights, sampling_score=1 / weights)
