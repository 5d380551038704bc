"""The penalised path, by its optimality conditions and against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from integrativefpm._solvers.losses import CALIBRATION, FAMILIES
from integrativefpm._solvers.selection.objectives import GramObjective, Objective, objective
from integrativefpm._solvers.selection.path import PathSolver
from integrativefpm._solvers.selection.penalties import SHAPES

MEANS = {
    "gaussian": lambda eta: eta,
    "binomial": expit,
    "poisson": np.exp,
    "calibration": lambda eta: -np.exp(-eta),
}
SLOPES = {
    "lasso": lambda size, lam: lam + 0 * size,
    "mcp": lambda size, lam: np.maximum(lam - size / 3, 0),
    "scad": lambda size, lam: np.where(size < lam, lam, np.maximum(3.7 * lam - size, 0) / 2.7),
}


def problem(name):
    """Correlated columns, and two fits: one without the first hundred rows, and one with all."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal((400, 12)) + 0.6 * rng.standard_normal((400, 1))
    x[:, 0] = 1
    mean = MEANS[name](x[:, :4] @ [0.2, 0.6, -0.4, 0.15])
    y = {
        "gaussian": lambda: rng.normal(mean),
        "binomial": lambda: 1.0 * (rng.random(400) < mean),
        "poisson": lambda: 1.0 * rng.poisson(mean),
        "calibration": lambda: mean * rng.gamma(4, 1 / 4, 400),
    }[name]()
    weights = rng.integers(1, 4, 400) * np.array([np.arange(400) >= 100, np.ones(400)])
    return np.asfortranarray(x), y, weights


def solver_for(name, kind, free=1, make=objective):
    x, y, weights = problem(name)
    loss = FAMILIES.get(name, CALIBRATION)
    fits = make(loss, x, weights, (weights * y) @ x, weights.sum(axis=1))
    return PathSolver(fits, SHAPES[kind], np.ones(12, bool), np.arange(12) < free, precision=1e-6)


@pytest.mark.parametrize("kind", SLOPES)
@pytest.mark.parametrize("name", MEANS)
def test_optimality_conditions(name, kind):
    x, y, weights = problem(name)
    solver = solver_for(name, kind, free=2)
    largest = solver.largest_penalty()
    assert not solver.coefs[:, 2:].any()
    for lam in largest * np.geomspace(0.99, 0.01, 12):
        assert solver.solve(lam)
        assert solver.coefs[-1, 2:].any()
        for coef, share in zip(solver.coefs, weights / weights.sum(axis=1)[:, None], strict=True):
            score = (share * (y - MEANS[name](x @ coef))) @ x
            slope = SLOPES[kind](np.abs(coef), lam) * (np.arange(12) >= 2)
            used = coef != 0
            np.testing.assert_allclose(score[used], (slope * np.sign(coef))[used], atol=1e-6)
            assert np.all(np.abs(score[~used]) <= lam + 1e-6)


@pytest.mark.parametrize("name", FAMILIES)
def test_lasso_matches_statsmodels(name):
    x, y, weights = problem(name)
    copies = weights[1].astype(int)
    model = sm.GLM(y.repeat(copies), x.repeat(copies, axis=0), getattr(sm.families, name.title())())
    expected = np.zeros(12)
    for _ in range(3):  # statsmodels never revisits a zero, so it needs restarts to converge
        expected = model.fit_regularized(
            alpha=0.04 * (np.arange(12) > 0), start_params=expected, cnvrg_tol=1e-7
        ).params
    solver = solver_for(name, "lasso")
    assert solver.solve(0.04)
    np.testing.assert_allclose(solver.coefs[1], expected, atol=1e-4)


def test_gram_shortcut_changes_nothing():
    solvers = [solver_for("gaussian", "scad", make=make) for make in (Objective, GramObjective)]
    assert all(solver.solve(0.05) for solver in solvers)
    np.testing.assert_allclose(solvers[0].coefs, solvers[1].coefs, atol=1e-7)
