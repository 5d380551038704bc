"""A reference that is the whole population."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Columns, as_frame
from .._frames.lazy_kinds import engine_of
from .._messages import Note, fold, listing
from .._stored import stored
from .design import Complete

_COUNT_NAME = re.compile(
    r"(.*[\W_])?(n|nobs|counts?|cnt|freq\w*|pop|population|totals?|persons|people|size|share|prop"
    r"|proportion|weight|wt|wgt)([\W_].*|\d*)"
)
# Among units, this many pairs of rows would be alike. That none is has a chance of exp(-15).
_PAIRS = 15
# Most censuses of units show a repeated row this early, which ends the search.
_HEAD = 5_000


@stored(public=True)
class Census:
    """The whole population, or a table of its cells. It has no sampling variance.

    Parameters
    ----------
    frame : DataFrame
        The covariates of every unit, or of every cell of a post-stratification table. It may be a
        Dask DataFrame, a polars LazyFrame or a DuckDB relation.
    counts : column name or array, optional
        The number of units in each cell. Without it, each row is one unit.
    """

    # A lazy table and the name of its counts. An estimator makes an ordinary census of them.
    _lazy: tuple[Any, Any] | None = None

    def __init__(self, frame: Any, counts: Any = None) -> None:
        if engine_of(frame):
            self._lazy = frame, counts
            return
        self._frame = as_frame(frame, "the census")
        sizes, column = np.ones(len(self._frame)), None
        if counts is not None:
            sizes, column = Columns(self._frame, "the census").weights(counts, "counts")
        self._design = Complete(sizes)
        self._columns = frozenset([column] if column else [])

    def _doubts(self, nonprob: Columns | None) -> tuple[Note, ...]:
        """A warning if the rows look like cells whose counts the user did not name."""
        if (self._design.weights != 1).any() or self._columns or nonprob is None:
            return ()
        frame = self._frame.loc[:, ~self._frame.columns.duplicated()]
        shared = [name for name in frame.columns if nonprob.candidates(name)]
        # A table of the sample's cells may name its counts as the census does.
        counts = [
            name
            for name in frame.columns
            if name not in shared or fold(name) in ("n", "count", "counts", "freq")
            if _could_count(frame[name])
        ]
        named = [name for name in counts if _COUNT_NAME.fullmatch(fold(name))]
        shared = [name for name in shared if name not in counts]
        if named:
            keys = _cell_keys(frame, [name for name in frame if name not in named], shared)
            if not keys and len(frame) < len(nonprob.frame):  # too few rows to be everyone
                keys = shared if shared and not frame[shared].duplicated().any() else []
        else:
            keys = _cell_keys(frame, shared, shared) if counts else []
        if not keys:
            return ()
        counts = named or counts
        fix = f"counts={counts[0]!r}" if len(counts) == 1 else "counts='that column'"
        text = (
            f"Each combination of {listing(keys)} occurs once in the census, as in a table of "
            f"cells, but each row was taken for one unit. If {'one of ' * (len(counts) > 1)}"
            f"{listing(counts)} holds the cells' sizes, pass Census(frame, {fix})."
        )
        return (Note(text, serious=True),)

    def __repr__(self) -> str:
        if self._lazy:
            return f"Census(a lazy {engine_of(self._lazy[0])} table)"
        return f"Census({len(self._frame):,} rows, {self._design.weights.sum():,.0f} units)"


def _could_count(column: pd.Series) -> bool:
    """Whether a column has sizes: numbers of 0 or more, and not row numbers or an indicator."""
    if column.dtype.kind not in "iuf":
        return False
    head = column.iloc[:_HEAD].to_numpy(dtype=float, na_value=np.nan)
    if not (head >= 0).all():
        return False
    if _COUNT_NAME.fullmatch(fold(str(column.name))):
        return True
    return bool(head.max() > 1 and (np.diff(head) < 0).any())


def _cell_keys(frame: pd.DataFrame, names: list[str], covariates: list[str]) -> list[str]:
    """Columns among `names` whose combinations never repeat, where units' surely would; or none."""
    head = frame.iloc[:_HEAD]
    try:
        # Identifiers and continuous columns keep rows apart in any table.
        names = [name for name in names if 2 * head[name].nunique() <= len(head)]
        if not names or head[names].duplicated().any():
            return []
        codes = {name: pd.factorize(frame[name], use_na_sentinel=False)[0] for name in names}
    except (TypeError, NotImplementedError):  # a column of lists
        return []
    keys, cell, pairs = [], np.zeros(len(frame), dtype=np.int64), len(frame) ** 2 / 2
    # Covariates come last, and the finest first, so that nested columns are passed over.
    for name in sorted(names, key=lambda name: (name in covariates, -codes[name].max())):
        finer = pd.factorize(cell * (codes[name].max() + 1) + codes[name])[0]
        if finer.max() > cell.max():
            keys.append(name)
            cell = finer
            pairs *= np.sum((np.bincount(codes[name]) / len(frame)) ** 2)
    # Where no covariate is needed, the keys are identifiers, such as household and member.
    table = cell.max() + 1 == len(frame) and pairs > _PAIRS and keys[-1] in covariates
    return [name for name in names if name in keys] if table else []
