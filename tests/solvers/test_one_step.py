"""Single steps of the solvers, against brute force."""

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm
from integrativefpm._solvers.calibration.bounds import _rounded_outwards
from integrativefpm._solvers.calibration.calibrate import WeightFunction
from integrativefpm._solvers.inverse_moments import invert
from integrativefpm._solvers.selection import compiled
from integrativefpm._solvers.selection.penalties import SHAPES
from integrativefpm._solvers.selection.r_selection import r_outcome_model


@pytest.mark.parametrize("kind", ["scad", "mcp"])
@pytest.mark.parametrize("pull", [0.3, -0.9, 1.4, 2.1, -2.6, 4])
def test_descent_finds_the_minimum_of_one_penalised_coefficient(kind, pull):
    shape, penalty, grid = SHAPES[kind], 0.5, np.linspace(-4, 4, 80_001)
    best = grid[np.argmin(1.3 * grid**2 / 2 - pull * grid + shape.value(abs(grid), penalty))]
    coefs, lambdas, bounds = np.zeros((1, 2)), np.array([0, penalty]), np.full((1, 2), np.inf)
    model = np.diag([1, 1.3])[None], np.array([[0.0, -pull]])
    ends = shape.flat_until, shape.zero_from
    compiled.descend(*model, coefs, np.zeros(1), lambdas, bounds, *ends, 1e-12)
    assert coefs[0, 1] == pytest.approx(best, abs=1e-4)
    left, gradients = np.empty((1, 2)), np.array([[0, 1.3 * coefs[0, 1] - pull]])
    compiled.violations(coefs, gradients, lambdas, bounds, *ends, left)
    assert left[0, 1] < 1e-10


@pytest.mark.parametrize("method", ["linear", "raking", "logistic"])
def test_the_largest_total_that_weights_can_give(method):
    function = WeightFunction(method, 5.0, (-2, 3))
    low, high = function(np.array([-100.0, 100.0]))[0]
    total = function.largest_total(np.array([2.0, 3.0]), np.array([-1.0, 0.5]))
    assert total == pytest.approx(-2 * low + 1.5 * high)


@pytest.mark.parametrize("slope", [0.1, 0.3, -0.5, 0.7, -0.9, 1.4, 3])
def test_rs_outcome_model_has_scads_threshold(slope):
    x, grid, coefs = np.array([[-1.0, 1.0]]), np.linspace(-4, 4, 80_001), np.zeros(1)
    best = grid[np.argmin((grid - slope) ** 2 / 2 + SHAPES["scad"].value(abs(grid), 0.2))]
    scratch = np.zeros(1, dtype=bool), np.empty((3, 2))
    compiled.ncvreg_descent(
        x, slope * x[0], np.full(2, 0.5), 0.2, 1e-9, 0.0, False, coefs, *scratch
    )
    assert coefs[0] == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_rs_outcome_model_selects_alike_in_any_unit_of_the_outcome(unit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 8)) + 2 * rng.normal(size=(300, 1))
    y = x[:, -1] + rng.normal(size=300)
    plain, scaled = (
        r_outcome_model(x, np.ones(300), k * y, k * y.std(), False, k * 0.1) for k in (1, unit)
    )
    assert (plain[0].tolist(), plain[1]) == (scaled[0].tolist(), scaled[1])


def test_nearly_collinear_columns_are_still_inverted():
    x = np.random.default_rng(0).normal(size=(50, 3)) @ [[1, 1, 0], [0, 1e-4, 0], [0, 0, 1]]
    found = invert(x, np.ones(50)).solve(np.eye(3))
    np.testing.assert_allclose(found, np.linalg.inv(x.T @ x), rtol=1e-5)


@pytest.mark.parametrize(
    ("bound", "rounded"), [(0.234, 0.23), (0.0071, 0), (1.231, 1.24), (2.31, 2.4), (12.3, 13)]
)
def test_suggested_bounds_are_rounded_away_from_1(bound, rounded):
    assert _rounded_outwards(bound) == rounded


@pytest.mark.parametrize(("share", "warns"), [(0.2, False), (0.7, True)])
def test_separation_is_a_warning_once_it_settles_most_rows(share, warns, recwarn):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.arange(400) < 400 * share, "d": 20.0})
    rows["y"] = rows.g | (rng.random(400) < 0.5)
    fit = fpm.mass_imputation("y ~ g", rows, rows[["g", "d"]], weights="d")
    assert any("separated by" in note for note in fit.notes)
    assert any("separated by" in str(own.message) for own in recwarn) == warns
