"""One loss under several sets of row weights at once: all folds share each pass over the data."""

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..linalg import MOST_BLOCK_ROWS, gram, product, sum_blocks
from ..losses import Loss

_NO_VALUES = np.zeros(0)
_ONES = np.ones((1, MOST_BLOCK_ROWS))


class Objective:
    """Fit f minimises ``(sum(weights[f] * A(x @ θ)) - targets[f]'θ) / sizes[f]``.

    x is (n, p) in column-major order, weights (fits, n), targets (fits, p). In the methods, `coefs`
    holds the coefficients of the `active` columns, one row for each of `fits`.
    """

    # Whether `evaluate` uses every row, and the standard error of the last `gradients` if not.
    exact, error = True, 0.0
    # How often the solver may find, on checking every column, that it has more to do.
    rounds = 50

    def __init__(
        self, loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats
    ) -> None:
        from . import kernels

        self.loss, self.x, self.sizes = loss, np.asfortranarray(x), sizes
        self.weights = np.ascontiguousarray(weights, dtype=float)
        self.targets = np.ascontiguousarray(targets / sizes[:, None])
        self.fits, self.columns = np.arange(len(sizes)), np.arange(x.shape[1])
        self._derivatives, self._kind = kernels.derivatives, kernels.KINDS[loss.name]
        self._products = kernels.products

    def mass(self) -> Floats:
        """(fits,) total weight, over the fit's size."""
        total = sum_blocks(lambda rows: self.weights[:, rows].sum(axis=1), *self.x.shape)
        return total / self.sizes

    def varying(self) -> Bools:
        """(fits, p): a level that a fold lacks has no coefficient there."""
        x, weights = self.x, self.weights
        squares = sum_blocks(lambda rows: product(weights[:, rows], np.square(x[rows])), *x.shape)
        total = weights.sum(axis=1)[:, None]
        return squares / total - (fold_totals(weights, x) / total) ** 2 > 1e-10

    def derivatives(
        self,
        order: int,
        rows: slice,
        fits: Ints,
        active: Ints,
        coefs: Floats,
        values: Floats = _NO_VALUES,
    ) -> Floats:
        """(fits, rows) A' for order 0, weighted A' for 1, and weighted A'' for 2."""
        out = np.empty((len(fits), rows.stop - rows.start))
        self._derivatives(
            self._kind, order, self.x.T, rows.start, active, coefs, self.weights, fits, out, values
        )
        return out

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        """The values, and the gradients on the active columns."""

        def block(rows: slice) -> Floats:
            sums = np.empty((len(fits), 1 + len(active)))
            values = np.empty(len(fits))
            scores = self.derivatives(1, rows, fits, active, coefs, values)
            sums[:, 0], sums[:, 1:] = values, block_totals(scores, 0, self.x, rows, active)
            return sums

        sums = sum_blocks(block, len(self.x), self._width(active)) / self.sizes[fits][:, None]
        targets = self.targets.take(fits, 0).take(active, 1)
        return sums[:, 0] - (targets * coefs).sum(axis=1), sums[:, 1:] - targets

    def hessians(self, fits: Ints, active: Ints, coefs: Floats) -> Floats:
        """On the active columns."""

        def block(rows: slice) -> Floats:
            curvature = self.derivatives(2, rows, fits, active, coefs)
            out = np.empty((len(fits), len(active), len(active)))
            self._products(curvature, *(self.x.T, rows.start, active) * 2, True, out)
            return out

        total = sum_blocks(block, len(self.x), self._width(active))
        return total / self.sizes[fits][:, None, None]

    def gradients(self, active: Ints, coefs: Floats, slack: float = 0.0) -> Floats:
        """(fits, p) gradients of every fit on every column, with an `error` of at most `slack`."""
        return self.gradients_of(self.fits, active, coefs)

    def gradients_of(self, fits: Ints, active: Ints, coefs: Floats) -> Floats:
        """The gradients of some fits on every column."""

        def block(rows: slice) -> Floats:
            scores = self.derivatives(1, rows, fits, active, coefs)
            if len(fits) == 1:
                return product(scores, self.x[rows])
            return block_totals(scores, 0, self.x, rows, self.columns)

        total = sum_blocks(block, len(self.x), self._width(self.columns))
        return total / self.sizes[fits][:, None] - self.targets[fits]

    def _width(self, active: Ints) -> int:
        """The numbers that a row puts in the cache. It must not depend on the fits."""
        return len(active) + 12


class GramObjective(Objective):
    """Least squares from one Gram matrix for each fit: the rows are not needed again.

    The last fit has all the rows, and each of the others lacks a few. `lacking` holds the Gram
    matrices of those.
    """

    def __init__(
        self, loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats
    ) -> None:
        super().__init__(loss, x, weights, targets, sizes)

        def block(rows: slice) -> Floats:
            parts = weights[-1, rows] - weights[:, rows]
            parts[-1] = weights[-1, rows] - parts.sum(axis=0)  # nothing, where folds share all out
            held = np.abs(parts) > 1e-14 * weights[-1, rows]
            columns = np.ascontiguousarray(x[rows].T)
            grams = np.zeros((len(parts), x.shape[1], x.shape[1]))
            for fit in held.any(axis=1).nonzero()[0]:
                some = held[fit].nonzero()[0]
                grams[fit] = gram(columns.take(some, axis=1).T, parts[fit, some])
            return grams

        parts = sum_blocks(block, *x.shape)
        self.lacking, whole = parts[:-1], parts.sum(axis=0)
        self.grams = np.concatenate([whole - self.lacking, whole[None]]) / sizes[:, None, None]

    def varying(self) -> Bools:
        moments = self.grams / self.grams[:, :1, :1]
        return np.einsum("fjj->fj", moments) - moments[:, 0] ** 2 > 1e-10

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        fitted = (self.hessians(fits, active, coefs) @ coefs[:, :, None])[:, :, 0]
        targets = self.targets.take(fits, 0).take(active, 1)
        return ((fitted / 2 - targets) * coefs).sum(axis=1), fitted - targets

    def hessians(self, fits: Ints, active: Ints, coefs: Floats) -> Floats:
        return self.grams.take(active, 1).take(fits, 0).take(active, 2)

    def gradients(self, active: Ints, coefs: Floats, slack: float = 0.0) -> Floats:
        return (coefs[:, None] @ self.grams.take(active, 1))[:, 0] - self.targets


def objective(loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats) -> Objective:
    small_gram = loss.name == "gaussian" and x.shape[1] <= 400
    return (GramObjective if small_gram else Objective)(loss, x, weights, targets, sizes)


def fold_totals(weights: Floats, x: Floats) -> Floats:
    """``weights @ x``, for a few rows of weights."""
    weights, x, every = np.ascontiguousarray(weights), np.asfortranarray(x), np.arange(x.shape[1])
    return sum_blocks(lambda rows: block_totals(weights, rows.start, x, rows, every), *x.shape)


def block_totals(weights: Floats, start: int, x: Floats, rows: slice, columns: Ints) -> Floats:
    """``weights @ x[rows, columns]``, where the weights of `rows` begin at `start`."""
    from . import kernels

    out = np.empty((1, len(weights), len(columns)))
    ones, every = _ONES[:, : rows.stop - rows.start], np.arange(len(weights))
    kernels.products(ones, weights, start, every, x.T, rows.start, columns, False, out)
    return out[0]
