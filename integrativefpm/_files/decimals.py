"""Deciding whether 1,234 and 1.234 have a decimal mark or a thousands separator."""

import re
from collections.abc import Sequence

from ..errors import DataError
from .columns import Column

# Programs separate cells with semicolons where the comma is the decimal mark.
CUSTOM = {",": ".", ";": ","}
_NAMES = {".": "point", ",": "comma"}
_FIX = "Pass decimal='.' or decimal=','."


def decimal_marks(
    columns: Sequence[Column],
    delimiter: str | None,
    decimal: str | None,
    proved: set[str],
    notes: list[str],
) -> list[str | None]:
    """Each column's decimal mark, or None where its numbers must stay text.

    `proved` holds the marks that the file's other columns are known to use, and gains those
    that these columns prove.
    """
    marks: list[str | None] = [decimal or "."] * len(columns)
    marked = {place: column for place, column in enumerate(columns) if column.has_marks()}
    if decimal:
        misfits = {place: column.misfit(decimal) for place, column in marked.items()}
        for place, text in misfits.items():
            if text is None:
                continue
            if decimal not in proved and all(misfits.values()):
                raise DataError(
                    f"{columns[place].locate(text)} is not a number with decimal={decimal!r}. "
                    "Give the other mark, or correct the cell."
                )
            marks[place] = None
            notes.append(
                f"column {columns[place].name!r} stays text because {text!r} is not a number "
                f"with decimal={decimal!r}."
            )
        return marks
    undecided = []
    for place, column in marked.items():
        not_point, not_comma = column.misfit("."), column.misfit(",")
        if not_point and not_comma:
            raise DataError(
                f"{column.locate(not_point)} has a decimal comma, but {column.locate(not_comma)} "
                "has a decimal point. Use one mark throughout the column."
            )
        if not_point or not_comma:
            marks[place] = mark = "," if not_point else "."
            proved.add(mark)
        else:
            undecided.append(place)
    for place in undecided:
        marks[place] = _from_context(columns[place], delimiter, proved, notes)
    return marks


def _from_context(column: Column, delimiter: str | None, proved: set[str], notes: list[str]) -> str:
    """The mark of a column whose every separator has exactly three digits after it."""
    text = next(text for text in column.texts if "." in text or "," in text)
    sign = "." if "." in text else ","
    custom = CUSTOM.get(delimiter or "")
    if len(proved) == 1:
        (mark,) = proved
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
                f"{text!r} in column {column.name!r} was read as having {role}, though no cell "
                f"proves it. {_FIX}"
            )
            return mark
    raise DataError(
        f"{column.locate(text)} could be {text.replace(sign, '')} or {text.replace(sign, '.')}: "
        f"the {_NAMES[sign]} may separate thousands or decimals. {_FIX}"
    )
