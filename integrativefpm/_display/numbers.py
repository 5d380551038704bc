"""Numbers for readers: rounded to what their standard error supports."""

import math


def rounded(value: float, se: float) -> str:
    """To the second significant digit of `se`; to four of its own where there is no error."""
    if not math.isfinite(value):
        return "undefined"
    scale = se if se > 1e-9 * abs(value) else abs(value) / 100 or 1
    decimals = 1 - math.floor(math.log10(float(f"{scale:.1e}")))
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"
