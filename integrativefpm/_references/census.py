"""A reference that is the whole population."""

from typing import Any

import numpy as np

from .._tables.columns import Columns, as_frame
from .design import Complete


class Census:
    """The whole population, or a table of its cells. It has no sampling variance.

    Parameters
    ----------
    frame : DataFrame
        The covariates of every unit, or of every cell of a post-stratification table.
    counts : column name or array, optional
        The number of units in each cell. Without it, each row is one unit.
    """

    def __init__(self, frame: Any, counts: Any = None) -> None:
        self._frame = as_frame(frame, "the census")
        sizes, column = np.ones(len(self._frame)), None
        if counts is not None:
            sizes, column = Columns(self._frame, "the census").weights(counts, "counts")
        self._design = Complete(sizes)
        self._columns = frozenset([column] if column else [])

    def __repr__(self) -> str:
        return f"Census({len(self._frame):,} rows, {self._design.weights.sum():,.0f} units)"
