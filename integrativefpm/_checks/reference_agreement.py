"""Whether the references of a list agree with one another, and describe one population.

benchmarks/several_references.py measures how often these warnings fire on references that agree.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._messages import Note, listing
from .._typing import Bools, Floats
from .overlap import worrying_share

# The chance that any comparison of one call warns when the references differ only by chance.
_FALSE_ALARMS = 0.01
# Large surveys and censuses always differ by more than their tiny errors. A gap is passed over
# if it is under one point of a share, or a fiftieth of a standard deviation, which is the same
# for a share of one half.
_LEAST_SHARE_GAP, _LEAST_GAP_IN_DEVIATIONS = 0.01, 0.02
# Counts of one population differ by a few percent between sources, as with and without people in
# institutions. Sizes that differ by more than this, and by this many standard errors, are named.
_LEAST_SIZE_GAP, _SIZE_ERRORS = 0.05, 3.5
# A survey that should have had this many rows in a level, and has none, hardly missed it by chance.
_EXPECTED_ROWS = 10
# With fewer rows than this, a survey's own variance is too uncertain for a normal interval.
_FEW_ROWS = 30
# With fewer rows than this for each column that a survey is calibrated on, its residuals shrink
# by over a tenth, and so does its part of the variance.
_ROWS_FOR_A_COLUMN = 10

_POPULATION = "different populations"


def gaps_that_matter(gaps: Floats, deviation: float | None) -> Bools:
    """Which gaps are worth a test: of shares, or else of a mean with this standard `deviation`."""
    least = _LEAST_SHARE_GAP if deviation is None else _LEAST_GAP_IN_DEVIATIONS * deviation
    return np.abs(gaps) > least


def beyond_chance(gaps: Floats, variances: Any, degrees: float, comparisons: int) -> Bools:
    """Which gaps between two references exceed their sampling error, by Student's t.

    Bonferroni's rule spreads the chance of a false alarm over all the `comparisons` of one call.
    """
    from scipy.special import stdtrit

    limit = -stdtrit(min(degrees, 1e6), _FALSE_ALARMS / 2 / comparisons)
    return np.abs(gaps) > limit * np.sqrt(variances)


def disagreement_note(name: str, level: str | None, figures: Mapping[int, float]) -> Note:
    """That two references disagree on the mean of `name`, or on the share of one `level`.

    `figures` has each one's estimate under its number.
    """
    (first, one), (later, other) = figures.items()
    if level is None:
        found = f"its mean is {one:,.4g} in reference {first} and {other:,.4g}"
    else:
        found = f"{level} has {one:.1%} in reference {first} and {other:.1%}"
    text = (
        f"References {first} and {later} disagree on {name} by more than their sampling error: "
        f"{found} in reference {later}. The earlier one's figure is used. Check that they ask the "
        "question alike and cover the same people; the intervals assume so."
    )
    return Note(text, serious=True, kind="references disagree")


def sizes_differ(size: float, other: float, variance: float) -> bool:
    """Whether two population sizes, whose difference has this variance, clearly differ."""
    return bool(abs(other - size) > max(_LEAST_SIZE_GAP * size, _SIZE_ERRORS * np.sqrt(variance)))


def size_note(number: int, own_size: float, size: float) -> Note:
    """That the reference with this number counts another population than the `size` in use."""
    text = (
        f"Reference {number} counts {own_size:,.0f} people or units, against {size:,.0f} for the "
        "population, so the references may describe different populations. It was scaled to the "
        "population, which is right if only the scale of its weights differs, as when several "
        "years are pooled. Otherwise cut the references down to the people that you want."
    )
    return Note(text, serious=True, kind=_POPULATION)


def absent_level_notes(
    name: str, levels: Sequence[Any], shares: Floats, numbers: tuple[int, int], rows: float
) -> list[Note]:
    """A note that a later reference has no one in these `levels`, which have `shares` elsewhere.

    `numbers` are those of the earlier reference and of the later one, which has `rows`. The note
    is a warning unless chance explains the gap.
    """
    text = (
        f"Reference {numbers[1]} has no one with {name} = {listing(levels)}, who are "
        f"{shares.sum():.1%} of reference {numbers[0]}"
    )
    if shares.max() * rows < _EXPECTED_ROWS or shares.sum() < _LEAST_SHARE_GAP:
        return [Note(f"{text}.", kind=_POPULATION)]
    text += ", so they may describe different populations. Its other rows stand for those people."
    return [Note(text, serious=True, kind=_POPULATION)]


def range_notes(
    name: str, limits: tuple[float, float], share: float, numbers: tuple[int, int], rows: float
) -> list[Note]:
    """A warning if a `share` of one reference lies beyond the `limits` of another, with `rows`.

    `numbers` are those of the wider reference and of the narrower one.
    """
    if share <= worrying_share(rows):
        return []
    text = (
        f"{name} runs only from {limits[0]:,.4g} to {limits[1]:,.4g} in reference {numbers[1]}, "
        f"and {share:.0%} of reference {numbers[0]} lies outside that range, so they may describe "
        "different populations. Cut them down to the same one, or cap the variable alike in all."
    )
    return [Note(text, serious=True, kind=_POPULATION)]


def unknown_levels_note(finding: str) -> Note:
    """The warning for levels that only a later reference has, which `finding` describes."""
    text = f"{finding}, so they may describe different populations. Those levels were left out."
    return Note(text, serious=True, kind=_POPULATION)


def partly_dropped_note(name: str, levels: Sequence[Any], numbers: Sequence[int]) -> Note:
    """That the references with these `numbers` still count the people in some dropped `levels`."""
    text = (
        f"The people with {name} = {listing(levels)} were dropped, but the totals of reference "
        f"{listing(numbers)} still include them. The estimate therefore mixes the whole population "
        "with the rest of it. Use unmatched='merge', or cut all references down to the same people."
    )
    return Note(text, serious=True, kind=_POPULATION)


def gaps_note(names: Iterable[str], rows: str, share: float, kept: bool) -> Note:
    """That a reference lacks values of `names` in some `rows`, with a `share` of its weight."""
    text = f"Values of {listing(names)} are missing in {rows}, with {share:.1%} of its weight."
    if kept:
        return Note(f"{text} They were predicted from its other covariates.", True, "kept gaps")
    text += " Those rows were dropped; with missing='keep' they stay."
    return Note(text, serious=True, kind="dropped rows")


def overruled_note(number: int, terms: Sequence[str]) -> Note:
    """That a census or margins have exact totals for `terms`, which an earlier survey gave."""
    text = (
        f"Reference {number} has exact totals for {listing(terms)}, but they come from a survey "
        "that is listed before it. List it first to use them."
    )
    return Note(text, kind="order of references")


def unused_reference_note(number: int) -> Note:
    """That a reference of a list gives none of the totals."""
    text = f"Reference {number} gives no term: it adds nothing of the formula to the earlier ones."
    return Note(text, kind="order of references")


def small_survey_notes(rows: float, shared_columns: int) -> list[Note]:
    """A warning if a survey of a list has too few rows for its part of the variance to be sound."""
    if rows < _FEW_ROWS:
        return [
            Note(f"With {rows:.0f} rows, the interval is rough.", serious=True, kind="few rows")
        ]
    if rows >= _ROWS_FOR_A_COLUMN * shared_columns:
        return []
    text = (
        f"Its {rows:,.0f} rows are calibrated on {shared_columns:,} columns that it shares with "
        "earlier references, so its part of the variance is too small. Remove from it the shared "
        "variables that have the most levels."
    )
    return [Note(text, serious=True, kind="few rows")]
