"""A book of tables as an Excel workbook, laid out to be printed."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from .banner import THIN_MARK, Banner
from .book_tables import (
    BookTable,
    Cell,
    Line,
    banner_columns,
    book_tables,
    page_spans,
)
from .excel_sheets import check_size, new_workbook, put, put_frame, saved, text_height

# The widths of the contents, the row labels and the other columns, in characters.
_CONTENTS, _LABELS, _COLUMN = 100, 44, 11
# At this scale, in percent, the row labels and COLUMNS_ON_A_PAGE columns fit a landscape page of
# A4 or Letter, which then holds rows of this many points.
_PRINT_SCALE, _PAGE_HEIGHT = 62, 790
_CONTENTS_SCALE = 80
_SMALL_LINE = 12  # points, for type of 9 points
_MOST_PAGE_BREAKS = 1023  # Excel's limit, in each direction

# Programs read the sheet Figures, so its columns are those of `Book.to_frame`. A comment on each
# heading says this for a person.
_MEANINGS = {
    "question": "The question's name in the data",
    "by": "The breakdown",
    "est": "The estimate. A share is between 0 and 1",
    "se": "The standard error",
    "ci_low": "The lower limit of the interval",
    "ci_high": "The upper limit of the interval",
    "n": "The unweighted base",
    "thin": "Whether the figure rests on too few respondents",
    "letter": "The letter of the table's column",
    "higher_than": "The columns whose figure is significantly lower",
    "weighted_n": "The weighted base",
    "effective_n": "The effective base",
}


class _SheetRow(NamedTuple):
    """A row to write: its height in points, and for each cell its value, style and number format.

    `merged` has the first and last column of each run of cells to merge. A `ruled` row has a line
    under it.
    """

    height: float
    cells: list[tuple[Any, str, str]]
    merged: Sequence[tuple[int, int]] = ()
    ruled: bool = False


def workbook(figures: pd.DataFrame, banner: Banner, intervals: bool) -> bytes:
    """The sheets Contents, Tables and Figures."""
    columns = banner_columns(banner)
    check_size(1, len(columns) + 1, "The tables")
    check_size(len(figures) + 1, figures.shape[1], "The list of figures")
    tables = list(book_tables(figures, banner, intervals))
    book = new_workbook()
    contents = book.active
    contents.title = "Contents"
    page_starts = [span.start for span in page_spans(columns)[1:]]
    starts = _write_tables(book.create_sheet("Tables"), tables, page_starts)
    _write_contents(contents, banner, intervals, tables, starts)
    _write_figures(book.create_sheet("Figures"), figures, intervals)
    for sheet in book:
        sheet.sheet_view.showGridLines = sheet.title == "Figures"
        sheet.page_setup.orientation = "landscape"
        sheet.page_margins.left = sheet.page_margins.right = 0.4
        sheet.page_margins.top, sheet.page_margins.bottom = 0.5, 0.6
        sheet.page_margins.header = sheet.page_margins.footer = 0.3
        sheet.oddFooter.center.text = "&P"
    return saved(book)


def _write_contents(
    sheet: Any, banner: Banner, intervals: bool, tables: Sequence[BookTable], starts: Sequence[int]
) -> None:
    """The title, a link to each table, and the sections that explain the book."""
    from openpyxl.worksheet.hyperlink import Hyperlink

    lines = [(banner.title, "book title"), ("", "label")]
    first_link = len(lines) + 1
    lines += [(table.caption.heading, "label") for table in tables]
    for heading, paragraphs in banner.closing_sections(intervals).items():
        lines += [("", "label"), (heading, "heading"), *((text, "label") for text in paragraphs)]
    # LibreOffice does not shrink a single column to fit the page, so the scale is fixed.
    sheet.column_dimensions["A"].width, sheet.page_setup.scale = _CONTENTS, _CONTENTS_SCALE
    for row, (text, style) in enumerate(lines, 1):
        put(sheet, row, 1, text, style)
        size = 1.5 if style == "book title" else 1
        sheet.row_dimensions[row].height = text_height(text, _CONTENTS / size, 15 * size)
    # A link has a cell of its own, because LibreOffice does not wrap the text of a link.
    sheet.column_dimensions["B"].width = _COLUMN + 1
    for row, start in enumerate(starts, first_link):
        link = put(sheet, row, 2, "Go to table", "link")
        link.hyperlink = Hyperlink(link.coordinate, location=f"Tables!A{start}")


def _write_figures(sheet: Any, figures: pd.DataFrame, intervals: bool) -> None:
    """Every figure in a row of its own, unrounded."""
    from openpyxl.comments import Comment

    listed = figures if intervals else figures.drop(columns=["se", "ci_low", "ci_high"])
    wide = {"title": _LABELS} | dict.fromkeys(("item", "answer", "by", "group"), _LABELS / 2)
    put_frame(sheet, listed, [wide.get(name, _COLUMN) for name in listed])
    for heading in sheet[1]:
        if heading.value in _MEANINGS:
            heading.comment = Comment(_MEANINGS[heading.value], "")
    sheet.row_dimensions[1].height = 32
    sheet.print_title_rows = "1:1"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0


def _write_tables(sheet: Any, tables: Sequence[BookTable], page_starts: Sequence[int]) -> list[int]:
    """Write the tables one under another, and return the row at which each starts.

    The first column has the headings and the row labels. It stays in view, and is printed on
    every page with the total. `page_starts` are the columns that start a further page.
    """
    from openpyxl.styles import Border, Side
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.pagebreak import Break

    rows, starts, breaks = _paginated(tables, page_starts)
    width = max(len(table.columns) for table in tables) + 1
    check_size(len(rows), width, "The tables")
    for column in range(1, width + 1):
        sheet.column_dimensions[get_column_letter(column)].width = (
            _COLUMN if column > 1 else _LABELS
        )
    rule = Border(bottom=Side("thin", "D0D0D0"))
    for number, row in enumerate(rows, 1):
        sheet.row_dimensions[number].height = row.height
        for column, (value, style, number_format) in enumerate(row.cells, 1):
            cell = put(sheet, number, column, value, style)
            if number_format:
                cell.number_format = number_format
            if row.ruled:
                cell.border = rule
        for first, last in row.merged:
            sheet.merge_cells(None, number, first, number, last)
    for number in breaks[:_MOST_PAGE_BREAKS]:
        sheet.row_breaks.append(Break(id=number))
    for place in page_starts[:_MOST_PAGE_BREAKS]:
        sheet.col_breaks.append(Break(id=place + 1))
    sheet.freeze_panes, sheet.print_title_cols = "B1", "A:B"
    sheet.page_setup.scale, sheet.page_setup.pageOrder = _PRINT_SCALE, "overThenDown"
    return starts


def _paginated(
    tables: Sequence[BookTable], page_starts: Sequence[int]
) -> tuple[list[_SheetRow], list[int], list[int]]:
    """All the rows, the number of each table's first, and of each printed page's last.

    A table that fits on a page is not divided. A longer one repeats its header on each page.
    """
    rows: list[_SheetRow] = []
    starts, breaks, page_top = [], [], 0

    def overflows(more: Sequence[_SheetRow]) -> bool:
        return sum(row.height for row in (*rows[page_top:], *more)) > _PAGE_HEIGHT

    for table in tables:
        header = _header(table, page_starts)
        body = _unbroken_parts(table.lines)
        body += [[_remark(text)] for text in table.caption.footnotes]
        if len(rows) > page_top and overflows([*header, *(row for own in body for row in own)]):
            breaks.append(page_top := len(rows))
        starts.append(len(rows) + 1)
        rows += header
        for place, own in enumerate(body):
            if place and overflows(own):
                breaks.append(page_top := len(rows))
                rows += header
            rows += own
        if overflows([gap := _SheetRow(24, [])]):
            breaks.append(page_top := len(rows))
        rows.append(gap)
    return rows, starts, [number for number in breaks if number < len(rows) - 1]


def _unbroken_parts(lines: Sequence[Line]) -> list[list[_SheetRow]]:
    """The rows in runs that stay on one page: each item of a grid, or else each figure's line."""
    is_grid = any(line.style == "item" for line in lines)
    parts: list[list[_SheetRow]] = []
    for line in lines:
        if not parts or (line.style == "item" if is_grid else line.style != "base"):
            parts.append([])
        parts[-1] += _line_rows(line)
    return parts


def _remark(text: str) -> _SheetRow:
    return _SheetRow(text_height(text, 1.2 * _LABELS, _SMALL_LINE), [(text, "remark", "")])


def _header(table: BookTable, page_starts: Sequence[int]) -> list[_SheetRow]:
    """The heading beside the breakdowns' titles, and the base beside the groups' labels."""
    heading, base, _ = table.caption
    titles, merged = [(heading, "heading", "")], []
    height = text_height(heading, 0.95 * _LABELS)
    # A title is repeated where its breakdown continues on another page.
    runs = groupby(
        enumerate(table.columns),
        lambda own: (own[1].breakdown, sum(start <= own[0] for start in page_starts)),
    )
    for _, run in runs:
        columns = [column for _, column in run]
        if len(columns) > 1:
            merged.append((len(titles) + 1, len(titles) + len(columns)))
        titles += [(columns[0].title, "header", ""), *[("", "header", "")] * (len(columns) - 1)]
        height = max(height, text_height(columns[0].title, _COLUMN * len(columns)))
    labels = [f"{x.label}\n({x.letter})" if x.letter else x.label for x in table.columns]
    remark = _remark(f"Base: {base.rstrip('.')}.")
    return [
        _SheetRow(height, titles, merged),
        _SheetRow(
            max(remark.height, *(text_height(label, _COLUMN) for label in labels)),
            [*remark.cells, *((label, "header", "") for label in labels)],
        ),
    ]


def _line_rows(line: Line) -> Iterator[_SheetRow]:
    """A line's figures; and under them their intervals and their marks, if they have any."""
    if line.style == "item":
        yield _SheetRow(text_height(line.label, _LABELS) + 6, [(line.label, "heading", "")])
        return
    if line.style == "base":
        yield _SheetRow(_SMALL_LINE + 2, [(line.label, "remark", ""), *map(_figure, line.cells)])
        return
    label = line.label, "label" if line.style == "share" else "strong label", ""
    rows = [_SheetRow(text_height(line.label, _LABELS), [label, *map(_figure, line.cells)])]
    for field, style in (("interval", "small"), ("marks", "mark")):
        texts = [getattr(cell, field, "") for cell in line.cells]
        if any(texts):
            height = max(text_height(text, 1.2 * _COLUMN, _SMALL_LINE) for text in texts)
            rows.append(_SheetRow(height, [(text, style, "") for text in ["", *texts]]))
    yield from rows[:-1]
    yield rows[-1]._replace(ruled=True)


def _figure(cell: Cell | None) -> tuple[Any, str, str]:
    """The unrounded number, with the format that shows it as the page does."""
    if cell is None:
        return "–", "small", ""
    if cell.is_base:
        return cell.value, "base", "#,##0"
    dagger = f'"{THIN_MARK}"' if cell.thin else ""
    digits = "#,##0." + "0" * cell.places if cell.places else "#,##0"
    number_format = f"{digits}{dagger}"
    if cell.percent:
        rare = f'[<{0.005 / 10**cell.places:g}]"<{10**-cell.places:g}%"{dagger}'
        number_format = f"[=0]{digits}%{dagger};{rare};{digits}%{dagger}"
    return cell.value, "thin figure" if cell.thin else "figure", number_format
