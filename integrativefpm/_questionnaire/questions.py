"""A questionnaire's questions: single choice, select all that apply, or a quantity."""

import os
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Columns
from .._frames.variables import as_number
from .._messages import Note, held_notes, issue, listing
from .._samples import answers
from .._samples.answers import Levels
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .select_all import option_wording, split_lists, ticked_levels, was_asked

# Unlabelled numbers with more values than a scale from 0 to 10 has are a quantity.
_LONGEST_SCALE = 12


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
        if column is not None and column.dtype.kind in "OU":
            if (split := self._from_lists(given, title, certain=False)) is not None:
                return split
        elif column is None or column.dtype.kind in "iuf":
            try:
                with held_notes() as notes:  # a code in a short scale is shown as an answer
                    values = answers.numbers(self.columns, given, self.rows)
            except DataError:  # an expression may give labels
                values = np.zeros(1)
            distinct = pd.unique(values[values == values])
            if len(distinct) > _LONGEST_SCALE and len(self._labels(given)) < len(distinct) / 2:
                issue(notes)
                return Question(given, title, "mean", ["Mean"], values == values, values=values)
        codes, index = self.levels(given)
        chosen = np.flatnonzero(codes >= 0), codes[codes >= 0]
        return Question(given, title, "single", index.tolist(), codes >= 0, chosen)

    def _labels(self, name: str) -> dict[Any, Any]:
        return self._value_labels.get(next(iter(self.columns.candidates(name)), name), {})

    def _from_lists(self, name: str, title: str, certain: bool) -> Question | None:
        column = self.columns.frame[self.columns.find(name)].iloc[self.rows]
        if (found := split_lists(column, certain)) is None:
            return None
        (options, ticks), labels = found, self._labels(name)
        if not ticks.any():
            raise DataError(f"No row of nonprob has an answer to {name!r}.")
        if not certain:
            issue([Note(f"{name!r} holds lists, so it is shown as a select-all question.")])
        named = [labels.get(as_number(option), option) for option in options]
        rows, option = np.nonzero(ticks)
        return Question(
            name, title, "multiple", named, np.asarray(ticks.any(axis=1)), (rows, option)
        )

    def _option(self, column: str) -> Levels:
        """An option that nobody chose may have no value at all."""
        if self.columns.frame[self.columns.find(column)].iloc[self.rows].isna().all():
            return Levels(np.full(len(self.rows), -1), pd.Index([]))
        return self.levels(column)

    def _from_columns(self, names: Sequence[str], name: str | None, title: str | None) -> Question:
        """One column for each option. The base is the rows with a value in any of them."""
        if not names:
            raise DataError("A select-all question needs the list of its columns.")
        if len(names) == 1 and (
            found := self._from_lists(names[0], title or self.title(names[0]), True)
        ):
            return found
        ticks, options, declined = [], [], False
        answered = np.zeros(len(self.rows), dtype=bool)
        titles = [self.title(column) for column in names]
        stem = re.sub(r"[^-:?.–]*$", "", os.path.commonprefix(titles)) if len(names) > 1 else ""
        read = list(map(self._option, names))
        uses = Counter(level for _, index in read for level in index)
        common = {level for level, count in uses.items() if count > 1}
        for column, text, (codes, index) in zip(names, titles, read, strict=True):
            ticked = ticked_levels(column, index.tolist(), common)
            own = option_wording(index.tolist(), ticked) if text == column else None
            options.append(own or text.removeprefix(stem).strip(" -") or text)
            ticks.append(np.array([*ticked, False])[codes])
            answered |= np.array([*map(was_asked, index), False])[codes] | ticks[-1]
            declined |= not all(ticked)
        if not (declined or answered.all()):
            text = f"{listing(names)} have ticks and blanks alone, so those who chose none"
            issue([Note(f"{text} are outside the base. To count them, fill in 0.", serious=True)])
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
