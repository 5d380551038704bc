"""The codebook as a table, with a row for each question. docs/tables.md states the format.

A codebook that a user saved is stored data. A later format may add columns, and must go on
reading this one.
"""

import csv
import difflib
import io
import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._display.writing import without_apostrophes
from .._files.formats import damaged, require
from .._frames.labels import as_number
from .._messages import Note, fold, issue, listing
from ..errors import DataError
from . import codebook_cells as cells
from .draft import Draft, leaving_out
from .question import LIST_FIELDS, MAPPING_FIELDS, Question, as_list

FORMAT = 1
_FIELDS = (
    *("name", "columns", "kind", "title", "base", "where", "order", "exclude", "nets", "scores"),
    *("ticked", "separator", "blank", "non_answers", "labels"),
)
# The index that pandas writes, and a column for the user's own remarks.
_IGNORED = re.compile(r"|unnamed: \d+|index|notes?|comments?")
# Text in a filter, in Python's own quotes or in those that a spreadsheet curled as they were typed.
_QUOTED_IN_FILTER = re.compile(r"""('[^']*'|"[^"]*"|`[^`]*`)|[“„][^“”]*[”“]|‘.*?’(?!\w)""")


class SavedQuestion(NamedTuple):
    """A row of a codebook. The user may have edited the `guessed` fields since."""

    question: Question
    guessed: list[str]


def codebook_frame(drafts: Sequence[Draft]) -> pd.DataFrame:
    """The codebook of complete questions. Every cell is text, except the number of the format."""
    rows = [
        {name: write_field(name, getattr(draft.question, name)) for name in _FIELDS}
        | {"guessed": " | ".join(x for x in _FIELDS if x in draft.guessed), "format": FORMAT}
        for draft in drafts
    ]
    return pd.DataFrame(rows)


def write_field(field: str, value: Any) -> str:
    """The cell for one field of a `Question`."""
    if value is None:
        return ""
    if field in MAPPING_FIELDS:
        return cells.write_mapping(value)
    if field == "columns" or field in LIST_FIELDS:
        return cells.write_list(as_list(value))
    return cells.write_text(value)


def read_codebook(source: Any, is_column: Callable[[str], bool]) -> list[SavedQuestion]:
    """The questions of a codebook, from a DataFrame or the path of a CSV or Excel file.

    A row that cannot be read is left out, with a warning that names it. `is_column` tells whether
    a text is the name of a column, which may hold the sign that otherwise parts several names.
    """
    table = source if isinstance(source, pd.DataFrame) else _read_file(Path(os.fsdecode(source)))
    headings = [fold(str(heading)) for heading in table.columns]
    if headings.count("columns") != 1:
        raise DataError(
            f"A codebook needs one column called 'columns'; this has {listing(table.columns)}. "
            "Start from the table that codebook() gives."
        )
    questions = []
    for values in table.itertuples(index=False):
        row = {
            heading: without_apostrophes(cell) if isinstance(cell, str) else cell
            for heading, cell in zip(headings, values, strict=True)
            if not cells.is_empty(cell) and not _IGNORED.fullmatch(heading)
        }
        if (as_number(str(row.pop("format", FORMAT))) or FORMAT) > FORMAT:
            raise DataError("A later integrativefpm wrote this codebook. Upgrade to read it.")
        if row:
            name = row.get("name", row.get("columns", row.get("title")))
            with leaving_out(name):
                guessed = cells.read_list(row.get("guessed", ""))
                questions.append(SavedQuestion(_question(row, name, guessed, is_column), guessed))
    return questions


def _question(
    row: Mapping[str, Any], name: Any, guessed: list[str], is_column: Callable[[str], bool]
) -> Question:
    """The question in one row, of which `row` has the cells that are not empty."""
    # Emptying a guessed exclusion removes it. An emptied cell never lets a refusal into a mean.
    given: dict[str, Any] = {"exclude": []} if "exclude" in guessed else {}
    for heading, cell in row.items():
        if heading in _FIELDS:
            try:
                given[heading] = _read(heading, cell, is_column)
            except DataError as error:
                raise DataError(f"In the codebook's column {heading!r}, {error}") from None
        elif heading != "guessed":
            problem = f"The codebook's column {heading!r} is not one of {listing(_FIELDS, 20)}"
            if near := difflib.get_close_matches(heading, _FIELDS, 1, cutoff=0.7):
                raise DataError(f"{problem}. Did you mean {near[0]!r}?")
            text = f"{problem}, so it is ignored for the question {name!r}."
            issue([Note(text, serious=True, kind="unknown_field")])
    if "columns" not in given:
        raise DataError("Its cell 'columns' in the codebook is empty.")
    return Question(**given)


def _read(field: str, cell: Any, is_column: Callable[[str], bool]) -> Any:
    """The value of one field of a `Question`, from its cell."""
    if field == "columns":
        if isinstance(cell, str) and is_column(cell):
            return cell
        names = [str(name) for name in cells.read_list(cell)]
        return names[0] if len(names) == 1 else names
    if field in LIST_FIELDS:
        return cells.read_list(cell)
    if field in MAPPING_FIELDS:
        return cells.read_mapping(cell, field)
    text = cells.read_text(cell)
    if field == "where":
        return _QUOTED_IN_FILTER.sub(lambda found: found[1] or repr(found[0][1:-1]), text)
    return fold(text) if field in ("kind", "blank") else text


def _read_file(path: Path) -> pd.DataFrame:
    """Every cell as it stands. `read_table` would guess types, titles and rows of totals."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read the codebook {path}: {error.strerror}.") from None
    try:
        rows = _sheet_rows(content) if content.startswith(b"PK") else _csv_rows(content)
    except (DataError, csv.Error) as error:
        raise DataError(f"Cannot read the codebook {path}: {error}") from None
    headings = ["" if cell is None else cell for cell in (rows[0] if rows else [])]
    padded = [(list(row) + [None] * len(headings))[: len(headings)] for row in rows[1:]]
    return pd.DataFrame(padded, columns=headings, dtype=object)


def _sheet_rows(content: bytes) -> list[Any]:
    """The rows of a workbook's first sheet."""
    openpyxl = require("openpyxl", "Excel")
    with damaged("Excel"):
        return list(openpyxl.load_workbook(io.BytesIO(content)).worksheets[0].values)


def _csv_rows(content: bytes) -> list[Any]:
    """The rows of a CSV in UTF-8, UTF-16 or cp1252, with commas, semicolons or tabs."""
    text = content.decode("cp1252", "replace")
    with suppress(UnicodeError):
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    delimiter = max(",;\t", key=text.partition("\n")[0].count)
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
