"""Deciding whether 1,234 and 1.234 have a decimal mark or a thousands separator."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Bools, Floats
from ..errors import DataError
from .cell_text import is_number, is_table_of_margins
from .choices import ANY_LIST, are_choices, could_be_choices
from .column_types import Column

# Programs separate cells with semicolons where the comma is the decimal mark.
CUSTOM = {",": ".", ";": ","}
_NAMES = {".": "point", ",": "comma"}
_PERCENT = ("%", "％")
# In cells. A larger table holds rows of data, which it would be slow and useless to search.
_LARGEST_TABLE_OF_MARGINS = 100_000


def decimal_marks(
    columns: Sequence[Column],
    delimiter: str | None,
    decimal: str | None,
    proved: set[str],
    export: bool,
    notes: list[str],
) -> list[str | None]:
    """Each column's decimal mark, or None where its numbers must stay text.

    `proved` holds the marks that the file's other columns are known to use, and gains those
    that these columns prove. `export` says that a survey program wrote the file.
    """
    marked = [column for column in columns if column.has_marks()]
    marks: dict[Column, str | None] = {}
    # Survey programs write decimal points; semicolons show that a spreadsheet rewrote the file.
    if export and delimiter != ";" and decimal != ",":
        delimiter = ","
        for column in marked:
            if text := column.misfit("."):
                marks[column] = None
                if not all(ANY_LIST.fullmatch(t) for t in column.texts if "," in t or "." in t):
                    notes.append(_stays_text(column, text, "."))
        marked = [column for column in marked if column not in marks]
    if decimal:
        marks |= _given(marked, delimiter, decimal, proved, notes)
    else:
        before = len(notes)
        marks |= _inferred(marked, delimiter, proved, notes)
        if len(notes) == before and is_table_of_margins(column.name for column in columns):
            notes += [text for own in marked for text in _counts_as_decimals(own, marks[own])]
    return [marks.get(column, decimal or ".") for column in columns]


def number_format(
    frame: pd.DataFrame, delimiter: str | None, decimal: str | None
) -> dict[str, Any]:
    """What to keep in ``frame.attrs`` so that `read_figures` can follow the file's own rules.

    Only a column with percent signs needs that, because only such numbers stay text.
    """
    rows, columns = frame.shape
    if rows * columns > _LARGEST_TABLE_OF_MARGINS:
        return {}
    texts = (column.tolist() for _, column in frame.items() if column.dtype.kind == "O")
    if not any(isinstance(cell, str) and cell.endswith(_PERCENT) for own in texts for cell in own):
        return {}
    return {"number_format": {"delimiter": delimiter, "decimal": decimal}}


def read_figures(
    name: str,
    cells: Sequence[Any],
    place: Callable[[int], str],
    delimiter: str | None,
    decimal: str | None,
    notes: list[str],
) -> tuple[Floats, Bools]:
    """The numbers in a column that must hold numbers, and which of them are percentages.

    A percentage is divided by 100, and a cell that is no number becomes NaN. The decimal mark is
    found as for any column of a file with this `delimiter`, once the percent signs are taken
    off. `place` names a row for a message, and a guess is added to `notes`.
    """
    texts = [
        unicodedata.normalize("NFKC", c).strip() if isinstance(c, str) else None for c in cells
    ]
    percents = np.array([bool(text and text.endswith("%")) for text in texts])
    bare = [text and text.removesuffix("%").strip() for text in texts]
    readable = [text if text and is_number(text) else "" for text in bare]
    column = Column(name, readable, np.arange(len(cells)), place)
    mark = decimal or _own_mark(column)
    if decimal and (text := column.misfit(decimal)):
        raise _misfit_error(column, text, decimal)
    # No percentage is in the thousands, so a sign in one is the decimal mark.
    signs = {sign for text in compress(readable, percents) for sign in ".," if sign in text}
    mark = mark or min(signs, default=None)
    if mark is None and any("." in text or "," in text for text in column.texts):
        # A frame that no file made is taken to follow the custom of CSV files.
        implied = "," if "," in _marked(column) else None
        mark = _from_context(column, delimiter or implied, set(), False, notes)
    if not (decimal or notes):
        notes += _counts_as_decimals(column, mark)
    numbers = np.array(column.numbers(mark or "."), dtype=float)
    typed = [row for row, cell in enumerate(cells) if isinstance(cell, int | float)]
    numbers[typed] = [cells[row] for row in typed]
    return np.where(percents, numbers / 100, numbers), percents


def _counts_as_decimals(column: Column, mark: str | None) -> list[str]:
    """A warning if margins such as 612.000 and 588.000 were read as having three decimals.

    A column of margins mixes figures from several sources, so a share such as 0.3 is weak proof
    of how its counts are written. A figure over 100 is no percentage, and counts are whole.
    """
    pattern = re.compile(rf"[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}")
    alike = [text for text in column.texts if mark and pattern.fullmatch(text)]
    counts = [text for text in alike if int(text[:-4]) > 100]
    if len(alike) < 2 or not counts or column.name.lower() != "value":
        return []
    return [
        f"{counts[0]!r} in column {column.name!r} was read as having three decimals. If the sign "
        "separates thousands, delete it in every count; if not, confirm it with "
        f"decimal={mark!r}."
    ]


def _misfit_error(column: Column, text: str, decimal: str) -> DataError:
    """The error for a cell, `text`, that is no number under the mark that the user gave."""
    return DataError(
        f"{column.locate(text)} is not a number with decimal={decimal!r}. "
        "Give the other mark, or correct the cell."
    )


def _given(
    columns: list[Column], delimiter: str | None, decimal: str, proved: set[str], notes: list[str]
) -> dict[Column, str | None]:
    """The columns that stay text although the user gave the mark `decimal`, each with None.

    They are lists of answers, or have a cell that is no number under that mark. If that is true of
    every column, the mark itself is wrong, which is an error.
    """
    lists = [column for column in columns if are_choices(_written(column), decimal) is not False]
    marks: dict[Column, str | None] = dict.fromkeys(lists if decimal == "." else [])
    misfits = {column: column.misfit(decimal) for column in columns if column not in marks}
    # The mark may have been given for the sake of one column, and be wrong for another.
    other = "," if decimal == "." else "."
    disputed = any(misfits.values()) or CUSTOM.get(delimiter or "") == other
    for column, text in misfits.items():
        if text and decimal not in proved and all(misfits.values()):
            raise _misfit_error(column, text, decimal)
        if text:
            marks[column] = None
            notes.append(_stays_text(column, text, decimal))
        elif column in lists:
            notes.append(
                f"{_example(column)} was read as a number, as decimal=',' asks, but the column "
                "looks like lists of answers. If it is, leave decimal out."
            )
        elif disputed and other in _marked(column) and not column.misfit(other):
            notes.append(
                f"{_example(column)} was read as {_marked(column).replace(other, '')}, as "
                f"decimal={decimal!r} asks. If it has decimals, give the file one decimal mark."
            )
    return marks


def _inferred(
    columns: list[Column], delimiter: str | None, proved: set[str], notes: list[str]
) -> dict[Column, str | None]:
    """Each column's mark, where the user gave none. None keeps a list of answers as text.

    The columns whose own cells prove a mark come first. Those with cells such as 1,2, which may
    be numbers or lists of codes, are then judged by them. Last come those such as 1,234, in which
    the sign may separate thousands.
    """
    marks: dict[Column, str | None] = {}
    lists = [column for column in columns if could_be_choices(_written(column))]
    for column in columns:
        if column not in lists and (mark := _own_mark(column)):
            marks[column] = mark
            proved.add(mark)
    expected = next(iter(proved)) if len(proved) == 1 else CUSTOM.get(delimiter or "")
    shown = bool(proved)
    for column in lists:
        choices = are_choices(_written(column), expected)
        if choices is False:
            marks[column] = ","
            proved.add(",")
        elif choices is None and not shown:
            marks[column] = ","
            notes.append(
                f"{_example(column)} was read as a number. If it lists answers, pass decimal='.'."
            )
        else:
            marks[column] = None
            # They are surely lists only if some cell has a single answer, or if another column
            # shows that the decimal mark is a point.
            plain = shown or not all("," in text for text in _written(column))
            if not (choices and expected == "." and plain):
                notes.append(
                    f"{_example(column)} stays text, as a list of answers. If it is a number, "
                    "pass decimal=','."
                )
    # A few cells such as 1,5 must not silently turn 12,500 into 12.5.
    doubtful = delimiter == "," or (delimiter != ";" and not shown)
    for column in columns:
        if column not in marks:
            marks[column] = _from_context(column, delimiter, proved, doubtful, notes)
    return marks


def _own_mark(column: Column) -> str | None:
    """The mark that the column's own cells prove, if any."""
    not_point, not_comma = column.misfit("."), column.misfit(",")
    if not_point and not_comma:
        raise DataError(
            f"{column.locate(not_point)} has a decimal comma, but {column.locate(not_comma)} "
            "has a decimal point. Use one mark throughout the column."
        )
    return "," if not_point else "." if not_comma else None


def _from_context(
    column: Column, delimiter: str | None, proved: set[str], doubtful: bool, notes: list[str]
) -> str:
    """The mark of a column whose every separator has exactly three digits after it.

    The mark that the other columns prove decides. Failing that, the custom that goes with the
    delimiter does, with a warning. If the two conflict, or there is neither, that is an error.
    `doubtful` says that a decimal comma in the other columns is weak evidence.
    """
    text = _marked(column)
    sign, other = (".", ",") if "." in text else (",", ".")
    whole, fraction = text.replace(sign, ""), text.replace(sign, ".")
    fix = f"Pass decimal={other!r} for {whole}, or decimal={sign!r} for {fraction}."
    custom = CUSTOM.get(delimiter or "")
    if len(proved) == 1:
        (mark,) = proved
        if mark == sign == "," and doubtful:
            notes.append(f"{_example(column)} was read with the others' decimal comma. {fix}")
        # Against the custom, one column of codes such as 10.1 must not multiply another by 1000.
        if mark == sign or custom in (None, mark):
            return mark
    elif not proved:
        if delimiter == "," and sign == ".":
            return "."
        # 987 beside 1.234 is how a column with thousands separators looks.
        hundreds = any(re.fullmatch("-?[0-9]{3}", str(cell)) for cell in column.cells)
        if delimiter == "," or (sign == (custom or ".") and not hundreds):
            mark = custom or "."
            role = f"a decimal {_NAMES[sign]}" if sign == mark else "a thousands separator"
            notes.append(
                f"{_example(column)} was read as having {role}, though no cell proves it. {fix}"
            )
            return mark
    raise DataError(
        f"{column.locate(text)} could be {whole} or {fraction}: "
        f"the {_NAMES[sign]} may separate thousands or decimals. {fix}"
    )


def _written(column: Column) -> Iterator[str]:
    """The column's texts, and any numbers that a spreadsheet has typed."""
    return chain(column.texts, (str(cell) for cell in column.cells if not isinstance(cell, str)))


def _marked(column: Column) -> str:
    """The column's first text with a point or a comma."""
    return next(text for text in column.texts if "." in text or "," in text)


def _example(column: Column) -> str:
    """A cell with a point or a comma, and its column, for a message."""
    return f"{_marked(column)!r} in column {column.name!r}"


def _stays_text(column: Column, text: str, mark: str) -> str:
    """The warning that the cell `text` keeps its column from being read as numbers."""
    return (
        f"column {column.name!r} stays text because {text!r} is not a number with decimal={mark!r}."
    )
