"""Mass imputation: give every reference row an outcome, and take their weighted mean."""

from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._checks.missing_codes import blaming_codes
from .._inference.bootstrap import Bootstrap
from .._inference.matching import match, whitened
from .._inference.means import LinearisedMeans, Means
from .._messages import Note, check_choice, check_count
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.losses import GAUSSIAN
from .._solvers.outcome import fit_outcome
from .._solvers.selection.penalties import Penalty
from .._solvers.threads import own_threads
from ..errors import DataError
from .identification import check_outcome_model, not_from_margins, predictors, usable
from .lazy_steps import refuse_matching
from .options import Options, Shared
from .select_columns import select
from .steps import conclude, each_outcome, estimate_variance, gather

_METHODS = {
    "glm": "regression",
    "nearest": "nearest-neighbour matching, k = {}",
    "pmm": "predictive mean matching, k = {}",
}


@own_threads()
@blaming_codes()
def mass_imputation(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    method: str = "glm",
    k: int | None = None,
    penalty: str | Penalty | None = None,
    **shared: Unpack[Shared],
) -> Result:
    """The weighted mean of outcomes imputed to the reference sample (Chen, Li & Wu, section 2.2).

    Parameters
    ----------
    method : str
        "glm" imputes the regression's prediction. "nearest" imputes the mean outcome of the
        nearest rows of nonprob by Mahalanobis distance, and "pmm" of those nearest in prediction.
    k : int, optional
        The number of neighbours: by default 1 for "nearest" and 5 for "pmm". Ties share equally.

    The other arguments are those of `integrative_fpm`.
    """
    check_choice("method", method, list(_METHODS))
    if k is not None:
        check_count("k", k, 1)
        if method == "glm":
            raise DataError(
                "k counts neighbours, and method='glm' has none. Use 'nearest' or 'pmm'."
            )
    options = Options.of("mass_imputation", locals())
    options.refuse_sampling_formula("mass_imputation")
    k = k or (5 if method == "pmm" else 1)
    procedure = f"Mass imputation by {_METHODS[method].format(k)}"
    options.refuse_published_variance(procedure)
    choose = partial(select, sampling=None)
    checked = options.check and method != "nearest"  # that one has no model
    results = []
    for samples in each_outcome(formula, nonprob, prob, options):
        if method != "glm":
            _check_matching(samples, k, options)
        check_outcome_model(samples)
        selection = choose(samples, options)
        if method == "glm":
            means: Means = LinearisedMeans(samples, _regression(samples, selection))
            remarks: list[Note] = []
        else:
            means, remarks = _matching(samples, selection, k, predictive=method == "pmm")
        errors = estimate_variance(means, selection, options, (choose, _regression))
        results.append(
            conclude("mass_imputation", procedure, selection, means, errors, remarks, checked)
        )
    return gather(results)


def _regression(samples: Samples, selection: Selection) -> Fit:
    cells = samples.cells
    columns, notes = predictors(cells, selection.union, bool(selection.penalty))
    model = fit_outcome(cells, columns)
    return Fit(
        {"beta": model.equation(cells, np.ones_like(cells.y))},
        means=model.means,
        beta=model.beta,
        smoother=(model.free, model.slopes[0]),
        notes=notes + model.notes,
        imputed_from=selection.outcome,
    )


def _check_matching(samples: Samples, k: int, options: Options) -> None:
    refuse_matching(samples)
    if samples.margins_only:
        raise not_from_margins("matching", "calibration, or method='glm' with a linear model")
    if isinstance(options.variance, Bootstrap):
        raise DataError(
            "The bootstrap is not valid for matching (Abadie & Imbens 2008). Leave variance at "
            "its default, which is matching's own."
        )
    rows = samples.counts.sum()
    if k >= rows:
        raise DataError(f"k is {k}, but nonprob has only {rows:.0f} rows. Lower it.")


def _matching(
    samples: Samples, selection: Selection, k: int, predictive: bool
) -> tuple[Means, list[Note]]:
    """Match on the prediction or on the covariates, and warn if inexact matches bias the mean."""
    cells = samples.cells
    if predictive:
        columns, notes = predictors(cells, selection.union, bool(selection.penalty))
        model = fit_outcome(cells, columns)
        points = model.means[0][:, None], model.means[1][:, None]
        if len(model.free) < len(columns):  # separated rows must tie at their limit
            points = points[0].round(7), points[1].round(7)
    else:
        found, notes = usable(cells, selection.union)
        trend = found.kept if 2 * len(found.kept) < cells.counts.sum() else found.kept[:1]
        model = fit_outcome(replace(cells, family=GAUSSIAN), trend)
        points = whitened(samples, np.union1d(found.kept, found.unsupported))
    fit = Fit(beta=model.beta, notes=notes + model.notes) if predictive else Fit(notes=notes)
    means = match(
        samples, points, k, model, predictive, replace(fit, imputed_from=selection.outcome)
    )
    bias, se = means.discrepancy(), means.variance().se
    text = (
        f"Inexact matches bias the estimate by about {bias:.3g}, by a regression's reckoning, "
        f"against a standard error of {se:.3g}. Match on fewer covariates, or use method='glm'."
    )
    return means, [Note(text, serious=True)] * int(abs(bias) > se / 2 + 1e-9 * samples.y_scale)
