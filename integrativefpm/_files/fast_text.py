"""The fast route for a well-formed text file, in which pandas parses the plain columns.

It either gives the same frame as the general route, `grid.to_frame`, or gives up. Errors are left
to the general route, which knows the line numbers.
"""

import io
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .cell_text import CODE, MISSING, is_word, proves
from .choices import could_be_choices
from .column_types import LARGEST_EXACT, TEXT, Column, text_array
from .decimals import CUSTOM, decimal_marks
from .dialect import records
from .exports import Header
from .footer import LAST_ROWS, check_footer
from .scan import scan

# Before pandas 3.1 the default parser keeps 17 digits, leading zeros included, so it loses
# the end of 0.000123456789012345. The "legacy" one keeps them all at the same speed.
_DROPS_DIGITS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_LARGE = 1 << 20  # From this many bytes on, pandas is faster piece by piece.


class Source(NamedTuple):
    """A file's text as UTF-8 `data`, whose rows begin at byte `start`.

    `path` is the file itself, if it has exactly these bytes and a header of one line, and otherwise
    None. It is kept because pandas 3.1 parses on several cores only a file that it opens itself.
    """

    data: bytes
    start: int
    path: str | None


def read_regular(
    source: Source,
    header: Header,
    sample: Sequence[Sequence[str]],
    delimiter: str,
    decimal: str | None,
    notes: list[str],
) -> pd.DataFrame | None:
    """The file as a DataFrame, or None if some row is irregular and needs the general route.

    pandas parses every column first. Any column that it may have misread is then parsed again as
    text, and typed by our own rules. `sample` has the cells of the first rows.
    """
    (data, start, _), names = source, header.names
    found = scan(data, start, delimiter, len(names))
    if found is None or decimal == delimiter or len(sample[0]) != len(names):
        return None
    skip = 0 if names[0] else 1
    seen = list(zip(*sample, strict=True))[skip:]
    mark = decimal or _likely_mark(seen, delimiter)
    options: dict[str, Any] = {"sep": delimiter, "decimal": mark}
    if _DROPS_DIGITS and found.long_numbers:
        options["float_precision"] = "legacy"

    def parse(as_written: Sequence[int]) -> tuple[pd.DataFrame, dict[int, Column]]:
        return _parse(source, names, as_written, options)

    untidy = found.untidy[skip:]
    frame, columns = parse(np.flatnonzero(untidy).tolist())
    dtypes = {p: dtype for p, dtype in enumerate(frame.dtypes.tolist()) if not untidy[p]}
    floats = [place for place, dtype in dtypes.items() if dtype.kind == "f"]
    # What pandas took for decimal commas may be lists of codes.
    again = [p for p in floats if mark == "," and _like_choices(seen[p], frame, p, header)]
    floats = [place for place in floats if place not in again]
    unproved = [p for p in floats if not any(proves(cell, mark) for cell in seen[p])]
    proved = {mark} if len(unproved) < len(floats) else set()
    for place, dtype in dtypes.items():
        if dtype.kind in "ibf":
            continue
        # pandas types a long file piece by piece, and may leave numbers among the text.
        content = "string" if isinstance(dtype, pd.StringDtype) else _content(frame, place)
        if content not in ("string", "boolean"):
            again.append(place)
        elif not _labels(seen[place]):
            columns[place] = _from_parsed(names[skip + place], frame.iloc[:, place])
    if found.long_numbers:
        again += [p for p in unproved if (frame.iloc[:, p].abs() >= LARGEST_EXACT).any()]
    if again:
        columns |= parse(again)[1]
    # What pandas took for decimals may be thousands, or the evidence for another column.
    settled = proved or decimal or delimiter == ","
    doubt = not settled or any(column.has_marks() for column in columns.values())
    if unproved and doubt and data.find(mark.encode(), start) >= 0:
        columns |= parse(unproved)[1]

    places = sorted(columns)
    written = [columns[place] for place in places]
    marks = decimal_marks(written, delimiter, decimal, proved, bool(header.labels), notes)
    for place, own_mark in zip(places, marks, strict=True):
        frame.isetitem(place, columns[place].values(own_mark, notes))
    complete = any(dtype.kind in "ib" for dtype in dtypes.values())
    if not complete and _has_blank_row(frame):
        return None
    last = records(_last_rows(data, start), delimiter, strict=False)
    tail = [list(map(str.strip, cells[skip:])) for _, cells in last]
    check_footer(frame, sample[0][skip:], tail, str)
    return frame


def _last_rows(data: bytes, start: int) -> list[str]:
    """The text of the last rows, whose quotation marks are known to pair up."""
    rows: list[str] = []
    stop = end = len(data)
    quotes = 0
    while stop > start and len(rows) < LAST_ROWS:
        begin = data.rfind(b"\n", 0, stop - 1) + 1
        quotes += data.count(b'"', begin, stop)
        stop = begin
        if quotes % 2 == 0:
            rows.append(data[begin:end].decode())
            end = begin
    return rows[::-1]


def _like_choices(cells: Sequence[str], frame: pd.DataFrame, place: int, header: Header) -> bool:
    """Whether a column read with decimal commas may be lists of codes, such as "1,3"."""
    if not header.labels and not could_be_choices(c for c in cells if c not in MISSING):
        return False
    return bool((np.modf(frame.iloc[:, place].to_numpy())[0] > 0).any())


def _parse(
    source: Source,
    names: Sequence[str],
    as_written: Sequence[int],
    options: dict[str, Any],
) -> tuple[pd.DataFrame, dict[int, Column]]:
    """Parse the rows with pandas, but keep the columns at the places `as_written` as text.

    Returns the frame, and by place those text columns that still need a type.
    """
    text = io.BytesIO(source.data)
    text.seek(source.start)
    skip = 0 if names[0] else 1
    options = options | {"header": None, "keep_default_na": False, "na_values": MISSING}
    options["low_memory"] = len(source.data) > _LARGE
    if as_written:
        options["dtype"] = {skip + place: TEXT or object for place in as_written}
    if options["low_memory"]:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            if source.path:
                frame = pd.read_csv(source.path, skiprows=1, compression=None, **options)
            else:
                frame = pd.read_csv(text, **options)
    else:
        frame = pd.read_csv(text, **options)
    if skip:
        del frame[0]  # With usecols, pandas would no longer refuse long rows.
    columns = {}
    for place in as_written:
        if not _plain_codes(values := frame[skip + place]):
            columns[place] = _from_parsed(names[skip + place], values)
    frame.columns = pd.Index(text_array(names[skip:]), copy=False)
    return frame, columns


def _content(frame: pd.DataFrame, place: int) -> str:
    """pandas's word for what a column holds, such as "string" or "mixed"."""
    return pd.api.types.infer_dtype(frame.iloc[:, place], skipna=True)


def _from_parsed(name: str, values: pd.Series) -> Column:
    """A `Column` for our own rules to type, from one that pandas left as text or booleans."""
    codes, distinct = pd.factorize(values.values)
    cells = list(map(str, distinct.tolist()))
    if codes.min() < 0:
        codes = np.where(codes < 0, len(cells), codes)
        cells.append("")
    return Column(name, cells, codes, str)


def _plain_codes(values: pd.Series) -> bool:
    """Whether a column holds only digits, some with a leading zero. Such codes stay text."""
    cells = [cell for cell in values.unique().tolist() if isinstance(cell, str)]
    digits = "".join(cells)
    return digits.isascii() and digits.isdecimal() and any(map(CODE.match, cells))


def _labels(cells: Sequence[str]) -> bool:
    """Whether a column's first five values are all words. If so, pandas was right to leave it as
    text.
    """
    present = [cell for cell in cells if cell not in MISSING][:5]
    return len(present) == 5 and all(cell[0].isalpha() and is_word(cell) for cell in present)


def _has_blank_row(frame: pd.DataFrame) -> bool:
    """Whether some row has every cell missing."""
    blank = np.ones(len(frame), dtype=bool)
    for _, values in frame.items():
        blank &= pd.isna(values.array)
        if not blank.any():
            return False
    return True


def _likely_mark(seen: Sequence[Sequence[str]], delimiter: str) -> str:
    """The decimal mark that the first cells prove, or else the usual one for this delimiter."""
    if delimiter != ",":
        for cells in seen:
            for cell in cells[:10]:
                for mark in ".,":
                    if mark in cell and proves(cell, mark):
                        return mark
    return CUSTOM.get(delimiter, ".")
