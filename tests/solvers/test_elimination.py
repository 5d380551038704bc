"""Eliminating the largest factor gives what dense linear algebra gives on the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from integrativefpm._solvers.elimination import Elimination

LEVELS, ROWS = 7, 60


def eliminated(whole, levels):
    return Elimination.of(np.diag(whole)[:levels], whole[:levels, levels:], whole[levels:, levels:])


def problem(width, ridge=True):
    rng = np.random.default_rng(width)
    codes, weights = np.arange(ROWS) % LEVELS, rng.uniform(0.5, 2, ROWS)
    x = rng.normal(1, 1, (ROWS, width)) * 10.0 ** np.arange(width)
    z = np.hstack([np.eye(LEVELS)[codes], x])
    penalty = rng.uniform(0.1, 1, LEVELS + width) if ridge else None
    whole = z.T * weights @ z + (np.diag(penalty) if ridge else 0)
    return eliminated(whole, LEVELS), whole, codes, x, z


@pytest.mark.parametrize("ridge", [True, False])
@pytest.mark.parametrize("width", [0, 1, 4])
def test_every_operation_equals_the_dense_one(width, ridge):
    factored, whole, codes, x, z = problem(width, ridge)
    inverse = np.linalg.inv(whole)
    vectors = np.random.default_rng(0).normal(size=(3, len(whole)))
    assert_allclose(factored.solve(vectors[0]), inverse @ vectors[0], 1e-9)
    assert_allclose(factored.solve(vectors.T), inverse @ vectors.T, 1e-9)
    assert_allclose(factored.inverse_diagonal(), np.diag(inverse), 1e-9)
    assert_allclose(factored.log_determinant(), np.linalg.slogdet(whole)[1], 1e-9)
    assert_allclose(factored.leverages(codes, x), np.diag(z @ inverse @ z.T), 1e-9)
    covariance = vectors @ inverse @ vectors.T
    for kind in (np.asarray, sparse.csr_array):
        shared = factored.shared_root(kind(vectors[:, :LEVELS]), vectors[:, LEVELS:])
        own = vectors[:, :LEVELS] / np.diag(whole)[:LEVELS] @ vectors[:, :LEVELS].T
        assert_allclose(own + shared @ shared.T, covariance, 1e-9)


def test_an_empty_level_and_spanned_columns_are_left_out():
    rng = np.random.default_rng(2)
    codes, weights, free = np.arange(ROWS) % LEVELS, rng.uniform(1, 9, ROWS), rng.normal(size=ROWS)
    x = np.column_stack([np.ones(ROWS), free, 1e6 * (codes < 3), 2 * free + 1, np.zeros(ROWS)])
    z = np.hstack([np.eye(LEVELS + 1)[codes], x])
    whole = z.T * weights @ z
    factored = eliminated(whole, LEVELS + 1)
    kept = [*range(LEVELS), LEVELS + 2]
    assert np.flatnonzero(factored.inverse_diagonal()).tolist() == kept
    right = z.T @ rng.normal(size=ROWS)
    assert_allclose(whole @ factored.solve(right), right, 1e-8)
    assert_allclose(weights @ factored.leverages(codes, x), len(kept))
    assert_allclose(factored.log_determinant(), np.linalg.slogdet(whole[np.ix_(kept, kept)])[1])


def test_no_levels_is_an_ordinary_inverse():
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]])
    factored = Elimination.of(np.zeros(0), np.zeros((0, 2)), matrix)
    assert_allclose(factored.solve(np.eye(2)), [[0.6, -0.2], [-0.2, 0.4]])
