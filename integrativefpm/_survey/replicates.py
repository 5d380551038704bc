"""Designs given as replicate weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Bools, Floats
from .design import Design


@dataclass(frozen=True, eq=False)
class Replicates(Design):
    """The variance is the sum over replicates of factor * (replicate estimate - centre)²."""

    deviations: Floats
    """(n, replicates): each replicate's weights, less `weights`."""
    factors: Floats
    """(replicates,): R's scale * rscales."""
    mse: bool = False
    """Whether the centre is the full-sample estimate, rather than the replicates' mean."""
    method: str = "other"

    @property
    def description(self) -> str:
        kind = "" if self.method == "other" else f"{self.method} "
        return f"{len(self.factors):,} {kind}replicates" + ", mse" * self.mse

    @property
    def degrees_of_freedom(self) -> int:
        return max(self._rank - 1, 1)

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        inside = values if within is None else values * within
        shifts = self.deviations.T @ inside
        usable = np.ones(shifts.shape, dtype=bool)
        if within is not None:
            members = within.astype(float)
            sizes = self.weights @ members
            relative = 1 + self.deviations.T @ members / np.where(sizes > 0, sizes, 1)
            # A replicate without the domain has no mean there. It is left out of that column
            # alone, so that one thin domain cannot change the variance of another.
            usable = np.abs(relative) > 1e-10
            shifts /= np.where(usable, relative, 1)
            # Rows beyond the domain act through the fitted models, whatever its size.
            if (outside := values - inside).any():
                beyond = self.deviations.T @ outside
                usable |= np.abs(beyond).max(axis=0) > 1e-6 * np.abs(shifts).max(axis=0)
                shifts += beyond
        if not self.mse:
            counted = usable & (self.factors > 0)[:, None]
            shifts -= (shifts * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
        shifts *= usable * np.sqrt(self.factors)[:, None]
        return shifts.T @ shifts

    def diagonal(self) -> Floats:
        centred = self.deviations - self._centre[:, None]
        return np.square(centred, out=centred) @ self.factors

    def resample(self, rng: np.random.Generator) -> Floats:
        """Random signs on the replicates' deviations. A weight can fall below 0."""
        signed = rng.choice((-1.0, 1.0), len(self.factors)) * np.sqrt(self.factors)
        return self.weights + self.deviations @ signed - self._centre * signed.sum()

    @cached_property
    def _centre(self) -> Floats:
        if self.mse:
            return np.zeros_like(self.weights)
        counted = self.factors > 0
        return self.deviations @ (counted / counted.sum())

    @cached_property
    def _rank(self) -> int:
        """Of the replicate weights, from their small cross-product, without forming them."""
        mixed = self.weights @ self.deviations
        gram = self.deviations.T @ self.deviations + mixed + mixed[:, None]
        gram += self.weights @ self.weights
        # The largest eigenvalue grows with the number of replicates; a column's norm does not.
        return int((np.linalg.eigvalsh(gram) > 1e-10 * gram.diagonal().max()).sum())
