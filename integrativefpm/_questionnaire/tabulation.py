"""From questions to a book: make the codebook, and then follow it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._display.banner import Banner, Caption
from .._inference.intervals import critical_value
from .._inference.total_error import TotalError
from .._inference.weighted_rows import WeightedRows
from .._memory import require_memory
from .._messages import Note, held_notes, issue
from .._typing import Bools
from ..errors import DataError
from .book import Book
from .breakdowns import read_breakdowns
from .codebook_format import codebook_frame
from .completing import complete_all
from .crosstab import Crosstab
from .draft import leaving_out
from .kinds import KINDS
from .question import Question, as_list
from .questions import Questionnaire
from .table_rows import Table
from .wording import base_in_words, condition_in_words, heading, shown_name

# The types of the public arguments `questions` and `by`.
_Asked: TypeAlias = str | Question | Sequence[str]
Questions: TypeAlias = (
    _Asked | Sequence[_Asked] | Mapping[str, _Asked] | pd.DataFrame | os.PathLike[str] | None
)
Breakdowns: TypeAlias = str | Question | Sequence[_Asked | tuple[_Asked, ...]] | None

_FRAME_COLUMNS = (
    *("question", "title", "kind", "by", "group", "answer", "est", "se", "ci_low", "ci_high", "n"),
    *("thin", "letter", "higher_than", "weighted_n", "effective_n", "statistic", "item", "base"),
    "interval",
)
# While a table is made, each figure takes about this many bytes for each group that it is
# compared with: its covariances, and the steps of the tests.
_BYTES_PER_COMPARISON = 120


def make_codebook(questionnaire: Questionnaire, questions: Any) -> pd.DataFrame:
    """The table of `Weighted.codebook`. It has only the questions that can be tabulated."""
    usable = []
    with _noting() as notes:
        for draft in complete_all(questionnaire, questions):
            with leaving_out(draft.question.name, serious=questions is not None):
                _table(draft.question, questionnaire, questionnaire.matching(None))
                usable.append(draft)
        _require_some(usable, notes)
    codebook = codebook_frame(usable)
    codebook.attrs["notes"] = list(dict.fromkeys(note.text for note in notes))
    return codebook


def make_book(
    questionnaire: Questionnaire,
    sample: WeightedRows,
    questions: Any,
    by: Any,
    alpha: float,
    *,
    title: str | None,
    where: str | None,
    weights_sum: float,
    methodology: str,
    weighting_notes: Sequence[str],
    total_error: TotalError | None = None,
) -> Book:
    """The `Book` of `Weighted.tabulate`. `weights_sum` is the sum of the weights that users see."""
    critical_value(alpha)
    if not isinstance(title, str | None):
        raise DataError(f"title must be text, not {title!r}.")
    within = questionnaire.matching(where)
    everyone = None if where is None else base_in_words(questionnaire, where)
    parts, captions = [], {}
    with _noting() as notes:
        if where is not None and condition_in_words(questionnaire, where) is None:
            text = (
                f"The filter {where!r} cannot be put in words, so the book does not say who is in "
                "it. Say so in its title, or give each Question a base."
            )
            issue([Note(text, serious=True, kind="doubtful_question")])
        complete = [draft.question for draft in complete_all(questionnaire, questions)]
        breakdowns = read_breakdowns(questionnaire, by, complete, within)
        scale = weights_sum / sample.weights.sum()
        crosstab = Crosstab(sample, breakdowns, alpha, scale, total_error)
        for question in complete:
            with leaving_out(question.name, serious=questions is not None):
                table, asked = _table(question, questionnaire, within)
                name = str(question.name)
                base = _base(question, questionnaire, table, asked, everyone)
                parts.append(_frame_columns(question, base, table, asked, crosstab))
                own_heading = heading(
                    shown_name(name, as_list(question.columns)), str(question.title)
                )
                captions[name] = Caption(own_heading, base, tuple(table.footnotes))
        _require_some(parts, notes)
    figures = {name: np.concatenate([part[name] for part in parts]) for name in _FRAME_COLUMNS}
    banner = Banner(
        groups={own.name: own.groups for own in breakdowns},
        titles={own.name: own.title for own in breakdowns},
        setting={},
        alpha=alpha,
        title=title or "Tables",
        methodology=methodology,
        total_error=total_error.describe(alpha) if total_error else "",
        overlapping=any(own.overlaps for own in breakdowns),
        captions=captions,
    )
    texts = dict.fromkeys([*(note.text for note in notes), *weighting_notes])
    return Book(tuple(texts), _figures=pd.DataFrame(figures), _banner=banner)


@contextmanager
def _noting() -> Iterator[list[Note]]:
    """Collect the notes of the work inside, and warn of them once it has succeeded."""
    with held_notes() as notes:
        yield notes
    issue(notes)


def _require_some(questions: Sequence[Any], notes: Sequence[Note]) -> None:
    """Raise an error, with each question's reason, if none is left."""
    if not questions:
        reasons = [note.text for note in notes if note.kind in ("left_out", "not_a_question")]
        raise DataError(" ".join(reasons) or "Name at least one question.")


def _table(question: Question, questionnaire: Questionnaire, within: Bools) -> tuple[Table, Bools]:
    """A complete question's rows, and who was asked it among the rows `within` the book."""
    asked = within & questionnaire.matching(question.where)
    table = KINDS[str(question.kind)].table(question, questionnaire, asked)
    if not any(own.any() for own in _answered(table, asked)):
        among = "" if asked.all() else " that its filter picks"
        but = " that is not excluded" if question.exclude else ""
        raise DataError(f"No row{among} has an answer to it{but}.")
    return table, asked


def _answered(table: Table, asked: Bools) -> Iterator[Bools]:
    """For each block: which of those who were asked are in the base of any of its rows."""
    for block in table.blocks:
        counted = ~np.isnan(block.values).all(axis=0)
        yield np.append(counted, False)[block.responses[asked]]


def _base(
    question: Question,
    questionnaire: Questionnaire,
    table: Table,
    asked: Bools,
    everyone: str | None,
) -> str:
    """Who is in the base, in words. `everyone` says so for a book that has a filter of its own."""
    own_words = question.base or (question.where and base_in_words(questionnaire, question.where))
    if own_words:
        return f"{own_words.rstrip('.')}. {everyone}" if everyone else own_words
    if all(own.all() for own in _answered(table, asked)):
        return everyone or "All respondents"
    return f"{everyone}, if they answered" if everyone else "All who answered"


def _frame_columns(
    question: Question, base: str, table: Table, asked: Bools, crosstab: Crosstab
) -> dict[str, Any]:
    """One question's part of `Book.to_frame`: column after column, and row after row in each."""
    rows = [row for block in table.blocks for row in block.rows]
    comparisons = len(rows) * sum(len(own.groups) ** 2 for own in crosstab.breakdowns)
    require_memory(_BYTES_PER_COMPARISON * comparisons, "Its table", "Use fewer breakdowns.")
    figures = crosstab.figures(table, asked)
    column, row = np.nonzero(figures["n"].T)
    columns = [(own.name, group) for own in crosstab.breakdowns for group in own.groups]
    same = {
        "question": question.name,
        "title": question.title,
        "kind": "mean" if question.kind == "number" else question.kind,
        "base": base,
        "interval": "sampling" if crosstab.total_error is None else "total error",
    }
    of_rows, of_columns = np.array(rows, dtype=object), np.array(columns, dtype=object)
    return {
        **{name: np.full(len(row), value, dtype=object) for name, value in same.items()},
        **{name: of_rows[row, i] for i, name in enumerate(("answer", "statistic", "item"))},
        **{name: of_columns[column, i] for i, name in enumerate(("by", "group"))},
        **{name: values[row, column] for name, values in figures.items()},
        "letter": crosstab.letters[column],
    }
