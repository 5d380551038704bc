"""One loss under several sets of row weights at once, so that all folds share each pass over the
data.
"""

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..linalg import MOST_BLOCK_ROWS, gram, product, sum_blocks
from ..losses import Loss

_NO_VALUES = np.zeros(0)
_ONES = np.ones((1, MOST_BLOCK_ROWS))
# A standardised column with a smaller variance than this is constant, but for rounding.
_CONSTANT = 1e-10
# With more columns than this, forming X'X costs more than the passes over the rows that it saves.
_MOST_GRAM_COLUMNS = 400


class Objective:
    """Fit f minimises ``(sum(weights[f] * A(x @ θ)) - targets[f]'θ) / sizes[f]``.

    x is (n, p) in column-major order, weights (fits, n), targets (fits, p). In the methods, `coefs`
    holds the coefficients of the `active` columns, one row for each of `fits`.
    """

    # Whether every row is used. If not, `error` is the standard error of the last `gradients`.
    exact, error = True, 0.0
    # How many times the solver may widen its working sets at one penalty before it gives up.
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
        """Each fit's total row weight, divided by its size."""
        total = sum_blocks(lambda rows: self.weights[:, rows].sum(axis=1), *self.x.shape)
        return total / self.sizes

    def varying(self) -> Bools:
        """Whether each column varies among each fit's rows, as a (fits, p) array.

        A level that a training fold lacks is constant there, and can have no coefficient.
        """
        x, weights = self.x, self.weights
        squares = sum_blocks(lambda rows: product(weights[:, rows], np.square(x[rows])), *x.shape)
        total = weights.sum(axis=1)[:, None]
        return squares / total - (fold_totals(weights, x) / total) ** 2 > _CONSTANT

    def derivatives(
        self,
        order: int,
        rows: slice,
        fits: Ints,
        active: Ints,
        coefs: Floats,
        values: Floats = _NO_VALUES,
    ) -> Floats:
        """The loss's derivatives on a block of `rows`, as a (fits, rows) array.

        Order 0 gives A', order 1 gives A' times the row weights, and order 2 gives A'' times them.
        With order 1, `values` may be an array that receives each fit's weighted sum of A.
        """
        out = np.empty((len(fits), rows.stop - rows.start))
        self._derivatives(
            self._kind, order, self.x.T, rows.start, active, coefs, self.weights, fits, out, values
        )
        return out

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        """The objective's value for each of `fits`, and its gradient on the active columns."""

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
        """The objective's Hessian on the active columns, for each of `fits`."""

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
        """How many numbers each row takes in the processor's cache, which sets the size of a block.

        A flat 12 allows for the fits' own arrays. Counting those would make the blocks, and so the
        rounding, depend on how many fits are solved together.
        """
        return len(active) + 12


class GramObjective(Objective):
    """The objective for least squares, which needs only each fit's X'X and never the rows again.

    The last fit has all the rows, and each of the others lacks one fold. `lacking` has the X'X of
    those folds.
    """

    def __init__(
        self, loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats
    ) -> None:
        super().__init__(loss, x, weights, targets, sizes)

        def block(rows: slice) -> Floats:
            parts = weights[-1, rows] - weights[:, rows]
            parts[-1] = weights[-1, rows] - parts.sum(axis=0)  # the rows that are in no fold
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
        return np.einsum("fjj->fj", moments) - moments[:, 0] ** 2 > _CONSTANT

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        fitted = (self.hessians(fits, active, coefs) @ coefs[:, :, None])[:, :, 0]
        targets = self.targets.take(fits, 0).take(active, 1)
        return ((fitted / 2 - targets) * coefs).sum(axis=1), fitted - targets

    def hessians(self, fits: Ints, active: Ints, coefs: Floats) -> Floats:
        return self.grams.take(active, 1).take(fits, 0).take(active, 2)

    def gradients(self, active: Ints, coefs: Floats, slack: float = 0.0) -> Floats:
        return (coefs[:, None] @ self.grams.take(active, 1))[:, 0] - self.targets


def objective(loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats) -> Objective:
    """The fastest kind of `Objective` for this loss and this number of columns."""
    small_gram = loss.name == "gaussian" and x.shape[1] <= _MOST_GRAM_COLUMNS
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
