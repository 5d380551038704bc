"""Every term of the variance of `weigh`, against a dense calculation from the user's own tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import fsolve

import integrativefpm as fpm
from integrativefpm._inference.weighted_rows import Entries

ROWS, SURVEY = 150, 120


def tables():
    """A panel that is an eighth of its population, so that ``1 - 1/w`` matters, and a survey."""
    rng = np.random.default_rng(0)
    panel, survey = (
        pd.DataFrame({"a": rng.normal(shift, size=size), "b": rng.normal(size=size)})
        for shift, size in ((0.3, ROWS), (0, SURVEY))
    )
    for table in (panel, survey):
        table["b"] += table.a / 2
    panel["y"] = panel.a + panel.b + panel.a**2 / 2 + rng.normal(size=ROWS)
    panel["house"], panel["base"] = rng.permutation(ROWS) % 35, rng.uniform(1, 2, ROWS)
    return panel, survey.assign(d=rng.uniform(5, 15, SURVEY))


def columns(table):
    return np.column_stack([np.ones(len(table)), table.a, table.b])


def answers(panel):
    """Three totals, of which no two share a row."""
    return (np.arange(ROWS)[:, None] % 3 == np.arange(3)) * panel.y.to_numpy()[:, None]


def solved(x, targets, start, method, bounds=(-np.inf, np.inf), ridge=0):
    """The weights and their slopes, from SciPy's root finder."""

    def at(coefs):
        eta = x @ coefs
        excess = start - 1 if method == "logistic" else start
        slopes = start + 0 * eta if method == "linear" else excess * np.exp(eta)
        free = {"linear": start * (1 + eta), "raking": slopes, "logistic": 1 + slopes}[method]
        weights = np.clip(free, bounds[0] * start, bounds[1] * start)
        return weights, slopes * (weights == free)

    return at(fsolve(lambda c: at(c)[0] @ x + ridge * c - targets, 0 * targets, xtol=1e-12))


def expected(u, x, x_prob, d, weights, slopes, ridge=0, clusters=None, fills=0):
    """The covariance of ``weights @ u``, from the reference and from the panel."""
    inverse = np.linalg.inv(x.T * slopes @ x + ridge * np.eye(x.shape[1]))
    g = inverse @ (x.T * slopes @ u)
    leverage = slopes * np.diag(x @ inverse @ x.T)
    errors = weights[:, None] * (u - x @ g) + fills * np.ones_like(x) @ g
    errors *= (np.sqrt(1 - 1 / weights) / (1 - leverage))[:, None]
    if clusters is not None:
        count = clusters.nunique()
        errors = pd.get_dummies(clusters).to_numpy(float).T @ errors * np.sqrt(count / (count - 1))
    return (x_prob @ g).T * d * (d - 1) @ (x_prob @ g), errors.T @ errors


def check(found, u, weights, parts, rtol=1e-7):
    """By each way to a covariance: for few totals, and for more, dense, sparse and as entries."""
    calibration, whole = found._calibration, parts[0] + parts[1]
    np.testing.assert_allclose(found.weights, weights, rtol=rtol)
    rows, places = u.nonzero()
    totals, covariance = calibration.totals(Entries(rows, places, u[rows, places], 3))
    np.testing.assert_allclose(totals, weights @ u, rtol=rtol)
    for own in (covariance, calibration.covariance(u), calibration.covariance(sparse.csr_array(u))):
        np.testing.assert_allclose(own, whole, rtol=rtol, atol=rtol * whole.max())
    np.testing.assert_allclose(calibration.covariance(u[:, :1]), whole[:1, :1], rtol=rtol)
    np.testing.assert_allclose(calibration.variance_parts(u), [p.diagonal() for p in parts], rtol)
    assert found.total("y").se.item() == pytest.approx(np.sqrt(whole.sum()), rel=rtol)


@pytest.mark.parametrize("method", ["logistic", "raking", "linear"])
@pytest.mark.parametrize("clusters", [None, "house"])
@pytest.mark.parametrize("bounds", [(0.2, np.inf), (0.6, 2)])
def test_leverage_clusters_bounds_and_the_references_term(method, clusters, bounds):
    panel, survey = tables()
    options = {"method": method, "bounds": bounds, "clusters": clusters, "base_weights": "base"}
    found = fpm.weigh("~ a + b", panel, survey, weights="d", **options)
    x, x_prob, d, u = columns(panel), columns(survey), survey.d.to_numpy(), answers(panel)
    start = (panel.base * d.sum() / panel.base.sum()).to_numpy()
    weights, slopes = solved(x, d @ x_prob, start, method, bounds)
    assert (slopes == 0).any() or bounds[1] == np.inf
    parts = expected(u, x, x_prob, d, weights, slopes, clusters=panel.get(clusters))
    check(found, u, weights, parts)
    assert found._calibration.degrees == 34 or clusters is None


def test_the_ridge_penalties_of_curves_and_pairs():
    panel, survey = tables()
    found = fpm.weigh("~ a + b", panel, survey, weights="d", flexible=True)
    # The terms themselves are tested with the estimators: four curves in each, and then the pair.
    more, more_prob = (own[:, 3:] for own in found._calibration.x)
    x, x_prob = np.hstack([columns(panel), more]), np.hstack([columns(survey), more_prob])
    d, u = survey.d.to_numpy(), answers(panel)
    ridge = np.repeat([0, 100, 1000], [3, 8, 1]) * (d.sum() / ROWS - 1)
    weights, slopes = solved(x, d @ x_prob, d.sum() / ROWS, "logistic", ridge=ridge)
    check(found, u, weights, expected(u, x, x_prob, d, weights, slopes, ridge))


def filled(table, weights):
    """The columns, with b's gaps predicted from a by weighted least squares."""
    x, gap = columns(table), table.b.isna().to_numpy()
    x[gap, 2] = np.polyval(np.polyfit(x[~gap, 1], x[~gap, 2], 1, w=weights[~gap] ** 0.5), x[gap, 1])
    return x


def through_fills(table, weights, summed_with):
    """The derivative of ``summed_with @ filled`` in each row's weight, by differences."""
    steps = 1e-3 * np.eye(len(table))
    moves = [filled(table, weights + step) - filled(table, weights - step) for step in steps]
    return summed_with @ np.array(moves) / 2e-3


@pytest.mark.parametrize("clusters", [None, "house"])
def test_the_error_of_the_filled_values_in_both_samples(clusters):
    panel, survey = tables()
    panel.loc[(panel.a > 0) & (panel.index % 2 == 0), "b"] = np.nan
    survey.loc[::4, "b"] = np.nan
    found = fpm.weigh("~ a + b", panel, survey, weights="d", clusters=clusters)
    d, ones, u = survey.d.to_numpy(), np.ones(ROWS), answers(panel)
    x, x_prob = filled(panel, ones), filled(survey, d)
    weights, slopes = solved(x, d @ x_prob, d.sum() / ROWS, "logistic")
    x_prob, fills = x_prob + through_fills(survey, d, d), through_fills(panel, ones, -weights)
    parts = expected(u, x, x_prob, d, weights, slopes, clusters=panel.get(clusters), fills=fills)
    check(found, u, weights, parts, rtol=2e-4)  # the fills' slight ridge is left out here


@pytest.mark.parametrize("clusters", [None, "house"])
def test_replicates_have_the_variance_of_the_fills_and_the_clusters(clusters):
    """Here y is b itself, so that the fills are most of the error."""
    panel, survey = tables()
    panel = pd.concat([panel] * 4, ignore_index=True)
    panel.loc[panel.house % 3 > 0, "b"] = np.nan
    panel["y"] = panel.b.fillna(panel.a / 2)
    margins = fpm.Totals({"a": 0.1, "b": 0.1}, 1e6)
    found = fpm.weigh("~ a + b", panel, margins, clusters=clusters)
    replicates = found.replicate_weights(500)
    spread = (panel.y @ replicates / replicates.sum()).std()
    assert spread == pytest.approx(found.mean("y").se.item(), rel=0.12)


def test_few_clusters_and_capped_replicates_get_warnings():
    panel = pd.DataFrame({"g": ["rare"] + ["usual"] * 299, "house": np.arange(300) % 30})
    margins = fpm.Totals({"g": {"rare": 0.3, "usual": 0.7}})
    assert "clusters" not in " ".join(fpm.weigh("~ g", panel, margins, clusters="house").notes)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="With 29 clusters"):
        found = fpm.weigh("~ g", panel, margins, clusters=panel.house.clip(1))
    with pytest.warns(fpm.IntegrativeFPMWarning, match="replicates understate"):
        assert (found.replicate_weights(20) >= 0).all(axis=None)


def test_replicates_that_cannot_fit_are_refused_by_name():
    panel, survey = tables()
    with pytest.raises(fpm.DataError, match="smaller number as replicates"):
        fpm.weigh("~ a", panel, survey, weights="d").replicate_weights(10**11)
