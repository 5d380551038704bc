"""A reference that is the whole population."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checks.total_rows import total_rows
from .._checks.uncounted_cells import uncounted_cell_notes
from .._frames.columns import Columns, as_frame
from .._frames.lazy_kinds import engine_of
from .._messages import Note
from .._stored import stored
from .._typing import ColumnOrValues, LazyTable, TableLike
from .design import Complete


@stored(public=True)
class Census:
    """A reference that is the whole population, as its units or as a table of its cells.

    Pass it as ``prob``. It has no sampling error, so a fit's ``v1`` is 0.

    Parameters
    ----------
    frame : DataFrame or lazy table
        The covariates of every unit, or of every cell of a post-stratification table. If it is too
        large for memory, give a Dask DataFrame, a polars LazyFrame or a DuckDB relation.
    counts : str or array-like, optional
        The number of units in each cell: the name of a column, or one value for each row. For a
        lazy table it must be a name. Without it each row is one unit, and a fit warns if the rows
        look like cells and an unused column could hold their counts. Rows such as "Total" that only
        add up the other cells are left out, with a warning.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> import pandas as pd
    >>> cells = pd.DataFrame({"sex": ["f", "m"], "people": [5200, 4800]})
    >>> census = fpm.Census(cells, counts="people")
    >>> census
    Census(2 rows, 10,000 units)
    >>> panel = pd.DataFrame({"sex": ["f"] * 30 + ["m"] * 10, "y": [1, 0] * 15 + [1] * 10})
    >>> round(fpm.calibration("y ~ sex", panel, census).est, 2)
    0.74
    """

    # A lazy table and the name of its counts. An estimator makes an ordinary census of them.
    _lazy: tuple[Any, Any] | None = None
    _notes: tuple[Note, ...] = ()

    def __init__(self, frame: TableLike | LazyTable, counts: ColumnOrValues | None = None) -> None:
        if engine_of(frame):
            self._lazy = frame, counts
            return
        self._frame = as_frame(frame, "the census")
        sizes, column = np.ones(len(self._frame)), None
        if counts is not None:
            sizes, column = Columns(self._frame, "the census").weights(counts, "counts")
            is_total, self._notes = total_rows(self._frame, sizes)
            if is_total.any():
                self._frame, sizes = self._frame[~is_total], sizes[~is_total]
        self._design = Complete(sizes)
        self._columns = frozenset([column] if column else [])

    def _doubts(self, nonprob: Columns | None) -> tuple[Note, ...]:
        """Warnings if the rows look like cells without named counts, or if some were totals."""
        if (self._design.weights != 1).any() or self._columns or nonprob is None:
            return self._notes
        return uncounted_cell_notes(self._frame, nonprob)

    def __repr__(self) -> str:
        if self._lazy:
            return f"Census(a lazy {engine_of(self._lazy[0])} table)"
        return f"Census({len(self._frame):,} rows, {self._design.weights.sum():,.0f} units)"
