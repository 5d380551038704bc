"""From prepared samples to calibrated weights, or to an error that says why there are none."""

from dataclasses import replace

import numpy as np

from .._checks.weighting_doubts import raking_instead_note
from .._estimators.flexible import choose_further_terms
from .._estimators.identification import usable
from .._messages import Note
from .._samples.samples import Samples
from .._solvers.calibration.bounds import levels_beyond, strained_covariates, too_tight
from .._solvers.calibration.calibrate import UNBOUNDED, Solution, WeightFunction, calibrate
from .._solvers.calibration.equation import calibration_fit
from .._solvers.calibration.propensity import NO_COLUMNS, no_root
from .._solvers.calibration.targets import to_totals
from .._solvers.cells import Cells, Rank
from .._solvers.curves import terms as curves
from .._solvers.fit import Coefficients, Fit, WeightRule
from .._solvers.split_matrix import with_columns
from .._typing import Floats, Ints
from ..errors import ConvergenceError
from .lone_levels import lone_level_factor
from .variance import Calibration

# There is no outcome to tune the ridge penalties on. A penalty λ supposes effects of about 1/√λ of
# an outcome's standard deviation: a tenth for a curve, and a thirtieth for a pair.
_CURVE_PENALTY, _PAIR_PENALTY = 100.0, 1000.0
# With a raking weight under this share of the largest, the margins may need it to be exactly 0.
_VANISHING = 1e-7


def solve_weights(
    samples: Samples,
    function: WeightFunction,
    clusters: Ints | None,
    flexible: bool,
    guess: Floats | None = None,
    independent: bool = False,
) -> tuple[Calibration, list[Note]]:
    """Calibrate nonprob on every design column that it can use; also return the notes on that.

    `guess` has a coefficient for each design column, from which the search starts. `independent`
    says that no column is spanned by the others, which saves checking. The fit's `rule` has the
    coefficients of the formula's own terms, and takes 1 for the starting weight.
    """
    cells, every = samples.cells, np.arange(len(samples.cells.names))
    rank, aliased = (
        (Rank(every, NO_COLUMNS, NO_COLUMNS), ()) if independent else usable(cells, every)
    )
    columns, guess = rank.kept, None if guess is None else guess[rank.kept]
    function, found, notes = _meet_margins(cells, rank, function, guess)
    if flexible:
        fit = _with_curves(samples, columns, function, found)
    else:
        fit = calibration_fit(cells, columns, found)
    log_odds = log_odds_of_joining(samples, function.method, found.coefs)
    fit = replace(
        fit,
        alpha=Coefficients(columns, log_odds),
        smoother=(columns, found.slopes),
        rule=WeightRule(function.method, Coefficients(columns, found.coefs), 1.0, function.bounds),
    )
    factor, lone = lone_level_factor(samples, np.asarray(fit.weights), clusters)
    calibration = Calibration(samples, fit, clusters, function, lone_factor=factor)
    return calibration, [*aliased, *notes, *lone]


def log_odds_of_joining(samples: Samples, method: str, coefs: Floats) -> Floats:
    """The coefficients of the weights' index, turned into those of the log odds of joining.

    The overlap's plot and warning use those. The function is its own inverse.
    """
    mean_weight = samples.size / samples.counts.sum()
    intercept = -coefs[0] - np.log(mean_weight - 1 if method == "logistic" else mean_weight)
    return np.append(intercept, -coefs[1:])


def _meet_margins(
    cells: Cells, rank: Rank, function: WeightFunction, guess: Floats | None = None
) -> tuple[WeightFunction, Solution, list[Note]]:
    """The function that was used, its weights, and a note if raking replaced the logistic one."""
    columns = rank.kept
    x, targets = cells.both(columns)[0], cells.targets[columns]
    found = free = calibrate(x, cells.counts, targets, function, guess)
    if not found.met and guess is not None:
        return _meet_margins(cells, rank, function)
    if not found.met and function.bounds != UNBOUNDED:
        free = calibrate(x, cells.counts, targets, replace(function, bounds=UNBOUNDED))
    if not free.met and function.method == "logistic":
        function, found, _ = _meet_margins(cells, rank, replace(function, method="raking"))
        exhausted = levels_beyond(cells, found.weights, 1.0, (1, np.inf))
        names = list(dict.fromkeys(name for name, _, _ in exhausted))
        names = names or strained_covariates(cells, columns, free.coefs, function.start)
        return function, found, [raking_instead_note(names)]
    vanishing = function.method == "raking" and free.weights.min() < _VANISHING * free.weights.max()
    if not free.met or len(rank.unsupported) or vanishing:
        # This raises the error that names the cells at fault, if any are.
        to_totals(cells, rank, raking=function.method != "linear")
    if not free.met:
        raise no_root(cells, NO_COLUMNS, "the weights")
    if not found.met:
        raise too_tight(cells, columns, function, found.coefs, free.weights)
    return function, found, []


def _with_curves(samples: Samples, columns: Ints, function: WeightFunction, exact: Solution) -> Fit:
    """Calibrate again, on the curves and pairs too, with a ridge penalty on their coefficients.

    `exact` is the solution on `columns` alone. The penalties are in rows, so they are multiplied
    by the mean slope of its weights.
    """
    cells = samples.cells
    terms = choose_further_terms(samples, columns, exact.weights, None)
    more = np.split(terms.values(samples).T, [len(cells.counts)])
    nonprob, prob = map(with_columns, cells.both(columns), more)
    penalties = np.where(terms.kinds == curves.PAIR, _PAIR_PENALTY, _CURVE_PENALTY)
    mean_slope = np.average(exact.slopes, weights=cells.counts)
    ridge = np.append(np.zeros(len(columns)), mean_slope * penalties)
    guess = np.append(exact.coefs, np.zeros(len(penalties)))
    found = calibrate(nonprob, cells.counts, cells.design_weights @ prob, function, guess, ridge)
    if not found.met:
        raise ConvergenceError(
            "No weights were found for flexible=True. Widen the bounds, or leave it out."
        )
    return calibration_fit(cells, np.arange(len(ridge)), found, (nonprob, prob), ridge)
