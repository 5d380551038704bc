"""Making the codebook: every `Question` is completed here, so that tabulating only follows it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .._messages import held_notes, listing
from .._samples.answers import expression
from ..errors import DataError
from .codebook_format import SavedQuestion, read_codebook, write_field
from .draft import Draft, leaving_out
from .kinds import KINDS, guess_kind
from .question import Question, as_list
from .question_columns import question_columns
from .questions import Questionnaire
from .wording import condition_in_words, shared_wording, shown_name, title_of

_FIELDS_OF_SOME_KINDS = sorted({name for kind in KINDS.values() for name in kind.fields})


def complete_all(questionnaire: Questionnaire, questions: Any) -> list[Draft]:
    """The complete questions, each under a name of its own, from any form that `tabulate` takes."""
    drafts: list[Draft] = []
    requested = list(_requested(questionnaire, questions))
    reserved = {given for _, given in requested if isinstance(given, str)}
    seen: list[Question] = []
    for title, given in requested:
        shown = (given.name or given.columns) if isinstance(given, Question) else given
        with leaving_out(title or shown, serious=questions is not None):
            question = _as_question(given, title)
            if question not in seen:
                seen.append(question)
                draft = _with_columns(questionnaire, question)
                taken = {str(own.question.name) for own in drafts}
                if questions is None and not isinstance(given, str):
                    draft.guessed.append("columns")
                drafts.append(_completed(draft, taken, reserved))
    return drafts


def complete_one(questionnaire: Questionnaire, given: Any) -> Draft:
    """One complete question, from a `Question`, a name or a list of names."""
    return _completed(_with_columns(questionnaire, _as_question(given, None)), set(), set())


def _requested(questionnaire: Questionnaire, questions: Any) -> Iterable[tuple[Any, Any]]:
    """Each question's title, or None, and what was given for it."""

    def is_column(name: str) -> bool:
        return bool(questionnaire.columns.candidates(name))

    has_suffix = isinstance(questions, str) and questions.lower().endswith((".csv", ".xlsx"))
    if isinstance(questions, pd.DataFrame | os.PathLike) or (
        has_suffix and not is_column(questions)
    ):
        saved = read_codebook(questions, is_column)
        questions = [_without_stale_guesses(questionnaire, own) for own in saved]
    elif questions is None:
        questions = question_columns(questionnaire)
    if isinstance(questions, Mapping):
        return questions.items()
    return [(None, given) for given in as_list(questions)]


def _without_stale_guesses(questionnaire: Questionnaire, saved: SavedQuestion) -> Question:
    """A codebook's question, less what was filled in for a reading that the user has corrected.

    If a user changes the kind from "single" to "multiple", the order that was written for the
    single choice no longer applies. Nor does one column's title, once others have joined it. Any
    field that the user edited too is kept.
    """
    question, form = saved.question, ("kind", "separator", "ticked")
    names = as_list(question.columns)
    if len(names) > 1 and list(map(questionnaire.text, names)).count(str(question.title)) == 1:
        question = replace(question, title=None)
    if not set(form) & set(saved.guessed):
        return question
    kind = None if "kind" in saved.guessed else question.kind
    try:
        with held_notes():  # guess again, to see which cells are still as the codebook wrote them
            guess = complete_one(
                questionnaire, Question(question.columns, kind, where=question.where)
            )
    except DataError:
        return question
    unedited = {
        field
        for field, value in vars(guess.question).items()
        if write_field(field, value) == write_field(field, getattr(question, field))
    }
    if unedited.issuperset(form):
        return question
    stale = unedited & {*saved.guessed, "order"} - {"columns", "title"}
    cleared: dict[str, Any] = dict.fromkeys(stale)
    return replace(question, **cleared)


def _as_question(given: Any, title: Any) -> Question:
    """A `Question` from a name, a list of names or itself, with any `title` that a dict gave it."""
    question = given if isinstance(given, Question) else Question(given)
    if title is None:
        return question
    # A list of columns has no name of its own, so it takes its title for one.
    several = not isinstance(question.columns, str) and len(question.columns) > 1
    name = question.name or (str(title) if several else None)
    return replace(question, title=str(title), name=name)


def _with_columns(questionnaire: Questionnaire, question: Question) -> Draft:
    """A draft that has the table's own column names, and what the file declares about a set."""
    columns, name = questionnaire.columns, question.columns
    declared = None
    if isinstance(name, str) and not columns.candidates(name):
        declared = questionnaire.declared("sets", name) or questionnaire.declared("grids", name)
    names = [_spelt(questionnaire, own) for own in declared or as_list(name)]
    one = isinstance(name, str) and not declared
    draft = Draft(replace(question, columns=names[0] if one else names), questionnaire, question)
    if question.labels and not one:
        spelling = dict(zip(declared or as_list(name), names, strict=True))
        labels = {spelling.get(key, key): text for key, text in question.labels.items()}
        draft.question = replace(draft.question, labels=labels)
    for set_name, members in questionnaire.declarations.get("sets", {}).items():
        if names == members and not one:
            details = questionnaire.declared("set_details", set_name) or {}
            draft.take(kind="multiple", title=details.get("label"))
            if draft.question.kind == "multiple" and all(map(draft.lacks, ("ticked", "separator"))):
                draft.take(ticked=details.get("ticked"), separator=details.get("separator"))
    if declared and question.ticked is None and question.blank is None:
        draft.take(kind="grid")  # a set has its kind by now
    if isinstance(name, str):
        draft.take(name=name)
    return draft


def _spelt(questionnaire: Questionnaire, name: str) -> str:
    """The table's spelling of a column. An expression is checked, and stays as it is."""
    factor = expression(questionnaire.columns, name)
    return factor.variables[0] if factor.code is None else name


def _completed(draft: Draft, taken: set[str], reserved: set[str]) -> Draft:
    """Fill in the draft's name, heading and kind, and then whatever that kind needs.

    The name must differ from those `taken` by earlier questions. A name that is made up for
    several columns also avoids the `reserved` ones, which are columns that the user asked for.
    """
    plain_name = draft.question.name or _default_name(draft, taken | reserved)
    name, number = plain_name, 1
    while name in taken:
        number += 1
        name = f"{plain_name} ({number})"
    draft.question = replace(draft.question, name=name)
    _complete_heading(draft, plain_name)
    if draft.lacks("kind"):
        draft.guess(kind=guess_kind(draft))
    kind = KINDS[str(draft.question.kind)]
    misplaced = [
        field
        for field in _FIELDS_OF_SOME_KINDS
        if field not in kind.fields and getattr(draft.question, field)
    ]
    if misplaced:
        raise DataError(
            f"{listing(misplaced)} does not apply to a question of the kind "
            f"{draft.question.kind!r}. Remove it, or declare another kind."
        )
    kind.complete(draft)
    return draft


def _default_name(draft: Draft, unavailable: set[str]) -> str:
    """A column's name; or what the names of several start with, as "q5" for q5_1 and q5_2."""
    if len(draft.columns) == 1:
        return draft.columns[0]
    stem = os.path.commonprefix(draft.columns).rstrip("_. -/[")
    return stem if stem and stem not in unavailable else " + ".join(draft.columns)


def _complete_heading(draft: Draft, name: str) -> None:
    """Fill in the title, and check that the filter picks somebody and can be put in words."""
    questionnaire, names = draft.questionnaire, draft.columns
    texts = [title_of(questionnaire, column) for column in names]
    if not all(map(questionnaire.columns.candidates, names)):  # expressions, put in words
        draft.guess(title="; ".join(texts))
    elif len(names) == 1:
        draft.take(title=texts[0])
    else:
        described = texts != names or all(" - " in text for text in texts)
        draft.guess(
            title=(shared_wording(texts)[0] if described else "") or shown_name(name, names)
        )
    if (where := draft.question.where) is not None:
        questionnaire.matching(where)  # raises if the filter leaves no row
        if draft.lacks("base") and condition_in_words(questionnaire, where) is None:
            reading = "has a filter that cannot be put in words"
            draft.doubt(reading, "To say who was asked", base="...")
