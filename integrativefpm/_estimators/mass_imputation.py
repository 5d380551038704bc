"""Mass imputation: give every reference row an outcome, and take their weighted mean."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal, Unpack

import numpy as np

from .._checks.estimator_doubts import inexact_match_notes
from .._inference.bootstrap import Bootstrap
from .._inference.matching import match, whitened
from .._inference.means import LinearisedMeans, Means
from .._messages import Note, check_choice, check_count
from .._references.reference import ReferenceLike
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.losses import GAUSSIAN
from .._solvers.outcome import fit_outcome
from .._typing import (
    ColumnOrValues,
    LazyTable,
    TableLike,
)
from ..errors import DataError
from .identification import check_outcome_model, not_from_margins, predictors, usable
from .options import Options, PenaltyChoice, Shared
from .select_columns import select
from .steps import estimate_variance, estimator, gather, make_result, open_route

_METHODS = {
    "glm": "regression",
    "nearest": "nearest-neighbour matching, k = {}",
    "pmm": "predictive mean matching, k = {}",
}


@estimator
def mass_imputation(
    formula: str,
    nonprob: TableLike | LazyTable,
    prob: ReferenceLike,
    *,
    weights: ColumnOrValues | None = None,
    method: Literal["glm", "nearest", "pmm"] = "glm",
    k: int | None = None,
    penalty: PenaltyChoice = None,
    **shared: Unpack[Shared],
) -> Result:
    """Estimate a population mean by imputing an outcome to every row of the reference.

    The imputations come from `nonprob`, and the estimate is their mean under the design weights
    (Chen, Li & Wu, section 2.2). It is consistent if the outcome model is right. By default no
    variables are selected.

    Parameters
    ----------
    $formula $nonprob $prob $weights
    method : {"glm", "nearest", "pmm"}, default "glm"
        "glm" imputes the prediction of a regression. "nearest" imputes the mean outcome of the
        rows of `nonprob` that are nearest by Mahalanobis distance. "pmm", predictive mean
        matching, does the same with the rows that are nearest in their prediction.
    k : int, optional
        The number of neighbours: by default 1 for "nearest" and 5 for "pmm". Tied rows share
        equally.
    $penalty
    **shared
        The keywords listed under Other Parameters.

    Returns
    -------
    $returns

    Other Parameters
    ----------------
    $family $keep $freq_weights $population_size $hajek $variance $missing
    $unmatched $check $seed $progress

    Raises
    ------
    $raises

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> formula = "visits ~ diseases + limitation + coinsurance + deductible + health"
    >>> fit = fpm.mass_imputation(formula, data.nonprob, data.prob, weights="weight")
    >>> round(fit.naive, 2), round(fit.est, 2), round(fit.se, 2)
    (3.57, 2.76, 0.08)
    """
    check_choice("method", method, list(_METHODS))
    if k is not None:
        check_count("k", k, 1)
        if method == "glm":
            raise DataError(
                "k counts neighbours, and method='glm' has none. Use 'nearest' or 'pmm'."
            )
    options = Options.given_to("mass_imputation", shared, weights=weights, penalty=penalty)
    options.refuse_sampling_formula("mass_imputation")
    k = k or (5 if method == "pmm" else 1)
    procedure = f"Mass imputation by {_METHODS[method].format(k)}"
    options.refuse_published_variance(procedure)
    choose = partial(select, sampling=None)
    checked = options.check and method != "nearest"  # that one has no model
    route, results = open_route(formula, nonprob, prob, options), []
    for samples in route.outcomes():
        if method != "glm":
            route.allow_matching()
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
            make_result(
                route, "mass_imputation", procedure, selection, means, errors, remarks, checked
            )
        )
    return gather(results)


def _regression(samples: Samples, selection: Selection) -> Fit:
    """Fit the outcome model, whose predictions are the imputations."""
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
    """Refuse margins, the bootstrap, and more neighbours than there are rows."""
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
    """The means from matching each reference row to its `k` nearest rows of nonprob.

    Distance is in the outcome model's prediction if `predictive`, and otherwise in the covariates.
    The notes warn if inexact matches bias the estimate by over half of its standard error.
    """
    cells = samples.cells
    if predictive:
        columns, notes = predictors(cells, selection.union, bool(selection.penalty))
        model = fit_outcome(cells, columns)
        points = model.means[0][:, None], model.means[1][:, None]
        # Under separation some predictions are 0 or 1 but for rounding, and those must tie.
        if len(model.free) < len(columns):
            points = points[0].round(7), points[1].round(7)
    else:
        found, notes = usable(cells, selection.union)
        # This linear model only measures the bias. With few rows for its columns it is a constant.
        trend = found.kept if 2 * len(found.kept) < cells.counts.sum() else found.kept[:1]
        model = fit_outcome(replace(cells, family=GAUSSIAN), trend)
        points = whitened(samples, np.union1d(found.kept, found.unsupported))
    fit = Fit(beta=model.beta, notes=notes + model.notes) if predictive else Fit(notes=notes)
    means = match(
        samples, points, k, model, predictive, replace(fit, imputed_from=selection.outcome)
    )
    return means, inexact_match_notes(means.discrepancy(), means.variance().se, samples.y_scale)
