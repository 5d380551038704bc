"""A questionnaire's questions: single choice, select all that apply, or a quantity."""

import os
import re
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._messages import fold, listing
from .._tables.columns import Columns
from .._tables.variables import as_number, tidy_label
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from . import answers
from .answers import Levels

# Unlabelled numbers with more values than a scale from 0 to 10 has are a quantity.
_LONGEST_SCALE = 12
_UNTICKED = {
    "0",
    "-99",
    "false",
    "no",
    "n",
    "not selected",
    "unselected",
    "unchecked",
    "not checked",
}
_UNTICKED |= {"not mentioned", "not chosen", "off"}
# A comma without a space comes first, since an option's own commas are followed by one.
_SEPARATORS = (r"\s*[;|]\s*", r",(?! )", r",\s*")


@dataclass(frozen=True, eq=False)
class Question:
    """`chosen` has the row and the option of each choice; a quantity has `values` instead."""

    name: str
    title: str
    kind: str  # "single", "multiple" or "mean"
    options: list[Any]
    answered: Bools
    chosen: tuple[Ints, Ints] | None = None
    values: Floats | None = None


def file_labels(table: Any) -> dict[str, Any]:
    """A copy of the question texts, value labels and select-all sets that `read_table` found."""
    attrs = table.attrs if isinstance(table, pd.DataFrame) else {}
    found = {key: attrs.get(key) for key in ("labels", "value_labels", "sets")}
    return {key: deepcopy(own) if isinstance(own, dict) else {} for key, own in found.items()}


class Questionnaire:
    """Reads questions from `rows` of a table, with its `file_labels`."""

    def __init__(self, columns: Columns, rows: Ints, labels: Mapping[str, Any]) -> None:
        self.columns, self.rows = columns, rows
        self._titles, self._value_labels = labels["labels"], labels["value_labels"]
        self._sets: Mapping[str, list[str]] = labels["sets"]

    def title(self, name: str) -> str:
        return str(self._titles.get(next(iter(self.columns.candidates(name)), name), name))

    def levels(self, name: str) -> Levels:
        """A column's levels, under their value labels."""
        codes, index = answers.levels(self.columns, name, self.rows)
        labels = self._labels(name)
        named = pd.Index([labels.get(level, level) for level in index], name=name)
        return Levels(codes, named if named.is_unique else index)

    def question(self, given: Any, title: str | None) -> Question:
        """From a column, the name of a set of columns, or a list of them."""
        if isinstance(given, str) and given in self._sets and not self.columns.candidates(given):
            return self._from_columns(self._sets[given], given, title)
        if pd.api.types.is_list_like(given):
            return self._from_columns(list(given), title, title)
        answers.expression(self.columns, given)
        title = title or self.title(given)
        column = (
            self.columns.frame[self.columns.find(given)] if self.columns.candidates(given) else None
        )
        if column is not None and pd.api.types.is_string_dtype(column.dtype):
            if (split := self._from_lists(column, given, title)) is not None:
                return split
        elif column is None or column.dtype.kind in "iuf":
            try:
                values = answers.numbers(self.columns, given, self.rows)
            except DataError:  # an expression may give labels
                values = np.zeros(1)
            distinct = pd.unique(values[values == values])
            if len(distinct) > _LONGEST_SCALE and len(self._labels(given)) < len(distinct) / 2:
                return Question(given, title, "mean", ["Mean"], values == values, values=values)
        codes, index = self.levels(given)
        chosen = np.flatnonzero(codes >= 0), codes[codes >= 0]
        return Question(given, title, "single", index.tolist(), codes >= 0, chosen)

    def _labels(self, name: str) -> dict[Any, Any]:
        return self._value_labels.get(next(iter(self.columns.candidates(name)), name), {})

    def _from_lists(self, column: pd.Series, name: str, title: str) -> Question | None:
        """Answers such as "TV,Radio", where the parts recur on their own or in other lists."""
        codes, uniques = pd.factorize(column.array[self.rows])
        texts = [str(tidy_label(text)) for text in uniques]
        for separator in _SEPARATORS:
            parts = [list(dict.fromkeys(filter(None, re.split(separator, text)))) for text in texts]
            lists = pd.Series([part for own in parts for part in own], dtype=object).value_counts()
            several = [own for own in parts if len(own) > 1]
            recurring = sum(all(lists[part] > 1 for part in own) for own in several)
            alone = {own[0] for own in parts if len(own) == 1}
            if (
                recurring > len(several) / 2
                and len(lists) <= min(len(parts), 100)
                and (alone & {p for own in several for p in own} or len(lists) < len(parts) / 2)
            ):
                break
        else:
            return None
        options = sorted(
            lists.index, key=lambda text: (as_number(text) is None, as_number(text) or 0, text)
        )
        ticks = np.array([[option in own for option in options] for own in [*parts, []]])[codes]
        labels = self._labels(name)
        named = [labels.get(as_number(option), option) for option in options]
        rows, option = np.nonzero(ticks)
        return Question(name, title, "multiple", named, ticks.any(axis=1), (rows, option))

    def _from_columns(self, names: Sequence[str], name: str | None, title: str | None) -> Question:
        """One column for each option. The base is the rows with a value in any of them."""
        if not names:
            raise DataError("A select-all question needs the list of its columns.")
        ticks, options = [], []
        answered = np.zeros(len(self.rows), dtype=bool)
        titles = [self.title(column) for column in names]
        stem = re.sub(r"[^-:?.–]*$", "", os.path.commonprefix(titles)) if len(names) > 1 else ""
        for column, text in zip(names, titles, strict=True):
            empty = self.columns.frame[self.columns.find(column)].iloc[self.rows].isna().all()
            codes, index = (
                Levels(np.full(len(self.rows), -1), pd.Index([])) if empty else self.levels(column)
            )
            ticked = [not _unticked(level) for level in index]
            if sum(ticked) > 1:
                raise DataError(
                    f"{column!r} has the values {listing(index)}, so it is unclear which one means "
                    "selected. Recode it as 1 and 0, or tabulate it as a question of its own."
                )
            own = str(index[ticked.index(True)]) if any(ticked) else ""
            worded = (
                text == column
                and as_number(own) is None
                and fold(own) not in ("", "yes", "y", "true", "selected", "checked")
            )
            options.append(own if worded else text.removeprefix(stem).strip(" -") or text)
            ticks.append(np.array([*ticked, False])[codes])
            answered |= codes >= 0
        if len(set(options)) < len(options):
            options = list(names)
        name = name or os.path.commonprefix(list(names)).rstrip("_. -") or " + ".join(names)
        heading = (
            re.sub(r"\s*-\s*Selected Choice$", "", stem.strip(" -:–"))
            if titles != list(names)
            else ""
        )
        rows, option = np.nonzero(np.array(ticks).T)
        return Question(
            name,
            title or self._titles.get(name) or heading or name,
            "multiple",
            options,
            answered,
            (rows, option),
        )


def _unticked(level: Any) -> bool:
    text = fold(str(level))
    return text in _UNTICKED or text.startswith("no to:")
