"""Products of a tall design matrix, which for categorical main effects need only their codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np

from ..._typing import Floats, Ints
from ..linalg import gram, times, totals

# Factors are crossed while their table stays this small; two such tables must fit in cache.
_MOST_CELLS = 400


class Products(Protocol):
    """What Newton's method needs of a matrix x."""

    def times(self, coefs: Floats) -> Floats:
        """``x @ coefs``."""

    def totals(self, weights: Floats) -> Floats:
        """``weights @ x``."""

    def gram(self, weights: Floats) -> Floats:
        """``x' diag(weights) x``."""


@dataclass(frozen=True, eq=False)
class Dense:
    x: Floats

    def times(self, coefs: Floats) -> Floats:
        return times(self.x, coefs)

    def totals(self, weights: Floats) -> Floats:
        return totals(weights, self.x)

    def gram(self, weights: Floats) -> Floats:
        return gram(self.x, weights)


@dataclass(frozen=True, eq=False)
class Crossed:
    """``x = Σ tables[g][codes[g]]``: each group of factors has a small table of its own columns."""

    codes: list[Ints]
    tables: list[Floats]

    @classmethod
    def of(cls, x: Floats, factors: Sequence[tuple[Ints, int, Ints]], columns: Ints) -> "Crossed":
        """For these `columns` of x, from each factor's codes, number of levels and own columns."""
        groups: list[tuple[Ints, int, Ints]] = [
            (np.zeros(len(x), dtype=int), 1, np.zeros(1, dtype=int))
        ]
        for codes, size, own in factors:
            if groups[-1][1] * size <= _MOST_CELLS:
                before, cells, others = groups.pop()
                codes, size, own = before * size + codes, cells * size, np.append(others, own)
            groups.append((codes.astype(int, copy=False), size, own))
        tables = []
        for codes, size, own in groups:
            example = np.zeros(size, dtype=int)
            example[codes] = np.arange(len(codes))
            tables.append(x[example][:, columns] * np.isin(columns, own))
        return cls([codes for codes, _, _ in groups], tables)

    def times(self, coefs: Floats) -> Floats:
        parts = [
            (table @ coefs)[codes] for codes, table in zip(self.codes, self.tables, strict=True)
        ]
        return sum(parts[1:], parts[0])

    def totals(self, weights: Floats) -> Floats:
        pairs = zip(self.codes, self.tables, strict=True)
        return np.sum([np.bincount(codes, weights, len(t)) @ t for codes, t in pairs], axis=0)

    def gram(self, weights: Floats) -> Floats:
        groups = list(zip(self.codes, self.tables, strict=True))
        moments = sum(t.T * np.bincount(codes, weights, len(t)) @ t for codes, t in groups)
        for (rows, left), (columns, right) in combinations(groups, 2):
            table = np.bincount(rows * len(right) + columns, weights, len(left) * len(right))
            block = left.T @ table.reshape(len(left), -1) @ right
            moments = moments + block + block.T
        return np.asarray(moments)
