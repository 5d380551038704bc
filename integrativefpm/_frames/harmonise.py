"""Bringing a column of the two samples to one type and one spelling."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import Note, fold, listing
from ..errors import DataError
from .variables import SAMPLES, TRUTH, Variable, as_number, label_key, tidy_label

_LOCAL_NUMBER = re.compile(r"[+-]?\d[\d ]*[.,][\d.,]*\d")
# More distinct whole numbers than this, as text against numbers, may well be a quantity.
_MOST_CODES = 30


@dataclass(frozen=True, eq=False)
class _Side:
    """One sample's column: numbers, or codes into `labels`."""

    values: np.ndarray
    labels: list[Any] | None = None
    boolean: bool = False
    declared: bool = False
    ordered: bool = False
    tidied: bool = False
    order: tuple[Any, ...] = ()  # an ordered column's labels, with those that no row has

    def labelled(self) -> "_Side":
        if self.labels is not None:
            return self
        codes, uniques = pd.factorize(self.values, sort=True)
        labels = [bool(value) if self.boolean else tidy_label(value) for value in uniques]
        return _Side(codes, labels, self.boolean)


def _read(column: pd.Series, name: str, sample: str) -> _Side:
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "fiub":
        return _Side(column.to_numpy(dtype=float), boolean=dtype.kind == "b")
    if isinstance(dtype, pd.ArrowDtype) and "dictionary" in str(dtype):
        import pyarrow

        column = pyarrow.chunked_array(pyarrow.array(column)).to_pandas()
        dtype = column.dtype
    declared = isinstance(dtype, pd.CategoricalDtype)
    if declared:
        codes, uniques = column.cat.codes.to_numpy(), column.cat.categories
    else:
        kind = pd.api.types.infer_dtype(column, skipna=True)
        if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"):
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
    used = np.bincount(codes + 1, minlength=len(raw) + 1)[1:] if declared else [1] * len(raw)
    labels = list(dict.fromkeys(x for x, seen in zip(tidy, used, strict=True) if seen and x != ""))
    number = {label: place for place, label in enumerate(labels)}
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


def harmonise(name: str, nonprob: pd.Series, prob: pd.Series | None, notes: list[Note]) -> Variable:
    """The column in one encoding. Without `prob`, the second sample has no rows."""
    first = _read(nonprob, name, "nonprob")
    empty = replace(first, values=first.values[:0], labels=None if first.labels is None else [])
    second = empty if prob is None else _read(prob, name, "prob")
    if first.labels is None and second.labels is None:
        return Variable((first.values, second.values), boolean=first.boolean and second.boolean)
    numeric = [side.labels is None and not side.boolean for side in (first, second)]
    first, second = _speak_alike(first.labelled(), second.labelled())
    variable, respelt = _match(name, (first, second), numeric, notes)
    if any(numeric):
        as_labels, as_numbers = SAMPLES[::-1] if numeric[0] else SAMPLES
        notes.append(
            Note(f"{name!r} has codes in {as_labels} and numbers in {as_numbers}; they were "
                 "matched, as categories.")
        )  # fmt: skip
    elif respelt or first.tidied or second.tidied:
        examples = f", such as {respelt[0][0]!r} and {respelt[0][1]!r}," if respelt else ""
        notes.append(
            Note(f"Labels of {name!r} that differ only in spelling{examples} were matched.")
        )
    elif not (first.declared or second.declared) and _plain_numbers(variable.levels or ()):
        notes.append(Note(f"{name!r} holds numbers as text, so it is taken as categories."))
    return replace(variable, doubt=_doubt(name, (first, second), numeric))


def _plain_numbers(labels: tuple[Any, ...]) -> bool:
    """Whether the labels are numbers, enough for it to matter, and none is marked as a code."""
    numbers = all(as_number(label) is not None for label in labels)
    return len(labels) > 2 and numbers and not _has_leading_zeros(labels)


def _has_leading_zeros(labels: Iterable[Any]) -> bool:
    return any(re.fullmatch(r"0\d+", str(label)) for label in labels)


def _speak_alike(first: _Side, second: _Side) -> tuple[_Side, _Side]:
    """Booleans take the other sample's words for yes and no."""

    def worded(side: _Side, other: _Side) -> _Side:
        assert side.labels is not None and other.labels is not None
        words = {TRUTH.get(fold(str(label))): label for label in other.labels}
        if not side.boolean or other.boolean or None in words:
            return side
        return replace(side, labels=[words.get(label, label) for label in side.labels])

    return worded(first, second), worded(second, first)


def _match(
    name: str, sides: tuple[_Side, _Side], numeric: list[bool], notes: list[Note]
) -> tuple[Variable, list[tuple[Any, Any]]]:
    """The matched variable, and the pairs of different spellings that were taken as one."""
    labels = [side.labels or [] for side in sides]
    groups: dict[Hashable, tuple[list[Any], list[Any]]] = {}
    for sample in (0, 1):
        for label in labels[sample]:
            groups.setdefault(label_key(label), ([], []))[sample].append(label)
    lead = int((sides[1].declared and not sides[0].declared) or numeric[0])
    spelling: dict[Any, Any] = {}
    for in_first, in_second in groups.values():
        few, many = sorted((in_first, in_second), key=len)
        if len(many) == 1 or (len(few) == 1 and few[0] in many):
            chosen = few[0] if len(many) > 1 else ((in_first, in_second)[lead] or many)[0]
            spelling.update(dict.fromkeys(few + many, chosen))
        elif not few or set(few) == set(many):
            spelling.update({label: label for label in many})
            if few:
                text = f"{name!r} has the labels {listing(many)} in both samples; they stay apart."
                notes.append(Note(text, serious=True))
        else:
            raise DataError(
                f"The labels of {name!r} cannot be matched in one way: nonprob has "
                f"{listing(in_first)} and prob has {listing(in_second)}. Give each level one "
                "spelling in both samples."
            )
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


def _in_order(levels: list[Any], first: tuple[Any, ...], second: tuple[Any, ...]) -> list[Any]:
    """The levels in the `first` declared order, with others where the `second` has them."""
    keys, place = list(map(label_key, first)), 0
    for key in map(label_key, second):
        if key not in keys:
            keys.insert(place, key)
        place = keys.index(key) + 1
    ranks = {key: rank for rank, key in enumerate(keys)}
    return sorted(levels, key=lambda label: ranks.get(label_key(label), len(ranks)))


def _doubt(name: str, sides: tuple[_Side, _Side], numeric: list[bool]) -> str | None:
    """Text that may be a quantity is not taken for categories unless the user says so."""
    for sample, side in enumerate(sides):
        labels = side.labels or []
        if numeric[sample] or not labels:
            continue
        numbers = [as_number(label) for label in labels]
        words = [label for label, value in zip(labels, numbers, strict=True) if value is None]
        against_numbers = numeric[1 - sample]
        mostly_numbers = len(labels) > _MOST_CODES and len(words) < len(labels) / 5
        local = [word for word in words if _LOCAL_NUMBER.fullmatch(word)]
        if words and (against_numbers or (mostly_numbers and not side.declared)):
            return (
                f"{name!r} is text in {SAMPLES[sample]}, such as {listing(words[:4])}, and numbers "
                f"{f'in {SAMPLES[1 - sample]}' if against_numbers else 'otherwise'}. Recode it so "
                "that both samples hold numbers, or both the same labels"
                f"{' (labels=False reads a file as its codes)' * side.declared}"
            )
        if side.declared or _has_leading_zeros(labels):
            continue
        fractions = any(value is not None and value % 1 for value in numbers)
        if (len(local) > _MOST_CODES and len(local) == len(words)) or (
            not words and (len(labels) > _MOST_CODES or (fractions and against_numbers))
        ):
            return (
                f"{name!r} in {SAMPLES[sample]} is text that looks like numbers, such as "
                f"{listing(labels[:4])}. If it is a quantity, convert it with pandas.to_numeric"
                f"{', once it has no thousands marks and a point for decimals' * bool(local)}"
            )
    return None
