"""Writing Excel sheets within Excel's limits, so that every label stays text."""

import io
import math
import re
import textwrap
from typing import Any

import pandas as pd

from .._memory import require_memory
from ..errors import DataError

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
# The length of a cell, in UTF-16 units, of which an emoji takes two.
_LONGEST_CELL = 32_767
_TALLEST_ROW = 409  # points
# XML cannot hold control characters or halves of surrogate pairs.
_ILLEGAL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# openpyxl holds every cell as an object, and then as XML.
_BYTES_PER_CELL = 600
LINE_HEIGHT = 15  # points, for type of 11 points
BLUE, GREY = "1F4E79", "6B6B6B"


def new_workbook() -> Any:
    """An empty workbook with our named styles."""
    try:
        from openpyxl import Workbook
        from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side
    except ImportError:
        raise DataError(
            "Writing Excel needs openpyxl: pip install 'integrativefpm[files]'."
        ) from None
    book = Workbook()

    def add(name: str, across: str = "center", down: str = "center", **font: Any) -> Any:
        # A number cannot wrap, and would show as ### where it is too wide for its column.
        number = name in ("figure", "thin figure", "base")
        alignment = Alignment(across, down, wrap_text=not number, shrink_to_fit=number)
        style = NamedStyle(
            name, Font(**{"name": "Calibri", "size": 11} | font), alignment=alignment
        )
        book.add_named_style(style)
        return style

    add("book title", "left", size=16, bold=True, color=BLUE)
    add("heading", "left", "top", bold=True, color=BLUE)
    add("link", "left", color=BLUE, underline="single")
    add("label", "left")
    add("strong label", "left", bold=True)
    add("remark", "left", size=9, color=GREY)
    add("figure", bold=True)
    add("thin figure", italic=True, color=GREY)
    add("base", size=9, color=GREY)
    add("small", size=9, color=GREY)
    add("mark", size=9, bold=True, color="C55A11")
    header = add("header", down="bottom", bold=True, color="FFFFFF")
    header.fill, header.border = PatternFill("solid", BLUE), Border(left=Side("thin", "FFFFFF"))
    return book


def check_size(rows: int, columns: int, what: str) -> None:
    """Refuse a sheet that Excel could not open, or that cannot be built in memory."""
    fix = "Use fewer questions or breakdowns, or write CSV."
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise DataError(
            f"{what} would need {rows:,} rows and {columns:,} columns. An Excel sheet has at most "
            f"{_MOST_ROWS:,} and {_MOST_COLUMNS:,}. {fix}"
        )
    require_memory(float(_BYTES_PER_CELL) * rows * columns, what, fix)


def fits_a_cell(text: str) -> bool:
    return len(text.encode("utf-16-le", "replace")) <= 2 * _LONGEST_CELL


def put(sheet: Any, row: int, column: int, value: Any, style: str | None = None) -> Any:
    """Write one cell. Text that is too long for Excel is cut, and ends in an ellipsis."""
    if isinstance(value, str):
        value = _ILLEGAL.sub(" ", value)
        if not fits_a_cell(value):
            units = value.encode("utf-16-le")[: 2 * (_LONGEST_CELL - 1)]
            value = units.decode("utf-16-le", "ignore") + "…"
    elif isinstance(value, float) and not math.isfinite(value):
        value = ""
    cell = sheet.cell(row, column, None if value == "" else value)
    if style:
        cell.style = style
    if isinstance(cell.value, str):
        cell.data_type = "s"  # openpyxl would take "=1+1" for a formula, and "#N/A" for an error
    return cell


def text_height(text: str, width: float, line_height: float = LINE_HEIGHT) -> float:
    """The points that `text` needs, wrapped in a column of `width` characters.

    Not every spreadsheet fits a row to its text by itself, and none does for merged cells.
    """
    parts = text[:4000].split("\n")  # more than this overflows the tallest row anyway
    lines = sum(max(len(textwrap.wrap(part, max(int(0.92 * width), 1))), 1) for part in parts)
    return min(line_height * lines + 2, _TALLEST_ROW)


def put_frame(sheet: Any, table: pd.DataFrame, widths: list[float]) -> None:
    """Write a table under a header that stays in view."""
    from openpyxl.utils import get_column_letter

    check_size(len(table) + 1, table.shape[1], f"The sheet {sheet.title!r}")
    for column, (name, width) in enumerate(zip(table, widths, strict=True), 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
        put(sheet, 1, column, name, "header")
        for row, value in enumerate(table[name].tolist(), 2):
            put(sheet, row, column, value)
    sheet.freeze_panes = "A2"


def saved(book: Any) -> bytes:
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def frame_workbook(table: pd.DataFrame, name: str) -> bytes:
    """A workbook of one sheet with a table of text, none of which may be cut."""
    for column in table:
        if not all(fits_a_cell(str(cell)) for cell in table[column]):
            raise DataError(f"A cell in {column!r} is too long for Excel. Write a CSV instead.")
    book = new_workbook()
    book.active.title = name
    longest = [max(len(str(cell)) for cell in [column, *table[column]]) for column in table]
    put_frame(book.active, table, [min(length + 3, 50) for length in longest])
    return saved(book)
