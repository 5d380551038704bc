"""What a fit reads from one lazy table, and the frame that stands in for that table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.learning import learns
from .._formulas.parsing import Term
from .._frames.variables import Variable
from .._typing import Floats
from .tables import Engine

# The flag of a row whose count can be used. See `UsedColumns.read_counts`.
USABLE = 1.0


@dataclass(frozen=True, eq=False)
class UsedColumns:
    """The columns of a table that a fit uses, and how. It is small, and is sent to the workers."""

    covariates: Mapping[str, str]  # from the formula's spelling of each name to the table's
    terms: tuple[Term, ...]
    outcomes: tuple[Factor, ...]
    counts: str | None  # the column of freq_weights, or of a census's counts
    whole_counts: bool  # whether a count must be a whole number, as freq_weights must

    @property
    def variables(self) -> dict[str, str]:
        """`covariates`, and the columns that the outcomes are computed from."""
        outcomes = {name: name for outcome in self.outcomes for name in outcome.variables}
        return {**self.covariates, **outcomes}

    @property
    def names(self) -> list[str]:
        """Every column that a pass must read, once each."""
        return list(dict.fromkeys([*self.variables.values(), *filter(None, [self.counts])]))

    def read_counts(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """Each row's count, and a flag that is `USABLE` unless the count is faulty or zero.

        Any other flag is itself a count with the same fault: NaN, infinity, -1, 0.5 or 0. The
        stand-in gets the flag as its count, so that `prepare` reports or drops those rows as it
        would in memory. Until then such a row is counted once.
        """
        if self.counts is None:
            return np.ones(len(frame)), np.full(len(frame), USABLE)
        counts = frame[self.counts].to_numpy(dtype=float, na_value=np.nan)
        with np.errstate(invalid="ignore"):
            fraction = self.whole_counts & (np.abs(counts - counts.round()) > 1e-9)
        faults = [~np.isfinite(counts), counts < 0, fraction, counts == 0]
        flags = np.select(faults, [counts, -1, 0.5, 0], USABLE)
        return np.where(flags == USABLE, counts, 1.0), flags


@dataclass(frozen=True, eq=False)
class OpenTable:
    """A lazy table, the columns that a fit uses, and the first rows of those columns."""

    engine: Engine
    used: UsedColumns
    head: pd.DataFrame


class StandIn(NamedTuple):
    """A few rows that stand in for a lazy table. The arrays have an entry for each of them."""

    frame: pd.DataFrame
    stands_for: Floats  # how many of the table's rows it is
    counts: Floats  # how many units it is, rounded, since `prepare` takes whole numbers
    exact: Mapping[str, Floats]  # the unrounded counts that give each outcome its exact moments
    sizes: Floats | None = None  # for a subsample, how many rows it counts as in a warning


def computed(
    factor: Factor, variables: Mapping[str, Variable], undefined: float = np.inf
) -> Variable | None:
    """The value of a call such as ``log(x)`` on one block of rows.

    It is missing where an input is missing. Where the call has no value, as ``log(-1)`` has none,
    it is `undefined`. A call that gives several columns is reduced to their sum, which is enough to
    tell those rows apart. The result is None for a bare column, a call on labels, or a call that
    needs all the rows at once.
    """
    inputs = [variables[name] for name in factor.variables]
    if factor.code is None or learns(factor) or any(each.levels is not None for each in inputs):
        return None
    missing = np.any([each.missing(0) for each in inputs], axis=0)
    known, values = np.flatnonzero(~missing), np.full(len(missing), np.nan)
    if len(known) == 0:
        return Variable((values, values[:0]))
    columns = {name: variables[name].at((known, known[:0])) for name in factor.variables}
    found = evaluate(factor, columns)
    if found.levels is not None:
        return found.spread((known, known[:0]), (len(missing), 0))
    numbers = found.values[0].reshape(len(known), -1).sum(axis=1)
    values[known] = np.where(np.isnan(numbers), undefined, numbers)
    return Variable((values, values[:0]), boolean=found.boolean, parts=found.parts)
