"""Reading CSV and its relatives."""

import io
import re
from collections.abc import Sequence
from contextlib import suppress

import pandas as pd

from .._messages import listing
from ..errors import DataError
from .dialect import find_delimiter, records
from .encodings import to_utf8
from .fast_text import Source, read_regular
from .grid import to_frame
from .header import FIRST_ROWS, Row, find_header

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
    """Read delimited text, which the file at `path`, if any, holds byte for byte.

    `spaces` says whether the file's name allows spaces as delimiters.
    """
    data = to_utf8(stored, encoding, notes)
    if _MARKUP.match(data):
        raise DataError("it holds HTML, XML, JSON or PDF, not a table. Save the table as CSV.")
    if not data.endswith(b"\n") or data.endswith(b"\n\n"):
        data = data.rstrip(b"\n") + b"\n"
    try:
        return _parse(data, path if data is stored else None, delimiter, decimal, spaces, notes)
    except DataError:
        # R's write.table puts a backslash before a quotation mark, where CSV doubles it.
        if b'\\"' in data:
            with suppress(DataError):
                return _parse(data.replace(b'\\"', b'""'), None, delimiter, decimal, spaces, notes)
        raise


def _parse(
    data: bytes,
    path: str | None,
    delimiter: str | None,
    decimal: str | None,
    spaces: bool,
    notes: list[str],
) -> pd.DataFrame:
    lines = _first_lines(data)
    delimiter, rows = find_delimiter(lines, delimiter, spaces)
    top = find_header(rows, "line")
    header, sample = rows[top], rows[top + 1 :]
    names = header.cells
    if _has_row_names(header, sample, lines, delimiter):
        names = ["", *names]

    if delimiter != " " and delimiter.isascii() and _plain_names(names):
        start = len("".join(lines[: sample[0].line - 1]).encode())
        found: list[str] = []
        cells = [row.cells for row in sample]
        source = Source(data, start, path if sample[0].line == 2 else None)
        try:
            frame = read_regular(source, names, cells, delimiter, decimal, found)
        except (ValueError, OverflowError):
            frame = None  # The general route reads it, or says which line is at fault.
        if frame is not None:
            notes += found
            return frame
    body, numbers = _all_rows(data, delimiter, header, len(names))
    return to_frame(names, header.line, body, numbers, delimiter, decimal, notes)


def _first_lines(data: bytes) -> list[str]:
    """Enough lines to find the header: comments and blank lines do not count."""
    lines: list[str] = []
    counted = quotes = 0
    for line in io.BytesIO(data):
        lines.append(line.decode())
        quotes += line.count(b'"')
        counted += line[0] != ord("#") and bool(line.strip(b",;\t \n"))
        # An odd count means that a quoted cell goes on, unless the mark is a stray one.
        if (counted >= FIRST_ROWS and quotes % 2 == 0) or len(lines) >= 50 * FIRST_ROWS:
            break
    return lines


def _plain_names(names: Sequence[str]) -> bool:
    return all(names[1:]) and bool(names[-1]) and len(set(names)) == len(names)


def _has_row_names(header: Row, sample: Sequence[Row], lines: Sequence[str], sign: str) -> bool:
    """Whether the header is one short because R's ``write.table`` put row names first."""
    if any(len(row.cells) != len(header.cells) + 1 for row in sample[:3]):
        return False
    # An unquoted decimal comma also adds a cell, and so does a delimiter that ends each row.
    if sign == "," and not lines[sample[0].line - 1].startswith('"'):
        return False
    distinct = len({row.cells[0] for row in sample}) == len(sample)
    return distinct and any(row.cells[-1] for row in sample)


def _all_rows(
    data: bytes, delimiter: str, header: Row, width: int
) -> tuple[list[tuple[str, ...]], list[int]]:
    """The rows below the header, each `width` wide, and their line numbers."""
    text = data.decode()
    if delimiter != " ":
        # Padding after a closing quotation mark is harmless, but the strict reader refuses it.
        text = re.sub(
            rf'(?<=[^{re.escape(delimiter)}\n ]") +(?=[{re.escape(delimiter)}\n])', "", text
        )
    source = io.StringIO(text)
    # A title is free text, whose quotation marks need not pair up.
    lines = (line if number >= header.line else "\n" for number, line in enumerate(source, 1))
    named = max(place for place, name in enumerate(header.cells, 1) if name)
    named += width - len(header.cells)
    rows, numbers = [], []
    for line, cells in records(lines, delimiter, strict=True):
        if line == header.line:
            continue
        if len(cells) != width:
            if len(cells) < named or "".join(cells[width:]).strip():
                raise DataError(_ragged(line, cells, header, named, delimiter))
            cells = (cells + [""] * width)[:width]
        rows.append(tuple(cells))
        numbers.append(line)
    return rows, numbers


def _ragged(line: int, cells: Sequence[str], header: Row, width: int, delimiter: str) -> str:
    if len(cells) < width:
        fix = "If it is a note, delete it; if the file is cut short, copy it again."
    else:
        fix = f"Put quotation marks around a cell that contains {delimiter!r}, or pass delimiter."
    return (
        f"line {line:,} has {len(cells)} cell{'s' * (len(cells) != 1)} "
        f"({listing((cell[:40] for cell in cells), 6)}), but the header in line {header.line} "
        f"calls for {width}. {fix}"
    )
