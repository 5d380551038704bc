"""Reading one sheet of an Excel workbook."""

import io
from typing import IO, Any

import pandas as pd

from ..errors import DataError
from .decimals import number_format
from .exports import describe, read_header
from .formats import ZIP, choose, damaged, require
from .grid import to_frame
from .header import FIRST_ROWS, Row
from .sheets import OpenWorkbook, Sheet, shown
from .xlsx import open_xlsx


def read_excel(
    path: str, start: bytes, name: str | None, decimal: str | None, notes: list[str]
) -> pd.DataFrame:
    """Read the named sheet, or the only visible one that has data."""
    xlsx = start.startswith(ZIP)
    if xlsx:
        require("openpyxl", "Excel")
    with open(path, "rb") as file, damaged("Excel"):
        visible, read = open_xlsx(file) if xlsx else _open_xls(file)
        if name is not None:
            sheet = read(choose(name, list(visible), "sheet"))
        else:
            sheets = {title: read(title) for title in visible if visible[title]}
            full = [title for title in sheets if len(sheets[title].rows) > 1]
            full = [title for title in full if not sheets[title].is_prose()] or full
            if not full:
                raise DataError("no visible sheet has rows of data below a header.")
            sheet = sheets[choose(None, full, "sheet")]
    lines, columns = sorted(sheet.rows), sorted(sheet.columns)
    body = [[row.get(column, "") for column in columns] for row in map(sheet.rows.pop, lines)]
    first = [
        Row(line, [str(cell).strip() for cell in cells])
        for line, cells in zip(lines[:FIRST_ROWS], body, strict=False)
    ]
    header, below = read_header(first, "row", notes)
    top = len(first) - len(below)
    frame = to_frame(header, body[top:], lines[top:], None, decimal, notes, columns)
    frame.attrs |= number_format(frame, None, decimal)
    return describe(frame, header, notes)


def _open_xls(file: IO[bytes]) -> OpenWorkbook:
    """Open a workbook in the format of Excel 97-2003."""
    xlrd = require("xlrd", "Excel 97-2003")
    book = xlrd.open_workbook(
        file_contents=file.read(), formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def convert(cell: Any) -> Any:
        value = cell.value
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                value = xlrd.xldate_as_datetime(value, book.datemode)
            except OverflowError:
                value = "#VALUE!"
        elif cell.ctype == xlrd.XL_CELL_BOOLEAN:
            value = bool(value)
        elif cell.ctype == xlrd.XL_CELL_ERROR:
            value = xlrd.error_text_from_code[value]
        style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return shown(value, style and style.format_str)

    def read(name: str) -> Sheet:
        stored, sheet = book.sheet_by_name(name), Sheet()
        for line, row in enumerate(stored.get_rows(), 1):
            sheet.add(line, {n: convert(cell) for n, cell in enumerate(row, 1) if cell.value != ""})
        for top, bottom, left, _ in stored.merged_cells:
            sheet.fill_down(left + 1, top + 1, bottom)
        return sheet

    return {sheet.name: sheet.visibility == 0 for sheet in book.sheets()}, read
