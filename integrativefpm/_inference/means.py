"""Means of the outcome, overall and in subgroups, with their variances."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._messages import Note
from .._samples.samples import Samples
from .._solvers.fit import Fit
from .._stored import stored
from .._typing import Bools, Floats, Ints
from .influence import (
    EstimatingFunction,
    Influences,
    Linearisation,
    prob_covariance,
    row_cells,
    unsampled,
)


@dataclass(frozen=True, eq=False)
class Domains:
    """(rows, k) membership of k subgroups in each sample, and what their means divide by."""

    nonprob: Bools
    prob: Bools
    known_size: float | None = None

    @classmethod
    def whole(cls, samples: Samples) -> "Domains":
        sizes = len(samples.counts), len(samples.design_weights)
        return cls(np.ones((sizes[0], 1), bool), np.ones((sizes[1], 1), bool), samples.known_size)


@dataclass(frozen=True, eq=False)
class Estimates:
    """k means, with the (k, k) covariances that the reference (v1) and nonprob (v2) give them."""

    est: Floats
    v1: Floats
    v2: Floats
    # (reference rows, k): the effect on each mean of one more unit of a row's design weight.
    prob_influence: Floats


@dataclass(frozen=True)
class Variance:
    """The overall mean's variance by one method. A bootstrap's `se` is not ``√(v1 + v2)``."""

    label: str
    v1: float
    v2: float
    se: float
    total_se: float
    failed_replicates: int = 0
    notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, label: str, v1: float, v2: float, total: float) -> "Variance":
        # A variance of exactly zero may have been computed a rounding error below it.
        return cls(label, v1, v2, math.sqrt(max(v1 + v2, 0)), math.sqrt(max(total, 0)))


@dataclass(frozen=True, eq=False)
class Means(ABC):
    """A fit together with its samples: it gives the mean and its variance in any subgroup."""

    samples: Samples
    fit: Fit

    @abstractmethod
    def estimate(self, domains: Domains) -> Estimates:
        """The mean in each domain."""

    @cached_property
    def effective_weights(self) -> Floats:
        """For each cell of nonprob, the units that one row stands for: N times ∂μ/∂y."""
        return np.asarray(self.fit.weights)

    @cached_property
    def overall(self) -> Estimates:
        return self.estimate(Domains.whole(self.samples))

    @property
    def naive(self) -> float:
        """The unadjusted mean of the outcome in nonprob."""
        return float(np.average(self.samples.outcome, weights=self.samples.counts))

    @property
    def weight_figures(self) -> tuple[float, float, float] | None:
        """Figures for `concerns` that `samples` cannot give; None if it has all the rows."""
        return None

    def variance(self) -> Variance:
        v1, v2 = self.overall.v1.item(), self.overall.v2.item()
        return Variance.of("analytic", v1, v2, self.total_variance())

    def with_filling(
        self, domains: Domains, est: Floats, columns: Ints, influence: Floats, v2: Floats
    ) -> tuple[Floats, Floats]:
        """The reference's `influence` and V2, allowing for the prediction of missing covariates."""
        samples = self.samples
        if samples.filling is None:
            return influence, v2
        weights = self.effective_weights
        sizes = (samples.counts * weights[row_cells(samples)[0]]) @ domains.nonprob
        terms = domains.nonprob * (samples.outcome[:, None] - est) / np.where(sizes, sizes, np.inf)
        nonprob, prob = samples.filling_influences(terms, weights, columns)
        return influence + prob, v2 + nonprob.T @ (samples.counts[:, None] * nonprob)

    def design_covariance(self, influence: Floats, domains: Domains, est: Floats) -> Floats:
        """V1 of the means `est`, allowing for what they divide by."""
        samples = self.samples
        if not domains.known_size:
            within = domains.prob
            if self.fit.own_size and self.fit.means is None:
                # These divide by nonprob's weights, which follow a subgroup's size in the
                # reference only where the model singles that subgroup out.
                size = np.abs(influence)
                within = within | ((size * ~within).max(axis=0) > 1e-6 * size.max(axis=0))
            return prob_covariance(samples, influence, within)
        # Where rows were dropped, the divisor is N times the estimated share of the others.
        values = samples.on_design_rows(influence * samples.weight_scale)
        used = samples.on_design_rows(np.ones((len(influence), 1)))
        weights = samples.design.weights
        share = used / (weights @ used) - 1 / weights.sum()
        return samples.design.covariance(values - est * share)

    def total_variance(self) -> float:
        """Of N times the overall mean, where N is estimated too unless it was given."""
        samples, overall = self.samples, self.overall
        if samples.rescaled:
            return float(samples.size**2 * (overall.v1[0, 0] + overall.v2[0, 0]))
        values = samples.size * overall.prob_influence + (0 if samples.known_size else overall.est)
        return (prob_covariance(samples, values) + samples.size**2 * overall.v2).item()


def point_estimate(samples: Samples, fit: Fit) -> float:
    """The overall mean alone, from the cells."""
    cells, size = samples.cells, samples.size
    residual, est = samples.in_units(cells.y), 0.0
    if (predictions := fit.predictions) is not None:
        residual = residual - samples.in_units(predictions[0])
        est = float(cells.design_weights @ samples.in_units(predictions[1]) / size)
    if fit.weights is not None:
        weights = cells.counts * fit.weights
        own = fit.own_size and not samples.known_size
        est += float(weights @ residual / (weights.sum() if own else size))
    return est


def prediction_covariance(
    effect: Floats, domains: Domains, sizes: Floats, squares: Floats
) -> Floats:
    """V2 of an imputed mean: the model's errors in nonprob, and in the units never seen.

    `effect` is (rows, k) ∂μ/∂y, and `squares` each row's count times its error variance. For the
    whole population this is ``Σ w (w - 1) r² / N²``, with w the effective weights.
    """
    excess = effect - domains.nonprob / sizes
    unseen = np.maximum(squares @ excess / sizes, 0)
    return excess.T @ (squares[:, None] * excess) + np.diag(unseen)


@stored()
class LinearisedMeans(Means):
    """``Σ_B w (y - m) / N_B + Σ_A d m / N_A`` in each domain, with the engine's variance."""

    @cached_property
    def engine(self) -> Linearisation:
        return Linearisation(self.samples, self.fit)

    @property
    def residuals(self) -> Floats:
        """``y - m`` in each row of nonprob, in the user's units; y itself without a model."""
        samples, means = self.samples, self.fit.predictions
        return samples.outcome - (
            0 if means is None else samples.in_units(means[0])[row_cells(samples)[0]]
        )

    def estimate(self, domains: Domains) -> Estimates:
        return self._with_variances(domains, *self._linearise(domains))

    @cached_property
    def overall(self) -> Estimates:
        return self._with_variances(Domains.whole(self.samples), *self._whole)

    @cached_property
    def effective_weights(self) -> Floats:
        samples, fit = self.samples, self.fit
        _, sizes, influences = self._whole
        weights = samples.size * (self.engine.weights / sizes[0] + influences.outcome[:, 0])
        if fit.weights is None and fit.smoother is not None:
            # A separated row has no effect on the estimate, yet it stands for its share.
            weights[fit.smoother[1] < 1e-6] = samples.size / samples.counts.sum()
        return weights

    @cached_property
    def _whole(self) -> tuple[Floats, tuple[Floats, Floats], Influences]:
        return self._linearise(Domains.whole(self.samples))

    def _linearise(self, domains: Domains) -> tuple[Floats, tuple[Floats, Floats], Influences]:
        """The means, their divisors N_B and N_A, and every row's influence on them."""
        samples, fit, residuals = self.samples, self.fit, self.residuals
        in_nonprob = (samples.counts * self.engine.weights[row_cells(samples)[0]])[:, None]
        in_nonprob = in_nonprob * domains.nonprob
        in_prob = samples.design_weights[:, None] * domains.prob
        predicted: Floats = np.zeros(len(samples.prob_cell))
        if (predictions := fit.predictions) is not None:
            predicted = samples.in_units(predictions[1])[samples.prob_cell]

        # A subgroup that the score does not balance has another size in nonprob than in the
        # reference, and dividing by the latter would scale its mean residual by their ratio.
        part = ~(domains.nonprob.all(axis=0) & domains.prob.all(axis=0))
        own = fit.own_size | (part & (fit.weights is not None))
        size_prob = in_prob.sum(axis=0)
        size_nonprob = np.where(own, in_nonprob.sum(axis=0), size_prob)
        if domains.known_size:
            size_prob = size_nonprob = np.array([domains.known_size])
        from_nonprob = residuals @ in_nonprob / size_nonprob
        from_prob = predicted @ in_prob / size_prob
        est = from_nonprob + from_prob

        # Estimating a divisor centres the values that it divides.
        centres = own * from_nonprob, np.where(own, from_prob, est)
        if domains.known_size:
            centres = np.zeros(1), np.zeros(1)
        shares = domains.nonprob / size_nonprob, domains.prob / size_prob
        function = EstimatingFunction(
            shares[0] * (residuals[:, None] - centres[0]),
            shares[1] * (predicted[:, None] - centres[1]),
            in_prediction=(-shares[0], shares[1]),
        )
        return est, (size_nonprob, size_prob), self.engine.influences(function)

    def _with_variances(
        self, domains: Domains, est: Floats, sizes: tuple[Floats, Floats], influences: Influences
    ) -> Estimates:
        """V1 from the design, and V2 for units that join nonprob independently (CLW eq. 4.5)."""
        cell = row_cells(self.samples)[0]
        inflated = self.samples.counts * self.engine.inflation[cell] ** 2
        if self.fit.weights is None:
            squares = inflated * self.residuals**2
            v2 = prediction_covariance(influences.outcome[cell], domains, sizes[1], squares)
        else:
            factors = inflated * unsampled(self.effective_weights)[cell]
            v2 = influences.nonprob.T @ (factors[:, None] * influences.nonprob)
        in_design = [own.columns for own in self.fit.equations.values() if own.x is None]
        columns = np.unique(np.concatenate([[0], *in_design]))
        influence, v2 = self.with_filling(domains, est, columns, influences.prob, v2)
        return Estimates(est, self.design_covariance(influence, domains, est), v2, influence)
