"""Checks of a margin whose levels are numbers, which may be codes or a quantity."""

import re

import numpy as np
import pandas as pd

from .._formulas.expressions import AS_LEVELS
from .._frames.variables import tidy_label
from .._messages import Note, backticked, fold, listing
from .._typing import Floats
from ..errors import DataError

# A table of a quantity, such as years of age, may lack a few of the sample's values.
_STRAY_SLACK = 0.05
# The code of the factors whose population mean follows from their column's.
LINEAR = (None, "scale(_0)", "center(_0)")
# How far a margin's levels beyond the sample's range may move its mean, in standard deviations.
_BEYOND_SLACK = 0.02


def number_notes(
    name: str, own: Floats, counts: Floats, shares: pd.Series, codes: list[str | None]
) -> list[Note]:
    """Notes where a term takes a mean over the levels, which would hide a difference in coding.

    `own` is the column in nonprob, and `counts` its rows' frequencies. `shares` is the margin,
    indexed by level, and `codes` has the code of each factor that uses the column.
    """
    # Levels that one sample lacks are the business of `unmatched`.
    if all(AS_LEVELS.match(code or "") for code in codes):
        return []
    listed, notes = shares.index.to_numpy(dtype=float), []
    if all(code in LINEAR for code in codes) and len(levels := np.unique(listed)) > 2:
        notes.append(_mean_only_note(name, levels))
    strays = ~np.isin(own, listed)
    beyond = np.abs(listed - listed.clip(own.min(), own.max()))
    if strays.any():
        share = counts @ strays / counts.sum()
        text = (
            f"{name!r} is {_shown(own[strays])} in {share:.1%} of nonprob, but its margin "
            f"has only {_shown(listed)}. Code both alike; for a quantity, give its mean."
        )
        if share > _STRAY_SLACK:
            raise DataError(text)
        notes.append(Note(text, serious=True))
    elif beyond.any():
        shown = _shown(listed[beyond > 0])
        text = f"The margin of {name!r} has {shown}, beyond its range in nonprob."
        notes.append(Note(text, serious=bool(shares @ beyond > _BEYOND_SLACK * own.std())))
    return notes


def _shown(values: Floats) -> str:
    return listing(map(tidy_label, np.unique(values)))


def _is_quantity(name: str, levels: Floats) -> bool:
    """Whether the distinct, sorted levels measure something, as years of age do, or are codes."""
    if (levels % 1).any() or (re.fullmatch(r"age(p|.?years)?", fold(name)) and levels[-1] > 30):
        return True
    # Codes are few, or start at 0 or at their first step, or have gaps between their groups.
    step = np.median(np.diff(levels))
    even = np.ptp(levels) < 1.2 * step * len(levels)
    return bool(even and len(levels) > (12 if levels[0] > step else 60))


def _mean_only_note(name: str, levels: Floats) -> Note:
    term = backticked(name)
    quantity = _is_quantity(name, levels)
    text = (
        f"{name!r} is a number in the formula, so only the mean of its margin is used, not the "
        f"shares of its {len(levels):,} levels."
    )
    if not quantity:
        text += f" If they are categories, write C({term}); if it is a quantity, give its mean."
    return Note(text, serious=not quantity)
