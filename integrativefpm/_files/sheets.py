"""A sheet as the cells that hold a value, however far apart they lie."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, TypeAlias

from .formats import check_cells

MOST_CELLS = 50_000_000


class Sheet:
    """`rows` maps row and column numbers, both from 1, to values; `columns` are those in use."""

    def __init__(self) -> None:
        self.rows: dict[int, dict[int, Any]] = {}
        self.columns: set[int] = set()

    def add(self, line: int, cells: dict[int, Any]) -> None:
        """Keep the cells of a row that are not blank."""
        if filled := {n: c for n, c in cells.items() if not isinstance(c, str) or c.strip()}:
            self.rows.setdefault(line, {}).update(filled)
            self.columns.update(filled)
            check_cells(len(self.rows), len(self.columns), MOST_CELLS)

    def fill_down(self, column: int, top: int, bottom: int) -> None:
        """A cell merged over several rows shows its value in each of them."""
        if column in self.rows.get(top, ()):
            for line in range(top + 1, bottom + 1):
                if line in self.rows:
                    self.rows[line][column] = self.rows[top][column]

    def is_prose(self) -> bool:
        """Whether it has only lines of text, as a page of notes does."""
        return all([type(cell) for cell in row.values()] == [str] for row in self.rows.values())


# The sheets' names, whether each is visible, and a function that reads one.
Book: TypeAlias = tuple[dict[str, bool], Callable[[str], Sheet]]


def shown(value: Any, number_format: str | None) -> Any:
    """Text, a number or a date. A number shown with leading zeros is a code."""
    if isinstance(value, bool):
        return str(value)  # True would be taken for the number 1.
    if not isinstance(value, int | float):
        return value if isinstance(value, datetime) else str(value)
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return value
    if number_format and len(number_format) > 1 and not number_format.strip("0"):
        return str(int(value)).zfill(len(number_format))
    return int(value)
