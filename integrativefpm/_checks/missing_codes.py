"""Whether a number such as -99 or 999 stands for a missing answer in a numeric column.

`_frames.non_answers` says which numbers surveys use as codes. Any of them may be a real value, so
one is suspected only if it lies apart from the rest of its column.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._frames.non_answers import is_missing_code
from .._messages import Note, counted
from .._typing import Floats
from ..errors import ConvergenceError

# A code lies beyond a gap. To tell that from the gaps of a long tail, the gap must be over
# `_TIMES_TAIL` times the span of the `_TAIL_ROWS` largest ordinary values, or else over
# `_TIMES_RANGE` times the range of all of them. It must also be `_LEAST_OF_RANGE` of that range.
_TAIL_ROWS, _TIMES_TAIL, _TIMES_RANGE, _LEAST_OF_RANGE = 10, 3, 2, 0.1
# The midpoints of bands grow further apart, so the gap must be this many times the last 3 steps.
_TIMES_STEP = 2.5
# A value with under this share of the rows is rare.
_RARE = 0.01
# A count that runs on through zero does not fall by this factor in one step, let alone by
# `_SHEER`. `_CHANCE_ROWS` rows are allowed for chance.
_STEEP, _SHEER, _CHANCE_ROWS = 5, 20, 10
# A rating scale ends at 10 or below, and no survey has this many negative codes.
_LONGEST_SCALE, _MANY_CODES = 10, 10
# The first rows of a scale that ends in 7 nearly always show a 6, and so that 7 is no code.
_FIRST_ROWS = 2000

# The kinds of note on a value that is probably a missing answer, and was used as a real one.
_CAN_STOP_A_FIT = ("missing_code", "spanning level")
_suspects: ContextVar[list[str]] = ContextVar("suspected codes")


@contextmanager
def blaming_codes() -> Iterator[None]:
    """Within this, a `ConvergenceError` also quotes the warnings given to `suspect_codes`.

    A fit that fails has no result to carry those warnings, and they name its likeliest cause.
    """
    token = _suspects.set([])
    try:
        yield
    except ConvergenceError as error:
        error.args = (" ".join([str(error), *dict.fromkeys(_suspects.get())]),)
        raise
    finally:
        _suspects.reset(token)


def suspect_codes(notes: Iterable[Note]) -> None:
    """Remember those of `notes` that warn of a likely missing answer, for `blaming_codes`."""
    _suspects.get([]).extend(note.text for note in notes if note.kind in _CAN_STOP_A_FIT)


def code_notes(
    name: str,
    samples: Mapping[str, Floats],
    handled: str = "",
    sizes: Mapping[str, Floats] | None = None,
) -> list[Note]:
    """A warning if the column `name` has values that look like codes for a missing answer.

    `samples` has the column's numbers under each sample's name, and may hold NaN. A code that is
    written in the text `handled`, such as a term of the formula, is taken to be dealt with.
    `sizes` has the number of rows that each value stands for, in a sample of counted rows.
    """
    samples = {sample: values for sample, values in samples.items() if len(values)}
    if not _ends_in_a_code(list(samples.values())):
        return []
    pooled = np.concatenate(list(samples.values()))
    sizes = {key: (sizes or {}).get(key, np.ones(len(own))) for key, own in samples.items()}
    values, place = np.unique(pooled[np.isfinite(pooled)], return_inverse=True)
    counts = np.bincount(place, np.concatenate(list(sizes.values()))[np.isfinite(pooled)])
    suspects = likely_codes(values, counts)
    written = set(map(float, re.findall(r"(?<![\w.])-?\d+\.?\d*", handled)))
    codes = [code for code in suspects if code not in written]
    if not codes:
        return []
    rows = {key: round(float(sizes[key] @ np.isin(own, codes))) for key, own in samples.items()}
    where = " and ".join(f"{counted(count)} of {sample}" for sample, count in rows.items() if count)
    ordinary = np.setdiff1d(values, suspects)
    text = (
        f"{name!r} is {' or '.join(f'{code:.15g}' for code in codes)} in {where}, and otherwise "
        f"from {ordinary[0]:.6g} to {ordinary[-1]:.6g}. If that is a code for a missing "
        "answer, replace it with NaN: it was used as a number."
    )
    return [Note(text, serious=True, kind="missing_code")]


def likely_codes(values: Floats, counts: Floats) -> Floats:
    """Those of a column's `values` that look like codes for a missing answer.

    `values` are distinct and increasing, and `counts` has their numbers of rows.
    """
    # values[first:last] are the ordinary ones. Each end is judged without the other's codes, which
    # would pass for the spread of the column.
    first = _negative_codes(values, counts) or _far_codes(-values[::-1], counts[::-1])
    last = len(values) - _far_codes(values[first:], counts[first:])
    first = first or _negative_codes(values[:last], counts[:last])
    return np.concatenate([values[:first], values[last:]])


def _ends_in_a_code(samples: list[Floats]) -> bool:
    """Whether the least or greatest value may be a code. That clears most columns quickly."""
    low = min(map(np.fmin.reduce, samples), default=0)
    high = max(map(np.fmax.reduce, samples), default=0)
    is_scale_to_7 = high == 7 and 6 in samples[0][:_FIRST_ROWS]
    suspect_high = high > 0 and is_missing_code(high) and not is_scale_to_7
    return bool(suspect_high or (low < 0 and is_missing_code(low)))


def _far_codes(values: Floats, counts: Floats) -> int:
    """How many of the largest values are codes that lie beyond a clear gap.

    `values` are distinct and increasing, and `counts` has their numbers of rows.
    """
    codes, rows_up_to = 0, np.cumsum(counts)
    # Try each value in turn, from the second largest down, as the largest ordinary one.
    for top in range(len(values) - 2, 0, -1):
        code = values[top + 1]
        if code < 0 or not is_missing_code(code):
            break
        gap, rare_rows = code - values[top], _RARE * rows_up_to[top]
        # A count that thins out at 5 may well have a 9. The last point of a scale is not that rare.
        if code < 10 and gap < 5 and counts[top] < rare_rows:
            continue
        depth = int(np.searchsorted(np.cumsum(counts[top::-1][:_TAIL_ROWS]), _TAIL_ROWS))
        tail = values[top] - values[max(top - depth, 0)]
        span = values[top] - values[min(int(np.searchsorted(rows_up_to, rare_rows)), top - 1)]
        step = np.diff(values[: top + 1][-4:]).max()
        beyond_tail = gap > min(_TIMES_TAIL * tail, _TIMES_RANGE * span)
        if beyond_tail and gap > _LEAST_OF_RANGE * span and gap > _TIMES_STEP * step:
            codes = len(values) - 1 - top
    return codes


def _negative_codes(values: Floats, counts: Floats) -> int:
    """The number of negative values, if they are all codes; otherwise 0.

    `values` are distinct and increasing, and `counts` has their numbers of rows. The negative
    ones are not codes if the column is a scale about zero, or a difference of whole numbers.
    """
    size = int(np.searchsorted(values, 0))
    negative, others = values[:size][::-1], values[size:]  # the nearest to zero first
    if not 0 < size < _MANY_CODES or len(others) < 2 or not all(map(is_missing_code, negative)):
        return 0
    if np.array_equal(-negative, others[others > 0]):
        # This is a scale about zero, unless it is a rare -1 beside 0 and 1.
        return int(size == 1 and _STEEP * counts[0] < counts[1:].min())
    if not (others[0] == 0 and negative[0] == -1 and not (others % 1).any()):
        return size
    # Whole numbers run on through zero. In a difference their counts would run on smoothly too.
    at_minus_one, at_zero, above_zero = counts[size - 1 : size + 2]
    steep = at_zero > _STEEP * at_minus_one + _CHANCE_ROWS
    if size > 1 and negative[1] > -7:  # -1, -2 and so on: only a sheer drop marks them as codes
        return size if steep and at_zero > _SHEER * at_minus_one else 0
    # A count piles up at zero: 30% more rows than at the next value, by four standard errors.
    piled = at_zero - 1.3 * above_zero > 4 * np.sqrt(at_zero + above_zero)
    return size if steep or piled or size > 1 or others[-1] <= _LONGEST_SCALE else 0
