"""Designs given as joint inclusion probabilities."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Bools, Floats
from ..errors import DataError
from .design import Design


@dataclass(frozen=True, eq=False)
class Pairwise(Design):
    """The Horvitz-Thompson variance estimator: Yang, Kim & Song eq. 24."""

    kernel: Floats
    """(n, n): (π_ij - π_i π_j) / π_ij."""

    @property
    def description(self) -> str:
        return "joint inclusion probabilities"

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        weighted = self.weights[:, None] * values
        result = weighted.T @ (self.kernel @ weighted)
        result = (result + result.T) / 2
        variances = result.diagonal()
        # A true zero, such as a count under a fixed sample size, is a sum of n² terms that cancel.
        negative = variances < -1e-11 * np.abs(weighted).sum(axis=0) ** 2
        if negative.any():
            raise DataError(
                f"joint_probabilities give a negative variance ({variances[negative].min():.3g}), "
                "as the Horvitz-Thompson formula can in some samples. Check the matrix and its "
                "row order, or describe the design by strata and clusters or by replicates."
            )
        np.fill_diagonal(result, np.maximum(variances, 0))
        return result

    def diagonal(self) -> Floats:
        return self.kernel.diagonal() * self.weights**2

    def resample(self, rng: np.random.Generator) -> Floats:
        """Gaussian multipliers, with the kernel's positive semi-definite part as covariance."""
        return self.weights * (1 + self._root @ rng.standard_normal(len(self.weights)))

    @cached_property
    def _root(self) -> Floats:
        used = self.weights > 0
        eigenvalues, vectors = np.linalg.eigh(self.kernel * used * used[:, None])
        kept = eigenvalues > 1e-12 * np.abs(eigenvalues).max()
        # The symmetric root is unique. Eigenvectors are not, and a seed must give the same draws
        # in every worker.
        return (vectors[:, kept] * np.sqrt(eigenvalues[kept])) @ vectors[:, kept].T
