"""The doubly robust estimators of Chen, Li & Wu: their eq. 3.7 and 3.8."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from .._inference import published
from .._inference.means import Estimator
from .._messages import Note
from .._results.record import Choice
from .._samples.prepare import Study
from .._solvers.fit import Fit
from .._solvers.outcome import fit_outcome
from .._solvers.penalties import Penalty
from ..errors import DataError
from .method import Method, check_outcome_model, predictors, union
from .pipeline import Arguments, Fitted, Shared, run
from .sampling_score import Score
from .selection import Selector


def doubly_robust(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    propensity: str = "pseudo_ml",
    link: str = "logit",
    penalty: str | Penalty | None = None,
    **shared: Unpack[Shared],
) -> Fitted:
    """The mean prediction plus the weighted mean residual: DR2, or DR1 with ``hajek=False``.

    The two models are fitted separately. `propensity` and `link` are those of `ipw`, and the other
    arguments those of `integrative_fpm`.
    """
    arguments = Arguments.of("doubly_robust", weights=weights, penalty=penalty, **shared)
    return run(Augmented(Score(propensity, link)), formula, nonprob, prob, arguments)


@dataclass(frozen=True)
class Augmented(Method):
    score: Score = Score()
    name = "doubly_robust"

    @property
    def description(self) -> str:
        return f"Chen, Li & Wu's doubly robust, {self.score.description}"

    def check(self, study: Study, variance: object) -> None:
        self.score.check(study)
        check_outcome_model(study)
        if self.score != Score():
            super().check(study, variance)
        if variance == "paper" and study.samples.known_size:
            raise DataError(
                "The published variance is for DR2, not for hajek=False. Leave out one of the two."
            )

    def choose(self, study: Study, selector: Selector) -> Choice:
        return selector.choose(study, self.score.problem, outcome=True)

    def fit(self, study: Study, choice: Choice) -> Fit:
        cells, chosen = study.samples.cells, union(choice)
        # Each model takes what either selected, so that one's omission is not the other's too.
        score = self.score.fit(study, chosen[study.in_sampling[chosen]])
        columns, notes = predictors(cells, chosen[study.in_outcome[chosen]], bool(choice.penalty))
        model = fit_outcome(cells, columns)
        return replace(
            score,
            equations={**score.equations, "beta": model.equation(cells, np.ones_like(cells.y))},
            means=model.means,
            beta=model.beta,
            smoother=score.smoother or (model.free, model.slopes[0]),
            notes=score.notes + notes + model.notes,
        )

    def published_variance(self, estimator: Estimator) -> tuple[float, float]:
        return published.chen_li_wu(estimator)

    def remarks(self, study: Study, choice: Choice, estimator: Estimator, se: float) -> list[Note]:
        text = (
            "With this sampling score, the estimate is consistent only if the outcome model holds."
        )
        return [note._replace(text=f"{note.text} {text}") for note in self.score.remarks(study)]
