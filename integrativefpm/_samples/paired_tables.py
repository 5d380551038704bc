"""nonprob beside one reference: the formula's columns of both in one coding, on all their rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._formulas.parsing import Model
from .._frames.columns import Columns
from .._frames.harmonise import harmonise
from .._frames.variables import Variable
from .._messages import Note, name_rows
from .._references.design import Complete
from .._references.reference import Reference
from .._solvers.linalg import by_columns
from .._typing import Bools, Floats
from ..errors import DataError
from .rows import Tables

# A count may miss a whole number by this much, as one that was computed in floats does.
_ROUNDING = 1e-9


def read_tables(
    nonprob: Columns, counts: Floats, reference: Reference, model: Model, weighing: bool = False
) -> tuple[Tables, list[Note]]:
    """The model's variables in both tables, matched in type and spelling, and notes on that.

    `counts` are those of `read_counts`. With `weighing`, a numeric column whose margin is given
    level by level is taken as categories.
    """
    totals, notes, variables = reference.totals, list(reference.notes), {}
    for name in model.variables:
        own, twin = nonprob.find(name), reference.columns.find(name)
        if own != twin:
            notes.append(Note(f"{own!r} in nonprob was matched with {twin!r} in prob."))
        variables[name] = harmonise(name, nonprob.frame[own], reference.frame[twin], notes)
    design_weights = reference.design.weights
    is_census = isinstance(reference.design, Complete) and totals is None
    bare = [factor.label for factor in model.factors if factor.code is None]
    tables = Tables(
        (nonprob.frame, reference.frame),
        (counts, design_weights),
        (counts, design_weights if is_census else np.ones_like(design_weights)),
        totals is not None,
        variables,
        frozenset(filter(totals._by_level, bare) if totals and weighing else ()),
    )
    return tables, notes


def read_counts(nonprob: Columns, freq_weights: Any) -> tuple[Floats, str | None]:
    """How many identical rows each row of nonprob stands for, and the column that says so."""
    if freq_weights is None:
        return np.ones(len(nonprob.frame)), None
    counts, column = nonprob.weights(freq_weights, "freq_weights")
    fractional = np.abs(counts - counts.round()) > _ROUNDING
    if fractional.any():
        where = name_rows(nonprob.frame.index, fractional, nonprob.stands_for)
        raise DataError(
            f"freq_weights are not whole numbers in {where}. "
            "They count copies of a row; a vendor's weights belong in weigh's base_weights."
        )
    return counts.round(), column


def find_gaps(variables: Mapping[str, Variable], sample: int) -> dict[str, Bools]:
    """For each variable that has missing values in `sample` (0 or 1), the rows that lack it."""
    rows = max((sum(map(len, variable.values)) for variable in variables.values()), default=0)
    gaps = by_columns(lambda variable: variable.missing(sample), variables.values(), rows)
    return {name: gap for name, gap in zip(variables, gaps, strict=True) if gap.any()}
