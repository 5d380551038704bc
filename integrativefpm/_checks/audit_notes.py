"""Warnings and notes about an audit and its benchmarks."""

from collections.abc import Sequence
from typing import Any

from .._messages import Note, counted, listing

# With four benchmarks Student's quantile is 2.8, and one atypical question decides the result.
_FEW_BENCHMARKS = 5
# The largest error in three real opt-in panels was half a standard deviation (25 points on a
# share). Twice that is more likely a mistake in coding or units.
_IMPLAUSIBLE_ERROR = 1.0
# A benchmark is fixed by the other margins if calibration leaves under this part of its variance.
# It is above 0 to catch a copy of a covariate that differs from it in a few rows.
FIXED = 0.01
# Two tables of one question may be coded differently if over this share of one has levels that the
# other lacks. A smaller share is a rare answer that one of them missed by chance.
UNMATCHED_SHARE = 0.05
# A sample that should have this many rows of a level has none by chance under 1 time in 100.
ROWS_NOT_MISSED_BY_CHANCE = 5


def few_benchmark_notes(count: int) -> list[Note]:
    """A warning if the audit rests on too few benchmarks."""
    if count >= _FEW_BENCHMARKS:
        return []
    text = (
        f"The audit has only {counted(count, 'benchmark')}. With under "
        f"{_FEW_BENCHMARKS} benchmarks the typical bias is poorly known, and the intervals are "
        "rough. Add questions whose population values are known."
    )
    return [Note(text, serious=True, kind="few benchmarks")]


def implausible_error_notes(names: Sequence[str], errors: Sequence[float]) -> list[Note]:
    """A warning of the benchmarks whose `errors`, in standard deviations, are hard to believe."""
    far = [name for name, x in zip(names, errors, strict=True) if abs(x) > _IMPLAUSIBLE_ERROR]
    if not far:
        return []
    text = (
        f"The sample misses the known value of {listing(far)} by more than a standard deviation, "
        "which widens every interval. Check that both use the same coding, units and base."
    )
    return [Note(text, serious=True, kind="implausible error")]


def fixed_benchmark_note(names: Sequence[str]) -> Note:
    """A note of the benchmarks that were left out because the other margins fix them."""
    text = (
        f"Left out, since the other margins fix them and they can test nothing: {listing(names)}."
    )
    return Note(text, kind="fixed benchmark")


def unlisted_level_notes(name: str, levels: Sequence[Any], share: float) -> list[Note]:
    """A warning if known shares that sum to 1 have no place for `share` of nonprob's answers."""
    if share <= UNMATCHED_SHARE:
        return []
    text = (
        f"The known shares of {name!r} sum to 1 without {listing(levels)}, which {share:.0%} of "
        "nonprob answered. That counts as error. If those are no answers, make them missing."
    )
    return [Note(text, serious=True, kind="unlisted levels")]


def absent_level_notes(name: str, levels: Sequence[Any], share: float) -> list[Note]:
    """A warning if `share` of the population has levels that no row of nonprob has."""
    if share <= UNMATCHED_SHARE:
        return []
    text = (
        f"Nobody in nonprob has {listing(levels)} of {name!r}, which {share:.0%} of the population "
        "has. That counts as error. If the two are only coded differently, code them alike."
    )
    return [Note(text, serious=True, kind="absent levels")]


def weighting_variable_notes(names: Sequence[str]) -> list[Note]:
    """A note of the formula's own variables, if they became benchmarks without being named."""
    if not names:
        return []
    text = (
        f"Every column that both samples have is a benchmark, even {listing(names)} of the "
        "formula. A variable that set quotas or drove recruiting is not typical of other "
        "questions. To leave such variables out, name the others in questions=."
    )
    return [Note(text, kind="weighting variables")]
