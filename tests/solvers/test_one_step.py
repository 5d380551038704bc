"""Single steps of the solvers, against brute force."""

import numpy as np
import pytest

from integrativefpm._solvers.calibration.calibrate import WeightFunction
from integrativefpm._solvers.selection import compiled
from integrativefpm._solvers.selection.penalties import SHAPES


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
