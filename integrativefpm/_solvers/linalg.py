"""Weighted products of a tall matrix, a block of rows at a time, and rank decisions."""

from collections.abc import Iterator

import numpy as np

from .._typing import Bools, Floats, Ints

# A standardised column is aliased when earlier ones leave less of its variance than this.
ALIASED = 1e-11


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices of rows whose temporaries stay in cache, so that time is linear in the rows."""
    step = max(512, min(4096, 131072 // max(width, 1)))
    for start in range(0, rows, step):
        yield slice(start, start + step)


def take(x: Floats, columns: Ints) -> Floats:
    """Increasing `columns` of x, without a copy where they are all of them."""
    return x if len(columns) == x.shape[1] else x.T[columns].T


def gram(x: Floats, weights: Floats, other: Floats | None = None) -> Floats:
    """``x' diag(weights) other`` for x (n, p) and other (n, q), which defaults to x."""
    # NumPy halves the work of a matrix times its own transpose.
    symmetric = other is None and x.shape[1] > 16 and weights.min() >= 0
    right = x if other is None else other
    total = np.zeros((x.shape[1], right.shape[1]))
    for rows in blocks(*x.shape):
        scaled = x[rows].T * (np.sqrt(weights[rows]) if symmetric else weights[rows])
        total += scaled @ (scaled.T if symmetric else right[rows])
    return total


def independent(moments: Floats, tolerance: float = ALIASED) -> Bools:
    """Which columns, taken in order, the earlier ones do not span; from their (p, p) moments."""
    size = len(moments)
    try:
        if np.all(np.diag(np.linalg.cholesky(moments)) ** 2 > tolerance):
            return np.ones(size, dtype=bool)
    except np.linalg.LinAlgError:
        pass
    factor = np.zeros((size, size))
    kept = np.zeros(size, dtype=bool)
    rank = 0
    for j in range(size):
        rest = moments[j:, j] - factor[j:, :rank] @ factor[j, :rank]
        if rest[0] > tolerance:
            factor[j:, rank] = rest / np.sqrt(rest[0])
            kept[j] = True
            rank += 1
    return kept


def leverage(x: Floats, curvature: Floats, counts: Floats) -> Floats:
    """(n,) leverage of one copy of each row, in the fit with weights ``counts * curvature``."""
    inverse = np.linalg.pinv(gram(x, counts * curvature), 1e-14, hermitian=True)
    parts = [np.einsum("ij,ij->j", inverse @ x[rows].T, x[rows].T) for rows in blocks(*x.shape)]
    return curvature * np.concatenate(parts)
