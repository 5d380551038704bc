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
from .linalg import take

# Directions with less than this share of the largest variance count as constant.
_SINGULAR = 1e-10
# A column whose standard deviation is under this share of its mean varies only by rounding.
_ROUNDING = 1e-12


@stored()
@dataclass(frozen=True, eq=False)
class Adjustment:
    """One survey or census, calibrated on the design columns that it shares with earlier ones."""

    means: Floats  # (p,): of the design columns, under its own design weights
    # (cells, p): its design matrix less those means. The columns that it lacks mean nothing.
    centred: Floats
    shares: Floats  # (cells,): its design weights, which sum to 1
    shared: Ints  # the columns that it is calibrated on
    inverse: Floats  # of the covariance matrix of those columns
    factors: Floats  # (cells,): its calibrated weights over its design weights
    # Its first row among the contributions, and the share of the weight that its rows have there.
    # A census has no error, so it has no rows there, and `start` is None.
    start: int | None
    portion: float

    def contributions(self, means: Floats, centred: Floats, fixed: Floats) -> Floats:
        """The contributions to the population means of k columns z of this reference.

        z is given by its `means` and its (cells, k) deviations from them, which are `centred`.
        `fixed` are the contributions to the means of the shared columns.
        """
        if len(self.shared) == 0:
            found = np.empty((len(fixed), len(means)), order="F")
            found[:] = means
            self.add_effects(found, centred.copy("F"))
            return found
        slopes = self.slopes(centred)
        found = (slopes.T @ fixed.T).T  # transposed twice, to keep each column in one piece
        found += means - self.means[self.shared] @ slopes
        residuals = (-slopes.T @ take(self.centred, self.shared).T).T
        residuals += centred
        self.add_effects(found, residuals)
        return found

    def slopes(self, z: Floats) -> Floats:
        """The (shared, k) slopes of the regression of z on the shared columns."""
        return self.inverse @ ((take(self.centred, self.shared).T * self.shares) @ z)

    def add_effects(self, contributions: Floats, effects: Floats) -> None:
        """Add the (cells, k) `effects` of this reference's own cells to their contributions.

        Their weighted mean must be 0, so that they move no estimate. `effects` is overwritten.
        """
        if self.start is not None:
            effects *= (self.factors / self.portion)[:, None]
            contributions[self.start : self.start + len(effects)] += effects


def adjust(
    x: Floats,
    shares: Floats,
    shared: Ints,
    targets: Floats,
    place: tuple[int | None, float],
    complete_covariance: Callable[[], Floats],
) -> Adjustment:
    """Calibrate a reference linearly, so that its `shared` columns have the means `targets`.

    Its design matrix x is centred in place. `place` is its `start` and `portion`.

    If the reference lacks a level, no weights meet every target. It then comes as near as it can,
    by a distance that no choice of baseline changes. That distance uses `complete_covariance`,
    which gives the covariance of the shared columns in a sample that has every level.
    """
    means = shares @ x
    x -= means
    if len(shared) == 0:  # as for the first reference, there is nothing to calibrate on
        return Adjustment(means, x, shares, shared, np.zeros((0, 0)), np.ones(len(x)), *place)
    centred = take(x, shared)
    covariance = (centred.T * shares) @ centred
    # The mean of a constant column is rounded, which must not leave it a tiny variance.
    varies = covariance.diagonal() > (_ROUNDING * means[shared]) ** 2
    covariance *= np.outer(varies, varies)
    root = _inverse_root(covariance)
    if root.shape[1] < len(shared):
        whiten = _inverse_root(covariance + complete_covariance())
        values, vectors = np.linalg.eigh(whiten.T @ covariance @ whiten)
        root = whiten @ vectors[:, values > _SINGULAR] / np.sqrt(values[values > _SINGULAR])
    inverse = root @ root.T
    factors = 1 + centred @ (inverse @ (targets - means[shared]))
    return Adjustment(means, x, shares, shared, inverse, factors, *place)


def _inverse_root(covariance: Floats) -> Floats:
    """A (k, rank) matrix R with ``R' covariance R = I``, whatever the columns' units."""
    spread = np.sqrt(covariance.diagonal())
    spread[spread == 0] = np.inf
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    kept = values > _SINGULAR * values.max(initial=0)
    return vectors[:, kept] / np.sqrt(values[kept]) / spread[:, None]
