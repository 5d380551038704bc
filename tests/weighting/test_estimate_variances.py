"""The variance of each estimate of Weighted, against dense matrix algebra written out in full."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import integrativefpm as fpm
from integrativefpm._inference import domains

RNG, ROWS = np.random.default_rng(3), 240
TABLE = pd.DataFrame(
    {
        "age": RNG.normal(0.3, 1, ROWS),
        "side": RNG.choice(["a", "b"], ROWS),
        "vote": RNG.choice(["x", "y", "z"], ROWS, p=[0.55, 0.4, 0.05]),
        "rare": 1.0 * (np.arange(ROWS) < 5),
        "t": RNG.uniform(1, 3, ROWS),
    }
).assign(y=lambda t: 10 + t.age + RNG.normal(size=ROWS), count=lambda t: RNG.poisson(2 * t.t))
SURVEY = pd.DataFrame({"age": RNG.normal(size=300), "d": RNG.uniform(5, 15, 300)})
PANEL = fpm.weigh("~ age", TABLE, SURVEY, weights="d", method="raking")
W, D = PANEL.weights.to_numpy(), SURVEY.d.to_numpy()
X, X_SURVEY = (sm.add_constant(own.age.to_numpy()) for own in (TABLE, SURVEY))
SIDES = pd.get_dummies(TABLE.side).to_numpy(float)


def hat(x, weights):
    return weights * np.diag(x @ np.linalg.inv(x.T @ (weights[:, None] * x)) @ x.T)


def covariance(u):
    """Of the weighted totals of u: the survey's part, and the panel's with its leverage."""
    slopes = np.linalg.solve(X.T @ (W[:, None] * X), X.T @ (W[:, None] * u))
    own, theirs = (u - X @ slopes) / (1 - hat(X, W))[:, None], X_SURVEY @ slopes
    return own.T @ ((W * (W - 1))[:, None] * own) + theirs.T @ ((D * (D - 1))[:, None] * theirs)


def of_ratios(above, below):
    est = W @ above / (W @ below)
    return est, covariance((above - est * below) / (W @ below))


def assert_figures(table, est, expected):
    np.testing.assert_allclose(table.est, est, rtol=1e-7)
    np.testing.assert_allclose(table.se, np.sqrt(expected.diagonal()), rtol=1e-6)


def test_means_ratios_totals_and_differences():
    y, t = (SIDES * TABLE[[name]].to_numpy() for name in ("y", "t"))
    est, expected = of_ratios(y, SIDES)
    assert_figures(PANEL.mean("y", "side"), est, expected)
    assert_figures(PANEL.ratio("y", "t", "side"), *of_ratios(y, t))
    assert_figures(PANEL.total("y", "side"), W @ y, covariance(y))
    se = np.sqrt([1, -1] @ expected @ [1, -1])
    gap = PANEL.difference("y", "side", "a", "b")
    assert gap == pytest.approx((est[0] - est[1], se))
    assert f"standard error {se:.4g}" in gap._repr_html_()
    assert gap.conf_int(0.1) == pytest.approx(stats.t.interval(0.9, ROWS - 1, *gap))


def test_a_given_population_size_adds_no_error_to_a_total():
    panel = fpm.weigh("~ age", TABLE, SURVEY, weights="d", method="raking", population_size=D.sum())
    est, expected = of_ratios(SIDES * TABLE[["y"]].to_numpy(), np.ones((ROWS, 2)))
    assert_figures(panel.total("y", "side"), D.sum() * est, D.sum() ** 2 * expected)


@pytest.mark.parametrize("several", [False, True])
def test_the_whole_covariance_of_shares(several):
    ticks = RNG.random((ROWS, 3)) < 0.4 if several else pd.get_dummies(TABLE.vote).to_numpy()
    above = np.einsum("ig,io->igo", SIDES, ticks).reshape(ROWS, 6)
    found = domains.shares(PANEL._calibration, SIDES.argmax(axis=1), np.nonzero(ticks), 3)
    est, expected = of_ratios(above, SIDES.repeat(3, axis=1))
    np.testing.assert_allclose(found.est, est)
    np.testing.assert_allclose(found.covariance, expected, atol=1e-12)


@pytest.mark.parametrize("by", ["side", "age > 0", "t > 2.6", "y > 11", "t < 1.2", "count > 6"])
def test_rao_and_scotts_statistic(by):
    """These tables take both branches: the variance under independence is the larger, or not."""
    first, second = pd.get_dummies(TABLE.vote), pd.get_dummies(TABLE.eval(by))
    cells = np.einsum("ia,ib->iab", first.to_numpy(float), second.to_numpy(float)).reshape(ROWS, 6)
    est, observed = of_ratios(cells, np.ones((ROWS, 6)))
    rows, columns = est.reshape(3, 2).sum(axis=1), est.reshape(3, 2).sum(axis=0)
    expected = np.kron(rows, columns)
    slopes = np.kron(np.eye(3) - rows[:, None], np.eye(2) - columns[:, None])
    slopes /= np.sqrt(expected)[:, None]
    unit = np.sum(W * (W - 1) / (1 - hat(X, W)) ** 2) / W.sum() ** 2
    options = observed, observed + unit * np.diag(expected - est)
    spread = max((slopes @ own @ slopes.T for own in options), key=np.trace)
    statistic = np.sum((est - expected) ** 2 / expected) / spread.trace()
    df = spread.trace() ** 2 / np.trace(spread @ spread)
    p = stats.f.sf(statistic, df, df * (ROWS - 1))
    assert PANEL.test("vote", by) == pytest.approx((statistic, df, df * (ROWS - 1), p))
    assert f"p = {p:.3g}" in PANEL.test("vote", by)._repr_html_()


def test_a_table_that_the_margins_fix_has_no_test():
    cells = {(side, vote): 1000.0 + 500 * (side + vote == "ax") for side in "ab" for vote in "xyz"}
    panel = fpm.weigh("~ side * vote", TABLE, fpm.Totals({("side", "vote"): cells}))
    with pytest.raises(fpm.DataError, match="nothing to test"):
        panel.test("vote", "side")


def test_an_outcome_with_two_numbers_is_modelled_as_the_chance_of_the_greater():
    plain, shifted = (PANEL.regress(f"I((y > 10) + {shift}) ~ t") for shift in (0, 1))
    pd.testing.assert_frame_equal(plain.to_frame(), shifted.to_frame())
    assert not plain.notes and "chance of 2 rather than 1" in shifted.notes[0]


@pytest.mark.parametrize(
    ("formula", "family", "y", "offset"),
    [
        ("y ~ t + rare", sm.families.Gaussian(), TABLE.y, 0),
        ("side ~ t + rare", sm.families.Binomial(), 1.0 * (TABLE.side == "b"), 0),
        (
            "count ~ t + rare + offset(log(t))",
            sm.families.Poisson(),
            TABLE["count"],
            np.log(TABLE.t),
        ),
    ],
)
def test_a_regression_counts_its_leverage_and_the_rows_behind_each_term(formula, family, y, offset):
    z, offset = sm.add_constant(TABLE[["t", "rare"]].to_numpy()), offset + np.zeros(ROWS)
    glm = sm.GLM(np.asarray(y), z, family, np.asarray(offset), var_weights=W).fit(tol=1e-13)
    curvature = W * family.variance(glm.mu)
    effects = z @ np.linalg.inv(z.T @ (curvature[:, None] * z))
    leverage = hat(z, curvature) - curvature / curvature.sum()
    expected = covariance(((np.asarray(y) - glm.mu) / (1 - leverage))[:, None] * effects)
    fit = PANEL.regress(formula, type(family).__name__.lower())
    np.testing.assert_allclose(fit.params, glm.params, rtol=1e-6)
    np.testing.assert_allclose(fit.cov_params(), expected, rtol=1e-5)

    squares = (W * effects[:, 2]) ** 2
    degrees = np.array([ROWS - 1, ROWS - 1, squares.sum() ** 2 / (squares**2).sum() - 1])
    limits = stats.t.interval(0.9, degrees, fit.params, fit.bse)
    np.testing.assert_allclose(fit.conf_int(0.1).T, limits, rtol=1e-6)
    np.testing.assert_allclose(
        fit.pvalues, 2 * stats.t.sf(abs(fit.params / fit.bse), degrees), 1e-5
    )
    assert list(fit.to_frame().thin) == [False, False, True]


@pytest.mark.parametrize("text", ["y", "count"])
def test_woodruffs_interval(text):
    """Without ties it is centred on the share that the estimate attains, and with ties on q."""
    values = TABLE[text].to_numpy()
    order = np.argsort(values)

    def inverse(level):
        return values[order][np.argmax(np.cumsum(W[order]) / W.sum() >= level)]

    attained, variance = of_ratios(1.0 * (values <= inverse(0.7))[:, None], np.ones((ROWS, 1)))
    centre, t = attained.item() if text == "y" else 0.7, stats.t.ppf(0.975, ROWS - 1)
    low, high = (inverse(centre + sign * t * np.sqrt(variance.item())) for sign in (-1, 1))
    found = PANEL.quantile(text, 0.7).iloc[0]
    assert list(found) == pytest.approx([inverse(0.7), (high - low) / (2 * t), low, high, ROWS, 0])


def test_a_thin_quantile_has_the_limits_of_order_statistics():
    """The tables give the 3rd and 10th of 12 for a median, and nothing for 5 rows."""
    table = pd.DataFrame(
        {"y": np.arange(200.0), "group": np.repeat([*"abcde"], [50, 12, 5, 1, 132])}
    )
    panel = fpm.Weighted.from_weights(table, np.ones(200))
    found = panel.quantile("y", 0.5, "group").droplevel("q")
    assert found.loc[[*"bcd"], ["ci_low", "ci_high"]].to_numpy().tolist() == [
        [52, 59],
        [0, 199],
        [0, 199],
    ]
    assert list(found.thin) == [False, True, True, True, False]
    assert list(panel.quantile("y", [0.02, 0.025, 0.98]).thin) == [True, False, True]


def test_thin_totals_and_ratios_borrow_on_their_own_scale():
    table = TABLE.assign(group=np.minimum(np.arange(ROWS), 1), w=W)
    panel, t = fpm.Weighted.from_weights(table, "w"), stats.t.ppf(0.975, 4)
    residuals = table.y - table.y.mean() / table.t.mean() * table.t
    ratio = panel.ratio("y", "t", "group").iloc[0]
    assert ratio.se == pytest.approx(residuals.std() / table.t[0])
    assert [ratio.ci_low, ratio.ci_high] == pytest.approx(ratio.est + np.array([-t, t]) * ratio.se)
    assert panel.ratio("y * (age > 0)", "t", "group").ci_low.min() == 0
    # One row's total has a linearised error as large as itself. A signed one may be negative.
    total, signed = panel.total("y", "group").iloc[0], panel.total("age", "group").iloc[0]
    lopsided = (
        table.y.var(ddof=0)
        / min(table.y.mean() - table.y.min(), table.y.max() - table.y.mean()) ** 2
    )
    own = total.est**2 / (1 + lopsided) / 4
    assert total.se == pytest.approx(max(np.sqrt(W[0] ** 2 * table.y.var() + own), total.est))
    assert total.ci_low == 0 and signed.ci_low < 0
    growth = (W @ W) * (table.y @ table.y) / (W.sum() * table.y.sum())
    above, z = total.ci_high - total.est, stats.norm.ppf(0.975)
    assert above**2 == pytest.approx(z**2 * (total.est**2 + growth * above))


def test_a_thin_total_of_a_known_population_is_that_population_times_the_mean():
    table = TABLE.assign(few=np.arange(ROWS) < 12)
    panel = fpm.weigh("~ few", table, fpm.Totals({"few": {True: 500, False: 9500}}))
    columns = ["est", "se", "ci_low", "ci_high"]
    total, mean = (ask("y", where="few")[columns] for ask in (panel.total, panel.mean))
    np.testing.assert_allclose(total, 500 * mean, rtol=1e-6)


def test_clusters_count_once_in_the_effective_size():
    house = np.arange(ROWS) // 6
    sample = fpm.Weighted.from_weights(TABLE, W, house)._calibration
    sums = pd.Series(W).groupby([TABLE.side, house]).sum()
    effective, rows = domains.effective_sizes(sample, SIDES.argmax(axis=1))
    np.testing.assert_allclose(rows, (W @ SIDES) ** 2 / (W**2 @ SIDES))
    np.testing.assert_allclose(
        effective, sums.groupby("side").sum() ** 2 / (sums**2).groupby("side").sum()
    )


def test_thousands_of_subgroups_need_little_memory_and_keep_their_figures():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": np.arange(9000) % 3000, "q": rng.integers(4, size=9000)})
    panel = fpm.Weighted.from_weights(table, rng.uniform(1, 2, 9000))
    tracemalloc.start()
    shares, means = panel.shares("q", "area"), panel.mean("q", "area")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # the covariance of all 12,000 shares would take over 1 GB
    for area in (0, 399, 400, 2999):
        where = f"area == {area}"
        pd.testing.assert_frame_equal(shares.loc[area], panel.shares("q", where=where))
        assert list(means.loc[area]) == pytest.approx(list(panel.mean("q", where=where).iloc[0]))
