"""A file of margins: a long table with the columns variable, level and value."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks.total_rows import TOTAL_NAMES
from .._files.decimals import read_figures
from .._frames.columns import as_frame
from .._frames.labels import as_number, label_key, tidy_label
from .._messages import Note, fold, listing, name_rows
from ..errors import DataError
from .margin_tables import SHARE_SLACK, Cell, axis_order

_COLUMNS = ("variable", "level", "value")
# Levels that a file has as text stay categories, unless there are more numbers than this.
_MOST_CODES = 30


class _Row(NamedTuple):
    level: Any  # None for a mean
    number: float  # a percentage has been divided by 100
    is_percent: bool
    written: Any  # the value as the table has it


def read_long_table(table: Any, decimal: str | None, doubts: list[Note]) -> dict[Any, Any]:
    """The margins in a long table, as the dict that `Totals` takes.

    `decimal` is the user's decimal mark, if any. A number whose reading had to be guessed adds a
    warning to `doubts`.
    """
    file_format = table.attrs.get("number_format", {}) if isinstance(table, pd.DataFrame) else {}
    frame = _three_columns(as_frame(table, "The table of margins"))
    frame = frame[frame.notna().any(axis=1)]
    # A spreadsheet often names the variable only beside its first level.
    names, written = frame["variable"].ffill(), frame["value"].tolist()
    guesses: list[str] = []
    numbers, percents = read_figures(
        "value",
        written,
        lambda row: f"the margin {names.iloc[row]!r}",
        file_format.get("delimiter"),
        decimal or file_format.get("decimal"),
        guesses,
    )
    for fault, where in ("variable", names.isna().to_numpy()), ("number", np.isnan(numbers)):
        if where.any():
            raise DataError(
                f"The table of margins has no {fault} in {name_rows(frame.index, where)}, such as "
                f"{listing(frame[where].iloc[0].dropna())}. Each row needs a variable, a level "
                "(empty for a mean) and a number or percentage."
            )
    margins: dict[str, tuple[str, list[_Row]]] = {}
    rows = map(_Row, frame["level"], numbers.tolist(), percents, written)
    for name, row in zip(map(str, names), rows, strict=True):
        margins.setdefault(fold(name), (name, []))[1].append(row)
    doubts += [Note(f"In the margins, {text}", True, "decimal mark") for text in guesses]
    return dict(_margin_entry(name, own) for name, own in margins.values())


def _three_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The three columns under their usual names, with tidy labels and None for an empty cell."""
    folded = [fold(name) for name in frame.columns]
    named = all(folded.count(name) == 1 for name in _COLUMNS)
    if not named and len(folded) != len(_COLUMNS):
        raise DataError(
            "The table of margins needs the columns variable, level and value, by those names or "
            f"as its only three; it has {listing(frame.columns)}."
        )
    places = [folded.index(name) for name in _COLUMNS] if named else axis_order(_COLUMNS, folded)

    def tidy(cell: Any) -> Any:
        if isinstance(cell, tuple):
            return cell
        return None if pd.isna(cell) or tidy_label(cell) == "" else tidy_label(cell)

    cells = [[tidy(cell) for cell in frame.iloc[:, place]] for place in places]
    return pd.DataFrame(dict(zip(_COLUMNS, cells, strict=True)), frame.index, dtype=object)


def _margin_entry(name: str, rows: list[_Row]) -> tuple[Any, Any]:
    """The key and the value that `Totals` takes for one variable's rows."""
    levels, values = [row.level for row in rows], [row.number for row in rows]
    if None in levels:
        if len(levels) > 1:
            raise DataError(
                f"{name!r} has {len(levels)} rows, and an empty level, which marks a mean. Give "
                "either one mean or a level in every row. If the level is NA, which a file uses "
                "for an empty cell, give it another label, the same in both samples."
            )
        return name, values[0]
    if any(row.is_percent for row in rows) and max(values) > 1 + SHARE_SLACK:
        raise DataError(
            f"The margin {name!r} has percentages beside {rows[int(np.argmax(values))].written!r}. "
            "Give all of its levels as percentages of the population, or all as counts."
        )
    joint = ":" in name and any(isinstance(level, tuple) or ":" in str(level) for level in levels)
    columns = tuple(part.strip() for part in name.split(":")) if joint else (name,)
    cells = [_split(level, len(columns)) for level in levels]
    if odd := [x for x, cell in zip(levels, cells, strict=True) if len(cell) != len(columns)]:
        raise DataError(
            f"The levels of {name!r} need {len(columns)} parts with ':' between them, unlike "
            f"{listing(odd)}."
        )
    repeated = pd.Series([label_key(cell) for cell in cells]).duplicated()
    if repeated.any():
        twice = listing(itertools.compress(levels, repeated))
        raise DataError(f"The margin {name!r} lists {twice} more than once. Give each one row.")
    axes = map(_as_quantities, zip(*cells, strict=True))
    return columns, dict(zip(zip(*axes, strict=True), values, strict=True))


def _split(level: Any, count: int) -> Cell:
    """A level such as "18-29:f" as a cell of `count` parts. "Total" is the total of every part."""
    if isinstance(level, tuple):
        return level
    if count == 1 or fold(str(level)) in TOTAL_NAMES:
        return (level,) * count
    return tuple(part.strip() for part in str(level).split(":"))


def _as_quantities(levels: Sequence[Any]) -> Sequence[Any]:
    """The levels as numbers if they are a quantity, such as years of age; otherwise unchanged.

    The column of levels is text whenever any margin has labels. Many numbers without leading
    zeros are taken for a quantity, and a few for codes.
    """
    own = {level for level in levels if fold(str(level)) not in TOTAL_NAMES}
    numbers = {level: as_number(level) for level in own}
    coded = any(re.match("0[0-9]", str(level)) for level in own)
    if len(own) <= _MOST_CODES or coded or None in numbers.values():
        return levels
    return [numbers.get(level, level) for level in levels]
