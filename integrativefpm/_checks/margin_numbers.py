"""Checks of a margin whose levels are numbers, which may be codes or a quantity."""

import re

import numpy as np
import pandas as pd

from .._formulas.expressions import AS_LEVELS
from .._frames.labels import tidy_label
from .._messages import Note, backticked, fold, listing
from .._typing import Floats
from ..errors import DataError

# The calls whose population mean follows from their column's mean. None is the bare column.
LINEAR = (None, "scale(_0)", "center(_0)")
# A table of a quantity, such as years of age, may lack the values of this share of the sample.
_STRAY_SLACK = 0.05
# How far a margin's levels beyond the sample's range may move its mean, in standard deviations.
_BEYOND_SLACK = 0.02
# A column named "age" holds years, and not the codes of bands, if it goes above this.
_MOST_AGE_BANDS = 30
# Evenly spaced numbers are a quantity if there are more than this many. Those that start at 0 or
# at their first step, as codes do, need more than there are states or provinces.
_MOST_CODES, _MOST_CODES_FROM_ONE = 12, 60
# Numbers are evenly spaced if their range is within this factor of what their usual step gives.
_EVEN = 1.2


def number_notes(
    name: str, own: Floats, counts: Floats, shares: pd.Series, codes: list[str | None]
) -> list[Note]:
    """Notes on a column that the formula uses as a number, although its margin lists levels.

    Only a mean over the levels is then matched, which would hide a difference in coding between
    the sample and the margin. A large difference is an error.

    `own` is the column in nonprob, and `counts` its rows' frequencies. `shares` is the margin,
    indexed by level, and `codes` has the `Factor.code` of each factor that uses the column.
    """
    # If the numbers are used only as categories, `unmatched` deals with those that one side lacks.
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
        notes.append(Note(text, serious=True, kind="margin coding"))
    elif beyond.any():
        shown = _shown(listed[beyond > 0])
        text = f"The margin of {name!r} has {shown}, beyond its range in nonprob."
        spread = np.sqrt(np.cov(own, aweights=counts, ddof=0))
        notes.append(Note(text, bool(shares @ beyond > _BEYOND_SLACK * spread), "margin coding"))
    return notes


def _shown(values: Floats) -> str:
    """The distinct values, for a message."""
    return listing(map(tidy_label, np.unique(values)))


def _is_quantity(name: str, levels: Floats) -> bool:
    """Whether the distinct, sorted levels measure something, as years of age do, or are codes."""
    if (levels % 1).any() or (
        re.fullmatch(r"age(p|.?years)?", fold(name)) and levels[-1] > _MOST_AGE_BANDS
    ):
        return True
    step = np.median(np.diff(levels))
    even = np.ptp(levels) < _EVEN * step * len(levels)
    return bool(even and len(levels) > (_MOST_CODES if levels[0] > step else _MOST_CODES_FROM_ONE))


def _mean_only_note(name: str, levels: Floats) -> Note:
    """That only the margin's mean is used. It is a warning if the levels look like codes."""
    term = backticked(name)
    quantity = _is_quantity(name, levels)
    text = (
        f"{name!r} is a number in the formula, so only the mean of its margin is used, not the "
        f"shares of its {len(levels):,} levels."
    )
    if not quantity:
        text += f" If they are categories, write C({term}); if it is a quantity, give its mean."
    return Note(text, serious=not quantity, kind="margin coding")
