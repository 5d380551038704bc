"""The two validation losses of Yang, Kim & Song, section 4.

Each is called with the `active` columns and the (K, active) coefficients fitted without each fold,
and returns the (K,) losses on those folds.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..linalg import sum_blocks
from .objectives import GramObjective, Objective

# The share of the held-out imbalance that may be the error of a sample of rows.
_SAMPLING_ERROR = 0.01


@dataclass(eq=False)
class Imbalance:
    """The sum of squared gaps between the held-out samples, over every column.

    The gaps are the gradients of `held`, the calibration loss of each fold's own rows.
    """

    held: Objective
    least: float = np.inf

    def __call__(self, active: Ints, coefs: Floats) -> Floats:
        losses = self.unanchored(active, coefs)
        if not self.held.exact:
            # While the loss falls steeply, no choice depends on its exact value.
            steep = losses.sum() < 0.85 * self.least
            gap = np.sqrt(losses.min() / len(self.held.columns))
            if not steep and self.held.error > _SAMPLING_ERROR * gap:
                losses = self._losses(self.held.gradients(active, coefs))
            self.least = min(self.least, losses.sum())
        return losses

    def unanchored(self, active: Ints, coefs: Floats) -> Floats:
        """The losses without a new pass over all the rows, where `held` is a sample of them."""
        return self._losses(self.held.gradients(active, coefs, np.inf))

    @staticmethod
    def _losses(gaps: Floats) -> Floats:
        # The cap keeps an exploding fit's loss finite, and the square of that loss too.
        return np.square(np.minimum(np.abs(gaps), 1e50)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class SquaredError:
    """``Σ (y - m)²`` in each fold, over the mean size of a fold.

    `counts` and `sums` are the (K, cells) held-out rows and their outcome totals; `targets` and
    `squares` are each fold's ``Σ y x`` and ``Σ y²``.
    """

    fits: Objective
    counts: Floats
    sums: Floats
    targets: Floats
    squares: Floats

    def __call__(self, active: Ints, coefs: Floats) -> Floats:
        fits = self.fits

        def block(rows: slice) -> Floats:
            mean = fits.derivatives(0, rows, fits.fits[:-1], active, coefs)
            if fits.loss.name != "binomial":
                np.minimum(mean, 1e50, out=mean)
            return _dots(mean * self.counts[:, rows], mean) - 2 * _dots(mean, self.sums[:, rows])

        if isinstance(fits, GramObjective):
            fitted = (fits.lacking.take(active, 1).take(active, 2) @ coefs[:, :, None])[:, :, 0]
            errors = ((fitted - 2 * self.targets.take(active, 1)) * coefs).sum(axis=1)
        else:
            errors = sum_blocks(block, len(fits.x), len(active) + 24)
        return (self.squares + errors) * len(coefs) / fits.sizes[-1]


def _dots(left: Floats, right: Floats) -> Floats:
    """Of each pair of rows; einsum takes three times as long."""
    return (left[:, None] @ right[:, :, None])[:, 0, 0]
