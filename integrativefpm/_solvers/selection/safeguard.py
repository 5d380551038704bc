"""Columns that cross-validation can lose, although leaving them out would bias the estimate."""

import numpy as np

from ..._typing import Bools, Floats, Ints
from ..calibration.propensity import excess_weights, solve_calibration
from ..cells import Cells, rank
from ..fit import Coefficients
from ..linalg import gram, take, totals

# The usual limit for a standardised difference between two samples.
_IMBALANCE = 0.1
# A standard normal variable passes this only 0.3% of the time.
_DEVIATE = 3.0
# The limit is this much higher for a term that the path has partly selected, and so has judged.
_GROSS = 2.0
# Each addition needs a new calibration, so their number is limited.
_MOST_ADDITIONS = 20
# With fewer rows than this for each column, neither a calibration nor a test of balance is stable.
_ROWS_PER_COLUMN = 10


def rebalance(cells: Cells, selected: Ints, candidates: Bools, terms: Ints) -> Ints:
    """The `candidates` to add, because calibrating on `selected` leaves them far out of balance.

    Cross-validation can lose a large group that has only a handful of rows in nonprob. Its weights
    are so uneven that the held-out imbalance rises when it enters, and the model without it wins.

    The worst column is added, nonprob is calibrated again, and so on. The group may also be a
    baseline level, or be spread over many small levels. So the columns of one term, which have the
    same number in `terms`, are also tested together.
    """
    rows, d = cells.counts.sum(), cells.design_weights
    # The largest of p normal deviates is seldom above the square root.
    column_limit = 2 + np.sqrt(2 * np.log(candidates.sum()))
    chosen, at_fault = selected, selected[:0]
    for _ in range(min(_MOST_ADDITIONS, int(rows / _ROWS_PER_COLUMN))):
        left_out = np.setdiff1d(np.flatnonzero(candidates), chosen)
        if len(left_out) == 0:
            break
        found = solve_calibration(cells, rank(cells, chosen).kept, "logit", at_fault)
        if found.coef is None:
            break
        at_fault = found.at_fault
        weights = 1 + excess_weights(cells, Coefficients(found.columns, found.coef))
        gaps = totals(cells.counts * weights, cells.x_nonprob) - totals(d, cells.x_prob)
        gaps /= cells.population
        large = left_out[np.abs(gaps[left_out]) > _IMBALANCE]
        tests = [(columns, column_limit) for columns in large[:, None]]
        sizes = np.bincount(terms[left_out])
        several = np.flatnonzero((sizes > 1) & (sizes < rows / _ROWS_PER_COLUMN))
        term_limit = max(_DEVIATE, 1 + np.sqrt(2 * np.log(max(len(several), 1))))
        tests += [(left_out[terms[left_out] == term], term_limit) for term in several]
        # The rest of a partly chosen term can look balanced, although its baseline level is not.
        partly = np.intersect1d(terms[left_out], terms[chosen])
        wholes = [np.flatnonzero(candidates & (terms == term)) for term in partly]
        last_resort: list[tuple[Ints, float]] = [
            (whole, term_limit + _GROSS) for whole in wholes if len(whole) < rows / _ROWS_PER_COLUMN
        ]
        worst = _worst(cells, weights, tests)
        worst = worst if len(worst) else _worst(cells, weights, last_resort)
        if len(worst) == 0:
            break
        chosen = np.union1d(chosen, worst)
    return np.setdiff1d(chosen, selected)


def _worst(cells: Cells, weights: Floats, tests: list[tuple[Ints, float]]) -> Ints:
    """The set of columns that is furthest out of balance, or an empty one if all pass.

    Each of `tests` is a set of columns, with the limit that its `_deviate` must exceed.
    """
    worst, largest = np.zeros(0, dtype=int), 0.0
    for columns, limit in tests:
        pair = take(cells.x_nonprob, columns), take(cells.x_prob, columns)
        if (deviate := _deviate(cells, weights, *pair)) > max(limit, largest):
            worst, largest = columns, deviate
    return worst


def imbalanced_ranks(cells: Cells, column: int) -> bool:
    """Whether a column's ranks differ clearly between the samples. Ranks ignore extreme values."""
    weights = np.full_like(cells.counts, cells.population / cells.counts.sum())
    ranks = _ranks(
        np.concatenate([cells.x_nonprob[:, column], cells.x_prob[:, column]]),
        np.concatenate([cells.counts * weights, np.abs(cells.design_weights)]),
    )
    nonprob, prob = np.split(ranks[:, None], [len(weights)])
    return _deviate(cells, weights, nonprob, prob) > _DEVIATE


def predictive_ranks(cells: Cells, column: int, outcome_variance: float) -> bool:
    """Whether the outcome is correlated with a column's ranks in nonprob."""
    ranks = _ranks(cells.x_nonprob[:, column], cells.counts)
    spread = np.sqrt(outcome_variance * (cells.counts @ ranks**2))
    return bool(abs((cells.counts * ranks) @ cells.y) > _DEVIATE * spread > 0)


def _ranks(values: Floats, weights: Floats) -> Floats:
    """Weighted mid-ranks, between -1/2 and 1/2 and with mean 0."""
    place = np.unique(values, return_inverse=True)[1]
    shares = np.bincount(place, weights) / weights.sum()
    return (np.cumsum(shares) - shares / 2 - 0.5)[place]


def _deviate(cells: Cells, weights: Floats, nonprob: Floats, prob: Floats) -> float:
    """How clearly some columns' weighted means differ between the samples, on the scale of a z
    score.

    `nonprob` and `prob` hold those columns. The test is Wald's, with both samples taken as Poisson.
    The answer is 0 if the difference is too small to matter, however significant it is.
    """
    d, size = cells.design_weights, cells.population
    means = (cells.counts * weights) @ nonprob / size, d @ prob / size
    gap, nonprob, prob = means[0] - means[1], nonprob - means[0], prob - means[1]

    def distance(in_nonprob: Floats, in_prob: Floats) -> tuple[float, int]:
        """The gap's squared Mahalanobis distance and its rank, under these weights on the rows."""
        matrix = gram(nonprob, in_nonprob) + gram(prob, in_prob)
        if len(gap) == 1 and matrix[0, 0] > 0:
            return float(gap[0] ** 2 / matrix[0, 0]), 1
        solved, _, degrees, _ = np.linalg.lstsq(matrix, gap, rcond=1e-10)
        return max(float(gap @ solved), 0.0), int(degrees)

    if distance(cells.counts * weights / (2 * size), np.abs(d) / (2 * size))[0] < _IMBALANCE**2:
        return 0.0
    unit = d / np.where(cells.prob_counts == 0, 1, cells.prob_counts)
    wald, degrees = distance(
        cells.counts * weights * (weights - 1) / size**2, np.maximum(d * (unit - 1), 0) / size**2
    )
    if degrees < 2:
        return float(np.sqrt(wald))
    variance = 2 / (9 * degrees)  # Wilson and Hilferty's cube root of a chi-square
    return float((np.cbrt(wald / degrees) - 1 + variance) / np.sqrt(variance))
