"""Issuing notes as warnings that point at the user's own line."""

import inspect
import warnings
from collections.abc import Iterable

from .._solvers.fit import Note
from ..errors import IntegrativeFPMWarning

_PACKAGE = __name__.partition(".")[0]


def issue(notes: Iterable[Note]) -> None:
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        level, frame = level + 1, frame.f_back
    for note in dict.fromkeys(notes):
        if note.serious:
            warnings.warn(note.text, IntegrativeFPMWarning, stacklevel=level)
