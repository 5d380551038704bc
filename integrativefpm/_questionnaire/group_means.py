"""The weighted mean of each row of a table in each group, and its covariance between the groups.

A mean ``Σ w y / Σ w`` has the error of the weighted total of ``(y - mean) / Σ w`` over its group.
A respondent who is in two groups adds to both totals, and so to their covariance. There are two
ways to the same figures: one row at a time, and a faster one for questions with few responses.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._inference.weighted_rows import Entries, WeightedRows
from .._typing import Bools, Floats, Ints
from .breakdowns import Breakdown
from .table_rows import Block

# The faster way forms the covariance of every (cell, response) total, which grows with the square
# of their number. It is used for up to this many.
_MOST_TOTALS = 300
# Breakdowns are crossed up to this many cells, so that a scale of 12 points stays within that.
_MOST_CELLS = 24


class Means(NamedTuple):
    """For one breakdown: `est` is (rows, groups), and `covariance` (rows, groups, groups)."""

    est: Floats
    covariance: Floats


class Crossing(NamedTuple):
    """Breakdowns crossed into cells, so that one pass over the respondents serves them all.

    `cells` has each respondent's cell. For each breakdown, `groups` has a (groups, cells) matrix
    that marks the cells of which each group is made.
    """

    breakdowns: list[Breakdown]
    cells: Ints
    groups: list[Bools]


def crossings(breakdowns: Sequence[Breakdown]) -> list[Crossing]:
    """The breakdowns in order, with neighbours crossed for as long as that gives few cells."""
    found: list[Crossing] = []
    for breakdown in breakdowns:
        # A number for each set of groups that somebody is in. There are at most 60 groups.
        sets = (2 ** np.arange(len(breakdown.groups), dtype=np.int64)) @ breakdown.members
        cells, together = np.unique(sets, return_inverse=True)[1], [breakdown]
        if found:
            crossed = np.unique(found[-1].cells * (cells.max() + 1) + cells, return_inverse=True)[1]
            if crossed.max() < _MOST_CELLS:
                cells, together = crossed, [*found.pop().breakdowns, breakdown]
        one_of_each = np.unique(cells, return_index=True)[1]
        found.append(Crossing(together, cells, [own.members[:, one_of_each] for own in together]))
    return found


def group_means(
    sample: WeightedRows, block: Block, crossing: Crossing, asked: Bools
) -> list[Means]:
    """The block's means by each breakdown of the crossing, among those who were `asked`."""
    answered = asked & (block.responses >= 0)
    if crossing.groups[0].shape[1] * block.values.shape[1] <= _MOST_TOTALS:
        return list(_from_cells(sample, block, crossing, answered))
    return [_row_by_row(sample, block, own, answered) for own in crossing.breakdowns]


def _row_by_row(sample: WeightedRows, block: Block, breakdown: Breakdown, answered: Bools) -> Means:
    """Each row in turn, from every respondent's own residual."""
    respondents, groups = breakdown.memberships
    inside = answered[respondents]
    respondents, groups = respondents[inside], groups[inside]
    responses, count = block.responses[respondents], len(breakdown.groups)
    est, covariance = np.zeros((len(block.rows), count)), np.zeros((len(block.rows), count, count))
    for row, values in enumerate(block.values):
        y = values[responses]
        counted = ~np.isnan(y)
        own, group, y = respondents[counted], groups[counted], y[counted]
        weights = sample.weights[own]
        sizes = or_one(np.bincount(group, weights, count))
        est[row] = np.bincount(group, weights * y, count) / sizes
        residuals = (y - est[row, group]) / sizes[group]
        covariance[row] = sample.totals(Entries(own, group, residuals, count))[1]
    return Means(est, covariance)


def _from_cells(
    sample: WeightedRows, block: Block, crossing: Crossing, answered: Bools
) -> Iterator[Means]:
    """All the rows at once, from the weighted total of each response in each cell."""
    cells, responses = crossing.groups[0].shape[1], block.values.shape[1]
    respondents = np.flatnonzero(answered)
    columns = (crossing.cells * responses + block.responses)[respondents]
    entries = Entries(respondents, columns, np.ones(len(respondents)), cells * responses)
    totals, covariance = sample.totals(entries)
    counted = ~np.isnan(block.values)
    values = np.where(counted, block.values, 0)
    for groups in crossing.groups:
        in_groups = (groups @ totals.reshape(cells, responses)).T
        sizes = or_one(counted @ in_groups)
        est = values @ in_groups / sizes
        residuals = counted[:, None] * (values[:, None] - est[:, :, None]) / sizes[:, :, None]
        # (rows, groups, totals): how much each total adds to the error of each mean.
        slopes = (groups[:, :, None] * residuals[:, :, None]).reshape(*est.shape, -1)
        yield Means(est, slopes @ covariance @ slopes.transpose(0, 2, 1))


def or_one(sizes: Floats) -> Floats:
    """The sizes with 1 for 0, so that an empty group gets a mean of 0 and no division by zero."""
    return np.where(sizes == 0, 1, sizes)
