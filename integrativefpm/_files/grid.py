"""From rows of cells, however untidy, to a frame. Text files and sheets share this."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from .columns import Column
from .decimals import decimal_marks
from .exports import Header
from .footer import check_footer
from .header import FIRST_ROWS, check_names

SKIPPED_ROWS = "it has blank rows among its data, which the numbering of its rows leaves out."


def to_frame(
    header: Header,
    rows: Sequence[Sequence[Any]],
    lines: Sequence[int],
    delimiter: str | None,
    decimal: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """Type the columns of `rows`, each as wide as `header`. A sheet has no `delimiter`."""
    unit = "line" if delimiter else "row"
    header_line = header.first.line
    if not rows:
        raise DataError("it has no rows of data below a header.")

    def place_of(row: int) -> str:
        return f"{unit} {lines[row]:,}"

    check_names(header.names, f"{unit} {header_line}")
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
                f"column {place + 1} has no name in {unit} {header_line}, but holds "
                f"{cells[row]!r} in {place_of(row)}. Name the column or delete it."
            )
        row_names = True
    marks = decimal_marks(list(columns.values()), delimiter, decimal, set(), notes)
    frame = pd.DataFrame(
        {
            column.name: column.values(mark, notes)
            for column, mark in zip(columns.values(), marks, strict=True)
        },
        copy=False,
    )
    *before, last = ([str(row[place]).strip() for place in columns] for row in rows[-FIRST_ROWS:])
    if lines[-1] - header.last.line > len(rows):
        above = [header.last.cells, *rows[:-1]] if delimiter else []
        breaks = sum(cell.count("\n") for row in above for cell in row)
        notes += [SKIPPED_ROWS] * (lines[-1] - header.last.line > len(rows) + breaks)
    check_footer(frame, last, before, place_of(-1))
    return frame
