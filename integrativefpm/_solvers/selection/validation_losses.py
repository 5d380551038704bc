"""The two validation losses of Yang, Kim & Song, section 4.

Each is called with the `active` columns and the (K, active) coefficients fitted without each fold,
and returns the (K,) losses on those folds.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Ints
from ..linalg import sum_blocks
from .objectives import GramObjective, Objective

# On a subsample of a large table, the error of the held-out imbalance may be this share of it.
_SAMPLING_ERROR = 0.01
# A loss under this share of the least so far is clearly the best, so its exact value is not needed.
_CLEARLY_BETTER = 0.85


@dataclass(eq=False)
class Imbalance:
    """The sampling score's loss: the squared gaps between the held-out samples, over all columns.

    `held` is the calibration loss on each fold's own rows, whose gradient is those gaps. `least` is
    the smallest total loss seen so far.
    """

    held: Objective
    least: float = np.inf

    def __call__(self, active: Ints, coefs: Floats) -> Floats:
        losses = self.unanchored(active, coefs)
        if not self.held.exact:
            steep = losses.sum() < _CLEARLY_BETTER * self.least
            gap = np.sqrt(losses.min() / len(self.held.columns))
            if not steep and self.held.error > _SAMPLING_ERROR * gap:
                losses = self._losses(self.held.gradients(active, coefs))
            self.least = min(self.least, losses.sum())
        return losses

    def unanchored(self, active: Ints, coefs: Floats) -> Floats:
        """The losses from the subsample alone, without a new pass over all the rows of a large
        table.
        """
        return self._losses(self.held.gradients(active, coefs, np.inf))

    @staticmethod
    def _losses(gaps: Floats) -> Floats:
        """Each fold's sum of squared gaps."""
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
    """The dot product of each row of `left` with that of `right`. It is faster than einsum."""
    return (left[:, None] @ right[:, :, None])[:, 0, 0]
