"""Calibration weighting: Yang, Kim & Song's eq. 4."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from .._checks.missing_codes import blaming_codes
from .._messages import check_choice
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.calibration import targets as calibrate
from .._solvers.fit import Fit, Selection
from .._solvers.outcome import fit_outcome
from .._solvers.selection.penalties import Penalty
from .._solvers.threads import own_threads
from .identification import check_outcome_model, predictors, usable
from .lazy_steps import on_every_row
from .options import Options, Shared
from .select_columns import select
from .steps import conclude, each_outcome, estimate_variance, gather


@own_threads()
@blaming_codes()
def calibration(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    method: str = "linear",
    penalty: str | Penalty | None = None,
    **shared: Unpack[Shared],
) -> Result:
    """The mean under weights that reproduce the population's totals.

    Parameters
    ----------
    method : str
        "linear" and "raking" reproduce the totals of the design columns, starting from equal
        weights; "model" reproduces the total of the outcome model's predictions.

    The other arguments are those of `integrative_fpm`. With a penalty, the columns are those
    selected for either a sampling score or an outcome model; for "model", the latter.
    """
    check_choice("method", method, ["linear", "raking", "model"])
    options = Options.of("calibration", locals())
    procedure = f"Calibration, {method}"
    options.refuse_sampling_formula("calibration")
    options.refuse_published_variance(procedure)
    choose = partial(select, sampling=None) if method == "model" else partial(select)
    solve = partial(_weights, method)
    results = []
    for samples in each_outcome(formula, nonprob, prob, options, streams=True):
        if method == "model":
            check_outcome_model(samples, "method='linear' or 'raking'")
        selection = choose(samples, options)
        means = on_every_row(samples, solve(samples, selection))
        errors = estimate_variance(means, selection, options, (choose, solve))
        results.append(
            conclude("calibration", procedure, selection, means, errors, (), options.check)
        )
    return gather(results)


def _weights(method: str, samples: Samples, selection: Selection) -> Fit:
    """Under the paper's constraint (ii) for "model", and otherwise (i)."""
    cells = samples.cells
    if method == "model":
        columns, notes = predictors(cells, selection.union, bool(selection.penalty))
        fit = calibrate.to_model(cells, fit_outcome(cells, columns))
    else:
        found, notes = usable(cells, selection.union)
        fit = calibrate.to_totals(cells, found, raking=method == "raking")
    return replace(fit, notes=notes + fit.notes)
