"""Why some design columns have no solution, in the user's own levels and cells."""

import math
import re

import numpy as np

from .._messages import first_few
from .._typing import Floats, Ints
from .cells import Cells, Covariate
from .inverse_moments import independent_columns, invert
from .linalg import blocks
from .split_matrix import combine_rows

# A larger cross-table is not searched for faults, and only so many faults are kept or named.
_MOST_CELLS, _MOST_FAULTS, _SHOWN = 100_000, 1000, 30
# A cell with a smaller estimated population than this has none.
_NOBODY = 1e-6
# Two totals that differ by less than this share are taken to be equal.
_ROUNDING = 1e-8

# A cross-table: some categorical covariates, by their places in `Cells.covariates`.
_Table = tuple[int, ...]
# One of its cells: a pair of place and level for each of those covariates.
_Cell = frozenset[tuple[int, int]]


def name_faults(cells: Cells, columns: Ints, separated: bool = False) -> str:
    """The faults behind these design columns, as text such as "age = '65+' (no rows in nonprob)".

    A level or cell is at fault if one sample lacks it, or if nonprob has as many rows in it as the
    population has units. With `separated`, it is at fault if all its outcomes are 0, or all 1.

    The columns' own names would mislead, because a baseline level has no column. So the tables of
    their covariates are searched, and failing that the interactions that contain those. A column
    that no cell explains is listed by its own name.
    """
    tables: dict[int, _Table] = {}
    for place, covariate in enumerate(cells.covariates):
        for column in covariate.columns.tolist() if covariate.levels else ():
            tables[column] = (*tables.get(column, ()), place)
    suspects = {tables[column] for column in columns.tolist() if column in tables}
    wider = {table for table in tables.values() if any(set(s) < set(table) for s in suspects)}
    found: dict[_Cell, str] = {}
    for candidates in (suspects, wider - suspects):
        for table in sorted(candidates, key=lambda table: (len(table), table)):
            for cell, cause in _faulty(cells, table, separated).items():
                if not any(known <= cell for known in found):
                    found[cell] = cause
        if found:
            break
    names = [
        " with ".join(_level(cells.covariates[place], code) for place, code in sorted(cell)) + cause
        for cell, cause in found.items()
    ]
    explained = {place for cell in found for place, _ in cell}
    order = columns.tolist()
    if len(order) > _SHOWN:  # a numeric column must not be lost among thousands of dummies
        order.sort(key=tables.__contains__)
    for column in order:
        if explained.isdisjoint(tables.get(column, ())) and (column or len(columns) == 1):
            names.append(re.sub(r"\[T\.(.*?)\](?=:|$)", r" = '\1'", cells.names[column]))
    return first_few(names, _SHOWN)


def blame(cells: Cells, columns: Ints) -> str:
    """The start of a sentence that names what is at fault."""
    names = name_faults(cells, columns)
    return f"The {'cells' if ' = ' in names else 'columns'} at fault are {names}"


def name_covariates(cells: Cells, columns: Ints) -> str:
    """The terms that `columns` belong to, without their levels."""
    terms = (re.sub(r"\[.*?\](?=:|$)", "", cells.names[column]) for column in columns)
    return first_few(list(dict.fromkeys(terms)), _SHOWN)


def _level(covariate: Covariate, code: int) -> str:
    """A level as text, such as "sex = 'f'"."""
    return f"{covariate.name} = {(covariate.levels or ())[code]!r}"


def _faulty(cells: Cells, table: _Table, separated: bool) -> dict[_Cell, str]:
    """The cells of a cross-table that are at fault, with a remark on each."""
    covariates = [cells.covariates[place] for place in table]
    shape = tuple(len(covariate.levels or ()) for covariate in covariates)
    size = math.prod(shape)
    if size > _MOST_CELLS:
        return {}

    def keys(sample: int) -> Ints:
        """Each cell's place in the table; one past its end where a value is missing."""
        codes = np.array([covariate.values[sample] for covariate in covariates], dtype=int)
        places = np.ravel_multi_index(tuple(codes), shape, mode="clip")
        return np.where((codes < 0).any(axis=0), size, places)

    def totals(sample: int, weights: Floats) -> Floats:
        return np.bincount(keys(sample), weights, size + 1)[:size]

    rows = totals(0, cells.counts)
    if separated:
        mean = totals(0, cells.counts * cells.y) / np.maximum(rows, 1e-300)
        bound = (mean < 1e-12) | ((mean > 1 - 1e-12) & (cells.family.name == "binomial"))
        remarks = {int(place): "" for place in np.flatnonzero(bound & (rows > 0))}
    else:
        margins = len(covariates[0].values[1]) == 0
        units = _from_margins(cells, keys(0), size) if margins else totals(1, cells.design_weights)
        remarks = {}
        # An empty cell is exhausted only if the population has none either, which is no fault.
        exhausted, empty = rows >= units * (1 - _ROUNDING), rows == 0
        for place in np.flatnonzero(exhausted != empty).tolist():
            if rows[place] == 0:
                remarks[place] = " (no rows in nonprob)"
            elif units[place] < _NOBODY:
                remarks[place] = " (none in the population)" if margins else " (no rows in prob)"
            else:
                remarks[place] = (
                    f" ({rows[place]:,.0f} rows in nonprob, of {units[place]:,.0f} in the "
                    "population)"
                )
    return {
        frozenset(zip(table, map(int, np.unravel_index(place, shape)), strict=True)): remark
        for place, remark in list(remarks.items())[:_MOST_FAULTS]
    }


def _from_margins(cells: Cells, keys: Ints, size: int) -> Floats:
    """The population total of each of the `size` cells of a table, as margins imply it.

    `keys` has the place in the table of each cell of nonprob. A total is known where the design
    columns span the cell's indicator, and is otherwise NaN.
    """
    from scipy import sparse

    x, counts, units = cells.x_nonprob, cells.counts, np.full(size, np.nan)
    if not independent_columns(x, counts).all():
        return units
    inverse, rows = invert(x, counts), np.bincount(keys, counts, size + 1)
    indicators = sparse.csr_array((counts, (keys, np.arange(len(keys)))), (size + 1, len(keys)))
    sums, targets = combine_rows(indicators, x), cells.targets
    for part in blocks(size, x.shape[1]):
        own = np.asarray(sums[part]).T
        coefs = inverse.solve(own)
        spanned = (rows[part] > 0) & ((coefs * own).sum(axis=0) > rows[part] * (1 - _ROUNDING))
        units[part] = np.where(spanned, targets @ coefs, np.nan)
    return units
