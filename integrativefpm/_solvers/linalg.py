"""Products of a tall matrix, and rank decisions. Each pass over the rows is a sum over blocks.

Wherever x is not an array it is a `SplitMatrix`, which computes its own products.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from .._typing import Bools, Floats, Ints
from .threads import in_order

# A standardised column is aliased when earlier ones leave less of its variance than this.
ALIASED = 1e-11
# From this many distinct rows, solvers take their first steps on a sample.
LARGE = 100_000
THINNED_ROWS = 20_000  # about the size of that sample
# A block has about this many entries, so that it stays in cache, within these limits on its rows.
_BLOCK_ENTRIES, _LEAST_BLOCK_ROWS, MOST_BLOCK_ROWS = 2**19, 512, 16_384
# A pass is cut into at most this many tasks, of at least this many entries of the matrix.
_MOST_TASKS = 24
_LEAST_TASK = 250_000


def _block_rows(width: int) -> int:
    """The number of rows in a block of a matrix with `width` columns."""
    return max(_LEAST_BLOCK_ROWS, min(MOST_BLOCK_ROWS, _BLOCK_ENTRIES // max(width, 1)))


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Slices that cut a (rows, width) matrix into blocks small enough to stay in cache."""
    step = _block_rows(width)
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def sum_blocks(work: Callable[[slice], Any], rows: int, width: int) -> Any:
    """The sum of `work` over the blocks of a (rows, width) matrix.

    The tasks and the order of addition depend on the shape alone, so the threads change no digit.
    """
    if rows <= _block_rows(width):
        return work(slice(0, rows))
    parts = list(blocks(rows, width))
    count = max(1, min(_MOST_TASKS, len(parts), rows * width // _LEAST_TASK))
    tasks = [parts[len(parts) * i // count : len(parts) * (i + 1) // count] for i in range(count)]
    return reduce(add, in_order(lambda task: reduce(add, map(work, task)), tasks))


def fill_blocks(out: Floats, work: Callable[[slice], Any], width: int) -> Floats:
    """Set each block of rows of `out` to `work` of that block, and return `out`."""

    def fill(rows: slice) -> int:
        out[rows] = work(rows)
        return 0

    sum_blocks(fill, len(out), width)
    return out


def by_columns(work: Callable[[Any], Any], columns: Iterable[Any], rows: int) -> list[Any]:
    """The result of `work` for each column. With many `rows`, the threads share the columns."""
    return list(in_order(work, list(columns)) if rows >= LARGE else map(work, columns))


def take(x: Floats, columns: Ints) -> Floats:
    """These columns of x, which are in increasing order. If they are all, x is not copied."""
    if len(columns) == x.shape[1]:
        return x
    if not isinstance(x, np.ndarray):
        return x.take(columns)
    if len(x) < LARGE:
        return x.T[columns].T
    taken = np.empty((len(x), len(columns)), x.dtype, order="F")
    by_columns(lambda j: np.copyto(taken[:, j], x[:, columns[j]]), range(len(columns)), len(x))
    return taken


def take_rows(x: Floats, rows: Ints | slice) -> Floats:
    """``x[rows]``, taken one column at a time, which is much quicker for a column-major x."""
    if isinstance(rows, slice) or not isinstance(x, np.ndarray):
        return x[rows]
    taken = np.empty((len(rows), x.shape[1]), x.dtype, order="F")
    by_columns(lambda j: x[:, j].take(rows, out=taken[:, j]), range(x.shape[1]), len(x))
    return taken


def times(x: Floats, coefs: Floats) -> Floats:
    """``x @ coefs``, for x (n, p) and coefs (p,) or (p, k)."""
    if len(x) <= MOST_BLOCK_ROWS or not isinstance(x, np.ndarray):
        return x @ coefs
    out = np.empty((len(x), *coefs.shape[1:]))
    return fill_blocks(out, lambda rows: x[rows] @ coefs, x.shape[1])


def product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` over a block of rows, which lets other threads run.

    NumPy holds the interpreter's lock while it computes a product with under 500 entries, however
    long the sums. So a long one is cut into enough slices to pass that number.
    """
    rows, width = right.shape
    slices = 1 + 512 // max(left.size // max(rows, 1) * width, 1)
    if slices == 1 or rows < max(4096, 32 * slices):
        return left @ right
    step = rows // slices
    end = step * slices
    stacked = left[..., :end].reshape(-1, slices, step).transpose(1, 0, 2)
    sums = (stacked @ right[:end].T.reshape(width, slices, step).transpose(1, 2, 0)).sum(axis=0)
    return sums.reshape(*left.shape[:-1], width) + left[..., end:] @ right[end:]


def totals(weights: Floats, x: Floats) -> Floats:
    """``weights @ x``, for weights (n,) or (k, n) and x (n, p)."""
    if not isinstance(x, np.ndarray):
        return weights @ x
    return sum_blocks(lambda rows: product(weights[..., rows], x[rows]), *x.shape)


def total_squares(weights: Floats, x: Floats) -> Floats:
    """``weights @ x**2``, without a squared copy of x."""
    if not isinstance(x, np.ndarray):
        return x.total_squares(weights)
    return np.einsum("ij,ij,i->j", x, x, weights)


def column_ranges(x: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each column."""
    if not isinstance(x, np.ndarray):
        return x.column_ranges()
    return x.min(axis=0), x.max(axis=0)


def gram(x: Floats, weights: Floats, other: Floats | None = None) -> Floats:
    """``x' diag(weights) other`` for x (n, p) and other (n, q), which defaults to x."""
    right = x if other is None else other
    if other is None and not isinstance(x, np.ndarray):
        return x.gram(weights)
    if not (isinstance(x, np.ndarray) and isinstance(right, np.ndarray)):
        # Only the narrower of the two is written out.
        if x.shape[1] > right.shape[1]:
            return totals(np.asarray(right).T * weights, x).T
        return totals(np.asarray(x).T * weights, right)

    def block(rows: slice) -> Floats:
        # NumPy halves the work of a matrix times its own transpose.
        if other is None and x.shape[1] > 16 and weights[rows].min(initial=0) >= 0:
            scaled = x[rows].T * np.sqrt(weights[rows])
            return scaled @ scaled.T if len(scaled) > 22 else product(scaled, scaled.T)
        return product(x[rows].T * weights[rows], right[rows])

    return sum_blocks(block, *x.shape)


def independent(moments: Floats, tolerance: float = ALIASED) -> Bools:
    """Which columns are not linear combinations of earlier ones, given their (p, p) moments.

    It is Cholesky's factorisation, passing over each column whose pivot is within `tolerance`.
    """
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
