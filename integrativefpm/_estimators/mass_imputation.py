"""Mass imputation: give every reference row an outcome, and take their weighted mean."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from .._inference.bootstrap import Bootstrap
from .._inference.matching import Matched, whitened
from .._inference.means import Estimator
from .._messages import Note, check_choice, check_count
from .._results.record import Choice
from .._samples.prepare import Study
from .._solvers.fit import Fit
from .._solvers.losses import GAUSSIAN
from .._solvers.outcome import fit_outcome
from .._solvers.penalties import Penalty
from ..errors import DataError
from .method import Method, check_outcome_model, not_from_margins, predictors, usable
from .pipeline import Arguments, Fitted, Shared, run
from .selection import Selector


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
) -> Fitted:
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
    check_choice("method", method, ["glm", "nearest", "pmm"])
    if k is not None:
        check_count("k", k, 1)
        if method == "glm":
            raise DataError(
                "k counts neighbours, and method='glm' has none. Use 'nearest' or 'pmm'."
            )
    arguments = Arguments.of("mass_imputation", weights=weights, penalty=penalty, **shared)
    predictive = method == "pmm"
    chosen = (
        Prediction() if method == "glm" else Matching(predictive, k or (5 if predictive else 1))
    )
    return run(chosen, formula, nonprob, prob, arguments)


@dataclass(frozen=True)
class Prediction(Method):
    name = "mass_imputation"
    has_sampling_score = False

    @property
    def description(self) -> str:
        return "Mass imputation by regression"

    def check(self, study: Study, variance: object) -> None:
        super().check(study, variance)
        check_outcome_model(study)

    def choose(self, study: Study, selector: Selector) -> Choice:
        return selector.choose(study, None, outcome=True)

    def fit(self, study: Study, choice: Choice) -> Fit:
        assert choice.outcome is not None
        cells = study.samples.cells
        columns, notes = predictors(cells, choice.outcome, bool(choice.penalty))
        model = fit_outcome(cells, columns)
        return Fit(
            {"beta": model.equation(cells, np.ones_like(cells.y))},
            means=model.means,
            beta=model.beta,
            smoother=(model.free, model.slopes[0]),
            notes=notes + model.notes,
        )


@dataclass(frozen=True)
class Matching(Prediction):
    predictive: bool
    k: int

    @property
    def description(self) -> str:
        kind = "predictive mean" if self.predictive else "nearest-neighbour"
        return f"Mass imputation by {kind} matching, k = {self.k}"

    def check(self, study: Study, variance: object) -> None:
        if study.margins_only:
            raise not_from_margins("matching", "calibration, or method='glm' with a linear model")
        super().check(study, variance)
        if isinstance(variance, Bootstrap):
            raise DataError(
                "The bootstrap is not valid for matching (Abadie & Imbens 2008). Leave variance at "
                "its default, which is matching's own."
            )
        rows = study.samples.counts.sum()
        if self.k >= rows:
            raise DataError(f"k is {self.k}, but nonprob has only {rows:.0f} rows. Lower it.")

    def estimator(self, study: Study, choice: Choice) -> Estimator:
        assert choice.outcome is not None
        samples, cells = study.samples, study.samples.cells
        if self.predictive:
            columns, notes = predictors(cells, choice.outcome, bool(choice.penalty))
            model = fit_outcome(cells, columns)
            points = model.means[0][:, None], model.means[1][:, None]
            if len(model.free) < len(columns):  # separated rows must tie at their limit
                points = points[0].round(7), points[1].round(7)
        else:
            found, notes = usable(cells, choice.outcome)
            trend = found.kept if 2 * len(found.kept) < cells.counts.sum() else found.kept[:1]
            model = fit_outcome(replace(cells, family=GAUSSIAN), trend)
            points = whitened(samples, np.union1d(found.kept, found.unsupported))
        matched = Matched(samples, points, self.k, model, self.predictive)
        matched.fit = replace(matched.fit, notes=notes + matched.fit.notes)
        return matched

    def remarks(self, study: Study, choice: Choice, estimator: Estimator, se: float) -> list[Note]:
        assert isinstance(estimator, Matched)
        bias = estimator.discrepancy()
        text = (
            f"Inexact matches bias the estimate by about {bias:.3g}, by a regression's reckoning, "
            f"against a standard error of {se:.3g}. Match on fewer covariates, or use method='glm'."
        )
        return (
            [Note(text, serious=True)] if abs(bias) > se / 2 + 1e-9 * study.samples.y_scale else []
        )
