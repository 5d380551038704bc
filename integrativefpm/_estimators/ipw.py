"""Inverse probability weighting: Chen, Li & Wu's eq. 3.3."""

from __future__ import annotations

from functools import partial
from numbers import Real
from typing import Unpack

from .._inference import published
from .._inference.means import LinearisedMeans
from .._references.reference import ReferenceLike
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.calibration.trimming import trimmed
from .._solvers.fit import Fit, Selection
from .._typing import (
    ColumnOrValues,
    LazyTable,
    TableLike,
)
from ..errors import DataError
from .options import Options, PenaltyChoice, Shared
from .sampling_score import LinkName, PropensityName, Score
from .select_columns import select
from .steps import estimate_variance, estimator, gather, make_result, open_route


@estimator
def ipw(
    formula: str,
    nonprob: TableLike | LazyTable,
    prob: ReferenceLike,
    *,
    weights: ColumnOrValues | None = None,
    propensity: PropensityName = "pseudo_ml",
    link: LinkName = "logit",
    trim: float | None = None,
    penalty: PenaltyChoice = None,
    **shared: Unpack[Shared],
) -> Result:
    """Estimate a population mean by inverse probability weighting.

    Each row of `nonprob` is weighted by the inverse of its sampling score, which is its estimated
    chance of being there. This is IPW2 of Chen, Li & Wu, or IPW1 with ``hajek=False``. It is
    consistent if the model of that chance is right. By default no variables are selected.

    Parameters
    ----------
    $formula $nonprob $prob $weights $propensity $link
    trim : float, optional
        A quantile from 0.5 to below 1, such as 0.99. The weights are capped at that quantile, and
        then scaled back to their former total.
    $penalty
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
    >>> fit = fpm.ipw(formula, data.nonprob, data.prob, weights="weight")
    >>> round(fit.naive, 2), round(fit.est, 2), round(fit.se, 2)
    (3.57, 2.8, 0.08)
    """
    if trim is not None and not (isinstance(trim, Real) and 0.5 <= trim < 1):
        raise DataError(f"trim is a quantile from 0.5 to below 1, such as 0.99, not {trim!r}.")
    options = Options.given_to("ipw", shared, weights=weights, penalty=penalty)
    score = Score(propensity, link)
    procedure = f"Inverse probability weighting, {score.description}"
    if score != Score() or trim:
        options.refuse_published_variance(procedure)
    choose = partial(select, sampling=score.problem, outcome=False)
    solve = partial(_weights, score, trim)
    route, results = open_route(formula, nonprob, prob, options), []
    for samples in route.outcomes():
        score.check(samples)
        selection = choose(samples, options)
        means = LinearisedMeans(samples, solve(samples, selection))  # eq. 3.2, then 3.3
        errors = estimate_variance(  # Theorem 1
            means, selection, options, (choose, solve), published.chen_li_wu
        )
        results.append(
            make_result(
                route,
                "ipw",
                procedure,
                selection,
                means,
                errors,
                score.remarks(samples),
                options.check,
            )
        )
    return gather(results)


def _weights(score: Score, trim: float | None, samples: Samples, selection: Selection) -> Fit:
    """Fit the sampling score on the selected columns, and cap its weights if `trim` is given."""
    fit = score.fit(samples, selection.union)
    return fit if trim is None else trimmed(fit, samples.cells.counts, trim)
