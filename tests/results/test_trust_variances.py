"""Every term of the variances of sensitivity and combine, against calculations by hand."""

import numpy as np
import pandas as pd
import pytest
from populations import TERMS, matrices, sampled
from scipy import stats
from scipy.optimize import root

import integrativefpm as fpm


def tilted_se(pair, y, t, ratio):
    """The standard error of the mean under the weights 1 + exp(-x'α) / ratio**t."""
    nonprob, prob, d = matrices(pair)

    def weights(alpha):
        return 1 + np.exp(-nonprob @ alpha) / ratio**t

    start = [-2, 0, 0, 0, 0, 0]
    w = weights(root(lambda a: (weights(a) @ nonprob - d @ prob) / d.sum(), start, tol=1e-12).x)
    inverse = np.linalg.inv(nonprob.T * (w - 1) @ nonprob)
    slopes = inverse @ nonprob.T @ ((w - 1) * y)
    leverage = (w - 1) * ((nonprob @ inverse) * nonprob).sum(axis=1)
    v1 = (d * (d - 1)) @ (prob @ slopes - w @ y / d.sum()) ** 2
    v2 = (w * (w - 1)) @ ((y - nonprob @ slopes) / (1 - leverage)) ** 2
    return np.sqrt(v1 + v2) / d.sum()


@pytest.mark.parametrize("name", ["yes", "count"])
def test_sensitivity_has_the_variance_of_the_tilted_weights(pair, name):
    y = pair["nonprob"][name].to_numpy(float)
    t = y if name == "yes" else 2 * (stats.rankdata(y) - 0.5) / len(y)
    ratios = [0.4, 1, 3]
    expected = np.array([tilted_se(pair, y, t, ratio) for ratio in ratios])
    fit = fpm.ipw(f"{name} ~ {TERMS}", **pair, propensity="calibration")
    table = fit.sensitivity(ratios).to_frame(alpha=0.1)
    np.testing.assert_allclose(table.se, expected, rtol=1e-7)
    np.testing.assert_allclose(table.ci_high - table.est, 1.6448536 * expected, rtol=1e-6)
    # Another estimator, or another variance, keeps its own standard error at a ratio of 1.
    other = fpm.doubly_robust(f"{name} ~ {TERMS}", **pair, variance="paper")
    found = other.sensitivity(ratios).to_frame().se
    np.testing.assert_allclose(found, other.se * expected / expected[1], rtol=1e-7)


def assert_combines(both, fit, direct, v_direct, covariance, degrees):
    """Generalised least squares on the two estimates gives the combination."""
    precision = np.linalg.inv([[fit.se**2, covariance], [covariance, v_direct]])
    se_gap = np.sqrt(fit.se**2 + v_direct - 2 * covariance)
    assert both.direct == pytest.approx((direct, np.sqrt(v_direct)))
    assert both.difference == pytest.approx((fit.est - direct, se_gap))
    assert both.est == pytest.approx(precision.sum(axis=0) @ [fit.est, direct] / precision.sum())
    assert both.se == pytest.approx(precision.sum() ** -0.5)
    assert both.p_value == pytest.approx(2 * stats.t.sf(abs(fit.est - direct) / se_gap, degrees))
    assert both.conf_int(method="t") == pytest.approx(
        stats.t.interval(0.95, degrees, both.est, both.se)
    )


def test_combine_on_clusters_with_gaps_in_the_outcome():
    pair, people = sampled(0)
    survey = pair["prob"].join(people.y).assign(cluster=lambda t: np.arange(len(t)) % 12)
    survey.loc[survey.index[::7], "y"] = np.nan
    design = fpm.SurveyDesign(survey, "weight", clusters="cluster")
    fit = fpm.integrative_fpm(f"y ~ {TERMS}", pair["nonprob"], design, penalty=None)
    _, x, d = matrices(pair)
    answered = d * survey.y.notna()
    direct = (answered * survey.y).sum() / answered.sum()
    influences = {
        "direct": (answered * (survey.y - direct)).fillna(0) / answered.sum(),
        "fit": d * (x @ fit.beta.to_numpy() - fit.est) / d.sum(),
    }
    moments = 12 * pd.DataFrame(influences).groupby(survey.cluster).sum().cov()
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"missing in {survey.y.isna().sum()} rows"):
        both = fit.combine()
    assert_combines(both, fit, direct, moments.direct.direct, moments.direct.fit, 11)


@pytest.mark.parametrize("events", [19, 20])
def test_combine_takes_a_rare_outcomes_variance_at_the_fits_share(pair, events):
    pair["nonprob"] = pair["nonprob"].assign(rare=lambda t: 1 * (t.a + t.zone > 3.2))
    y = 1 * (np.arange(len(pair["prob"])) < events)
    pair["prob"] = pair["prob"].assign(rare=y)
    fit = fpm.integrative_fpm(f"rare ~ {TERMS}", **pair, penalty=None, family="gaussian")
    _, x, d = matrices(pair)
    direct, factors = d @ y / d.sum(), d * (d - 1) / d.sum() ** 2
    v_direct = factors @ (y - direct) ** 2
    if events < 20:
        v_direct += factors.sum() * (fit.est * (1 - fit.est) - direct * (1 - direct))
    covariance = factors @ ((y - direct) * (x @ fit.beta.to_numpy() - fit.est))
    assert_combines(fit.combine(), fit, direct, v_direct, covariance, len(y) - 1)


def test_events_in_rows_of_low_weight_do_not_erase_the_direct_variance(pair):
    pair["nonprob"] = pair["nonprob"].assign(rare=lambda t: 1 * (np.arange(len(t)) < 5))
    d = pair["prob"].weight
    pair["prob"] = pair["prob"].assign(rare=1 * (d.rank(method="first") <= 19))
    fit = fpm.ipw("rare ~ b", **pair)
    binomial = (d * (d - 1)).sum() / d.sum() ** 2 * fit.est * (1 - fit.est)
    assert fit.combine().direct.se ** 2 == pytest.approx(binomial / 2)
