"""A table with few cells: one group-by, and rows that have each cell's exact moments.

Every estimate is linear in the outcome and every variance quadratic. So a cell's rows can be
replaced by three, at its least, mean and greatest outcome, whose counts give the same variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from .._formulas.expressions import Factor
from .._typing import Floats
from .source import CODES, Layout, Source, StandIn, computed, distinct, read, standing_for
from .tables import BLOCK_ROWS, HUGE, INFINITE, MISSING, OTHER, SPECIAL, Value, stack

MOST_CELLS = 500_000
_TAIL = 8
# A row that is not needed keeps a trace of a count, so that nothing divides by zero.
_TRACE = 1e-100
# Keys of our own. No formula can name them, since they hold a backtick.
FLAG, _STATUS = "`count", "`status {}"


class _TooManyCellsError(Exception):
    """Ends a pass early."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The columns to group by, and the outcomes that are summarised instead."""

    layout: Layout
    keys: tuple[str, ...]
    values: tuple[tuple[Factor, Value], ...]


@dataclass(frozen=True, eq=False)
class Grouped:
    """One row for each group. The last four have a column for each of the plan's values."""

    keys: pd.DataFrame
    rows: Floats
    counts: Floats
    mean: Floats  # less the value's shift
    variance: Floats
    low: Floats
    high: Floats


def _numbers(outcome: Factor, frame: pd.DataFrame) -> Floats | None:
    """The outcome, unless it is, or comes from, labels or truth values."""
    variables = {name: read(name, frame[name]) for name in outcome.variables}
    if any(variable.levels is not None or variable.boolean for variable in variables.values()):
        return None
    found = computed(outcome, variables) if outcome.code else variables[outcome.variables[0]]
    return None if found is None or found.levels is not None or found.parts else found.values[0]


def _special(y: Floats) -> tuple[float, ...]:
    """Values that stay in groups of their own, since a rule looks at them one by one.

    They are those of a binary outcome, the zeros of another, and a tail that may hold a code.
    """
    seen = np.unique(y).tolist()
    special = seen[: 1 + (len(seen) == 2)]
    if seen and seen[0] < 0 and seen[0] in CODES:
        special += seen[:_TAIL]
    if seen and seen[-1] in CODES:
        special += seen[-_TAIL:]
    return tuple(dict.fromkeys(special))


def with_codes(plan: Plan, grouped: Grouped) -> Plan | None:
    """A finer plan, if an outcome's extreme may be a code that the first rows did not have."""
    values, finer = [], False
    for j, (outcome, value) in enumerate(plan.values):
        other = grouped.keys[_STATUS.format(j)].to_numpy() == OTHER
        seen = np.concatenate([grouped.low[other, j], grouped.high[other, j], value.special])
        if len(seen) and {min(seen.min(), 0), seen.max()} & CODES - set(value.special):
            value, finer = replace(value, special=_special(seen)), True
        values.append((outcome, value))
    return replace(plan, values=tuple(values)) if finer else None


def plan_cells(source: Source) -> Plan | None:
    """None where the first rows show that there are too many cells."""
    layout, head = source.layout, source.head
    keys, values = list(layout.covariates.values()), []
    # The columns that an outcome is computed from may hold a code for a missing answer.
    inputs = [n for each in layout.outcomes for n in each.variables if head[n].dtype.kind in "iuf"]
    for outcome in dict.fromkeys([*layout.outcomes, *map(Factor.column, inputs)]):
        if outcome not in layout.outcomes and outcome.label in keys:
            continue
        known = head[list(outcome.variables)].notna().any().all()
        y = _numbers(outcome, head) if known else None
        if y is None:
            keys += outcome.variables
            continue
        y = y[np.abs(y) < HUGE]
        shift = float(np.median(y)) if len(y) else 0.0
        values.append((outcome, Value(outcome.label, shift, _special(y))))
    keys = list(dict.fromkeys(keys))
    sizes = np.bincount(distinct(head[keys])[0])
    once, twice = np.count_nonzero(sizes == 1), np.count_nonzero(sizes == 2)
    cells = len(sizes) + once * (once - 1) / (2 * (twice + 1))  # Chao's estimate
    return Plan(layout, tuple(keys), tuple(values)) if cells <= MOST_CELLS else None


def group(source: Source, plan: Plan, by: Sequence[str] = ()) -> Grouped | None:
    """One pass. The groups come in the same order on any engine; None if there are too many."""
    plan = replace(plan, keys=tuple(dict.fromkeys([*plan.keys, *by])))
    found = _by_engine(source, plan)
    if found is None:
        columns = list(dict.fromkeys([*plan.layout.columns, *by]))
        try:
            found = source.table.fold(columns, partial(_of_block, plan), _merge, 4 * BLOCK_ROWS)
        except _TooManyCellsError:
            return None
    if len(found.rows) > 2 * MOST_CELLS:
        return None
    keys = source.table.declare(found.keys)
    order = np.lexsort([read(name, column).values[0] for name, column in keys.items()][::-1])
    _, *sums = vars(found).values()
    return Grouped(keys.iloc[order].reset_index(drop=True), *(part[order] for part in sums))


def _by_engine(source: Source, plan: Plan) -> Grouped | None:
    # Only `fold` can stop once fractions, that the first rows hid, have made too many cells.
    fractions = any(source.head[key].dtype.kind == "f" for key in source.head if key in plan.keys)
    calls = any(outcome.code for outcome, _ in plan.values)
    if fractions or calls or plan.layout.counts or not plan.keys:
        return None
    values = [value for _, value in plan.values]
    frame = source.table.group(plan.keys, values, 2 * MOST_CELLS + 1)
    if frame is None:
        return None
    source.table.bar.tick()
    names = [*plan.keys, *map(_STATUS.format, range(len(values)))]
    keys = frame.iloc[:, : len(names)].set_axis(names, axis=1).assign(**{FLAG: 1.0})
    sums = frame.iloc[:, len(names) :].to_numpy(dtype=float, na_value=np.nan)
    return Grouped(keys, sums[:, 0], sums[:, 0], *(sums[:, at::4] for at in range(1, 5)))


def _of_block(plan: Plan, frame: pd.DataFrame) -> Grouped:
    counts, flags = plan.layout.read_counts(frame)
    own: dict[str, np.ndarray] = {}
    y = np.zeros((len(frame), len(plan.values)))
    for place, (outcome, value) in enumerate(plan.values):
        numbers = np.asarray(_numbers(outcome, frame), dtype=float)
        cases = [np.isnan(numbers), np.abs(numbers) >= HUGE, *(numbers == v for v in value.special)]
        status = np.select(cases, range(MISSING, MISSING + len(cases)), OTHER)
        own[_STATUS.format(place)] = status.astype(np.uint8)
        y[:, place] = np.where(cases[0] | cases[1], value.shift, numbers)
    shifted = y - np.array([value.shift for _, value in plan.values])
    keys = frame[list(plan.keys)].assign(**own, **{FLAG: flags})
    return _merge([Grouped(keys, np.ones(len(frame)), counts, shifted, 0 * y, y, y)])


def _merge(parts: list[Grouped]) -> Grouped:
    """Pool the groups that have equal keys. Variances are about each group's own mean."""
    keys = stack([part.keys for part in parts]) if parts[1:] else parts[0].keys
    place, first = distinct(keys)
    if len(first) > 2 * MOST_CELLS:
        raise _TooManyCellsError
    rows, counts, mean, variance, low, high = (
        np.concatenate(each) for each in zip(*([*vars(p).values()][1:] for p in parts), strict=True)
    )
    total = np.bincount(place, counts)
    pooled = [np.empty((len(first), mean.shape[1])), variance[first], low[first], high[first]]
    for j in range(mean.shape[1]):
        pooled[0][:, j] = np.bincount(place, counts * mean[:, j]) / total
        squares = variance[:, j] + (mean[:, j] - pooled[0][place, j]) ** 2
        pooled[1][:, j] = np.bincount(place, counts * squares) / total
        np.minimum.at(pooled[2][:, j], place, low[:, j])
        np.maximum.at(pooled[3][:, j], place, high[:, j])
    return Grouped(keys.iloc[first], np.bincount(place, rows), total, *pooled)


def stand_in(grouped: Grouped, plan: Plan) -> StandIn:
    """Up to three rows for each group. They keep its keys, ours included."""
    keys, sizes, n = grouped.keys, grouped.rows, grouped.counts
    statuses = [keys[_STATUS.format(place)].to_numpy() for place in range(len(plan.values))]
    varying = [
        (status == OTHER) & (grouped.low[:, j] < grouped.high[:, j])
        for j, status in enumerate(statuses)
    ]
    ends = np.any([np.zeros(len(n), dtype=bool), *varying], axis=0).astype(float)
    rows = np.column_stack([ends, sizes - 2 * ends, ends])
    counts = np.column_stack([ends, n - 2 * ends, ends])
    counts[:, 2] += counts[:, 1] * (rows[:, 1] == 0)
    used = rows > 0
    frame, exact = keys.iloc[np.nonzero(used)[0]].reset_index(drop=True), {}
    for j, (outcome, value) in enumerate(plan.values):
        constants = np.array([0, np.nan, np.inf, *value.special])
        assert (OTHER, MISSING, INFINITE, SPECIAL) == (0, 1, 2, 3)
        y = np.where(statuses[j] == OTHER, grouped.low[:, j], constants[statuses[j]])
        points, shares, at = np.repeat(y[:, None], 3, axis=1), counts.copy(), varying[j]
        moments = (
            part[at, j] for part in (grouped.mean, grouped.variance, grouped.low, grouped.high)
        )
        points[at], shares[at] = _three_points(value.shift, sizes[at] > 2, *moments)
        shares[at] *= n[at, None]
        frame[outcome.label], exact[outcome.label] = points[used], shares[used]
    flags = frame[FLAG].to_numpy()
    whole = np.where(flags == 1, counts[used], flags)
    return StandIn(standing_for(frame, rows[used]), whole, exact)


def _three_points(
    shift: float, three: np.ndarray, mean: Floats, variance: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Values, and shares of them that have this mean and variance; two values where those do."""
    middle = shift + mean
    # Distances from the mean. The middle value has been rounded, and the shares allow for that.
    a, b, c = ((point - shift) - mean for point in (low, middle, high))
    three = three & (low < middle) & (middle < high) & (variance < -a * c * (1 - 1e-12))
    with np.errstate(all="ignore"):
        first = np.where(three, (variance + b * c) / ((a - b) * (a - c)), c / (c - a))
        last = np.where(three, (variance + a * b) / ((c - a) * (c - b)), a / (a - c))
    shares = np.column_stack([first, three * (1 - first - last), last])
    return np.column_stack([low, np.where(three, middle, low), high]), np.maximum(shares, _TRACE)
