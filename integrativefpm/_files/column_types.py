"""Giving a column of cells its type. Each distinct cell is looked at once."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from .._typing import Floats, Ints
from ..errors import DataError
from .cell_text import (
    BOOLEANS,
    CODE,
    GROUPING,
    MISSING,
    MISSING_NUMBER,
    NUMBER,
    WHOLE,
    is_number,
    is_word,
)
from .choices import ANY_LIST

# A float holds every whole number up to this.
LARGEST_EXACT = 2**53
TEXT = pd.api.types.pandas_dtype("str") if int(pd.__version__.split(".")[0]) >= 3 else None
# By decimal mark, the changes that turn a number into the form that `float` reads.
_PLAIN = {
    ".": str.maketrans("−", "-", "," + GROUPING),
    ",": str.maketrans("−,", "-.", "." + GROUPING),
}
# From full-width digits and signs, as East Asian keyboards type them.
_NARROW = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
# A number with a currency or percent sign, or in an accountant's brackets.
_AMOUNT = re.compile(r"-?[$€£¥]\s?-?[0-9][0-9.,\s]*|-?[0-9][0-9.,\s]*[%$€£¥]|\([0-9][0-9.,]*\)")
# A text column looks numeric if it has at least `_MANY_VALUES` distinct numbers, and
# `_NUMBERS_A_WORD` of them for each distinct word; or that many amounts and no other words.
_MANY_VALUES, _NUMBERS_A_WORD = 6, 3
# Below this many rows a Python list is faster than Arrow's `take`, which has a high fixed cost.
_FEW_ROWS = 1000


class Column:
    """One column of a file, held as its distinct `cells` and each row's position among them.

    A cell is text, or a number or date that a spreadsheet has typed. `texts` are the text cells
    that are not missing. `kind` is "number", "code", "boolean", "date" or "text". `place` turns a
    row's position into words for a message, such as "line 12".
    """

    def __init__(
        self, name: str, cells: Iterable[Any], codes: Ints, place: Callable[[int], str]
    ) -> None:
        self.name = name
        self.cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        self.codes = codes
        self._place = place
        texts = [cell for cell in self.cells if isinstance(cell, str)]
        if not all(map(str.isascii, texts)) and not any(
            is_word(t.translate(_NARROW)) for t in texts
        ):
            # Numbers typed in full-width digits.
            self.cells = [c.translate(_NARROW) if isinstance(c, str) else c for c in self.cells]
            texts = [text.translate(_NARROW) for text in texts]
        self._all_text = len(texts) == len(self.cells)
        self.texts = [text for text in texts if text not in MISSING and text not in MISSING_NUMBER]
        self.kind = self._classify()

    def _classify(self) -> str:
        """The column's kind. It is "text" unless every cell that is not missing has another."""
        if not self._all_text:
            typed = [cell for cell in self.cells if not isinstance(cell, str)]
            dates = sum(isinstance(cell, datetime) for cell in typed)
            if dates:
                return "date" if dates == len(typed) and not self.texts else "text"
        elif not self.texts:
            return "number" if MISSING_NUMBER.isdisjoint(self.cells) else "text"
        elif all(text.lower() in BOOLEANS for text in self.texts):
            return "boolean"
        if not all(map(str.isdecimal, self.texts)) and not all(map(is_number, self.texts)):
            return "text"
        return "code" if any(map(CODE.match, self.texts)) else "number"

    def locate(self, cell: str) -> str:
        """Where `cell` first occurs, for a message."""
        row = int(np.argmax(self.codes == self.cells.index(cell)))
        return f"{cell!r} ({self._place(row)}, column {self.name!r})"

    def values(self, mark: str | None, notes: list[str]) -> Any:
        """The column as an array. `mark` is the decimal mark; without one, numbers stay text."""
        if self.kind == "number" and mark:
            return self.numbers(mark)
        if self.kind == "boolean":
            truths = [BOOLEANS.get(cell.lower()) for cell in self.cells]
            array = pd.array(truths, dtype="boolean") if None in truths else np.array(truths)
            return array.take(self.codes)
        if self.kind == "date":
            dates = [None if isinstance(cell, str) else cell for cell in self.cells]
            return np.array(dates, dtype="datetime64[us]")[self.codes]
        if self.kind == "text":
            self._check_text(notes)
            return self._text(MISSING)
        return self._text(MISSING | MISSING_NUMBER)

    def _text(self, missing: frozenset[str]) -> Any:
        """The column as text, with NaN for the cells in `missing`."""
        labels = [np.nan if cell in missing else str(cell) for cell in self.cells]
        if len(self.codes) < _FEW_ROWS:
            return text_array([labels[code] for code in self.codes.tolist()])
        return text_array(labels).take(self.codes)

    def numbers(self, mark: str) -> Any:
        """The column as integers or floats, with this decimal mark. Long identifiers stay text."""

        def plain(text: str) -> str:
            is_missing = text in MISSING or text in MISSING_NUMBER
            return "nan" if is_missing else text.translate(_PLAIN[mark])

        cells = [plain(cell) if isinstance(cell, str) else cell for cell in self.cells]
        numbers = np.array(list(map(float, cells)))
        whole = all(
            WHOLE.fullmatch(cell) or cell == "nan" if isinstance(cell, str) else type(cell) is int
            for cell in cells
        )
        if whole and "nan" not in cells and np.abs(numbers).max() < 2**63:
            return np.array(list(map(int, cells)), dtype=np.int64)[self.codes]
        if whole and (np.abs(numbers) >= LARGEST_EXACT).any():
            return self._text(MISSING | MISSING_NUMBER)  # Floats would merge long identifiers.
        return numbers[self.codes]

    def _check_text(self, notes: list[str]) -> None:
        """Warn of a column that a few words keep from being numbers, and refuse a repeated header.

        A measurement that stays text would enter a model as categories.
        """
        words = [text for text in self.texts if not is_number(text)]
        numbers = len(self.texts) - len(words) + sum(type(c) in (int, float) for c in self.cells)
        if numbers and words == [self.name]:
            raise DataError(
                f"the header is repeated among the data: {self.locate(self.name)}. Delete that row."
            )
        words = [word for word in words if not ANY_LIST.fullmatch(word)]  # such as "1,3,4"
        if self.name.lower() == "value":  # margins, whose percentages `Totals.from_frame` reads
            words = [word for word in words if not word.endswith("%")]
        few_words = numbers >= max(_MANY_VALUES, _NUMBERS_A_WORD * len(words))
        amounts = len(words) >= _MANY_VALUES and all(map(_AMOUNT.fullmatch, words))
        if words and (few_words or amounts):
            notes.append(
                f"column {self.name!r} looks numeric but stays text because of "
                f"{listing(words, 3)}. If it is a quantity, correct or empty those cells."
            )

    def has_marks(self) -> bool:
        """Whether the column's numbers depend on which sign is the decimal mark."""
        return self.kind == "number" and any("." in text or "," in text for text in self.texts)

    def misfit(self, mark: str) -> str | None:
        """The first text that is not a number under the decimal mark `mark`."""
        fits = NUMBER[mark].fullmatch
        return next((text for text in self.texts if not fits(text)), None)


def date_array(name: str, seconds: Floats, notes: list[str]) -> Any:
    """Dates from seconds since 1970. Those outside the years 1 to 9999 become missing."""
    beyond = (seconds < -62_135_596_800) | (seconds >= 253_402_300_800)
    if beyond.any():
        notes.append(f"column {name!r} has dates outside the years 1 to 9999, read as missing.")
    absent = beyond | np.isnan(seconds)
    dates = np.round(np.where(absent, 0, seconds) * 1e6).astype(np.int64).view("datetime64[us]")
    dates[absent] = np.datetime64("NaT", "us")
    return dates


def text_array(labels: Sequence[Any]) -> Any:
    """Text and NaN, in the type that this version of pandas gives to text."""
    return pd.array(labels, dtype=TEXT) if TEXT else np.array(labels, dtype=object)
