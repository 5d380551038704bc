"""Reading one sheet of an Excel workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, TypeAlias

import pandas as pd

from .._messages import fold, listing
from ..errors import DataError
from .exports import describe, read_header
from .formats import ZIP, damaged, require
from .grid import to_frame
from .header import FIRST_ROWS, Row

Cells: TypeAlias = list[list[Any]]
# The sheets' names, whether each is visible, and a function that reads one.
Book: TypeAlias = tuple[dict[str, bool], Callable[[str], Cells]]

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_NO_RESULT = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_excel(
    path: str, start: bytes, sheet: str | None, decimal: str | None, notes: list[str]
) -> pd.DataFrame:
    """Read the named sheet, or the only visible one that has data."""
    opened = _xlsx if start.startswith(ZIP) else _xls
    with damaged("Excel"), opened(path) as (visible, read):
        if sheet is not None:
            rows = _filled(read(_find_sheet(str(sheet), list(visible))))
        else:
            sheets = {name: _filled(read(name)) for name, shown in visible.items() if shown}
            full = [name for name, rows in sheets.items() if len(rows) > 1]
            full = [name for name in full if not _is_prose(sheets[name])] or full
            if len(full) > 1:
                raise DataError(
                    f"the sheets {listing(full)} all have data. Choose one, as in "
                    f"sheet={full[0]!r}."
                )
            if not full:
                raise DataError("no visible sheet has rows of data below a header.")
            rows = sheets[full[0]]
    lines, body = list(rows), list(rows.values())
    first = [Row(line, [str(cell).strip() for cell in rows[line]]) for line in lines[:FIRST_ROWS]]
    header, below = read_header(first, "row", notes)
    top = len(first) - len(below)
    frame = to_frame(header, body[top:], lines[top:], None, decimal, notes)
    return describe(frame, header, notes)


def _is_prose(rows: dict[int, list[Any]]) -> bool:
    """Whether a sheet has only lines of text, as a page of notes does."""
    filled = ([cell for cell in row if cell != ""] for row in rows.values())
    return all(len(cells) == 1 and isinstance(cells[0], str) for cells in filled)


def _find_sheet(sheet: str, names: list[str]) -> str:
    found = [sheet] if sheet in names else [name for name in names if fold(name) == fold(sheet)]
    if len(found) != 1:
        raise DataError(f"it has no sheet named {sheet!r}. The sheets are {listing(names)}.")
    return found[0]


def _filled(cells: Cells) -> dict[int, list[Any]]:
    """The rows that are not blank, by number, made equally wide."""
    for row in cells:
        while row and isinstance(row[-1], str) and not row[-1].strip():
            row.pop()
    width = max(map(len, cells), default=0)
    return {line: row + [""] * (width - len(row)) for line, row in enumerate(cells, 1) if row}


def _cell(value: Any, number_format: str | None) -> Any:
    """Text, a number or a date. A number shown with leading zeros is a code."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value)  # True would be taken for the number 1.
    if not isinstance(value, int | float):
        return value if isinstance(value, datetime) else str(value)
    if isinstance(value, float) and not (value.is_integer() and abs(value) < 1e15):
        return value
    if number_format and len(number_format) > 1 and not number_format.strip("0"):
        return str(int(value)).zfill(len(number_format))
    return int(value)


def _fill_down(cells: Cells, column: int, first: int, stop: int) -> None:
    """A cell merged over several rows shows its value in each of them."""
    if first < len(cells) and column < len(cells[first]):
        for row in cells[first + 1 : stop]:
            if any(cell != "" for cell in row):
                row.extend([""] * (column + 1 - len(row)))
                row[column] = cells[first][column]


@contextmanager
def _xlsx(path: str) -> Iterator[Book]:
    openpyxl = require("openpyxl", "Excel")

    def read(name: str) -> Cells:
        sheet = book[name]
        # The streaming reader does not report formulas or merged cells.
        xml = archive.read(sheet._worksheet_path)
        if formula := _NO_RESULT.search(xml):
            raise DataError(
                f"cell {formula[1].decode()} of sheet {name!r} has a formula but no stored "
                "result. Open the workbook in a spreadsheet program and save it again."
            )
        sheet.reset_dimensions()  # Some programs record a size that would cut the table short.
        cells = [[_cell(cell.value, cell.number_format) for cell in row] for row in sheet.rows]
        for merged in _MERGED.findall(xml):
            left, top, _, bottom = openpyxl.utils.range_boundaries(merged.decode())
            _fill_down(cells, left - 1, top - 1, bottom)
        return cells

    with open(path, "rb") as file, zipfile.ZipFile(path) as archive, warnings.catch_warnings():
        # openpyxl warns about styles and extensions that it would not write back.
        warnings.filterwarnings("ignore", module="openpyxl")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}, read


@contextmanager
def _xls(path: str) -> Iterator[Book]:
    xlrd = require("xlrd", "Excel 97-2003")

    def convert(cell: Any) -> Any:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            value = xlrd.xldate_as_datetime(value, book.datemode)
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _cell(value, style and style.format_str)

    def read(name: str) -> Cells:
        sheet = book.sheet_by_name(name)
        cells = [[convert(cell) for cell in row] for row in sheet.get_rows()]
        for top, stop, left, _ in sheet.merged_cells:
            _fill_down(cells, left, top, stop)
        return cells

    with xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO()) as book:
        yield {sheet.name: sheet.visibility == 0 for sheet in book.sheets()}, read
