"""How far a weighted panel misses each benchmark, and the typical bias that follows."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .._checks import audit_notes
from .._frames.columns import Columns
from .._inference.intervals import root
from .._inference.weighted_rows import WeightedRows
from .._messages import fold, issue
from .._references.reference import Reference
from .._typing import Floats
from ..errors import ConvergenceError, DataError
from .known_values import Benchmark
from .recalibration import without_variables
from .variance import Calibration

# A share this close to 0 or 1 is 0 or 1 but for rounding.
_ROUNDING = 1e-12


def error_table(
    weighting: WeightedRows, benchmarks: Sequence[Benchmark], in_formula: Collection[str]
) -> pd.DataFrame:
    """The table of `Audit.to_frame`. `in_formula` has the formula's columns, with names folded.

    Weights that were calibrated to a benchmark reproduce it by construction, so it is estimated
    with weights that leave its terms out. A benchmark that the remaining terms still fix is
    dropped, with a note.
    """
    tables = []
    for benchmark in benchmarks:
        own, used = weighting, [name for name in benchmark.columns if fold(name) in in_formula]
        if used:
            assert isinstance(weighting, Calibration)
            try:
                own = without_variables(weighting, used)
            except ConvergenceError as error:
                raise ConvergenceError(
                    f"The benchmark {benchmark.name!r} needs weights that leave it out. {error}"
                ) from None
        tables.append(_errors(own, benchmark).assign(reweighted=bool(used)))
    table = pd.concat(tables)
    fixed = table.pop("fixed")
    notes = audit_notes.fixed_benchmark_notes(_names(table, fixed))
    if fixed.all():
        raise DataError(
            f"No benchmark is left to audit with. {notes[0].text} Give other questions."
        )
    issue(notes)
    return table[~fixed]


def _names(table: pd.DataFrame, rows: pd.Series) -> list[str]:
    """The labels of these rows, or just its name for a question that has all its levels there."""
    whole = rows.groupby(table.question.to_numpy()).transform("all")
    return list(dict.fromkeys(table.question.where(whole, table.index)[rows]))


def _errors(weighting: WeightedRows, benchmark: Benchmark) -> pd.DataFrame:
    """A row for each known value of one benchmark. `fixed` marks those that can test nothing."""
    answered, shares = benchmark.answers.answered, benchmark.answers.are_shares
    weights, counts = weighting.weights * answered, weighting.counts * answered
    if not weights.sum() > 0:
        raise DataError(f"No row of nonprob has an answer to the benchmark {benchmark.name!r}.")
    blocks = []
    for y in benchmark.answers.outcomes():
        est = weights @ y / weights.sum()
        deviations = answered[:, None] * (y - est)
        spread = weights @ deviations**2 / weights.sum()
        parts = _variance_parts(weighting, deviations / weights.sum())
        blocks.append([counts @ y / counts.sum(), est, spread, *parts])
    naive, est, spread, v1, v2, uncalibrated = np.hstack(blocks)

    constant = spread <= _ROUNDING * (1 if shares else est**2 * _ROUNDING)
    if constant.any() and not shares:
        raise DataError(f"The benchmark {benchmark.name!r} has one value in all of nonprob.")
    # An answer that nobody in the panel gave has no spread there, so it takes the population's.
    spread = np.where(constant, benchmark.known * (1 - benchmark.known), spread)
    fixed = np.where(constant, spread <= _ROUNDING, v2 < audit_notes.FIXED * uncalibrated)

    from_references = v1 + benchmark.variance
    if _is_the_reference(benchmark.survey, weighting):
        # The estimate then shares the part of the survey's error that the covariates explain, which
        # is V1. That part cancels in the difference, and only the rest of its error remains.
        from_references = np.maximum(benchmark.variance - v1, 0)
    table = {
        "known": benchmark.known,
        "naive": naive,
        "est": est,
        "error": est - benchmark.known,
        "se": root(v2 + from_references),
        "sd": root(spread),
        "n": round(float(counts.sum())),
        "question": benchmark.name,
        "is_share": shares,
        "fixed": fixed,
    }
    return pd.DataFrame(table, pd.Index(benchmark.labels, name="benchmark"))


def _variance_parts(weighting: WeightedRows, u: Floats) -> tuple[Floats, Floats, Floats]:
    """The variances of the weighted totals of the (rows, k) matrix `u`.

    They are V1 from the reference, V2 from nonprob, and what V2 would be without calibration.
    """
    if not isinstance(weighting, Calibration):  # a file's own weights, which are taken as fixed
        variances = weighting.covariance(u).diagonal()
        return np.zeros_like(variances), variances, variances
    return *weighting.variance_parts(u), (weighting.noise * weighting.weights) ** 2 @ u**2


def _is_the_reference(survey: Reference | None, weighting: WeightedRows) -> bool:
    """Whether the survey that gave the known values is the one that the panel was weighted to.

    It is if the two have the same weights, and the same values in every column that both have.
    """
    if survey is None or not isinstance(weighting, Calibration):
        return False
    samples = weighting.samples
    if samples.margins_only or not np.array_equal(samples.design.weights, survey.design.weights):
        return False
    reference, known = samples.frames[1], Columns(survey.frame, "known")
    shared = [name for name in Columns(reference, "prob").names if known.names.count(name) == 1]
    ours, theirs = (frame[shared].reset_index(drop=True) for frame in (reference, survey.frame))
    return any(name not in survey.design_columns for name in shared) and ours.equals(theirs)


def typical_bias(table: pd.DataFrame) -> float:
    """τ, the root mean square of the benchmarks' errors beyond sampling, in standard deviations.

    ``τ² = max(0, mean((error² - se²) / sd²))``. The levels of one question are averaged first, so
    that it counts once.
    """
    excess = (table.error**2 - table.se**2) / table.sd**2
    return float(root(excess.groupby(table.question.to_numpy()).mean().mean()))
