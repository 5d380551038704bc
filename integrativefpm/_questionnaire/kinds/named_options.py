"""A select-all question whose cells name the chosen options: in lists, or as mentions."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._frames.labels import as_number
from ..._frames.natural_order import natural_order
from ..._messages import fold, listing
from ..._typing import Ints
from ...errors import DataError
from ..column_answers import on_one_scale
from ..draft import Draft
from ..question import Question, as_list
from ..questions import Questionnaire, labelled
from . import choose_one, splitting, tick_values
from .chosen_options import Choices, option_list, require_room

# More different options than this are free text.
_MOST_OPTIONS = 200
# In data entry a respondent's second mention now and then repeats the first. On a scale, even
# of eleven points, two items agree far more often than this.
_MOST_REPEATED_MENTIONS = 0.02
# These may fill every unused column of a row, so their repeats say nothing.
_FILLER_CODES = (97, 98, 99, 997, 998, 999)
_NO_MENTION = re.compile(r"no (\w+ )?(mention|response|answer|choice)s?|not mentioned")


def holds_lists(draft: Draft) -> bool:
    """Whether a question's one column holds lists. A doubtful reading gets a warning."""
    name, questionnaire = draft.columns[0], draft.questionnaire
    cells = questionnaire.cells(name)
    if cells is None or cells.dtype.kind not in "OU" or questionnaire.declared("codes", name):
        return False
    texts = splitting.distinct_cells(cells)[1]
    if splitting.are_python_lists(texts):
        return True
    separator, evidence = splitting.guess_separator(texts)
    if evidence in ("likely", "weak"):
        example = max(texts, key=lambda text: (str(separator) in text, -len(text)))
        if evidence == "likely":
            reading = f"is shown as select-all, since {example!r} looks like a list"
            draft.doubt(reading, "If that is one answer", kind="single")
        else:
            reading = f"is shown as a single choice, with {example!r} as one answer"
            draft.doubt(reading, "If that is a list", kind="multiple", separator=separator)
    return evidence in ("clear", "likely")


def guess_separator(draft: Draft) -> None:
    """Guess the separator of one column that is known to be a select-all question."""
    texts = _cells(draft.questionnaire, draft.columns[0])[1]
    if splitting.are_python_lists(texts):
        draft.guess(separator=splitting.BRACKETS)
        return
    separator, evidence = splitting.guess_separator(texts)
    if separator == " " and evidence == "none":
        # Spaces part the options if some word stands both alone and beside others.
        in_company = {word for text in texts if " " in text for word in text.split()}
        separator, other = (" ", "") if in_company & set(texts) else ("", " ")
        reading = "is split at spaces" if separator else "has one option in each cell"
        draft.doubt(reading, "If that is wrong", kind="multiple", separator=other)
    draft.guess(separator=separator or "")


def _means_no_mention(label: Any) -> bool:
    """Whether a value in a column of mentions fills the cell without naming an option."""
    number = as_number(label)
    if number is not None:
        return number <= 0
    return tick_values.is_skip(label) or bool(_NO_MENTION.fullmatch(fold(label)))


def are_mentions(draft: Draft) -> bool:
    """Whether the columns are a first, a second and later mentions from one list of options.

    Then a row does not repeat an option, and fills its columns from the left. A ranking does
    the same, but there every row has every code.
    """
    columns = on_one_scale([draft.questionnaire.answers(name) for name in draft.columns])
    scale = columns[0]
    empty = scale.among(scale.non_answers(draft.questionnaire.non_answers))
    empty |= scale.among(x for x in scale.labels if _means_no_mention(x) or x in _FILLER_CODES)
    codes = np.array([np.where(own.respondents(~empty), own.given, -1) for own in columns]).T
    filled, in_order = codes >= 0, np.sort(codes, axis=1)
    repeats = ((in_order[:, 1:] == in_order[:, :-1]) & (in_order[:, 1:] >= 0)).any(axis=1)
    gaps = (filled[:, 1:] & ~filled[:, :-1]).any(axis=1)
    mentions = filled.sum(axis=1)
    if not (mentions > 1).any() or not np.isin(codes[filled[:, 1], 1], codes[:, 0]).any():
        return False
    ranking = np.median(mentions[mentions > 0]) == np.count_nonzero(~empty)
    faulty = (repeats | gaps).sum() / (mentions > 1).sum()
    return bool(faulty <= _MOST_REPEATED_MENTIONS and not ranking)


def complete(draft: Draft) -> None:
    """Fill in the options and their order, and the codes that mean "no further mention"."""
    question, questionnaire = draft.question, draft.questionnaire
    separator, whole = str(question.separator), []
    if question.blank == "not shown":
        raise DataError("blank='not shown' needs a column for each option.")
    if separator not in ("", splitting.BRACKETS):
        cells = [cell for name in draft.columns for cell in _cells(questionnaire, name)[1]]
        texts = [cell for cell in cells if isinstance(cell, str)]
        named = {x for own in _named(question) for x in splitting.split(own, separator)}
        whole = [
            option
            for option in splitting.options_with_separator(texts, separator)
            if named.isdisjoint(splitting.split(option, separator))
        ]
    options = read(question, questionnaire, whole).options
    if question.order is not None:
        draft.guess_more("order", whole)
    elif whole:  # the order is what keeps these options whole
        draft.guess(order=natural_order(options.labels, questionnaire.non_answers))
    choose_one.guess_order(draft, options, questionnaire.non_answers)
    if len(draft.columns) > 1:
        fillers = [x for x in options.labels if _means_no_mention(x) or _fills_rows(draft, x)]
        doubtful = [label for label in fillers if as_number(label) in (0, *_FILLER_CODES)]
        if draft.lacks("exclude") and doubtful:
            reading = f"takes {listing(doubtful)} as no mention"
            draft.doubt(reading, "If it is an option", kind="multiple", exclude=[])
        draft.guess(exclude=fillers)
    draft.guess(blank="skipped")


def _fills_rows(draft: Draft, label: Any) -> bool:
    """Whether this is a code such as 99 that pads out the mentions, and so is no option.

    It is if a row has it twice, or if it is never the first mention.
    """
    if label not in _FILLER_CODES:
        return False
    columns = map(draft.questionnaire.answers, draft.columns)
    has_it = np.array([own.respondents(own.among([label])) for own in columns])
    return bool(has_it.sum(axis=0).max() > 1 or not has_it[0].any())


def _named(question: Question) -> list[str]:
    """Every answer that the question's fields name in text."""
    in_nets = [name for members in (question.nets or {}).values() for name in members]
    names = [*(question.order or ()), *(question.labels or ()), *(question.exclude or ()), *in_nets]
    return [name for name in names if isinstance(name, str)]


def _cells(questionnaire: Questionnaire, name: str) -> tuple[Ints, list[Any]]:
    """`distinct_cells` of a column or an expression."""
    cells = questionnaire.cells(name)
    if cells is None:
        found = questionnaire.answers(name)
        return found.given, [str(label) for label in found.labels]
    return splitting.distinct_cells(cells)


def read(question: Question, questionnaire: Questionnaire, whole: Sequence[str] = ()) -> Choices:
    """Read cells that name options. `whole` and the options that `question` names are not split."""
    names, separator = as_list(question.columns), str(question.separator)
    if separator == "":
        columns = on_one_scale([questionnaire.answers(name) for name in names])
        options = option_list(columns[0].labels, columns[0].aliases, columns[0].declared)
        cells = [(own.given, [[i] for i in range(len(own.labels))]) for own in columns]
    else:
        mark = separator.strip() or separator
        known = {name for name in (*whole, *_named(question)) if mark in name}
        lists = [
            (given, [splitting.split(cell, separator, known) for cell in distinct])
            for given, distinct in (_cells(questionnaire, name) for name in names)
        ]
        found = natural_order(list({x for _, own in lists for parts in own for x in parts}))
        options = option_list(found, {}, declared=False)
        if value_labels := questionnaire.value_labels(names[0]):
            options = labelled(options.given, found, value_labels)
        position = {option: place for place, option in enumerate(found)}
        cells = [(given, [[position[x] for x in parts] for parts in own]) for given, own in lists]
    count = len(options.labels)
    if count > _MOST_OPTIONS:
        raise DataError(f"It has {count:,} different options, so it looks like free text.")
    require_room(len(questionnaire.rows), count)
    chosen = np.zeros((len(questionnaire.rows), count), dtype=bool)
    answered = np.full(len(chosen), question.blank == "not chosen")
    for given, places in cells:
        in_cell = np.zeros((len(places) + 1, count), dtype=bool)
        for cell, own in enumerate(places):
            in_cell[cell, own] = True
        chosen |= in_cell[given]
        answered |= given >= 0
    return Choices(options, chosen, np.repeat(answered[:, None], count, axis=1), [])
