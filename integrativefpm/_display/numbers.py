"""Numbers and labels as text for a reader."""

import math

# A standard error below this share of its estimate is rounding error: the estimate is exact.
_NO_ERROR = 1e-9
# R prints seven significant digits, and users compare our summaries with its output.
_R_DIGITS = 7
# A float holds no more digits than this.
_MOST_DIGITS = 15


def rounded(value: float, se: float) -> str:
    """For a client: `value` to the second significant digit of its standard error.

    ``rounded(3.14159, 0.052)`` is "3.142". A value without error gets four significant digits.
    """
    if not math.isfinite(value):
        return "undefined"
    if se <= _NO_ERROR * abs(value):
        se = abs(value) / 100 if value else 1
    decimals = 1 - math.floor(math.log10(float(f"{se:.1e}")))
    return f"{round(value, decimals):z,.{max(decimals, 0)}f}"


def in_full(value: float, se: float = 0) -> str:
    """For an analyst: seven significant digits, or more if the standard error lies beyond them.

    A total in the millions whose error is in the hundreds is written out, without an exponent.
    """
    if 1e7 <= abs(value) < 1e15 and se >= 100:
        return f"{value:,.0f}"
    digits = _R_DIGITS
    if value and se and math.isfinite(value / se):
        to_third_digit_of_se = math.ceil(math.log10(abs(value) / se)) + 3
        digits = min(max(digits, to_third_digit_of_se), _MOST_DIGITS)
    return f"{value:#.{digits}g}"


def label_text(label: object) -> str:
    """A row's label as text. The parts of a tuple, such as a MultiIndex has, join with commas."""
    return ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
