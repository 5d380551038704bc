"""The formula of a total-error interval, against figures worked by hand."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from integrativefpm._inference.total_error import TotalError, weighted_deviations


def widened(total_error, est, se, deviation, degrees, limits=None, alpha=0.05):
    ordinary = tuple(np.array([x], float) for x in (se, *(limits or (est, est))))
    deviations = None if deviation is None else np.array([deviation])
    return np.ravel(total_error.widen(np.array([est]), ordinary, deviations, degrees, alpha))


@pytest.mark.parametrize(("design_degrees", "degrees"), [(1000, 8 * (25 / 16) ** 2), (12, 12)])
def test_a_mean_adds_the_bias_and_takes_satterthwaites_degrees(design_degrees, degrees):
    found = widened(TotalError(0.2, 8), 10.0, 0.3, 2.0, design_degrees, alpha=0.1)  # 0.3² + 0.4²
    np.testing.assert_allclose(found, [0.5, *stats.t.interval(0.9, degrees, 10, 0.5)])


def test_a_share_is_symmetric_in_the_log_odds():
    found = widened(TotalError(0.1, 8), 0.2, 0.03, None, 1000)  # 0.03² + (0.1 × 0.4)²
    limits = stats.t.interval(0.95, 8 * (25 / 16) ** 2, logit(0.2), 0.05 / 0.16)
    np.testing.assert_allclose(found, [0.05, *expit(limits)])


def test_no_bias_changes_nothing_and_an_interval_never_shrinks():
    found = widened(TotalError(0.0, 3), 10.0, 0.3, 2.0, 40)
    np.testing.assert_allclose(found, [0.3, *stats.t.interval(0.95, 40, 10, 0.3)])
    assert list(widened(TotalError(0.1, 8), 0.0, 0.0, None, 40, (0, 0.4))) == [0, 0, 0.4]
    assert list(widened(TotalError(0.1, 8), 5.0, 0.1, 1.0, 40, (-9, 20)))[1:] == [-9, 20]


def test_deviations_are_weighted_within_each_subgroup():
    weights, y = np.array([1, 3, 5, 2, 2.0]), np.array([0, 4, np.nan, 1, 7])
    found = weighted_deviations(weights, np.array([0, 0, -1, 1, 1]), y)
    np.testing.assert_allclose(found, [np.sqrt(3), 3])


def test_under_a_small_bias_a_rarer_share_never_gets_a_higher_upper_limit():
    est = np.geomspace(1e-5, 0.5, 200)
    high = TotalError(0.1, 8).widen(est, (np.zeros(200), est, est), None, 1000, 0.05)[2]
    assert (np.diff(high) > 0).all()
    reach = 0.1 * stats.t.ppf(0.975, 8)
    uncapped = expit(logit(est) + reach / np.sqrt(est * (1 - est)))
    turn = uncapped.argmin() + 1
    np.testing.assert_allclose(high[turn:], uncapped[turn:])
    np.testing.assert_allclose(logit(high[0]) - logit(est[0]), 2 * np.sqrt(1 + reach**2))


def test_under_a_large_bias_only_shares_within_three_points_of_an_end_are_capped():
    est = np.array([0.001, 0.02, 0.03, 0.05, 0.2, 0.96, 0.99])
    _, low, high = TotalError(0.3, 5).widen(est, (np.zeros(7), est, est), None, 1000, 0.05)
    held = est.clip(0.03, 0.97)
    limits = stats.t.interval(0.95, 5, logit(est), 0.3 / np.sqrt(held * (1 - held)))
    np.testing.assert_allclose([low, high], expit(limits))
