"""Rows such as "Total" in a published table, which only add up its other rows."""

from contextlib import suppress

import numpy as np
import pandas as pd

from .._messages import Note, counted, fold, listing
from .._typing import Bools, Floats

# These are never answers to a question.
SURE_TOTALS = {"total", "totals", "grand total", "subtotal", "(all)"}
# The others may be answers, as "All" may. Each is a total only if it is the sum of the rest.
TOTAL_NAMES = SURE_TOTALS | {"all", "sum", "overall", "both", "both sexes", "all ages", "persons"}
TOTAL_NAMES |= {"ogółem", "razem", "gesamt", "insgesamt", "totaal", "totale", "totalt", "ensemble"}
# Published counts are rounded, so a total may miss the sum of its parts by this share.
_ROUNDING = 0.002


def total_rows(cells: pd.DataFrame, counts: Floats) -> tuple[Bools, tuple[Note, ...]]:
    """Which rows of a census table are totals, and a warning if there are any.

    They are those whose level in some column has a name such as "Total", if they add up to the
    same count as the ordinary cells. Left in, they would count every person twice.
    """
    named = {}
    for name, column in cells.select_dtypes(exclude=["number", "bool"]).items():
        with suppress(TypeError):  # cells that hold lists have no levels
            labels = [x for x in column.unique() if isinstance(x, str) and fold(x) in TOTAL_NAMES]
            if labels:
                named[name] = column.isin(labels).to_numpy()
    marks = sum(named.values(), np.zeros(len(cells), dtype=int))
    whole = counts @ (marks == 0)
    summed = [
        name
        for name, rows in named.items()
        if abs(counts @ (rows & (marks == 1)) - whole) < _ROUNDING * whole
    ]
    if not summed:
        return np.zeros(len(cells), dtype=bool), ()
    is_total = np.any([named[name] for name in summed], axis=0)
    text = (
        f"The census has {counted(is_total.sum())} of totals over {listing(summed)}, which would "
        "count its people twice. They were left out."
    )
    return is_total, (Note(text, serious=True, kind="total rows"),)
