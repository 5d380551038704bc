"""The steps that every estimator shares, before and after its own selection and fit."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._checks.few_clusters import few_cluster_notes
from .._checks.missing_codes import suspect_codes
from .._inference.bootstrap import Bootstrap, bootstrap
from .._inference.intervals import degrees_of_freedom, estimate
from .._inference.means import Means, Variance
from .._lazy.streamed_check import check_any
from .._lazy.streamed_means import StreamedMeans
from .._messages import Note, issue
from .._progress import Progress
from .._results.collections import Results
from .._results.combined import reference_has_outcome
from .._results.diagnostics import concerns
from .._results.lazy_result import lazily
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.fit import Fit, Selection
from ..errors import ConvergenceError, DataError
from .lazy_steps import prepared
from .options import Options

Select = Callable[[Samples, Options], Selection]
Solve = Callable[[Samples, Selection], Fit]


def each_outcome(
    formula: str, nonprob: Any, prob: Any, options: Options, streams: bool = False
) -> Iterator[Samples]:
    """Both samples as arrays, once for each outcome. `compare` passes them in ready-made.

    `streams` says that the estimator can take a sample of a lazy table, and refit on every row.
    """
    with (
        prepared(formula, nonprob, prob, options, streams) as every,
        Progress("Outcomes", options.progress and len(every) > 1, len(every)) as bar,
    ):
        for samples in every:
            suspect_codes(samples.notes)
            yield samples
            bar.tick()


def estimate_variance(
    means: Means,
    selection: Selection,
    options: Options,
    steps: tuple[Select, Solve],
    published: Callable[[Means], Variance] | None = None,
) -> Variance:
    """The variance that `options` asks for. The bootstrap repeats the estimator's `steps`."""
    if isinstance(options.variance, Bootstrap):
        refit = partial(_refit, steps, selection, replace(options, progress=False))
        return bootstrap(means, refit, options.variance, options.seed, options.progress)
    if options.variance == "paper" and means.samples.filling:
        raise DataError(
            "The published variance does not allow for the missing values that missing='keep' "
            "predicts. Leave variance at its default."
        )
    return published(means) if published and options.variance == "paper" else means.variance()


def _refit(
    steps: tuple[Select, Solve],
    selection: Selection,
    options: Options,
    replicate: Samples,
    rng: np.random.Generator,
) -> Fit:
    select, solve = steps
    if options.reselect:
        selection = select(replicate, replace(options, seed=int(rng.integers(2**32))))
    return solve(replicate, selection)


def conclude(
    estimator: str,
    procedure: str,
    selection: Selection,
    means: Means,
    variance: Variance,
    remarks: Iterable[Note] = (),
    checked: bool = False,
) -> Result:
    """The `Result`, with every step's notes. `procedure` is the summary's first line.

    If `checked`, a note says when terms beyond the selection would move the estimate.
    """
    samples, est = means.samples, means.overall.est.item()
    total = estimate(est * samples.size, variance.total_se, degrees_of_freedom(samples))
    if not all(map(math.isfinite, (variance.se, variance.v1, variance.v2, *total))):
        raise ConvergenceError(
            "The estimate or its variance overflowed. Look for extreme covariate values in prob, "
            "or use family='gaussian'."
        )
    notes = [*samples.notes, *selection.notes, *means.fit.notes]
    whole = means.weight_figures if isinstance(means, StreamedMeans) else None
    notes += concerns(samples, means.fit, means.effective_weights, whole)
    if samples.design.degrees_of_freedom is not None:
        influence = samples.on_design_rows(means.overall.prob_influence)[:, 0]
        notes += few_cluster_notes(samples.design, influence, variance.v1, variance.v2)
    notes += [*variance.notes, *remarks, *_out_of_range(samples, est)]
    if checked:
        notes += check_any(means, selection.union, variance.se)
    if reference_has_outcome(samples):
        notes.append(
            Note(
                f"prob has {samples.name} too, which this estimate does not use. combine() does, "
                "and tests the gap."
            )
        )
    vars(samples.cells).pop("_taken", None)  # a result should not keep that copy of the columns
    result = Result(
        samples.name,
        estimator,
        est,
        variance.se,
        variance.v1,
        variance.v2,
        float(np.average(samples.outcome, weights=samples.counts)),
        total,
        tuple(dict.fromkeys(note.text for note in notes)),
        variance.failed_replicates,
        _means=means,
        _selection=selection,
        _procedure=procedure,
        _variance=variance.label,
        _warnings=tuple(note for note in notes if note.serious),
    )
    return lazily(result)


def _out_of_range(samples: Samples, est: float) -> list[Note]:
    low, high = samples.in_units(samples.y.min()), samples.in_units(samples.y.max())
    if low - 1e-9 * (high - low) <= est <= high + 1e-9 * (high - low):
        return []
    text = f"The estimate is outside the range of {samples.name} in nonprob, {low:g} to {high:g}."
    return [Note(text, serious=True)]


def gather(results: list[Result]) -> Result:
    """Issue the warnings, and return the one `Result`, or `Results` for several outcomes.

    Which it is depends on the formula's text, which no type checker reads. The annotation is the
    usual case's, so that the usual call is checked in full.
    """
    issue(note for result in results for note in result._warnings)
    named = {result.outcome: result for result in results}
    return cast(Result, Results(named)) if len(named) > 1 else results[0]
