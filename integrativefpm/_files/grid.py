"""From rows of cells to a DataFrame with typed columns. Text files and sheets both use this."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .cell_text import is_table_of_margins
from .column_types import Column
from .decimals import decimal_marks
from .exports import Header
from .footer import LAST_ROWS, check_footer
from .header import check_names

SKIPPED_ROWS = "it has blank rows among its data, which the numbering of its rows leaves out."


def to_frame(
    header: Header,
    rows: Sequence[Sequence[Any]],
    lines: Sequence[int],
    delimiter: str | None,
    decimal: str | None,
    notes: list[str],
    numbers: Sequence[int] = (),
) -> pd.DataFrame:
    """A DataFrame from `rows` of cells, each as wide as `header`, with a type for each column.

    `lines` has each row's number in the file, for messages. An unnamed first column holds R's row
    names, and is dropped. For a sheet, `delimiter` is None, and `numbers` has each column's number
    in the sheet, since empty columns are not among the cells.
    """
    unit = "line" if delimiter else "row"
    header_line = header.first.line
    if not rows:
        raise DataError("it has no rows of data below a header.")

    def place_of(row: int) -> str:
        return f"{unit} {lines[row]:,}"

    numbers = numbers or range(1, len(header.names) + 1)
    check_names(header.names, f"{unit} {header_line}", numbers)
    columns: dict[int, Column] = {}
    row_names = False
    for place, name in enumerate(header.names):
        cells = np.array([row[place] for row in rows], dtype=object)
        if name:
            codes, distinct = pd.factorize(cells)
            columns[place] = Column(name, distinct, codes, place_of)
            continue
        row = next((row for row, cell in enumerate(cells) if str(cell).strip()), None)
        if row is None:
            continue
        if columns or row_names:
            raise DataError(
                f"column {numbers[place]} has no name in {unit} {header_line}, but holds "
                f"{cells[row]!r} in {place_of(row)}. Name the column or delete it."
            )
        row_names = True
    marks = decimal_marks(
        list(columns.values()), delimiter, decimal, set(), bool(header.labels), notes
    )
    frame = pd.DataFrame(
        {
            column.name: column.values(mark, notes)
            for column, mark in zip(columns.values(), marks, strict=True)
        },
        copy=False,
    )
    first, *tail = ([str(r[p]).strip() for p in columns] for r in [rows[0], *rows[-LAST_ROWS:]])
    if lines[-1] - header.last.line > len(rows):
        above = [header.last.cells, *rows[:-1]] if delimiter else []
        breaks = sum(cell.count("\n") for row in above for cell in row)
        if lines[-1] - header.last.line > len(rows) + breaks:
            notes.append(SKIPPED_ROWS)
    if not is_table_of_margins(header.names):  # `Totals` checks a margin's row of totals itself
        check_footer(frame, first, tail, place_of)
    return frame
