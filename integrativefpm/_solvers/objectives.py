"""One loss under several sets of row weights at once: all folds share each pass over the data."""

import numpy as np

from .._typing import Floats, Ints
from .linalg import blocks, gram
from .losses import Loss


class Objective:
    """Fit f minimises ``(sum(weights[f] * A(x @ θ)) - targets[f]'θ) / sizes[f]``.

    x is (n, p) in column-major order, weights (fits, n), targets (fits, p). In the methods, `coefs`
    holds the coefficients of the `active` columns, one row for each of `fits`.
    """

    def __init__(
        self, loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats
    ) -> None:
        self.loss = loss
        self.x = x
        self.weights = weights / sizes[:, None]
        self.targets = targets / sizes[:, None]

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        """The values, and the gradients on the active columns."""
        targets = self.targets[fits[:, None], active]
        values, gradients = -(targets * coefs).sum(axis=1), -targets
        for rows in blocks(len(self.x), len(active)):
            columns, weights = self.x.T[active, rows], self.weights[fits, rows]
            eta = coefs @ columns
            first = self.loss.gradient(eta)
            values += np.einsum("ij,ij->i", weights, self.loss.value(eta, first))
            gradients += (weights * first) @ columns.T
        return values, gradients

    def hessians(self, fits: Ints, active: Ints, coefs: Floats) -> Floats:
        """On the active columns."""
        total = np.zeros((len(fits), len(active), len(active)))
        for rows in blocks(len(self.x), len(active)):
            columns = self.x.T[active, rows]
            curvature = self.weights[fits, rows] * self.loss.derivatives(coefs @ columns)[1]
            for hessian, weights in zip(total, curvature, strict=True):
                hessian += (columns * weights) @ columns.T
        return total

    def gradients(self, active: Ints, coefs: Floats) -> Floats:
        """(fits, p) gradients of every fit on every column."""
        total = -self.targets
        for rows in blocks(len(self.x), len(active)):
            first = self.loss.gradient(coefs @ self.x.T[active, rows])
            total += (self.weights[:, rows] * first) @ self.x[rows]
        return total


class GramObjective(Objective):
    """Least squares from one Gram matrix for each fit: the rows are not needed again."""

    def __init__(
        self, loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats
    ) -> None:
        super().__init__(loss, x, weights, targets, sizes)
        # The last fit has all the rows, and the others lack only a few of them.
        whole = gram(x, weights[-1])
        self.grams = np.repeat(whole[None], len(weights), axis=0)
        for rows in blocks(*x.shape):
            for fit, lacking in enumerate(weights[-1, rows] - weights[:-1, rows]):
                held = np.flatnonzero(lacking > 0)
                if len(held):
                    self.grams[fit] -= gram(x[rows].T.take(held, axis=1).T, lacking[held])
        self.grams /= sizes[:, None, None]

    def evaluate(self, fits: Ints, active: Ints, coefs: Floats) -> tuple[Floats, Floats]:
        fitted = (self.hessians(fits, active, coefs) @ coefs[:, :, None])[:, :, 0]
        targets = self.targets[fits[:, None], active]
        return ((fitted / 2 - targets) * coefs).sum(axis=1), fitted - targets

    def hessians(self, fits: Ints, active: Ints, coefs: Floats) -> Floats:
        return self.grams[fits[:, None, None], active[:, None], active]

    def gradients(self, active: Ints, coefs: Floats) -> Floats:
        return (coefs[:, None] @ self.grams[:, active])[:, 0] - self.targets


def objective(loss: Loss, x: Floats, weights: Floats, targets: Floats, sizes: Floats) -> Objective:
    small_gram = loss.name == "gaussian" and x.shape[1] <= 400
    return (GramObjective if small_gram else Objective)(loss, x, weights, targets, sizes)
