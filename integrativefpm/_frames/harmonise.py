"""Bringing a column of the two samples to one type and one spelling.

Each sample's column is first read by itself, as numbers or as codes into labels. If either has
labels, the two lists of labels are then matched, and become the levels of one `Variable`.
"""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Note, listing
from ..errors import DataError
from .labels import as_number, as_truth, label_key, tidy_label
from .non_answers import is_non_answer
from .variables import SAMPLES, Variable

# A number with a decimal comma or a thousands separator, such as "1 234,5".
_LOCAL_NUMBER = re.compile(r"[+-]?\d[\d ]*[.,][\d.,]*\d")
# Text with more distinct numbers than this may well be a quantity, and not a list of codes.
_MOST_CODES = 30
# Such text is "mostly numbers" if under this share of its labels are words.
_FEW_WORDS = 0.2
# The kinds of content, as `pandas.api.types.infer_dtype` names them, that are read as numbers.
_NUMERIC = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")


@dataclass(frozen=True, eq=False)
class _Side:
    """One sample's column: numbers with NaN for missing, or codes into `labels` with -1."""

    values: np.ndarray
    labels: list[Any] | None = None  # those that some row has
    boolean: bool = False
    declared: bool = False  # whether it is a Categorical
    ordered: bool = False
    tidied: bool = False  # whether some label lost outer spaces, or changed its Unicode form
    order: tuple[Any, ...] = ()  # an ordered column's labels, with those that no row has

    def labelled(self) -> "_Side":
        """The column with labels. Numbers get one label for each distinct value."""
        if self.labels is not None:
            return self
        codes, uniques = pd.factorize(self.values, sort=True)
        labels = [bool(value) if self.boolean else tidy_label(value) for value in uniques]
        return _Side(codes, labels, self.boolean)


def harmonise(name: str, nonprob: pd.Series, prob: pd.Series | None, notes: list[Note]) -> Variable:
    """The column `name` of both samples in one encoding: numbers, or codes into the same levels.

    Without `prob`, the second sample has no rows. `notes` gains a note if labels were matched
    that are not spelt the same, or if numbers were taken as categories.
    """
    first = _read(nonprob, name, "nonprob")
    empty = replace(first, values=first.values[:0], labels=None if first.labels is None else [])
    second = empty if prob is None else _read(prob, name, "prob")
    if first.labels is None and second.labels is None:
        return Variable((first.values, second.values), boolean=first.boolean and second.boolean)
    numeric = [side.labels is None and not side.boolean for side in (first, second)]
    first, second = first.labelled(), second.labelled()
    first, second = _in_words_of(first, second), _in_words_of(second, first)
    variable, respelt = _match(name, (first, second), numeric, notes)
    text = None
    if any(numeric):
        as_labels, as_numbers = SAMPLES[::-1] if numeric[0] else SAMPLES
        text = (
            f"{name!r} has codes in {as_labels} and numbers in {as_numbers}; they were matched, "
            "as categories."
        )
    elif respelt or first.tidied or second.tidied:
        examples = f", such as {respelt[0][0]!r} and {respelt[0][1]!r}," if respelt else ""
        text = f"Labels of {name!r} that differ only in spelling{examples} were matched."
    elif not (first.declared or second.declared) and _plain_numbers(variable.levels or ()):
        text = f"{name!r} holds numbers as text, so it is taken as categories."
    if text:
        notes.append(Note(text, kind="labels"))
    return replace(variable, doubt=_doubt(name, (first, second), numeric))


def as_variable(name: str, column: pd.Series) -> Variable:
    """One column as numbers or as codes, without matching it to another sample."""
    return harmonise(name, column, None, [])


def _read(column: pd.Series, name: str, sample: str) -> _Side:
    """One sample's column, whatever its type. A blank label is a missing value."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return _Side(column.to_numpy(dtype=float), boolean=dtype.kind == "b")
    if isinstance(dtype, pd.ArrowDtype) and "dictionary" in str(dtype):
        column = column.array.__arrow_array__().to_pandas()
        dtype = column.dtype
    declared = isinstance(dtype, pd.CategoricalDtype)
    if declared:
        codes, uniques = column.cat.codes.to_numpy(), column.cat.categories
    else:
        kind = pd.api.types.infer_dtype(column, skipna=True)
        if kind in _NUMERIC:
            numbers = column.to_numpy(dtype=object if dtype.kind == "O" else float, na_value=np.nan)
            return _Side(numbers.astype(float), boolean=kind == "boolean")
        if kind.startswith(("date", "time", "period", "complex")):
            raise DataError(
                f"{name!r} in {sample} holds {kind} values, such as {column.dropna().iloc[0]}. "
                "Turn it into a number, such as a year or an age, or into text."
            )
        try:
            codes, uniques = pd.factorize(column)
        except TypeError:
            raise DataError(
                f"{name!r} in {sample} holds lists or other containers. Give one value a row."
            ) from None
    raw = uniques.tolist()
    tidy = [tidy_label(label) for label in raw]
    # Only a Categorical can have labels that no row has.
    used = np.bincount(codes + 1, minlength=len(raw) + 1)[1:] if declared else [1] * len(raw)
    labels = list(dict.fromkeys(x for x, seen in zip(tidy, used, strict=True) if seen and x != ""))
    number = {label: place for place, label in enumerate(labels)}
    # The last entry serves the code -1, so that a missing value stays missing.
    recode = np.array([number.get(label, -1) for label in tidy] + [-1])
    return _Side(
        recode[codes] if declared or labels != raw else codes,
        labels,
        boolean=bool(labels) and all(isinstance(label, bool) for label in labels),
        declared=declared,
        ordered=declared and column.cat.ordered,
        order=tuple(tidy) if declared and column.cat.ordered else (),
        tidied=any(isinstance(old, str) and old != new for old, new in zip(raw, tidy, strict=True)),
    )


def _plain_numbers(labels: tuple[Any, ...]) -> bool:
    """Whether the labels are three or more numbers, and no leading zero marks them as codes.

    With two, it makes no difference whether they are numbers or categories.
    """
    numbers = all(as_number(label) is not None for label in labels)
    return len(labels) > 2 and numbers and not _has_leading_zeros(labels)


def _has_leading_zeros(labels: Iterable[Any]) -> bool:
    """Whether some label is like "04", which marks the column as codes."""
    return any(re.fullmatch(r"0\d+", str(label)) for label in labels)


def _in_words_of(side: _Side, other: _Side) -> _Side:
    """Relabel a boolean column with the words for yes and no that `other` uses.

    `side` is unchanged if it is not boolean, if `other` is boolean too, or if `other` has answers
    besides yes, no and non-answers.
    """
    if not side.boolean or other.boolean:
        return side
    words = {as_truth(label): label for label in other.labels or () if not is_non_answer(label)}
    if None in words:
        return side
    return replace(side, labels=[words.get(label, label) for label in side.labels or ()])


def _match(
    name: str, sides: tuple[_Side, _Side], numeric: list[bool], notes: list[Note]
) -> tuple[Variable, list[tuple[Any, Any]]]:
    """The variable with the levels of both samples, and the (old, new) spellings that changed.

    One sample leads: its spellings and its order of levels are kept. That is nonprob, unless it
    has `numeric` codes or only prob is a Categorical. Levels that are not declared are sorted.
    """
    labels = [side.labels or [] for side in sides]
    lead = int((sides[1].declared and not sides[0].declared) or numeric[0])
    spelling = _spellings(name, labels, lead, notes)
    levels = list(dict.fromkeys(spelling[label] for label in labels[lead] + labels[1 - lead]))
    if not sides[lead].declared:
        levels.sort(key=lambda label: (isinstance(label, str), label))
    elif sides[lead].ordered and len(levels) > len(labels[lead]):
        levels = _in_order(levels, sides[lead].order, sides[1 - lead].order)
    number = {label: place for place, label in enumerate(levels)}
    first, second = (
        np.array([number[spelling[label]] for label in own] + [-1])[side.values]
        for side, own in zip(sides, labels, strict=True)
    )
    respelt = [(old, new) for old, new in spelling.items() if old != new]
    return Variable((first, second), tuple(levels), ordered=sides[lead].ordered), respelt


def _spellings(name: str, labels: list[list[Any]], lead: int, notes: list[Note]) -> dict[Any, Any]:
    """For each label of either sample, the spelling of its level.

    Labels that are alike, such as "North" and "north", are one level if each sample has one
    spelling, or if one sample has a single spelling that is among the other's. They stay apart if
    both samples have all of them, or one has none. Any other mixture is an error.
    """
    alike: dict[Hashable, tuple[list[Any], list[Any]]] = {}
    for sample in (0, 1):
        for label in labels[sample]:
            alike.setdefault(label_key(label), ([], []))[sample].append(label)
    spelling: dict[Any, Any] = {}
    for by_sample in alike.values():
        few, many = sorted(by_sample, key=len)
        if len(many) == 1:
            spelling.update(dict.fromkeys(few + many, (by_sample[lead] or many)[0]))
        elif len(few) == 1 and few[0] in many:
            spelling.update(dict.fromkeys(few + many, few[0]))
        elif not few or set(few) == set(many):
            spelling.update({label: label for label in many})
            if few:
                text = f"{name!r} has the labels {listing(many)} in both samples; they stay apart."
                notes.append(Note(text, serious=True, kind="labels"))
        else:
            raise DataError(
                f"The labels of {name!r} cannot be matched in one way: nonprob has "
                f"{listing(by_sample[0])} and prob has {listing(by_sample[1])}. Give each level "
                "one spelling in both samples."
            )
    return spelling


def _in_order(levels: list[Any], first: tuple[Any, ...], second: tuple[Any, ...]) -> list[Any]:
    """The levels in the declared order `first`.

    A level that only the order `second` has goes straight after the one that it follows there. A
    level that neither has goes last.
    """
    keys, place = list(map(label_key, first)), 0
    for key in map(label_key, second):
        if key not in keys:
            keys.insert(place, key)
        place = keys.index(key) + 1
    ranks = {key: rank for rank, key in enumerate(keys)}
    return sorted(levels, key=lambda label: ranks.get(label_key(label), len(ranks)))


def _doubt(name: str, sides: tuple[_Side, _Side], numeric: list[bool]) -> str | None:
    """The text of an error if the column's labels may really be a quantity; otherwise None.

    The error is raised only if a formula uses the bare column, since ``C(x)`` settles the doubt.
    `numeric` says which samples held numbers rather than text.
    """
    for sample, side in enumerate(sides):
        labels = side.labels or []
        if numeric[sample] or not labels:
            continue
        numbers = [as_number(label) for label in labels]
        words = [label for label, value in zip(labels, numbers, strict=True) if value is None]
        against_numbers = numeric[1 - sample]
        mostly_numbers = len(labels) > _MOST_CODES and len(words) < _FEW_WORDS * len(labels)
        if words and (against_numbers or (mostly_numbers and not side.declared)):
            elsewhere = f"in {SAMPLES[1 - sample]}" if against_numbers else "otherwise"
            hint = " (labels=False reads a file as its codes)" if side.declared else ""
            return (
                f"{name!r} is text in {SAMPLES[sample]}, such as {listing(words[:4])}, and numbers "
                f"{elsewhere}. Recode it so that both samples hold numbers, or both the same "
                f"labels{hint}"
            )
        if side.declared or _has_leading_zeros(labels):
            continue
        if words:
            is_quantity = len(words) > _MOST_CODES and all(map(_LOCAL_NUMBER.fullmatch, words))
        else:
            fractions = any(value is not None and value % 1 for value in numbers)
            is_quantity = len(labels) > _MOST_CODES or (fractions and against_numbers)
        if is_quantity:
            hint = ", once it has no thousands marks and a point for decimals" if words else ""
            return (
                f"{name!r} in {SAMPLES[sample]} is text that looks like numbers, such as "
                f"{listing(sorted(labels, key=str)[:4])}. If it is a quantity, convert it with "
                f"pandas.to_numeric{hint}"
            )
    return None
