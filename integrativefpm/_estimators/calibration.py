"""Calibration weighting: Yang, Kim & Song's eq. 4."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal, Unpack

from .._messages import check_choice
from .._references.reference import ReferenceLike
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.calibration.targets import to_model, to_totals
from .._solvers.fit import Fit, Selection
from .._solvers.outcome import fit_outcome
from .._typing import ColumnOrValues, LazyTable, TableLike
from .identification import check_outcome_model, predictors, usable
from .options import Options, PenaltyChoice, Shared
from .select_columns import select
from .steps import estimate_variance, estimator, gather, make_result, open_route


@estimator
def calibration(
    formula: str,
    nonprob: TableLike | LazyTable,
    prob: ReferenceLike,
    *,
    weights: ColumnOrValues | None = None,
    method: Literal["linear", "raking", "model"] = "linear",
    penalty: PenaltyChoice = None,
    **shared: Unpack[Shared],
) -> Result:
    """Estimate a population mean with weights that reproduce the population's totals.

    By default no variables are selected. With a `penalty`, the weights use the columns selected
    for either a sampling score or an outcome model; for ``method="model"``, only the latter. To
    weight once for many questions, or within bounds, use `weigh`.

    Parameters
    ----------
    $formula $nonprob $prob $weights
    method : {"linear", "raking", "model"}, default "linear"
        "linear" and "raking" start from equal weights, and reproduce the total of every design
        column. "model" reproduces the population size and the total of an outcome model's
        predictions. Only raking weights are sure to be positive; negative ones get a warning.
    $penalty
    **shared
        The keywords listed under Other Parameters.

    Returns
    -------
    $returns

    Other Parameters
    ----------------
    $family $keep $freq_weights $population_size $hajek $variance $missing $unmatched $check $seed
    $progress

    Raises
    ------
    $raises

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> formula = "visits ~ diseases + limitation + coinsurance + deductible + health"
    >>> fit = fpm.calibration(formula, data.nonprob, data.prob, weights="weight", method="raking")
    >>> round(fit.naive, 2), round(fit.est, 2), round(fit.se, 2)
    (3.57, 2.82, 0.08)
    """
    check_choice("method", method, ["linear", "raking", "model"])
    options = Options.given_to("calibration", shared, weights=weights, penalty=penalty)
    procedure = f"Calibration, {method}"
    options.refuse_sampling_formula("calibration")
    options.refuse_published_variance(procedure)
    choose = partial(select, sampling=None) if method == "model" else partial(select)
    solve = partial(_weights, method)
    route, results = open_route(formula, nonprob, prob, options, streams=True), []
    for samples in route.outcomes():
        if method == "model":
            check_outcome_model(samples, "method='linear' or 'raking'")
        selection = choose(samples, options, guarded=route.cells_to_guard)
        means = route.means(samples, solve(samples, selection))
        errors = estimate_variance(means, selection, options, (choose, solve))
        results.append(
            make_result(
                route, "calibration", procedure, selection, means, errors, (), options.check
            )
        )
    return gather(results)


def _weights(method: str, samples: Samples, selection: Selection) -> Fit:
    """Calibrate on the selected columns: to a model's predictions, or else to their own totals."""
    cells = samples.cells
    if method == "model":
        columns, notes = predictors(cells, selection.union, bool(selection.penalty))
        fit = to_model(cells, fit_outcome(cells, columns))
    else:
        found, notes = usable(cells, selection.union)
        fit = to_totals(cells, found, raking=method == "raking")
    return replace(fit, notes=notes + fit.notes)
