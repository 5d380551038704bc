"""One margin as people hold it (a dict, a Series, a crosstab, rows of a long table), as cells."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import as_frame
from .._frames.variables import as_number, label_key, tidy_label
from .._messages import check_lambda, fold, listing, name_rows
from .._typing import Floats
from ..errors import DataError

Cell = tuple[Any, ...]

# Published figures are rounded: how far shares may miss 1, and a total the sum of its parts.
SHARE_SLACK = 0.0151
# A level with one of these names is a total only if it is the sum of the others: "All" may be an
# answer. `_SURE_TOTALS` are never answers.
_SURE_TOTALS = {"total", "totals", "grand total", "subtotal", "(all)"}
_TOTALS = _SURE_TOTALS | {"all", "sum", "overall", "both", "both sexes", "all ages", "persons"}
_TOTALS |= {"ogółem", "razem", "gesamt", "insgesamt", "totaal", "totale", "totalt", "ensemble"}
_LONG = ("variable", "level", "value")
# Levels that a file has as text stay categories, unless there are more numbers than this.
_MOST_CODES = 30


def read_cells(columns: tuple[str, ...], given: Any) -> tuple[list[Cell], Floats]:
    """A table's cells, with a level for each of `columns`, and their sizes, less any totals."""
    name = ":".join(columns)
    if isinstance(given, pd.DataFrame) and given.size:
        given = _stacked(columns, given)
    if not isinstance(given, Mapping | pd.Series) or len(given) == 0:
        raise DataError(
            f"The margin {name!r} must be a mean, or a dict, Series or crosstab from each level to "
            f"its count or share, not {given!r}."
        )
    cells = [level if isinstance(level, tuple) else (level,) for level, _ in given.items()]
    if any(len(cell) != len(columns) or any(map(pd.isna, cell)) for cell in cells):
        raise DataError(f"Each level of the margin {name!r} needs a value for {listing(columns)}.")
    if isinstance(given, pd.Series):
        order = _axis_order(columns, given.index.names)
        cells = [tuple(cell[axis] for axis in order) for cell in cells]
    for level, size in given.items():
        check_lambda(f"The size of {level!r} in the margin {name!r}", size)
    sizes = np.array([size for _, size in given.items()], dtype=float)
    for axis in range(len(columns)):
        cells, sizes = _without_total(cells, sizes, axis)
    _check_not_normalised(columns, cells, sizes)
    for level in (level for cell in cells for level in cell if fold(str(level)) in _SURE_TOTALS):
        raise DataError(
            f"{level!r} in the margin {name!r} is not the sum of the other levels. List every "
            f"level once, without subtotals, and leave {level!r} out."
        )
    return cells, sizes


def axis_names(table: pd.DataFrame | pd.Series) -> tuple[str, ...]:
    """The columns that a table by itself is a margin of."""
    names = [name for axis in table.axes for name in axis.names]
    if None in names:
        raise DataError(
            "A table given to Totals must name its axes after the columns, as pd.crosstab does; "
            "or name them with Totals({('age', 'sex'): table}). For a long table of variable, "
            "level and value use Totals.from_frame(table), and for one with a row for each cell "
            "Census(table, counts='the column of counts')."
        )
    return tuple(map(str, names))


def _stacked(columns: tuple[str, ...], table: pd.DataFrame) -> pd.Series:
    """A two-way table as one Series. An empty cell, as `unstack` leaves, holds nobody."""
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


def _axis_order(columns: tuple[str, ...], names: Sequence[Any]) -> list[int]:
    """Each column's axis: the one with its name, or else the next of the others."""
    folded = [fold(str(name)) for name in names]
    if len(folded) != len(columns):  # an index of plain tuples
        return list(range(len(columns)))
    named = {fold(name): folded.index(fold(name)) for name in columns if fold(name) in folded}
    others = (axis for axis in range(len(columns)) if axis not in named.values())
    return [named[fold(name)] if fold(name) in named else next(others) for name in columns]


def _is_whole(total: Any) -> Any:
    """Whether shares or percentages with this sum are complete."""
    return (abs(total - 1) < SHARE_SLACK) | (abs(total / 100 - 1) < SHARE_SLACK)


def _without_total(cells: list[Cell], sizes: Floats, axis: int) -> tuple[list[Cell], Floats]:
    levels = [fold(str(cell[axis])) for cell in cells]
    # pd.crosstab gives its last row and its last column one name, of the user's choice.
    corner = len(cells[-1]) > 1 and len(set(cells[-1])) == 1 and isinstance(cells[-1][0], str)
    for name in sorted(_TOTALS.intersection(levels) | ({levels[-1]} if corner else set())):
        marked = np.array([level == name for level in levels])
        if name not in _SURE_TOTALS and _is_whole(sizes.sum()):
            continue
        rest, _ = pd.factorize(pd.Series([cell[:axis] + cell[axis + 1 :] for cell in cells]))
        stated, summed = (np.bincount(rest, sizes * part) for part in (marked, ~marked))
        rounded = name in _SURE_TOTALS or _is_whole(summed.sum())
        slack = 1e-9 if name not in _TOTALS else SHARE_SLACK if rounded else 1e-3
        if len(set(levels)) > 2 and np.abs(stated - summed).sum() <= slack * summed.sum():
            if corner and name not in _TOTALS:  # the other axes no longer have the corner's mark
                marked = np.array([cells[-1][0] in cell for cell in cells])
            return list(itertools.compress(cells, ~marked)), sizes[~marked]
    return cells, sizes


def _check_not_normalised(columns: tuple[str, ...], cells: list[Cell], sizes: Floats) -> None:
    """Shares within rows or within columns do not say how large those are."""
    for count in range(1, len(columns)):
        for axes in itertools.combinations(range(len(columns)), count):
            groups, _ = pd.factorize(pd.Series([tuple(cell[i] for i in axes) for cell in cells]))
            sums = np.bincount(groups, sizes)
            if len(sums) > 1 and _is_whole(sums).all() and sums.max() < 2 * sums.min():
                raise DataError(
                    f"The margin {':'.join(columns)!r} sums to {sums[0]:.0f} within each level of "
                    f"{listing(columns[i] for i in axes)}, so it does not say how large those "
                    "levels are. Give counts, or shares of the whole table (normalize='all')."
                )


def read_long_table(table: Any) -> dict[Any, Any]:
    """The margins in a table of variable, level and value, as `Totals` takes them."""
    frame = _long_columns(as_frame(table, "The table of margins"))
    frame = frame[frame.notna().any(axis=1)]
    # A spreadsheet often names the variable only beside its first level.
    names, values = frame["variable"].ffill(), frame["value"].map(_number)
    for fault, where in ("variable", names.isna()), ("number", values.isna()):
        if where.any():
            raise DataError(
                f"The table of margins has no {fault} in "
                f"{name_rows(frame.index, where.to_numpy())}, such as "
                f"{listing(frame[where].iloc[0].dropna())}. Each row needs a variable, a level "
                "(empty for a mean) and a plain number."
            )
    rows: dict[str, tuple[str, list[tuple[Any, float]]]] = {}
    for name, level, value in zip(map(str, names), frame["level"], values, strict=True):
        rows.setdefault(fold(name), (name, []))[1].append((level, value))
    return dict(_long_margin(name, pairs) for name, pairs in rows.values())


def _long_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The three columns under their usual names, with tidy labels and None for an empty cell."""
    folded = [fold(name) for name in frame.columns]
    named = all(folded.count(name) == 1 for name in _LONG)
    if not named and len(folded) != len(_LONG):
        raise DataError(
            "The table of margins needs the columns variable, level and value, by those names or "
            f"as its only three; it has {listing(frame.columns)}."
        )
    places = [folded.index(name) for name in _LONG] if named else _axis_order(_LONG, folded)

    def tidy(cell: Any) -> Any:
        if isinstance(cell, tuple):
            return cell
        return None if pd.isna(cell) or tidy_label(cell) == "" else tidy_label(cell)

    cells = [[tidy(cell) for cell in frame.iloc[:, place]] for place in places]
    return pd.DataFrame(dict(zip(_LONG, cells, strict=True)), frame.index, dtype=object)


def _number(value: Any) -> float | None:
    if isinstance(value, str) and value.endswith("%"):
        number = as_number(value[:-1].strip())
        return None if number is None else number / 100
    return None if value is None else as_number(value)


def _long_margin(name: str, pairs: list[tuple[Any, float]]) -> tuple[Any, Any]:
    """The key and the value that `Totals` takes for one variable's rows."""
    levels, values = zip(*pairs, strict=True)
    if None in levels:
        if len(levels) > 1:
            raise DataError(
                f"{name!r} has {len(levels)} rows, and an empty level, which marks a mean. Give "
                "either one mean or a level in every row. A file's 'NA' or 'None' may have been "
                "read as empty."
            )
        return name, values[0]
    joint = ":" in name and any(isinstance(level, tuple) or ":" in str(level) for level in levels)
    columns = tuple(part.strip() for part in name.split(":")) if joint else (name,)
    cells = [_split(level, len(columns)) for level in levels]
    if odd := [x for x, cell in zip(levels, cells, strict=True) if len(cell) != len(columns)]:
        raise DataError(
            f"The levels of {name!r} need {len(columns)} parts with ':' between them, unlike "
            f"{listing(odd)}."
        )
    keys = pd.Series([tuple(map(label_key, cell)) for cell in cells])
    if keys.duplicated().any():
        twice = listing(itertools.compress(levels, keys.duplicated()))
        raise DataError(f"The margin {name!r} lists {twice} more than once. Give each one row.")
    axes = map(_quantities, zip(*cells, strict=True))
    return columns, dict(zip(zip(*axes, strict=True), values, strict=True))


def _split(level: Any, count: int) -> Cell:
    if isinstance(level, tuple):
        return level
    if count == 1:
        return (level,)
    if fold(str(level)) in _TOTALS:
        return (level,) * count
    return tuple(part.strip() for part in str(level).split(":"))


def _quantities(levels: Sequence[Any]) -> Sequence[Any]:
    """Many numbers, such as years of age, become numbers again; a file made them text."""
    own = {level for level in levels if fold(str(level)) not in _TOTALS}
    numbers = {level: as_number(level) for level in own}
    coded = any(str(level)[0] == "0" and str(level)[1:2].isdigit() for level in own)
    if len(own) <= _MOST_CODES or coded or None in numbers.values():
        return levels
    return [numbers.get(level, level) for level in levels]
