"""Means, shares, totals and quantiles of subgroups, from calibrated weights.

`groups` numbers each row's subgroup from 0, and is -1 for a row outside them all.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats, Ints
from .intervals import critical_value, logit_limits, root
from .weighted_rows import Entries, WeightedRows, ratios_of

# A subgroup with fewer effective rows than this is flagged.
THIN = 30
# So is a mean with fewer effective rows than this above zero: its error is too skewed.
_FEW_POSITIVE = 20


class Figures(NamedTuple):
    """The estimates of each subgroup in turn, and their covariance."""

    est: Floats
    covariance: Floats
    shares: bool = False
    positive: Floats | float = 1.0  # the share of each subgroup's rows that are not zero

    @property
    def se(self) -> Floats:
        return root(self.covariance.diagonal())

    def thin(self, effective: Floats) -> Bools:
        """Which intervals are unreliable, given each estimate's effective base."""
        return (effective < THIN) | (effective * self.positive < _FEW_POSITIVE)


def _by_group(groups: Ints, values: Floats | None = None) -> Entries:
    rows = np.flatnonzero(groups >= 0)
    return Entries(
        rows, groups[rows], np.ones(len(rows)) if values is None else values[rows], groups.max() + 1
    )


def bases(calibration: WeightedRows, groups: Ints) -> tuple[Ints, Floats]:
    """Each subgroup's rows, and Kish's effective number of them, or of its clusters."""
    counts, weights = calibration.samples.counts, calibration.weights
    rows, total, squares = (
        np.bincount(groups + 1, v)[1:] for v in (counts, weights, weights**2 / counts)
    )
    if calibration.clusters is not None:
        pairs, place = np.unique(
            calibration.clusters * (len(rows) + 1) + groups + 1, return_inverse=True
        )
        squares = np.bincount(pairs % (len(rows) + 1), np.bincount(place, weights) ** 2)[1:]
    return rows.round().astype(int), total**2 / np.maximum(squares, 1e-300)


def unit_variances(calibration: WeightedRows, groups: Ints) -> Floats:
    """The variance of each subgroup's mean of an answer that is pure noise, of variance 1."""
    weights = calibration.weights
    squares, total = (
        np.bincount(groups + 1, v)[1:] for v in ((calibration.noise * weights) ** 2, weights)
    )
    return squares / total**2


def _positive(calibration: WeightedRows, groups: Ints, y: Floats) -> Floats:
    counts = calibration.samples.counts
    return np.bincount(groups + 1, counts * (y != 0))[1:] / np.bincount(groups + 1, counts)[1:]


def ratios(calibration: WeightedRows, groups: Ints, y: Floats, x: Floats | None = None) -> Figures:
    """``Σ w y / Σ w x``, which without x is the mean."""
    below = _by_group(groups, x)
    weights = calibration.weights[below.rows]
    sizes = np.bincount(below.columns, weights * below.values)
    est = np.bincount(below.columns, weights * y[below.rows]) / sizes
    # The linearised values themselves, so that a mean far from zero loses no digits.
    values = (y[below.rows] - est[below.columns] * below.values) / sizes[below.columns]
    binary = x is None and bool(np.isin(y[below.rows], (0, 1)).all())
    return Figures(
        est,
        calibration.totals(below._replace(values=values))[1],
        binary,
        1.0 if binary else _positive(calibration, groups, y),
    )


def shares(
    calibration: WeightedRows, groups: Ints, chosen: tuple[Ints, Ints], options: int
) -> Figures:
    """The share that chose each of the `options`. `chosen` has each choice's row and option."""
    rows, option = chosen
    inside, count = groups[rows] >= 0, groups.max() + 1
    rows, own = rows[inside], np.arange(count).repeat(options)
    choices = Entries(rows, groups[rows] * options + option[inside], np.ones(len(rows)), len(own))
    if len(rows) == np.count_nonzero(groups >= 0) and (rows[1:] > rows[:-1]).all():
        # With one choice a row, a subgroup's size is the sum of its options'.
        return Figures(*ratios_of(*calibration.totals(choices), own[:, None] == own), shares=True)
    return Figures(*_over(calibration, choices, _by_group(groups), own), shares=True)


def totals(calibration: WeightedRows, groups: Ints, y: Floats) -> Figures:
    """``Σ w y``. A population size that the user gave has no error."""
    samples, above = calibration.samples, _by_group(groups, y)
    positive = _positive(calibration, groups, y)
    if not samples.rescaled:
        return Figures(*calibration.totals(above, relative=False), positive=positive)
    everyone = _by_group(np.zeros_like(groups))
    est, covariance = _over(calibration, above, everyone, np.zeros(above.width, dtype=int))
    return Figures(samples.size * est, samples.size**2 * covariance, positive=positive)


def _over(
    calibration: WeightedRows, above: Entries, below: Entries, which: Ints
) -> tuple[Floats, Floats]:
    """Each total `above`, over the total `below` that `which` gives for it."""
    pairs = zip(above[:3], (below.rows, below.columns + above.width, below.values), strict=True)
    rows, columns, values = map(np.concatenate, pairs)
    both = Entries(rows, columns, values, above.width + below.width)
    return ratios_of(
        *calibration.totals(both), above.width + which[:, None] == np.arange(both.width)
    )


def interval(
    figures: Figures, effective: Floats, degrees: int, alpha: float
) -> tuple[Floats, Floats]:
    """Student's limits; for shares, on the logit scale. `effective` is each one's base."""
    est, margin = figures.est, critical_value(alpha, degrees) * figures.se
    if not figures.shares:
        return est - margin, est + margin
    low, high = logit_limits(est, margin)
    # Where nobody, or everybody, gave an answer, the standard error is 0 but the share is unsure.
    reach = 1 - (alpha / 2) ** (1 / np.maximum(effective, 1))
    return np.where(est > 1 - 1e-9, np.minimum(low, 1 - reach), low), np.where(
        est < 1e-9, np.maximum(high, reach), high
    )


def quantiles(calibration: WeightedRows, rows: Ints, y: Floats, q: Floats, alpha: float) -> Floats:
    """(4, q): the quantiles of y on `rows`, their standard errors, and Woodruff's limits."""
    rows = rows[np.argsort(y[rows], kind="stable")]
    values, weights = y[rows], calibration.weights[rows]
    below = np.maximum.accumulate(np.cumsum(weights)) / weights.sum()

    def inverse(shares: Floats) -> Floats:
        return values[np.minimum(np.searchsorted(below, shares - 1e-12), len(values) - 1)]

    est, t = inverse(q), critical_value(alpha, calibration.degrees)
    u = np.zeros((len(y), len(q)))
    reached = values[:, None] <= est
    attained = weights @ reached / weights.sum()
    u[rows] = (reached - attained) / weights.sum()
    margin = t * root(calibration.covariance(u).diagonal())
    # As in R's survey, centre on the share that the estimate reaches; ties would put that far off.
    tied = (values[:, None] == est).sum(axis=0) > 1
    centre = np.where(tied, q, attained)
    low, high = inverse(centre - margin), inverse(centre + margin)
    return np.array([est, (high - low) / (2 * t), low, high])
