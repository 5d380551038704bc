"""The columns across the top of the book: everyone, and then the groups of each breakdown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from .._display.book_tables import shown
from .._frames.labels import tidy_label
from .._frames.non_answers import is_non_answer
from .._messages import Note, issue, listing
from .._samples.grouping import factors_of
from .._typing import Bools, Ints
from ..errors import DataError
from .completing import complete_one
from .kinds import KINDS
from .question import Question, as_list
from .questions import Questionnaire
from .wording import without_tag

TOTAL = "Total"
_GROUPING = ("single", "multiple")  # the kinds of question whose answers can be groups
# The marks compare every two groups, which nobody can read for more than this many.
_MOST_GROUPS = 60


@dataclass(frozen=True, eq=False)
class Breakdown:
    """Groups to compare. `members` is (groups, respondents); a respondent may be in several."""

    name: str
    title: str
    groups: list[Any]
    members: Bools

    @cached_property
    def memberships(self) -> tuple[Ints, Ints]:
        """The respondent and the group of every membership, in the order of the respondents."""
        rows, groups = np.nonzero(self.members.T)
        return rows, groups

    @cached_property
    def overlaps(self) -> bool:
        """Whether anybody is in two groups."""
        return bool((np.diff(self.memberships[0]) == 0).any())


def read_breakdowns(
    questionnaire: Questionnaire, by: Any, questions: Sequence[Question], within: Bools
) -> list[Breakdown]:
    """The total, and a breakdown for each entry of `by`, among the rows `within` the book.

    An entry that names one of the book's `questions` takes that question's wording and order.
    """
    found = [Breakdown(TOTAL, TOTAL, [TOTAL], within[None])]
    for entry in as_list(by):
        parts = [
            _groups(questionnaire, part, questions, within)
            for part in (entry if isinstance(entry, tuple) else [entry])
        ]
        if not parts:
            raise DataError("An empty tuple in by nests no columns. Remove it.")
        breakdown = parts[0]
        for inner in parts[1:]:
            breakdown = _nested(breakdown, inner)
        if breakdown.name in [own.name for own in found]:
            raise DataError(
                f"by must name different columns, none called {TOTAL!r}, and {breakdown.name!r} "
                "is taken. Remove or rename it."
            )
        found.append(breakdown)
    return found


def _groups(
    questionnaire: Questionnaire, given: Any, questions: Sequence[Question], within: Bools
) -> Breakdown:
    """The answers to one question, and any nets of them, as groups."""
    try:
        question = _question(questionnaire, given, questions)
        members = within & questionnaire.matching(question.where)
        block = KINDS[str(question.kind)].table(question, questionnaire, members).blocks[0]
    except DataError as error:
        text = f"Cannot break the tables down by {given!r}. {error}"
        if isinstance(given, list):
            text += (
                " Columns that are joined in a list, or by commas in the command, must be one "
                f"select-all question. For separate breakdowns, write by={given!r} or --by "
                f"{' '.join(map(str, given))}."
            )
        raise DataError(text) from None
    name, labels = str(question.name), [row.answer for row in block.rows]
    _check_size(name, len(labels))
    chose = np.pad(block.values == 1, ((0, 0), (0, 1)))[:, block.responses] & members
    present = chose.any(axis=1)
    if not present.any():
        raise DataError(f"Cannot break the tables down by {name!r}: no row has an answer to it.")
    if not present.all():
        absent = [label for label, own in zip(labels, present, strict=True) if not own]
        text = f"Left out, with no rows: {listing(absent)} of {name!r}."
        expected = all(map(is_non_answer, absent))  # files list "Refused" though nobody did
        issue([Note(text, serious=not expected, kind="empty_group")])
    groups = [tidy_label(label) for label, own in zip(labels, present, strict=True) if own]
    return Breakdown(name, without_tag(str(question.title)), groups, chose[present])


def _question(questionnaire: Questionnaire, given: Any, questions: Sequence[Question]) -> Question:
    """The complete question whose answers are the groups."""
    for question in questions if isinstance(given, str) else ():
        if given == question.name and question.kind in _GROUPING and question.where is None:
            return replace(question, nets=None, scores=None)
    if isinstance(given, str) and not questionnaire.declared("sets", given):
        factors_of(given, questionnaire.columns)  # refuses "sex + region", which would add codes
    draft = complete_one(questionnaire, given)
    if draft.question.kind == "number" and "kind" in draft.guessed and len(draft.columns) == 1:
        declared = given if isinstance(given, Question) else Question(given)
        draft = complete_one(questionnaire, replace(declared, kind="single"))
    if draft.question.kind not in _GROUPING or draft.question.scores:
        raise DataError("A breakdown is a single choice or a select-all question, without scores.")
    return draft.question


def _nested(outer: Breakdown, inner: Breakdown) -> Breakdown:
    """Each group of `inner` within each group of `outer`, if anybody is in both."""
    name = f"{outer.name} × {inner.name}"
    pairs = [
        (i, j)
        for i, j in product(range(len(outer.groups)), range(len(inner.groups)))
        if (outer.members[i] & inner.members[j]).any()
    ]
    if not pairs:
        raise DataError(f"No row has an answer to both {outer.name!r} and {inner.name!r}.")
    _check_size(name, len(pairs))
    return Breakdown(
        name,
        f"{outer.title} / {inner.title}",
        [f"{shown(outer.groups[i])} / {shown(inner.groups[j])}" for i, j in pairs],
        np.array([outer.members[i] & inner.members[j] for i, j in pairs]),
    )


def _check_size(name: str, groups: int) -> None:
    """Refuse a breakdown with too many groups."""
    if groups > _MOST_GROUPS:
        raise DataError(
            f"A breakdown may have at most {_MOST_GROUPS} levels, and {name!r} has {groups:,}. "
            "Merge levels."
        )
