"""The design of a multilevel model, held as codes so that no indicator matrix is ever built."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._stored import stored
from ..._typing import Floats, Ints
from ..elimination import Elimination
from ..linalg import gram


@stored()
@dataclass(frozen=True, eq=False)
class PooledTerm:
    """A term with one effect for each level. The effects share one normal distribution."""

    codes: Ints  # (cells,) each cell's level
    levels: int
    # (cells,) the number that the effect multiplies, in an interaction with a numeric column.
    multiplier: Floats | None = None

    def scaled(self, values: Floats) -> Floats:
        """One value for each cell, times the cell's multiplier if the term has one."""
        return values if self.multiplier is None else values * self.multiplier

    def at(self, cells: Ints) -> "PooledTerm":
        """The term in these cells only."""
        multiplier = None if self.multiplier is None else self.multiplier[cells]
        return PooledTerm(self.codes[cells], self.levels, multiplier)


@stored()
@dataclass(frozen=True, eq=False)
class Information:
    """The matrix ``Z' diag(weights) Z`` of a design Z, in the three blocks of an `Elimination`."""

    diagonal: Floats
    cross: Floats
    others: Floats

    def with_prior(self, precisions: Floats) -> Elimination:
        """This matrix plus ``diag(precisions)``, factored."""
        first, rest = np.split(precisions, [len(self.diagonal)])
        return Elimination.of(self.diagonal + first, self.cross, self.others + np.diag(rest))


@stored()
@dataclass(frozen=True, eq=False)
class PooledDesign:
    """A matrix Z with a row for each cell.

    Its columns are the levels of each pooled term in turn, and then the unpooled columns `x`. The
    first term is the one that is eliminated, so it should be the one with the most levels.
    """

    terms: tuple[PooledTerm, ...]
    x: Floats  # (cells, unpooled columns), with the intercept first

    @cached_property
    def places(self) -> list[slice]:
        """Where each pooled term's effects lie among the coefficients; last, the unpooled ones."""
        ends = np.cumsum([0, *(term.levels for term in self.terms), self.x.shape[1]]).tolist()
        return [slice(start, end) for start, end in zip(ends, ends[1:], strict=False)]

    @property
    def width(self) -> int:
        """The number of coefficients."""
        return int(self.places[-1].stop)

    def at(self, cells: Ints) -> "PooledDesign":
        """The design of these cells only."""
        return PooledDesign(tuple(term.at(cells) for term in self.terms), self.x.T[:, cells].T)

    def times(self, coefs: Floats) -> Floats:
        """``Z @ coefs``: the linear predictor of each cell."""
        predictor = self.x @ coefs[self.places[-1]]
        for term, place in zip(self.terms, self.places, strict=False):
            predictor += term.scaled(coefs[place][term.codes])
        return predictor

    def totals(self, weights: Floats) -> Floats:
        """``weights @ Z``."""
        pooled = [np.bincount(t.codes, t.scaled(weights), t.levels) for t in self.terms]
        return np.concatenate([*pooled, weights @ self.x])

    def group_totals(self, groups: Ints, count: int, weights: Floats) -> tuple[Any, Floats]:
        """``weights @ Z`` within each of `count` groups of cells.

        Returns the first term's columns as a sparse array, and the other columns as a dense one.
        """
        from scipy import sparse

        first = self.terms[0]
        entries = first.scaled(weights), (groups, first.codes)
        if np.array_equal(groups, first.codes):  # a diagonal is quicker to sum than to sort
            entries = np.bincount(groups, entries[0]), (np.arange(groups.max() + 1),) * 2
        of_first = sparse.csr_array(entries, shape=(count, first.levels))
        return of_first, self._totals_after(0, groups, count, weights)

    def information(self, weights: Floats) -> Information:
        """``Z' diag(weights) Z``."""
        diagonals, crosses = [], []
        for number, term in enumerate(self.terms):
            own = term.scaled(weights)
            diagonals.append(np.bincount(term.codes, term.scaled(own), term.levels))
            crosses.append(self._totals_after(number, term.codes, term.levels, own))
        others = np.zeros((crosses[0].shape[1],) * 2)
        start = 0
        for diagonal, cross in zip(diagonals[1:], crosses[1:], strict=True):
            end = start + len(diagonal)
            others[start:end, start:end] = np.diag(diagonal)
            others[start:end, end:], others[end:, start:end] = cross, cross.T
            start = end
        others[start:, start:] = gram(self.x, weights)
        return Information(diagonals[0], crosses[0], others)

    def _totals_after(self, number: int, groups: Ints, count: int, weights: Floats) -> Floats:
        """(count, columns) totals within groups, of the columns that follow the term `number`."""
        blocks = []
        for term in self.terms[number + 1 :]:
            pairs = groups * term.levels + term.codes
            table = np.bincount(pairs, term.scaled(weights), count * term.levels)
            blocks.append(table.reshape(count, term.levels))
        blocks += [np.bincount(groups, weights * column, count)[:, None] for column in self.x.T]
        return np.hstack(blocks)
