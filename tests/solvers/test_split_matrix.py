"""A `SplitMatrix` and its inverse moments, against the same matrix written out by hand."""

import numpy as np
import pytest
from scipy import sparse

from integrativefpm._solvers import linalg
from integrativefpm._solvers.dummies import Dummies
from integrativefpm._solvers.inverse_moments import independent_columns, invert
from integrativefpm._solvers.split_matrix import (
    SplitMatrix,
    added,
    combine_rows,
    cross_products,
    with_columns,
    with_rows_set,
)

ROWS, SIZES = 900, (3, 110, 5, 7)
LARGEST = np.arange(4, 113)
close = lambda found, wanted: np.testing.assert_allclose(found, wanted, atol=1e-8)  # noqa: E731


@pytest.fixture
def both():
    """An intercept, a number and four factors, standardised, with the largest one's gaps filled."""
    rng = np.random.default_rng(0)
    codes = tuple(rng.permutation(ROWS) % size for size in SIZES)
    numbers = np.column_stack([np.ones(ROWS), rng.normal(size=ROWS)])
    dense = np.hstack([numbers, *(np.eye(own.max() + 1)[own, 1:] for own in codes)])
    width, starts = dense.shape[1], 2 + np.cumsum([0, *np.subtract(SIZES, 1)])
    columns = tuple(np.append(-1, np.arange(*starts[i : i + 2])) for i in range(4))
    x = SplitMatrix(Dummies(ROWS, codes, columns, np.ones(width)), numbers, np.eye(2, width))
    centre, factors = np.append(0, dense.mean(axis=0)[1:]), rng.uniform(1, 2, width)
    x -= centre
    x *= factors
    dense = (dense - centre) * factors
    for own in (LARGEST, columns[0][1:]):
        gaps, left, right = (
            rng.choice(ROWS, 50, False),
            rng.random((50, 3)),
            rng.random((3, len(own))),
        )
        x, dense = (with_rows_set(matrix, gaps, own, left, right) for matrix in (x, dense))
    return x, dense


def test_products_and_indexing(both):
    (x, dense), rng = both, np.random.default_rng(1)
    weights, coefs, some = rng.random((2, ROWS)), rng.normal(size=(x.shape[1], 2)), [0, 3, 7, 115]
    close(np.asarray(x), dense)
    close(x @ coefs, dense @ coefs)
    close(weights @ x, weights @ dense)
    close(linalg.gram(x, weights[0]), dense.T * weights[0] @ dense)
    close(linalg.gram(x, weights[0], x[:, some]), dense.T * weights[0] @ dense[:, some])
    close(linalg.gram(dense[:, some], weights[0], x), dense[:, some].T * weights[0] @ dense)
    close(linalg.total_squares(weights[0], x), weights[0] @ dense**2)
    close(linalg.column_ranges(x[:, [0, 1, 115]]), linalg.column_ranges(dense[:, [0, 1, 115]]))
    for key in (5, (slice(None), 7), slice(3, 90, 4), (weights[0] > 0.5, slice(2, 9))):
        close(np.asarray(x[key]), dense[key])
    close(np.asarray(with_columns(x, weights.T)), np.hstack([dense, weights.T]))
    left = sparse.csr_array(rng.random((6, ROWS)) * (rng.random((6, ROWS)) < 0.1))
    close(
        np.asarray(cross_products(combine_rows(left, added(x, x)))),
        cross_products(left @ dense * 2),
    )


def test_the_eliminated_inverse_is_the_inverse(both):
    (x, dense), rng = both, np.random.default_rng(2)
    weights, right = rng.random(ROWS), rng.normal(size=(x.shape[1], 3))
    ridge = np.where(np.isin(np.arange(x.shape[1]), LARGEST), 0, rng.random(x.shape[1]))
    found, wanted = (
        invert(x, weights, ridge),
        np.linalg.inv(dense.T * weights @ dense + np.diag(ridge)),
    )
    assert x.largest_factor.columns.tolist() == LARGEST.tolist()
    close(found.solve(right), wanted @ right)
    close(found.quadratic_forms(x), np.diag(dense @ wanted @ dense.T))
    spanned = with_columns(x, np.column_stack([dense[:, 4:20].sum(axis=1), weights]))
    assert np.flatnonzero(~independent_columns(spanned, np.ones(ROWS))).tolist() == [x.shape[1]]
