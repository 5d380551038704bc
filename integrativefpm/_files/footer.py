"""Refusing rows of totals and notes above or below the data, which would count as respondents."""

import re
from collections.abc import Callable, Sequence
from typing import NoReturn, TypeAlias

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Bools
from ..errors import DataError
from .cell_text import MISSING, is_word

Cells: TypeAlias = Sequence[str]

LAST_ROWS = 30  # Totals and notes are looked for in this many rows at the end.
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|totalt|sum|summe|suma|somme|gesamt|insgesamt|razem"
    r"|ogółem|celkem|összesen|итого|всего|合计|合計)( général| general| \(.*\))?[:*]?",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*©(]|[^:]*[^\W\d]:( |$)|\S+ \S+ \S")
_HEADING = re.compile(r"(notes?|sources?|base|quelle|fuente|fonte|źródło) ?(:|$)", re.IGNORECASE)
# What can label a row of totals: text without digits, which an identifier would have.
_LABEL = re.compile(r"\D+$|(total|all)\b", re.IGNORECASE)
# The most lines of notes, which leaves ten of the last rows to compare them with.
_NOTES = 20
# A total may be this many rows from the end of the data, since a mean or a base may follow it.
_SUMMARIES = 4
# A printed total is rounded, so it may differ from the sum by this share.
_ROUNDING = 1e-4


def check_footer(
    frame: pd.DataFrame, first: Cells, tail: Sequence[Cells], place_of: Callable[[int], str]
) -> None:
    """Raise an error if the frame starts or ends with a row of totals, or ends with notes.

    `first` has the text of the frame's first row, and `tail` that of its last rows. `place_of`
    turns a row's position into words for the message, such as "line 12".
    """
    if len(frame) < 2:
        return
    offset = len(frame) - len(tail)

    def refuse(row: int, cells: Cells, what: str) -> NoReturn:
        fix = "Delete every such row, so that only data lie below the header."
        shown = listing((cell for cell in cells if cell not in MISSING), 4)
        raise DataError(f"{place_of(row)} looks like {what}, not data: {shown}. {fix}")

    end = len(tail)
    while end > max(1, len(tail) - _NOTES) and _is_text_alone(tail[end - 1]):
        end -= 1
    for row in range(len(tail) - 1, max(end - _SUMMARIES, 1) - 1, -1):
        if _is_total(frame, offset + row, tail[row], tail[:row], last=row >= end - 1):
            refuse(offset + row, tail[row], "a row of totals")
    for row in range(end, len(tail)):
        place = _first_filled(tail[row])
        if _is_note(tail[row][place], [cells[place] for cells in tail[:end]]):
            refuse(offset + row, tail[row], "a note")
    if _is_total(frame, 0, first, tail[1:], last=False):
        refuse(0, first, "a row of totals")


def _first_filled(cells: Cells) -> int:
    """The position of the first cell that is not missing, or 0 if all are."""
    return next((place for place, cell in enumerate(cells) if cell not in MISSING), 0)


def _is_text_alone(cells: Cells) -> bool:
    """Whether a row has one cell of text and nothing else, or starts like "Source:" or "Notes"."""
    filled = [cell for cell in cells if cell not in MISSING]
    if not filled or not is_word(filled[0]):
        return False
    return len(filled) == 1 < len(cells) or (
        bool(_HEADING.match(filled[0])) and (":" in filled[0] or all(map(is_word, filled)))
    )


def _is_note(text: str, above: Sequence[str]) -> bool:
    """Whether `text`, which is alone in its row, is a note and not a respondent's only answer.

    An answer would resemble the cells `above` it in the same column.
    """
    if text in above:
        return False
    if _HEADING.match(text):
        return not any(map(_HEADING.match, above))
    if _NOTE.match(text):
        return not any(map(_NOTE.match, above))
    return not any(map(is_word, above)) and any(cell not in MISSING for cell in above)


def _is_total(
    frame: pd.DataFrame, row: int, cells: Cells, others: Sequence[Cells], last: bool
) -> bool:
    """Whether the frame's `row` is a row of totals, judged by its label and by its numbers.

    `cells` is that row's text, and `others` that of rows to compare it with. `last` says that no
    data follow it.
    """
    start = _first_filled(cells)
    place = next((p for p, cell in enumerate(cells[: start + 4]) if _TOTAL.fullmatch(cell)), None)
    # Rows below a total near the end are no part of it.
    stop = row + 1 if row else len(frame)
    if place is not None:
        called = (frame.iloc[:stop, place] == cells[place]).to_numpy(bool)
        if last and place == start and called.sum() == 1:
            return True
        # "Total" can also be an answer. So the rows with that label must add up to the others.
        return any(_adds_up(frame, p, called, 2) for p in range(len(cells)))
    label = cells[start]
    labelled = _LABEL.match(label) and is_word(label) and all(o[start] != label for o in others)
    if not labelled and not (last and not MISSING.isdisjoint(cells)):
        return False
    own = np.zeros(stop, dtype=bool)
    own[row] = True
    found = False
    for place, cell in enumerate(cells):
        if cell not in MISSING and not is_word(cell):
            adds_up = _adds_up(frame, place, own, 4)  # Three rows often add up by chance.
            if adds_up is False:
                return False
            found = found or bool(adds_up)
    return found


def _adds_up(frame: pd.DataFrame, place: int, totals: Bools, least: int) -> bool | None:
    """Whether, in the column at `place`, the rows marked in `totals` sum to the same as the others.

    The answer is None if the column cannot tell: it is not numeric, its sums are small enough to
    agree by chance, or fewer than `least` non-zero values stand behind each total.
    """
    column = frame.iloc[:, place]
    if column.dtype.kind not in "if":
        return None
    values = column.to_numpy(float)[: len(totals)]
    finite = np.isfinite(values)
    total, parts = values[totals & finite].sum(), values[finite & ~totals]
    if abs(parts.sum() - total) > _ROUNDING * abs(total):
        return False
    # Two groups of respondents can have equal sums of small codes.
    groups = int(totals.sum())
    telling = total > 2 * groups and (groups == 1 or total > 10 * len(parts))
    return bool(telling and np.count_nonzero(parts) >= least * groups) or None
