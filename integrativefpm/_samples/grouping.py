"""From a user's `by` to subgroups. `Result.by` and `Weighted` both form theirs here.

The respondents decide which subgroups there are, and what an expression such as
``age > median(age)`` means. The reference's rows are then placed in the same subgroups.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks.thin_subgroups import arithmetic_note, identifier_notes
from .._formulas.expressions import NAME, Factor
from .._frames.columns import Columns
from .._frames.harmonise import as_variable, harmonise
from .._frames.labels import match_labels
from .._frames.variables import Variable
from .._messages import held_notes, issue, listing
from .._typing import Ints
from ..errors import DataError
from . import answers
from .answers import FEW_FOR_EACH, MOST_LEVELS, Respondents
from .samples import Samples

By = str | Sequence[str]

_COLUMN = rf"\s*({NAME}|`[^`]*`)\s*"
# Columns joined as R or a shell would list them: "sex + region", "sex:region", "sex,region".
_JOINED = re.compile(rf"{_COLUMN}([+*:,]{_COLUMN})+")


class Groups(NamedTuple):
    """The subgroups' labels, and each row's place among them, or -1 if it is in none."""

    codes: Ints
    prob_codes: Ints
    index: pd.Index


def respondents_of(samples: Samples, frame: pd.DataFrame, **known: Any) -> Respondents:
    """The table from which `samples` came, with its counts and the reference's labels."""
    counts = np.bincount(samples.nonprob_rows, samples.counts, len(frame))
    return Respondents(frame, "nonprob", counts, samples.frames[1], samples.margins_only, **known)


def factors_of(by: By, columns: Columns) -> dict[str, Factor]:
    """Each column or expression that `by` lists, under its own text.

    In R, ``sex + region`` crosses two columns, but here it is their sum. So it gets a warning, or
    an error if it cannot be arithmetic.
    """
    listed: list[Any] = list(by) if pd.api.types.is_list_like(by) else [by]
    if not listed:
        raise DataError("Name at least one column to form the subgroups.")
    factors = {}
    for text in listed:
        text = str(text) if columns.candidates(str(text)) else text  # a column may be named 0
        if isinstance(text, str) and not columns.candidates(text) and _JOINED.fullmatch(text):
            names = [columns.find(name.strip("`")) for name in re.findall(_COLUMN, text)]
            worded = any(as_variable(name, columns.frame[name]).levels for name in names)
            if worded or re.search("[:,]", re.sub(_COLUMN, "", text)):
                raise DataError(
                    f"{text!r} joins several columns. To cross them, list them one by one: "
                    f"{names!r}."
                )
            issue([arithmetic_note(text, names)])
        factors[text] = answers.expression(columns, text)
    return factors


def columns_read(by: By, columns: Columns) -> list[str]:
    """The table's columns that `by` reads, in its own spelling."""
    with held_notes():  # `find_groups` gives the warnings
        factors = factors_of(by, columns).values()
    return list(dict.fromkeys(name for factor in factors for name in factor.variables))


def find_groups(table: Respondents, by: By, rows: Ints, prob_rows: Ints | None = None) -> Groups:
    """Cross the columns or expressions of `by`.

    Parameters
    ----------
    rows
        The positions of the table's rows in use.
    prob_rows
        Those of the reference's rows in use, if they are to be placed in subgroups too. The labels
        then include the subgroups that only the reference has.
    """
    parts = [
        _one_way(table, text, factor, rows, prob_rows)
        for text, factor in factors_of(by, table).items()
    ]
    if len(parts) == 1:
        return parts[0]
    keys = np.array([np.concatenate([part.codes, part.prob_codes]) for part in parts])
    known = np.flatnonzero((keys >= 0).all(axis=0))
    cell = np.zeros(len(known), dtype=np.int64)
    for part, key in zip(parts, keys, strict=True):  # renumbering each time cannot overflow
        combined = cell * len(part.index) + key[known]
        _, first, cell = np.unique(combined, return_index=True, return_inverse=True)
    codes = np.full(keys.shape[1], -1)
    codes[known] = cell
    labels = [part.index[key[known[first]]] for part, key in zip(parts, keys, strict=True)]
    return Groups(codes[: len(rows)], codes[len(rows) :], pd.MultiIndex.from_arrays(labels))


def _one_way(
    table: Respondents, text: str, factor: Factor, rows: Ints, prob_rows: Ints | None
) -> Groups:
    """The subgroups of one column or expression."""
    read = _column if factor.code is None else _expression
    variable = read(table, factor, rows, prob_rows)
    coded = variable.categorical()
    _check_count(table, text, variable, coded.values[0], rows)
    both = np.concatenate(coded.values)
    labels, codes = answers.levels_to_show(table, factor, coded.levels or (), both)
    return Groups(codes[: len(rows)], codes[len(rows) :], pd.Index(labels, name=text))


def _column(table: Respondents, factor: Factor, rows: Ints, prob_rows: Ints | None) -> Variable:
    """A column in both samples, under the labels with which the weighting matched them."""
    name, reference = factor.label, table.reference
    if prob_rows is not None:
        twin = reference.frame[reference.find(name)]
        return harmonise(name, table.frame[name], twin, []).at((rows, prob_rows))
    # Margins from a file spell every level as text, so there the table's own labels stay.
    found = None if table.margins else table.matched(name)
    return (found or table.read(name)).at((rows, rows[:0]))


def _expression(table: Respondents, factor: Factor, rows: Ints, prob_rows: Ints | None) -> Variable:
    """An expression among the respondents, and then, with what it learned there, in prob."""
    state: dict[str, Any] = {}
    (own,), answered, _ = answers.read_factors(table, [factor], rows, state=state)
    if own.parts:
        raise DataError(f"{factor.label} has several columns, so it cannot form subgroups.")
    own = own.spread((answered, rows[:0]), (len(rows), 0))
    if prob_rows is None:
        return own
    twin = replace(factor, variables=tuple(map(table.reference.find, factor.variables)))
    unsearched = np.zeros(len(prob_rows), dtype=bool)  # the fit has warned of any suspect codes
    (other,), answered, _ = answers.read_factors(
        table.reference, [twin], prob_rows, wanted=unsearched, state=state
    )
    other = other.spread((answered, rows[:0]), (len(prob_rows), 0))
    # The reference's levels are the respondents', followed by any that are new.
    return replace(other, values=(own.values[0], other.values[0]))


def _check_count(
    table: Respondents, text: str, variable: Variable, codes: Ints, rows: Ints
) -> None:
    """Refuse numbers that are plainly a quantity, and warn of values that look like identifiers.

    Labels may be any number, and so may whole numbers that a few rows share, such as areas' codes.
    """
    used = int(np.count_nonzero(np.bincount(codes + 1)[1:]))
    people = float(table.counts[rows] @ (codes >= 0))
    if used == 0:
        raise DataError(f"No row of {table.sample} has an answer to {text!r}.")
    if variable.levels is None and used > MOST_LEVELS:
        fractional = (variable.values[0][codes >= 0] % 1).any()
        if fractional or used > people / FEW_FOR_EACH:
            raise answers.not_levels(text, used, people, worded=False, as_codes=True)
    issue(identifier_notes(text, used, people))


def find_pair(index: pd.Index, pair: tuple[Any, Any], what: str) -> list[int]:
    """The places in `index` of two different subgroups. An error says that each must be `what`."""
    labels, wanted = index.tolist(), []
    for level in pair:
        parts = tuple(level) if isinstance(level, tuple | list) else (level,)
        wanted.append(parts[0] if len(parts) == 1 else parts)
    places = match_labels(wanted, labels).tolist()
    for level, place in zip(pair, places, strict=True):
        if place < 0:
            raise DataError(f"{level!r} is not {what}. They are {listing(labels)}.")
    if places[0] == places[1]:
        raise DataError(f"Both subgroups are {pair[0]!r}. Name two different ones.")
    return places
