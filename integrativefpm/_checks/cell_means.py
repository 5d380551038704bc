"""Whether the outcome of counted rows is really each cell's mean.

`freq_weights` count identical rows. If a row is instead a cell with its mean outcome, the
variation within the cells is lost, and the standard error is too small.
"""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from .._messages import Note
from .._typing import Floats

# Fewer fractions than this could all give whole totals by chance.
_LEAST_FRACTIONS = 5
# A table of cells has at least this many units in its average cell.
_LEAST_MEAN_COUNT = 4
# A table with up to this many rows may have a single dimension, such as years of age.
_LONGEST_DIMENSION = 120
# The rows of a cross-table fill at least this share of the combinations of its dimensions.
_LEAST_FILLED = 0.2
# So many rows show of most columns that they have too many values to be a dimension.
_FIRST_ROWS = 1000


def cell_mean_notes(
    name: str,
    y: Floats,
    counts: Floats,
    covariates: Sequence[pd.Series],
    table: pd.DataFrame,
    outcome_columns: Collection[str],
) -> list[Note]:
    """A warning if the outcome `name`, with the values `y`, looks like the means of cells.

    `counts`, each of the `covariates` and the user's `table` have one entry for each row in use.
    """
    if not (y % 1).any() and len(np.unique(y)) <= 2:  # two answers, such as yes and no
        return []
    if not (
        _whole_totals(y, counts) or _one_row_a_cell(counts, covariates, table, outcome_columns)
    ):
        return []
    fix = "Give"
    if y.min() >= 0 and y.max() <= 1:
        fix = "If they are proportions, pass family='binomial'; otherwise give"
    text = (
        f"{name} looks like cell means, but freq_weights counts identical rows. The standard error "
        f"then lacks the variation within cells, and is too small. {fix} one row for each unit, "
        "or for each value of the outcome in a cell."
    )
    return [Note(text, serious=True, kind="cell means")]


def _whole_totals(y: Floats, counts: Floats) -> bool:
    """Whether each fraction times its count is whole, as the means of whole numbers would be.

    Counts with a common factor prove nothing: any tenth times a multiple of ten is whole.
    """
    fractions = y % 1 != 0
    totals, sizes = y[fractions] * counts[fractions], counts[fractions].astype(np.int64)
    whole = (np.abs(totals - totals.round()) < 1e-6).all()
    return bool(len(sizes) >= _LEAST_FRACTIONS and whole and np.gcd.reduce(sizes) == 1)


def _one_row_a_cell(
    counts: Floats,
    covariates: Sequence[pd.Series],
    table: pd.DataFrame,
    outcome_columns: Collection[str],
) -> bool:
    """Whether the rows fill a cross-table once each, with several units in a typical cell.

    Copies of real rows do not. They repeat a cell with other outcomes, or are scattered thinly
    over the combinations of many columns.
    """
    rows = len(counts)
    if counts.mean() < _LEAST_MEAN_COUNT:
        return False

    def is_discrete(column: pd.Series) -> bool:
        """Whether values repeat, or are a short list of whole numbers or of midpoints."""
        in_steps = rows <= _LONGEST_DIMENSION and not (2 * column % 1).any()
        return column.nunique() <= rows / 2 or in_steps

    if all(map(is_discrete, covariates)) and _is_cross_table(covariates, rows):
        return True
    # The table may have more dimensions than the formula uses.
    dimensions = []
    for label, column in table.items():
        try:
            few = column.iloc[:_FIRST_ROWS].nunique() <= rows / 2 and column.nunique() <= rows / 2
        except TypeError:  # a column of lists
            continue
        holds_counts = few and not column.hasnans and column.tolist() == counts.tolist()
        if few and label not in outcome_columns and not holds_counts:
            dimensions.append(column)
    return _is_cross_table(dimensions, rows)


def _is_cross_table(columns: Sequence[pd.Series], rows: int) -> bool:
    """Whether no two rows agree in all `columns`, and the rows have many of their combinations."""
    cell, combinations = np.zeros(rows, dtype=np.int64), 1
    for column in columns:
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        finer, cells = pd.factorize(cell * len(levels) + codes)
        if len(cells) > cell.max() + 1:  # a column that the earlier ones fix adds no dimension
            cell, combinations = finer, combinations * len(levels)
    return bool(cell.max() + 1 == rows and combinations <= rows / _LEAST_FILLED)
