"""A census that looks like a table of cells, although no column of counts was named."""

import re

import numpy as np
import pandas as pd

from .._frames.columns import Columns
from .._messages import Note, fold, listing

# Names that suggest a column of counts, such as n, pop_2020 or cell_size.
_COUNT_NAME = re.compile(
    r"(.*[\W_])?(n|nobs|counts?|cnt|freq\w*|pop|population|totals?|persons|people|size|share|prop"
    r"|proportion|weight|wt|wgt)([\W_].*|\d*)"
)
# Rows are taken for cells if none is repeated, although among units this many pairs would be
# expected to be alike. The chance that units have no such pair is then exp(-15).
_PAIRS = 15
# Most censuses of units repeat a row within this many rows, which ends the search early.
_HEAD = 5_000


def uncounted_cell_notes(census: pd.DataFrame, nonprob: Columns) -> tuple[Note, ...]:
    """A warning if no combination of the census's columns repeats, and one could hold counts.

    The columns that `nonprob` has too are taken to be covariates, and not counts.
    """
    frame = census.loc[:, ~census.columns.duplicated()]
    shared = [name for name in frame.columns if nonprob.candidates(name)]
    # nonprob may be a table of cells too, and name its own counts as the census does.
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
    which, fix = ("one of ", "that column") if len(counts) > 1 else ("", counts[0])
    text = (
        f"Each combination of {listing(keys)} occurs once in the census, as in a table of cells, "
        f"but each row was taken for one unit. If {which}{listing(counts)} holds the cells' sizes, "
        f"pass Census(frame, counts={fix!r})."
    )
    return (Note(text, serious=True, kind="uncounted_cells"),)


def _could_count(column: pd.Series) -> bool:
    """Whether a column could hold sizes: numbers of 0 or more, but not row numbers or 0 and 1."""
    if column.dtype.kind not in "iuf":
        return False
    head = column.iloc[:_HEAD].to_numpy(dtype=float, na_value=np.nan)
    if not (head >= 0).all():
        return False
    named = _COUNT_NAME.fullmatch(fold(str(column.name)))
    return bool(named or (head.max() > 1 and (np.diff(head) < 0).any()))


def _cell_keys(frame: pd.DataFrame, names: list[str], covariates: list[str]) -> list[str]:
    """The columns among `names` that make the frame a table of cells, or none if it is not one.

    Their combinations never repeat, although those of so many units surely would. At least one of
    them must be among the `covariates`.
    """
    head = frame.iloc[:_HEAD]
    try:
        # Identifiers and continuous columns keep rows apart in any table, so they do not count.
        names = [name for name in names if 2 * head[name].nunique() <= len(head)]
        if not names or head[names].duplicated().any():
            return []
        codes = {name: pd.factorize(frame[name], use_na_sentinel=False)[0] for name in names}
    except (TypeError, NotImplementedError):  # a column of lists
        return []
    # `pairs` is how many pairs of units would be alike in the keys, if those were independent.
    keys, cell, pairs = [], np.zeros(len(frame), dtype=np.int64), len(frame) ** 2 / 2
    # Covariates come last. Columns with more levels come first, so that a column such as region
    # adds nothing once county is a key.
    for name in sorted(names, key=lambda name: (name in covariates, -codes[name].max())):
        finer = pd.factorize(cell * (codes[name].max() + 1) + codes[name])[0]
        if finer.max() > cell.max():
            keys.append(name)
            cell = finer
            pairs *= np.sum((np.bincount(codes[name]) / len(frame)) ** 2)
    # If no covariate was needed, the keys are identifiers, such as household and member.
    table = cell.max() + 1 == len(frame) and pairs > _PAIRS and keys[-1] in covariates
    return [name for name in names if name in keys] if table else []
