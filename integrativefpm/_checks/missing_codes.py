"""Numbers such as -99 or 999 that stand for a missing answer."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._frames.non_answers import is_missing_code
from .._messages import Note
from .._typing import Floats
from ..errors import ConvergenceError

# How many of the largest ordinary values show how fast a tail thins out.
_TAIL = 10
_ADVICE = "If that is a code for a missing answer, replace it with NaN: it was used as a number."
_FOUND: ContextVar[list[str]] = ContextVar("codes")


@contextmanager
def blaming_codes() -> Iterator[None]:
    """A fit that fails within this decorator names the codes given to `suspect_codes`.

    It has no result to carry their warning, and they are the likeliest cause.
    """
    token = _FOUND.set([])
    try:
        yield
    except ConvergenceError as error:
        error.args = (" ".join([str(error), *dict.fromkeys(_FOUND.get())]),)
        raise
    finally:
        _FOUND.reset(token)


def suspect_codes(notes: Iterable[Note]) -> None:
    _FOUND.get([]).extend(note.text for note in notes if note.kind == "missing_code")


def code_notes(
    name: str,
    samples: Mapping[str, Floats],
    handled: str = "",
    sizes: Mapping[str, Floats] | None = None,
) -> list[Note]:
    """A warning if the column has values that look like codes for a missing answer.

    `samples` has the column's numbers under each sample's name, and may hold NaN. A code that is
    written in the text `handled`, such as a term of the formula, is taken to be dealt with.
    `sizes` has the rows that each value stands for, in a sample that is a lazy table.
    """
    samples = {sample: values for sample, values in samples.items() if len(values)}
    low = min((np.fmin.reduce(values) for values in samples.values()), default=0)
    high = max((np.fmax.reduce(values) for values in samples.values()), default=0)
    # The two ends clear nearly every column, and the first rows most scales that end in 7.
    suspect_low = low < 0 and is_missing_code(low)
    suspect_high = high > 0 and is_missing_code(high)
    suspect_high &= not (high == 7 and 6 in next(iter(samples.values()))[:2000])
    if not (suspect_low or suspect_high):
        return []
    pooled = np.concatenate(list(samples.values()))
    sizes = {key: (sizes or {}).get(key, np.ones(len(own))) for key, own in samples.items()}
    values, place = np.unique(pooled[np.isfinite(pooled)], return_inverse=True)
    counts = np.bincount(place, np.concatenate(list(sizes.values()))[np.isfinite(pooled)])
    # A code at one end must not pass for the spread of the ordinary values at the other.
    first = _negative_codes(values, counts) or _far_codes(-values[::-1], counts[::-1])
    last = len(values) - _far_codes(values[first:], counts[first:])
    first = first or _negative_codes(values[:last], counts[:last])
    written = set(map(float, re.findall(r"(?<![\w.])-?\d+\.?\d*", handled)))
    codes = [code for code in (*values[:first], *values[last:]) if code not in written]
    if not codes:
        return []
    rows = {key: round(float(sizes[key] @ np.isin(own, codes))) for key, own in samples.items()}
    where = " and ".join(f"{n:,} row{'s' * (n > 1)} of {sample}" for sample, n in rows.items() if n)
    text = (
        f"{name!r} is {' or '.join(f'{code:.15g}' for code in codes)} in {where}, and otherwise "
        f"from {values[first]:.6g} to {values[last - 1]:.6g}. {_ADVICE}"
    )
    return [Note(text, serious=True, kind="missing_code")]


def _far_codes(values: Floats, counts: np.ndarray) -> int:
    """How many of the largest of these distinct, sorted values are codes beyond a clear gap."""
    codes, below = 0, np.cumsum(counts)
    for top in range(len(values) - 2, 0, -1):
        if values[top + 1] < 0 or not is_missing_code(values[top + 1]):
            break
        gap, ordinary = values[top + 1] - values[top], values[: top + 1]
        deep = min(int(np.searchsorted(np.cumsum(counts[top::-1][:_TAIL]), _TAIL)), top)
        # A long tail has wide gaps too, and so have the midpoints of bands.
        tail, step = values[top] - values[top - deep], np.diff(ordinary[-4:]).max()
        width = values[top] - values[min(int(np.searchsorted(below, below[top] / 100)), top - 1)]
        # A count that thins out at 5 may have a 9; a scale's last point is not that rare.
        if gap < 5 and counts[top] < below[top] / 100 and values[top + 1] < 10:
            continue
        if gap > max(min(3 * tail, 2 * width), 0.1 * width) and gap > 2.5 * step:
            codes = len(values) - 1 - top
    return codes


def _negative_codes(values: Floats, counts: np.ndarray) -> int:
    """How many values are negative, if they are all codes in a column that is otherwise not."""
    size = int(np.searchsorted(values, 0))
    negative, others = -values[:size][::-1], values[size:]
    if not 0 < size < 10 or len(others) < 2:
        return 0
    if not all(is_missing_code(-value) for value in negative):
        return 0
    if np.array_equal(negative, others[others > 0]):  # a scale about zero, or -1 beside 0 and 1
        return int(size == 1 and 5 * counts[0] < counts[1:].min())
    # Whole numbers that run on through zero may be a difference, whose counts run on too.
    if others[0] == 0 and negative[0] == 1 and not (others % 1).any():
        below, zero, above = counts[size - 1 : size + 2]
        steep = zero > 5 * below + 10
        if size > 1 and negative[1] < 7:
            return size * bool(steep and zero > 20 * below)
        piled = zero - 1.3 * above > 4 * (zero + above) ** 0.5
        return size * bool(steep or piled or size > 1 or others[-1] <= 10)
    return size
