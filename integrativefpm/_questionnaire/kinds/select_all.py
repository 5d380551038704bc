"""Select-all-that-apply questions, in either of two forms.

With `ticked`, there is a column for each option. With `separator`, the cells name the chosen
options: several in a list, or one in each of the columns for the first and later mentions.
"""

from dataclasses import replace

import numpy as np

from ..._messages import listing
from ..._typing import Bools
from ...errors import DataError
from ..draft import Draft
from ..question import Question
from ..questions import Questionnaire
from ..table_rows import Block, Row, Table
from ..wording import quoted, respondents
from . import choose_one, named_options, tick_columns


def is_select_all(draft: Draft) -> bool:
    """Whether one column holds lists, or several hold ticks or mentions."""
    if len(draft.columns) == 1:
        return named_options.holds_lists(draft)
    return tick_columns.ticks_are_clear(draft) or named_options.are_mentions(draft)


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
        tick_columns.complete(draft)
    else:
        named_options.complete(draft)


def _guess_form(draft: Draft) -> None:
    """Guess `ticked` or `separator`."""
    if len(draft.columns) == 1:
        named_options.guess_separator(draft)
    elif tick_columns.ticks_are_clear(draft):
        tick_columns.guess_ticks(draft)
    elif named_options.are_mentions(draft):
        draft.guess(separator="")
        if "kind" in draft.guessed:
            reading = "is shown as select-all, with its columns as the first and later mentions"
            draft.doubt(reading, "If each column is an item of its own", kind="grid")
    else:
        possible = zip(draft.columns, tick_columns.possible_ticks(draft), strict=True)
        name, ticks = max(possible, key=lambda own: len(own[1]))
        raise DataError(
            f"{name!r} has the values {listing(ticks)}, so it is unclear which one means "
            f"selected. Declare {Question(draft.columns, 'multiple', ticked=ticks[:1])!r}; or "
            "separator='', if each cell names a chosen option."
        )


def table(question: Question, questionnaire: Questionnaire, asked: Bools) -> Table:
    """The share that chose each option, among those shown it; then any nets.

    A net counts those who chose any of its options, among those shown any of them.
    """
    if question.ticked is None:
        choices = named_options.read(question, questionnaire)
    else:
        choices = tick_columns.read(question, questionnaire, asked)
        question = replace(question, exclude=tick_columns.excluded_options(question, questionnaire))
    choices = choices.rearranged(choose_one.arranged(question, [choices.options])[0])
    options, chosen, shown, footnotes = choices
    # An excluded option loses its row, and those who chose nothing else leave the base.
    excluded = options.among(question.exclude)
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
    footnotes = [*choose_one.nets_in_words(question, options), *footnotes]
    if choices.chosen.sum(axis=1).max() > 1:  # some exports give a single choice this form too
        footnotes.insert(0, "Several answers were allowed.")
    return Table([block], footnotes)
