"""The first pass over a table with many cells: a seeded sample that has all that is rare in it.

A row is drawn when a hash of its values falls below its rate, so the sample does not depend on the
partitions. Rows are sorted into strata in several ways, by each column's level or kind of value,
and a row's rate is that of its rarest stratum. The sample is then raked to the strata's counts.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pandas as pd

from .._frames.variables import Variable
from .._typing import Floats
from ..errors import DataError
from .source import CODES, Layout, Source, StandIn, computed, read, standing_for
from .tables import HUGE, stack

SAMPLE_ROWS = 50_000
# The rows wanted from each stratum: fewer where there are many, and never so few as to miss one.
_FEWEST, _MOST, _SHARED = 20, 100, 20_000
# A way of sorting is given up beyond this many strata: for numbers, and for labels or codes.
_MOST_NUMBERS, _MOST_LABELS = 200, 20_000
_ODD = np.uint64(0x9E3779B97F4A7C15)

Hashes = np.ndarray


@dataclass(frozen=True, eq=False)
class _Plan:
    layout: Layout
    seed: int
    rows: int
    usual: dict[str, np.uint64]  # each outcome's commonest value, so that events are strata
    few: frozenset[str]  # the covariates whose interactions are strata


@dataclass(frozen=True, eq=False)
class _Sorting:
    """One way of sorting rows: each drawn row's stratum, and every stratum's rows in the table."""

    strata: Hashes
    sizes: pd.Series
    most: int


@dataclass(frozen=True, eq=False)
class _Drawn:
    frame: pd.DataFrame
    draws: Floats  # uniform on [0, 1)
    numbers: Floats  # (rows, columns), whose extremes are kept; NaN for the rest
    sortings: dict[str, _Sorting]  # the last is by the kind of row alone
    rates: Floats


def _mix(first: Hashes, second: Hashes) -> Hashes:
    mixed = (first ^ second) * _ODD + _ODD
    mixed ^= mixed >> np.uint64(29)
    return mixed


def _hashes(variable: Variable) -> Hashes:
    """Equal for equal values in any block, and 0 for a missing one."""
    values = variable.values[0]
    if variable.levels is None:
        return np.where(np.isnan(values), 0, pd.util.hash_array(values + 0.0) | 1).astype(np.uint64)
    labels = pd.util.hash_array(np.array([*map(repr, variable.levels), ""], dtype=object))
    labels[-1] = 0
    return labels[values]


def _ways(
    plan: _Plan, variables: dict[str, Variable], hashes: dict[str, Hashes]
) -> Iterator[tuple[str, Hashes, int]]:
    """Each way of sorting the rows: its name, their strata, and how many strata it may have."""
    terms = plan.layout.terms
    in_calls = {name for term in terms for f in term if f.code for name in f.variables}
    for name, variable in variables.items():
        values, most = variable.values[0], _MOST_LABELS
        if variable.levels is None:
            kinds = (hashes[name] > 0) * (1 + (values == 0) + 2 * (np.abs(values) >= HUGE))
            whole = np.flatnonzero(values == np.floor(values))
            likely = np.append(whole, np.flatnonzero(np.abs(values) > 99))
            codes = likely[pd.Series(values[likely]).isin(CODES)]
            kinds[codes] = 4 + np.searchsorted(sorted(CODES), values[codes])
            yield f"kind of {name}", kinds.astype(np.uint64), most
            if name not in in_calls or len(whole) < np.count_nonzero(hashes[name]):
                most = _MOST_NUMBERS
        yield f"value of {name}", hashes[name], most
    for term in terms:
        names = [f.label for f in term if f.code and f.label in plan.few]
        names += [name for f in term for name in f.variables if name in plan.few]
        if len(names) > 1 and hashes.keys() >= set(names):
            strata = reduce(_mix, [hashes[name] for name in names], np.zeros(1, np.uint64))
            yield f"values of {names}", strata, _MOST_LABELS


def _variables(layout: Layout, frame: pd.DataFrame) -> dict[str, Variable]:
    """The columns, and those of the formula's calls that a block can compute on its own."""
    variables = {name: read(name, frame[own]) for name, own in layout.variables.items()}
    for factor in dict.fromkeys([*(f for term in layout.terms for f in term), *layout.outcomes]):
        with suppress(DataError):  # `prepare` says what is wrong, if it is so in the whole table
            if (found := computed(factor, variables)) is not None:
                variables[factor.label] = found
    return variables


def _of_block(plan: _Plan, frame: pd.DataFrame) -> _Drawn:
    layout, size = plan.layout, len(frame)
    variables = _variables(layout, frame)
    hashes = {name: _hashes(variable) for name, variable in variables.items()}
    counts, flags = layout.read_counts(frame)
    # Rows of one kind are dropped together, or are all events.
    marks = [np.any([hashes[name] == 0 for name in layout.covariates] + [flags < -1], axis=0)]
    marks += [hashes[name] == 0 for outcome in layout.outcomes for name in outcome.variables]
    marks += [hashes[name] == usual for name, usual in plan.usual.items() if name in hashes]
    kind = reduce(_mix, [mark.astype(np.uint64) for mark in marks], pd.util.hash_array(flags))
    sortings = {}
    for name, strata, most in [*_ways(plan, variables, hashes), ("kind", kind[:1], _MOST_LABELS)]:
        if len(strata) == 1 or len(pd.unique(strata[: 2 * most])) <= most:
            strata = _mix(kind * _ODD, strata * (name != "kind"))
            sortings[name] = _Sorting(strata, pd.Series(strata).value_counts(sort=False), most)

    start = _mix(pd.util.hash_array(counts), np.array([plan.seed % 2**64], dtype=np.uint64))
    keys = reduce(_mix, [hashes[name] for name in layout.variables], start)
    # Equal rows must not stand or fall together.
    twins = np.flatnonzero(pd.Series(keys).duplicated(keep=False))
    keys[twins] = _mix(keys[twins] + keys.sum(keepdims=True), twins.astype(np.uint64))
    draws = (pd.util.hash_array(keys) >> np.uint64(11)) / 2.0**53
    names = dict.fromkeys([*layout.variables, *(outcome.label for outcome in layout.outcomes)])
    numbers = np.full((len(names), size), np.nan)
    for row, name in zip(numbers, names, strict=True):
        if name in variables and variables[name].levels is None:
            row[:] = variables[name].values[0]
    return _thin(plan, _Drawn(frame, draws, numbers.T, sortings, draws))


def _add(plan: _Plan, parts: list[_Drawn]) -> _Drawn:
    sortings = {}
    for name in parts[0].sortings:
        if all(name in part.sortings for part in parts):
            own = [part.sortings[name] for part in parts]
            sizes = pd.concat([each.sizes for each in own]).groupby(level=0).sum()
            strata = np.concatenate([each.strata for each in own])
            sortings[name] = _Sorting(strata, sizes, min(each.most for each in own))
    draws = np.concatenate([part.draws for part in parts])
    numbers = np.concatenate([part.numbers for part in parts])
    return _thin(
        plan, _Drawn(stack([part.frame for part in parts]), draws, numbers, sortings, draws)
    )


def _thin(plan: _Plan, drawn: _Drawn) -> _Drawn:
    """The rows that are drawn at their rates so far. More rows can only lower a rate."""
    sortings = {name: each for name, each in drawn.sortings.items() if len(each.sizes) <= each.most}
    kinds = drawn.sortings["kind"]
    rates = np.full(len(drawn.draws), plan.rows / kinds.sizes.sum())
    for each in sortings.values():
        wanted = np.clip(_SHARED / len(each.sizes), _FEWEST, _MOST)
        if wanted / each.sizes.min() > plan.rows / kinds.sizes.sum():
            sizes = each.sizes.to_numpy()[each.sizes.index.get_indexer(each.strata)]
            np.maximum(rates, wanted / sizes, out=rates)
    for kind in kinds.sizes.index:
        rows = np.flatnonzero(kinds.strata == kind)
        for column in drawn.numbers.T:
            values = column[rows]
            for extreme in (np.fmin, np.fmax):
                rates[rows[np.flatnonzero(values == extreme.reduce(values))[:1]]] = 1
    kept = np.flatnonzero(drawn.draws < rates)
    return _Drawn(
        drawn.frame.iloc[kept],
        drawn.draws[kept],
        drawn.numbers[kept],
        {name: _Sorting(e.strata[kept], e.sizes, e.most) for name, e in sortings.items()},
        np.minimum(rates[kept], 1),
    )


def _raked(drawn: _Drawn) -> Floats:
    """How many other rows each drawn row stands for, so that every stratum gets all of its own."""
    others, margins = 1 / drawn.rates - 1, []
    for each in drawn.sortings.values():
        place, strata = pd.factorize(each.strata)
        margins.append((place, each.sizes[strata].to_numpy() - np.bincount(place)))
    for _ in range(100):
        error = 0.0
        for place, sizes in margins:
            totals = np.bincount(place, others)
            others *= (sizes / np.maximum(totals, 1e-100))[place]
            error = max(error, np.abs(sizes - totals).max())
        if error < 0.01:
            break
    return others


def draw(source: Source, seed: int) -> StandIn:
    """One pass. The sample is in the table's order; a small table is its own sample."""
    layout, variables = source.layout, _variables(source.layout, source.head)
    usual = {
        name: np.uint64(pd.Series(_hashes(variables[name])).mode().iloc[0])
        for outcome in layout.outcomes
        for name in [outcome.label if outcome.label in variables else outcome.variables[0]]
        if len(pd.unique(variables[name].values[0])) < len(source.head) / 2 + 1
    }
    few = frozenset(
        name
        for name, variable in variables.items()
        if variable.levels is not None or len(pd.unique(variable.values[0])) <= _FEWEST
    )
    plan = _Plan(layout, seed, SAMPLE_ROWS, usual, few)
    drawn = source.table.fold(layout.columns, partial(_of_block, plan), partial(_add, plan))
    frame, others = source.table.declare(drawn.frame.reset_index(drop=True)), _raked(drawn)
    counts, flags = layout.read_counts(frame)
    exact = (1 + others) * counts
    whole = counts + np.diff((others * counts).cumsum().round(), prepend=0)
    return StandIn(
        standing_for(frame, 1 + others),
        np.where(flags == 1, whole if layout.whole_counts else exact, flags),
        {outcome.label: exact for outcome in layout.outcomes},
    )
