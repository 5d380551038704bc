"""What a fit reads from one lazy table, and the frame that stands in for that table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._formulas.evaluation import evaluate, learns
from .._formulas.expressions import Factor
from .._formulas.parsing import Term
from .._frames.harmonise import harmonise
from .._frames.variables import Variable
from .._messages import STANDS_FOR
from .._typing import Floats, Ints
from .tables import HUGE, Table, stack

# Numbers that may stand for a missing answer. The warning counts their rows.
_ENDS: list[float] = [int(digit * size) for size in range(1, 10) for digit in "6789"]
_ENDS += [10**size - less for size in range(2, 10) for less in (2, 3, 4)]
_ENDS += [float(f"{'9' * size}.{'9' * places}") for size in range(2, 7) for places in (1, 2)]
CODES = frozenset([*_ENDS[1:], *(-end for end in _ENDS), *range(-5, 0)])


@dataclass(frozen=True, eq=False)
class Layout:
    """The columns in use. It is small, and goes to the workers."""

    covariates: Mapping[str, str]  # from the formula's name to the table's own
    terms: tuple[Term, ...]
    outcomes: tuple[Factor, ...]
    counts: str | None
    whole_counts: bool

    @property
    def variables(self) -> dict[str, str]:
        outcomes = {name: name for outcome in self.outcomes for name in outcome.variables}
        return {**self.covariates, **outcomes}

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.variables.values(), *filter(None, [self.counts])]))

    def read_counts(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """Each row's count, and a flag: 1, or one example for each kind of unusable count."""
        if self.counts is None:
            return np.ones(len(frame)), np.ones(len(frame))
        counts = frame[self.counts].to_numpy(dtype=float, na_value=np.nan)
        with np.errstate(invalid="ignore"):
            fraction = self.whole_counts & (np.abs(counts - counts.round()) > 1e-9)
        faults = [~np.isfinite(counts), counts < 0, fraction, counts == 0]
        flags = np.select(faults, [counts, -1, 0.5, 0], 1.0)
        return np.where(flags == 1, counts, 1.0), flags


@dataclass(frozen=True, eq=False)
class Source:
    """A lazy table, the columns that a fit uses, and their first rows."""

    table: Table
    layout: Layout
    head: pd.DataFrame


class StandIn(NamedTuple):
    """Rows that stand for a lazy table's. The frame's index says how many rows each one is.

    `counts` are for `prepare`, which takes whole numbers. `exact` has those of each outcome.
    """

    frame: pd.DataFrame
    counts: Floats
    exact: Mapping[str, Floats]


def standing_for(frame: pd.DataFrame, rows: Floats) -> pd.DataFrame:
    return frame.set_axis(pd.Index(rows, name=STANDS_FOR))


def read(name: str, column: pd.Series) -> Variable:
    """One column on its own, as numbers or as codes."""
    return harmonise(name, column, None, [])


def computed(factor: Factor, variables: Mapping[str, Variable]) -> Variable | None:
    """A call on numbers that needs no other row: missing where they are, or else infinite if bad.

    It is None for any other factor.
    """
    inputs = [variables[name] for name in factor.variables]
    if factor.code is None or learns(factor) or any(each.levels is not None for each in inputs):
        return None
    missing = np.any([each.missing(0) for each in inputs], axis=0)
    fine = np.flatnonzero(np.all([np.abs(each.values[0]) < HUGE for each in inputs], axis=0))
    values = np.where(missing, np.nan, np.inf)
    if len(fine) == 0:
        return Variable((values, values[:0]))
    found = evaluate(
        factor, {name: variables[name].at((fine, fine[:0])) for name in factor.variables}
    )
    if found.levels is not None:
        codes = np.full(len(values), -1)
        codes[fine] = found.values[0]
        return Variable((codes, codes[:0]), found.levels)
    numbers = found.values[0].reshape(len(fine), -1).sum(axis=1)
    values[fine] = np.where(np.isnan(numbers), np.inf, numbers)
    return Variable((values, values[:0]), boolean=found.boolean, parts=found.parts)


def distinct(keys: pd.DataFrame) -> tuple[Ints, Ints]:
    """Each row's number among the distinct rows, in order of appearance, and their first rows."""
    key, span = np.zeros(len(keys), dtype=np.int64), 1
    for _, column in keys.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, labels = column.cat.codes.to_numpy(), column.cat.categories
        else:
            codes, labels = pd.factorize(column)
        if span * (len(labels) + 1) >= 2**62:
            key, span = pd.factorize(key)[0], len(keys)
        key *= len(labels) + 1
        key += codes
        span *= len(labels) + 1
    place, uniques = pd.factorize(key)
    first = np.empty(len(uniques), dtype=int)
    first[place[::-1]] = np.arange(len(keys))[::-1]
    return place, first


def locate(known: pd.DataFrame, keys: pd.DataFrame) -> Ints:
    """For each row of `keys`, the first equal row of `known`, or -1."""
    place, first = distinct(stack([known, keys[known.columns]]))
    found = first[place[len(known) :]]
    return np.where(found < len(known), found, -1)
