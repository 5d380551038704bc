"""Means of the outcome, overall and in subgroups, with their variances.

The notation is that of `influence`. V1 is the variance that comes from sampling the reference, and
V2 the variance that comes from who joined nonprob.
"""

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

# A prediction whose slope in the linear index is below this has reached its limit of 0 or 1.
_SEPARATED = 1e-6
# An influence below this share of the largest one is rounding error.
_NO_INFLUENCE = 1e-6
# A singular value below this share of the largest one is rounding error.
SINGULAR = 1e-14


@dataclass(frozen=True, eq=False)
class Domains:
    """k subgroups, as a (rows, k) mask of their members in each sample.

    A mean divides by `known_size` where that is given, and otherwise by a sum of weights.
    """

    nonprob: Bools
    prob: Bools
    known_size: float | None = None

    @classmethod
    def whole(cls, samples: Samples) -> "Domains":
        """The whole population, as a single domain."""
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
        """From the mean's two variances, and the variance of the population `total`."""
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
        """The mean of the whole population."""
        return self.estimate(Domains.whole(self.samples))

    @property
    def naive(self) -> float:
        """The unadjusted mean of the outcome in nonprob."""
        return float(np.average(self.samples.outcome, weights=self.samples.counts))

    @property
    def weight_figures(self) -> tuple[float, float, float] | None:
        """Figures for `run_fit_checks` that `samples` cannot give; None if it has all the rows."""
        return None

    def variance(self) -> Variance:
        """The analytic variance of the overall mean."""
        v1, v2 = self.overall.v1.item(), self.overall.v2.item()
        return Variance.of("analytic", v1, v2, self.total_variance())

    def with_filling(
        self, domains: Domains, est: Floats, columns: Ints, influence: Floats, v2: Floats
    ) -> tuple[Floats, Floats]:
        """The reference's `influence` and `v2`, plus the error of predicting missing covariates.

        `est` has the means of the `domains`, which are adjusted for the design `columns`.
        """
        samples = self.samples
        if samples.filling is None:
            return influence, v2
        weights = self.effective_weights
        sizes = (samples.counts * weights[row_cells(samples)[0]]) @ domains.nonprob
        terms = domains.nonprob * (samples.outcome[:, None] - est) / np.where(sizes, sizes, np.inf)
        nonprob, prob = samples.filling_influences(terms, weights, columns)
        return influence + prob, v2 + nonprob.T @ (samples.counts[:, None] * nonprob)

    def design_covariance(self, influence: Floats, domains: Domains, est: Floats) -> Floats:
        """V1 of the `domains`' means `est`, from the reference's (rows, k) `influence` on them."""
        samples = self.samples
        if not domains.known_size:
            within = domains.prob
            if self.fit.own_size and self.fit.means is None:
                # A weighted mean of nonprob can depend on reference rows outside its subgroup,
                # through the weights' coefficients. Every row with an influence then counts.
                size = np.abs(influence)
                within = within | ((size * ~within).max(axis=0) > _NO_INFLUENCE * size.max(axis=0))
            return prob_covariance(samples, influence, within)
        # If some rows were dropped, the divisor is N times the estimated share of the population
        # that the other rows represent, and the error of that share counts too.
        values = samples.on_design_rows(influence * samples.weight_scale)
        used = samples.on_design_rows(np.ones((len(influence), 1)))
        weights = samples.design.weights
        share = used / (weights @ used) - 1 / weights.sum()
        return samples.design.covariance(values - est * share)

    def total_variance(self) -> float:
        """The variance of the population total, which counts the error in N unless N was given."""
        samples, overall = self.samples, self.overall
        if samples.rescaled:
            return float(samples.size**2 * (overall.v1[0, 0] + overall.v2[0, 0]))
        values = samples.size * overall.prob_influence + (0 if samples.known_size else overall.est)
        return (prob_covariance(samples, values) + samples.size**2 * overall.v2).item()


def point_estimate(samples: Samples, fit: Fit) -> float:
    """The overall mean without its variance, which is all that a bootstrap replicate needs."""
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
    """V2 of imputed means, from the model's errors in nonprob and in the units never observed.

    `effect` is the (rows, k) derivative of each mean in each row's outcome, `sizes` has the
    domains' populations, and `squares` each row's count times its error variance. For the whole
    population this is ``Σ w (w - 1) r² / N²``, where w are the effective weights.
    """
    excess = effect - domains.nonprob / sizes
    unseen = np.maximum(squares @ excess / sizes, 0)
    return excess.T @ (squares[:, None] * excess) + np.diag(unseen)


def joining_covariance(
    influence: Floats, counts: Floats, inflation: Floats, weights: Floats
) -> Floats:
    """V2 for units that join nonprob independently (Chen, Li & Wu, eq. 4.5).

    Each row has `counts` copies, a (rows, k) `influence`, the `inflation` for its leverage, and an
    effective weight among `weights`, whose inverse is its chance of joining.
    """
    factors = counts * inflation**2 * unsampled(weights)
    return influence.T @ (factors[:, None] * influence)


def smallest_adjustment(moments: Floats, cross: Floats, gaps: Floats) -> Floats:
    """The smallest γ for which adding ``v x'γ`` to the weights makes them reproduce the estimate.

    `gaps` are what the weights lack of the population's totals of 1 and of the prediction m. The
    other two are sums over nonprob: `moments` is ``Σ v x x'``, and `cross` is ``Σ v x (1, m)``,
    where x starts with the intercept. `reproducing_weights` gives the reasoning.
    """
    # Centring m keeps the second target apart from the first, for numerical accuracy.
    centring = np.array([[1, -cross[0, 1] / cross[0, 0]], [0, 1]])
    cross = cross @ centring
    # γ combines the coefficients of the two targets' regressions on x.
    slopes = np.linalg.lstsq(moments, cross, rcond=SINGULAR)[0]
    return slopes @ np.linalg.lstsq(cross.T @ slopes, gaps @ centring, rcond=SINGULAR)[0]


@dataclass(frozen=True, eq=False)
class Ratios:
    """k means, each of the form ``Σ_B w (y - m) / N_B + Σ_A d m / N_A``.

    In each pair, nonprob's part comes first. It is made from sums alone, so it serves tables in
    memory and streamed ones alike.
    """

    est: Floats
    sizes: tuple[Floats, Floats]  # the divisors N_B and N_A
    # A divisor that is estimated has an error too. Allowing for it amounts to subtracting these
    # from the residuals and from the predictions.
    centres: tuple[Floats, Floats]

    @classmethod
    def of(
        cls,
        fit: Fit,
        totals: tuple[Floats, Floats],
        sizes: tuple[Floats, Floats],
        everyone: Bools,
        known_size: float | None,
    ) -> "Ratios":
        """From each domain's two numerators, `totals`, and its sums of w and of d, `sizes`.

        `everyone` marks a domain that is the whole population.
        """
        # The weights w need not add up to a subgroup's size in the reference. Dividing by that
        # size would scale the subgroup's mean residual, so it is divided by its own sum of w.
        own_size = fit.own_size | (~everyone & (fit.weights is not None))
        sizes = np.where(own_size, *sizes), sizes[1]
        if known_size:
            sizes = np.array([known_size]), np.array([known_size])
        residual, prediction = totals[0] / sizes[0], totals[1] / sizes[1]
        est = residual + prediction
        if known_size:
            return cls(est, sizes, (np.zeros(1), np.zeros(1)))
        return cls(
            est, sizes, (np.where(own_size, residual, 0), np.where(own_size, prediction, est))
        )


@stored()
class LinearisedMeans(Means):
    """``Σ_B w (y - m) / N_B + Σ_A d m / N_A`` in each domain, with the influence engine's variance.

    A streamed table uses one of these for each block of rows, with the whole table's `Ratios` and
    adjoints.
    """

    @cached_property
    def engine(self) -> Linearisation:
        return Linearisation(self.samples, self.fit)

    @property
    def residuals(self) -> Floats:
        """``y - m`` in each row of nonprob, in the user's units; y itself without a model."""
        return self.samples.outcome - self.predicted(0)

    def predicted(self, sample: int) -> Floats:
        """m in each row of nonprob (0) or of prob (1), in the user's units; 0 without a model."""
        samples, predictions = self.samples, self.fit.predictions
        if predictions is None:
            return np.zeros(len(samples.design_weights if sample else samples.counts))
        return samples.in_units(predictions[sample])[row_cells(samples)[sample]]

    def estimate(self, domains: Domains) -> Estimates:
        return self._with_variances(domains, *self._linearise(domains))

    @cached_property
    def overall(self) -> Estimates:
        return self._with_variances(Domains.whole(self.samples), *self._whole)

    @cached_property
    def effective_weights(self) -> Floats:
        return self.implied_weights(*self._whole)

    def implied_weights(self, overall: Ratios, influences: Influences) -> Floats:
        """`effective_weights`, from the overall mean and the rows' influences on it."""
        samples, fit = self.samples, self.fit
        slopes = self.engine.weights / overall.sizes[0] + influences.outcome[:, 0]
        weights = overall.sizes[1] * slopes
        if fit.weights is None and fit.smoother is not None:
            # A row whose outcome is predicted perfectly has no effect on the estimate. It still
            # stands for its share of the population.
            weights[fit.smoother[1] < _SEPARATED] = samples.size / samples.counts.sum()
        return weights

    def influences(
        self, domains: Domains, ratios: Ratios, adjoints: Floats | None = None
    ) -> Influences:
        """Every row's influence on the `domains`' means. `adjoints` are for a block of a table."""
        shares = domains.nonprob / ratios.sizes[0], domains.prob / ratios.sizes[1]
        function = EstimatingFunction(
            shares[0] * (self.residuals[:, None] - ratios.centres[0]),
            shares[1] * (self.predicted(1)[:, None] - ratios.centres[1]),
            in_prediction=(-shares[0], shares[1]),
        )
        return self.engine.influences(function, adjoints)

    @cached_property
    def _whole(self) -> tuple[Ratios, Influences]:
        return self._linearise(Domains.whole(self.samples))

    def _linearise(self, domains: Domains) -> tuple[Ratios, Influences]:
        """The means of the domains, and every row's influence on them."""
        samples = self.samples
        weights = samples.counts * self.engine.weights[row_cells(samples)[0]]
        nonprob = weights[:, None] * domains.nonprob
        prob = samples.design_weights[:, None] * domains.prob
        ratios = Ratios.of(
            self.fit,
            (self.residuals @ nonprob, self.predicted(1) @ prob),
            (nonprob.sum(axis=0), prob.sum(axis=0)),
            np.asarray(domains.nonprob.all(axis=0) & domains.prob.all(axis=0)),
            domains.known_size,
        )
        return ratios, self.influences(domains, ratios)

    def _with_variances(
        self, domains: Domains, ratios: Ratios, influences: Influences
    ) -> Estimates:
        """The means with V1, which comes from the reference's design, and V2."""
        cell, counts, est = row_cells(self.samples)[0], self.samples.counts, ratios.est
        inflation = self.engine.inflation[cell]
        if self.fit.weights is None:
            squares = counts * (inflation * self.residuals) ** 2
            v2 = prediction_covariance(influences.outcome[cell], domains, ratios.sizes[1], squares)
        else:
            v2 = joining_covariance(
                influences.nonprob, counts, inflation, self.effective_weights[cell]
            )
        in_design = [own.columns for own in self.fit.equations.values() if own.x is None]
        columns = np.unique(np.concatenate([[0], *in_design]))
        influence, v2 = self.with_filling(domains, est, columns, influences.prob, v2)
        return Estimates(est, self.design_covariance(influence, domains, est), v2, influence)
