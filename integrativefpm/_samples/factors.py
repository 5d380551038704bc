"""The values of the formula's factors on the rows in use."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._formulas.encoding import check_size
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.parsing import Model
from .._frames.variables import Variable
from .._messages import Note, backticked
from .._typing import Floats, Ints
from ..errors import DataError
from .rows import Gaps, Tables, check_finite
from .unmatched import Levels, listed, unmatched_error

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key|index|seqno?|serial)$|^id[\W_]|^(case|resp\w*|hh|p|row|user)id$"
    r"|^unnamed)|[a-z]I[dD]$"
)


@dataclass(frozen=True, eq=False)
class Factors:
    """The factors on `rows`, and how to compute them on other rows."""

    rows: tuple[Ints, Ints]
    values: dict[Factor, Variable] = field(default_factory=dict)
    states: dict[Factor, dict[str, Any]] = field(default_factory=dict)  # of `evaluate`
    # For a categorical factor, each label's code once levels are merged; -1 if it was dropped.
    codes: dict[Factor, dict[Any, int]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    # By column, the labels such as "Refused" that were taken as missing values.
    non_answers: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    # For a factor whose levels were merged or dropped, each label's share of the reference.
    reference_shares: dict[Factor, dict[Any, float]] = field(default_factory=dict)
    # By name, the margins of `Totals` that no term of the formula uses.
    unused_margins: dict[str, Any] = field(default_factory=dict)


def factor_values(
    model: Model, tables: Tables, rows: tuple[Ints, Ints], gaps: Gaps, unmatched: str
) -> Factors:
    """Evaluate the factors on `rows`, and merge, drop or refuse levels that one sample lacks."""
    found = Factors(rows)
    while True:
        present = {name: variable.at(rows) for name, variable in tables.variables.items()}
        copies = tables.copies[0][rows[0]], tables.copies[1][rows[1]]
        lacking: list[Levels] = []
        for factor in model.factors:
            found.states[factor] = {}
            state = found.states[factor]
            known = _rows_with(factor, present, gaps)
            variable = _on_rows(factor, model, tables, present, rows, known, copies, state)
            if variable.levels is not None:
                levels = Levels.of(factor, variable, tables, rows)
                merge = unmatched == "merge" and levels.unmatched.any() and levels.shared.any()
                variable, codes = levels.merged(gaps, found.notes) if merge else levels.used()
                found.codes[factor] = dict.fromkeys(found.codes.get(factor, ()), -1) | codes
                if levels.unmatched.any() and not merge:
                    lacking.append(levels)
            found.values[factor] = variable
        if not lacking:
            return replace(found, rows=rows)
        lost = [np.any([levels.lost(i) for levels in lacking], axis=0) for i in (0, 1)]
        rows = rows[0][~lost[0][rows[0]]], rows[1][~lost[1][rows[1]]]
        droppable = all(map(len, rows)) and not (tables.margins_only and lost[1].any())
        if not (unmatched == "drop" and droppable):
            check_size(model.all_terms, found.values, 0)
            raise unmatched_error(lacking, gaps, droppable)
        shown = listed([fault for levels in lacking for fault in levels.faults(gaps)])
        text = (
            f"Levels that only one sample has dropped {tables.count(lost)}: {shown}."
            f"{' The estimate is for the rest of the population.' if lost[1].any() else ''} "
            "With unmatched='merge' those rows stay."
        )
        found.notes.append(Note(text, serious=True))


def _rows_with(
    factor: Factor, present: Mapping[str, Variable], gaps: Gaps
) -> tuple[Ints, Ints] | None:
    """The rows that have all of the factor's columns, or None if every row has."""
    columns = [present[name] for name in factor.variables if name in gaps[0] or name in gaps[1]]
    if not columns:
        return None
    lacking = [np.any([column.missing(i) for column in columns], axis=0) for i in (0, 1)]
    if not (lacking[0].any() or lacking[1].any()):
        return None
    if lacking[0].all() or lacking[1].all():
        raise DataError(
            f"{factor.label} is missing in every row of a sample that can be used. Take it out of "
            "the formula."
        )
    return np.flatnonzero(~lacking[0]), np.flatnonzero(~lacking[1])


def _on_rows(
    factor: Factor,
    model: Model,
    tables: Tables,
    present: Mapping[str, Variable],
    rows: tuple[Ints, Ints],
    known: tuple[Ints, Ints] | None,
    copies: tuple[Floats, Floats],
    state: dict[str, Any],
) -> Variable:
    """The factor, checked. It is computed on the `known` rows, and missing in the others."""
    columns = {name: present[name] for name in factor.variables}
    sizes = len(rows[0]), len(rows[1])
    if known is not None:
        columns = {name: column.at(known) for name, column in columns.items()}
        rows = rows[0][known[0]], rows[1][known[1]]
        copies = copies[0][known[0]], copies[1][known[1]]
    categories = factor.code is None and factor.label in tables.categories
    if factor.code is not None:
        for name, column in columns.items():
            check_finite(repr(name), column, tables, rows)
    elif categories:
        columns = {factor.label: replace(columns[factor.label], doubt=None)}
    elif factor in model.unnamed and not tables.margins_only:
        _check_not_identifier(factor, columns[factor.label])
    variable = evaluate(factor, columns, np.concatenate(copies) if factor.code else None, state)
    check_finite(repr(factor.label), variable, tables, rows)
    variable = variable.categorical() if categories else variable
    return variable if known is None else variable.spread(known, sizes)


def _check_not_identifier(factor: Factor, variable: Variable) -> None:
    """A label for nearly every row; or whole numbers, all distinct, named or ordered as a key."""
    named = _IDENTIFIER.search(factor.label)
    if variable.levels is not None:
        rows = sum(map(len, variable.values))
        distinct = [np.count_nonzero(np.bincount(codes)) / len(codes) for codes in variable.values]
        caught = len(variable.levels) > 20 and (
            min(distinct) > 0.9 or len(variable.levels) > rows / (10 if named else 2)
        )
    else:
        heads = [values[:1000] for values in variable.values if len(values) > 20]
        if not heads or heads[0][0] % 1 or any((head % 1).any() for head in heads):
            return
        if named:
            caught = all(len(np.unique(head)) > len(head) / 5 for head in heads)
        else:
            caught = all((np.diff(head) > 0).all() for head in heads) or all(
                np.ptp(values) == len(values) - 1 == len(np.unique(values)) - 1 > 20
                for values in variable.values
            )
    if caught:
        name = backticked(factor.label)
        raise DataError(
            f"'.' includes {factor.label!r}, which looks like an identifier. Write '. - {name}', "
            f"or '. + {name}' if it really is a covariate."
        )
