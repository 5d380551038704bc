"""A select-all question with a column for each option."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._messages import fold, listing
from ..._typing import Bools
from ...errors import DataError
from ..column_answers import Answers, on_one_scale, warn_of_unknown
from ..draft import Draft
from ..question import Question, as_list
from ..questions import Questionnaire
from ..wording import quoted, respondents, shared_wording, title_of
from . import choose_one, tick_values
from .chosen_options import Choices, option_list, require_room


def possible_ticks(draft: Draft) -> list[list[Any]]:
    """For each of the question's columns, the values that could mean chosen."""
    questionnaire = draft.questionnaire
    return tick_values.possible_ticks(
        [questionnaire.answers(name) for name in draft.columns],
        [questionnaire.text(name) for name in draft.columns],
        questionnaire.non_answers,
    )


def ticks_are_clear(draft: Draft) -> bool:
    """Whether no column has two values that could mean chosen."""
    return all(len(ticks) <= 1 for ticks in possible_ticks(draft))


def guess_ticks(draft: Draft) -> None:
    """Fill in the draft's `ticked`, the values that mean that an option was chosen.

    Call it only if `ticks_are_clear`. It raises a `DataError` if no value seems to mean chosen.
    """
    possible = possible_ticks(draft)
    # 1 stands for True too, whereas the text "True" in a saved codebook would not stand for 1.
    found = [1 if tick is True else tick for ticks in possible for tick in ticks]
    draft.guess(ticked=list(dict.fromkeys(found)))
    if draft.lacks("ticked"):
        raise DataError("None of its values seems to mean chosen. List those in ticked.")
    _doubt_ticks(draft, possible)


def _doubt_ticks(draft: Draft, possible: list[list[Any]]) -> None:
    """Warn of a value that was taken as a tick, or as none, and could well be the opposite."""
    ticked, questionnaire = list(draft.question.ticked or ()), draft.questionnaire
    plain = [tick for tick in ticked if tick_values.is_plain_tick(tick)]
    unclear: list[tuple[str, Any]] = []  # each column, with a value that may mean "not asked"
    for name, ticks in zip(draft.columns, possible, strict=True):
        column = questionnaire.answers(name)
        if plain and ticks and tick_values.says_not_chosen(ticks[0]):
            reading = f"counts {ticks[0]!r} in {name!r} as chosen"
            return draft.doubt(reading, "If it is not", kind="multiple", ticked=plain)
        understood = [*ticks, *column.non_answers(questionnaire.non_answers)]
        unticked = [x for x in column.labels if x not in understood and not tick_values.is_skip(x)]
        # "Not eligible" or -99 clearly means "not chosen" only if nothing else in the column does.
        if not (len(unticked) == 1 and fold(str(unticked[0])).startswith(("not ", "-"))):
            unclear += [(name, x) for x in unticked if not tick_values.says_not_chosen(x)]
    if unclear and draft.lacks("exclude"):
        names, values = (list(dict.fromkeys(own)) for own in zip(*unclear, strict=True))
        reading = f"counts {listing(values)} in {listing(names)} as not chosen"
        advice = "If those respondents were not asked"
        draft.doubt(reading, advice, kind="multiple", exclude=values)
    return None


def complete(draft: Draft) -> None:
    """Fill in the options' wording, the values that mean "not asked", and what a blank means."""
    questionnaire, ticked = draft.questionnaire, draft.question.ticked
    columns = [questionnaire.answers(name) for name in draft.columns]
    texts = [title_of(questionnaire, name) for name in draft.columns]
    wording = shared_wording(texts)[1]
    skips: dict[Any, None] = {}
    for place, (name, column) in enumerate(zip(draft.columns, columns, strict=True)):
        ticks = [column.labels[i] for i in np.flatnonzero(column.among(ticked))]
        # Without question texts, a tick that is not a plain "Yes" or 1 is the option's wording.
        if (
            texts[place] == name
            and " - " not in name
            and len(ticks) == 1
            and not tick_values.is_plain_tick(ticks[0])
        ):
            wording[place] = ticks[0]
        skips |= {x: None for x in column.labels if x not in ticks and tick_values.is_skip(x)}
    choose_one.name_items(draft, wording)
    _doubt_unticked_columns(draft, columns)
    draft.guess(exclude=list(skips))
    if draft.lacks("blank"):
        _guess_blank(draft, columns)


def _doubt_unticked_columns(draft: Draft, columns: Sequence[Answers]) -> None:
    """Warn of an option that shows 0% while its column holds what looks like a tick of its own."""
    ticked = list(draft.question.ticked or ())
    unticked = [not own.among(ticked).any() for own in columns]
    elsewhere = {x for own, no in zip(columns, unticked, strict=True) if not no for x in own.labels}
    for name, ticks, no in zip(draft.columns, possible_ticks(draft), unticked, strict=True):
        if no and elsewhere and ticks and elsewhere.isdisjoint(ticks):
            reading = f"counts {listing(ticks)} in {name!r} as not chosen"
            draft.doubt(reading, "If it means chosen", ticked=[*ticked, *ticks])


def _guess_blank(draft: Draft, columns: Sequence[Answers]) -> None:
    """Guess what an empty cell among tick columns means, and warn if that changes a base."""
    asked = draft.questionnaire.matching(draft.question.where)
    ticks, skips, unticked = _cell_states(draft.question, columns)
    empty = ~(ticks | skips | unticked)
    answered = (ticks | unticked).any(axis=1)
    unshown = (empty & unticked.any(axis=0))[asked & answered].any(axis=0)
    silent = draft.questionnaire.count(asked & empty.all(axis=1))
    if unshown.any():
        draft.guess(blank="not shown")
        names = listing(np.array(draft.columns)[unshown])
        reading = f"takes an empty cell in {names} as not shown, and outside that option's base"
        draft.doubt(reading, "If it means not chosen", kind="multiple", blank="skipped")
    elif unticked.any() or not silent or _is_one_choice(ticks[asked]):
        draft.guess(blank="skipped")
    elif skips.all(axis=1).any():  # those who were not asked have a mark of their own
        draft.guess(blank="not chosen")
        reading = f"counts the {respondents(silent)} with only empty cells as choosing nothing"
        draft.doubt(reading, "If they did not answer", kind="multiple", blank="skipped")
    else:
        draft.guess(blank="skipped")
        reading = (
            f"has only ticks and empty cells, so the {respondents(silent)} who chose nothing are "
            "outside the base"
        )
        advice = "To count them, with where if only some were asked"
        draft.doubt(reading, advice, kind="multiple", blank="not chosen")


def _is_one_choice(ticks: Bools) -> bool:
    """Whether most rows have a tick and none has two, as in some exports of a single choice."""
    per_row = ticks.sum(axis=1)
    return bool(per_row.max() == 1 and per_row.mean() > 0.5)


def _cell_states(question: Question, columns: Sequence[Answers]) -> tuple[Bools, Bools, Bools]:
    """Which cells say "chosen", "not asked" and "not chosen". Each is (respondents, options)."""
    ticks = np.array([own.respondents(own.among(question.ticked)) for own in columns]).T
    skips = np.array([own.respondents(own.among(question.exclude)) for own in columns]).T & ~ticks
    filled = np.array([own.given >= 0 for own in columns]).T
    return ticks, skips, filled & ~ticks & ~skips


def read(question: Question, questionnaire: Questionnaire, asked: Bools) -> Choices:
    """Read a column for each option."""
    names = as_list(question.columns)
    require_room(len(asked), len(names))
    columns = [questionnaire.answers(name) for name in names]
    values = on_one_scale(columns)[0]
    unknown = [x for x in question.ticked or () if not any(own.knows(x) for own in columns)]
    if len(unknown) == len(question.ticked or ()):
        raise DataError(f"ticked names none of its values, which are {listing(values.labels, 12)}.")
    warn_of_unknown(str(question.name), "ticked", unknown, values)
    ticks, skips, unticked = _cell_states(question, columns)
    answered = np.asarray((ticks | unticked).any(axis=1)) | (question.blank == "not chosen")
    shown = answered[:, None] & ~skips
    if question.blank == "not shown":
        shown &= ticks | unticked | ~unticked.any(axis=0)
    footnotes = []
    silent = questionnaire.count(asked & ~(ticks | skips | unticked).any(axis=1))
    if silent and question.blank == "not chosen":
        footnotes.append(f"The base includes {respondents(silent)} who chose no option.")
    elif silent and not unticked.any():
        footnotes.append(f"The base leaves out {respondents(silent)} who chose no option.")
    if skipped := questionnaire.count(asked & skips.all(axis=1)):
        marks = [x for x in question.exclude or () if values.find(x) is not None]
        labels = [values.labels[i] for i in np.flatnonzero(values.among(marks))] or ["not asked"]
        footnotes.append(f"The base leaves out {respondents(skipped)} marked {quoted(labels)}.")
    refusals = values.among(values.non_answers(questionnaire.non_answers))
    refusals &= ~values.among(question.ticked) & ~values.among(question.exclude)
    declined = [values.labels[place] for place in np.flatnonzero(refusals)]
    said_so = np.array([own.respondents(own.among(declined)) for own in columns]).T & unticked
    if count := questionnaire.count(asked & said_so.any(axis=1)):
        footnotes.append(
            f"The base includes {respondents(count)} who answered {quoted(declined)} for an "
            "option, which counts as not choosing it."
        )
    # An option can be named by its column, by its wording, or by the text that ticks it.
    aliases = {
        column.labels[place]: name
        for name, column in zip(names, columns, strict=True)
        for place in np.flatnonzero(column.among(question.ticked))
        if not tick_values.is_plain_tick(column.labels[place])
    }
    options = option_list(names, aliases, declared=True)
    wording = {name: text for name, text in (question.labels or {}).items() if name in names}
    return Choices(options, ticks, shown, footnotes).rearranged(options.relabelled(wording))


def excluded_options(question: Question, questionnaire: Questionnaire) -> list[Any]:
    """The entries of `exclude` that name options. The others name values such as "Not asked"."""
    columns = [questionnaire.answers(name) for name in as_list(question.columns)]
    return [
        name
        for name in question.exclude or ()
        if not any((own.among([name]) & ~own.among(question.ticked)).any() for own in columns)
    ]
