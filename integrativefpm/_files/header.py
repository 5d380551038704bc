"""Finding the row of column names among the first rows of a text file or a sheet."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .._messages import listing
from ..errors import DataError
from .cell_text import MISSING, is_number, is_table_of_margins, is_word

FIRST_ROWS = 30  # Enough rows to pass any titles and still see what each column holds.


class Row(NamedTuple):
    """A row that is not blank: the line on which it starts, and its cells."""

    line: int
    cells: list[str]


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells in a row, leaving out any one-cell titles at the top."""
    widths = [len(row.cells) for row in rows]
    first = next((place for place, width in enumerate(widths) if width > 1), 0)
    counts = Counter(widths[first:])
    return max(counts, key=lambda width: (counts[width], width))


def find_header(rows: Sequence[Row], unit: str) -> int:
    """The position in `rows` of the row that names the columns. The rows above it are titles.

    `unit` is "line" for a text file and "row" for a sheet, and is used in messages.
    """
    if len(rows) < 2:
        raise DataError("it has no rows of data below a header." if rows else "it is empty.")
    top = _below_titles(rows, _first_candidate(rows))
    while _names_again(rows, top + 1) and not is_table_of_margins(rows[top].cells):
        if rows[top + 1].line == rows[top].line + 1:
            raise DataError(
                f"{unit}s {rows[top].line} and {rows[top + 1].line} both look like names or units "
                f"({listing(rows[top].cells, 3)}; {listing(rows[top + 1].cells, 3)}). "
                "Keep one and delete the other."
            )
        top += 1  # A title as wide as the table, set off by a blank row.
    if _title_or_row_names(rows, top):
        raise DataError(
            f"either {unit} {rows[top].line} or {unit} {rows[top + 1].line} could name the columns "
            f"({listing(rows[top].cells, 3)}; {listing(rows[top + 1].cells, 3)}). Delete the "
            "titles above the column names."
        )
    if top == len(rows) - 1:
        raise DataError("it has no rows of data below a header.")
    if _is_data(rows[top].cells, rows[top + 1 :]):
        raise DataError(
            f"{unit} {rows[top].line} should name the columns but looks like data: "
            f"{listing(rows[top].cells, 4)}. Add a row of column names."
        )
    return top


def check_names(names: Sequence[str], where: str, numbers: Sequence[int] = ()) -> None:
    """Raise an error if two columns have the same name.

    `where` says where the names stand, such as "line 3". `numbers` are the columns' numbers in the
    file, if they are not simply 1, 2 and so on.
    """
    if len(set(names)) == len(names):
        return
    for name, count in Counter(names).items():
        if name and count > 1:
            places = [numbers[p] if numbers else p + 1 for p, n in enumerate(names) if n == name]
            raise DataError(
                f"columns {listing(places)} are all named {name!r} in {where}. "
                "Rename or delete all but one."
            )


def _first_candidate(rows: Sequence[Row]) -> int:
    """The position of the first row that could be the header.

    That is the first row with a name over every column that has data. If there is none, it is the
    first row with more than one filled cell.
    """
    width = usual_width(rows)
    if len(rows[0].cells) == width and all(rows[0].cells[1:]):
        return 0
    body = [row.cells for row in rows[len(rows) // 2 :] if len(row.cells) == width]
    used = [place for place, cells in enumerate(zip(*body, strict=True)) if any(cells)]
    # R leaves the column of row names unnamed.
    needed = used[1:] or used
    filled = [sum(map(bool, row.cells)) for row in rows]
    wide = next((place for place, count in enumerate(filled) if count > 1), 0)
    for top, (_, cells) in enumerate(rows):
        if not all(place < len(cells) and cells[place] for place in needed):
            continue
        if all(is_word(cell) for cell in cells if cell) and (
            top <= wide or 2 * max(filled[:top]) <= filled[top] or _over_numbers(rows, top)
        ):
            return top
        if top and top <= wide and len(rows[top - 1].cells) == width - 1 == 1:
            return top - 1  # R's short header over a single column.
        return min(top, wide)
    return wide


def _below_titles(rows: Sequence[Row], top: int) -> int:
    """The position of the header, which is below `top` if the row at `top` proves to be a title.

    A row whose only text is in its second cell has two readings. It may be a title, or it may be
    R's header for a table of row names and one column. The rows below it decide.
    """
    if rows[top].cells[0] or sum(map(bool, rows[top].cells)) > 1:
        return top
    full = next((p for p in range(top, len(rows)) if sum(map(bool, rows[p].cells)) > 1), top)
    cells, below = rows[full].cells, rows[full + 1 :]
    if not all(is_word(cell) for cell in cells if cell) or _recurs(cells, below):
        return top
    labels, values = _below(below, 0), _below(below, len(cells) - 1)
    # Row names are distinct, and the first value of a column is like the others.
    repeated = len(set(labels)) < len(labels) or 0 < 8 * len(set(values)) <= len(values)
    # R writes its header in the first line, with no blank line below it.
    set_off = top > 0 or rows[full].line > rows[top].line + 1
    return full if repeated or set_off or _over_numbers(rows, full) else top


def _title_or_row_names(rows: Sequence[Row], top: int) -> bool:
    """Whether a row with an empty first cell may be one more title, and not the header.

    Taken as the header, it would make the first column R's row names, which are dropped. That is
    too great a risk when titles stand above it, and the next row could name every column.
    """
    if top == 0 or rows[top].cells[0] or top + 2 >= len(rows):
        return False
    cells = rows[top + 1].cells
    return all(cell and is_word(cell) for cell in cells) and not _recurs(cells, rows[top + 2 :])


def _below(rows: Sequence[Row], place: int) -> list[str]:
    """The cells in column `place` of these rows, leaving out the missing ones."""
    return [c[place] for _, c in rows if place < len(c) and c[place] not in MISSING]


def _numeric(cells: Sequence[str]) -> bool:
    """Whether there are cells, and none of them is a word."""
    return bool(cells) and not any(map(is_word, cells))


def _over_numbers(rows: Sequence[Row], top: int) -> bool:
    """Whether row `top` has a word above a column of numbers, as only a header would."""
    return any(
        is_word(cell) and _numeric(_below(rows[top + 1 :], place))
        for place, cell in enumerate(rows[top].cells)
    )


def _recurs(cells: Sequence[str], rows: Sequence[Row]) -> bool:
    """Whether one of `cells` occurs again in its column of `rows`. Data recur; names do not."""
    return any(cell in _below(rows, place) for place, cell in enumerate(cells))


def _names_again(rows: Sequence[Row], top: int) -> bool:
    """Whether row `top` is a second header, with names, question texts or units."""
    if len(rows) < top + 3:
        return False
    cells = rows[top].cells
    if not all(is_word(cell) for cell in cells if cell):
        return False
    below = rows[top + 1 :]
    numeric = [_numeric(_below(below, place)) for place, cell in enumerate(cells) if cell]
    # Units stand over the numbers only.
    if all(numeric):
        return True
    return any(numeric) and 2 * len(numeric) >= len(cells) and not _recurs(cells, below)


def _is_data(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Whether the row that should be the header is really the first row of data.

    It is if it has numbers, unless these are years or simply count the columns.
    """
    numbers = [cell for cell in cells if is_number(cell)]
    if not numbers or _over_numbers([Row(0, list(cells)), *below], 0):
        return False
    if not all(map(str.isdecimal, numbers)):
        return True
    values = [int(number) for number in numbers]
    years = all(1900 <= value <= 2100 for value in values)
    counted = len(values) > 1 and values[0] <= 1 and all(b == a + 1 for a, b in pairwise(values))
    return not (years or counted) or _recurs([c if is_word(c) else "" for c in cells], below)
