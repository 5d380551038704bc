"""The curves and pairs of flexible=True, and their ridge regression, against plain algebra."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import Legendre
from numpy.testing import assert_allclose

import integrativefpm as fpm
from integrativefpm._solvers.curves import ridge, screening, terms

RNG = np.random.default_rng(0)
X, X_PROB = (np.column_stack([np.ones(n), RNG.normal(size=n)]) for n in (200, 90))
H = np.vstack([x[:, 1:] ** [2, 3] + RNG.normal(size=(len(x), 2)) for x in (X, X_PROB)])
E, R = RNG.uniform(0.5, 1.5, 200), 0.2 * H[:200, 0] + RNG.normal(size=200)


def without_line(values):
    """The slopes of the weighted regression of `values` on X."""
    return np.linalg.lstsq(X * np.sqrt(E)[:, None], (values.T * np.sqrt(E)).T, rcond=None)[0]


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_the_curves_are_legendres_polynomials(degree):
    rank = np.linspace(-1, 1, 9)
    expected = Legendre.basis(degree)(rank) * np.sqrt(2 * degree + 1) / max(degree - 1, 1)
    assert_allclose(terms._legendre(rank, degree), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "weights", "knots", "ranks"),
    [
        ([3, 1, 2, np.nan], [1, 2, 1, 9], [1, 2, 3], [-0.5, 0.25, 0.75]),
        ([5, 7, 7], [1, 1, 8], [5, 7], [-1, 1]),
        # The middle value is too rare to be a knot, but it makes this a number and not a dummy.
        ([5, 6, 7], [51, 0.5, 48.5], [5, 7], [-0.49, 0.515]),
    ],
)
def test_a_feature_is_the_weighted_mid_rank(values, weights, knots, ranks):
    covariate = SimpleNamespace(values=(None, np.array(values, float)), levels=None)
    on = screening.ScreenedCells(
        (slice(None), slice(None)), None, np.array(weights, float), 1, None
    )
    (found,) = terms._maps(covariate, on, 1)
    assert_allclose(found, [knots, ranks])


@pytest.mark.parametrize("value", [np.nan, 4.0])
def test_a_covariate_that_never_varies_has_no_feature(value):
    covariate = SimpleNamespace(values=(None, np.full(3, value)), levels=None)
    on = screening.ScreenedCells((slice(None), slice(None)), None, np.ones(3), 1, None)
    assert terms._maps(covariate, on, 1) == []


def test_the_terms_and_residuals_lose_their_linear_part():
    found, slopes = ridge.regress(H.T.copy(), (X, X_PROB), R, E), without_line(H[:200])
    nonprob, residuals = H[:200] - X @ slopes, R - X @ without_line(R)
    assert_allclose(found.nonprob, nonprob, atol=1e-8)
    assert_allclose(found.prob, H[200:] - X_PROB @ slopes, atol=1e-8)
    assert_allclose(found.moments, nonprob.T * E @ nonprob, rtol=1e-8)
    assert_allclose(found.products, nonprob.T * E @ residuals, rtol=1e-8)


@pytest.mark.parametrize("effect", [0, 0.2, 1])
def test_the_penalties_have_the_least_approximate_leave_one_out_error(effect):
    found = ridge.regress(H.T.copy(), (X, X_PROB), R + effect * H[:200, 1], E)
    h, r = found.nonprob, found.residuals

    def error(penalty):
        inverse = np.linalg.inv(found.moments + np.diag(penalty))
        leverage = E * np.diag(h @ inverse @ h.T)
        left = r - h @ inverse @ found.products
        return E @ left**2 / (1 - np.average(leverage, weights=E * r**2)) ** 2

    grid = [size * np.array([1, k]) for k in (1, 10, 100) for size in np.geomspace(3, 3000, 13)]
    chosen = ridge.penalties(found, np.array([2, terms.PAIR]), E @ r**2, (E * r) ** 2)
    assert_allclose(chosen, min(grid, key=error))
    only_pairs = ridge.penalties(found, np.full(2, terms.PAIR), E @ r**2, (E * r) ** 2)
    assert_allclose(only_pairs, min(np.geomspace([30, 30], 30_000, 13), key=error))


def test_the_ridge_moves_the_predictions_and_the_weights_alike():
    nonprob = pd.DataFrame({"x": X[:, 1], "y": R})
    prob = pd.DataFrame({"x": X_PROB[:, 1], "d": 30.0})
    means = fpm.integrative_fpm("y ~ x", nonprob, prob, weights="d", penalty=None)._means
    cells, fit, penalty = means.samples.cells, means.fit, np.array([20.0, 70.0])
    found = ridge.regress_fit(cells, fit, H.T.copy())
    shift, weights, leverage = ridge.with_ridge(cells, fit, found, penalty).ridge
    e, h = (fit.weights - 1) / (fit.weights - 1).mean(), found.nonprob
    assert_allclose(e * (cells.y - fit.means[0]) @ h, found.products, rtol=1e-7)
    inverse = np.linalg.inv(h.T * e @ h + np.diag(penalty))
    gap = 30 * found.prob.sum(axis=0) - fit.weights @ h
    assert_allclose(shift[1], found.prob @ inverse @ found.products, rtol=1e-7)
    assert_allclose(weights, e * (h @ inverse @ gap), rtol=1e-7)
    assert_allclose(leverage, e * np.diag(h @ inverse @ h.T), rtol=1e-7)


@pytest.mark.parametrize("clear", [0, 1e9])
def test_a_priority_is_the_squared_z_of_the_gap_and_of_a_clear_effect(clear):
    d = np.linspace(1, 3, 90)
    on = screening.ScreenedCells((slice(None), slice(None)), E, d, E @ E, E * R)

    def expected(in_b, in_a, variance):
        mean = np.average(in_a, weights=d)
        gap, effect = E @ (mean - in_b), E * R @ (in_b - mean)
        return (gap**2 / (E @ E) + (clear == 0) * effect**2 / ((E * R) ** 2).sum()) / variance

    b, a = H[:200].T, H[200:].T
    found = screening.priorities(b, a, on, clear)[1]
    assert_allclose(found, expected(b[1], a[1], np.cov(a[1], aweights=d, ddof=0)))
    pair = expected(b.prod(axis=0), a.prod(axis=0), np.average(a**2, 1, d).prod())
    assert_allclose(screening.pair_priorities(b, a, on, clear)[0, 1], pair)
