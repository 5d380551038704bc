"""A table with few cells: one group-by, and a stand-in that has each cell's exact moments.

Every estimate is linear in the outcome, and every variance is quadratic in it. So a cell's rows can
be replaced by three, at its least, mean and greatest outcome, whose counts give the same variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._formulas.expressions import Factor
from .._frames.harmonise import as_variable
from .._frames.non_answers import MISSING_CODES
from .._frames.variables import HUGE
from .._typing import Bools, Floats
from ..errors import DataError
from .distinct_rows import distinct, stack
from .source import USABLE, OpenTable, StandIn, UsedColumns, computed
from .tables import BLOCK_ROWS, MISSING, ORDINARY, Summarised

# Beyond this many cells a table is streamed, since its stand-in would itself be a large table. The
# first rows only estimate the number, so a group-by is allowed twice as many before it is given up.
MOST_CELLS = 500_000
# An outcome with this many values or fewer is a scale, such as 0 to 10. With this many cells or
# fewer, a group for each of its points in each cell is still a small stand-in.
_SCALE_POINTS, _FEW_CELLS = 11, 10_000
# If an outcome's range ends in a possible code such as 99, this many values at that end are kept
# apart. The warning about such codes looks at the gaps between them.
_TAIL = 8
# The count of a row that a cell does not need. It is not 0, so that nothing divides by zero.
_TRACE = 1e-100
# The keys that are not the table's columns. No formula can name them, since they hold a backtick.
_FLAG, _STATUS, _COMPUTED = "`count", "`status {}", "`computed {}"
# A computed outcome is held divided by this power of two, which loses no digit. Its values then
# cannot be mistaken for missing-value codes, which are looked for in its inputs.
_SHRINK = 2.0**100


class _TooManyCellsError(Exception):
    """Ends a pass early."""


@dataclass(frozen=True, eq=False)
class Grouping:
    """How a table is grouped: by the columns `keys`, with each numeric outcome summarised."""

    used: UsedColumns
    keys: tuple[str, ...]
    values: tuple[tuple[Factor, Summarised], ...]


class Grouped(NamedTuple):
    """One row for each group. The last four have a column for each summarised outcome."""

    keys: pd.DataFrame
    rows: Floats
    counts: Floats  # the sum of the rows' freq_weights
    mean: Floats  # less the outcome's shift
    variance: Floats
    low: Floats
    high: Floats


def numbers_of(outcome: Factor, frame: pd.DataFrame) -> Floats | None:
    """The outcome's values; None if it is, or is computed from, labels or truth values."""
    variables = {name: as_variable(name, frame[name]) for name in outcome.variables}
    if any(variable.levels is not None or variable.boolean for variable in variables.values()):
        return None
    found = computed(outcome, variables) if outcome.code else variables[outcome.variables[0]]
    return None if found is None or found.levels is not None or found.parts else found.values[0]


def _special(y: Floats, most: float = 2) -> tuple[float, ...]:
    """Those values of an outcome whose rows must be counted exactly, and so form their own groups.

    They are all its values if it has at most `most`, and otherwise the least, which is often a pile
    of zeros, and the greatest if it repeats, as a top-coded one does. So are the values at an end
    of the range that may be a code for a missing answer.
    """
    seen = np.unique(y).tolist()
    special = seen if len(seen) <= most else seen[:1]
    if seen and np.count_nonzero(y == seen[-1]) > 1:
        special = special + seen[-1:]
    if seen and seen[0] < 0 and seen[0] in MISSING_CODES:
        special = special + seen[:_TAIL]
    if seen and seen[-1] in MISSING_CODES:
        special = special + seen[-_TAIL:]
    return tuple(dict.fromkeys(special))


def plan_grouping(table: OpenTable) -> Grouping | None:
    """How to group the table, judged from its first rows; None if it would have too many cells."""
    used, head = table.used, table.head
    keys, values = list(used.covariates.values()), []
    # Where cells are few, each point of a single outcome's scale gets its own groups. The counts of
    # events in a subgroup, which its interval depends on, are then exact.
    few_cells = len(used.outcomes) == 1 and _estimated_cells(head[keys]) <= _FEW_CELLS
    # The columns behind an outcome such as log(y) are summarised too, since they may hold a code.
    inputs = [name for outcome in used.outcomes for name in outcome.variables]
    for outcome in dict.fromkeys([*used.outcomes, *map(Factor.column, inputs)]):
        if outcome not in used.outcomes and outcome.label in keys:
            continue
        known = head[list(outcome.variables)].notna().any().all()
        y = numbers_of(outcome, head) if known else None
        if y is None:
            keys += outcome.variables
            continue
        y = y[np.abs(y) < HUGE]
        shift = float(np.median(y)) if len(y) else 0.0
        special = _special(y, _SCALE_POINTS if few_cells else 2)
        values.append((outcome, Summarised(outcome.label, shift, special)))
    keys = list(dict.fromkeys(keys))
    if _estimated_cells(head[keys]) > MOST_CELLS:
        return None
    return Grouping(used, tuple(keys), tuple(values))


def _estimated_cells(keys: pd.DataFrame) -> float:
    """How many distinct rows a table has, by Chao's estimate from these first ones.

    It adds the cells not yet seen, judging from how many were seen once and how many twice.
    """
    sizes = np.bincount(distinct(keys)[0])
    once, twice = np.count_nonzero(sizes == 1), np.count_nonzero(sizes == 2)
    return len(sizes) + once * (once - 1) / (2 * (twice + 1))


def with_late_codes(grouping: Grouping, grouped: Grouped) -> Grouping | None:
    """A finer grouping, if an outcome's range ends in a possible code that the head lacked."""
    values, finer = [], False
    for j, (outcome, value) in enumerate(grouping.values):
        ordinary = grouped.keys[_STATUS.format(j)].to_numpy() == ORDINARY
        seen = np.concatenate([grouped.low[ordinary, j], grouped.high[ordinary, j], value.special])
        ends = {min(seen.min(), 0), seen.max()} if len(seen) else set()
        if (ends & MISSING_CODES) - set(value.special):
            special = tuple(dict.fromkeys([*value.special, *_special(seen)]))
            value, finer = replace(value, special=special), True
        values.append((outcome, value))
    return replace(grouping, values=tuple(values)) if finer else None


def group(table: OpenTable, grouping: Grouping, by: Sequence[str] = ()) -> Grouped | None:
    """Group the table in one pass, also by the columns `by`; None if there are too many groups.

    The groups are sorted, so that they come in the same order on any engine.
    """
    grouping = replace(grouping, keys=tuple(dict.fromkeys([*grouping.keys, *by])))
    columns = list(dict.fromkeys([*table.used.names, *by]))
    try:
        found = _by_engine(table, grouping) or table.engine.fold(
            columns, partial(_group_block, grouping), _merge, 4 * BLOCK_ROWS
        )
    except _TooManyCellsError:
        return None
    keys = table.engine.with_levels(found.keys)
    order = np.lexsort([as_variable(name, column).values[0] for name, column in keys.items()][::-1])
    return Grouped(keys.iloc[order].reset_index(drop=True), *(part[order] for part in found[1:]))


def _by_engine(table: OpenTable, grouping: Grouping) -> Grouped | None:
    """The groups from the engine's own group-by, which is faster; None where it does not apply."""
    # A key that is a float may turn continuous after the first rows. Our own pass can then stop
    # early, whereas an engine would first fill the memory with groups.
    floats = any(table.head[key].dtype.kind == "f" for key in table.head if key in grouping.keys)
    calls = any(outcome.code for outcome, _ in grouping.values)
    if floats or calls or table.used.counts or not grouping.keys:
        return None
    values = [value for _, value in grouping.values]
    frame = table.engine.group(grouping.keys, values, 2 * MOST_CELLS + 1)
    if frame is None:
        return None
    table.engine.bar.tick()
    if len(frame) > 2 * MOST_CELLS:
        raise _TooManyCellsError
    names = [*grouping.keys, *map(_STATUS.format, range(len(values)))]
    keys = frame.iloc[:, : len(names)].set_axis(names, axis=1).assign(**{_FLAG: USABLE})
    sums = frame.iloc[:, len(names) :].to_numpy(dtype=float, na_value=np.nan)
    return Grouped(keys, sums[:, 0], sums[:, 0], *(sums[:, at::4] for at in range(1, 5)))


def _group_block(grouping: Grouping, frame: pd.DataFrame) -> Grouped:
    """The groups of one block of rows: each row is made a group, and equal ones are merged."""
    counts, flags = grouping.used.read_counts(frame)
    extra_keys = {}
    y = np.zeros((len(frame), len(grouping.values)))
    for j, (outcome, value) in enumerate(grouping.values):
        if (numbers := numbers_of(outcome, frame)) is None:
            raise DataError(
                f"The outcome {outcome.label!r} holds numbers in the lazy table's first rows, and "
                "text or truth values in later ones. Give it one type in every partition."
            )
        cases = [np.isnan(numbers), np.abs(numbers) >= HUGE, *(numbers == v for v in value.special)]
        status = np.select(cases, range(MISSING, MISSING + len(cases)), ORDINARY)
        extra_keys[_STATUS.format(j)] = status.astype(np.uint8)
        y[:, j] = np.where(cases[0] | cases[1], value.shift, numbers)
    shifted = y - np.array([value.shift for _, value in grouping.values])
    keys = frame[list(grouping.keys)].assign(**extra_keys, **{_FLAG: flags})
    return _merge([Grouped(keys, np.ones(len(frame)), counts, shifted, np.zeros_like(y), y, y)])


def _merge(parts: list[Grouped]) -> Grouped:
    """Pool the groups that have equal keys. Each variance is about its own group's mean."""
    keys = stack([part.keys for part in parts]) if len(parts) > 1 else parts[0].keys
    place, first = distinct(keys)
    if len(first) > 2 * MOST_CELLS:
        raise _TooManyCellsError
    rows, counts, mean, variance, low, high = map(
        np.concatenate, zip(*(part[1:] for part in parts), strict=True)
    )
    total = np.bincount(place, counts)
    firsts = (each[first] for each in (mean, variance, low, high))
    pooled = Grouped(keys.iloc[first], np.bincount(place, rows), total, *firsts)
    for j in range(mean.shape[1]):
        pooled.mean[:, j] = np.bincount(place, counts * mean[:, j]) / total
        squares = variance[:, j] + (mean[:, j] - pooled.mean[place, j]) ** 2
        pooled.variance[:, j] = np.bincount(place, counts * squares) / total
        np.minimum.at(pooled.low[:, j], place, low[:, j])
        np.maximum.at(pooled.high[:, j], place, high[:, j])
    return pooled


def stand_in(grouped: Grouped, grouping: Grouping) -> StandIn:
    """The groups as rows: a low, a middle and a high one where an outcome varies, or else one.

    The rows keep all of their group's keys, the statuses included.
    """
    keys, sizes, n = grouped.keys, grouped.rows, grouped.counts
    statuses = keys[[_STATUS.format(j) for j in range(len(grouping.values))]].to_numpy()
    varying = (statuses == ORDINARY) & (grouped.low < grouped.high)
    # The low and the high row are one of the table's rows each, and the middle one is the rest. A
    # group of two rows has no middle, so any further units go to its high row.
    ends = varying.any(axis=1).astype(float)
    rows = np.column_stack([ends, sizes - 2 * ends, ends])
    counts = np.column_stack([ends, n - 2 * ends, ends])
    counts[:, 2] += np.where(rows[:, 1] == 0, counts[:, 1], 0)
    used = rows > 0
    frame, exact = keys.iloc[np.nonzero(used)[0]].reset_index(drop=True), {}
    for j, (outcome, value) in enumerate(grouping.values):
        value_of_status = np.array([0, np.nan, np.inf, *value.special])
        y = np.where(statuses[:, j] == ORDINARY, grouped.low[:, j], value_of_status[statuses[:, j]])
        points, shares, at = np.repeat(y[:, None], 3, axis=1), counts.copy(), varying[:, j]
        moments = (part[at, j] for part in grouped[3:])
        points[at], shares[at] = _three_points(value.shift, sizes[at] > 2, *moments)
        shares[at] *= n[at, None]
        frame[outcome.label], exact[outcome.label] = points[used], shares[used]
    flags = frame[_FLAG].to_numpy()
    whole = np.where(flags == USABLE, counts[used], flags)
    return StandIn(frame, rows[used], whole, exact)


def as_computed(outcome: Factor, table: OpenTable, frame: pd.DataFrame) -> Factor:
    """An outcome such as ``log(y)`` that the group-by computed, as a call on a stand-in `frame`.

    The call only returns a column of the computed values, which is added to the frame. But it lists
    the outcome's inputs too, so that their gaps and codes get the warnings that they get in memory.
    """
    hidden, place = _COMPUTED.format(outcome.label), len(outcome.variables)
    frame[hidden] = frame[outcome.label].fillna(0) / _SHRINK
    variables = {name: as_variable(name, table.head[name]) for name in outcome.variables}
    boolean = getattr(computed(outcome, variables), "boolean", False)
    code = f"_{place} > 0" if boolean else f"_{place} * {_SHRINK}"
    return Factor((*outcome.variables, hidden), code, outcome.label)


def _three_points(
    shift: float, three: Bools, mean: Floats, variance: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """For each group, three values and the shares of them that give its mean and variance.

    The values are `low`, ``shift + mean`` and `high`. The middle one gets no share unless the group
    may have `three`, or if the variance shows that all of its rows are at the two ends.
    """
    middle = shift + mean
    # The distances from the mean. The middle value has been rounded, and the shares allow for that.
    a, b, c = ((point - shift) - mean for point in (low, middle, high))
    three = three & (low < middle) & (middle < high) & (variance < -a * c * (1 - 1e-12))
    with np.errstate(all="ignore"):
        first = np.where(three, (variance + b * c) / ((a - b) * (a - c)), c / (c - a))
        last = np.where(three, (variance + a * b) / ((c - a) * (c - b)), a / (a - c))
    shares = np.column_stack([first, np.where(three, 1 - first - last, 0), last])
    return np.column_stack([low, np.where(three, middle, low), high]), np.maximum(shares, _TRACE)
