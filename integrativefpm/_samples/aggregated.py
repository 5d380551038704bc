"""Tables whose rows are cells, with a count and the cell's mean outcome."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from .._messages import STANDS_FOR, Note
from .._typing import Floats
from .samples import Samples


def is_counted(samples: Samples) -> bool:
    """Whether `freq_weights` make some row stand for several."""
    index = samples.frames[0].index
    rows = index.to_numpy()[samples.nonprob_rows] if index.name == STANDS_FOR else 1
    return bool((samples.counts > np.ceil(rows)).any())


def split_proportions(samples: Samples, shares: Floats) -> tuple[Samples, Floats]:
    """Each row as a row of its zeros and a row of its ones, where it has any; and their outcome."""
    ones = samples.counts * shares
    ones = np.where(np.abs(ones - ones.round()) < 1e-9 * samples.counts, ones.round(), ones)
    counts = np.column_stack([samples.counts - ones, ones])
    row, y = np.nonzero(counts)
    split = replace(
        samples,
        counts=counts[row, y],
        nonprob_cell=samples.nonprob_cell[row],
        nonprob_rows=samples.nonprob_rows[row],
        memo={},
    )
    return split, y.astype(float)


def cell_mean_notes(samples: Samples, name: str, y: Floats, columns: Collection[str]) -> list[Note]:
    """A warning if the outcome, from `columns`, looks like the mean of each row's copies."""
    two_answers = not (y % 1).any() and len(np.unique(y)) <= 2
    if two_answers or not (_whole_totals(y, samples.counts) or _one_row_a_cell(samples, columns)):
        return []
    proportions = y.min() >= 0 and y.max() <= 1
    fix = (
        "If they are proportions, pass family='binomial'; otherwise give" if proportions else "Give"
    )
    text = (
        f"{name} looks like cell means, but freq_weights counts identical rows. The standard error "
        f"then lacks the variation within cells, and is too small. {fix} one row for each unit, "
        "or for each value of the outcome in a cell."
    )
    return [Note(text, serious=True)]


def _whole_totals(y: Floats, counts: Floats) -> bool:
    """Whether fractions times their counts are whole, as means of whole numbers would be."""
    fractions = y % 1 != 0
    totals, sizes = y[fractions] * counts[fractions], counts[fractions].astype(np.int64)
    whole = (np.abs(totals - totals.round()) < 1e-6).all()
    return bool(len(sizes) >= 5 and whole and np.gcd.reduce(sizes) == 1)


def _one_row_a_cell(samples: Samples, outcome_columns: Collection[str]) -> bool:
    """Whether the rows fill a cross-table once each, with several units in a typical cell.

    Copies of real rows repeat a cell with other outcomes, or are scattered over many columns.
    """
    rows, counts = len(samples.counts), samples.counts
    if counts.mean() < 4:
        return False
    numbers = [pd.Series(c.values[0][samples.nonprob_cell]) for c in samples.covariates]
    discrete = all(
        own.nunique() <= rows / 2 or (rows <= 120 and not (2 * own % 1).any()) for own in numbers
    )
    if discrete and _is_cross_table(numbers, rows):
        return True
    # The table may have more dimensions than the formula uses.
    dimensions = []
    for label, column in samples.frames[0].iloc[samples.nonprob_rows].items():
        try:
            few = column.iloc[:1000].nunique() <= rows / 2 and column.nunique() <= rows / 2
        except TypeError:  # lists
            continue
        if few and label not in outcome_columns and column.tolist() != counts.tolist():
            dimensions.append(column.reset_index(drop=True))
    return _is_cross_table(dimensions, rows)


def _is_cross_table(columns: list[pd.Series], rows: int) -> bool:
    cell, size = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        finer, cells = pd.factorize(cell * len(levels) + codes)
        if len(cells) > cell.max() + 1:  # a column that the earlier ones fix adds no dimension
            cell, size = finer, size * len(levels)
    return bool(cell.max() + 1 == rows and size <= 5 * rows)
