"""The doubly robust estimators of Chen, Li & Wu: their eq. 3.7 and 3.8."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from .._inference import published
from .._inference.means import LinearisedMeans
from .._references.reference import ReferenceLike
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.outcome import fit_outcome
from .._typing import (
    ColumnOrValues,
    LazyTable,
    TableLike,
)
from ..errors import DataError
from .identification import check_outcome_model, predictors
from .options import Options, PenaltyChoice, Shared
from .sampling_score import LinkName, PropensityName, Score
from .select_columns import select
from .steps import estimate_variance, estimator, gather, make_result, open_route

_ONE_MODEL = "With this sampling score, the estimate is consistent only if the outcome model holds."


@estimator
def doubly_robust(
    formula: str,
    nonprob: TableLike | LazyTable,
    prob: ReferenceLike,
    *,
    weights: ColumnOrValues | None = None,
    propensity: PropensityName = "pseudo_ml",
    link: LinkName = "logit",
    penalty: PenaltyChoice = None,
    **shared: Unpack[Shared],
) -> Result:
    """Estimate a population mean by the doubly robust method of Chen, Li & Wu.

    The estimate is the outcome model's mean prediction in the reference, plus its mean residual
    in `nonprob` under inverse probability weights. This is their DR2, or DR1 with ``hajek=False``.
    Unlike in `integrative_fpm`, the two models are fitted separately, and by default no variables
    are selected.

    Parameters
    ----------
    $formula $nonprob $prob $weights $propensity $link $penalty
    **shared
        The keywords listed under Other Parameters.

    Returns
    -------
    $returns

    Other Parameters
    ----------------
    $family $keep $sampling_formula $freq_weights $population_size $hajek $variance $missing
    $unmatched $check $seed $progress

    Raises
    ------
    $raises

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> formula = "visits ~ diseases + limitation + coinsurance + deductible + health"
    >>> fit = fpm.doubly_robust(formula, data.nonprob, data.prob, weights="weight")
    >>> round(fit.naive, 2), round(fit.est, 2), round(fit.se, 2)
    (3.57, 2.84, 0.08)
    """
    options = Options.given_to("doubly_robust", shared, weights=weights, penalty=penalty)
    score = Score(propensity, link)
    procedure = f"Chen, Li & Wu's doubly robust, {score.description}"
    if score != Score():
        options.refuse_published_variance(procedure)
    if options.variance == "paper" and not options.hajek:
        raise DataError(
            "The published variance is for DR2, not for hajek=False. Leave out one of the two."
        )
    choose, solve = partial(select, sampling=score.problem), partial(_both_models, score)
    route, results = open_route(formula, nonprob, prob, options), []
    for samples in route.outcomes():
        score.check(samples)
        check_outcome_model(samples)
        selection = choose(samples, options)
        means = LinearisedMeans(samples, solve(samples, selection))  # eq. 3.7 and 3.8
        errors = estimate_variance(  # Theorem 2
            means, selection, options, (choose, solve), published.chen_li_wu
        )
        remarks = [
            note._replace(text=f"{note.text} {_ONE_MODEL}") for note in score.remarks(samples)
        ]
        results.append(
            make_result(
                route, "doubly_robust", procedure, selection, means, errors, remarks, options.check
            )
        )
    return gather(results)


def _both_models(score: Score, samples: Samples, selection: Selection) -> Fit:
    """Fit the sampling score and the outcome model, each on its own.

    Both get every column that either selected, so that a confounder which one selection missed is
    still adjusted for.
    """
    cells, chosen = samples.cells, selection.union
    fit = score.fit(samples, chosen[samples.in_sampling[chosen]])
    columns, notes = predictors(cells, chosen[samples.in_outcome[chosen]], bool(selection.penalty))
    model = fit_outcome(cells, columns)
    return replace(
        fit,
        equations={**fit.equations, "beta": model.equation(cells, np.ones_like(cells.y))},
        means=model.means,
        beta=model.beta,
        smoother=fit.smoother or (model.free, model.slopes[0]),
        notes=fit.notes + notes + model.notes,
    )
