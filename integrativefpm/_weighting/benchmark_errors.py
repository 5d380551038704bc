"""How far a weighted panel misses each benchmark, and the typical bias that follows."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import audit_notes
from .._frames.columns import Columns
from .._inference.intervals import root
from .._inference.weighted_rows import WeightedRows
from .._messages import fold, issue
from .._references.reference import Reference
from .._solvers.inverse_moments import invert
from .._solvers.linalg import totals
from .._typing import Floats
from ..errors import ConvergenceError, DataError
from .known_values import Answers, Benchmark
from .recalibration import without_variables
from .variance import Calibration

# A share this close to 0 or 1 is 0 or 1 but for rounding.
_ROUNDING = 1e-12
# If a benchmark with gaps is a copy of a covariate, calibration leaves about as large a part of its
# variance as the gaps are of its rows. One that keeps more than this part is taken to be no copy.
_WORTH_A_REGRESSION = 0.75


def error_table(
    weighting: WeightedRows, benchmarks: Sequence[Benchmark], in_formula: Collection[str]
) -> pd.DataFrame:
    """The table of `Audit.to_frame`. `in_formula` has the formula's columns, with names folded.

    Weights that were calibrated to a benchmark reproduce it by construction, so it is estimated
    with weights that leave its terms out. A benchmark that the remaining terms still fix is
    dropped, with a note.
    """
    parts: list[dict[str, Any]] = []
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
        parts.append(_errors(own, benchmark) | {"reweighted": bool(used)})
    columns = {
        name: np.concatenate([np.broadcast_to(part[name], len(part["est"])) for part in parts])
        for name in parts[0]
    }
    fixed = columns.pop("fixed")
    labels = [label for benchmark in benchmarks for label in benchmark.labels]
    table = pd.DataFrame(columns, pd.Index(labels, name="benchmark"))
    if not fixed.any():
        return table
    # A question is named alone if all its levels are fixed. Otherwise each fixed level is named.
    names = np.where(table.question.isin(table.question[~fixed]), labels, table.question)
    note = audit_notes.fixed_benchmark_note(list(dict.fromkeys(names[fixed])))
    if fixed.all():
        raise DataError(f"No benchmark is left to audit with. {note.text} Give other questions.")
    issue([note])
    return table[~fixed]


def _errors(weighting: WeightedRows, benchmark: Benchmark) -> dict[str, Any]:
    """One benchmark's columns of the table. `fixed` marks the values that can test nothing."""
    answered, shares = benchmark.answers.answered, benchmark.answers.are_shares
    weights, counts = weighting.weights * answered, weighting.counts * answered
    if not (size := weights.sum()) > 0:
        raise DataError(f"No row of nonprob has an answer to the benchmark {benchmark.name!r}.")
    weights, blocks = weights / size, []
    for y in benchmark.answers.outcomes():
        est = weights @ y
        deviations = answered[:, None] * (y - est)
        spread = weights @ deviations**2
        parts = np.array(_variance_parts(weighting, deviations)) / size**2
        blocks.append([counts @ y / counts.sum(), est, spread, *parts])
    naive, est, spread, v1, v2, uncalibrated = np.hstack(blocks)

    constant = spread <= _ROUNDING * (1 if shares else est**2 * _ROUNDING)
    if constant.any() and not shares:
        raise DataError(f"The benchmark {benchmark.name!r} has one value in all of nonprob.")
    # An answer that nobody in the panel gave has no spread there, so it takes the population's.
    spread = np.where(constant, benchmark.known * (1 - benchmark.known), spread)
    fixed = np.where(constant, spread <= _ROUNDING, v2 < audit_notes.FIXED * uncalibrated)
    if not answered.all() and (v2 < _WORTH_A_REGRESSION * uncalibrated).any():
        assert isinstance(weighting, Calibration)  # other weights remove no variance
        fixed |= ~constant & (
            _unexplained(weighting, benchmark.answers) < audit_notes.FIXED * spread
        )

    from_references = v1 + benchmark.variance
    if _is_the_reference(benchmark.survey, weighting):
        # The estimate then shares the part of the survey's error that the covariates explain, which
        # is V1. That part cancels in the difference, and only the rest of its error remains.
        from_references = np.maximum(benchmark.variance - v1, 0)
    return {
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


def _variance_parts(weighting: WeightedRows, u: Floats) -> tuple[Floats, Floats, Floats]:
    """The variances of the weighted totals of the (rows, k) matrix `u`.

    They are V1 from the reference, V2 from nonprob, and what V2 would be without calibration.
    """
    if not isinstance(weighting, Calibration):  # a file's own weights, which are taken as fixed
        variances = weighting.covariance(u).diagonal()
        return np.zeros_like(variances), variances, variances
    return *weighting.variance_parts(u), (weighting.noise * weighting.weights) ** 2 @ u**2


def _unexplained(calibration: Calibration, answers: Answers) -> Floats:
    """Each outcome's variance around its regression on the calibrated columns, where answered.

    The margins hold for all rows, so they do not quite fix a copy of a covariate that has gaps. Yet
    it can test no more than a complete copy can, and this regression explains all of it.
    """
    samples, x = calibration.samples, calibration.x[0]
    counts = calibration.counts * answers.answered
    inverse, variances = invert(x, samples.by_nonprob_cell(counts)), []
    for y in answers.outcomes():
        slopes = inverse.solve(totals(samples.by_nonprob_cell(counts[:, None] * y).T, x).T)
        variances.append(counts @ (y - (x @ slopes)[samples.nonprob_cell]) ** 2 / counts.sum())
    return np.concatenate(variances)


def _is_the_reference(survey: Reference | None, weighting: WeightedRows) -> bool:
    """Whether the survey that gave the known values is the one that the panel was weighted to.

    It is if the two have the same weights, and the same values in every column that both have.
    """
    if survey is None or not isinstance(weighting, Calibration):
        return False
    samples = weighting.samples
    if samples.margins_only or len(samples.design.weights) != len(survey.design.weights):
        return False
    # The reference's weights may have been scaled to a population size.
    if not np.allclose(
        *(own.weights / own.weights.mean() for own in (samples.design, survey.design))
    ):
        return False
    reference, known = samples.frames[1], Columns(survey.frame, "known")
    shared = [name for name in Columns(reference, "prob").names if known.names.count(name) == 1]
    ours, theirs = (frame[shared].reset_index(drop=True) for frame in (reference, survey.frame))
    # Numbers may differ in their last digit, if one of the two has been through a text file.
    return any(name not in survey.design_columns for name in shared) and all(
        np.allclose(ours[name], theirs[name], rtol=1e-12, atol=0, equal_nan=True)
        if ours[name].dtype == theirs[name].dtype == np.float64
        else ours[name].equals(theirs[name])
        for name in shared
    )


def typical_bias(table: pd.DataFrame) -> float:
    """τ, the root mean square of the benchmarks' errors beyond sampling, in standard deviations.

    ``τ² = max(0, mean((error² - se²) / sd²))``. The levels of one question are averaged first, so
    that it counts once.
    """
    error, se, sd = (table[name].to_numpy() for name in ("error", "se", "sd"))
    question = pd.factorize(table.question)[0]
    excess = np.bincount(question, (error**2 - se**2) / sd**2) / np.bincount(question)
    return float(root(excess.mean()))
