"""Which reference of a list gives each term, and the formula's columns in each of them.

Each term takes its total from the first reference that has all of its variables. A column that an
earlier reference also has is given the type and the spelling that it has there.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._formulas.parsing import Model, Term
from ..._frames.columns import Columns
from ..._frames.harmonise import harmonise
from ..._frames.labels import as_number, as_truth, match_labels
from ..._frames.non_answers import is_non_answer
from ..._frames.variables import Variable
from ..._messages import Note, listing, suggest
from ..._references.reference import Reference
from ...errors import DataError
from ..rows import Tables
from ..screen_covariates import _is_categorical
from .members import NO_ROWS, Listed, beside_one_row, factors_of, speaking_of, term_label

# It stands for the reference's frame, since the whole list comes down to one row of means.
_ONE_ROW = pd.DataFrame(index=range(1))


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
        settles = tuple(factor for factor in factors_of(gives) if factor not in settled)
        shared = [factor for factor in factors_of(terms) if factor in settled]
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
        variables={name: beside_one_row(variable) for name, variable in variables.items()},
        categories=frozenset().union(*(each.tables.categories for each in listed)),
    )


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
