"""Inverse probability weighting: Chen, Li & Wu's eq. 3.3."""

from functools import partial
from numbers import Real
from typing import Any, Unpack

from .._checks.missing_codes import blaming_codes
from .._inference import published
from .._inference.means import LinearisedMeans
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.calibration.trimming import trimmed
from .._solvers.fit import Fit, Selection
from .._solvers.selection.penalties import Penalty
from .._solvers.threads import own_threads
from ..errors import DataError
from .options import Options, Shared
from .sampling_score import Score
from .select_columns import select
from .steps import conclude, each_outcome, estimate_variance, gather


@own_threads()
@blaming_codes()
def ipw(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    propensity: str = "pseudo_ml",
    link: str = "logit",
    trim: float | None = None,
    penalty: str | Penalty | None = None,
    **shared: Unpack[Shared],
) -> Result:
    """The mean weighted by the inverse sampling score: IPW2, or IPW1 with ``hajek=False``.

    Parameters
    ----------
    propensity : str
        "pseudo_ml" (Chen, Li & Wu), "calibration", "pooled_weighted" (Valliant & Dever), "odds"
        (Elliott & Valliant), or "pooled", which is biased.
    link : "logit", "probit" or "cloglog"
    trim : float, optional
        Cap the weights at this quantile, such as 0.99, and rescale them to their former total.

    The other arguments are those of `integrative_fpm`; `family` only checks the outcome.
    """
    if trim is not None and not (isinstance(trim, Real) and 0.5 <= trim < 1):
        raise DataError(f"trim is a quantile from 0.5 to below 1, such as 0.99, not {trim!r}.")
    options = Options.of("ipw", locals())
    score = Score(propensity, link)
    procedure = f"Inverse probability weighting, {score.description}"
    if score != Score() or trim:
        options.refuse_published_variance(procedure)
    choose = partial(select, sampling=score.problem, outcome=False)
    solve = partial(_weights, score, trim)
    results = []
    for samples in each_outcome(formula, nonprob, prob, options):
        score.check(samples)
        selection = choose(samples, options)
        means = LinearisedMeans(samples, solve(samples, selection))  # eq. 3.2, then 3.3
        errors = estimate_variance(  # Theorem 1
            means, selection, options, (choose, solve), published.chen_li_wu
        )
        results.append(
            conclude(
                "ipw", procedure, selection, means, errors, score.remarks(samples), options.check
            )
        )
    return gather(results)


def _weights(score: Score, trim: float | None, samples: Samples, selection: Selection) -> Fit:
    fit = score.fit(samples, selection.union)
    return fit if trim is None else trimmed(fit, samples.cells.counts, trim)
