"""Covariates whose variance comes from a few far values, such as a code for a missing answer."""

import numpy as np

from .._messages import Note
from .._solvers.cells import Cells
from .._solvers.linalg import product, sum_blocks, take
from .._typing import Floats, Ints

# In standard deviations. Nine tenths of a normal column span 3.3, and its mean deviation is 0.8.
_NARROW = 1.3
_MEAN_DEVIATION = 0.7


def extreme_columns(cells: Cells, plain: Ints, margins_only: bool) -> Ints:
    """Those of the `plain` columns, the worst first."""
    if len(plain) == 0:
        return plain
    samples = [(cells.x_nonprob, cells.counts), (cells.x_prob, cells.design_weights)]
    samples = [(x, weights / weights.sum()) for x, weights in samples[: 2 - margins_only]]
    # One pass clears most columns, which then need no sorting.
    deviation = np.mean([_mean_deviations(take(x, plain), shares) for x, shares in samples], axis=0)
    suspects = plain[deviation < _MEAN_DEVIATION]
    if len(suspects) == 0:
        return suspects
    shares = np.concatenate([shares for _, shares in samples]) / len(samples)
    spans = np.array(
        [_bulk(np.concatenate([x[:, j] for x, _ in samples]), shares) for j in suspects]
    )
    narrow = (spans > 0) & (spans < _NARROW)
    return suspects[narrow][np.argsort(spans[narrow].round(9), kind="stable")]


def _mean_deviations(x: Floats, shares: Floats) -> Floats:
    return sum_blocks(lambda rows: product(shares[rows], np.abs(x[rows])), len(x), 4 * x.shape[1])


def _bulk(values: Floats, shares: Floats) -> float:
    """The span of most of a column: all that lies on one side of a wide gap, or the middle 90%."""
    low, high = values.min(), values.max()
    if ((values == low) | (values == high)).all():
        return 0.0
    points, place = np.unique(values, return_inverse=True)
    shares = np.bincount(place, shares)
    below = np.cumsum(shares)
    median, gaps = int(np.searchsorted(below, 0.5)), np.diff(points)
    widest = int(gaps.argmax())
    near = slice(widest + 1) if median <= widest else slice(widest + 1, None)
    side, share = float(np.ptp(points[near])), shares[near].sum()
    # A dummy with a few imputed fractions has more rows beyond its gap than vary before it.
    apart = 0 < 3 * side < gaps[widest] and share - shares[median] > 1 - share
    # The median's own rows are set aside, so that a mostly zero column is judged by the others.
    tail = 0.05 * (1 - shares[median])
    ends = np.minimum(np.searchsorted(below, [tail, 1 - tail]), len(points) - 1)
    middle = float(np.ptp(points[ends]))
    return min(middle, side) if apart else middle


def extreme_note(cells: Cells, columns: Ints) -> Note:
    return Note(
        f"A few extreme values hold most of the variance of {cells.named(columns, 8)}, and can "
        "decide the fit. Look for a code such as 999 that means missing, or take logarithms.",
        serious=True,
    )
