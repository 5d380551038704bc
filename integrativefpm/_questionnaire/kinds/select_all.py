"""Select-all-that-apply questions, in either of two forms.

With `ticked`, there is a column for each option. With `separator`, the cells name the chosen
options: several in a list, or one in each of the columns for the first and later mentions.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._frames.labels import as_number, label_finder
from ..._memory import require_memory
from ..._messages import fold, listing
from ..._typing import Bools, Ints
from ...errors import DataError
from ..column_answers import Answers, check_names, on_one_scale
from ..draft import Draft
from ..natural_order import natural_order
from ..question import Question, as_list
from ..questions import Questionnaire, labelled
from ..table_rows import Block, Row, Table
from ..wording import quoted, respondents, shared_wording
from . import choose_one, listed_options, tick_columns

# More different options than this are free text.
_MOST_OPTIONS = 200
# In data entry a respondent's second mention now and then repeats the first. On a scale, even
# of eleven points, two items agree far more often than this.
_MOST_REPEATED_MENTIONS = 0.02
_NO_MENTION = re.compile(r"no (\w+ )?(mention|response|answer|choice)s?|not mentioned")


class Choices(NamedTuple):
    """Who chose which of the `options`. `chosen` and `shown` are (respondents, options)."""

    options: Answers
    chosen: Bools
    shown: Bools
    footnotes: list[str]


def is_select_all(draft: Draft) -> bool:
    """Whether one column holds lists, or several hold ticks or mentions. It warns of doubts."""
    if len(draft.columns) > 1:
        return _ticks_are_clear(_possible_ticks(draft)) or _are_mentions(draft)
    name, questionnaire = draft.columns[0], draft.questionnaire
    cells = questionnaire.cells(name)
    if cells is None or cells.dtype.kind not in "OU" or questionnaire.declared("codes", name):
        return False
    texts = listed_options.distinct_cells(cells)[1]
    if listed_options.are_python_lists(texts):
        return True
    separator, evidence = listed_options.guess_separator(texts)
    if evidence in ("likely", "weak"):
        example = max(texts, key=lambda text: (str(separator) in text, -len(text)))
        if evidence == "likely":
            reading = f"is shown as select-all, since {example!r} looks like a list"
            draft.doubt(reading, "If that is one answer", kind="single")
        else:
            reading = f"is shown as a single choice, with {example!r} as one answer"
            draft.doubt(reading, "If that is a list", kind="multiple", separator=separator)
    return evidence in ("clear", "likely")


def _possible_ticks(draft: Draft) -> list[list[Any]]:
    questionnaire = draft.questionnaire
    return tick_columns.possible_ticks(
        [questionnaire.answers(name) for name in draft.columns],
        [questionnaire.text(name) for name in draft.columns],
        questionnaire.non_answers,
    )


def _ticks_are_clear(possible: list[list[Any]]) -> bool:
    return all(len(ticks) <= 1 for ticks in possible)


def _means_no_mention(label: Any) -> bool:
    """Whether a value in a column of mentions fills the cell without naming an option."""
    number = as_number(label)
    if number is not None:
        return number <= 0
    return tick_columns.is_skip(label) or bool(_NO_MENTION.fullmatch(fold(label)))


def _are_mentions(draft: Draft) -> bool:
    """Whether the columns are a first, a second and later mentions from one list of options.

    Then a row does not repeat an option, and fills its columns from the left. A ranking does
    the same, but there every row has every code.
    """
    columns = on_one_scale([draft.questionnaire.answers(name) for name in draft.columns])
    scale = columns[0]
    empty = scale.among(scale.non_answers(draft.questionnaire.non_answers))
    empty |= np.array([_means_no_mention(label) for label in scale.labels], dtype=bool)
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
    """Fill in the form of the question, its options, and what an empty cell means."""
    question = draft.question
    if question.ticked is not None and question.separator is not None:
        raise DataError(
            "It has both ticked and separator. Give ticked if each option has a column, or "
            "separator if the cells name the options."
        )
    if question.ticked is None and question.separator is None:
        _guess_form(draft)
    if draft.question.ticked is not None:
        _complete_tick_columns(draft)
    else:
        _complete_listed(draft)


def _guess_form(draft: Draft) -> None:
    """Guess `ticked` or `separator`."""
    if len(draft.columns) == 1:
        texts = _cells(draft.questionnaire, draft.columns[0])[1]
        if listed_options.are_python_lists(texts):
            return draft.guess(separator=listed_options.BRACKETS)
        separator, evidence = listed_options.guess_separator(texts)
        if separator == " " and evidence == "none":
            words = [word for text in texts for word in text.split()]
            separator = " " if set(words) & set(texts) & set(_repeated(words)) else None
            other = "" if separator else " "
            reading = "is split at spaces" if separator else "has one option in each cell"
            draft.doubt(reading, "If that is wrong", kind="multiple", separator=other)
        return draft.guess(separator=separator or "")
    possible = _possible_ticks(draft)
    if _ticks_are_clear(possible):
        draft.guess(ticked=list(dict.fromkeys(tick for ticks in possible for tick in ticks)))
        if draft.lacks("ticked"):
            raise DataError("None of its values seems to mean chosen. List those in ticked.")
        return _doubt_ticks(draft, possible)
    if not _are_mentions(draft):
        name, ticks = next(x for x in zip(draft.columns, possible, strict=True) if len(x[1]) > 1)
        raise DataError(
            f"{name!r} has the values {listing(ticks)}, so it is unclear which one means "
            f"selected. Declare {Question(draft.columns, 'multiple', ticked=ticks[:1])!r}; or "
            "separator='', if each cell names a chosen option."
        )
    if "kind" in draft.guessed:
        reading = "is shown as select-all, with its columns as the first and later mentions"
        draft.doubt(reading, "If each column is an item of its own", kind="grid")
    return draft.guess(separator="")


def _repeated(words: list[str]) -> list[str]:
    return [word for word in set(words) if words.count(word) > 1]


def _doubt_ticks(draft: Draft, possible: list[list[Any]]) -> None:
    """Warn of a value that was taken as a tick, or as none, and could well be the opposite."""
    ticked, questionnaire = list(draft.question.ticked or ()), draft.questionnaire
    plain = [tick for tick in ticked if tick_columns.is_plain_tick(tick)]
    for name, ticks in zip(draft.columns, possible, strict=True):
        column = questionnaire.answers(name)
        if plain and ticks and tick_columns.says_not_chosen(ticks[0]):
            reading = f"counts {ticks[0]!r} in {name!r} as chosen"
            return draft.doubt(reading, "If it is not", kind="multiple", ticked=plain)
        understood = [*ticks, *column.non_answers(questionnaire.non_answers)]
        others = [
            value
            for value in column.labels
            if value not in understood
            and not (tick_columns.says_not_chosen(value) or tick_columns.is_skip(value))
            and not fold(str(value)).startswith(("not ", "-"))
        ]
        if others and draft.lacks("exclude"):
            reading = f"counts {listing(others)} in {name!r} as not chosen"
            advice = "If those respondents were not asked"
            return draft.doubt(reading, advice, kind="multiple", exclude=others)
    return None


def _complete_tick_columns(draft: Draft) -> None:
    questionnaire, ticked = draft.questionnaire, draft.question.ticked
    columns = [questionnaire.answers(name) for name in draft.columns]
    texts = [questionnaire.text(name) for name in draft.columns]
    wording = shared_wording(texts)[1]
    skips: dict[Any, None] = {}
    for place, (name, column) in enumerate(zip(draft.columns, columns, strict=True)):
        ticks = [column.labels[i] for i in np.flatnonzero(column.among(ticked))]
        if texts[place] == name and len(ticks) == 1 and not tick_columns.is_plain_tick(ticks[0]):
            wording[place] = ticks[0]
        skips |= {x: None for x in column.labels if x not in ticks and tick_columns.is_skip(x)}
    choose_one.name_items(draft, wording)
    draft.guess(exclude=list(skips))
    if draft.lacks("blank"):
        _guess_blank(draft, columns)


def _guess_blank(draft: Draft, columns: Sequence[Answers]) -> None:
    """Guess what an empty cell among tick columns means, and warn if that changes a base."""
    asked = draft.questionnaire.matching(draft.question.where)
    ticks, skips, refusals = _cell_states(draft.question, columns)
    empty = ~(ticks | skips | refusals)
    answered = (ticks | refusals).any(axis=1)
    unshown = (empty & refusals.any(axis=0))[asked & answered].any(axis=0)
    silent = draft.questionnaire.count(asked & empty.all(axis=1))
    if unshown.any():
        draft.guess(blank="not shown")
        names = listing(np.array(draft.columns)[unshown])
        reading = f"takes an empty cell in {names} as not shown, and outside that option's base"
        draft.doubt(reading, "If it means not chosen", kind="multiple", blank="skipped")
    elif refusals.any() or not silent:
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


def _cell_states(question: Question, columns: Sequence[Answers]) -> tuple[Bools, Bools, Bools]:
    """Which cells say "chosen", "not asked" and "not chosen". Each is (respondents, options)."""
    ticks = np.array([own.respondents(own.among(question.ticked)) for own in columns]).T
    skips = np.array([own.respondents(own.among(question.exclude)) for own in columns]).T & ~ticks
    filled = np.array([own.given >= 0 for own in columns]).T
    return ticks, skips, filled & ~ticks & ~skips


def _complete_listed(draft: Draft) -> None:
    question, questionnaire = draft.question, draft.questionnaire
    separator, whole = str(question.separator), []
    if question.blank == "not shown":
        raise DataError("blank='not shown' needs a column for each option.")
    if separator not in ("", listed_options.BRACKETS):
        cells = [cell for name in draft.columns for cell in _cells(questionnaire, name)[1]]
        texts = [cell for cell in cells if isinstance(cell, str)]
        named = {x for own in _named(question) for x in listed_options.split(own, separator)}
        whole = [
            option
            for option in listed_options.options_with_separator(texts, separator)
            if named.isdisjoint(listed_options.split(option, separator))
        ]
    options = _listed_choices(question, questionnaire, whole).options
    if question.order is not None:
        draft.guess_more("order", whole)
    elif whole:  # the order is what keeps these options whole
        draft.guess(order=natural_order(options.labels, questionnaire.non_answers))
    choose_one.guess_order(draft, options, questionnaire.non_answers)
    if len(draft.columns) > 1:
        fillers = [label for label in options.labels if _means_no_mention(label)]
        if draft.lacks("exclude") and 0 in map(as_number, fillers):
            draft.doubt("takes 0 as no mention", "If it is an option", kind="multiple", exclude=[])
        draft.guess(exclude=fillers)
    draft.guess(blank="skipped")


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
    return listed_options.distinct_cells(cells)


def _listed_choices(
    question: Question, questionnaire: Questionnaire, whole: Sequence[str] = ()
) -> Choices:
    """Read cells that name options. `whole` and the options that `question` names are not split."""
    names, separator = as_list(question.columns), str(question.separator)
    if separator == "":
        columns = on_one_scale([questionnaire.answers(name) for name in names])
        options = columns[0]
        cells = [(own.given, [[i] for i in range(len(own.labels))]) for own in columns]
    else:
        mark = separator.strip() or separator
        known = {name for name in (*whole, *_named(question)) if mark in name}
        lists = [
            (given, [listed_options.split(cell, separator, known) for cell in distinct])
            for given, distinct in (_cells(questionnaire, name) for name in names)
        ]
        found = natural_order(list({x for _, own in lists for parts in own for x in parts}))
        options = labelled(np.zeros(0, dtype=int), found, questionnaire.value_labels(names[0]))
        if not options.declared:
            options = Answers(options.given, options.labels, _differing(options.aliases))
        find = label_finder(found)
        cells = [(given, [list(map(find, parts)) for parts in own]) for given, own in lists]  # type: ignore[arg-type]
    count = len(options.labels)
    if count > _MOST_OPTIONS:
        raise DataError(f"It has {count:,} different options, so it looks like free text.")
    _require_room(len(questionnaire.rows), count)
    chosen = np.zeros((len(questionnaire.rows), count), dtype=bool)
    answered = np.full(len(chosen), question.blank == "not chosen")
    for given, places in cells:
        in_cell = np.zeros((len(places) + 1, count), dtype=bool)
        for cell, own in enumerate(places):
            in_cell[cell, own] = True
        chosen |= in_cell[given]
        answered |= given >= 0
    return Choices(options, chosen, np.repeat(answered[:, None], count, axis=1), [])


def _differing(aliases: Any) -> dict[Any, Any]:
    return {code: label for code, label in aliases.items() if code != label}


def _require_room(rows: int, options: int) -> None:
    """A table of numbers by option and response, and its copies, take about 24 bytes a cell."""
    what = f"{options:,} options for {rows:,} rows"
    require_memory(24.0 * rows * options, what, "Use fewer options.")


def _tick_choices(question: Question, questionnaire: Questionnaire, asked: Bools) -> Choices:
    """Read a column for each option."""
    names = as_list(question.columns)
    _require_room(len(asked), len(names))
    columns = [questionnaire.answers(name) for name in names]
    values = on_one_scale(columns)[0]
    if unknown := [x for x in question.ticked or [None] if not any(c.knows(x) for c in columns)]:
        if len(unknown) == len(question.ticked or [None]):
            raise DataError(f"ticked names none of its values, {listing(values.labels, 12)}.")
        check_names(str(question.name), "ticked", question.ticked or (), values)
    ticks, skips, refusals = _cell_states(question, columns)
    answered = np.asarray((ticks | refusals).any(axis=1)) | (question.blank == "not chosen")
    shown = answered[:, None] & ~skips
    if question.blank == "not shown":
        shown &= ticks | refusals | ~refusals.any(axis=0)
    footnotes = []
    silent = questionnaire.count(asked & ~(ticks | skips | refusals).any(axis=1))
    if silent and question.blank == "not chosen":
        footnotes.append(f"The base includes {respondents(silent)} who chose no option.")
    elif silent and not refusals.any():
        footnotes.append(f"The base leaves out {respondents(silent)} who chose no option.")
    if skipped := questionnaire.count(asked & skips.all(axis=1)):
        marks = [x for x in question.exclude or () if values.find(x) is not None]
        labels = [values.labels[i] for i in np.flatnonzero(values.among(marks))] or ["not asked"]
        footnotes.append(f"The base leaves out {respondents(skipped)} marked {quoted(labels)}.")
    wording = [(question.labels or {}).get(name, name) for name in names]
    aliases = dict(zip(names, wording, strict=True))
    options = Answers(np.zeros(0, dtype=int), names, {}, declared=True)
    return _reworded(Choices(options, ticks, shown, footnotes), options, aliases)


def _reworded(choices: Choices, options: Answers, wording: dict[Any, Any]) -> Choices:
    """With new `wording` for options. Those that then have the same wording become one."""
    numbered = Answers(np.arange(len(options.labels)), options.labels, options.aliases, True)
    return _moved(choices, numbered.relabelled(wording))


def _moved(choices: Choices, options: Answers) -> Choices:
    """The choices among new `options`, whose ``given`` has the new position of each old option."""
    shape = len(choices.chosen), len(options.labels)
    chosen, shown = np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
    for old, new in enumerate(options.given):
        chosen[:, new] |= choices.chosen[:, old]
        shown[:, new] |= choices.shown[:, old]
    unchosen = np.setdiff1d(np.arange(shape[1]), options.given)  # options that only `order` names
    shown[:, unchosen] = choices.shown.any(axis=1, keepdims=True)
    return Choices(options, chosen, shown, choices.footnotes)


def table(question: Question, questionnaire: Questionnaire, asked: Bools) -> Table:
    """The share that chose each option, among those shown it; then any nets.

    A net counts those who chose any of its options, among those shown any of them.
    """
    checked = question
    if question.ticked is None:
        choices = _listed_choices(question, questionnaire)
    else:
        choices = _tick_choices(question, questionnaire, asked)
        # Here `exclude` may name values in the cells, which are not among the options.
        columns = [questionnaire.answers(name) for name in as_list(question.columns)]
        of_options = [
            name
            for name in question.exclude or ()
            if not any((own.among([name]) & ~own.among(question.ticked)).any() for own in columns)
        ]
        checked = replace(question, exclude=of_options)
    options = choices.options
    numbered = Answers(
        np.arange(len(options.labels)), options.labels, options.aliases, options.declared
    )
    options, chosen, shown, footnotes = _moved(choices, choose_one.arranged(checked, [numbered])[0])
    excluded = options.among(checked.exclude)
    leaving = chosen[:, excluded].any(axis=1) & ~chosen[:, ~excluded].any(axis=1)
    if count := questionnaire.count(asked & leaving):
        labels = [options.labels[i] for i in np.flatnonzero(excluded & chosen[leaving].any(axis=0))]
        footnotes.append(f"The base leaves out {respondents(count)} who answered {quoted(labels)}.")
    kept = np.flatnonzero(~excluded)
    rows = [Row(options.labels[place], "share") for place in kept]
    chosen_rows, shown_rows = list(chosen.T[kept]), list(shown.T[kept])
    for net, members in (question.nets or {}).items():
        rows.append(Row(net, "net"))
        inside = options.among(members) & ~excluded
        chosen_rows.append(chosen[:, inside].any(axis=1))
        shown_rows.append(shown[:, inside].any(axis=1))
    in_base = np.array(shown_rows, dtype=bool).reshape(len(rows), len(asked)) & ~leaving
    if (in_base[:, asked] != in_base[:1, asked]).any():
        footnotes.append("Not everyone was shown every option, so each has its own base.")
    values = np.where(in_base, np.reshape(chosen_rows, in_base.shape), np.nan)
    block = Block(rows, np.arange(len(asked)), values)
    return Table([block], ["Several answers were allowed.", *footnotes])
