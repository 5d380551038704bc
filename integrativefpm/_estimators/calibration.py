"""Calibration weighting: Yang, Kim & Song's eq. 4."""

from dataclasses import dataclass, replace
from typing import Any, Unpack

from .._messages import check_choice
from .._results.record import Choice
from .._samples.prepare import Study
from .._solvers import calibrate
from .._solvers.fit import Fit
from .._solvers.outcome import fit_outcome
from .._solvers.penalties import Penalty
from .method import Method, check_outcome_model, predictors, union, usable
from .pipeline import Arguments, Fitted, Shared, run
from .selection import Selector


def calibration(
    formula: str,
    nonprob: Any,
    prob: Any,
    *,
    weights: Any = None,
    method: str = "linear",
    penalty: str | Penalty | None = None,
    **shared: Unpack[Shared],
) -> Fitted:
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
    arguments = Arguments.of("calibration", weights=weights, penalty=penalty, **shared)
    return run(Calibrating(method), formula, nonprob, prob, arguments)


@dataclass(frozen=True)
class Calibrating(Method):
    method: str = "linear"
    name = "calibration"
    has_sampling_score = False

    @property
    def description(self) -> str:
        return f"Calibration, {self.method}"

    def check(self, study: Study, variance: object) -> None:
        super().check(study, variance)
        if self.method == "model":
            check_outcome_model(study, "method='linear' or 'raking'")

    def choose(self, study: Study, selector: Selector) -> Choice:
        if self.method == "model":
            return selector.choose(study, None, outcome=True)
        return super().choose(study, selector)

    def fit(self, study: Study, choice: Choice) -> Fit:
        cells = study.samples.cells
        if self.method == "model":
            columns, notes = predictors(cells, union(choice), bool(choice.penalty))
            fit = calibrate.to_model(cells, fit_outcome(cells, columns))
        else:
            found, notes = usable(cells, union(choice))
            fit = calibrate.to_totals(cells, found, raking=self.method == "raking")
        return replace(fit, notes=notes + fit.notes)
