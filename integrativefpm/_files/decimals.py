"""Deciding whether 1,234 and 1.234 have a decimal mark or a thousands separator."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain

from ..errors import DataError
from .choices import ANY_LIST, are_choices, could_be_choices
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
    export: bool,
    notes: list[str],
) -> list[str | None]:
    """Each column's decimal mark, or None where its numbers must stay text.

    `proved` holds the marks that the file's other columns are known to use, and gains those
    that these columns prove. `export` says that a survey program wrote the file.
    """
    marks: list[str | None] = [decimal or "."] * len(columns)
    marked = {place: column for place, column in enumerate(columns) if column.has_marks()}
    # Lists of codes such as 1,2 prove nothing, so they wait for the other columns.
    lists = {p: column for p, column in marked.items() if could_be_choices(_written(column))}
    if export and delimiter != ";" and decimal != ",":
        # These programs write decimal points, and their codes can be any numbers.
        lists |= {p: column for p, column in marked.items() if _only_lists(column)}
        for place in lists:
            marks[place] = None
            del marked[place]
        lists = {}
    if decimal:
        for place, column in lists.items():
            if decimal == "." and are_choices(_written(column), ".") is not False:
                marks[place] = None
                del marked[place]
            elif decimal == "," and are_choices(_written(column), ","):
                notes.append(
                    f"{_example(column)} was read as a number, as decimal=',' asks, but the column "
                    "looks like lists of answers. If it is, leave decimal out."
                )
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
    for place in sorted(marked, key=lists.__contains__):
        column = marked[place]
        if place in lists:
            expected = next(iter(proved)) if len(proved) == 1 else CUSTOM.get(delimiter or "")
            choices = are_choices(_written(column), expected)
            if choices is not False:
                marks[place] = None if choices or proved else ","
                if not (choices and expected == "."):
                    notes.append(_doubt(column, marks[place]))
                continue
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


def _written(column: Column) -> Iterator[str]:
    """The column's texts, and any numbers that a spreadsheet has typed."""
    return chain(column.texts, (str(cell) for cell in column.cells if not isinstance(cell, str)))


def _only_lists(column: Column) -> bool:
    lists = [text for text in column.texts if "," in text]
    return bool(column.misfit(".")) and all(map(ANY_LIST.fullmatch, lists))


def _example(column: Column) -> str:
    return f"{next(text for text in column.texts if ',' in text)!r} in column {column.name!r}"


def _doubt(column: Column, mark: str | None) -> str:
    if mark:
        return f"{_example(column)} was read as a number. If it lists answers, pass decimal='.'."
    return (
        f"{_example(column)} stays text, as a list of answers. If it is a number, pass decimal=','."
    )


def _from_context(column: Column, delimiter: str | None, proved: set[str], notes: list[str]) -> str:
    """The mark of a column whose every separator has exactly three digits after it."""
    text = next(text for text in column.texts if "." in text or "," in text)
    sign = "." if "." in text else ","
    custom = CUSTOM.get(delimiter or "")
    if len(proved) == 1:
        (mark,) = proved
        # Against the custom, one column of codes such as 10.1 must not multiply another by 1000.
        if mark == sign == delimiter:
            notes.append(
                f"{text!r} in column {column.name!r} was read as having a decimal comma, as "
                f"other columns have. {_FIX}"
            )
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
