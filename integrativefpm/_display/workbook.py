"""A book of tables as an Excel workbook, in which every label stays text."""

import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..errors import DataError
from .banner import THIN_MARK, Banner, Page, decimals, interval

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_WIDE, _STUB, _COLUMN = 110, 42, 13  # widths, in characters
_BLUE, _GREY = "1F4E79", "6B6B6B"


def workbook(figures: pd.DataFrame, banner: Banner, notes: Sequence[str]) -> bytes:
    """The sheets Contents, Tables and Figures."""
    try:
        import openpyxl
    except ImportError:
        raise DataError("to_excel needs openpyxl: pip install 'integrativefpm[files]'.") from None
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.hyperlink import Hyperlink
    from openpyxl.worksheet.pagebreak import Break

    book = openpyxl.Workbook()
    _add_styles(book)
    contents, tables, data = book.active, book.create_sheet("Tables"), book.create_sheet("Figures")
    contents.title, contents.column_dimensions["A"].width = "Contents", _WIDE
    _put(contents, 1, 1, "Tables", "heading")
    tables.column_dimensions["A"].width = _STUB
    for column in range(len(banner.columns)):
        tables.column_dimensions[get_column_letter(column + 2)].width = _COLUMN
    row, line, printed = 1, 3, 1
    for page in banner.pages(figures):
        link = _put(contents, line, 1, page.heading, "link")
        _fit(contents, line, page.heading, _WIDE)
        link.hyperlink = Hyperlink(link.coordinate, location=f"Tables!A{row}")
        end = _table(tables, row, page, banner)
        if end - printed > 44 and row > printed:  # no table is printed across two pages
            tables.row_breaks.append(Break(id=row - 1))
            printed = row
        row, line = end + 2, line + 1
    _put(contents, line + 1, 1, "How to read the tables", "heading")
    for place, text in enumerate([*banner.guide, *notes], line + 2):
        _put(contents, place, 1, text, "label")
        _fit(contents, place, text, _WIDE)
    for column, name in enumerate(figures, 1):
        data.column_dimensions[get_column_letter(column)].width = (
            _STUB if name == "title" else _COLUMN
        )
    listed = figures.assign(thin=figures.thin.map({True: "yes", False: "no"}))
    for place, values in enumerate([listed.columns, *listed.itertuples(index=False)], 1):
        for column, value in enumerate(values, 1):
            _put(data, place, column, value, "header" if place == 1 else None)
    tables.freeze_panes, data.freeze_panes = "B1", "A2"
    for sheet in book:
        sheet.sheet_view.showGridLines = sheet is data
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _add_styles(book: Any) -> None:
    from openpyxl.styles import Alignment, Border, Font, NamedStyle, PatternFill, Side

    def style(name: str, across: str = "center", wrap: bool = False, **font: Any) -> Any:
        alignment = Alignment(across, "center", wrap_text=wrap)
        made = NamedStyle(name, Font(**{"name": "Calibri", "size": 11} | font), alignment=alignment)
        book.add_named_style(made)
        return made

    style("heading", "left", size=13, bold=True, color=_BLUE)
    style("link", "left", wrap=True, color=_BLUE, underline="single")
    style("label", "left", wrap=True)
    style("remark", "left", size=9, color=_GREY)
    style("figure", bold=True)
    style("thin figure", italic=True, color=_GREY)
    style("mark", size=9, bold=True, color="C55A11").border = Border(bottom=Side("thin", "D0D0D0"))
    style("small", size=9, color=_GREY)
    header = style("header", wrap=True, bold=True, color="FFFFFF")
    header.fill, header.border = PatternFill("solid", _BLUE), Border(left=Side("thin", "FFFFFF"))


def _put(sheet: Any, row: int, column: int, value: Any, style: str | None) -> Any:
    text = isinstance(value, str)
    cell = sheet.cell(row, column, _CONTROL.sub(" ", value)[:32_000] or None if text else value)
    if style:
        cell.style = style
    if text and value:
        cell.data_type = "s"  # openpyxl would take "=1+1" for a formula, and "#N/A" for an error
    return cell


def _fit(sheet: Any, row: int, text: str, width: int) -> None:
    """Make a row tall enough for wrapped text, which not every spreadsheet does by itself."""
    lines = sum(len(textwrap.wrap(part, int(0.85 * width))) for part in text.split("\n"))
    dimensions = sheet.row_dimensions[row]
    dimensions.height = max(dimensions.height or 0, 15 * min(max(lines, 1), 20) + 2)


def _table(sheet: Any, row: int, page: Page, banner: Banner) -> int:
    """Write one question from `row` down, and return its last row."""
    _put(sheet, row, 1, page.heading, "heading")
    sheet.row_dimensions[row].height = 20
    _put(sheet, row + 1, 1, page.base, "remark")
    column, places = 2, decimals(page)
    for name, groups in banner.groups.items():
        _put(sheet, row + 2, column, banner.titles[name] if column > 2 else "", "header")
        if len(groups) > 1:
            sheet.merge_cells(None, row + 2, column, row + 2, column + len(groups) - 1)
        _fit(sheet, row + 2, banner.titles[name], _COLUMN * len(groups))
        column += len(groups)
    _put(sheet, row + 4, 1, "Unweighted base", "remark")
    for column, ((label, letter), cell) in enumerate(
        zip(banner.columns, page.bases, strict=True), 2
    ):
        text = f"{label}\n({letter})" if letter else label
        _put(sheet, row + 3, column, text, "header")
        _fit(sheet, row + 3, text, _COLUMN)
        base = _put(sheet, row + 4, column, cell.n if cell else 0, "small")
        base.number_format = "#,##0" + f'" {THIN_MARK}"' * bool(cell and cell.thin)
    digits = "#,##0" + ("." + "0" * places) * bool(places) + "%" * (page.kind != "mean")
    if page.kind != "mean":  # a rare answer must not look like one that nobody gave
        digits = f'[=0]{digits};[<{0.005 / 10**places:g}]"<{10**-places:g}%";{digits}'
    row += 5
    for answer, cells in page.rows:
        _put(sheet, row, 1, answer, "label")
        _fit(sheet, row, answer, _STUB)
        _put(sheet, row + 2, 1, "", "mark")
        for column, cell in enumerate(cells, 2):
            if cell:
                _put(
                    sheet, row, column, cell.est, "thin figure" if cell.thin else "figure"
                ).number_format = digits
                _put(sheet, row + 1, column, interval(cell, page, places), "small")
            _put(sheet, row + 2, column, cell.higher_than if cell else "", "mark")
        sheet.row_dimensions[row + 1].height = sheet.row_dimensions[row + 2].height = 12
        row += 3
    return row - 1
