"""Making margins agree where they overlap, or naming those that cannot be made to.

Margins overlap in three ways. Those in counts all give the population's size. Two tables may
share a column, as age by sex and sex by region do. And one column may be nested in another, as
states are in regions, which only the rows of a sample reveal. Weights can meet such margins only
if they agree exactly, and published figures do not, because each is rounded by itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._checks.margin_sums import LEAST_POPULATION, reconciled_note, sizes_note
from .._frames.labels import label_key
from .._messages import Note
from .._typing import Floats, Ints
from ..errors import DataError
from .margin import Margin, rounding_allowance
from .margin_tables import cell_groups

# Figures from two releases of one source differ a little, however many digits they have. Counts
# may always differ by this fraction of the population, and a level's share by half a point.
_SIZE_SLACK = 0.001
_SHARE_SLACK = 0.005
# A difference gets a warning if it is over 1.5 points, which whole percentages seldom are. One that
# rounding does not explain gets a warning if it is over 2% of the level's own share.
_NOTABLE_GAP, _NOTABLE_CHANGE = 0.015, 0.02
# Differences below this come from floating-point arithmetic.
_EXACT = 1e-12
_MOST_RAKING_ROUNDS = 500


class Overlap(NamedTuple):
    """Groups of people whose share of the population two margins both give."""

    places: tuple[int, int]  # of the two margins
    groups: tuple[Ints, Ints]  # the group of each cell of each margin, numbered from 0
    describe: Callable[[int], str]  # a group in words
    # A further difference to allow, where the group of some cells had to be inferred.
    doubt: float = 0.0


def common_size(
    margins: Sequence[Margin], population_size: float | None, notes: list[Note]
) -> float | None:
    """The population's size: `population_size`, or else that of the first margin in counts."""
    in_counts = {margin.name: margin for margin in margins if margin.count}
    sizes = {name: margin.count or 0.0 for name, margin in in_counts.items()}
    if population_size is not None:
        sizes = {"population_size": population_size, **sizes}
    if not sizes:
        return None
    smallest, largest = min(sizes.values()), max(sizes.values())
    if largest > (1 + 1e-9) * smallest:
        told = ", ".join(f"{name} gives {size:,.10g}" for name, size in sizes.items())
        allowances = [rounding_allowance(m.rounding, len(m.cells)) for m in in_counts.values()]
        if largest > (1 + max(_SIZE_SLACK, *allowances)) * smallest:
            fix = "Correct them, or give all but one as shares"
            if population_size is not None:
                fix += ". To scale up quotas, pass population_size to the estimator instead"
            if smallest < LEAST_POPULATION:
                fix += ". Percentages must sum to 100"
            raise DataError(f"The margins disagree on the population size: {told}. {fix}.")
        notes.append(sizes_note(told, serious=largest > (1 + _SIZE_SLACK) * smallest))
    return next(iter(sizes.values()))


def shared_columns(margins: Sequence[Margin]) -> list[Overlap]:
    """An overlap for each pair of tables that have columns in common."""
    overlaps = []
    for (i, first), (j, second) in combinations(enumerate(margins), 2):
        pairs = [(axis, second.axis(column)) for axis, column in enumerate(first.columns)]
        shared = [(own, other) for own, other in pairs if other is not None]
        if not shared:
            continue
        if first.is_mean != second.is_mean:
            raise DataError(
                f"The margins {first.name!r} and {second.name!r} give "
                f"{first.columns[shared[0][0]]!r} both as a mean and by level. Give only one."
            )
        overlaps.append(_shared_overlap((i, j), (first, second), list(zip(*shared, strict=True))))
    return overlaps


def _shared_overlap(
    places: tuple[int, int], pair: tuple[Margin, Margin], axes: list[tuple[int, ...]]
) -> Overlap:
    """The overlap of two tables on their common columns, whose places in each are `axes`."""
    key_of = cache(label_key)  # a large table repeats each label many times
    keys = [
        tuple(key_of(cell[axis]) for axis in own)
        for margin, own in zip(pair, axes, strict=True)
        for cell in margin.cells
    ]
    first, second = np.split(cell_groups(keys, range(len(axes[0]))), [len(pair[0].cells)])

    def describe(group: int) -> str:
        side = 0 if group in first else 1
        cell = pair[side].cells[int(np.argmax((first, second)[side] == group))]
        return " with ".join(f"{pair[side].columns[a]!r} = {cell[a]!r}" for a in axes[side])

    return Overlap(places, (first, second), describe)


def reconciled(
    margins: Sequence[Margin], overlaps: Sequence[Overlap], order: Sequence[int], notes: list[Note]
) -> list[Margin]:
    """`made_to_agree`, with a note on each difference.

    A difference that is too large to come from rounding is a `DataError`, which names both margins
    and the level.
    """
    differences = [note for overlap in overlaps for note in _compare(margins, overlap, order)]
    notes += differences
    return made_to_agree(margins, overlaps, order) if differences else list(margins)


def by_precision(margins: Sequence[Margin], overlaps: Sequence[Overlap]) -> list[int]:
    """The margins' places, from the most finely rounded to the least; among equals, as listed.

    A margin in which the groups of some cells had to be inferred comes last.
    """
    inferred = {overlap.places[1] for overlap in overlaps if overlap.doubt}
    return sorted(range(len(margins)), key=lambda i: (i in inferred, round(margins[i].rounding, 4)))


def made_to_agree(
    margins: Sequence[Margin], overlaps: Sequence[Overlap], order: Sequence[int]
) -> list[Margin]:
    """The margins, with shares that agree exactly on every overlap.

    `order` lists their places. The first stays as it is, and each of the others in turn is raked
    to those before it. A joint table keeps the totals of its other columns, as far as it can.
    """
    agreed = list(margins)
    for turn, place in enumerate(order):
        targets = [
            (overlap.groups[own], _sums(agreed, overlap)[1 - own])
            for overlap in overlaps
            for own in (0, 1)
            if overlap.places[own] == place and overlap.places[1 - own] in order[:turn]
        ]
        if not targets:
            continue
        margin, earlier = agreed[place], [agreed[before] for before in order[:turn]]
        own_totals = []
        for axis, column in enumerate(margin.columns):
            if all(other.axis(column) is None for other in earlier):
                groups = cell_groups(margin.cells, [axis])
                own_totals.append((groups, np.bincount(groups, margin.shares)))
        # The second raking decides where the table's own totals cannot be kept.
        shares = _raked(_raked(margin.shares, own_totals + targets), targets)
        agreed[place] = replace(margin, shares=shares)
    return agreed


def _sums(margins: Sequence[Margin], overlap: Overlap) -> Floats:
    """(2, groups): each group's share of the population, according to each of the two margins."""
    count = max(groups.max() for groups in overlap.groups) + 1
    sides = zip(overlap.places, overlap.groups, strict=True)
    return np.array([np.bincount(groups, margins[place].shares, count) for place, groups in sides])


def _compare(margins: Sequence[Margin], overlap: Overlap, order: Sequence[int]) -> list[Note]:
    """A note if the two margins differ a little, and an error if they differ by more.

    The note says that the one which comes later in `order` gives way.
    """
    sums, pair = _sums(margins, overlap), [margins[place] for place in overlap.places]
    gaps = np.abs(sums[0] - sums[1])
    if gaps.max() < _EXACT:
        return []
    by_rounding = _EXACT + sum(
        rounding_allowance(margin.rounding, np.bincount(groups, minlength=len(gaps)))
        for margin, groups in zip(pair, overlap.groups, strict=True)
    )
    too_large = gaps > np.maximum(by_rounding, _SHARE_SLACK) + overlap.doubt
    notable = (gaps > _NOTABLE_GAP) | (gaps > np.maximum(by_rounding, _NOTABLE_CHANGE * sums[0]))
    # The message shows the largest difference of the worst kind that there is.
    worst = int(np.argmax(gaps + notable + too_large))
    names = [margin.name for margin in pair]
    digits = int(np.clip(np.ceil(-np.log10(100 * gaps[worst])), 2, 6))  # enough to show the gap
    first, second = (f"{share:.{digits}%}" for share in sums[:, worst])
    figures = (
        f"{overlap.describe(worst)} is {first} of the population in {names[0]!r} and "
        f"{second} in {names[1]!r}"
    )
    if too_large.any():
        raise DataError(
            f"The margins {names[0]!r} and {names[1]!r} disagree by more than "
            f"rounding: {figures}. Correct them, or use only one."
        )
    scaled = margins[max(overlap.places, key=order.index)].name
    return [reconciled_note(names, figures, scaled, bool(overlap.doubt), bool(notable.any()))]


def _raked(shares: Floats, targets: list[tuple[Ints, Floats]]) -> Floats:
    """The cells' `shares`, raked to the `targets`.

    Each target is a pair: the group of each cell, and the share that each group should have.
    """
    for _ in range(_MOST_RAKING_ROUNDS):
        before = shares
        for groups, wanted in targets:
            present = np.bincount(groups, shares)[groups]
            # A rare level that the other margin does not list keeps its share.
            shares = shares * np.where(wanted[groups] > 0, wanted[groups] / present, 1)
            shares = shares / shares.sum()
        if np.abs(shares - before).max() < _EXACT / 1000:
            break
    return shares
