"""Population means from a reference that is first calibrated to means that are already fixed.

This is the step of Landsman et al. (2026) for each reference after the first. Let s be the columns
that it shares with earlier references, z its new columns, and b the slopes of z on s under its
design weights. Linear calibration to the fixed means m gives z the mean ``z̄ + b'(m - s̄)``.

The errors are carried by *contributions*: a matrix with one row for each cell of every survey in
the list. A row holds the estimated means plus that cell's linearised effect on them, scaled so
that the weighted mean of all rows is the estimate. Any linear function of the means then has its
design variance by the ordinary formula for a total.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._stored import stored
from .._typing import Floats, Ints
from .linalg import gram, take

# Directions with less than this share of the largest variance count as constant.
_SINGULAR = 1e-10


@stored()
@dataclass(frozen=True, eq=False)
class Adjustment:
    """One survey or census, calibrated on the design columns that it shares with earlier ones."""

    x: Floats  # (cells, p): its design matrix; the columns that it lacks mean nothing
    shares: Floats  # (cells,): its design weights, which sum to 1
    shared: Ints  # the columns that it is calibrated on
    inverse: Floats  # of the covariance matrix of those columns
    factors: Floats  # (cells,): its calibrated weights over its design weights
    # Its first row among the contributions, and the share of the weight that its rows have there.
    # A census has no error, so it has no rows there, and `start` is None.
    start: int | None
    portion: float

    def contributions(self, z: Floats, fixed: Floats) -> Floats:
        """The contributions to the population means of (cells, k) columns z of this reference.

        `fixed` are the contributions to the means of its shared columns.
        """
        own_means, centred = _centred(take(self.x, self.shared), self.shares)
        means, deviations = _centred(z, self.shares)
        slopes = self.slopes(z)
        found = means + (fixed - own_means) @ slopes
        self.add_effects(found, deviations - centred @ slopes)
        return found

    def slopes(self, z: Floats) -> Floats:
        """The (shared, k) slopes of the regression of z on the shared columns."""
        centred = _centred(take(self.x, self.shared), self.shares)[1]
        return self.inverse @ ((centred.T * self.shares) @ z)

    def add_effects(self, contributions: Floats, effects: Floats) -> None:
        """Add the (cells, k) effects of this reference's own cells to their contributions."""
        if self.start is not None:
            own = _centred(self.factors[:, None] * effects, self.shares)[1]
            contributions[self.start : self.start + len(own)] += own / self.portion


def adjust(
    x: Floats,
    shares: Floats,
    shared: Ints,
    targets: Floats,
    place: tuple[int | None, float],
    complete_covariance: Callable[[], Floats],
) -> Adjustment:
    """Calibrate a reference linearly, so that its `shared` columns have the means `targets`.

    `place` is its `start` and `portion`. If the reference lacks a level, no weights meet every
    target. It then comes as near as it can, by a distance that no choice of baseline changes. That
    distance uses `complete_covariance`, of the shared columns in a sample that has every level.
    """
    means, centred = _centred(take(x, shared), shares)
    # The mean of a constant column is rounded, which must not leave it a tiny spread.
    centred[:, np.ptp(centred, axis=0) == 0] = 0
    covariance = gram(centred, shares) if len(shared) else np.zeros((0, 0))
    root = _inverse_root(covariance)
    if root.shape[1] < len(shared):
        whiten = _inverse_root(covariance + complete_covariance())
        values, vectors = np.linalg.eigh(whiten.T @ covariance @ whiten)
        root = whiten @ vectors[:, values > _SINGULAR] / np.sqrt(values[values > _SINGULAR])
    inverse = root @ root.T
    factors = 1 + centred @ (inverse @ (targets - means))
    return Adjustment(x, shares, shared, inverse, factors, *place)


def _centred(x: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The weighted means of the columns, and the columns less their means."""
    means = shares @ x
    return means, x - means


def _inverse_root(covariance: Floats) -> Floats:
    """A (k, rank) matrix R with ``R' covariance R = I``, whatever the columns' units."""
    spread = np.sqrt(covariance.diagonal())
    spread[spread == 0] = np.inf
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > _SINGULAR * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept]) / spread[:, None]
