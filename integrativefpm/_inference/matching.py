"""Imputation from nearest neighbours, and its variance (after Abadie & Imbens 2006).

The bootstrap is not valid for matching. Given who is matched to whom, the estimate is a weighted
sum of outcomes, so its variance needs only those weights and each donor's error variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._samples.samples import Samples
from .._solvers.fit import Fit
from .._solvers.linalg import gram, take
from .._solvers.neighbours import Donors, Shares, distinct
from .._solvers.outcome import OutcomeModel
from .._stored import stored
from .._typing import Floats, Ints
from .means import Domains, Estimates, Means, prediction_covariance

# A donor's error variance comes from the nearest rows of its own sample: itself and three more.
_LOCAL_ROWS = 4


@stored()
@dataclass(frozen=True, eq=False)
class MatchedMeans(Means):
    """Means of outcomes that are imputed from the nearest rows of nonprob. `match` makes it.

    Cells of nonprob that have the same coordinates are at one *point*, and donate together.
    """

    model: OutcomeModel
    predictive: bool  # whether the matching is on the model's predictions
    place: Ints  # for each cell of nonprob, the point that it is at
    shares: Shares  # each point's share in each reference cell's imputed value
    error_variance: Floats  # for each row of nonprob, the variance of its outcome about the trend

    @cached_property
    def place_counts(self) -> Floats:
        """The number of rows of nonprob at each point."""
        return np.bincount(self.place, self.samples.cells.counts)

    def _mean_at_places(self, values: Floats) -> Floats:
        """The mean at each point of values that are given for the cells of nonprob."""
        return np.bincount(self.place, self.samples.cells.counts * values) / self.place_counts

    def _per_row(self, prob_weights: Floats) -> Floats:
        """The share of the reference cells' weights that one row of each cell of nonprob gets."""
        return (self.shares.donated(prob_weights) / self.place_counts)[self.place]

    def discrepancy(self) -> float:
        """The bias from inexact matches: the mean prediction of donors, less that of recipients."""
        samples, (nonprob, prob) = self.samples, self.model.means
        gap = self.shares.impute(self._mean_at_places(nonprob)) - prob
        return float(samples.y_scale * (samples.cells.design_weights @ gap) / samples.size)

    def estimate(self, domains: Domains) -> Estimates:
        """The reference's weighted mean of the imputed outcomes in each domain."""
        samples, cells = self.samples, self.samples.cells
        in_prob = samples.design_weights[:, None] * domains.prob
        sizes = np.array([domains.known_size]) if domains.known_size else in_prob.sum(axis=0)
        imputed = self.shares.impute(self._mean_at_places(samples.in_units(cells.y)))
        imputed = imputed[samples.prob_cell]
        est = imputed @ in_prob / sizes
        influence = domains.prob * (imputed[:, None] - (0 if domains.known_size else est)) / sizes
        columns = self.model.beta.columns
        influence, filled = self.with_filling(domains, est, columns, influence, np.zeros(1))

        # The spread of the imputed values includes their donors' errors. V2 counts those errors,
        # so their expected part is taken out of V1.
        at_cells = samples.by_nonprob_cell(samples.counts * self.error_variance) / cells.counts
        noise = self.shares.impute(self._mean_at_places(at_cells) / self.place_counts, power=2)
        diagonal = samples.design.diagonal()[samples.prob_rows] * samples.weight_scale**2
        counted_twice = (diagonal * noise[samples.prob_cell]) @ domains.prob / sizes**2
        v1 = self.design_covariance(influence, domains, est)
        v1 -= np.diag(np.minimum(counted_twice, np.diag(v1)))

        # The effect of a row's outcome on each mean: as a donor, and through the model's fit.
        shares = samples.by_prob_cell(in_prob) / sizes
        effect = np.column_stack([self._per_row(share) for share in shares.T])
        if self.predictive and len(self.model.free):
            x_nonprob, x_prob = cells.both(self.model.free)
            in_b, in_a = cells.counts * self.model.slopes[0], self.model.slopes[1]
            gap = x_prob.T @ (in_a[:, None] * shares) - x_nonprob.T @ (in_b[:, None] * effect)
            effect += x_nonprob @ np.linalg.solve(gram(x_nonprob, in_b), gap)
        squares = samples.counts * self.error_variance
        v2 = prediction_covariance(effect[samples.nonprob_cell], domains, sizes, squares)
        return Estimates(est, v1, v2 + filled, influence)

    def total_variance(self) -> float:
        """The variance of the total, with the donors' errors taken out of V1 as for the mean."""
        overall = self.overall
        if self.samples.rescaled:
            return super().total_variance()
        whole = Domains.whole(self.samples)
        with_noise = self.design_covariance(overall.prob_influence, whole, overall.est)
        return super().total_variance() - self.samples.size**2 * (with_noise - overall.v1).item()


def match(
    samples: Samples,
    points: tuple[Floats, Floats],
    k: int,
    model: OutcomeModel,
    predictive: bool,
    fit: Fit,
) -> MatchedMeans:
    """Match each reference cell to its k nearest rows of nonprob, and add their weights to `fit`.

    `points` are the coordinates of both samples' cells. With `predictive` they are the predictions
    of `model`, whose estimation then counts; otherwise it only takes the trend out of the errors.
    """
    cells = samples.cells
    places, place = distinct(points[0])
    counts: Floats = np.bincount(place, cells.counts)
    donors = Donors(places, counts)
    shares = donors.nearest(points[1], k)
    fit = replace(fit, weights=(shares.donated(cells.design_weights) / counts)[place])

    # A row's error variance is the squared distance of its residual from the mean residual of its
    # neighbours. That mean includes the row itself, which `shrinkage` corrects for.
    used = np.flatnonzero(np.bincount(shares.donor, minlength=len(counts)))
    near = donors.nearest(places[used], int(min(_LOCAL_ROWS, counts.sum())))
    local, shrinkage = np.zeros_like(counts), np.ones_like(counts)
    local[used] = near.impute(
        np.bincount(place, cells.counts * (cells.y - model.means[0])) / counts
    )
    own = np.bincount(near.recipient, near.share * (near.donor == used[near.recipient]))
    shrinkage[used] += near.impute(1 / counts, power=2) - 2 * own / counts[used]
    at = place[samples.nonprob_cell]
    error = samples.y - model.means[0][samples.nonprob_cell] - local[at]
    error_variance = (samples.y_scale * error) ** 2 / shrinkage[at]
    return MatchedMeans(samples, fit, model, predictive, place, shares, error_variance)


def whitened(samples: Samples, columns: np.ndarray) -> tuple[Floats, Floats]:
    """Coordinates for both samples' cells, in which distance is Mahalanobis's on the `columns`.

    That distance does not depend on a covariate's units, or on a factor's baseline level.
    """
    cells = samples.cells
    x_nonprob, x_prob = (take(x, columns[1:]) for x in (cells.x_nonprob, cells.x_prob))
    if len(columns) == 1:
        return np.zeros((len(x_nonprob), 1)), np.zeros((len(x_prob), 1))
    # The columns are already centred at their mean in this even mixture of the two samples.
    covariance = gram(x_nonprob, cells.counts / (2 * cells.counts.sum()))
    covariance += gram(x_prob, cells.design_weights / (2 * cells.population))
    rotation = np.linalg.inv(np.linalg.cholesky(covariance)).T
    return x_nonprob @ rotation, x_prob @ rotation
