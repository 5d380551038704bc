"""What every layer tells the user: notes, the wording of lists, and checks of plain arguments."""

import difflib
import inspect
import math
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ._stored import stored
from ._typing import Bools, Floats
from .errors import DataError, IntegrativeFPMWarning

_PACKAGE = __name__.partition(".")[0]
# A message gives the index labels of this many rows.
_NAMED_ROWS = 5


@stored()
class Note(NamedTuple):
    """A remark for a result's ``notes``, which is also issued as a warning if it is `serious`.

    Code that must recognise a note tests its `kind`, such as ``"overlap"``, and never its wording.
    """

    text: str
    serious: bool = False
    kind: str = ""


_held: ContextVar[list[Note] | None] = ContextVar("held", default=None)


@contextmanager
def held_notes() -> Iterator[list[Note]]:
    """Within this, `issue` adds its notes to the list that is yielded, and does not warn."""
    notes: list[Note] = []
    token = _held.set(notes)
    try:
        yield notes
    finally:
        _held.reset(token)


def issue(notes: Iterable[Note]) -> None:
    """Raise each serious note once, as a warning that points at the user's own line."""
    if (held := _held.get()) is not None:
        held += notes
        return
    # Count the stack's frames up to the first that is not the package's own.
    level, frame = 1, inspect.currentframe()
    ours = _PACKAGE, "contextlib"  # the estimators' decorator has a frame there
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        level, frame = level + 1, frame.f_back
    for note in dict.fromkeys(notes):
        if note.serious:
            warnings.warn(note.text, IntegrativeFPMWarning, stacklevel=level)


def fold(text: str) -> str:
    """One spelling for texts that differ only in case, outer spaces or Unicode form."""
    if text.isascii():
        return text.strip().lower()
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold()).strip()


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quoted examples for a message: ``'a', 'b' and 3 more``."""
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    return first_few(shown, most)


def first_few(texts: Sequence[str], most: int) -> str:
    """Up to `most` texts as they stand, with a count of the others: ``a, b and 3 more``."""
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def backticked(name: str) -> str:
    """A column's name as a formula must write it."""
    return name if name.isidentifier() else f"`{name}`"


def counted(count: float, noun: str = "row") -> str:
    """A number with its noun, for a message: "1 row", or "2,500 rows"."""
    return f"1 {noun}" if round(count) == 1 else f"{count:,.0f} {noun}s"


def name_rows(index: pd.Index, where: Bools, sizes: Floats | None = None) -> str:
    """How many rows `where` marks, with the index labels of the first few.

    If the frame only summarises a larger table, `sizes` has the number of that table's rows
    behind each of its own. Its index would then mean nothing to the user, and is not shown.
    """
    if sizes is not None:
        return counted(sizes[where].sum())
    positions = np.flatnonzero(where)
    more = ", ..." if len(positions) > _NAMED_ROWS else ""
    return f"{counted(len(positions))} (index {listing(index[positions[:_NAMED_ROWS]])}{more})"


def suggest(name: str, names: Iterable[str]) -> str:
    """A sentence that offers the `names` that resemble `name`, or else lists the first few."""
    spellings = {fold(known): known for known in names}
    near = difflib.get_close_matches(fold(name), spellings, n=3, cutoff=0.6)
    if near:
        return f"Did you mean {listing(spellings[key] for key in near)}?"
    return f"The choices are {listing(spellings.values())}."


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse the argument `name` unless its `value` is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_flag(name: str, value: object) -> None:
    """Refuse the argument `name` unless its `value` is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False, not {value!r}.")


def check_count(name: str, value: object, least: int) -> None:
    """Refuse the argument `name` unless its `value` is a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_not_negative(name: str, value: object) -> None:
    """Refuse `value` unless it is a finite number of 0 or more, as a penalty or a count is."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise DataError(f"{name} must be one finite number, zero or more, not {value!r}.")
