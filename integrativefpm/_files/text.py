"""Reading CSV and its relatives."""

import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from .._messages import listing
from ..errors import DataError
from .cell_text import is_table_of_margins
from .decimals import number_format
from .dialect import find_delimiter, records
from .encodings import to_utf8
from .exports import Header, describe, read_header
from .fast_text import Source, read_regular
from .grid import to_frame
from .header import FIRST_ROWS, Row

_MARKUP = re.compile(
    rb'\s*(<(\?xml|!doctype|html|table)|\[?\s*\{\s*"[^"]*"\s*:|%PDF)', re.IGNORECASE
)


def read_text(
    stored: bytes,
    path: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    spaces: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Read a table from the `stored` bytes of a CSV or similar file.

    `path` is that file, or None if the bytes came out of an archive. `spaces` says whether the
    file's suffix allows a space as the delimiter. Anything that the user should know is added to
    `notes`.
    """
    data = to_utf8(stored, encoding, notes)
    if _MARKUP.match(data):
        raise DataError("it holds HTML, XML, JSON or PDF, not a table. Save the table as CSV.")
    if not data.endswith(b"\n") or data.endswith(b"\n\n"):
        data = data.rstrip(b"\n") + b"\n"
    longest = csv.field_size_limit(2**31 - 1)
    try:
        return _parse(data, path if data is stored else None, delimiter, decimal, spaces, notes)
    except DataError:
        # R's write.table puts a backslash before a quotation mark, where CSV doubles it.
        if b'\\"' in data:
            with suppress(DataError):
                return _parse(data.replace(b'\\"', b'""'), None, delimiter, decimal, spaces, notes)
        raise
    finally:
        csv.field_size_limit(longest)


def _parse(
    data: bytes,
    path: str | None,
    delimiter: str | None,
    decimal: str | None,
    spaces: bool,
    notes: list[str],
) -> pd.DataFrame:
    """Find the delimiter and header of UTF-8 `data`, then read its rows by the fast or general
    route.
    """
    lines = _first_lines(data)
    delimiter, rows = find_delimiter(lines, delimiter, spaces)
    found: list[str] = []
    header, sample = read_header(rows, "line", found)
    if not sample:
        raise DataError("it has no rows of data below a header.")
    if _has_row_names(header.first, sample, lines, delimiter):
        header = header._replace(names=["", *header.names])

    frame = None
    # Margins mix counts, shares and percentages in a column, which only the general route can read.
    plain = _plain_names(header.names) and not is_table_of_margins(header.names)
    if plain and delimiter != " " and delimiter.isascii():
        start = len("".join(lines[: sample[0].line - 1]).encode())
        cells, fast = [row.cells for row in sample], list(found)
        source = Source(data, start, path if sample[0].line == 2 else None)
        # If this fails, the general route reads the file, or says which line is at fault.
        with suppress(ValueError, OverflowError):
            frame = read_regular(source, header, cells, delimiter, decimal, fast)
        found = found if frame is None else fast
    if frame is None:
        body, numbers = _all_rows(data, delimiter, header)
        frame = to_frame(header, body, numbers, delimiter, decimal, found)
    notes += found
    frame.attrs |= number_format(frame, delimiter, decimal)
    return describe(frame, header, notes)


def _first_lines(data: bytes) -> list[str]:
    """The file's first lines, enough of them to hold `FIRST_ROWS` rows that are not blank or
    comments.
    """
    lines: list[str] = []
    counted = quotes = 0
    for line in io.BytesIO(data):
        lines.append(line.decode())
        quotes += line.count(b'"')
        # An odd count means that a quoted cell goes on, unless the mark is a stray one.
        counted += quotes % 2 == 0 and line[0] != ord("#") and bool(line.strip(b",;\t \n"))
        if counted >= FIRST_ROWS or len(lines) >= 200 * FIRST_ROWS:
            break
    return lines


def _plain_names(names: Sequence[str]) -> bool:
    """Whether the names are distinct and none is empty, except perhaps that of R's row names."""
    return all(names[1:]) and bool(names[-1]) and len(set(names)) == len(names)


def _has_row_names(header: Row, sample: Sequence[Row], lines: Sequence[str], sign: str) -> bool:
    """Whether the rows have one cell more than the header because they start with R's row names."""
    if any(len(row.cells) != len(header.cells) + 1 for row in sample[:3]):
        return False
    # An unquoted decimal comma also adds a cell, and so does a delimiter that ends each row.
    if sign == "," and not lines[sample[0].line - 1].startswith('"'):
        return False
    distinct = len({row.cells[0] for row in sample}) == len(sample)
    return distinct and any(row.cells[-1] for row in sample)


def _all_rows(
    data: bytes, delimiter: str, header: Header
) -> tuple[list[tuple[str, ...]], list[int]]:
    """The rows below the header, each as wide as it, and their line numbers."""
    width, top = len(header.names), header.first
    text = data.decode()
    if delimiter != " ":
        # Padding after a closing quotation mark is harmless, but the strict reader refuses it.
        text = re.sub(
            rf'(?<=[^{re.escape(delimiter)}\n ]") +(?=[{re.escape(delimiter)}\n])', "", text
        )
    source = io.StringIO(text)
    # A title is free text, whose quotation marks need not pair up.
    lines = (line if number >= top.line else "\n" for number, line in enumerate(source, 1))
    named = max(place for place, name in enumerate(header.names, 1) if name)
    rows, numbers = [], []
    for line, cells in records(lines, delimiter, strict=True):
        if line <= header.last.line:
            continue
        if len(cells) != width:
            if len(cells) < named or "".join(cells[width:]).strip():
                raise DataError(_ragged(line, cells, top, named, delimiter))
            cells = (cells + [""] * width)[:width]
        rows.append(tuple(cells))
        numbers.append(line)
    return rows, numbers


def _ragged(line: int, cells: Sequence[str], header: Row, width: int, delimiter: str) -> str:
    """The message for a row with more or fewer cells than the header's `width`."""
    if len(cells) < width:
        fix = "If it is a note, delete it; if the file is cut short, copy it again."
    else:
        fix = f"Put quotation marks around a cell that contains {delimiter!r}, or pass delimiter."
    return (
        f"line {line:,} has {len(cells)} cell{'s' * (len(cells) != 1)} "
        f"({listing((cell[:40] for cell in cells), 6)}), but the header in line {header.line} "
        f"calls for {width}. {fix}"
    )
