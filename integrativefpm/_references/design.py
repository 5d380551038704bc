"""What the estimators need from the design of the reference sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._stored import stored
from .._typing import Bools, Floats


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """A design over all n rows of the reference table, used in the fit or not."""

    weights: Floats

    @property
    @abstractmethod
    def description(self) -> str:
        """A few words for the summary."""

    @property
    def degrees_of_freedom(self) -> int | None:
        """Of the variance estimate, where clusters or replicates limit them."""
        return None

    def effective_degrees(self, values: Floats) -> float | None:
        """About how many degrees of freedom the variance of ``weights @ values`` really has.

        `values` is (n,), and 0 on rows that are not in use. Unequal clusters make it less than
        `degrees_of_freedom`. It is None without clusters, or without a variance.
        """
        return None

    @abstractmethod
    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        """The (k, k) design covariance of the totals ``weights @ values``; values is (n, k).

        Where column j linearises a mean over the rows ``within[:, j]``, replicate designs divide
        those rows' deviation by each replicate's relative size of the domain, which gives the
        replicate variance of the ratio itself.
        """

    @abstractmethod
    def diagonal(self) -> Floats:
        """(n,): the coefficient of each row's squared value in the variance of a total."""

    @abstractmethod
    def resample(self, rng: np.random.Generator) -> Floats:
        """(n,) bootstrap weights, with mean ``weights``, whose totals vary as `covariance` says."""


def satterthwaite(expected: Floats, observed: Floats, degrees: int) -> float | None:
    """The degrees of freedom of a variance that is a sum over clusters, at most `degrees`.

    `expected` is each cluster's part in it, up to a factor, to judge by its size; `observed` is the
    parts in this sample. Sizes decide, since the observed parts look most even in just the samples
    that miss the large deviations. The exception is a variance that is nearly all in one part.
    """
    if not (expected.any() and observed.any()):
        return None
    by_size, by_part = (1 / np.sum((parts / parts.sum()) ** 2) for parts in (expected, observed))
    # The strata's means cost the clusters their share of the degrees of freedom.
    by_size *= min(degrees / np.count_nonzero(expected), 1)
    return float(min(by_size, by_part if by_part < 1.5 else np.inf, degrees))


def gamma_counts(rng: np.random.Generator, counts: Floats, variance: Floats) -> Floats:
    """Sums of `counts` independent positive multipliers, each with mean 1 and that variance."""
    spread = np.maximum(variance, 1e-12)
    return np.where(variance > 0, rng.gamma(counts / spread, spread), counts)


@stored()
@dataclass(frozen=True, eq=False)
class Poisson(Design):
    """Independent inclusions with probability 1 / weight, as in both papers."""

    @property
    def description(self) -> str:
        return "Poisson"

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        return values.T @ (self.diagonal()[:, None] * values)

    def diagonal(self) -> Floats:
        # An adjusted weight below 1 is a certain inclusion, not a negative variance.
        return self.weights * np.maximum(self.weights - 1, 0)

    def resample(self, rng: np.random.Generator) -> Floats:
        variance = 1 - 1 / np.maximum(self.weights, 1)
        return self.weights * gamma_counts(rng, np.ones_like(self.weights), variance)


@stored()
@dataclass(frozen=True, eq=False)
class Complete(Design):
    """A census or published totals: no sampling variance."""

    label: str = "census"

    @property
    def description(self) -> str:
        return self.label

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        return np.zeros((values.shape[1], values.shape[1]))

    def diagonal(self) -> Floats:
        return np.zeros_like(self.weights)

    def resample(self, rng: np.random.Generator) -> Floats:
        return self.weights
