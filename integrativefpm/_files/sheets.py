"""A spreadsheet's sheet, held as only those cells that have a value."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, TypeAlias

from .formats import check_cells

MOST_SHEET_CELLS = 50_000_000  # Each is a Python object, so more would fill the memory.


class Sheet:
    """The filled cells of one sheet.

    ``rows[row][column]`` is a cell's value, with both numbers counted from 1. `columns` has the
    number of every column with a value.
    """

    def __init__(self) -> None:
        self.rows: dict[int, dict[int, Any]] = {}
        self.columns: set[int] = set()

    def add(self, line: int, cells: dict[int, Any]) -> None:
        """Keep the cells of a row that are not blank."""
        if filled := {n: c for n, c in cells.items() if not isinstance(c, str) or c.strip()}:
            self.rows.setdefault(line, {}).update(filled)
            self.columns.update(filled)
            check_cells(len(self.rows), len(self.columns), MOST_SHEET_CELLS)

    def fill_down(self, column: int, top: int, bottom: int) -> None:
        """Copy the value of a cell that is merged from row `top` to `bottom` into each of those
        rows.
        """
        if column in self.rows.get(top, ()):
            for line in range(top + 1, bottom + 1):
                if line in self.rows:
                    self.rows[line][column] = self.rows[top][column]

    def is_prose(self) -> bool:
        """Whether every row has just one cell, of text. Such a sheet holds only notes."""
        return all([type(cell) for cell in row.values()] == [str] for row in self.rows.values())


# Whether each sheet is visible, by its name; and a function that reads the sheet of a given name.
OpenWorkbook: TypeAlias = tuple[dict[str, bool], Callable[[str], Sheet]]


def shown(value: Any, number_format: str | None) -> Any:
    """A cell's value as the user sees it: text, a number or a date.

    A whole number that is formatted with leading zeros, such as 007, is a code, and becomes text.
    """
    if isinstance(value, bool):
        return str(value)  # True would be taken for the number 1.
    if not isinstance(value, int | float):
        return value if isinstance(value, datetime) else str(value)
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return value
    if number_format and len(number_format) > 1 and not number_format.strip("0"):
        return str(int(value)).zfill(len(number_format))
    return int(value)
