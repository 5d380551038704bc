"""A design matrix that is too large to write out: its dummies, plus a few dense columns.

Four files share the work on such a matrix:

- dummies.py multiplies by dummies that are held as each row's level;
- this file adds the dense columns, and the centring, scaling and filling of the dummies;
- elimination.py solves equations that have thousands of levels, for small areas too;
- inverse_moments.py gives callers one inverse, whether the matrix is an array or is split.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from .._memory import require_memory
from .._stored import stored
from .._typing import Floats, Ints
from .dummies import Dummies
from .linalg import gram, times, totals

# An array or a `SplitMatrix`. The functions of linalg.py and of this file take either.
Matrix: TypeAlias = Any

# From this many levels, eliminating a factor is quicker than inverting its dummies' moments.
MANY_LEVELS = 100


class LargestFactor(NamedTuple):
    """A matrix's columns, divided into the L dummies of its largest factor and the others.

    Dummy j is ``heights[j] * (indicator of level j + shared @ loadings[:, j])``, where `shared`
    are g dense columns: the constant that centres it, and whatever fills the factor's gaps.
    """

    codes: Ints  # each row's level, or L where it has no dummy
    columns: Ints  # (L,)
    heights: Floats  # (L,)
    loadings: Floats  # (g, L)
    other_columns: Ints
    others: "SplitMatrix"  # the g shared columns, and then the other columns


@stored()
@dataclass(frozen=True, eq=False)
class SplitMatrix:
    """The (rows, p) matrix ``sparse + dense @ mixing``, in memory that does not grow with levels.

    `sparse` holds the dummies. `dense` holds the intercept and the numeric columns, and `mixing`
    says which of the p columns each of those goes to. A dense column may go to many: that is how
    the intercept centres every dummy, and how a regression fills the gaps of a factor.

    It supports ``x @ coefs``, ``weights @ x`` and indexing, as an array does. Any other function
    of NumPy's writes it out in full first, or raises a `DataError` if that cannot fit in memory.
    """

    sparse: Any  # `Dummies`; or after `combine_rows`, a sparse array that supports only products
    dense: Floats  # (rows, d)
    mixing: Floats  # (d, p)

    # This makes ``array @ self`` call `__rmatmul__`, instead of converting self to an array.
    __array_priority__ = 100
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), self.mixing.shape[1]

    def __len__(self) -> int:
        return len(self.dense)

    def __matmul__(self, coefs: Floats) -> Floats:
        result = self.sparse @ coefs
        result += times(self.dense, self.mixing @ coefs)
        return result

    def __rmatmul__(self, weights: Floats) -> Floats:
        if weights.ndim > 1:
            return np.array([own @ self for own in weights]).reshape(len(weights), self.shape[1])
        return weights @ self.sparse + totals(weights, self.dense) @ self.mixing

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        rows, width = self.shape
        what = f"A matrix of {rows:,} rows and {width:,} design columns"
        require_memory(2 * 8 * rows * width, what, "Use fewer terms, or merge levels.")
        result = self.dense @ self.mixing
        result += self.sparse.toarray()
        return result

    def __getitem__(self, key: Any) -> Any:
        """``x[rows]`` or ``x[rows, columns]``. A single row or column comes back as a vector."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(rows, int | np.integer):
            return np.asarray(self[[rows]])[0, columns]
        if isinstance(columns, int | np.integer):
            return np.asarray(self[rows, [columns]])[:, 0]
        every = isinstance(columns, slice) and columns == slice(None)
        chosen = self if every else self.take(np.arange(self.shape[1])[columns])
        return SplitMatrix(chosen.sparse[rows], chosen.dense[rows], chosen.mixing)

    def __isub__(self, centre: Floats) -> Self:
        """Centre a newly encoded matrix in place.

        In such a matrix each dense column is one design column, and the first is the intercept.
        """
        own = self.mixing.argmax(axis=1)
        self.dense[:] -= centre[own]
        self.mixing[0] -= np.where(np.isin(np.arange(len(centre)), own), 0, centre)
        return self

    def __imul__(self, factors: Floats) -> Self:
        """Scale the columns of a newly encoded matrix in place."""
        self.mixing[:] *= factors
        self.sparse.heights[:] *= factors
        return self

    def take(self, columns: Ints) -> "SplitMatrix":
        """Only these columns."""
        return _trimmed(self.sparse.take(columns), self.dense, self.mixing[:, columns])

    def gram(self, weights: Floats) -> Floats:
        """The dense (p, p) matrix ``x' diag(weights) x``, for a matrix of few columns."""
        crossed = self._crossed(weights).T @ self.mixing
        of_dense = self.mixing.T @ gram(self.dense, weights) @ self.mixing
        return self.sparse.gram(weights) + crossed + crossed.T + of_dense

    def total_squares(self, weights: Floats) -> Floats:
        """``weights @ x**2``."""
        of_dummies = (weights @ self.sparse) * self.sparse.heights
        others = 2 * self._crossed(weights) + gram(self.dense, weights) @ self.mixing
        return np.maximum(of_dummies + (others * self.mixing).sum(axis=0), 0)

    def column_ranges(self) -> tuple[Floats, Floats]:
        """The least and the greatest value of each column, leaving aside a dummy's filled gaps."""
        low, high = np.empty((2, self.shape[1]))
        dummies = np.isin(np.arange(self.shape[1]), np.concatenate([[-1], *self.sparse.columns]))
        others = np.asarray(self.take(np.flatnonzero(~dummies)))
        low[~dummies], high[~dummies] = others.min(axis=0), others.max(axis=0)
        # A dummy takes two values, a height apart. The dense columns give the lower one.
        typical = np.median(self.dense, axis=0) @ self.mixing[:, dummies]
        present = (np.ones(len(self)) @ self.sparse)[dummies] > 0
        low[dummies], high[dummies] = typical, typical + present * self.sparse.heights[dummies]
        return low, high

    def totals_by(self, groups: Ints, count: int, weights: Floats) -> Floats:
        """(count, p) the weighted totals within each of `count` groups of rows."""
        of_dense = np.array([np.bincount(groups, weights * own, count) for own in self.dense.T])
        of_dummies = self.sparse.totals_by(groups, count, weights)
        return of_dummies + of_dense.reshape(-1, count).T @ self.mixing

    def _crossed(self, weights: Floats) -> Floats:
        """(d, p) the weighted products of the dense columns with the dummies."""
        products = [(weights * column) @ self.sparse for column in self.dense.T]
        return np.reshape(products, self.mixing.shape)

    @cached_property
    def largest_factor(self) -> LargestFactor | None:
        """The factor to eliminate, or None if no factor has many levels."""
        dummies: Dummies = self.sparse
        sizes = [np.count_nonzero(own >= 0) for own in dummies.columns]
        if max(sizes, default=0) < MANY_LEVELS:
            return None
        factor = int(np.argmax(sizes))
        has_dummy = dummies.columns[factor] >= 0
        columns = dummies.columns[factor][has_dummy]
        levels = np.where(has_dummy, np.cumsum(has_dummy) - 1, len(columns))
        other_columns = np.setdiff1d(np.arange(self.shape[1]), columns)
        shared = np.flatnonzero(self.mixing[:, columns].any(axis=1))
        mixing = np.hstack([np.eye(len(self.mixing))[:, shared], self.mixing[:, other_columns]])
        others = dummies.take(other_columns, mixing.shape[1], len(shared))
        # A constant column was scaled to zero. It is given no rows, and so is left out.
        constant = dummies.heights[columns] == 0
        levels[has_dummy] = np.where(constant, len(columns), levels[has_dummy])
        heights = np.where(constant, 1, dummies.heights[columns])
        return LargestFactor(
            levels[dummies.codes[factor]],
            columns,
            heights,
            self.mixing[np.ix_(shared, columns)] / heights,
            other_columns,
            SplitMatrix(others, self.dense, mixing),
        )


def with_rows_set(x: Matrix, rows: Ints, columns: Ints, left: Floats, right: Floats) -> Matrix:
    """x with ``left @ right`` in these rows and columns. An array is changed in place.

    `columns` must be whole terms. In a `SplitMatrix` the product is kept as its two factors if
    that takes fewer columns, so filling the gaps of 3,000 dummies costs only their predictors.
    """
    if isinstance(x, np.ndarray):
        x[np.ix_(rows, columns)] = left @ right
        return x
    sources = x.mixing[:, columns].any(axis=1)
    dense = np.zeros((len(x), np.count_nonzero(sources) + len(right)), order="F")
    dense[:, : -len(right)] = x.dense[:, sources]
    dense[rows] = 0
    dense[rows, -len(right) :] = left
    loadings = np.vstack([x.mixing[sources][:, columns], right])
    if len(columns) <= len(loadings):
        dense, loadings = dense @ loadings, np.eye(len(columns))
    mixing = np.vstack([x.mixing, np.zeros((len(loadings), x.shape[1]))])
    mixing[:, columns] = 0
    mixing[len(x.mixing) :, columns] = loadings
    mixing[len(x.mixing) :][~dense.any(axis=0)] = 0
    return _trimmed(x.sparse.blanked(rows, columns), _side_by_side(x.dense, dense), mixing)


def with_columns(x: Matrix, more: Floats) -> Matrix:
    """x followed by the dense columns `more`."""
    if isinstance(x, np.ndarray):
        return _side_by_side(x, more)
    (used, width), extra = x.mixing.shape, more.shape[1]
    mixing = np.zeros((used + extra, width + extra))
    mixing[:used, :width], mixing[used:, width:] = x.mixing, np.eye(extra)
    dummies = x.sparse.take(np.arange(width), width + extra)
    return SplitMatrix(dummies, _side_by_side(x.dense, more), mixing)


def combine_rows(left: Any, x: Matrix) -> Matrix:
    """``left @ x`` for a `left` that picks, scales and adds up the rows of x.

    If `left` is a sparse array and x a `SplitMatrix`, the result is another.
    """
    if isinstance(x, np.ndarray) or isinstance(left, np.ndarray):
        return left @ x
    left = left.tocsr()
    return SplitMatrix(left @ x.sparse.tocsr(), left @ x.dense, x.mixing)


def added(first: Matrix, second: Matrix) -> Matrix:
    """The sum of two matrices of one shape, which is an array if `first` is one."""
    if isinstance(first, np.ndarray):
        return first + np.asarray(second)
    return SplitMatrix(
        first.sparse.tocsr() + second.sparse.tocsr(),
        np.hstack([first.dense, second.dense]),
        np.vstack([first.mixing, second.mixing]),
    )


def cross_products(x: Matrix) -> Matrix:
    """``x'x``. For a `SplitMatrix` it is another, whose sparse part pairs the dummies of a row."""
    if isinstance(x, np.ndarray):
        return x.T @ x
    dummies = x.sparse.tocsr()
    crossed = dummies.T @ x.dense
    return SplitMatrix(
        (dummies.T @ dummies).tocsr(),
        np.hstack([crossed, x.mixing.T]),
        np.vstack([x.mixing, crossed.T + x.dense.T @ x.dense @ x.mixing]),
    )


def _side_by_side(first: Floats, second: Floats) -> Floats:
    """The columns of both, in the column-major order that the solvers read fastest."""
    return np.vstack([first.T, second.T]).T


def _trimmed(dummies: Dummies, dense: Floats, mixing: Floats) -> SplitMatrix:
    """The matrix of these parts, without any dense column that goes to no design column."""
    used = mixing.any(axis=1)
    return SplitMatrix(dummies, dense if used.all() else dense.T[used].T, mixing[used])
