"""The respondents' answers, together with what their file declares about the questions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._frames.columns import Columns
from .._frames.labels import label_key, tidy_label
from .._messages import held_notes, issue
from .._samples import answers
from .._typing import Bools, Floats, Ints
from .column_answers import Answers

# The keys of ``attrs`` that `read_table` fills. docs/files.md describes them.
_DECLARATIONS = ("labels", "value_labels", "codes", "sets", "set_details", "grids")


def file_labels(table: Any) -> dict[str, Any]:
    """A copy of the question texts, value labels, sets and grids that `read_table` found."""
    attrs = table.attrs if isinstance(table, pd.DataFrame) else {}
    found = {key: attrs.get(key) for key in _DECLARATIONS}
    return {key: deepcopy(own) if isinstance(own, dict) else {} for key, own in found.items()}


@dataclass(frozen=True, eq=False)
class Questionnaire:
    """The rows of a table that have weights, read as answers to questions.

    Attributes
    ----------
    columns, rows
        The table, and the positions of the rows in use.
    declarations
        The table's `file_labels`. A result that an earlier release stored lacks some keys.
    non_answers
        Further labels or codes that the user declared to be no answer, in any question.
    """

    columns: Columns
    rows: Ints
    declarations: Mapping[str, Any]
    non_answers: Sequence[Any] = ()
    _read: dict[str, Answers] = field(default_factory=dict)

    @cached_property
    def counts(self) -> Floats:
        """The number of respondents that each row in use stands for."""
        return answers.Respondents.of(self.columns).counts[self.rows]

    def declared(self, key: str, name: str) -> Any:
        """What the file declares under `key` about this column or set, or None."""
        entries = self.declarations.get(key, {})
        return entries.get(name, entries.get(next(iter(self.columns.candidates(name)), name)))

    def text(self, name: str) -> str:
        """A column's question text in the file, or else its name."""
        return str(self.declared("labels", name) or name)

    def cells(self, name: str) -> pd.Series | None:
        """A column's cells as they stand, or None if `name` is an expression."""
        if not self.columns.candidates(name):
            answers.expression(self.columns, name)  # raises for a misspelt column
            return None
        return self.columns.frame[self.columns.find(name)].iloc[self.rows]

    def value_labels(self, name: str) -> dict[Any, str]:
        """The file's label for each code of a column, whether or not the column holds the codes."""
        labels = self.declared("value_labels", name) or self.declared("codes", name) or {}
        return {tidy_label(code): tidy_label(label) for code, label in labels.items()}

    def answers(self, name: str) -> Answers:
        """The answers in a column or an expression, under their value labels."""
        if name not in self._read:
            self._read[name] = self._answers(name)
        return self._read[name]

    def _answers(self, name: str) -> Answers:
        """Read the `Answers` of a column, in the order that the file or a Categorical gives."""
        cells, value_labels = self.cells(name), self.value_labels(name)
        if cells is not None and cells.isna().all():  # such as an option that nobody chose
            return Answers(np.full(len(self.rows), -1), [], value_labels)
        given, index = answers.levels(self.columns, name, self.rows)
        labels = index.tolist()
        if self.declared("value_labels", name):
            return labelled(given, labels, value_labels)
        # The user may have recoded the column since it was read, so keep only codes that apply.
        codes = {code: label for code, label in value_labels.items() if label in labels}
        if cells is not None and isinstance(cells.dtype, pd.CategoricalDtype):
            # astype("category") sorts the labels, which says nothing of their order.
            merely_sorted = len(labels) > 2 and labels == sorted(labels, key=str)
            declared = bool(cells.cat.ordered or codes or not merely_sorted)
            return Answers(given, labels, codes, declared)
        return Answers(given, labels, codes).ordered(list(codes.values()))

    def numbers(self, name: str) -> Floats:
        """The values of a numeric column or expression, with NaN for an empty cell."""
        with held_notes() as notes:
            values = answers.numbers(self.columns, name, self.rows)
        # A code such as 99 is judged later, once the question's exclusions are known.
        issue(note for note in notes if note.kind == "non_answers")
        return values

    def matching(self, where: str | None) -> Bools:
        """The rows that a filter picks; all of them, if there is none."""
        if where is None:
            return np.ones(len(self.rows), dtype=bool)
        return answers.matching(self.columns, where, self.rows)

    def count(self, marked: Bools) -> int:
        """The number of respondents in the marked rows."""
        return round(float(self.counts[marked].sum()))


def labelled(given: Ints, codes: Sequence[Any], value_labels: Mapping[Any, str]) -> Answers:
    """Answers that are held as `codes`, under their labels. A code without one shows as itself."""
    by_key = {label_key(code): label for code, label in value_labels.items()}
    labels = [by_key.get(label_key(code), code) for code in codes]
    uses = Counter(labels)
    labels = [f"{x} ({code})" if uses[x] > 1 else x for x, code in zip(labels, codes, strict=True)]
    aliases = {**value_labels, **dict(zip(codes, labels, strict=True))}
    every_code_labelled = all(label_key(code) in by_key for code in codes)
    return Answers(given, labels, aliases, declared=every_code_labelled)
