"""The values of the formula's factors on the rows in use."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._checks.identifiers import check_not_identifier
from .._checks.level_changes import dropped_levels_note, zero_target_note
from .._formulas.encoding import check_size
from .._formulas.evaluation import evaluate
from .._formulas.expressions import AS_LEVELS, Factor
from .._formulas.parsing import Model
from .._frames.variables import Variable
from .._messages import Note
from .._references.margin import Margin
from .._typing import Ints
from ..errors import DataError
from .rows import Gaps, Tables, check_finite
from .unmatched import Levels, listed, unmatched_error


@dataclass(frozen=True, eq=False)
class Factors:
    """The values of the formula's factors on `rows`, and what is needed to code other rows."""

    rows: tuple[Ints, Ints]
    values: dict[Factor, Variable] = field(default_factory=dict)
    # What `evaluate` learned for each factor, such as a centre or knots.
    states: dict[Factor, dict[str, Any]] = field(default_factory=dict)
    # For a categorical factor, each label's code once levels are merged; -1 if it was dropped.
    codes: dict[Factor, dict[Any, int]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    # By column, the labels such as "Refused" that were taken as missing values.
    non_answers: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    # For a factor whose levels were merged or dropped, each label's share of the reference.
    reference_shares: dict[Factor, dict[Any, float]] = field(default_factory=dict)
    # By name, the margins of `Totals` that no term of the formula uses.
    unused_margins: dict[str, Margin] = field(default_factory=dict)


def factor_values(
    model: Model, tables: Tables, rows: tuple[Ints, Ints], gaps: Gaps, unmatched: str
) -> Factors:
    """Evaluate the factors on `rows`, and merge, drop or refuse levels that one sample lacks.

    `unmatched` says which of those three. Rows in a level whose stated size is 0 are dropped and
    never merged, since merging would give them part of another level's target. Dropping rows can
    empty further levels and moves any centres and knots, so the factors are then evaluated again.
    """
    found = Factors(
        rows, non_answers=dict(tables.non_answers), unused_margins=dict(tables.unused_margins)
    )
    while True:
        present = {name: variable.at(rows) for name, variable in tables.variables.items()}
        categorical: list[Levels] = []
        for factor in model.factors:
            state = found.states[factor] = {}
            known = _rows_with(factor, present, gaps)
            variable = _on_rows(factor, model, tables, present, rows, known, state)
            found.values[factor] = variable
            if variable.levels is not None:
                categorical.append(Levels.of(factor, variable, tables, rows))
        outside = [levels for levels in categorical if levels.ruled_out.any()]
        lacking = _settle_levels(categorical, found, gaps, unmatched == "merge" and not outside)
        if outside:
            rows = _without_zero_targets(outside, gaps, unmatched, found.notes)
        elif lacking:
            lost = [
                np.any([levels.rows_in(levels.unmatched, i) for levels in lacking], axis=0)
                for i in (0, 1)
            ]
            rows = rows[0][~lost[0][rows[0]]], rows[1][~lost[1][rows[1]]]
            droppable = all(map(len, rows)) and not (tables.margins_only and lost[1].any())
            if not (unmatched == "drop" and droppable):
                check_size(model.all_terms, found.values, 0)
                raise unmatched_error(lacking, gaps, droppable)
            shown = listed([fault for levels in lacking for fault in levels.faults(gaps)])
            found.notes.append(dropped_levels_note(tables.count(lost), shown, bool(lost[1].any())))
        else:
            return replace(found, rows=rows)


def _settle_levels(
    categorical: list[Levels], found: Factors, gaps: Gaps, may_merge: bool
) -> list[Levels]:
    """Record each factor's levels in `found`, and return the factors with unmatched ones left.

    With `may_merge`, unmatched levels are pooled, unless the samples share no level of the factor.
    """
    lacking = []
    merged: dict[str, dict[Any, int]] = {}
    # Regions are merged before their states, so that the states' pools can follow theirs.
    for levels in sorted(categorical, key=lambda levels: len(levels.labels)):
        factor, incomplete = levels.factor, levels.unmatched.any()
        if incomplete and may_merge and levels.shared.any():
            found.values[factor], codes = levels.merged(gaps, found.notes, merged)
            if factor.code is None or AS_LEVELS.match(factor.code):
                merged[factor.variables[0]] = codes
        else:
            found.values[factor], codes = levels.used()
            if incomplete:
                lacking.append(levels)
        # An earlier pass may have had further labels, whose rows have since been left out.
        found.codes[factor] = dict.fromkeys(found.codes.get(factor, ()), -1) | codes
        if incomplete:
            found.reference_shares.setdefault(factor, {}).update(levels.reference_shares())
    return sorted(lacking, key=categorical.index)


def _without_zero_targets(
    outside: list[Levels], gaps: Gaps, unmatched: str, notes: list[Note]
) -> tuple[Ints, Ints]:
    """The rows that are left without those in the `ruled_out` levels of these factors."""
    nonprob, prob = outside[0].rows
    lost = np.any([levels.rows_in(levels.ruled_out, 0) for levels in outside], axis=0)
    shown = listed([text for levels in outside for text in levels.faults(gaps, levels.ruled_out)])
    if unmatched == "raise" or lost[nonprob].all():
        fix = "" if lost[nonprob].all() else ", or use unmatched='drop' to leave those rows out"
        raise DataError(
            f"Some levels are in one sample only, since their target is 0: {shown}. Give them a "
            f"target above 0, or recode them as another level{fix}."
        )
    notes.append(zero_target_note(shown))
    return nonprob[~lost[nonprob]], prob


def _rows_with(
    factor: Factor, present: Mapping[str, Variable], gaps: Gaps
) -> tuple[Ints, Ints] | None:
    """Each sample's rows that have all of the factor's columns, or None if every row has."""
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
    state: dict[str, Any],
) -> Variable:
    """One factor's values on `rows`, checked to be finite and not to be an identifier.

    `present` has the columns on `rows`. If `known` is given, the factor is computed on those of
    them, and is missing in the others. `state` receives what it learned, such as a centre.
    """
    columns = {name: present[name] for name in factor.variables}
    sizes = len(rows[0]), len(rows[1])
    if known is not None:
        columns = {name: column.at(known) for name, column in columns.items()}
        rows = rows[0][known[0]], rows[1][known[1]]
    categories = factor.code is None and factor.label in tables.categories
    if factor.code is not None:
        for name, column in columns.items():
            check_finite(repr(name), column, tables, rows)
    elif categories:
        columns = {factor.label: replace(columns[factor.label], doubt=None)}
    elif factor in model.unnamed and not tables.margins_only:
        check_not_identifier(factor.label, columns[factor.label], tables.repeats(rows))
    copies = np.concatenate([tables.copies[i][rows[i]] for i in (0, 1)]) if factor.code else None
    variable = evaluate(factor, columns, copies, state)
    check_finite(repr(factor.label), variable, tables, rows)
    variable = variable.categorical() if categories else variable
    return variable if known is None else variable.spread(known, sizes)
