"""Means, shares, totals and quantiles of subgroups ("domains"), with their covariance.

In every function, `groups` numbers each row's subgroup from 0, and is -1 for a row outside them
all. Each subgroup must have a row. `thin_groups` turns these figures into intervals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .intervals import critical_value, root
from .thin_groups import THIN, Reported, size_and_degrees, whole_enough
from .weighted_rows import Entries, WeightedRows

# A covariance matrix grows with the square of the figures, so a long table is estimated about this
# many figures at a time.
_MOST_FIGURES = 400
# A quantile is thin with fewer effective rows than this beyond it.
_FEW_BEYOND = 5


class Figures(NamedTuple):
    """The estimates of each subgroup in turn, and their covariance."""

    est: Floats
    covariance: Floats

    @property
    def se(self) -> Floats:
        return root(self.covariance.diagonal())


def in_batches(
    groups: Ints, figures: Callable[[Ints], Figures], each: int = 1
) -> tuple[Floats, Floats]:
    """The estimates and standard errors of any number of subgroups, which have `each` apiece.

    `figures` is called on a few subgroups at a time, renumbered from 0. Memory is then
    proportional to the number of figures, and not to its square.
    """
    step, est, se = max(_MOST_FIGURES // each, 1), [], []
    for start in range(0, groups.max() + 1, step):
        inside = (groups >= start) & (groups < start + step)
        found = figures(np.where(inside, groups - start, -1))
        est.append(found.est)
        se.append(found.se)
    return np.concatenate(est), np.concatenate(se)


def group_sums(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The sum of `values` in each subgroup. Give their `count` if the last may have no row."""
    return np.bincount(groups + 1, values, count + 1)[1:]


def effective_sizes(sample: WeightedRows, groups: Ints) -> tuple[Floats, Floats]:
    """Kish's effective number of each subgroup's clusters, and that of its respondents.

    Without clusters the two are the same.
    """
    weights = sample.weights
    of_clusters = of_rows = group_sums(groups, weights**2 / sample.counts)
    if sample.clusters is not None:
        width = len(of_rows) + 1
        pairs, pair = np.unique(sample.clusters * width + groups + 1, return_inverse=True)
        of_clusters = group_sums(pairs % width - 1, np.bincount(pair, weights) ** 2)
    total = group_sums(groups, weights)
    return total**2 / np.maximum(of_clusters, 1e-300), total**2 / np.maximum(of_rows, 1e-300)


def unit_variances(sample: WeightedRows, groups: Ints) -> Floats:
    """The variance that each subgroup's mean would have if the answers were noise of variance 1."""
    squares = (sample.noise * sample.weights) ** 2
    if sample.clusters is not None:  # `noise` then lets a row's copies err together
        squares /= sample.counts
    return group_sums(groups, squares) / group_sums(groups, sample.weights) ** 2


def _by_group(groups: Ints, values: Floats | None = None) -> Entries:
    """A column for each subgroup, with `values`, or ones, in its own rows."""
    rows = np.flatnonzero(groups >= 0)
    own = np.ones(len(rows)) if values is None else values[rows]
    return Entries(rows, groups[rows], own, groups.max() + 1)


def ratios(sample: WeightedRows, groups: Ints, y: Floats, x: Floats | None = None) -> Figures:
    """``Σ w y / Σ w x`` in each subgroup. Without `x`, that is the mean of `y`."""
    below = _by_group(groups, x)
    weights = sample.weights[below.rows]
    sizes = np.bincount(below.columns, weights * below.values)
    est = np.bincount(below.columns, weights * y[below.rows]) / sizes
    # Centring each row before anything is squared keeps the digits of a mean far from zero.
    residuals = (y[below.rows] - est[below.columns] * below.values) / sizes[below.columns]
    return Figures(est, sample.totals(below._replace(values=residuals))[1])


def shares(sample: WeightedRows, groups: Ints, chosen: tuple[Ints, Ints], options: int) -> Figures:
    """The share of each subgroup that chose each of the `options`.

    `chosen` has the row and the option of each choice. A row may make any number of choices.
    """
    rows, option = chosen
    inside = groups[rows] >= 0
    rows, group_of = rows[inside], np.arange(groups.max() + 1).repeat(options)
    columns = groups[rows] * options + option[inside]
    choices = Entries(rows, columns, np.ones(len(rows)), len(group_of))
    one_choice_each = len(rows) == np.count_nonzero(groups >= 0) and (rows[1:] > rows[:-1]).all()
    if not one_choice_each:
        return Figures(*_over(sample, choices, _by_group(groups), group_of))
    # A subgroup's size is then the sum of its options' totals, and needs no column of its own.
    tops, covariance = sample.totals(choices)
    starts = np.arange(0, len(tops), options)
    crossed = np.add.reduceat(covariance, starts, axis=1)
    sizes = np.add.reduceat(tops, starts), np.add.reduceat(crossed, starts)
    return Figures(*_quotients((tops, covariance), sizes, crossed, group_of))


def totals(sample: WeightedRows, groups: Ints, y: Floats) -> Figures:
    """``Σ w y`` in each subgroup. A population size that the user gave adds no error."""
    above, size = _by_group(groups, y), sample.given_size
    if size is None:
        return Figures(*sample.totals(above, relative=False))
    everyone = _by_group(np.zeros_like(groups))
    est, covariance = _over(sample, above, everyone, np.zeros(above.width, dtype=int))
    return Figures(size * est, size**2 * covariance)


def _over(
    sample: WeightedRows, above: Entries, below: Entries, which: Ints
) -> tuple[Floats, Floats]:
    """Ratios of weighted totals, and their covariance.

    Ratio j is the total of column j of `above`, over that of column ``which[j]`` of `below`.
    """
    both = Entries(
        np.concatenate([above.rows, below.rows]),
        np.concatenate([above.columns, below.columns + above.width]),
        np.concatenate([above.values, below.values]),
        above.width + below.width,
    )
    (found, covariance), k = sample.totals(both), above.width
    tops, sizes = (found[:k], covariance[:k, :k]), (found[k:], covariance[k:, k:])
    return _quotients(tops, sizes, covariance[:k, k:], which)


def _quotients(
    tops: tuple[Floats, Floats], sizes: tuple[Floats, Floats], crossed: Floats, which: Ints
) -> tuple[Floats, Floats]:
    """``tops / sizes[which]``, and its covariance by the delta method.

    `tops` and `sizes` are each a pair of totals and their covariance, and `crossed` is the
    covariance between the two. The covariance of `tops` is overwritten, since it can be large.
    """
    divisors, covariance = sizes[0][which], tops[1]
    est = tops[0] / divisors
    # Cov(top_i - est_i size_i, top_j - est_j size_j) is Cov(top_i, top_j) - half_ij - half_ji.
    half = (crossed - est[:, None] * sizes[1][which] / 2)[:, which]
    half *= est
    covariance -= half
    covariance -= half.T
    covariance /= divisors
    covariance /= divisors[:, None]
    return est, covariance


def quantiles(
    sample: WeightedRows,
    groups: Ints,
    y: Floats,
    q: float,
    alpha: float,
    ends: tuple[float, float],
) -> Reported:
    """The `q` quantile of `y` in each subgroup, with Woodruff's interval.

    That is an interval for the share of the subgroup at or below the quantile, turned back into
    values of `y`. A thin subgroup's interval also holds the exact one from order statistics. Where
    its rows are too few to give a limit, the limit is one of `ends`: the least and greatest answer
    that anyone gave. As in R's survey, the standard error is the interval's width over ``2 t``.
    """
    rows = np.flatnonzero(groups >= 0)
    rows = rows[np.lexsort((y[rows], groups[rows]))]
    starts = np.searchsorted(groups[rows], np.arange(groups.max() + 1))
    # Each subgroup's distribution function, which negative weights must not make fall.
    steps = [
        np.maximum.accumulate(np.cumsum(own) / own.sum())
        for own in np.split(sample.weights[rows], starts[1:])
    ]

    def inverse(levels: Floats) -> Floats:
        """The least value at which each subgroup's distribution function reaches its level."""
        places = [
            min(np.searchsorted(own, level - 1e-12), len(own) - 1)
            for own, level in zip(steps, levels, strict=True)
        ]
        return y[rows[starts + places]]

    est = inverse(np.full(len(starts), q))
    reached = (y <= est[groups]).astype(float)
    attained, se = in_batches(groups, lambda batch: ratios(sample, batch, reached))
    # R's survey centres on the share that the estimate attains. Ties would put that far from q.
    tied = group_sums(groups, sample.counts * (y == est[groups])) > 1
    effective, respondents = effective_sizes(sample, groups)
    size, degrees = size_and_degrees(effective, respondents, sample.degrees)
    centre, t = np.where(tied, q, attained), critical_value(alpha, degrees)
    low, high = inverse(centre - t * se), inverse(centre + t * se)

    small = (size < THIN) | (size * min(q, 1 - q) < _FEW_BEYOND)
    if small.any():
        from scipy.stats import binom

        size = size.round()
        first, last = binom.ppf(alpha / 2, size, q), binom.ppf(1 - alpha / 2, size, q) + 1
        lower = np.where(first < 1, ends[0], inverse((first - 0.5) / size))
        upper = np.where(last > size, ends[1], inverse((last - 0.5) / size))
        low = np.where(small, np.minimum(low, lower), low)
        high = np.where(small, np.maximum(high, upper), high)
    low, high = np.minimum(low, est), np.maximum(high, est)
    thin = small | (whole_enough(effective) < THIN)
    return Reported(est, (high - low) / (2 * t), low, high, thin)
