"""The links, the trimmed weights' variance, and the totals that no weights can reach."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import root

import integrativefpm as fpm
from integrativefpm._solvers import links
from integrativefpm._solvers.calibration.propensity import out_of_reach

CHANCES = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


@pytest.mark.parametrize("link", CHANCES)
def test_a_link_and_its_derivatives(link):
    eta, step, chance = np.linspace(-2.5, 1.5, 9), 1e-4, CHANCES[link]
    found = links.odds(link, eta)
    assert_allclose(found.against, chance.sf(eta) / chance.cdf(eta))
    for log, sign, first, second in (chance.logcdf, 1, *found[1:3]), (chance.logsf, -1, *found[3:]):
        low, middle, high = (sign * log(eta + move) for move in (-step, 0, step))
        assert_allclose(first, (high - low) / (2 * step), rtol=1e-6)
        assert_allclose(second, (high - 2 * middle + low) / step**2, rtol=1e-4)
    assert links.start(link, 0.2) == pytest.approx(chance.ppf(0.2))


@pytest.mark.parametrize(
    ("mean", "beyond"), [(-1, True), (0, True), (0.001, False), (0.999, False), (1, True)]
)
def test_a_mean_must_lie_strictly_inside_its_columns_range(mean, beyond):
    x = np.column_stack([np.ones(4), [0.0, 1, 1, 0]])
    assert out_of_reach(x, 50 * np.array([1, mean])).tolist() == [False, beyond]


def test_the_variance_of_trimmed_weights_counts_the_cap_and_the_rescaling():
    """The influences are derivatives of the estimator, written out with its cap smoothed."""
    rng = np.random.default_rng(0)
    b, a, d = rng.normal(0.5, 1, 200), rng.normal(size=80), rng.uniform(20, 40, 80)
    y, c = b + rng.normal(size=200), np.ones(200)
    xb, xa = (np.column_stack([np.ones(len(x)), x]) for x in (b, a))

    def score(alpha, c=c, d=d):
        return c @ xb - d / (1 + np.exp(-xa @ alpha)) @ xa

    alpha = root(score, [-2, 0], tol=1e-14).x
    inverse = np.linalg.inv([score(alpha + 1e-30j * unit).imag / 1e-30 for unit in np.eye(2)])
    raw = 1 + np.exp(-xb @ alpha)
    low, cap, high = np.sort(raw)[[149, 159, 169]]  # the quantiles 0.75, 0.8 and 0.85
    above, near = raw > cap, (raw >= low) & (raw <= high)

    def estimate(c, d, y):
        moved = 1 + np.exp(-xb @ (alpha - inverse @ score(alpha, c, d)))
        # The cap moves with the weights near it, and with the share of the rows that lie above it.
        by_share = np.log(high / low) * c @ (above - above.mean()) / near.sum()
        weights = np.where(above, cap * np.exp(np.log(moved / raw)[near].mean() + by_share), moved)
        return (c * weights) @ y / (c @ weights)

    def derivatives(function, at):
        return np.array([function(at + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(at))])

    nonprob, prob = pd.DataFrame({"x": b, "y": y}), pd.DataFrame({"x": a})
    fit = fpm.ipw("y ~ x", nonprob, prob, weights=d, trim=0.8)
    weights = np.minimum(raw, cap) * raw.sum() / np.minimum(raw, cap).sum()
    assert_allclose(fit.weights / fit.weights.sum(), weights / weights.sum(), rtol=1e-7)
    by_count = derivatives(lambda own: estimate(own, d, y), c)
    by_weight = derivatives(lambda own: estimate(c, own, y), d)
    assert fit.v1 == pytest.approx((d**2 - d) @ by_weight**2, rel=1e-6)
    chances = weights.sum() / (d.sum() * weights)
    assert fit.v2 == pytest.approx((1 - chances) @ by_count**2, rel=1e-6)
