"""Passes over blocks of rows: their sums, their threads, and the compiled loops."""

import threading

import numpy as np
import pytest
from scipy.special import expit
from threadpoolctl import threadpool_info, threadpool_limits

from integrativefpm._solvers import linalg
from integrativefpm._solvers.inverse_moments import leverage
from integrativefpm._solvers.losses import CALIBRATION, FAMILIES
from integrativefpm._solvers.selection.objectives import Objective
from integrativefpm._solvers.threads import own_threads

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.standard_normal((20, 70_001)).T, RNG.random(70_001)


def blas_threads():
    return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}


def products():
    return [
        linalg.gram(X, WEIGHTS),
        linalg.gram(X, WEIGHTS - 0.5, X[:, :3]),
        linalg.totals(WEIGHTS, X),
        linalg.times(X, WEIGHTS[:20]),
        linalg.take(X, np.arange(0, 20, 2)),
        leverage(X, WEIGHTS, np.ones(len(X))),
    ]


def thread_names():
    return set(linalg.sum_blocks(lambda rows: [threading.current_thread().name], *X.shape))


def test_products_match_numpy():
    hat = np.square(np.linalg.qr(X * np.sqrt(WEIGHTS)[:, None])[0]).sum(axis=1)
    expected = [(X.T * WEIGHTS) @ X, (X.T * (WEIGHTS - 0.5)) @ X[:, :3], WEIGHTS @ X]
    for found, wanted in zip(
        products(), [*expected, X @ WEIGHTS[:20], X[:, ::2], hat], strict=True
    ):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-12 * np.abs(wanted).max())


def test_threads_change_no_digit():
    with threadpool_limits(1), own_threads():
        alone = products()
        assert thread_names() == {threading.current_thread().name}
    with threadpool_limits(2), own_threads():
        if blas_threads() != {2}:
            pytest.skip("BLAS cannot be given two threads here")
        for shared, single in zip(products(), alone, strict=True):
            np.testing.assert_array_equal(shared, single)
        assert thread_names() <= {"integrativefpm_0", "integrativefpm_1"}
        assert blas_threads() == {1}


def test_a_failing_pass_gives_blas_its_threads_back():
    @own_threads()
    def overflow():
        with np.errstate(over="raise"):
            linalg.sum_blocks(lambda rows: np.exp(1e3 * X[rows]).sum(), *X.shape)

    with threadpool_limits(2):
        before = blas_threads(), threading.active_count()
        with pytest.raises(FloatingPointError):
            overflow()
        assert (blas_threads(), threading.active_count()) == before


def test_a_pass_inside_a_pass_does_not_wait_for_itself():
    with threadpool_limits(2), own_threads():
        total = linalg.sum_blocks(
            lambda rows: linalg.totals(WEIGHTS, X)[0] * X[rows].size, *X.shape
        )
    assert total == pytest.approx(WEIGHTS @ X[:, 0] * X.size)


LOSSES = {
    "gaussian": lambda eta: (eta**2 / 2, eta, np.ones_like(eta)),
    "binomial": lambda eta: (np.logaddexp(0, eta), expit(eta), expit(eta) * expit(-eta)),
    "poisson": lambda eta: (np.exp(eta),) * 3,
    "calibration": lambda eta: (np.exp(-eta), -np.exp(-eta), np.exp(-eta)),
}


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize(("rows", "width"), [(1, 1), (7, 2), (101, 5), (333, 6), (20_003, 7)])
def test_compiled_objective_matches_the_formulas(name, rows, width):
    rng = np.random.default_rng(rows)
    x, weights, sizes = X[:rows, :9], rng.random((4, rows)), np.arange(1.0, 5) * rows
    targets, active = rng.standard_normal((4, 9)), np.sort(rng.permutation(9)[:width])
    fits, coefs = np.array([0, 2, 3]), rng.standard_normal((3, width))
    objective = Objective(FAMILIES.get(name, CALIBRATION), x, weights, targets, sizes)
    shares, targets = (part[fits] / sizes[fits, None] for part in (weights, targets))
    value, first, second = (shares * part for part in LOSSES[name](coefs @ x[:, active].T))
    gradients = first @ x - targets
    for found, wanted in (
        (
            objective.evaluate(fits, active, coefs)[0],
            value.sum(1) - (targets[:, active] * coefs).sum(1),
        ),
        (objective.evaluate(fits, active, coefs)[1], gradients[:, active]),
        (objective.gradients_of(fits, active, coefs), gradients),
        (
            objective.hessians(fits, active, coefs),
            (x[:, active].T * second[:, None]) @ x[:, active],
        ),
    ):
        np.testing.assert_allclose(found, wanted, rtol=1e-11, atol=1e-13)


def test_compiled_exponential_is_accurate_and_never_overflows():
    eta, one = np.append(np.linspace(-300, 300, 20_001), [-1e300, 1e300]), np.ones((1, 1))
    objective = Objective(FAMILIES["poisson"], eta[:, None], np.ones((1, len(eta))), one, one[0])
    found = objective.derivatives(0, slice(0, len(eta)), objective.fits, objective.columns, one)
    np.testing.assert_allclose(found[0], np.exp(eta.clip(-300, 300)), rtol=1e-13)
