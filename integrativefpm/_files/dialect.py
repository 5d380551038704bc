"""Splitting text into rows, and finding the character that separates their cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

from ..errors import DataError
from .header import Row, usual_width

# The earlier one wins a tie. The comma is last, because it is the likeliest to occur inside a cell.
_DELIMITERS = "\t;|,"
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_QUOTED_NAMES = re.compile(r'^"[^"\n]*"(( +"[^"\n]*")+$|\n"[^"\n]*" +[^\s,;|])', re.MULTILINE)
_COMMENT = re.compile(r"#[ #\n]")
# Titles, which need not be as wide as the table, are expected within this many rows of the top.
_TITLE_ROWS = 8


def records(lines: Iterable[str], delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Split `lines` into rows, and yield the line number and the cells of each that is not blank.

    With `strict`, a misplaced quotation mark is an error.
    """
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if cells and (cells[0].strip() or "".join(cells).strip()):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"a cell that starts in line {line:,} does not end as it should ({error}). The file "
            'is cut short or has a stray quotation mark; inside a quoted cell, write it as "".'
        ) from None


def first_rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    """Split a file's first lines into rows, and strip the spaces around each cell."""
    rows = [
        Row(line, list(map(str.strip, cells)))
        for line, cells in records(lines, delimiter, strict=False)
    ]
    # Drop the opening comments but the last, since NumPy writes its header as a comment.
    comments = sum(1 for _ in takewhile(lambda row: _COMMENT.match(lines[row.line - 1]), rows))
    return rows[max(comments - 1, 0) :]


def find_delimiter(lines: Sequence[str], given: str | None, spaces: bool) -> tuple[str, list[Row]]:
    """The delimiter that gives the most rows of equal width, and the rows that it gives.

    A `given` delimiter is only checked. A space is tried as the delimiter only if `spaces` is true,
    or if the file has quoted names between spaces, as R writes them.
    """
    text = "".join(lines)
    if given is not None:
        return _confirm(lines, text, given)
    tried = {sign: first_rows(lines, sign) for sign in _DELIMITERS if sign in text}
    if len(tried) > 1:
        best = max(tried, key=lambda sign: _agreement(tried[sign]))
    else:
        best = next(iter(tried), ",")
    rows = tried[best] if tried else first_rows(lines, best)
    agreement = _agreement(rows)
    if agreement < len(rows) and (_QUOTED_NAMES.search(text) or (spaces and not agreement)):
        spaced = first_rows(lines, " ")
        if _agreement(spaced) >= max(agreement, 1):
            return " ", spaced
    return best, rows


def _agreement(rows: Sequence[Row]) -> float:
    """A score for a delimiter: how many of the rows that it gives have the commonest width.

    Rows above a row of another width near the top are probably titles, so they only break ties. The
    score is 0 if the delimiter splits nothing.
    """
    width = usual_width(rows) if rows else 1
    if width == 1:
        return 0
    fits = [len(row.cells) == width for row in rows]
    start = max(
        (place + 1 for place, fit in enumerate(fits[:-1][:_TITLE_ROWS]) if not fit), default=0
    )
    return sum(fits[start:]) + sum(fits[:start]) / 100


def _confirm(lines: Sequence[str], text: str, given: str) -> tuple[str, list[Row]]:
    """The user's delimiter as one character, and its rows. It is an error if only another fits."""
    sign = _SPELLED.get(given, given) if isinstance(given, str) else ""
    if len(sign) != 1 or sign.isalnum() or sign in '"\r\n\0':
        raise DataError(
            f"delimiter must be one character such as ';', or 'tab' or 'space', not {given!r}."
        )
    rows = first_rows(lines, sign)
    if rows and not _agreement(rows):
        for other in _DELIMITERS:
            if other in text and _agreement(first_rows(lines, other)) == len(rows):
                raise DataError(
                    f"delimiter={given!r} does not split line {rows[0].line}, but {other!r} "
                    "does. Give that one, or leave delimiter out."
                )
    return sign, rows
