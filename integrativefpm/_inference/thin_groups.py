"""The interval of a subgroup's estimate, from one row up.

Every table of subgroups takes its intervals from here: `Result.by`, `Weighted` and the book. A
large subgroup gets the usual interval. A small one cannot estimate its own variance (with one row
the estimate is 0), so the rule adds what is known from outside the subgroup. For a share, that is
the binomial variance. For a quantity, it is the variance among everyone who answered.

``benchmarks/small_subgroups.py`` measures the coverage by size. Throughout, `effective` is Kish's
effective number of each estimate's rows or clusters, and `degrees` is the design's degrees of
freedom, or None for normal quantiles. Where there are clusters, `rows` is Kish's effective number
of the respondents in them.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats
from .intervals import critical_value, is_binary, logit_limits

# Below this many effective rows, an ordinary 95% interval covers under 93%, even for normal data.
THIN = 30
# A mean is also thin with fewer effective rows than this that are not zero: its error is skewed.
_FEW_NONZERO = 20
# Below this many effective rows a standard error is off by a quarter or more, so the table shows
# the one on which the interval is built. Larger subgroups keep the linearised one, as in R.
_TINY = 10
# The variance borrowed from everyone counts as much as this many degrees of freedom. It is few, so
# that intervals still cover about 85% in a subgroup that is twice as spread out as the rest.
_BORROWED_DEGREES = 4
# A skewed outcome needs this many effective rows for each unit of `Pool.lopsidedness` before an
# ordinary interval covers 93%.
_ROWS_FOR_SKEW = 60
# A subgroup that is not thin borrows at most this multiple of its own variance. It may really vary
# far less than the rest, as the turnover of small firms does.
_MOST_BORROWED = 4
# Under unequal weights a few rows decide a variance, which is then worth about half as many degrees
# of freedom as the subgroup has effective rows. Below this many rows, ignoring that costs coverage.
_STEADY = 100
# This many effective clusters show how much clusters vary, well enough for Student's interval.
_ENOUGH_CLUSTERS = 4
# Differences smaller than this, relative to the figures compared, are rounding errors.
_ROUNDING = 1e-9


class Pool(NamedTuple):
    """An outcome among everyone who answered, unweighted. Thin subgroups borrow from it."""

    mean: float
    variance: float  # with the divisor `rows`
    low: float
    high: float
    rows: float = np.inf
    binary: bool = False  # whether every answer is 0 or 1

    @classmethod
    def of(cls, y: Floats, counts: Floats) -> "Pool":
        """From each row's outcome, which is NaN where there is none, and its number of copies."""
        answered = ~np.isnan(y)
        y, counts = y[answered], counts[answered]
        rows = float(counts.sum())
        mean = float(counts @ y) / rows
        variance = float(counts @ (y - mean) ** 2) / rows
        return cls(mean, variance, float(y.min()), float(y.max()), round(rows, 6), is_binary(y))

    @property
    def lopsidedness(self) -> float:
        """The variance over the squared distance from the mean to the nearer end of the range.

        It stands in for the skewness, which a lazy table's cells do not keep. It is about 0.1 for
        normal data, 1 for exponential data, and 9 where one answer in ten is not zero.
        """
        distance = min(self.mean - self.low, self.high - self.mean)
        return self.variance / distance**2 if distance > 0 else 0.0


class Reported(NamedTuple):
    """The figures that a table shows for each estimate."""

    est: Floats
    se: Floats
    low: Floats
    high: Floats
    thin: Bools

    def columns(self) -> dict[str, Floats]:
        """The estimates, errors and limits, under the names that every table gives them."""
        return {"est": self.est, "se": self.se, "ci_low": self.low, "ci_high": self.high}


class _Borrowed(NamedTuple):
    """Each estimate's variance and degrees of freedom, after any borrowing."""

    variance: Floats
    degrees: Floats
    thin: Bools


def whole_enough(effective: Floats) -> Floats:
    """Effective sizes of at least 1, rounded so that 30 equal weights are never 29.999... rows."""
    return np.maximum(np.round(effective, 6), 1)


def size_and_degrees(
    effective: Floats, rows: Floats | None, degrees: int | None
) -> tuple[Floats, Floats]:
    """The size by which the rule judges each subgroup, and the most degrees of freedom it has.

    The size is normally `effective`, so that a cluster counts as one respondent. But ten schools of
    200 pupils say far more than ten pupils do. A subgroup with enough clusters and enough `rows`
    is therefore judged by its rows. If its clusters are few, and are a small part of the design's,
    they limit its degrees of freedom instead.
    """
    effective, design = whole_enough(effective), np.inf if degrees is None else degrees
    rows = effective if rows is None else whole_enough(rows)
    by_rows = (effective >= _ENOUGH_CLUSTERS) & (rows >= THIN)
    limited = by_rows & (rows > effective) & (effective < min(_STEADY, design / 2))
    return np.where(by_rows, rows, effective), np.where(limited, effective - 1, design)


def share_intervals(
    est: Floats,
    se: Floats,
    effective: Floats,
    degrees: int | None,
    alpha: float,
    rows: Floats | None = None,
) -> Reported:
    """Intervals for shares, which are kept within [0, 1].

    They are symmetric in the log odds. In a thin subgroup the variance is taken at no less than
    the binomial ``p (1 - p) / effective``. The log odds fail where less than one effective row
    gave the answer, or withheld it. Such a share gets Clopper and Pearson's exact limits at the
    effective size, as Korn and Graubard propose.
    """
    from scipy.special import betaincinv

    est, effective = np.clip(est, 0, 1), whole_enough(effective)
    size, own_degrees = size_and_degrees(effective, rows, degrees)
    small, binomial = size < THIN, est * (1 - est) / size
    variance = np.where(small, np.maximum(se**2, binomial), se**2)
    low, high = logit_limits(est, critical_value(alpha, own_degrees) * np.sqrt(variance))

    at_an_end = np.minimum(est, 1 - est) < _ROUNDING
    fixed_by_margins = ~small & ~at_an_end & (variance < _ROUNDING * binomial)
    exact = (np.round(size * np.minimum(est, 1 - est), 6) < 1) & ~fixed_by_margins
    # So few answers cannot show how alike a cluster's rows are, so here each cluster counts once.
    # A variance above the binomial one is that of a still smaller sample.
    smoothed = _smoothed_binomial(est, effective)
    trials = (effective * smoothed / np.maximum(variance, smoothed))[exact]
    yes, no = (np.maximum(trials * share, 1e-300) for share in (est[exact], 1 - est[exact]))
    low[exact] = np.where(yes < _ROUNDING, 0, betaincinv(yes, no + 1, alpha / 2))
    high[exact] = np.where(no < _ROUNDING, 1, betaincinv(yes + 1, no, 1 - alpha / 2))

    raised = (size < _TINY) | (small & exact)
    se = np.where(raised, np.maximum(se, np.sqrt(smoothed)), se)
    return Reported(est, se, np.minimum(low, est), np.maximum(high, est), effective < THIN)


def _smoothed_binomial(share: Floats, effective: Floats) -> Floats:
    """A share's binomial variance, after adding one yes and one no so that it is never 0."""
    smoothed = (share * effective + 1) / (effective + 2)
    return smoothed * (1 - smoothed) / effective


def mean_intervals(
    est: Floats,
    se: Floats,
    effective: Floats,
    degrees: int | None,
    alpha: float,
    pool: Pool,
    nonzero: Floats | float = 1.0,
    rows: Floats | None = None,
) -> Reported:
    """Intervals for means, which are kept within the range of the answers.

    A mean of zeros and ones is a share. For any other, see `quantity_intervals`.
    """
    if pool.binary:
        return share_intervals(est, se, effective, degrees, alpha, rows)
    est = np.clip(est, pool.low, pool.high)
    found = quantity_intervals(est, se, effective, degrees, alpha, pool, nonzero, rows=rows)
    if pool.rows < THIN:  # so few answers do not show what the range is
        return found
    return found._replace(
        low=np.maximum(found.low, pool.low), high=np.minimum(found.high, pool.high)
    )


def quantity_intervals(
    est: Floats,
    se: Floats,
    effective: Floats,
    degrees: int | None,
    alpha: float,
    pool: Pool,
    nonzero: Floats | float = 1.0,
    scale: Floats | float = 1.0,
    rows: Floats | None = None,
) -> Reported:
    """Student's intervals, on a variance that is partly borrowed where a subgroup is small.

    `nonzero` is the share of each subgroup's rows whose outcome is not zero. `scale` turns an error
    in a mean of the pool's outcome into an error in the estimate: for a total, it is the subgroup's
    population.
    """
    size, own_degrees = size_and_degrees(effective, rows, degrees)
    found = _borrow(se**2, size, own_degrees, pool, nonzero, scale)
    margin = critical_value(alpha, found.degrees) * np.sqrt(found.variance)
    no_spread = se**2 < _ROUNDING * found.variance
    raised = (size < _TINY) | (found.thin & no_spread)
    se = np.where(raised, np.sqrt(found.variance), se)
    thin = found.thin | (whole_enough(effective) < THIN)
    return Reported(est, se, est - margin, est + margin, thin)


def with_count_limit(totals: Reported, se: Floats, growth: Floats, alpha: float) -> Reported:
    """Raise the upper limit of each thin total of values that are never negative.

    Such a total is uncertain mostly in how many people it covers. As with a Poisson count, its
    variance is larger if its true value T is: by `growth` for each unit. So the upper limit solves
    ``(T - est)² = z² (se² + growth (T - est))``, where `se` is the linearised standard error.
    """
    z = critical_value(alpha)
    half = z**2 * growth / 2
    high = totals.est + half + np.sqrt(half**2 + (z * se) ** 2)
    return totals._replace(high=np.where(totals.thin, np.maximum(totals.high, high), totals.high))


def _borrow(
    variance: Floats,
    effective: Floats,
    degrees: Floats,
    pool: Pool,
    nonzero: Floats | float,
    scale: Floats | float = 1.0,
) -> _Borrowed:
    """Average a small subgroup's own variance with the pool's, by their degrees of freedom.

    The subgroup's own has ``effective - 1`` of them, and fewer if the outcome is skewed, since a
    small sample then often misses the long tail. No variance is ever lowered. `effective` and
    `degrees` come from `size_and_degrees`; `nonzero` and `scale` are as in `quantity_intervals`.
    """
    thin = (effective < THIN) | (np.round(effective * nonzero, 6) < _FEW_NONZERO)
    widened = thin | (effective < _ROWS_FOR_SKEW * pool.lopsidedness)
    if pool.rows > 1:
        borrowed = scale**2 * pool.variance / (1 - 1 / pool.rows) / effective
    else:  # one answer in all says nothing about the spread
        borrowed = np.full(len(effective), np.inf)
    borrowed = np.where(thin, borrowed, np.minimum(borrowed, _MOST_BORROWED * variance))
    own_degrees = (effective - 1) / (1 + pool.lopsidedness)
    # This is `own_degrees` times the unbiased own variance, which has the divisor effective - 1.
    own = variance * effective / (1 + pool.lopsidedness)
    both_degrees = _BORROWED_DEGREES + own_degrees
    averaged = np.maximum((_BORROWED_DEGREES * borrowed + own) / both_degrees, variance)
    # For a small part of the sample, the design's degrees of freedom are too many.
    unsteady = ~thin & np.isfinite(degrees) & (effective < np.minimum(_STEADY, degrees / 2))
    usual = np.where(unsteady, (effective - 1) / 2, degrees)
    fewer = np.minimum(both_degrees, np.minimum(usual, max(pool.rows - 1, 1)))
    return _Borrowed(np.where(widened, averaged, variance), np.where(widened, fewer, usual), thin)


class Gap(NamedTuple):
    """The difference between two subgroups' means. `degrees` is None if neither is small."""

    est: float
    variance: float
    degrees: float | None
    thin: Bools


def gap_between(
    est: Floats,
    covariance: Floats,
    effective: Floats,
    pool: Pool,
    nonzero: Floats | float = 1.0,
    rows: Floats | None = None,
) -> Gap:
    """The first of two means less the second. What a thin one borrows adds to the variance."""
    size, each = size_and_degrees(effective, rows, None)
    est, own = np.clip(est, pool.low, pool.high), np.maximum(covariance.diagonal(), 0)
    if pool.binary:
        thin, raised = size < THIN, np.maximum(own, _smoothed_binomial(est, size))
    else:
        raised, each, thin = _borrow(own, size, each, pool, nonzero)
    variances, degrees = np.where(thin, raised, own), None
    if np.isfinite(each).any():  # Welch and Satterthwaite's degrees of freedom
        known = 0 < variances.sum() < np.inf
        parts = variances / variances.sum() if known else np.full(2, 0.5)
        degrees = float(1 / max((parts**2 / each).sum(), _ROUNDING))
    variance = float(variances.sum() - 2 * covariance[0, 1])
    return Gap(float(est[0] - est[1]), variance, degrees, thin | (whole_enough(effective) < THIN))
