"""The forms of a select-all-that-apply question: a column of lists, or a column for each option."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._frames.variables import as_number, tidy_label
from .._messages import fold, listing
from .._typing import Bools
from ..errors import DataError

_YES = {"yes", "y", "true", "selected", "checked", "mentioned", "on"}
_NO = {"false", "no", "n", "unselected", "unchecked", "off", "refused", "skipped", "missing", "n/a"}
_NO_START = (
    "not ",
    "no to:",
    "don't know",
    "don’t know",
    "do not know",
    "no answer",
    "prefer not",
    "inapplicable",
)
_SKIPS = ("not asked", "not shown", "not applicable", "inapplicable", "n/a", "skipped", "missing")
_NOT_TICKED = re.compile(r"no to:|not (selected|mentioned|checked|chosen|ticked|marked|picked)")
# A comma without a space comes first, since an option's own commas are followed by one.
_SEPARATORS = (r"\s*[;|]\s*", r",(?! )", r",\s+")
# Commas mark thousands in a round number or one that touches words; elsewhere they part codes.
_THOUSANDS = (
    r"(?<=[^,\d])\d{1,3}(?:,\d{3})+(?!\d)|(?<!\d)\d{1,3}(?:,\d{3})+(?=[^,\d])"
    r"|(?<!\d)[1-9]\d{0,2}(?:,000)+(?!\d)"
)


def split_lists(column: Any, certain: bool) -> tuple[list[str], Bools] | None:
    """The options and the (rows, options) ticks of answers such as "TV,Radio".

    Unless it is `certain` that they are lists, None where they read as single answers.
    """
    if column.dtype == object or isinstance(column.dtype, pd.ArrowDtype):
        joined = [
            "|".join(map(str, cell)) if pd.api.types.is_list_like(cell) else cell for cell in column
        ]
        certain = certain or any(pd.api.types.is_list_like(cell) for cell in column)
        column = pd.Series(joined, dtype=object)
    codes, uniques = pd.factorize(column)
    texts = [str(tidy_label(text)) for text in uniques]
    if not certain and not any(mark in text for text in texts for mark in ",;|"):
        return None
    parts = [[text] * bool(text) for text in texts]
    for separator in _SEPARATORS:
        split = [_split(text, separator) for text in texts]
        if any(len(own) > 1 for own in split) and (certain or _are_lists(split, separator)):
            parts = split
            break
    else:
        if not certain:
            return None
    options = sorted(
        {part for own in parts for part in own},
        key=lambda text: (as_number(text) is None, as_number(text) or 0, text),
    )
    if len(options) > 200:
        raise DataError(f"It has {len(options):,} different options, so it looks like free text.")
    ticks = np.array([[option in own for option in options] for own in [*parts, []]], dtype=bool)
    return options, ticks[codes]


def _split(text: str, separator: str) -> list[str]:
    if separator == _SEPARATORS[1]:
        parts = re.findall(rf"(?:{_THOUSANDS}|, |[^,])+", text)
    else:
        parts = re.split(separator, text)
    return list(dict.fromkeys(filter(None, parts)))


def _are_lists(parts: list[list[str]], separator: str) -> bool:
    """An option stands first in some answers and later in others; "Agree, strongly" never does."""
    first = {own[0] for own in parts if own}
    later = {part for own in parts for part in own[1:]}
    if len(first | later) > min(len(parts), 100):
        return False
    alone = {own[0] for own in parts if len(own) == 1}
    if all(re.match(r"\d{3}(?!\d)", part) for part in later):  # thousands, unless each is a code
        return first | later <= alone
    if 2 * len(later & first) >= len(later):
        return True
    # Prose has a space after its commas, so "TV" beside "TV,Radio" is a list too.
    return separator == _SEPARATORS[1] and first <= alone and None in map(as_number, later)


def ticked_levels(column: str, levels: list[Any], common: set[Any]) -> list[bool]:
    """Which of the values in an option's own column means that it was chosen: one at most.

    `common` are the values that several of the question's columns have.
    """
    texts = [fold(str(level)) for level in levels]
    ticked = [
        text not in _NO and not text.startswith(_NO_START)
        if (code := as_number(text)) is None
        else code > 0
        for text in texts
    ]
    words = [place for place, text in enumerate(texts) if as_number(text) is None]
    if not any(ticked) and len(words) == 1 and levels[words[0]] not in common:
        # Beside blanks and zeros alone, words such as "Don't know" are the option's own.
        text = texts[words[0]]
        ticked[words[0]] = (
            text not in _NO and not _NOT_TICKED.match(text) and not text.startswith(_SKIPS[:2])
        )
    if sum(ticked) > 1:
        raise DataError(
            f"{column!r} has the values {listing(levels)}, so it is unclear which one means "
            "selected. Recode it as 1 and 0, or tabulate it as a question of its own."
        )
    return ticked


def option_wording(levels: list[Any], ticked: list[bool]) -> str | None:
    """The option's text, where its column holds that instead of a yes."""
    own = str(levels[ticked.index(True)]) if any(ticked) else ""
    return own if own and as_number(own) is None and fold(own) not in _YES else None


def was_asked(level: Any) -> bool:
    """Whether a value in an option's column is an answer, rather than a mark for a skip."""
    return not fold(str(level)).startswith(_SKIPS)
