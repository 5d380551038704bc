"""Each reference of a list beside nonprob: the checks that one reference alone would get."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ..._checks.missing_codes import code_notes
from ..._checks.overlap import overlap_notes
from ..._checks.reference_agreement import small_survey_notes
from ..._formulas.expressions import Factor
from ..._frames.variables import Variable
from ..._messages import Note
from ..._solvers.cells import rank
from ..._typing import Ints
from ...errors import DataError
from ..factors import Factors
from ..samples import Samples
from .members import Coded, speaking_of

# Two factors that are not nested nearly always show it in this many rows.
_QUICK_ROWS = 500


def compare_with_nonprob(coded: Sequence[Coded], samples: Samples, factors: Factors) -> list[Note]:
    """Warnings on each survey and census: too few rows, missing-value codes and poor overlap."""
    cell = samples.nonprob_cell
    first = np.empty(len(samples.cells.counts), dtype=np.intp)
    first[cell] = np.arange(len(cell))  # any row of a cell will do
    nonprob = {factor: variable.values[0][first] for factor, variable in factors.values.items()}
    _refuse_nested_factors(coded, samples, nonprob)
    notes: list[Note] = []
    for cells in samples.reference_cells:
        each = coded[cells.place]
        with speaking_of(cells.place, notes) as said:
            if each.is_survey and each.listed.gives:
                said += small_survey_notes(len(each.rows), len(cells.adjustment.shared))
            said += _code_notes(each)
            said += _overlap_notes(each, samples, nonprob)
    return notes


def _code_notes(coded: Coded) -> list[Note]:
    """Warnings on values such as 99 in the columns that the formula takes as numbers."""
    calls: dict[str, str] = {}
    for factor, value in coded.values.items():
        for name in factor.variables if value.levels is None else ():
            calls[name] = f"{calls.get(name, '')} {factor.code or ''}"
    # Each row of a survey is one person, and a census's rows may be counted.
    sizes = None if coded.is_survey else {"prob": coded.in_use(coded.listed.tables.row_sizes(1))}
    notes = []
    for name, handled in calls.items():
        column = coded.columns[name]
        if column.levels is None:
            notes += code_notes(name, {"prob": column.values[1]}, handled, sizes)
    return notes


def _overlap_notes(coded: Coded, samples: Samples, nonprob: dict[Factor, np.ndarray]) -> list[Note]:
    """Warnings on where this reference has people and nonprob has none, in the terms it gives."""
    values: dict[Factor, Variable] = {}
    for factor in coded.listed.settles:
        own = coded.cell_values[factor]
        pair = replace(own, values=(nonprob[factor], own.values[1]))
        values[factor] = pair.padded() if samples.filling or own.missing(1).any() else pair
    return overlap_notes(replace(samples.cells, design_weights=coded.cell_shares), values)


def _refuse_nested_factors(
    coded: Sequence[Coded], samples: Samples, nonprob: dict[Factor, np.ndarray]
) -> None:
    """Refuse a factor that only groups the levels of one from another reference.

    With states from one reference and regions from another, each region has two totals. They
    differ by chance at least, and no weights can meet both.
    """
    for finer, coarser in permutations(coded, 2):
        for small in _categorical(finer, finer.listed.settles):
            for large in _categorical(coarser, coarser.listed.settles):
                codes = nonprob[small].astype(np.intp), nonprob[large]
                is_given = finer.listed.place > coarser.listed.place and large in finer.values
                if is_given or not (_nested(*codes, _QUICK_ROWS) and _nested(*codes, None)):
                    continue
                if len(rank(samples.cells, np.arange(len(samples.cells.names))).unsupported):
                    raise DataError(
                        f"In nonprob, {large.label} only groups the levels of {small.label}, so "
                        f"references {coarser.number} and {finer.number} both "
                        f"give its totals, and they differ. Add {large.label} to reference "
                        f"{finer.number}, or take one of the two out of the formula."
                    )


def _categorical(coded: Coded, factors: Sequence[Factor]) -> list[Factor]:
    """Those of the `factors` that have two levels or more."""
    return [factor for factor in factors if len(coded.values[factor].levels or ()) > 1]


def _nested(finer: Ints, coarser: Ints, rows: int | None) -> bool:
    """Whether each code of `finer` has one code of `coarser`, in the first so many rows."""
    known = (finer[:rows] >= 0) & (coarser[:rows] >= 0)
    finer, coarser = finer[:rows][known], coarser[:rows][known]
    group = np.zeros(finer.max(initial=0) + 1, dtype=coarser.dtype)
    group[finer] = coarser
    return bool((group[finer] == coarser).all())
