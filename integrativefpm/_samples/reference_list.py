"""A list of references: which one gives each term, and the formula's factors in each of them.

Each term takes its total from the first reference that has all of its variables. A factor is
settled, as it would be with one reference, by nonprob and the first reference that gives a term
with it: their rows decide its levels, any merging of them, and the knots or centre of a transform.
Later references that have the factor are then coded in the same way.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np
import pandas as pd

from .._checks.reference_agreement import gaps_note, partly_dropped_note, unknown_levels_note
from .._formulas.encoding import collapse
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.parsing import Model, Term
from .._frames.columns import Columns
from .._frames.harmonise import harmonise
from .._frames.labels import as_number, as_truth, match_labels
from .._frames.non_answers import is_non_answer
from .._frames.variables import Variable
from .._messages import Note, listing, name_rows, suggest
from .._references.design import Complete
from .._references.reference import Reference, about_reference
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .arguments import DataArguments
from .factors import Factors, factor_values
from .paired_tables import find_gaps
from .rows import Tables
from .samples import cell_sums
from .screen_covariates import _is_categorical

NO_ROWS = np.zeros(0, dtype=np.intp)
_ONE_ROW = pd.DataFrame(index=range(1))
# If this share of a reference is in levels that the others lack, and it lacks levels that hold
# this share of nonprob, the two are the same people under other labels or in other bands.
_RELABELLED = 0.05


@dataclass(frozen=True, eq=False)
class Listed:
    """One reference of a list, and what it knows of the formula."""

    place: int  # in the list, from 0
    reference: Reference
    terms: tuple[Term, ...]  # those whose variables it has
    gives: tuple[Term, ...]  # those among them that no earlier reference has
    settles: tuple[Factor, ...]  # the factors of `gives` that no earlier reference has settled
    tables: Tables  # nonprob and this reference, with the variables of `gives`
    # The variables of its other factors, on all its rows, in the coding that they already have.
    borrowed: dict[str, Variable]
    earlier: dict[str, Variable]  # each variable in nonprob and in the reference that first had it

    @cached_property
    def factors(self) -> list[Factor]:
        return _factors_of(self.terms)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {**self.borrowed, **self.tables.variables}


@dataclass(frozen=True, eq=False)
class Coded:
    """A reference's rows in use, and its factors on them. The values have no rows of nonprob."""

    listed: Listed
    rows: Ints
    values: dict[Factor, Variable]

    @property
    def is_survey(self) -> bool:
        """Whether it has a sampling error, as a census and margins do not."""
        return not isinstance(self.listed.reference.design, Complete)

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """Each row's cell of identical rows, and each cell's first row. Margins keep their rows."""
        if self.listed.reference.totals is not None:
            return np.arange(len(self.rows)), np.arange(len(self.rows))
        return collapse(self.values, 1, len(self.rows))

    @cached_property
    def cell_values(self) -> dict[Factor, Variable]:
        """The factors on the cells."""
        if len(self.cells[1]) == len(self.rows):
            return self.values
        return {factor: own.at((NO_ROWS, self.cells[1])) for factor, own in self.values.items()}

    @cached_property
    def cell_shares(self) -> Floats:
        """Each cell's share of the design weights."""
        cell, first = self.cells
        return cell_sums(cell, self.weights / self.weights.sum(), len(first))

    @cached_property
    def weights(self) -> Floats:
        """The design weights of the rows in use."""
        return self.in_use(self.listed.reference.design.weights)

    @cached_property
    def columns(self) -> dict[str, Variable]:
        """The reference's variables, on the rows in use."""
        variables = self.listed.variables
        return {name: _only_prob(own).at((NO_ROWS, self.rows)) for name, own in variables.items()}

    def in_use(self, values: Floats) -> Floats:
        """Values for all of the reference's rows, cut to those in use."""
        return values if len(values) == len(self.rows) else values[self.rows]

    def weights_for(self, term: Term) -> Floats:
        """The weights of the rows that give this term's mean: for margins, those of one table."""
        totals = self.listed.reference.totals
        return self.weights if totals is None else totals._shares_for(term)[self.rows]


def term_label(term: Term) -> str:
    """The term as the formula writes it."""
    return ":".join(factor.label for factor in term)


@contextmanager
def speaking_of(place: int, notes: list[Note]) -> Iterator[list[Note]]:
    """Say which reference is meant in any error, and in the notes added to the list yielded."""
    own: list[Note] = []
    try:
        yield own
    except DataError as error:
        raise type(error)(about_reference(place, str(error))) from None
    notes += [note._replace(text=about_reference(place, note.text)) for note in own]


def read_list(
    nonprob: Columns,
    references: Sequence[Reference],
    model: Model,
    read: Callable[[Reference, Model, list[Note]], tuple[Tables, Reference]],
    declared: Collection[Any],
    notes: list[Note],
) -> list[Listed]:
    """Assign each term to a reference, and take the formula's columns from each one.

    `read` pairs nonprob with one reference, for the terms that it gives. `declared` are the labels
    that the user says are non-answers. What is found is added to `notes`.
    """
    for name in model.variables:
        nonprob.find(name)
    names, needed, all_terms = [], model.variables, model.all_terms
    for place, reference in enumerate(references):
        with speaking_of(place, notes) as said:
            names.append(_names_with_values(reference, needed, said))
    has = [
        tuple(term for term in all_terms if _has(reference, own, term))
        for reference, own in zip(references, names, strict=True)
    ]
    for term in all_terms:
        if not any(term in own for own in has):
            raise _no_reference_has(term, references, names)

    listed: list[Listed] = []
    variables: dict[str, Variable] = {}
    for place, (reference, terms) in enumerate(zip(references, has, strict=True)):
        gives = tuple(term for term in terms if not any(term in own for own in has[:place]))
        settled = {factor for earlier in listed for factor in earlier.settles}
        settles = tuple(factor for factor in _factors_of(gives) if factor not in settled)
        shared = [factor for factor in _factors_of(terms) if factor in settled]
        with speaking_of(place, notes) as said:
            own_model = replace(model, terms=gives, sampling_terms=gives)
            tables, reference = read(reference, own_model, said)
            borrowed = {}
            for name in dict.fromkeys(name for factor in shared for name in factor.variables):
                column = _coded_like(variables[name], name, reference, said)
                borrowed[name] = column.without(_non_answers(name, listed, model, declared))
        variables = {**tables.variables, **variables}
        listed.append(Listed(place, reference, terms, gives, settles, tables, borrowed, variables))
    return listed


def nonprob_tables(listed: Sequence[Listed]) -> Tables:
    """nonprob's variables, beside the one row of means that the whole list comes down to."""
    first, one = listed[0].tables, np.ones(1)
    variables = listed[-1].earlier
    return replace(
        first,
        frames=(first.frames[0], _ONE_ROW),
        weights=(first.weights[0], one),
        copies=(first.copies[0], one),
        margins_only=True,
        variables={name: _beside_one_row(variable) for name, variable in variables.items()},
        categories=frozenset().union(*(each.tables.categories for each in listed)),
    )


def code_list(
    listed: Sequence[Listed],
    model: Model,
    rows: Ints,
    gaps: Mapping[str, Bools],
    arguments: DataArguments,
) -> tuple[Factors, list[Coded]]:
    """The factors in each reference, and on these `rows` of nonprob, which has the `gaps`.

    With ``unmatched="drop"``, one reference can cost nonprob some rows. All are then coded again
    on the rows that are left.
    """
    settled = Factors((rows, np.zeros(1, dtype=np.intp)))
    coded: list[Coded] = []
    while len(coded) < len(listed):
        each = listed[len(coded)]
        with speaking_of(each.place, settled.notes) as said:
            found, own = _code_reference(each, model, settled, gaps, arguments, said)
        # A level that was dropped on an earlier pass stays on record.
        for factor, codes in found.codes.items():
            settled.codes[factor] = dict.fromkeys(settled.codes.get(factor, ()), -1) | codes
        for factor, shares in found.reference_shares.items():
            settled.reference_shares[factor] = settled.reference_shares.get(factor, {}) | shares
        settled.values.update(found.values)
        settled.states.update(found.states)
        settled.non_answers.update(found.non_answers)
        settled.unused_margins.update(found.unused_margins)
        coded.append(own)
        if len(found.rows[0]) < len(settled.rows[0]):
            settled, coded = replace(settled, rows=(found.rows[0], settled.rows[1])), []
    values = {factor: _beside_one_row(settled.values[factor]) for factor in model.factors}
    notes = [*dict.fromkeys(settled.notes), *_partly_dropped_notes(settled, coded)]
    return replace(settled, values=values, notes=notes), coded


def _code_reference(
    listed: Listed,
    model: Model,
    settled: Factors,
    nonprob_gaps: Mapping[str, Bools],
    arguments: DataArguments,
    notes: list[Note],
) -> tuple[Factors, Coded]:
    """The factors that this reference settles, in both samples; and all of its factors in it."""
    gaps = find_gaps(listed.variables, 1)
    rows = _usable_rows(listed, gaps, arguments.missing, notes)
    borrowed, unknown = {}, np.zeros(len(rows), dtype=bool)
    for factor in listed.factors:
        if factor not in listed.settles:
            raw = _evaluated(factor, listed, rows, settled.states[factor])
            borrowed[factor], strays = _with_settled_levels(
                factor, raw, listed, rows, settled, arguments.unmatched, notes
            )
            unknown |= strays
    # A margin's rows are not people, so a stray level leaves its own margin and no other.
    kept = rows if listed.reference.totals else rows[~unknown]
    terms = tuple((factor,) for factor in listed.settles)
    own_model = replace(model, terms=terms, sampling_terms=terms)
    both = settled.rows[0], kept
    found = factor_values(own_model, listed.tables, both, (nonprob_gaps, gaps), arguments.unmatched)
    notes += found.notes
    if len(found.rows[1]) < len(rows):
        places = np.searchsorted(rows, found.rows[1])
        borrowed = {factor: own.at((NO_ROWS, places)) for factor, own in borrowed.items()}
    values = borrowed | {factor: _only_prob(own) for factor, own in found.values.items()}
    coded = Coded(listed, found.rows[1], values)
    _check_interactions(coded)
    return found, coded


def _factors_of(terms: Sequence[Term]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term))


def _names_with_values(reference: Reference, names: list[str], notes: list[Note]) -> set[str]:
    """Those of `names` that the reference has. A column without any value counts as absent."""
    found = set()
    for name in filter(reference.columns.candidates, names):
        spelling = reference.columns.find(name)
        # The first row clears nearly every column, without a pass over it.
        first = reference.frame.iat[0, reference.columns.names.index(spelling)]
        if pd.isna(first) is True and reference.frame[spelling].isna().all():
            notes.append(Note(f"{name!r} is missing in every row, so it was taken as not asked."))
        else:
            found.add(name)
    return found


def _has(reference: Reference, names: set[str], term: Term) -> bool:
    """Whether a reference with the columns `names` gives the population's mean of this term."""
    if not all(name in names for factor in term for name in factor.variables):
        return False
    return reference.totals is None or reference.totals._gives(term)


def _no_reference_has(
    term: Term, references: Sequence[Reference], names: list[set[str]]
) -> DataError:
    """The error for a term whose variables are not together in any one reference."""
    start = f"No reference has the term {term_label(term)}"
    needed = list(dict.fromkeys(name for factor in term for name in factor.variables))
    places = {name: [i + 1 for i, own in enumerate(names) if name in own] for name in needed}
    for name in needed:
        if not places[name]:
            known = [column for reference in references for column in reference.columns.names]
            others = [column for column in known if column != name]
            return DataError(
                f"{start}: none has values for {name!r}. {suggest(name, others)} Add a reference "
                "that has it, or take it out of the formula."
            )
    where = ", and ".join(f"{name!r} is in reference {listing(places[name])}" for name in needed)
    return DataError(
        f"{start}: {where}. Its total needs one survey or census that has all of its variables, or "
        "one margin that lists them level by level. Add that, or take the term out of the formula."
    )


def _only_prob(variable: Variable) -> Variable:
    """The reference's values, without nonprob's."""
    nonprob, prob = variable.values
    return replace(variable, values=(nonprob[:0], prob)) if len(nonprob) else variable


def _beside_one_row(variable: Variable) -> Variable:
    """nonprob's values, with one placeholder row in place of the reference's."""
    nonprob = variable.values[0]
    placeholder = np.zeros((1, *nonprob.shape[1:]), dtype=nonprob.dtype)
    return replace(variable, values=(nonprob, placeholder))


def _non_answers(
    name: str, earlier: Sequence[Listed], model: Model, declared: Collection[Any]
) -> list[Any]:
    """The labels or codes of a column that are missing values in a later reference.

    They are those that were so in the `earlier` ones, and, if the column is categorical, those
    that the user `declared`.
    """
    tables = [each.tables for each in earlier if name in each.tables.variables]
    labels = [label for own in tables for label in own.non_answers.get(name, ())]
    return [*labels, *declared] if _is_categorical(name, tables[0], model) else labels


def _coded_like(known: Variable, name: str, reference: Reference, notes: list[Note]) -> Variable:
    """The reference's column `name`, with the type and the spelling of the `known` variable.

    Labels that the known variable lacks become further levels, unless they are non-answers such
    as "Refused", which become missing.
    """
    own = harmonise(name, reference.frame[reference.columns.find(name)], None, [])
    if known.levels is None and own.levels is None:
        return Variable((own.values[0][:0], own.values[0]), boolean=known.boolean)
    own = own.categorical()
    labels, codes = own.levels or (), own.values[0]
    if known.levels is None:
        numbers = np.array([*(_number(name, label, known) for label in labels), np.nan])[codes]
        return Variable((numbers[:0], numbers), boolean=known.boolean)
    levels, places = list(known.levels), match_labels(labels, known.levels)
    respelt = [
        (own, levels[place]) for own, place in zip(labels, places, strict=True) if place >= 0
    ]
    if respelt := [pair for pair in respelt if pair[0] != pair[1]]:
        text = f"Labels of {name!r} that differ only in spelling, such as {respelt[0][0]!r} and"
        notes.append(Note(f"{text} {respelt[0][1]!r}, were matched."))
    for code, label in enumerate(labels):
        if is_non_answer(label) and not (known.values[1] == places[code]).any():
            places[code] = -1
        elif places[code] < 0 and not is_non_answer(label):
            places[code] = len(levels)
            levels.append(label)
    return Variable((NO_ROWS, np.append(places, -1)[codes]), tuple(levels), ordered=known.ordered)


def _number(name: str, label: Any, known: Variable) -> float:
    """A label of a column that is numeric elsewhere, as a number; NaN for a non-answer."""
    number = as_truth(label) if known.boolean and as_number(label) is None else as_number(label)
    if number is None and not is_non_answer(label):
        raise DataError(
            f"{name!r} is text, such as {label!r}, but it holds numbers in nonprob and in an "
            "earlier reference. Recode it to the same numbers, or remove the column from this "
            "reference."
        )
    return np.nan if number is None else float(number)


def _usable_rows(
    listed: Listed, gaps: Mapping[str, Bools], missing: str, notes: list[Note]
) -> Ints:
    """The reference's rows with weight, less those with `gaps` unless `missing` keeps them."""
    weights, index = listed.reference.design.weights, listed.reference.frame.index
    used = weights > 0
    gaps = {name: gap & used for name, gap in gaps.items() if gap[used].any()}
    if not gaps or listed.reference.totals:
        return np.flatnonzero(used)
    lacking = np.any(list(gaps.values()), axis=0)
    where = name_rows(index, lacking)
    if missing == "raise":
        raise DataError(
            f"Values of {listing(gaps)} are missing in {where}. Impute them, or use "
            "missing='drop' or 'keep'."
        )
    if missing == "drop" and lacking[used].all():
        raise DataError(
            f"Every row lacks one of {listing(gaps)}. Use missing='keep', or fewer covariates."
        )
    notes.append(gaps_note(gaps, where, weights @ lacking / weights.sum(), missing == "keep"))
    return np.flatnonzero(used if missing == "keep" else used & ~lacking)


def _evaluated(factor: Factor, listed: Listed, rows: Ints, state: dict[str, Any]) -> Variable:
    """A settled factor on these rows of a later reference, by the `state` that it learned."""
    columns = {name: listed.borrowed[name].at((NO_ROWS, rows)) for name in factor.variables}
    known = np.flatnonzero(~reduce(or_, (column.missing(1) for column in columns.values())))
    if len(known) == 0:
        raise DataError(
            f"{factor.label} is missing in every row that can be used. Remove its columns from "
            "this reference."
        )
    columns = {name: column.at((NO_ROWS, known)) for name, column in columns.items()}
    try:
        variable = evaluate(factor, columns, None, state)
    except DataError:  # a spline has no value beyond the range that it learned
        columns = {name: _clipped(own, listed.earlier[name]) for name, own in columns.items()}
        variable = evaluate(factor, columns, None, state)
    if (undefined := variable.undefined(1)).any():
        index = listed.reference.frame.index[rows[known]]
        raise DataError(
            f"{factor.label} is infinite or undefined in {name_rows(index, undefined)}. Correct "
            "those values, make them missing, or use another transformation."
        )
    if len(known) < len(rows):
        return variable.spread((NO_ROWS, known), (0, len(rows)))
    return variable


def _clipped(column: Variable, earlier: Variable) -> Variable:
    """A numeric column, held within the range that it has in `earlier`."""
    if column.levels is not None:
        return column
    seen = np.concatenate(earlier.values)
    return replace(
        column, values=(column.values[0], column.values[1].clip(np.nanmin(seen), np.nanmax(seen)))
    )


def _with_settled_levels(
    factor: Factor,
    raw: Variable,
    listed: Listed,
    rows: Ints,
    settled: Factors,
    unmatched: str,
    notes: list[Note],
) -> tuple[Variable, Bools]:
    """The factor with its settled levels, and the rows that are in none of them."""
    known = settled.values[factor]
    if known.levels is None:
        return raw, np.zeros(len(rows), dtype=bool)
    raw, settled_codes = raw.categorical(), settled.codes[factor]
    labels = raw.levels or ()
    new = np.array([*settled_codes.values(), -1])[match_labels(labels, settled_codes)]
    variable = replace(known, values=(NO_ROWS, np.append(new, -1)[raw.values[1]]))
    strays = variable.missing(1) & ~raw.missing(1)
    if not strays.any():
        return variable, strays
    dropped = np.flatnonzero(match_labels(labels, _dropped_levels(factor, settled)) >= 0)
    new_to_all = strays & ~np.isin(raw.values[1], dropped)
    weights = Coded(listed, rows, {}).weights_for((factor,))
    if (share := weights @ new_to_all / weights.sum()) == 0:  # or in a margin that is not used
        return variable, strays
    unknown = [labels[code] for code in np.unique(raw.values[1][new_to_all])]
    absent = np.setdiff1d(np.arange(len(known.levels)), variable.values[1][weights > 0])
    text = (
        f"{factor.label} has the levels {listing(unknown)}, with {share:.1%} of its weight, which "
        "the earlier references lack"
    )
    if share > _RELABELLED and np.isin(known.values[0], absent).mean() > _RELABELLED:
        raise DataError(
            f"{text}; and it lacks their {listing(known.levels[code] for code in absent)}. Give "
            "the levels the same labels everywhere, or remove the column from this reference."
        )
    if unmatched == "raise":
        raise DataError(f"{text}. Recode them, or use unmatched='drop' to leave them out.")
    notes.append(unknown_levels_note(text))
    return variable, strays


def _dropped_levels(factor: Factor, settled: Factors) -> list[Any]:
    """The levels that a reference has people in, and that ``unmatched="drop"`` left out."""
    shares, codes = settled.reference_shares.get(factor, {}), settled.codes[factor]
    return [label for label in shares if shares[label] > 0 and codes.get(label, -1) < 0]


def _partly_dropped_notes(settled: Factors, coded: Sequence[Coded]) -> Iterator[Note]:
    """Warnings that people were dropped from some references, and could not be from others."""
    for factor in settled.reference_shares:
        whole = [
            each.listed.place + 1
            for each in coded
            if each.listed.gives and (factor not in each.values or each.listed.reference.totals)
        ]
        if whole and (levels := _dropped_levels(factor, settled)):
            yield partly_dropped_note(factor.label, levels, whole)


def _check_interactions(coded: Coded) -> None:
    """Refuse an interaction whose reference has no rows in a level that an earlier one has.

    The interaction's totals would then put all of that level's people in the baseline.
    """
    for term in coded.listed.gives:
        for factor in term:
            variable = coded.values[factor]
            if variable.levels is None or factor in coded.listed.settles:
                continue
            weights = coded.weights_for(term)
            sizes = np.bincount(variable.values[1] + 1, weights, len(variable.levels) + 1)
            absent = [variable.levels[code] for code in np.flatnonzero(sizes[1:] == 0)]
            if absent or (sizes[0] and coded.listed.reference.totals):
                fault = f"has no one in {listing(absent)}" if absent else "has other levels"
                raise DataError(
                    f"It gives the term {term_label(term)}, but its {factor.label} {fault}, unlike "
                    "an earlier reference's. Merge or recode those levels in every table, or take "
                    "the term out of the formula."
                )
