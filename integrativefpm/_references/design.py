"""What the estimators need from the design of the reference sample."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._stored import stored
from .._typing import Bools, Floats, Ints

# With fewer effective parts than this, one cluster has about four fifths of a variance or more.
_ONE_PART = 1.5


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """How the reference was sampled, which decides the variance of any total from it.

    It covers all n rows of the reference's table, whether or not a fit uses them.
    """

    weights: Floats

    @property
    @abstractmethod
    def description(self) -> str:
        """A few words for the summary."""

    @property
    def degrees_of_freedom(self) -> int | None:
        """The degrees of freedom of a variance; None unless the design itself gives a number."""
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

        `within` is for means. If column j holds the linearised values of a mean over the rows
        ``within[:, j]``, a replicate design can allow for each replicate's own size of that
        domain. It then gives the replicate variance of the mean itself, as R's survey does.
        """

    def sums_of_squares(self, within: Bools | None = None) -> list[tuple[int, Any]] | None:
        """The covariance as a signed sum of squares, which keeps sparse values sparse.

        Each pair is a sign and a sparse (units, n) array R, and ``covariance(values)`` is the sum
        of ``sign * (R @ values).T @ (R @ values)``. `within` is (n,): it is as in `covariance`,
        but the same for every column, and the values are 0 outside it. The answer is None if the
        design has no such form.
        """
        return None

    @abstractmethod
    def diagonal(self) -> Floats:
        """(n,): the coefficient of each row's squared value in the variance of a total."""

    @abstractmethod
    def resample(self, rng: np.random.Generator) -> Floats:
        """Draw (n,) bootstrap weights with mean `weights`. Totals vary as `covariance` says."""

    def on_all_rows(self, rows: Ints, values: np.ndarray) -> np.ndarray:
        """Values for some `rows` of the design, as an array for all n, with 0 in the others."""
        if len(rows) == len(self.weights):
            return values
        spread = np.zeros((len(self.weights), *values.shape[1:]), dtype=values.dtype)
        spread[rows] = values
        return spread


def satterthwaite(expected: Floats, observed: Floats, degrees: int) -> float | None:
    """The effective degrees of freedom of a variance that is a sum over clusters.

    If the clusters have the shares s of the variance, these are ``1 / Σ s²``, and at most the
    nominal `degrees`. `expected` has each cluster's part as its size predicts it, up to a factor,
    and `observed` the parts in this sample. The expected parts decide, because the observed ones
    look most even in just those samples that miss the large deviations. The observed parts count
    only if nearly all of the variance is in one of them. Without a variance, the answer is None.
    """
    if not (expected.any() and observed.any()):
        return None
    by_size, by_part = (1 / np.sum((parts / parts.sum()) ** 2) for parts in (expected, observed))
    # Estimating the strata's means costs the clusters a share of their degrees of freedom.
    by_size *= min(degrees / np.count_nonzero(expected), 1)
    return float(min(by_size, by_part if by_part < _ONE_PART else np.inf, degrees))


def gamma_counts(rng: np.random.Generator, counts: Floats, variance: Floats) -> Floats:
    """Bootstrap counts: each of a row's `counts` copies gets a multiplier, and these are summed.

    The multipliers are independent gamma variables, with mean 1 and the row's `variance`.
    """
    spread = np.maximum(variance, 1e-12)
    return np.where(variance > 0, rng.gamma(counts / spread, spread), counts)


@stored()
@dataclass(frozen=True, eq=False)
class Poisson(Design):
    """Each unit was sampled independently, with probability 1 / weight, as both papers assume."""

    @property
    def description(self) -> str:
        return "Poisson"

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        """``Σ d (d - 1) v v'``, over the rows' weights d and values v."""
        return values.T @ (self.diagonal()[:, None] * values)

    def sums_of_squares(self, within: Bools | None = None) -> list[tuple[int, Any]]:
        """One square for each row, since the rows are independent."""
        from scipy import sparse

        return [(1, sparse.diags_array(np.sqrt(self.diagonal()), format="csr"))]

    def diagonal(self) -> Floats:
        # An adjusted weight below 1 is a certain inclusion, not a negative variance.
        return self.weights * np.maximum(self.weights - 1, 0)

    def resample(self, rng: np.random.Generator) -> Floats:
        """Give each weight d a gamma multiplier with mean 1 and variance ``1 - 1 / d``."""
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
