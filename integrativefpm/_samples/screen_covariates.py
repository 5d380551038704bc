"""What the covariates' levels mean, settled before any row is chosen.

"Refused" in one sample is a missing value and not a level. A level whose stated size is 0 is
outside the population. Margins are checked against the formula, and against the way in which the
sample's levels nest.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks.margin_sums import LEAST_POPULATION, unused_margin_notes
from .._formulas.expressions import AS_LEVELS, Factor
from .._formulas.parsing import Model
from .._frames.columns import Columns
from .._frames.harmonise import harmonise
from .._frames.variables import Variable
from .._messages import Note, counted, fold
from .._references.design import Complete
from .._references.margin import Margin
from .._references.margin_agreement import by_precision, made_to_agree, reconciled, shared_columns
from .._references.reference import Reference
from .._references.totals import Totals
from ..errors import DataError
from .arguments import DataArguments
from .missing_levels import missing_levels
from .nesting import TermMargin, nested_margins
from .rows import Tables


def screen_covariates(
    tables: Tables,
    reference: Reference,
    model: Model,
    arguments: DataArguments,
    notes: list[Note],
    value_labels: Mapping[str, Mapping[Any, str]] | None = None,
    declared: Collection[Any] = (),
) -> tuple[Tables, Reference]:
    """The tables with non-answers made missing, and the reference with margins that agree.

    `value_labels` has the labels that nonprob's file gives to the codes of each column.
    `declared` are further labels or codes that the user says are non-answers. What is done is
    added to `notes`.
    """
    totals, non_answers = reference.totals, {}
    tables = replace(tables, totals=totals)
    guess_codes = arguments.unmatched == "merge"
    for name in tables.variables:
        if _is_categorical(name, tables, model):
            words = (value_labels or {}).get(name, {})
            if labels := missing_levels(name, tables, model, words, declared, guess_codes, notes):
                non_answers[name] = labels
    variables = {
        name: variable.without(non_answers.get(name, ()))
        for name, variable in tables.variables.items()
    }
    tables = replace(tables, variables=variables, non_answers=non_answers)
    if totals and non_answers:
        margins = totals._margins
        for name, labels in non_answers.items():
            margins = [margin.without(name, labels) for margin in margins]
        # Tables that share a column share out its non-answers in slightly different proportions.
        margins = made_to_agree(margins, shared_columns(margins), range(len(margins)))
        tables, reference = _with_totals(tables, reference, totals._with_margins(margins))
    if reference.totals:
        _check_counts_people(reference.totals, tables, arguments)
        return _with_agreed_margins(tables, reference, reference.totals, model, notes)
    # A census may list a cell with a count of 0. A survey's row of weight 0 says nothing.
    if isinstance(reference.design, Complete) and not tables.weights[1].all():
        empty = np.zeros(0, dtype=int), np.flatnonzero(tables.weights[1] == 0)
        zeros = {name: _labels_in_prob(variables[name].at(empty)) for name in variables}
        tables = replace(tables, stated_zeros=zeros)
    return tables, reference


def _takes_levels(factor: Factor, tables: Tables) -> bool:
    """Whether the factor has a level for each value of one column, as ``sex`` and ``C(x)`` do."""
    if factor.code is not None:
        return bool(AS_LEVELS.match(factor.code)) and len(factor.variables) == 1
    variable = tables.variables[factor.variables[0]]
    return variable.levels is not None or variable.boolean or factor.label in tables.categories


def _is_categorical(name: str, tables: Tables, model: Model) -> bool:
    """Whether the column has labels, or has numbers that the formula takes only as categories."""
    has_labels = tables.variables[name].levels is not None
    return has_labels or all(_takes_levels(factor, tables) for factor in model.factors_using(name))


def _labels_in_prob(variable: Variable) -> tuple[Any, ...]:
    """The variable's distinct values in prob, as labels, without gaps."""
    coded = variable.categorical()
    return tuple((coded.levels or ())[code] for code in np.unique(coded.values[1]) if code >= 0)


def _with_totals(tables: Tables, reference: Reference, totals: Totals) -> tuple[Tables, Reference]:
    """The tables and the reference for margins that have other shares, and perhaps other cells."""
    frame, shares, variables = reference.frame, totals._row_shares(), tables.variables
    if len(shares) != len(frame):
        frame = totals._table()
        own, theirs = Columns(tables.frames[0], "nonprob"), Columns(frame, "Totals")
        variables = {}
        for name in tables.variables:
            both = harmonise(name, own.frame[own.find(name)], frame[theirs.find(name)], [])
            variables[name] = both.without(tables.non_answers.get(name, ()))
    tables = replace(
        tables,
        frames=(tables.frames[0], frame),
        weights=(tables.weights[0], shares),
        copies=(tables.copies[0], np.ones_like(shares)),
        variables=variables,
        totals=totals,
    )
    return tables, replace(
        reference, frame=frame, design=Complete(shares, "margins"), totals=totals
    )


def _check_counts_people(totals: Totals, tables: Tables, arguments: DataArguments) -> None:
    """Refuse a margin whose sum is neither 100 nor a population, such as percentages with 98."""
    if arguments.population_size is None:
        rows = tables.weights[0].sum()
        for margin in totals._margins:
            if margin.count and margin.count <= min(rows, LEAST_POPULATION):
                raise DataError(
                    f"The margin {margin.name!r} sums to {margin.count:g}. Percentages must sum "
                    f"to 100, and counts to more than the {counted(rows)} of nonprob. List every "
                    "level once; if these are quotas, pass the true population_size."
                )


def _with_agreed_margins(
    tables: Tables, reference: Reference, totals: Totals, model: Model, notes: list[Note]
) -> tuple[Tables, Reference]:
    """Reconcile nested margins, and record the unused margins and the stated targets of 0."""
    terms: dict[TermMargin, None] = {}
    usable = {name for name in tables.variables if _has_shares(name, tables, model, totals)}
    for term in filter(None, model.all_terms):
        names = tuple(dict.fromkeys(name for factor in term for name in factor.variables))
        if usable.issuperset(names):
            terms[TermMargin(names, totals._source(term))] = None
    nested, placements = nested_margins(totals, list(terms), tables.variables, tables.weights[0])
    if nested:
        involved = {place for overlap in nested for place in overlap.places}
        margins = [m.by_level() if i in involved else m for i, m in enumerate(totals._margins)]
        overlaps = nested + shared_columns(totals._margins)
        margins = reconciled(margins, overlaps, by_precision(margins, nested), notes)
        totals = totals._with_margins(margins)
        tables, reference = _with_totals(tables, reference, totals)
    zeros = {
        name: tuple(
            cell[axis]
            for margin in totals._margins
            if (axis := margin.axis(name)) is not None
            for cell in margin.empty
        )
        for name in tables.variables
    }
    unused = _unused_margins(totals, model, notes)
    tables = replace(tables, stated_zeros=zeros, placements=placements, unused_margins=unused)
    return tables, reference


def _has_shares(name: str, tables: Tables, model: Model, totals: Totals) -> bool:
    """Whether the weights are to meet the share of each of this column's values.

    That is so for a categorical column, and for a column of 0 and 1, whose mean is such a share.
    """
    by_level, has_labels = totals._by_level(name), tables.variables[name].levels is not None
    if has_labels or (by_level and _is_categorical(name, tables, model)):
        return by_level
    own, stated = tables.variables[name].values
    possible = np.isin(stated, (0, 1)).all() if by_level else 0 < stated[0] < 1
    return bool(possible and ((own == 0) | (own == 1) | np.isnan(own)).all())


def _unused_margins(totals: Totals, model: Model, notes: list[Note]) -> dict[str, Margin]:
    """By name, the margins whose columns no term has all of. A note names them."""
    terms = [term for term in model.all_terms if term]
    used = [{fold(name) for factor in term for name in factor.variables} for term in terms]
    sources = {totals._source(term) for term in terms}
    unused = {
        place: margin
        for place, margin in enumerate(totals._margins)
        if not any(names.issuperset(map(fold, margin.columns)) for names in used)
    }
    notes += unused_margin_notes(
        [margin.name for place, margin in unused.items() if place not in sources],
        [margin.name for place, margin in unused.items() if place in sources],
    )
    return {margin.name: margin for margin in unused.values()}
