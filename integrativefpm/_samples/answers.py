"""Reading a table's columns as answers: as numbers, as levels, or as subgroups."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks.missing_codes import code_notes
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor, rewrite
from .._formulas.logic import settled
from .._frames.columns import Columns
from .._frames.harmonise import harmonise
from .._frames.variables import Variable, label_key, tidy_label
from .._messages import Note, issue, listing, name_rows
from .._typing import Floats, Ints
from ..errors import DataError
from .outcomes import as_numbers

_MOST_LEVELS = 500
_AS_LEVELS = re.compile(r"(C|factor)\(_0[,)]")
_ABOUT_GAPS = re.compile(r"\b(is|not|fill)(na|nan|null)\b|nan_to_num|isfinite")


class Levels(NamedTuple):
    """Each row's place in `index`, or -1 where it has no answer."""

    codes: Ints
    index: pd.Index


def expression(columns: Columns, text: Any) -> Factor:
    """A column, or an expression in columns as a formula would write it."""
    if not isinstance(text, str):
        raise DataError(f"Name a column of {columns.sample}, as text, not {type(text).__name__}.")
    if columns.candidates(text) or re.fullmatch(r"[\w .]*", text):
        return Factor.column(columns.find(text))
    if text.lstrip().startswith("~") and not _negates_an_operand(text):
        name = text.lstrip(" ~")
        opposite = name if name.isidentifier() else f"({name})"
        raise DataError(
            f"Write {name!r} without the '~'; for its opposite, write '1 - {opposite}'."
        )
    factor = rewrite(f"I({text})", columns.find, lambda name: bool(columns.candidates(name)))
    return replace(factor, label=text)


def _negates_an_operand(text: str) -> bool:
    """Whether a leading '~' is the "not" of `~a | b`, rather than the start of an R formula."""
    brackets = 1
    while brackets:
        text, brackets = re.subn(r"\([^()]*\)", "", text)
    return re.match(r"\s*~\s*[\w.]*\s*[&|]", text) is not None


def read_factors(
    columns: Columns, factors: Sequence[Factor], rows: Ints
) -> tuple[list[Variable], Ints]:
    """The factors' values on those of `rows` that have them all, and those rows' places."""
    names = list(dict.fromkeys(name for factor in factors for name in factor.variables))
    whole = {
        name: harmonise(name, columns.frame[name], None, []).at((rows, rows[:0])) for name in names
    }
    inputs = [
        settled(factor, {name: whole[name] for name in factor.variables}) for factor in factors
    ]
    gaps = [column.missing(0) for own in inputs for column in own.values()]
    answered = np.flatnonzero(~np.any(gaps, axis=0))
    if len(answered) == 0:
        raise DataError(f"No row of {columns.sample} has an answer to {listing(names)}.")
    values = []
    for factor, own in zip(factors, inputs, strict=True):
        if len(answered) < len(rows) and _ABOUT_GAPS.search(factor.code or ""):
            raise DataError(
                f"{factor.label} asks about missing values, but rows without an answer are outside "
                "an estimate. Compute it as a column of nonprob before calling weigh."
            )
        for name in own:
            if factor.code and not _AS_LEVELS.match(factor.code) and whole[name].levels is None:
                numeric = {columns.sample: whole[name].values[0][answered]}
                issue(code_notes(name, numeric, factor.code))
        present = {name: column.at((answered, rows[:0])) for name, column in own.items()}
        if len(factors) == 1:  # on its own, text that looks like numbers is harmless
            present = {name: replace(column, doubt=None) for name, column in present.items()}
        values.append(evaluate(factor, present))
    return values, answered


def _variable(columns: Columns, text: str, rows: Ints) -> tuple[Variable, Ints]:
    (variable,), answered = read_factors(columns, [expression(columns, text)], rows)
    return variable, answered


def numbers(columns: Columns, text: str, rows: Ints) -> Floats:
    """The values of a column or an expression on `rows`, with NaN where there is no answer."""
    variable, answered = _variable(columns, text, rows)
    found = as_numbers(text, variable, [])
    if not np.isfinite(found).all():
        where = name_rows(columns.frame.index[rows[answered]], ~np.isfinite(found))
        raise DataError(f"{text} is infinite or undefined in {where}. Make those values missing.")
    if columns.candidates(text):
        issue(code_notes(text, {columns.sample: found}))
    values = np.full(len(rows), np.nan)
    values[answered] = found
    return values


def levels(columns: Columns, text: str, rows: Ints) -> Levels:
    """The answers to a closed question. A declared level stays, though nobody chose it."""
    variable, answered = _variable(columns, text, rows)
    coded = variable.categorical()
    assert coded.levels is not None
    labels, own = list(coded.levels), coded.values[0]
    column = columns.frame[columns.find(text)] if columns.candidates(text) else None
    if column is not None and isinstance(column.dtype, pd.CategoricalDtype):
        declared = [x for x in dict.fromkeys(map(tidy_label, column.cat.categories)) if x != ""]
        order = {label: place for place, label in enumerate(dict.fromkeys(declared + labels))}
        own, labels = np.array([order[label] for label in labels])[own], list(order)
    used = np.count_nonzero(np.bincount(own))
    if used > _MOST_LEVELS or (used > 20 and used > len(own) / 3):
        kind = "free text or an identifier" if variable.levels else "a quantity"
        fix = "Code it into categories" if variable.levels else "Take its mean, or use pandas.cut"
        raise DataError(
            f"{text!r} has {used:,} different values in {len(own):,} answers, so it looks like "
            f"{kind}. {fix}."
        )
    codes = np.full(len(rows), -1)
    codes[answered] = own
    return Levels(codes, pd.Index(labels, name=text))


def subgroups(columns: Columns, by: str | Sequence[str] | None, rows: Ints) -> Levels:
    """The cross-classification of the columns `by`; without any, one group of everyone."""
    if by is None:
        return Levels(np.zeros(len(rows), dtype=int), pd.Index(["All"]))
    names: Any = by if pd.api.types.is_list_like(by) else [by]
    parts = [levels(columns, name, rows) for name in names]
    if not parts:
        raise DataError("Name at least one column to form the subgroups.")
    if len(parts) == 1:
        return parts[0]
    known = np.all([part.codes >= 0 for part in parts], axis=0)
    cells, place = np.unique([part.codes[known] for part in parts], axis=1, return_inverse=True)
    codes = np.full(len(rows), -1)
    codes[known] = place.ravel()
    return Levels(
        codes, pd.MultiIndex.from_arrays([p.index[c] for p, c in zip(parts, cells, strict=True)])
    )


def among(groups: Levels, answered: np.ndarray, question: str) -> Levels:
    """The groups within the rows that `answered`. One that is left with no rows is named."""
    codes = np.where(answered, groups.codes, -1)
    present = np.bincount(codes + 1, minlength=len(groups.index) + 1)[1:] > 0
    if present.all():
        return Levels(codes, groups.index)
    by = listing(groups.index.names)
    if not present.any():
        raise DataError(f"No row has an answer to both {question!r} and {by}.")
    text = f"Left out, since no row there answers {question!r}: {listing(groups.index[~present])}"
    issue([Note(f"{text} of {by}.", serious=True)])
    return Levels(np.append(np.cumsum(present) - 1, -1)[codes], groups.index[present])


def find_pair(index: pd.Index, pair: tuple[Any, Any], what: str) -> list[int]:
    """The places of two different subgroups in `index`; each must be `what`."""

    def key(level: Any) -> tuple[Any, ...]:
        return tuple(map(label_key, level if isinstance(level, tuple | list) else [level]))

    labels, which = index.tolist(), []
    for level in pair:
        alike = [place for place, label in enumerate(labels) if key(label) == key(level)]
        alike = [place for place in alike if labels[place] == level] or alike
        if len(alike) != 1:
            raise DataError(f"{level!r} is not {what}. They are {listing(labels)}.")
        which += alike
    if which[0] == which[1]:
        raise DataError(f"Both subgroups are {pair[0]!r}. Name two different ones.")
    return which
