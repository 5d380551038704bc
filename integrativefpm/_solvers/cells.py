"""What every solver is given: both samples, standardised, with identical rows collapsed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._stored import stored
from .._typing import Floats, Ints
from .calibration.crossed import Crossed, Dense, Products
from .linalg import gram, independent, take
from .losses import Family

_MANY_CELLS = 50_000


@stored()
@dataclass(frozen=True, eq=False)
class Covariate:
    """A column of the user's tables that the formula uses, in the user's units.

    A call that coarsens a column, such as ``I(age > 40)``, stands in for that column.
    """

    name: str
    # On the cells of nonprob, then of prob, where margins have none. Numbers with NaN for missing,
    # or codes into `levels` with -1. Codes are of the smallest type, so widen them for arithmetic.
    values: tuple[np.ndarray, np.ndarray]
    levels: tuple[Any, ...] | None
    columns: Ints  # the design columns whose term uses it

    @property
    def incomplete(self) -> bool:
        return any((np.isnan(v) if self.levels is None else v < 0).any() for v in self.values)


@stored()
@dataclass(frozen=True, eq=False)
class Cells:
    """Column 0 of each matrix is the intercept. Every equation is linear in the outcome, so a
    cell's mean outcome stands for its rows."""

    names: tuple[str, ...]
    family: Family
    x_nonprob: Floats  # (b, p)
    counts: Floats  # (b,)
    y: Floats  # (b,), on the family's scale
    x_prob: Floats  # (a, p)
    design_weights: Floats  # (a,)
    prob_counts: Floats  # (a,)
    covariates: tuple[Covariate, ...] = ()

    @property
    def population(self) -> float:
        return float(self.design_weights.sum())

    @cached_property
    def _taken(self) -> dict[bytes, tuple[Floats, Floats]]:
        """The last answer of `both`, since a fit asks for the same columns many times."""
        return {}

    def both(self, columns: Ints) -> tuple[Floats, Floats]:
        """Increasing `columns` of both matrices, which the caller must not change."""
        key = np.asarray(columns, dtype=int).tobytes()
        if (pair := self._taken.get(key)) is None:
            self._taken.clear()
            pair = self._taken[key] = take(self.x_nonprob, columns), take(self.x_prob, columns)
        return pair

    def products(self, columns: Ints) -> Products:
        """Of these columns in nonprob; by their codes, if they are many cells of main effects."""
        factors = [(c.values[0], len(c.levels or ()), c.columns) for c in self.covariates]
        owned = sorted(column for _, _, own in factors for column in own.tolist())
        if (
            len(self.counts) >= _MANY_CELLS
            and owned == list(range(1, len(self.names)))
            and all(0 < size < 2000 and codes.min() >= 0 for codes, size, _ in factors)
        ):
            return Crossed.of(self.x_nonprob, factors, columns)
        return Dense(self.both(columns)[0])

    def named(self, columns: Ints, most: int = 30) -> str:
        rest = f" and {len(columns) - most} more" if len(columns) > most else ""
        return ", ".join(self.names[column] for column in columns[:most]) + rest


@dataclass(frozen=True, eq=False)
class Rank:
    """A partition of some columns."""

    kept: Ints
    aliased: Ints  # earlier columns span them in both samples
    unsupported: Ints  # spanned in the non-probability sample alone: it lacks a cell


def rank(cells: Cells, columns: Ints) -> Rank:
    moments = cells.products(columns).gram(cells.counts / cells.counts.sum())
    kept = in_either = independent(moments)
    if not kept.all():
        weights = np.abs(cells.design_weights) / cells.population
        in_either = kept | independent(moments + gram(take(cells.x_prob, columns), weights))
    return Rank(columns[kept], columns[~in_either], columns[in_either & ~kept])
