"""The first pass over a streamed table: a seeded subsample that has everything rare in the table.

Each row gets a uniform number from a hash of its values, and is drawn if that is below its rate. So
the subsample does not depend on how the table is partitioned.

The rows are stratified in several ways at once, such as by each column's level. A row's rate is the
largest that any of its strata needs, and a row with a column's extreme value is always drawn.
Last, the subsample is raked to the strata's sizes, so that messages count the table's rows exactly.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
import pandas as pd

from .._frames.harmonise import as_variable
from .._frames.non_answers import MISSING_CODES, is_non_answer
from .._frames.variables import HUGE, Variable
from .._typing import Floats
from ..errors import DataError
from .distinct_rows import stack
from .source import USABLE, OpenTable, StandIn, UsedColumns, computed

# The subsample's size before rare rows are added: ample for selection, and quick to fit.
SAMPLE_ROWS = 50_000
# A stratification shares 20,000 rows among its strata, and each gets from 20 to 100. With 20
# expected rows, the chance that a stratum gets none is 2 in a billion.
_SHARED_ROWS, _FEWEST_ROWS, _MOST_ROWS = 20_000, 20, 100
# A stratification is given up beyond this many strata. Numbers with more values are a quantity
# rather than codes, and labels with more could not be design columns.
_MOST_NUMBERS, _MOST_LABELS = 200, 20_000
# Numbers with at most this many values may be levels in an interaction.
_FEW_VALUES = 20
# Raking stops once every stratum is right to this fraction of a row, or after this many rounds.
_RAKED, _MOST_ROUNDS = 0.01, 100
# The multiplier of Fibonacci hashing, 2**64 over the golden ratio.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
# The stratification by pattern alone. See `_patterns`.
_PATTERN = "pattern"
_CODES, _FIRST_CODE = np.array(sorted(MISSING_CODES)), 4  # see `_kinds_of_number`

Hashes = np.ndarray  # of uint64


@dataclass(frozen=True, eq=False)
class _Rules:
    """What a worker needs to draw rows from a block."""

    used: UsedColumns
    seed: int
    rows: int
    usual: dict[str, np.uint64]  # each outcome's commonest value; any other is an event
    discrete: frozenset[str]  # the covariates that have levels, or few values


@dataclass(frozen=True, eq=False)
class _Strata:
    """One stratification of the rows so far."""

    of_rows: Hashes  # each drawn row's stratum
    sizes: pd.Series  # each stratum's number of rows in the table, drawn or not
    units: Floats  # the sum of those rows' counts, in the same order
    most: int  # it is given up beyond this many strata


@dataclass(frozen=True, eq=False)
class _Drawn:
    """The rows drawn so far. Each array has an entry for each of them."""

    frame: pd.DataFrame
    uniforms: Floats
    numbers: Floats  # (rows, columns), whose extremes are kept; NaN for a column of labels
    stratifications: dict[str, _Strata]
    rates: Floats  # the chance of being drawn, once `_thin` has set it


def _mix(first: Hashes, second: Hashes) -> Hashes:
    """One hash from two."""
    mixed = (first ^ second) * _GOLDEN + _GOLDEN
    mixed ^= mixed >> np.uint64(29)
    return mixed


def _hashes(variable: Variable) -> Hashes:
    """A hash of each value, which is the same in any block. It is 0 only for a missing value."""
    values = variable.values[0]
    if variable.levels is None:
        hashes = pd.util.hash_array(values + 0.0) | 1  # adding 0.0 turns -0.0 into 0.0
        return np.where(np.isnan(values), 0, hashes).astype(np.uint64)
    labels = pd.util.hash_array(np.array([*map(repr, variable.levels), ""], dtype=object))
    labels[-1] = 0
    return labels[values]


def _kinds_of_number(values: Floats) -> Hashes:
    """Class numbers as missing (0), ordinary (1), zero (2), infinite (3) or a possible code.

    If they are all ordinary, the result has a single entry.
    """
    # Every code is whole or over 99, so most values of a continuous column need no second look.
    odd = np.flatnonzero((values == np.floor(values)) | ~(np.abs(values) <= 99))
    kinds, own = np.ones(len(values) if len(odd) else 1, dtype=np.uint64), values[odd]
    kinds[odd] = np.select([np.isnan(own), own == 0, np.abs(own) >= HUGE], [0, 2, 3], 1)
    codes = odd[pd.Series(own).isin(_CODES)]
    kinds[codes] = _FIRST_CODE + np.searchsorted(_CODES, values[codes])
    return kinds


def _stratifications(
    rules: _Rules, variables: dict[str, Variable], hashes: dict[str, Hashes]
) -> Iterator[tuple[str, Hashes, int]]:
    """Each way to stratify a block: its name, the rows' strata, and how many strata it may have.

    They are by each column's value, and by each interaction's levels.
    """
    terms = rules.used.terms
    in_calls = {name for term in terms for f in term if f.code for name in f.variables}
    for name, variable in variables.items():
        values, most = variable.values[0], _MOST_LABELS
        # Whole numbers in a call, as in C(county), may be levels however many they are.
        if variable.levels is None and (name not in in_calls or (values > np.floor(values)).any()):
            most = _MOST_NUMBERS
        yield f"value of {name}", hashes[name], most
    for term in terms:
        names = [f.label for f in term if f.code and f.label in rules.discrete]
        names += [name for f in term for name in f.variables if name in rules.discrete]
        if len(names) > 1 and hashes.keys() >= set(names):
            strata = reduce(_mix, [hashes[name] for name in names], np.zeros(1, np.uint64))
            yield f"values of {names}", strata, _MOST_LABELS


def _patterns(
    rules: _Rules, variables: dict[str, Variable], hashes: dict[str, Hashes], flags: Floats
) -> Hashes:
    """A hash of each row's pattern: its gaps and non-answers, its count's flag, and its events.

    The fit keeps or drops the rows of one pattern together. Every stratification is crossed with
    the patterns, so that the subsample counts the dropped rows and the events exactly.
    """
    covariates = [hashes[name] == 0 for name in rules.used.covariates]
    marks = [np.any([np.zeros(len(flags), dtype=bool), *covariates], axis=0)]
    for name in rules.used.covariates:  # a label such as "Refused" may be taken as missing too
        refused = np.flatnonzero(list(map(is_non_answer, variables[name].levels or ())))
        marks.append(np.isin(variables[name].values[0], refused))
    marks += [hashes[name] == 0 for outcome in rules.used.outcomes for name in outcome.variables]
    marks += [hashes[name] == usual for name, usual in rules.usual.items() if name in hashes]
    return reduce(_mix, [mark.astype(np.uint64) for mark in marks], pd.util.hash_array(flags))


def _uniforms(rules: _Rules, hashes: dict[str, Hashes], counts: Floats) -> Floats:
    """For each row a number in [0, 1) that depends only on the seed and on the row's values."""
    start = _mix(pd.util.hash_array(counts), np.array([rules.seed % 2**64], dtype=np.uint64))
    keys = reduce(_mix, [hashes[name] for name in rules.used.variables], start)
    # Identical rows must not all be drawn or all be left, so their positions are mixed in too.
    twins = np.flatnonzero(pd.Series(keys).duplicated(keep=False))
    keys[twins] = _mix(keys[twins] + keys.sum(keepdims=True), twins.astype(np.uint64))
    return (pd.util.hash_array(keys) >> np.uint64(11)) / 2.0**53  # the 53 bits that a float holds


def _variables(used: UsedColumns, frame: pd.DataFrame) -> dict[str, Variable]:
    """The block's columns, and those of the formula's calls that a block can compute on its own."""
    variables = {name: as_variable(name, frame[own]) for name, own in used.variables.items()}
    for factor in dict.fromkeys([*(f for term in used.terms for f in term), *used.outcomes]):
        with suppress(DataError):  # `prepare` says what is wrong, if it is so in the whole table
            if (found := computed(factor, variables)) is not None:
                variables[factor.label] = found
    return variables


def _tallied(
    of_rows: Hashes, strata: Hashes, rows: Floats | None, units: Floats, most: int
) -> _Strata:
    """A stratification, with each stratum's rows and units added up.

    `strata`, `rows` and `units` have an entry for each part of a stratum; without `rows`, a part is
    one row. `of_rows` and `most` are as in `_Strata`.
    """
    place, distinct = pd.factorize(strata)
    sizes = pd.Series(np.bincount(place, rows), distinct)
    return _Strata(of_rows, sizes, np.bincount(place, units), most)


def _draw_block(rules: _Rules, frame: pd.DataFrame) -> _Drawn:
    """The rows that would be drawn if this block were the whole table."""
    used, variables = rules.used, _variables(rules.used, frame)
    hashes = {name: _hashes(variable) for name, variable in variables.items()}
    counts, flags = used.read_counts(frame)
    kinds = {
        name: _kinds_of_number(v.values[0]) for name, v in variables.items() if v.levels is None
    }
    patterns = _patterns(rules, variables, hashes, flags)
    ways = [
        *((f"kind of {name}", own, _MOST_LABELS) for name, own in kinds.items()),
        *_stratifications(rules, variables, hashes),
        (_PATTERN, np.zeros(1, np.uint64), _MOST_LABELS),
    ]
    stratifications, by_pattern = {}, _tallied(patterns, patterns, None, counts, _MOST_LABELS)
    pattern_keys = by_pattern.sizes.index.to_numpy()
    for name, strata, most in ways:
        if len(strata) == 1:  # one stratum for all rows, whose sizes are already counted
            sizes = by_pattern.sizes.set_axis(_mix(pattern_keys * _GOLDEN, strata))
            of_rows = _mix(patterns * _GOLDEN, strata)
            stratifications[name] = _Strata(of_rows, sizes, by_pattern.units, most)
        elif len(pd.unique(strata[: 2 * most])) <= most:  # a continuous column fails this at once
            of_rows = _mix(patterns * _GOLDEN, strata)
            stratifications[name] = _tallied(of_rows, of_rows, None, counts, most)
    names = dict.fromkeys([*used.variables, *(outcome.label for outcome in used.outcomes)])
    numbers = np.full((len(names), len(frame)), np.nan)
    for row, name in zip(numbers, names, strict=True):
        if name in kinds:
            # Possible codes have strata of their own, and must not hide the other values' ends.
            row[:] = np.where(kinds[name] < _FIRST_CODE, variables[name].values[0], np.nan)
    return _thin(rules, frame, _uniforms(rules, hashes, counts), numbers.T, stratifications)


def _add(rules: _Rules, parts: list[_Drawn]) -> _Drawn:
    """The rows that would be drawn if these parts together were the whole table."""
    stratifications = {}
    for name in parts[0].stratifications:
        if all(name in part.stratifications for part in parts):
            own = [part.stratifications[name] for part in parts]
            sizes = pd.concat([each.sizes for each in own])
            stratifications[name] = _tallied(
                np.concatenate([each.of_rows for each in own]),
                sizes.index.to_numpy(),
                sizes.to_numpy(),
                np.concatenate([each.units for each in own]),
                min(each.most for each in own),
            )
    uniforms = np.concatenate([part.uniforms for part in parts])
    numbers = np.concatenate([part.numbers for part in parts])
    return _thin(rules, stack([part.frame for part in parts]), uniforms, numbers, stratifications)


def _thin(
    rules: _Rules, frame: pd.DataFrame, uniforms: Floats, numbers: Floats, ways: dict[str, _Strata]
) -> _Drawn:
    """Set the rows' rates from the strata's sizes so far, and keep the rows that are drawn.

    More rows can only lower a rate, so a row that is left out now would be left out at the end.
    """
    patterns = ways[_PATTERN]
    ways = {name: each for name, each in ways.items() if len(each.sizes) <= each.most}
    base_rate = rules.rows / patterns.sizes.sum()
    rates = np.full(len(uniforms), base_rate)
    for each in ways.values():
        wanted = np.clip(_SHARED_ROWS / len(each.sizes), _FEWEST_ROWS, _MOST_ROWS)
        if wanted / each.sizes.min() > base_rate:
            sizes = each.sizes.to_numpy()[each.sizes.index.get_indexer(each.of_rows)]
            np.maximum(rates, wanted / sizes, out=rates)
    # Within each pattern, the first row with each column's least value and its greatest is kept.
    for pattern in patterns.sizes.index:
        rows = np.flatnonzero(patterns.of_rows == pattern)
        for column in numbers.T:
            values = column[rows]
            for extreme in (np.fmin, np.fmax):
                rates[rows[np.flatnonzero(values == extreme.reduce(values))[:1]]] = 1
    kept = np.flatnonzero(uniforms < rates)
    ways = {name: replace(each, of_rows=each.of_rows[kept]) for name, each in ways.items()}
    return _Drawn(frame.iloc[kept], uniforms[kept], numbers[kept], ways, np.minimum(rates[kept], 1))


def _raked(drawn: _Drawn, counts: Floats | None = None) -> Floats:
    """How many undrawn rows each drawn row stands for, raked so that every stratum has its size.

    Given the drawn rows' `counts`, it is how many undrawn units, raked to the strata's units.
    """
    others, margins = (1 / drawn.rates - 1) * (1 if counts is None else counts), []
    for each in drawn.stratifications.values():
        place, strata = pd.factorize(each.of_rows)
        sizes = each.sizes.to_numpy() if counts is None else each.units
        undrawn = sizes[each.sizes.index.get_indexer(strata)] - np.bincount(place, counts)
        margins.append((place, np.maximum(undrawn, 0)))
    for _ in range(_MOST_ROUNDS):
        error = 0.0
        for place, sizes in margins:
            totals = np.bincount(place, others)
            others *= (sizes / np.maximum(totals, 1e-100))[place]
            error = max(error, np.abs(sizes - totals).max())
        if error < _RAKED:
            break
    return others


def draw_subsample(table: OpenTable, seed: int) -> StandIn:
    """The subsample, from one pass, in the table's order. A small table is its own subsample."""
    used, variables = table.used, _variables(table.used, table.head)
    usual = {}
    for outcome in used.outcomes:
        name = outcome.label if outcome.label in variables else outcome.variables[0]
        if len(pd.unique(variables[name].values[0])) < len(table.head) / 2 + 1:  # its values repeat
            usual[name] = np.uint64(pd.Series(_hashes(variables[name])).mode().iloc[0])
    discrete = frozenset(
        name
        for name, variable in variables.items()
        if variable.levels is not None or len(pd.unique(variable.values[0])) <= _FEW_VALUES
    )
    rules = _Rules(used, seed, SAMPLE_ROWS, usual, discrete)
    drawn = table.engine.fold(used.names, partial(_draw_block, rules), partial(_add, rules))
    frame, others = table.engine.with_levels(drawn.frame.reset_index(drop=True)), _raked(drawn)
    counts, flags = used.read_counts(frame)
    other_units = _raked(drawn, counts) if used.counts else others
    exact = counts + other_units
    # Rounding the running total, and not each count, keeps the sum right.
    whole = counts + np.diff(other_units.cumsum().round(), prepend=0)
    return StandIn(
        frame,
        1 + others,
        np.where(flags == USABLE, whole if used.whole_counts else exact, flags),
        {outcome.label: exact for outcome in used.outcomes},
        # As in memory, a warning counts units, unless a census's counts are not whole.
        (1 + others if (counts % 1).any() else exact) * (flags != 0),
    )
