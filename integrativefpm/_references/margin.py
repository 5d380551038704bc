"""One published margin: its cells, their shares, and how coarsely its figures were rounded."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._checks.margin_sums import rescaled_notes
from .._frames.labels import match_labels
from .._messages import Note, fold
from .._stored import stored
from .._typing import Floats
from ..errors import DataError
from .margin_tables import SHARE_SLACK, Cell, cell_groups, read_cells

# No published figure is rounded more coarsely than to a whole percentage point. Shares of 0.3 and
# 0.7 only happen to be round.
_COARSEST_ROUNDING = 0.01
# The sum of many rounding errors stays within this many of its standard deviations.
_ROUNDING_DEVIATIONS = 4
# Fractions with a sum below this are percentages that went wrong, and not counts of people.
_MOST_PERCENT = 110


@stored("_Margin")
@dataclass(frozen=True, eq=False)
class Margin:
    """The population's distribution over one or more columns, or one column's mean.

    A mean is held as a single cell, whose value is that mean and whose share is 1.
    """

    columns: tuple[str, ...]
    cells: list[Cell]  # each has a level for each of the columns
    shares: Floats  # one for each cell; they are positive and sum to 1
    is_mean: bool = False
    count: float | None = None  # the population's size, if the margin was given in counts
    empty: tuple[Cell, ...] = ()  # the cells whose stated size is 0
    rounding: float = 0.0  # the step to which the figures were rounded, as a share

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    def axis(self, column: str) -> int | None:
        """The place of `column` in each cell, or None if the margin does not have it."""
        folded = [fold(own) for own in self.columns]
        return folded.index(fold(column)) if fold(column) in folded else None

    def by_level(self) -> "Margin":
        """The mean of a 0/1 column as a table of its two levels; any other margin as it is."""
        if not self.is_mean:
            return self
        shares = np.array([1 - self.cells[0][0], self.cells[0][0]])
        rounding = min(_rounding_step(shares), _COARSEST_ROUNDING)
        return Margin(self.columns, [(0.0,), (1.0,)], shares, rounding=rounding)

    def without(self, column: str, labels: Collection[Any]) -> "Margin":
        """The margin without these levels of `column`, such as "Not stated".

        Their share goes to the other levels in proportion. In a joint table that is done within
        each combination of the other columns, so that the shares of those columns do not change.
        """
        axis = self.axis(column)
        if axis is None or self.is_mean:
            return self
        kept = match_labels([cell[axis] for cell in self.cells], labels) < 0
        if not kept.any():
            raise DataError(f"The margin {self.name!r} has no level of {column!r} with an answer.")
        group = cell_groups(self.cells, [a for a in range(len(self.columns)) if a != axis])
        whole, answered = np.bincount(group, self.shares), np.bincount(group, self.shares * kept)
        shares = self.shares[kept] * whole[group[kept]] / answered[group[kept]]
        cells = [cell for cell, keep in zip(self.cells, kept, strict=True) if keep]
        return replace(self, cells=cells, shares=shares / shares.sum())


def rounding_allowance(step: float, figures: Any) -> Any:
    """How far the sum of this many figures can be out, if each was rounded to `step`.

    Each is out by half a step at most. Among many figures the errors partly cancel: they are
    uniform, so each has the standard deviation ``step / sqrt(12)``.
    """
    return step * np.minimum(figures / 2, _ROUNDING_DEVIATIONS * np.sqrt(figures / 12))


def read_margin(key: Any, given: Any, population_size: float | None, notes: list[Note]) -> Margin:
    """One entry of the dict that `Totals` takes.

    Figures that sum to 1 are shares, and those that sum to 100 are percentages, both up to their
    rounding. Any others are counts, and so are figures that sum to `population_size`.
    """
    if isinstance(given, pd.DataFrame) and isinstance(key, str) and ":" in key:
        key = tuple(part.strip() for part in key.split(":"))
    columns = tuple(map(str, key)) if isinstance(key, tuple) else (str(key),)
    name = ":".join(columns)
    if isinstance(given, Real) and len(columns) == 1 and math.isfinite(given):
        return Margin(columns, [(float(given),)], np.ones(1), is_mean=True)
    cells, sizes = read_cells(columns, given)
    total, step = float(sizes.sum()), _rounding_step(sizes)
    whole = 1 if total < 2 else 100
    allowance = rounding_allowance(min(step / whole, _COARSEST_ROUNDING), np.count_nonzero(sizes))
    miss = abs(total / whole - 1)
    are_shares = miss < max(SHARE_SLACK, allowance - 1e-9) and population_size != total
    if are_shares:
        notes += rescaled_notes(name, total, whole, beyond_usual=miss >= SHARE_SLACK)
    elif total < 2 or (total < _MOST_PERCENT and (sizes % 1).any()):
        raise DataError(
            f"The shares of the margin {name!r} sum to {total:g}, neither 1 nor 100. List every "
            "level once."
        )
    return Margin(
        columns,
        [cell for cell, size in zip(cells, sizes, strict=True) if size > 0],
        sizes[sizes > 0] / total,
        count=None if are_shares else total,
        empty=tuple(cell for cell, size in zip(cells, sizes, strict=True) if size == 0),
        rounding=min(step / total, _COARSEST_ROUNDING),
    )


def _rounding_step(sizes: Floats) -> float:
    """The largest power of ten of which all the figures are multiples; 0 for unrounded figures."""
    for step in 10.0 ** np.arange(6, -7, -1):
        multiples = sizes / step
        if multiples.max() > 0.5 and np.abs(multiples - multiples.round()).max() < 1e-7:
            return float(step)
    return 0.0
