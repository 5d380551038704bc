"""Refusing a last row that is a total or a note, which would count as a respondent."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._messages import listing
from ..errors import DataError
from .cells import MISSING, is_word

_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totale|totaal|totalt|sum|summe|suma|somme|gesamt|insgesamt|razem"
    r"|ogółem|celkem|összesen|итого|всего|合计|合計)( général| general| \(.*\))?:?",
    re.IGNORECASE,
)
_NOTE = re.compile(r"[#*©(]|[^:]*[^\W\d]:( |$)|\S+ \S+ \S")


def check_footer(
    frame: pd.DataFrame, last: Sequence[str], before: Sequence[Sequence[str]], where: str
) -> None:
    """`last` is the frame's last row as written, and `before` a sample of the rows above it."""
    filled = [place for place, cell in enumerate(last) if cell not in MISSING]
    if not filled or len(frame) < 2:
        return
    place = filled[0]
    label = last[place]
    if _TOTAL.fullmatch(label) and (frame.iloc[:, place] == label).sum() == 1:
        what = "a row of totals"
    elif len(filled) == 1 < len(last) and _is_note(label, [row[place] for row in before]):
        what = "a note"
    elif (len(filled) < len(last) or _stands_out(last, before)) and _sums(frame, last, filled):
        what = "a row of totals"
    else:
        return
    raise DataError(
        f"{where} looks like {what}, not data: {listing((last[p] for p in filled), 4)}. "
        "Delete everything below the last row of data."
    )


def _is_note(text: str, above: Sequence[str]) -> bool:
    """A respondent may have answered only one question, but then as the others did."""
    if not is_word(text) or text in above:
        return False
    if _NOTE.match(text):
        return not any(map(_NOTE.match, above))
    return not any(map(is_word, above)) and any(cell not in MISSING for cell in above)


def _stands_out(last: Sequence[str], before: Sequence[Sequence[str]]) -> bool:
    """Whether the row starts with a label unlike those above it, such as "All"."""
    return last[0].replace(" ", "").isalpha() and all(row[0] != last[0] for row in before)


def _sums(frame: pd.DataFrame, last: Sequence[str], filled: Sequence[int]) -> bool:
    """Whether each number in the last row is the sum of its column."""
    found = False
    for place in filled:
        if is_word(last[place]):
            continue
        values = frame.iloc[:, place].to_numpy()
        if values.dtype.kind not in "if":
            continue
        above = values[:-1][np.isfinite(values[:-1])].astype(float)
        if not abs(above.sum() - values[-1]) <= 1e-4 * abs(float(values[-1])):
            return False
        # 1, 2, 3 adds up by chance.
        found = found or int(np.count_nonzero(above)) > 3
    return found
