"""What every solver is given: both samples, standardised, with identical rows collapsed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._stored import stored
from .._typing import Floats, Ints
from .inverse_moments import independent_columns, invert
from .linalg import ALIASED, LARGE, THINNED_ROWS, gram, independent, take
from .losses import Family
from .split_matrix import MANY_LEVELS

# The first row of a level cannot contradict a nesting. So many further rows must bear it out.
_REPEATS_TO_SHOW_NESTING = 20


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
        """Whether it is missing anywhere in either sample."""
        return any((np.isnan(v) if self.levels is None else v < 0).any() for v in self.values)


@stored()
@dataclass(frozen=True, eq=False)
class Cells:
    """The distinct rows of both samples: b of nonprob and a of prob, with p design columns.

    Column 0 of each matrix is the intercept. Every equation is linear in the outcome, so a cell's
    mean outcome stands for its rows. In a large call of `weigh`, and only there, the matrices are
    not arrays but of the class `SplitMatrix`.
    """

    names: tuple[str, ...]
    family: Family
    x_nonprob: Floats  # (b, p)
    counts: Floats  # (b,) the rows in each cell
    y: Floats  # (b,) their mean outcome, on the family's scale
    x_prob: Floats  # (a, p)
    design_weights: Floats  # (a,) the sum over each cell's rows
    prob_counts: Floats  # (a,) the rows in each cell
    covariates: tuple[Covariate, ...] = ()

    @property
    def population(self) -> float:
        """The population size, as the reference estimates it."""
        return float(self.design_weights.sum())

    @property
    def targets(self) -> Floats:
        """The population totals of the design columns, as the reference estimates them."""
        return self.design_weights @ self.x_prob

    @cached_property
    def _taken(self) -> dict[bytes, tuple[Floats, Floats]]:
        """The last answer of `both`, since a fit asks for the same columns many times."""
        return {}

    def both(self, columns: Ints) -> tuple[Floats, Floats]:
        """These columns, in increasing order, of both matrices. The caller must not change them."""
        key = np.asarray(columns, dtype=int).tobytes()
        if (pair := self._taken.get(key)) is None:
            self._taken.clear()
            pair = self._taken[key] = take(self.x_nonprob, columns), take(self.x_prob, columns)
        return pair

    def forget_columns(self) -> None:
        """Drop the copy of the columns that `both` keeps, which a finished result does not need."""
        self._taken.clear()

    @cached_property
    def nested_with_gaps(self) -> list[tuple[Ints, Ints]]:
        """The dummies of each incomplete factor, paired with those of a finer one nested in it."""
        users = np.bincount(np.concatenate([[0], *(own.columns for own in self.covariates)]))
        factors = [(own, own.columns[users[own.columns] == 1]) for own in self.covariates]
        factors = [(own, main) for own, main in factors if len(own.levels or ()) == len(main) + 1]
        return [
            (few, many)
            for coarse, few in factors
            if coarse.incomplete
            for fine, many in factors
            if len(many) > len(few) and self._nested(fine, coarse)
        ]

    def _nested(self, fine: Covariate, coarse: Covariate) -> bool:
        """Whether each level of `fine` lies within one level of `coarse`, as counties do in states.

        It is judged on the rows of both samples that have both values.
        """
        inner, outer = np.concatenate(fine.values), np.concatenate(coarse.values)
        both = np.flatnonzero((inner >= 0) & (outer >= 0))
        parents = np.full(len(fine.levels or ()), -1)
        parents[inner[both]] = outer[both]
        seen = parents[parents >= 0]
        repeats = np.append(self.counts, self.prob_counts)[both].sum() - len(seen)
        shown = repeats >= _REPEATS_TO_SHOW_NESTING and len(set(seen)) == len(coarse.levels or ())
        return bool(shown and (parents[inner[both]] == outer[both]).all())

    def named(self, columns: Ints, most: int = 30) -> str:
        """The names of these columns, for a message."""
        rest = f" and {len(columns) - most} more" if len(columns) > most else ""
        return ", ".join(self.names[column] for column in columns[:most]) + rest


@dataclass(frozen=True, eq=False)
class Rank:
    """Some design columns, divided by whether a model can use them."""

    kept: Ints
    aliased: Ints  # the kept columns span them in both samples, so they add nothing
    unsupported: Ints  # spanned in nonprob alone, as when it lacks a cell that the population has


def rank(cells: Cells, columns: Ints) -> Rank:
    """Sort these columns into those that are kept, aliased and unsupported.

    A margin of counties implies that of states. But if states have gaps, their filled values can
    differ slightly from the sums of the counties'. Calibration would force that difference to zero
    with extreme weights, or find none. So the states' columns then count as aliased.
    """
    found = _rank_as_filled(cells, columns)
    implied = columns[:0]
    for coarse, fine in cells.nested_with_gaps:
        apart = np.isin(found.kept, np.append(coarse, fine)).sum() > len(fine)
        if apart and np.isin(fine, columns).all():
            implied = np.union1d(implied, np.intersect1d(coarse, columns))
    if len(implied) == 0:
        return found
    found = _rank_as_filled(cells, np.setdiff1d(columns, implied))
    return replace(found, aliased=np.union1d(found.aliased, implied))


def _rank_as_filled(cells: Cells, columns: Ints) -> Rank:
    """`rank`, judged by the values in the matrices alone."""
    if len(cells.counts) >= LARGE:
        # Columns that are independent on some of the rows are so on all, which saves a full pass.
        some = slice(None, None, len(cells.counts) // THINNED_ROWS)
        x, shares = take(cells.x_nonprob[some], columns), cells.counts[some] / cells.counts.sum()
        if len(columns) < MANY_LEVELS and independent(gram(x, shares)).all():
            return Rank(columns, columns[:0], columns[:0])
    x, shares = cells.both(columns)[0], cells.counts / cells.counts.sum()
    kept = independent_columns(x, cells.counts)
    if kept.all():
        differs = kept
    elif isinstance(cells.x_nonprob, np.ndarray):
        weights = np.abs(cells.design_weights) / cells.population
        differs = independent(gram(x, shares) + gram(take(cells.x_prob, columns), weights))
    else:
        # Without the table of all the moments, ask what matters to calibration: do linear weights
        # that meet the means of the kept columns meet the other columns' too?
        means, own = cells.targets[columns] / cells.population, take(x, np.flatnonzero(kept))
        weights = shares * (own @ invert(own, shares).solve(means[kept]))
        differs = (weights @ x - means) ** 2 > ALIASED
    return Rank(columns[kept], columns[~kept & ~differs], columns[~kept & differs])
