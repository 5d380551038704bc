"""Which columns of a table are questions, and which belong together, when none are named."""

import re
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from .._frames.labels import as_number
from .._messages import Note, issue, listing
from ..errors import DataError
from .kinds import splitting, tick_values
from .questions import Questionnaire

# What survey programs record beside the answers, in lower case and without spaces or signs.
_BOOKKEEPING = re.compile(
    r"(start|end|recorded|submit)(date|time)|date(created|modified)|timestamp|durationinseconds"
    r"|(response|respondent|collector)id|ipaddress|distributionchannel|userlanguage|rownames"
    r"|(int|interview|survey)?date|recipient(email|firstname|lastname)|external(data)?reference|location(latitude|longitude)"
)
# These are bookkeeping only in an export from Qualtrics. Elsewhere they may be questions.
_QUALTRICS_BOOKKEEPING = {"Status", "Progress", "Finished"}
_DISPLAY_ORDER_OR_TYPED_TEXT = re.compile(r"_DO(_\w+)?$|_TEXT$")
_IDENTIFIER = re.compile(
    r"(^|[\W_])(id|key|psu|strat(um|a)|cluster|zip(code)?|postcode|fips|serial)\d*($|[\W_])"
    r"|(case|resp|hh|user|record|person)id",
    re.IGNORECASE,
)
_WEIGHT = re.compile(r"weight|wgt|wght|^wt|wt\d*$|^p?w\d*$|^rep_\d+$", re.IGNORECASE)
# A column with more values than a scale has may be an identifier.
_MOST_SCALE_POINTS = 12
_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{2,4})([ T]\d\d?:\d\d.*)?")
# The names of a question's option columns: q5_1, q5r1, q5a, GAMES_A_W26, media/radio, Q5[SQ001],
# "Which do you use? - Radio".
_OPTION_NAME = re.compile(
    r"(?P<path>.+?(?= - )|.+?(?=/|\[|___)).{2,}"
    r"|(?P<stem>.+?)(?:[_.]\d+|(?<=\d)[_.]?[rc]\d+|[_.][A-Za-z]|(?<=\d)[A-Za-z])(?P<wave>_W\d+)?"
)


def question_columns(questionnaire: Questionnaire) -> list[Any]:
    """The table's questions in its own order: columns, declared sets and grids, and lists.

    A note names the columns that are passed over.
    """
    in_group = {
        column: name
        for key in ("grids", "sets")
        for name, members in questionnaire.declarations.get(key, {}).items()
        if set(members) <= set(questionnaire.columns.names)
        for column in members
    }
    names: list[str] = []
    passed_over: dict[str, list[str]] = {}
    for name in questionnaire.columns.names:
        if name not in in_group and (reason := _why_no_question(questionnaire, name)):
            passed_over.setdefault(reason, []).append(name)
        else:
            names.append(name)

    questions: list[Any] = []
    for stem, run in groupby(names, lambda x: None if x in in_group else _stem(questionnaire, x)):
        columns = list(run)
        if stem is not None and len(columns) > 1:
            questions.append(columns)
        elif stem is not None and len(questionnaire.answers(columns[0]).labels) == 1:
            passed_over.setdefault("constants", []).append(columns[0])
        else:
            questions += [in_group.get(column, column) for column in columns]
    for reason, columns in passed_over.items():
        text = f"Not tabulated, since they look like {reason}: {listing(columns, 40)}."
        issue([Note(text, kind="not_a_question")])
    # A declared set may share its name with a column, and is then listed by its own columns.
    for name in set(in_group.values()) & set(questionnaire.columns.names):
        members = [column for column, group in in_group.items() if group == name]
        questions = [*(x for x in questions if x != name), name, members]
    return questions


def _why_no_question(questionnaire: Questionnaire, name: str) -> str | None:
    """What a column seems to be, in the plural, if it is not a question."""
    cells = questionnaire.columns.frame[name]
    if not isinstance(cells, pd.Series):  # two columns have this name, which is reported later
        return None
    plain = re.sub(r"[\W_]", "", name.lower())
    from_qualtrics = "ResponseId" in questionnaire.columns.names
    if (
        _BOOKKEEPING.fullmatch(plain)
        or _DISPLAY_ORDER_OR_TYPED_TEXT.search(name)
        or (from_qualtrics and name in _QUALTRICS_BOOKKEEPING)
        or cells.dtype.kind in "mM"
    ):
        return "bookkeeping or dates"
    numeric = cells.dtype.kind in "iuf"
    different = cells.dropna().unique().tolist() if numeric else splitting.distinct_cells(cells)[1]
    distinct = len(different) - different.count("")
    if distinct == 0:
        return "empty columns"
    if distinct == 1 and not (questionnaire.value_labels(name) or _stem(questionnaire, name)):
        return "constants"
    if not numeric:
        dates = all(_DATE.fullmatch(str(text)) for text in different if text)
        return "bookkeeping or dates" if dates else None
    values = cells.dropna().to_numpy(dtype=float)
    whole = bool((values == np.round(values)).all())
    if _WEIGHT.search(name) and not whole:
        return "weights"
    if distinct <= _MOST_SCALE_POINTS:
        return None
    # Every row has a number of its own, and they are sorted or all have as many digits.
    serial = (
        whole
        and distinct == len(cells)
        and (
            (np.diff(values) > 0).all() or len(f"{values.min():.0f}") == len(f"{values.max():.0f}")
        )
    )
    return "identifiers" if serial or (whole and _IDENTIFIER.search(name)) else None


def _stem(questionnaire: Questionnaire, name: str) -> str | None:
    """What a column shares with the other options of a select-all question, if it looks like one.

    Its name must be that of an option, and its cells ticks. A column of "Yes" and "No" is left
    as a question of its own, because that reading cannot be wrong.
    """
    parts = _OPTION_NAME.fullmatch(name)
    if parts is None and "_" not in name:
        return None
    try:
        column = questionnaire.answers(name)
    except DataError:
        return None
    values = column.labels
    if parts is None:  # media_radio, unlike is_male, has nothing but ticks and empty cells
        return name.rpartition("_")[0] if len(values) == 1 and (column.given < 0).any() else None
    ticks = tick_values.possible_ticks([column], [name], ())[0]
    others = [value for value in values if value not in ticks]
    only_ticks = all(
        tick_values.is_skip(x) or tick_values.is_marked_unticked(x) or (as_number(x) or 0) < 0
        for x in others
    )
    stem = parts["path"] or parts["stem"]
    return stem if len(ticks) <= 1 and only_ticks else None
