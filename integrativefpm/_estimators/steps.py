"""The steps that every estimator shares, before and after its own selection and fit."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import ParamSpec, TypeVar, cast

import numpy as np

from .._checks.estimator_doubts import out_of_range_notes
from .._checks.few_clusters import few_cluster_notes
from .._checks.missing_codes import blaming_codes
from .._inference.bootstrap import Bootstrap, bootstrap
from .._inference.intervals import degrees_of_freedom, estimate
from .._inference.means import Means, Variance
from .._memory import within_memory
from .._messages import Note, issue
from .._results.collections import Results
from .._results.combined import reference_has_outcome
from .._results.diagnostics import run_fit_checks
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from .._solvers.threads import own_threads
from ..errors import ConvergenceError, DataError
from .argument_docs import with_argument_docs
from .options import Options
from .route import Route
from .route import open_route as open_route

# An estimator's own two steps: choosing the columns, and solving its equations on them.
Select = Callable[[Samples, Options], Selection]
Solve = Callable[[Samples, Selection], Fit]

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def estimator(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Decorate a public estimator.

    It then uses threads for long passes, names any likely missing-value codes if its fit fails,
    reports a lack of memory as a `DataError`, and has the shared arguments in its docstring.
    """
    return within_memory()(own_threads()(blaming_codes()(with_argument_docs(function))))


def estimate_variance(
    means: Means,
    selection: Selection,
    options: Options,
    steps: tuple[Select, Solve],
    published: Callable[[Means], Variance] | None = None,
) -> Variance:
    """The variance that `options` asks for.

    That is the analytic one, the estimator's `published` one, or a bootstrap, which repeats the
    estimator's `steps` in each replicate.
    """
    if isinstance(options.variance, Bootstrap):
        refit = partial(_fit_replicate, steps, selection, replace(options, progress=False))
        return bootstrap(means, refit, options.variance, options.seed, options.progress)
    if options.variance == "paper" and means.samples.filling:
        raise DataError(
            "The published variance does not allow for the missing values that missing='keep' "
            "predicts. Leave variance at its default."
        )
    return published(means) if published and options.variance == "paper" else means.variance()


def _fit_replicate(
    steps: tuple[Select, Solve],
    selection: Selection,
    options: Options,
    replicate: Samples,
    rng: np.random.Generator,
) -> Fit:
    """Fit one bootstrap replicate, on the original `selection` unless it is to select afresh."""
    select, solve = steps
    if options.reselect:
        selection = select(replicate, replace(options, seed=int(rng.integers(2**32))))
    return solve(replicate, selection)


def make_result(
    route: Route,
    name: str,
    procedure: str,
    selection: Selection,
    means: Means,
    variance: Variance,
    remarks: Iterable[Note] = (),
    checked: bool = False,
) -> Result:
    """Build one outcome's `Result`, with the notes of every step and the diagnostics.

    `name` is the estimator's, `procedure` is the summary's first line, and `remarks` are the
    estimator's own notes. If `checked`, a warning says when terms beyond the selection would move
    the estimate.
    """
    samples, est = means.samples, means.overall.est.item()
    total = estimate(est * samples.size, variance.total_se, degrees_of_freedom(samples))
    if not all(map(math.isfinite, (variance.se, variance.v1, variance.v2, *total))):
        raise ConvergenceError(
            "The estimate or its variance overflowed. Look for extreme covariate values in prob, "
            "or use family='gaussian'."
        )
    notes = [*samples.notes, *selection.notes, *means.fit.notes]
    notes += run_fit_checks(samples, means.fit, means.effective_weights, means.weight_figures)
    if samples.design.degrees_of_freedom is not None:
        influence = samples.on_design_rows(means.overall.prob_influence)[:, 0]
        notes += few_cluster_notes(samples.design, influence, variance.v1, variance.v2)
    low, high = samples.in_units(np.array([samples.y.min(), samples.y.max()]))
    notes += [*variance.notes, *remarks, *out_of_range_notes(samples.name, est, low, high)]
    if checked:
        notes += route.check(means, selection.union, variance.se)
    if reference_has_outcome(samples):
        notes.append(
            Note(
                f"prob has {samples.name} too, which this estimate does not use. combine() does, "
                "and tests the gap.",
                kind="prob_has_outcome",
            )
        )
    samples.cells.forget_columns()
    result = Result(
        samples.name,
        name,
        est,
        variance.se,
        variance.v1,
        variance.v2,
        means.naive,
        total,
        tuple(dict.fromkeys(note.text for note in notes)),
        variance.failed_replicates,
        _means=means,
        _selection=selection,
        _procedure=procedure,
        _variance=variance.label,
        _warnings=tuple(note for note in notes if note.serious),
    )
    return route.result(result)


def gather(results: list[Result]) -> Result:
    """Issue the warnings, and return the one `Result`, or `Results` for several outcomes.

    Which it is depends on the formula's text, which a type checker cannot read. So the annotation
    is that of the usual case, and the usual call is checked in full.
    """
    issue(note for result in results for note in result._warnings)
    named = {result.outcome: result for result in results}
    return cast(Result, Results(named)) if len(named) > 1 else results[0]
