"""Guessing which values in an option's own column mean "chosen", and which "not asked"."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..._frames.labels import as_number
from ..._frames.non_answers import is_missing_code, is_non_answer, non_answer_reason
from ..._messages import fold
from ..column_answers import Answers

_YES = {"yes", "y", "true", "selected", "checked", "mentioned", "on", "x", "quoted"}
_YES |= {"ja", "oui", "sí", "si", "sì", "sim", "tak"}
_NO = {"no", "n", "false", "unselected", "unchecked", "off"}
_NO |= {"nein", "nee", "nej", "non", "não", "nie"}
# These mean "not chosen" wherever they stand, and are never an option's own wording.
_NOT_TICKED = re.compile(
    r"no to:|not (selected|mentioned|checked|chosen|ticked|marked|picked|quoted|asked|shown)"
    r"|un(selected|checked)$"
)
_SKIP = re.compile(r"not (asked|shown|applicable)|inapplicable|n/a\b|skipped|missing")


def _text(value: Any) -> str:
    """A value as text in lower case, with single spaces."""
    return " ".join(fold(str(value)).split())


def is_skip(value: Any) -> bool:
    """Whether a value says that the question or option was not put to the respondent."""
    return non_answer_reason(value) == "not_asked" or bool(_SKIP.match(_text(value)))


def is_plain_tick(value: Any) -> bool:
    """Whether a tick is a number or a word such as "Yes", and not the option's own wording."""
    return as_number(value) is not None or _text(value) in _YES


def is_marked_unticked(value: Any) -> bool:
    """Whether a value is 0, False, "Not selected" or the like, which only a tick box records."""
    return as_number(value) == 0 or bool(_NOT_TICKED.match(_text(value)))


def says_not_chosen(value: Any) -> bool:
    """Whether a value is marked unticked, or is "No" or the like."""
    return is_marked_unticked(value) or _text(value) in _NO


def possible_ticks(
    columns: Sequence[Answers], texts: Sequence[str], non_answers: Sequence[Any]
) -> list[list[Any]]:
    """For each column, the values that could mean that its option was chosen.

    The reading is clear if no column has more than one. `texts` are the columns' question texts,
    and `non_answers` the labels that the user declared as such.
    """
    uses = Counter(_text(value) for column in columns for value in column.labels)
    return [
        _possible_ticks(column, text, uses, non_answers)
        for column, text in zip(columns, texts, strict=True)
    ]


def _possible_ticks(
    column: Answers, text: str, uses: Counter[str], non_answers: Sequence[Any]
) -> list[Any]:
    """`possible_ticks` for one column. `uses` counts the columns in which each value stands."""
    ticks = [
        value
        for value in column.labels
        if not (says_not_chosen(value) or is_skip(value) or is_non_answer(value, non_answers))
        and not _text(value).startswith("not ")
        and (as_number(value) is None or as_number(value) > 0)  # type: ignore[operator]
    ]
    if len(ticks) > 1 and any(map(says_not_chosen, column.labels)):
        # Beside "Yes" and "No", a third word is no tick. Beside 1 and 0, nor is a code like 99.
        yes = [value for value in ticks if _text(value) in _YES]
        numbers = [x for x in ticks if not is_missing_code(as_number(x) or 0)]
        return yes or numbers or ticks
    words = [value for value in column.labels if as_number(value) is None]
    if ticks or len(words) != 1 or _NOT_TICKED.match(_text(words[0])):
        return ticks
    # The column's only word, such as "No" or "Don't know", may be the wording of its option.
    word = _text(words[0])
    has_unticked_cells = len(column.labels) > 1 or (column.given < 0).any()
    own_wording = _text(text).endswith(f" - {word}") or (uses[word] == 1 and has_unticked_cells)
    return words if own_wording else []
