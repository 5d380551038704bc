"""One variance for every model-based estimator: linearise its stacked estimating equations."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._solvers.fit import Fit
from .._solvers.linalg import gram, leverage, take
from .._typing import Bools, Floats
from ..errors import ConvergenceError

_MAX_LEVERAGE = 0.95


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


class Estimator(ABC):
    """A fit together with its samples: it gives the mean and its variance in any subgroup."""

    samples: Samples
    fit: Fit
    overall: Estimates
    # For each cell of nonprob, the units that one row stands for: N times ∂μ/∂y.
    effective_weights: Floats

    @abstractmethod
    def estimate(self, domains: Domains) -> Estimates: ...

    @property
    def unsampled(self) -> Floats:
        """1 - π for each cell, from the effective weights, so that either model can supply it."""
        weights = self.effective_weights
        return np.where(weights < 0, 1.0, 1 - 1 / np.maximum(weights, 1))

    def design_covariance(self, influence: Floats, domains: Domains, est: Floats) -> Floats:
        samples = self.samples
        values = samples.on_design_rows(influence * samples.weight_scale)
        if not domains.known_size:
            within = domains.prob
            if self.fit.own_size and self.fit.means is None:
                # These divide by nonprob's weights, which follow a subgroup's size in the
                # reference only where the model singles that subgroup out.
                size = np.abs(influence)
                within = within | ((size * ~within).max(axis=0) > 1e-6 * size.max(axis=0))
            return samples.design.covariance(values, samples.on_design_rows(within))
        # Where rows were dropped, the divisor is N times the estimated share of the others.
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
        values = values * samples.weight_scale
        from_prob = samples.design.covariance(samples.on_design_rows(values))[0, 0]
        return float(from_prob + samples.size**2 * overall.v2[0, 0])


def point_estimate(samples: Samples, fit: Fit) -> float:
    """The overall mean alone, from the cells."""
    cells, size = samples.cells, samples.size
    residual, est = samples.in_units(cells.y), 0.0
    if fit.means is not None:
        residual = residual - samples.in_units(fit.means[0])
        est = float(cells.design_weights @ samples.in_units(fit.means[1]) / size)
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


class Linearised(Estimator):
    """Each row's influence is its direct effect on the mean, less its effect through the models."""

    def __init__(self, samples: Samples, fit: Fit) -> None:
        self.samples, self.fit = samples, fit
        self.jacobian = _jacobian(samples.cells, fit)
        self.inflation = np.ones_like(samples.cells.counts)
        if fit.smoother is not None and len(fit.smoother[0]):
            x = take(samples.cells.x_nonprob, fit.smoother[0])
            hat = leverage(x, fit.smoother[1], samples.cells.counts)
            self.inflation = 1 / (1 - np.minimum(hat, _MAX_LEVERAGE))
        self.overall = self.estimate(Domains.whole(samples))

    def estimate(self, domains: Domains) -> Estimates:
        samples, fit = self.samples, self.fit
        cell, counts = samples.nonprob_cell, samples.counts
        weights = np.zeros_like(samples.cells.counts) if fit.weights is None else fit.weights
        row_weights = weights[cell, None] * domains.nonprob
        residual = samples.outcome
        predicted: Floats = np.zeros(len(samples.prob_cell))
        if fit.means is not None:
            residual = residual - samples.in_units(fit.means[0])[cell]
            predicted = samples.in_units(fit.means[1])[samples.prob_cell]

        in_prob = samples.design_weights[:, None] * domains.prob
        size_prob = in_prob.sum(axis=0)
        # A subgroup that the score does not balance has another size in nonprob than in the
        # reference, and dividing by the latter would scale its mean residual by their ratio.
        part = ~(domains.nonprob.all(axis=0) & domains.prob.all(axis=0))
        own = fit.own_size | (part & (fit.weights is not None))
        size_nonprob = np.where(own, counts @ row_weights, size_prob)
        if domains.known_size:
            size_prob = size_nonprob = np.array([domains.known_size])
        from_nonprob = (counts * residual) @ row_weights / size_nonprob
        from_prob = predicted @ in_prob / size_prob
        est = from_nonprob + from_prob
        # Estimating a denominator centres the values that it divides.
        centre_nonprob, centre_prob = own * from_nonprob, np.where(own, from_prob, est)
        if domains.known_size:
            centre_nonprob = centre_prob = np.zeros(1)
        deviation = domains.nonprob * (residual[:, None] - centre_nonprob) / size_nonprob

        level, slope, in_a, in_a_row = self._through_models(
            by_weight=samples.by_nonprob_cell(counts[:, None] * deviation),
            by_mean=samples.by_nonprob_cell(counts[:, None] * row_weights) / -size_nonprob,
            by_prediction=samples.by_prob_cell(in_prob) / size_prob,
        )
        per_unit = (samples.prob_counts / samples.design_weights)[:, None]
        prob_influence = domains.prob * (predicted[:, None] - centre_prob) / size_prob
        prob_influence += in_a[samples.prob_cell] + in_a_row[samples.prob_cell] * per_unit
        if not hasattr(self, "effective_weights"):  # the first call is for the whole population
            effect = weights / size_nonprob[0] + slope[:, 0] / samples.y_scale
            self.effective_weights = samples.size * effect
            if fit.weights is None and fit.smoother is not None:
                # A separated row has no effect on the estimate, yet it stands for its share.
                settled = fit.smoother[1] < 1e-6
                self.effective_weights[settled] = samples.size / counts.sum()

        inflated = counts * self.inflation[cell] ** 2
        if fit.weights is None:
            effects = slope[cell] / samples.y_scale
            v2 = prediction_covariance(effects, domains, size_prob, inflated * residual**2)
        else:
            influence = weights[cell, None] * deviation + level[cell]
            influence += slope[cell] * (samples.y - samples.cells.y[cell])[:, None]
            v2 = influence.T @ ((inflated * self.unsampled[cell])[:, None] * influence)
        v1 = self.design_covariance(prob_influence, domains, est)
        return Estimates(est, v1, v2, prob_influence)

    def _through_models(
        self, by_weight: Floats, by_mean: Floats, by_prediction: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """From the means' (cells, k) derivatives in w, in m in B and in m in A, the influence that
        passes through the coefficients: in B a level and a slope in y; in A per unit and per row.
        """
        cells, equations = self.samples.cells, self.fit.equations.values()
        gradients = []
        for equation in equations:
            x_nonprob, x_prob = cells.both(equation.columns)
            gradient = np.zeros((len(equation.columns), by_weight.shape[1]))
            if equation.weight_slope is not None:
                gradient += x_nonprob.T @ (equation.weight_slope[:, None] * by_weight)
            if equation.mean_slope is not None:
                in_b, in_a = (self.samples.y_scale * part[:, None] for part in equation.mean_slope)
                gradient += x_nonprob.T @ (in_b * by_mean) + x_prob.T @ (in_a * by_prediction)
            gradients.append(gradient)
        try:
            adjoint = -np.linalg.solve(self.jacobian.T, np.vstack(gradients))
        except np.linalg.LinAlgError:
            raise ConvergenceError(
                "The estimating equations are singular at their solution, so there is no "
                "standard error. Use fewer terms, or merge rare levels."
            ) from None
        level, slope = np.zeros_like(by_weight), np.zeros_like(by_weight)
        per_unit, per_row = np.zeros_like(by_prediction), np.zeros_like(by_prediction)
        ends = np.cumsum([len(gradient) for gradient in gradients])
        for equation, part in zip(equations, np.split(adjoint, ends[:-1]), strict=True):
            in_b, in_a = (x @ part for x in cells.both(equation.columns))
            for total, index, score in (
                (level, in_b, equation.nonprob),
                (slope, in_b, equation.outcome),
                (per_unit, in_a, equation.prob),
                (per_row, in_a, equation.prob_row),
            ):
                if score is not None:
                    total += index * score[:, None]
        return level, slope, per_unit, per_row


def _jacobian(cells: Cells, fit: Fit) -> Floats:
    rows = []
    for equation in fit.equations.values():
        row = []
        for name, other in fit.equations.items():
            block = np.zeros((len(equation.columns), len(other.columns)))
            same = np.array_equal(equation.columns, other.columns)
            slopes = equation.slopes.get(name, (None, None))
            for x, slope in zip((cells.x_nonprob, cells.x_prob), slopes, strict=True):
                if slope is not None and block.size:
                    right = None if same else take(x, other.columns)
                    block += gram(take(x, equation.columns), slope, right)
            row.append(block)
        rows.append(row)
    return np.block(rows)
