"""The dummy columns of categorical covariates, held as each row's level and never written out."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from .._stored import stored
from .._typing import Floats, Ints

# Small factors are crossed into one, so that a single pass over the rows serves them all. A cross
# has at most this many cells, which keeps the two-way table of any two crosses in cache.
_MOST_CROSSED_CELLS = 400


class _Cross(NamedTuple):
    """One or more factors, cross-classified."""

    cell: Ints  # (rows,) each row's cell
    table: Any  # sparse (cells, p): 1 for each dummy that a cell has

    def sums(self, weights: Floats) -> Floats:
        """The sum of the rows' weights in each cell."""
        return np.bincount(self.cell, weights, self.table.shape[0])


@stored()
@dataclass(frozen=True, eq=False)
class Dummies:
    """A (rows, p) matrix in which each factor puts at most one entry in a row.

    Row i has the entry ``heights[j]`` in column ``j = columns[f][codes[f][i]]``, for each factor
    f. A level whose column is -1, such as the baseline, has no entry. Products with the matrix
    take time in proportion to the rows, however many levels there are.
    """

    rows: int
    codes: tuple[Ints, ...]  # for each factor, the level of each row
    columns: tuple[Ints, ...]  # for each factor, the column of each level
    heights: Floats  # (p,) which is 1 until the columns are standardised

    # This makes ``array @ self`` call `__rmatmul__`.
    __array_priority__ = 100

    def __matmul__(self, coefs: Floats) -> Floats:
        """``self @ coefs``, for coefs (p,) or (p, k)."""
        scaled = (coefs.T * self.heights).T
        parts = ((cross.table @ scaled).take(cross.cell, axis=0) for cross in self._crosses)
        return reduce(iadd, parts) if self.codes else np.zeros((self.rows, *coefs.shape[1:]))

    def __rmatmul__(self, weights: Floats) -> Floats:
        """``weights @ self``, for one weight for each row."""
        sums = np.zeros(len(self.heights))
        for cross in self._crosses:
            sums += cross.sums(weights) @ cross.table
        return sums * self.heights

    def totals_by(self, groups: Ints, count: int, weights: Floats) -> Floats:
        """(count, p) the weighted totals within each of `count` groups of rows."""
        sums = np.zeros((count, len(self.heights)))
        for cross in self._crosses:
            sums += _two_way(groups, count, cross, weights) @ cross.table
        return sums * self.heights

    def gram(self, weights: Floats) -> Floats:
        """The dense (p, p) matrix ``self' diag(weights) self``."""
        moments = np.zeros((len(self.heights), len(self.heights)))
        for cross in self._crosses:
            moments += (cross.table.T * cross.sums(weights) @ cross.table).toarray()
        for first, second in combinations(self._crosses, 2):
            sums = _two_way(first.cell, first.table.shape[0], second, weights)
            block = first.table.T @ (sums @ second.table)
            moments += block + block.T
        return moments * np.outer(self.heights, self.heights)

    def __getitem__(self, rows: Any) -> "Dummies":
        """Some rows, given as a slice, positions or a mask."""
        count = len(np.broadcast_to(0, self.rows)[rows])
        return Dummies(count, tuple(own[rows] for own in self.codes), self.columns, self.heights)

    def take(self, columns: Ints, width: int | None = None, start: int = 0) -> "Dummies":
        """Only these columns. With a `width`, they stand from `start` on among columns of zeros."""
        places = start + np.arange(len(columns))
        renumbered = np.full(len(self.heights) + 1, -1)
        renumbered[columns] = places
        heights = np.ones(len(columns) if width is None else width)
        heights[places] = self.heights[columns]
        kept = [f for f, own in enumerate(self.columns) if renumbered[own].max() >= 0]
        return Dummies(
            self.rows,
            tuple(self.codes[f] for f in kept),
            tuple(renumbered[self.columns[f]] for f in kept),
            heights,
        )

    def blanked(self, rows: Ints, columns: Ints) -> "Dummies":
        """With no entry in these rows for the factors that own these columns."""
        codes, places = list(self.codes), list(self.columns)
        for factor, own in enumerate(self.columns):
            if np.isin(own, columns).any():
                codes[factor] = codes[factor].astype(int)
                codes[factor][rows] = len(own)
                places[factor] = np.append(own, -1)
        return Dummies(self.rows, tuple(codes), tuple(places), self.heights)

    def toarray(self) -> Floats:
        """As an ordinary array."""
        # Levels without a column write to a spare last one.
        result = np.zeros((self.rows, len(self.heights) + 1))
        for codes, columns in zip(self.codes, self.columns, strict=True):
            result[np.arange(self.rows), columns[codes]] = self.heights[columns][codes]
        return result[:, :-1]

    def tocsr(self) -> Any:
        """As a sparse array of SciPy's."""
        from scipy import sparse

        places = np.empty((self.rows, len(self.codes)), dtype=np.int32)
        for factor, (codes, columns) in enumerate(zip(self.codes, self.columns, strict=True)):
            places[:, factor] = columns[codes]
        present = places >= 0
        starts = np.append(0, np.cumsum(present.sum(axis=1)))
        places = places[present]
        shape = self.rows, len(self.heights)
        return sparse.csr_array((self.heights[places], places, starts), shape)

    @cached_property
    def _crosses(self) -> list[_Cross]:
        """The factors, packed into few crosses.

        Each factor, from the largest down, joins the first cross that has room for it.
        """
        packs: list[list[int]] = []
        sizes = np.array([len(own) for own in self.columns])
        for factor in np.argsort(-sizes, kind="stable").tolist():
            roomy = [p for p in packs if sizes[p].prod() * sizes[factor] <= _MOST_CROSSED_CELLS]
            if roomy:
                roomy[0].append(factor)
            else:
                packs.append([factor])
        return [self._cross(pack) for pack in packs]

    def _cross(self, factors: list[int]) -> _Cross:
        """The cross-classification of these factors."""
        sizes = [len(self.columns[factor]) for factor in factors]
        # Small integers make the passes over the rows several times quicker.
        cell = np.zeros(self.rows, dtype=np.min_scalar_type(-math.prod(sizes) - 1))
        for factor, size in zip(factors, sizes, strict=True):
            cell *= size
            cell += self.codes[factor].astype(cell.dtype, copy=False)
        levels = np.indices(sizes).reshape(len(sizes), -1)
        columns = tuple(self.columns[factor] for factor in factors)
        table = Dummies(levels.shape[1], tuple(levels), columns, np.ones_like(self.heights))
        return _Cross(cell.astype(np.intp), table.tocsr())


def _two_way(groups: Ints, count: int, cross: _Cross, weights: Floats) -> Floats:
    """(count, cells) the sum of the weights in each group and cell of the cross."""
    cells = cross.table.shape[0]
    places = groups * cells
    places += cross.cell
    return np.bincount(places, weights, count * cells).reshape(count, cells)
