"""The intervals of small subgroups, against their formulas written out one number at a time."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import integrativefpm as fpm
from integrativefpm._inference.thin_groups import (
    Pool,
    gap_between,
    mean_intervals,
    quantity_intervals,
    share_intervals,
    size_and_degrees,
    with_count_limit,
)

# The mean is 2 from the nearer end and the variance is 6, so the lopsidedness is 1.5.
POOL = Pool(mean=3.0, variance=6.0, low=1.0, high=40.0, rows=500)
SPREAD = 6 * 500 / 499


def one(rule, est, se, effective, *more, degrees=200, alpha=0.1):
    found = rule(np.array([est]), np.array([se]), np.array([effective]), degrees, alpha, *more)
    return pytest.approx([float(column[0]) for column in found], rel=1e-9, abs=1e-12)


def on_log_odds(share, variance):
    reach = stats.t.ppf(0.95, 200) * np.sqrt(variance) / (share * (1 - share))
    return expit(logit(share) - reach), expit(logit(share) + reach)


def test_the_pool_counts_copies_and_skips_gaps():
    y, counts = np.array([1, np.nan, 2, 7.0]), np.array([3, 5, 2, 1.0])
    expanded = [1, 1, 1, 2, 2, 7]
    assert Pool.of(y, counts) == pytest.approx((14 / 6, np.var(expanded), 1, 7, 6, False))
    assert Pool.of(-y, counts).lopsidedness == pytest.approx(np.var(expanded) / (8 / 6) ** 2)
    assert Pool.of(np.array([0, 1, 1 - 1e-12]), np.ones(3)).binary
    assert not Pool.of(np.array([0, 1, 0.99]), np.ones(3)).binary


def test_a_share_has_at_least_the_binomial_variance_only_if_it_is_thin():
    assert one(share_intervals, 0.3, 0.05, 30) == [0.3, 0.05, *on_log_odds(0.3, 0.05**2), 0]
    assert one(share_intervals, 0.3, 0.05, 29) == [0.3, 0.05, *on_log_odds(0.3, 0.21 / 29), 1]
    assert one(share_intervals, 0.3, 0.2, 10) == [0.3, 0.2, *on_log_odds(0.3, 0.04), 1]
    assert one(share_intervals, 0.3, 0.1, 10) == [0.3, 0.1, *on_log_odds(0.3, 0.021), 1]
    smoothed = (0.3 * 9 + 1) / 11
    se = np.sqrt(smoothed * (1 - smoothed) / 9)
    assert one(share_intervals, 0.3, 0.1, 9) == [0.3, se, *on_log_odds(0.3, 0.21 / 9), 1]


@pytest.mark.parametrize("rows", [1, 5, 20, 400])
def test_a_share_at_an_end_or_beyond_has_the_exact_binomial_limits(rows):
    high = stats.binomtest(0, rows).proportion_ci(0.9).high
    se = np.sqrt((rows + 1) / rows) / (rows + 2) * (rows < 30)
    assert one(share_intervals, -0.1, 0.0, rows) == [0, se, 0, high, rows < 30]
    assert one(share_intervals, 1.1, 0.0, rows) == [1, se, 1 - high, 1, rows < 30]


def test_under_one_effective_event_gives_korn_and_graubards_limits():
    smoothed = (0.004 * 200 + 1) / 202
    for se, size in ((0.003, 200), (0.02, smoothed * (1 - smoothed) / 0.02**2)):
        yes, no = 0.004 * size, 0.996 * size
        limits = stats.beta.ppf(0.05, yes, no + 1), stats.beta.ppf(0.95, yes + 1, no)
        assert one(share_intervals, 0.004, se, 200) == [0.004, se, *limits, 0]
    assert one(share_intervals, 0.005, 0.004, 200) == [0.005, 0.004, *on_log_odds(0.005, 16e-6), 0]
    # A margin of the weighting has no error, however rare it is.
    assert one(share_intervals, 0.004, 0.0, 200) == [0.004, 0, 0.004, 0.004, 0]


def averaged(se, effective, borrowed):
    """The variance and the degrees of freedom of a small subgroup in POOL."""
    own_degrees, unbiased = (effective - 1) / 2.5, se**2 * effective / (effective - 1)
    variance = np.average([borrowed, unbiased], weights=[4, own_degrees])
    return max(variance, se**2), 4 + own_degrees


@pytest.mark.parametrize(
    ("se", "effective", "nonzero", "borrowed", "thin"),
    [
        (0.3, 9, 1, SPREAD / 9, True),
        (0.3, 10, 1, SPREAD / 10, True),
        (3.0, 12, 1, SPREAD / 12, True),  # its own variance is the larger, and stays
        (0.1, 29, 1, SPREAD / 29, True),
        (0.1, 30, 1, 4 * 0.1**2, False),  # not thin, so it borrows little
        (0.2, 89, 1, SPREAD / 89, False),  # the skew asks for 90 rows
        (0.05, 100, 0.19, SPREAD / 100, True),
    ],
)
def test_a_small_mean_borrows_the_variance_of_everyone(se, effective, nonzero, borrowed, thin):
    variance, degrees = averaged(se, effective, borrowed)
    degrees = degrees if thin else min(degrees, (effective - 1) / 2)
    limits = stats.t.interval(0.9, degrees, 20, np.sqrt(variance))
    shown = np.sqrt(variance) if effective < 10 else se
    assert one(mean_intervals, 20, se, effective, POOL, nonzero) == [20, shown, *limits, thin]


def test_a_large_mean_has_the_usual_interval():
    usual = [20, 0.2, *stats.t.interval(0.9, 200, 20, 0.2), 0]
    assert one(mean_intervals, 20, 0.2, 100, POOL) == usual
    assert one(mean_intervals, 20, 0.2, 100, POOL, 0.2) == usual
    normal = stats.norm.interval(0.9, 20, 0.2)
    assert one(mean_intervals, 20, 0.2, 90, POOL, degrees=None) == [20, 0.2, *normal, 0]


def test_one_row_or_equal_rows_show_the_borrowed_standard_error():
    sd = np.sqrt(SPREAD)
    assert one(mean_intervals, 20, 0, 1, POOL) == [20, sd, *stats.t.interval(0.9, 4, 20, sd), 1]
    limits = stats.t.interval(0.9, 3, 20, 7 * sd)
    assert one(quantity_intervals, 20, 0, 1, POOL, 1, 7, degrees=3) == [20, 7 * sd, *limits, 1]
    variance, degrees = averaged(0, 21, SPREAD / 21)
    limits = stats.t.interval(0.9, degrees, 20, np.sqrt(variance))
    assert one(mean_intervals, 20, 0, 21, POOL) == [20, np.sqrt(variance), *limits, 1]


def test_a_mean_stays_in_the_range_of_the_answers_if_there_are_enough_to_show_it():
    sd, t = np.sqrt(SPREAD), stats.t.ppf(0.95, 4)
    assert one(mean_intervals, 0.5, 0, 1, POOL) == [1, sd, 1, 1 + t * sd, 1]
    assert one(mean_intervals, 41, 0, 1, POOL) == [40, sd, 40 - t * sd, 40, 1]
    limits = stats.t.interval(0.9, 2, 2, 3)
    assert one(mean_intervals, 2, 0, 1, POOL._replace(rows=3)) == [2, 3, *limits, 1]
    alone = Pool(2, 0, 2, 2, rows=1)
    assert one(mean_intervals, 2, 0, 1, alone) == [2, np.inf, -np.inf, np.inf, 1]


def test_a_thin_total_reaches_as_high_as_a_poisson_count_would():
    est, se, effective = np.array([50.0, 50]), np.array([40.0, 40]), np.array([1, 500.0])
    before = quantity_intervals(est, se, effective, None, 0.05, POOL)
    high = with_count_limit(before, se, np.full(2, 70), 0.05).high
    above = high[0] - 50
    assert above**2 == pytest.approx(stats.norm.ppf(0.975) ** 2 * (40**2 + 70 * above))
    assert high[0] > before.high[0] and high[1] == before.high[1]


def test_a_middling_part_of_a_large_sample_has_half_its_rows_for_degrees_of_freedom():
    even = POOL._replace(mean=20.0)
    for effective, design, degrees in ((31, 900, 15), (99, 900, 49), (100, 900, 900), (45, 90, 90)):
        expected = [20, 0.2, *stats.t.interval(0.9, degrees, 20, 0.2), 0]
        assert one(mean_intervals, 20, 0.2, effective, even, degrees=design) == expected


def test_a_difference_adds_what_each_side_borrows():
    est, covariance = np.array([5.0, 0.5]), np.array([[0.04, 0.01], [0.01, 0.09]])
    variance, degrees = averaged(0.3, 9, SPREAD / 9)
    welch = (0.04 + variance) ** 2 / (variance**2 / degrees)
    gap = gap_between(est, covariance, np.array([300, 9]), POOL)
    assert gap[:3] == pytest.approx((4, 0.04 + variance - 0.02, welch))
    assert list(gap.thin) == [False, True]
    assert gap_between(est, covariance, np.array([300, 90]), POOL)[1:3] == (
        pytest.approx(0.11),
        None,
    )
    skewed = gap_between(est, covariance, np.array([300, 51]), POOL)
    assert skewed[1:3] == pytest.approx((0.11, (4 + 50 / 2.5) * (0.13 / 0.09) ** 2))
    shares, small = np.array([0.4, 1.0]), np.diag([1e-4, 0])
    gap = gap_between(shares, small, np.array([30, 3]), Pool(0.5, 0.25, 0, 1, 500, True))
    assert gap[:2] == pytest.approx((-0.6, 1e-4 + 0.8 * 0.2 / 3))


@pytest.mark.parametrize(
    ("clusters", "rows", "design", "expected"),
    [
        (4, 30, 900, (30, 3)),
        (3.9, 500, 900, (3.9, 900)),  # too few clusters to show their spread
        (10, 29, 900, (10, 900)),
        (10, 500, 20, (500, 20)),  # half of the design's clusters
        (10, 500, 21, (500, 9)),
        (99, 500, None, (500, 98)),
        (100, 500, 900, (500, 900)),
        (50, 50, 900, (50, 900)),  # no clusters
    ],
)
def test_large_clusters_are_judged_by_their_rows(clusters, rows, design, expected):
    assert size_and_degrees(np.array(clusters), np.array(rows), design) == expected


def test_a_few_large_clusters_get_the_interval_of_their_means():
    """With equal clusters and weights, a cluster sample is a simple sample of their means."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"school": np.arange(4000) // 100, "y": rng.normal(size=4000), "w": 1})
    table = table.assign(yes=table.y > 1.7, never=0, city=table.school < 8)
    means = table.groupby("school").mean()
    panel = fpm.Weighted.from_weights(table[:800], "w", "school")
    se = stats.sem(means.y[:8])
    expected = [se, *stats.t.interval(0.95, 7, means.y[:8].mean(), se), 800, True]
    assert panel.mean("y").iloc[0, 1:].tolist() == pytest.approx(expected)
    assert panel.total("y").iloc[0, 1:4].tolist() == pytest.approx(800 * np.array(expected[:3]))
    assert panel.ratio("y", "w").iloc[0, 1:].tolist() == pytest.approx(expected)
    share, se = means.yes[:8].mean(), stats.sem(means.yes[:8])
    limits = expit(stats.t.interval(0.95, 7, logit(share), se / (share * (1 - share))))
    for found in (panel.mean("yes"), panel.shares("yes")):
        assert found.iloc[-1, 1:].tolist() == pytest.approx([se, *limits, 800, True])
    assert panel.mean("never").ci_high.item() == pytest.approx(1 - 0.025 ** (1 / 8))
    median = panel.quantile("y", 0.5)
    assert median.thin.item() and median.se.item() < 0.1
    # Among 40 schools, the city's 8 have their own degrees of freedom.
    panel = fpm.Weighted.from_weights(table, "w", "school")
    both = panel.mean("y", "city")
    assert both.ci_high[True] - both.est[True] == pytest.approx(
        stats.t.isf(0.025, 7) * both.se[True]
    )
    gap, parts = panel.difference("y", "city", False, True), both.se**2
    welch = parts.sum() ** 2 / (parts**2 / [31, 7]).sum()
    assert gap.conf_int() == pytest.approx(
        stats.t.interval(0.95, welch, gap.est, parts.sum() ** 0.5)
    )


@pytest.mark.parametrize("size", [1, 2, 5, 15])
def test_intervals_cover_from_one_row_up(size):
    """Every subgroup is a sample from one population, so each is a run of a simulation."""
    rng, rows = np.random.default_rng(size), 600 * size
    table = pd.DataFrame({"group": np.arange(rows) // size, "w": rng.lognormal(0, 0.5, rows)})
    table = table.assign(skewed=rng.exponential(size=rows), yes=rng.random(rows) < 0.2)
    panel = fpm.Weighted.from_weights(pd.concat([table, *[table.assign(group=-1)] * 2]), "w")
    for found, truth in (
        (panel.mean("skewed", "C(group)"), 1),
        (panel.mean("yes", "C(group)"), 0.2),
        (panel.quantile("skewed", 0.5, "C(group)"), np.log(2)),
    ):
        found = found.iloc[1:]
        assert found.thin.all()
        assert ((found.ci_low <= truth) & (truth <= found.ci_high)).mean() > 0.93
