"""Inverse probability weighting: Chen, Li & Wu's eq. 3.3."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Unpack

from .._inference import published
from .._inference.means import Estimator
from .._messages import Note
from .._results.record import Choice
from .._samples.prepare import Study
from .._solvers.fit import Fit
from .._solvers.penalties import Penalty
from .._solvers.trimming import trimmed
from ..errors import DataError
from .method import Method
from .pipeline import Arguments, Fitted, Shared, run
from .sampling_score import Score
from .selection import Selector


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
) -> Fitted:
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
    arguments = Arguments.of("ipw", weights=weights, penalty=penalty, **shared)
    return run(Weighting(Score(propensity, link), trim), formula, nonprob, prob, arguments)


@dataclass(frozen=True)
class Weighting(Method):
    score: Score = Score()
    trim: float | None = None
    name = "ipw"

    @property
    def description(self) -> str:
        return f"Inverse probability weighting, {self.score.description}"

    def check(self, study: Study, variance: object) -> None:
        self.score.check(study)
        if self.score != Score() or self.trim:
            super().check(study, variance)

    def choose(self, study: Study, selector: Selector) -> Choice:
        return selector.choose(study, self.score.problem, outcome=False)

    def fit(self, study: Study, choice: Choice) -> Fit:
        assert choice.sampling is not None
        fit = self.score.fit(study, choice.sampling)
        return fit if self.trim is None else trimmed(fit, study.samples.cells.counts, self.trim)

    def published_variance(self, estimator: Estimator) -> tuple[float, float]:
        return published.chen_li_wu(estimator)

    def remarks(self, study: Study, choice: Choice, estimator: Estimator, se: float) -> list[Note]:
        return self.score.remarks(study)
