"""Covariates whose variance comes from a few far values, such as a code for a missing answer.

The columns are standardised. If a few far values make up most of a column's variance, the bulk of
its values is squeezed into a span that is much narrower than usual.
"""

import numpy as np

from .._messages import Note
from .._solvers.cells import Cells
from .._solvers.linalg import product, sum_blocks, take
from .._typing import Floats, Ints

# In standard deviations. The middle 90% of a normal column spans 3.3, so this is under half that.
_NARROW_SPAN = 1.3
# A normal column's mean absolute deviation is 0.8. A column above this limit is not examined.
_LOW_MEAN_DEVIATION = 0.7
# The share that is cut from each end, to leave the middle 90%.
_TAIL = 0.05
# A gap sets values apart if it is this many times the span of the bulk beside it.
_WIDE_GAP = 3
# The warning names this many columns.
_NAMED_COLUMNS = 8


def extreme_columns(cells: Cells, plain: Ints, margins_only: bool) -> Ints:
    """Those of the design columns `plain` that extreme values dominate, the worst first.

    `plain` are the columns of numeric main effects. Each sample has half of the weight, unless the
    reference is margins, which have no rows.
    """
    if len(plain) == 0:
        return plain
    samples = [(cells.x_nonprob, cells.counts / cells.counts.sum())]
    if not margins_only:
        samples.append((cells.x_prob, cells.design_weights / cells.design_weights.sum()))
    # One pass clears most columns, which then need no sorting.
    deviation = np.mean([_mean_deviations(x, plain, own) for x, own in samples], axis=0)
    suspects = plain[deviation < _LOW_MEAN_DEVIATION]
    shares = np.concatenate([own for _, own in samples]) / len(samples)
    spans = np.array(
        [_bulk_span(np.concatenate([x[:, j] for x, _ in samples]), shares) for j in suspects]
    )
    narrow = (spans > 0) & (spans < _NARROW_SPAN)
    return suspects[narrow][np.argsort(spans[narrow].round(9), kind="stable")]


def _mean_deviations(x: Floats, columns: Ints, shares: Floats) -> Floats:
    """The mean absolute value of each of these `columns` of the centred matrix `x`."""
    if not isinstance(x, np.ndarray):  # its dummies must not be written out
        x, columns = take(x, columns), np.arange(len(columns))
    sums = sum_blocks(lambda rows: product(shares[rows], np.abs(x[rows])), len(x), 4 * x.shape[1])
    return sums[columns]


def _bulk_span(values: Floats, shares: Floats) -> float:
    """The range that holds most of a column; 0 for a column of two values, which has no extremes.

    It is the range of the middle 90%. If a wide gap divides the values, it is the range of the
    median's side of the gap, where that is less.
    """
    if ((values == values.min()) | (values == values.max())).all():
        return 0.0
    points, place = np.unique(values, return_inverse=True)
    shares = np.bincount(place, shares)
    below = np.cumsum(shares)
    median = int(np.searchsorted(below, 0.5))
    # The median's own rows are set aside, so that a mostly zero column is judged by the others.
    tail = _TAIL * (1 - shares[median])
    ends = np.minimum(np.searchsorted(below, [tail, 1 - tail]), len(points) - 1)
    middle = float(np.ptp(points[ends]))

    gaps = np.diff(points)
    widest = int(gaps.argmax())
    near = slice(widest + 1) if median <= widest else slice(widest + 1, None)
    near_span, near_share = float(np.ptp(points[near])), shares[near].sum()
    # A dummy with a few imputed fractions has a wide gap too. But more of its rows lie beyond the
    # gap than differ from the median before it.
    few_beyond = 1 - near_share < near_share - shares[median]
    is_divided = 0 < _WIDE_GAP * near_span < gaps[widest] and few_beyond
    return min(middle, near_span) if is_divided else middle


def extreme_note(cells: Cells, columns: Ints) -> Note:
    """The warning for the `columns` that `extreme_columns` found."""
    text = (
        f"A few extreme values hold most of the variance of {cells.named(columns, _NAMED_COLUMNS)}"
        ", and can decide the fit. Look for a code such as 999 that means missing, or take "
        "logarithms."
    )
    return Note(text, serious=True, kind="extreme values")
