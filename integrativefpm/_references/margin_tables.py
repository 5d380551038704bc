"""One margin as people hold it (a dict, a Series or a crosstab), turned into a list of cells."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks.total_rows import SURE_TOTALS, TOTAL_NAMES
from .._messages import check_not_negative, fold, listing
from .._typing import Floats, Ints
from ..errors import DataError

# One level for each of a margin's columns.
Cell = tuple[Any, ...]

# How far shares may always miss 1, and a total the sum of its parts. Three percentages that are
# rounded to whole points can be out by 1.5.
SHARE_SLACK = 0.0151
# How far counts may miss a level such as "All", for that level to be their total.
_COUNT_SLACK = 0.001


def read_cells(columns: tuple[str, ...], given: Any) -> tuple[list[Cell], Floats]:
    """The cells of the margin of `columns`, and their sizes as given, without any totals."""
    name = ":".join(columns)
    if isinstance(given, pd.DataFrame) and given.size:
        given = _stacked(columns, given)
    if not isinstance(given, Mapping | pd.Series) or len(given) == 0:
        raise DataError(
            f"The margin {name!r} must be a mean, or a dict, Series or crosstab from each level to "
            f"its count or share, not {given!r}."
        )
    cells = [level if isinstance(level, tuple) else (level,) for level, _ in given.items()]
    levels = {level for cell in cells for level in cell}
    if any(len(cell) != len(columns) for cell in cells) or any(map(pd.isna, levels)):
        raise DataError(f"Each level of the margin {name!r} needs a value for {listing(columns)}.")
    if isinstance(given, pd.Series):
        order = axis_order(columns, given.index.names)
        cells = [tuple(cell[axis] for axis in order) for cell in cells]
    for level, size in given.items():
        shown = level[0] if isinstance(level, tuple) and len(level) == 1 else level
        check_not_negative(f"The size of {shown!r} in the margin {name!r}", size)
    sizes = np.array([size for _, size in given.items()], dtype=float)
    for axis in range(len(columns)):
        cells, sizes = _without_total(cells, sizes, axis)
    _check_not_normalised(columns, cells, sizes)
    for level in {level for cell in cells for level in cell}:
        if fold(str(level)) in SURE_TOTALS:
            raise DataError(
                f"{level!r} in the margin {name!r} is not the sum of the other levels. List every "
                f"level once, without subtotals, and leave {level!r} out."
            )
    return cells, sizes


def axis_names(table: pd.DataFrame | pd.Series) -> tuple[str, ...]:
    """The columns that a crosstab or Series is a margin of: the names of its axes."""
    names = [name for axis in table.axes for name in axis.names]
    if None in names:
        raise DataError(
            "A table given to Totals must name its axes after the columns, as pd.crosstab does; "
            "or name them with Totals({('age', 'sex'): table}). For a long table of variable, "
            "level and value use Totals.from_frame(table), and for one with a row for each cell "
            "Census(table, counts='the column of counts')."
        )
    return tuple(map(str, names))


def axis_order(columns: tuple[str, ...], names: Sequence[Any]) -> list[int]:
    """For each of `columns`, its place among axes that have these `names`.

    A column takes the axis with its own name. The remaining columns take the remaining axes, in
    order.
    """
    folded = [fold(str(name)) for name in names]
    if len(folded) != len(columns):  # an index of plain tuples has one name for all its parts
        return list(range(len(columns)))
    named = {fold(name): folded.index(fold(name)) for name in columns if fold(name) in folded}
    others = (axis for axis in range(len(columns)) if axis not in named.values())
    return [named[fold(name)] if fold(name) in named else next(others) for name in columns]


def _is_whole(total: Any) -> Any:
    """Whether a sum, or each of an array of sums, is 1 or 100 up to rounding."""
    return (abs(total - 1) < SHARE_SLACK) | (abs(total / 100 - 1) < SHARE_SLACK)


def _stacked(columns: tuple[str, ...], table: pd.DataFrame) -> pd.Series:
    """A crosstab as one Series, indexed by cell. An empty cell, as `unstack` leaves, is omitted.

    The labels of the rows may be in the index, or in columns named after the margin's `columns`.
    """
    wanted = set(map(fold, columns))
    if keys := [name for name in table.columns if fold(str(name)) in wanted]:
        named = any(fold(str(name)) in wanted for name in table.index.names)
        table = table.set_index(keys, append=named)
    if table.index.nlevels == len(columns) and table.shape[1] == 1:
        return table.iloc[:, 0]
    rows, heads = ([x if isinstance(x, tuple) else (x,) for x in axis] for axis in table.axes)
    index = pd.MultiIndex.from_tuples(
        [row + head for row in rows for head in heads],
        names=[*table.index.names, *table.columns.names],
    )
    return pd.Series(table.to_numpy(dtype=object).ravel(), index).dropna()


def cell_groups(cells: list[Cell], axes: Sequence[int]) -> Ints:
    """For each cell, a number from 0 that it shares with those that have its levels on `axes`."""
    return pd.factorize(pd.Series([tuple(cell[axis] for axis in axes) for cell in cells]))[0]


def _without_total(cells: list[Cell], sizes: Floats, axis: int) -> tuple[list[Cell], Floats]:
    """The cells and sizes without the level on `axis` that is the total of the others, if any.

    A total has one of the usual names, or the name that ``pd.crosstab(margins_name=...)`` gives
    to both its last row and its last column. It must also equal the sum of the other levels.
    """
    levels = [fold(str(cell[axis])) for cell in cells]
    if len(set(levels)) <= 2:
        return cells, sizes
    last = cells[-1]
    has_corner = len(last) > 1 and len(set(last)) == 1 and isinstance(last[0], str)
    for name in sorted(TOTAL_NAMES.intersection(levels) | ({levels[-1]} if has_corner else set())):
        if name not in SURE_TOTALS and _is_whole(sizes.sum()):
            continue  # the shares need this level to be complete, so it is an answer
        marked = np.array([level == name for level in levels])
        rest = cell_groups(cells, [other for other in range(len(last)) if other != axis])
        stated, summed = np.bincount(rest, sizes * marked), np.bincount(rest, sizes * ~marked)
        if name not in TOTAL_NAMES:
            slack = 1e-9
        elif name in SURE_TOTALS or _is_whole(summed.sum()):
            slack = SHARE_SLACK
        else:
            slack = _COUNT_SLACK
        if np.abs(stated - summed).sum() <= slack * summed.sum():
            if name not in TOTAL_NAMES:
                # Without the corner, the other axes could not recognise their totals afterwards.
                marked = np.array([last[0] in cell for cell in cells])
            return list(itertools.compress(cells, ~marked)), sizes[~marked]
    return cells, sizes


def _check_not_normalised(columns: tuple[str, ...], cells: list[Cell], sizes: Floats) -> None:
    """Refuse shares within rows or within columns, which do not say how large those are."""
    for count in range(1, len(columns)):
        for axes in itertools.combinations(range(len(columns)), count):
            sums = np.bincount(cell_groups(cells, axes), sizes)
            # All must be near 1, or all near 100.
            if len(sums) > 1 and _is_whole(sums).all() and sums.max() < 2 * sums.min():
                raise DataError(
                    f"The margin {':'.join(columns)!r} sums to {sums[0]:.0f} within each level of "
                    f"{listing(columns[i] for i in axes)}, so it does not say how large those "
                    "levels are. Give counts, or shares of the whole table (normalize='all')."
                )
