"""The steps of every estimator: tables, samples, selection, fit, variance, result."""

import math
from dataclasses import dataclass, fields
from typing import Any, TypeAlias, TypedDict

import numpy as np

from .._inference.bootstrap import Bootstrap, Replicator, bootstrap
from .._inference.intervals import Estimate, with_variance
from .._messages import Note, check_choice, check_count, issue, suggest
from .._progress import Progress
from .._results.collections import Results
from .._results.diagnostics import concerns
from .._results.record import Record
from .._results.result import Result
from .._samples.arguments import DataArguments
from .._samples.prepare import Study, prepare
from .._solvers.penalties import Penalty
from ..errors import ConvergenceError, DataError
from .method import Method
from .selection import Selector

# Several outcomes give `Results`. Any stands for it, so that the usual call needs no narrowing.
Fitted: TypeAlias = Result | Any


_ELSEWHERE = {
    **dict.fromkeys(["link", "propensity"], "it has no sampling score to choose, unlike ipw"),
    **dict.fromkeys(["lambda_a", "lambda_b"], "R's penalties are for integrative_fpm alone"),
    "trim": "only ipw trims its weights",
    "k": "only mass_imputation matches neighbours",
    "method": "only mass_imputation and calibration have several",
}


class Shared(TypedDict, total=False):
    """The keywords that the other estimators share with `integrative_fpm`."""

    family: str
    keep: Any
    sampling_formula: str | None
    freq_weights: Any
    population_size: float | None
    hajek: bool
    variance: str | Bootstrap
    missing: str
    unmatched: str
    seed: int
    progress: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Arguments(DataArguments):
    penalty: str | Penalty | None = None
    variance: str | Bootstrap = "analytic"
    seed: int = 0
    progress: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("seed", self.seed, 0)
        if not isinstance(self.variance, Bootstrap):
            check_choice(
                "variance, unless it is a Bootstrap(...),", self.variance, ["analytic", "paper"]
            )
        if not isinstance(self.progress, bool):
            raise DataError(f"progress must be True or False, not {self.progress!r}.")
        if self.selection is None and self.kept:
            raise DataError("keep has no effect with penalty=None, which keeps every term.")
        if self.selection is None and self.reselect:
            raise DataError("Bootstrap(reselect=True) needs a penalty: nothing is being selected.")

    @classmethod
    def of(cls, function: str, **given: Any) -> "Arguments":
        known = [field.name for field in fields(cls)]
        for name in given.keys() - set(known):
            if name in _ELSEWHERE:
                raise DataError(f"{function} takes no {name}: {_ELSEWHERE[name]}. Leave it out.")
            raise TypeError(f"{function}() has no argument {name!r}. {suggest(name, known)}")
        return cls(**given)

    @property
    def selection(self) -> Penalty | None:
        penalty = self.penalty
        return penalty if penalty is None or isinstance(penalty, Penalty) else Penalty(penalty)

    @property
    def reselect(self) -> bool:
        return isinstance(self.variance, Bootstrap) and self.variance.reselect


def run(method: Method, formula: str, nonprob: Any, prob: Any, arguments: Arguments) -> Fitted:
    if arguments.sampling_formula is not None and not method.has_sampling_score:
        raise DataError(f"{method.name} has no sampling score, so it takes no sampling_formula.")
    with Progress("Selecting variables", arguments.progress) as bar:
        studies = prepare(formula, nonprob, prob, arguments)
        selector = Selector(arguments.selection, arguments.seed, bar.tick)
        fitted = [estimate(method, study, arguments, selector) for study in studies]
    issue(note for _, notes in fitted for note in notes)
    results = {result.outcome: result for result, _ in fitted}
    return Results(results) if len(results) > 1 else fitted[0][0]


def estimate(
    method: Method, study: Study, arguments: Arguments, selector: Selector
) -> tuple[Result, list[Note]]:
    variance, samples = arguments.variance, study.samples
    method.check(study, variance)
    choice = method.choose(study, selector)
    estimator = method.estimator(study, choice)
    fit, overall = estimator.fit, estimator.overall
    est, v1, v2 = overall.est.item(), overall.v1.item(), overall.v2.item()
    total_variance, label = estimator.total_variance(), "analytic"
    if variance == "paper" or choice.r_lambdas:
        analytic, (v1, v2) = v1 + v2, method.published_variance(estimator)
        total_variance += samples.size**2 * (v1 + v2 - analytic)
        label = "published closed form"
        if choice.r_lambdas:  # R's variance is already that of a total, over N²
            total_variance, label = samples.size**2 * (v1 + v2), "R's formula"
    se, total = with_variance(est, v1 + v2).se, with_variance(est * samples.size, total_variance)
    notes = [*study.notes, *choice.notes, *fit.notes, *concerns(study, estimator)]

    replicates = failed = 0
    if isinstance(variance, Bootstrap):
        penalty = selector.penalty if variance.reselect else None
        task = Replicator(method, study, choice, estimator.unsampled, penalty, arguments.seed)
        errors, failed = bootstrap(variance, task, arguments.progress)
        se, total = float(errors[0]), Estimate(total.est, float(errors[1]))
        replicates = variance.replicates
        label = f"bootstrap, {replicates:,} replicates" + ", selection repeated" * bool(penalty)
        text = f"V1, V2 and subgroups stay analytic; that standard error is {(v1 + v2) ** 0.5:.4g}."
        notes.append(Note(text))
        if failed:
            text = (
                f"{failed} of {replicates} bootstrap replicates failed, for want of a solution, "
                "and were left out. The standard error may be too small."
            )
            notes.append(Note(text, serious=True))
    if not all(map(math.isfinite, (est, se, v1, v2, *total))):
        raise ConvergenceError(
            "The estimate or its variance overflowed. Look for extreme covariate values in prob, "
            "or use family='gaussian'."
        )
    notes += method.remarks(study, choice, estimator, se)
    notes += _range_notes(study, est)
    imputed_from = None if method.name != "mass_imputation" else choice.outcome
    result = Result(
        study.outcome,
        method.name,
        est,
        se,
        v1,
        v2,
        float(np.average(samples.outcome, weights=samples.counts)),
        total,
        tuple(dict.fromkeys(note.text for note in notes)),
        _record=Record(
            study, choice, estimator, method.description, label, imputed_from, replicates, failed
        ),
    )
    return result, notes


def _range_notes(study: Study, est: float) -> list[Note]:
    low, high = study.samples.outcome.min(), study.samples.outcome.max()
    if low - 1e-9 * (high - low) <= est <= high + 1e-9 * (high - low):
        return []
    text = f"The estimate is outside the range of {study.outcome} in nonprob, {low:g} to {high:g}."
    return [Note(text, serious=True)]
