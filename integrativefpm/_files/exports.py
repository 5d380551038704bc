"""The two or three header rows of a Qualtrics or SurveyMonkey export, and what they describe."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from .._frames.labels import as_number, tidy_label
from .._frames.non_answers import is_missing_code
from .._messages import listing
from .cell_text import is_word
from .header import Row, find_header

_IMPORT_ID = re.compile(r"""\{\s*["']ImportId["']\s*:\s*["']([^"']*)""")
_QUALTRICS = {"responseid", "startdate", "enddate", "recordeddate", "durationinseconds"}
_QUALTRICS |= {"progress", "finished", "ipaddress", "distributionchannel", "userlanguage"}
_MONKEY = {"respondentid", "collectorid", "startdate", "enddate", "datecreated", "datemodified"}
_WHOLE_ANSWER = {"Response", "Open-Ended Response"}
_UNNAMED = re.compile(r"Unnamed: \d+|\.\.\.\d+")  # What pandas and readr make of a blank name.
_NUMBERED = re.compile(r"Q(ID)?\d")
# A grid's scale has at most this many points: 0 to 10, and "don't know".
_LONGEST_SCALE = 12
# Fewer rows than this cannot show that a second row is unlike the answers below it.
_FEWEST_ROWS = 10
# How Qualtrics marks previews, tests and spam. A numeric export has codes for the status: 1 is a
# preview, 2 a test, 8 spam, 9 and 12 spam among previews and imports, and 17 an offline preview.
_TRIALS: dict[str, list[object]] = {
    "Status": ["Survey Preview", "Survey Test", "Spam", "Survey Preview Spam", "Imported Spam"]
    + ["Offline Survey Preview", 1, 2, 8, 9, 12, 17],
    "DistributionChannel": ["preview", "test"],
}


class Header(NamedTuple):
    """The columns' names, and the first and last of the rows that give them.

    Only an export has the rest. `labels` are its question texts, and `sets` the select-all
    questions that it declares. `groups` are the columns of any other question that has several;
    their cells show whether it is a select-all question or a grid.
    """

    names: list[str]
    first: Row
    last: Row
    labels: Mapping[str, str] = {}
    sets: Mapping[str, list[str]] = {}
    groups: Mapping[str, list[str]] = {}


def read_header(rows: Sequence[Row], unit: str, notes: list[str]) -> tuple[Header, Sequence[Row]]:
    """The header among a file's first rows, and the rows below it."""
    header = None
    # An export may have been given a title.
    top = next((place for place, row in enumerate(rows) if sum(map(bool, row.cells)) > 1), 0)
    if len(rows) > top + 1:
        header = _qualtrics(rows[top:], notes) or _survey_monkey(rows[top:], notes)
    if header is None:
        row = rows[find_header(rows, unit)]
        header = Header(row.cells, row, row)
    return header, [row for row in rows if row.line > header.last.line]


def describe(frame: pd.DataFrame, header: Header, notes: list[str]) -> pd.DataFrame:
    """Attach an export's questions to its table, and point out rows that are not respondents."""
    if not header.labels:
        return frame
    for name, values in _TRIALS.items():
        # A question may be called Status too, so codes count only beside Qualtrics's own columns.
        if not {"responseid", "startdate"} & set(map(_key, header.names)):
            values = [value for value in values if isinstance(value, str)]
        if name in frame and (count := frame[name].isin(values).sum()):
            notes.append(
                f"{count:,} of its rows are previews, tests or spam, by column {name!r}. They "
                "count as respondents unless you drop them."
            )
            break
    sets, grids = dict(header.sets), {}
    for question, names in header.groups.items():
        if options := _options(frame, names, header.labels):
            sets[question] = options
        else:
            grids[question] = _grid_items(frame, names)
    return annotate(frame, labels=header.labels, sets=sets, grids=grids)


def annotate(frame: pd.DataFrame, **attrs: Mapping[str, object]) -> pd.DataFrame:
    """Put each mapping in ``frame.attrs`` under its keyword, without its empty entries."""
    for key, entries in attrs.items():
        if kept := {name: entry for name, entry in entries.items() if entry}:
            frame.attrs[key] = kept
    return frame


def _options(frame: pd.DataFrame, names: list[str], labels: Mapping[str, str]) -> list[str]:
    """The columns of a question's options, if it is select-all; otherwise an empty list.

    An option's column holds at most one value that means chosen: a code, or the option's text.
    """
    ticks: list[str] = []
    others: list[str] = []
    for name in names:
        values = [value for value in frame[name].dropna().unique().tolist() if not _unticked(value)]
        tick = len(values) < 2 and all(
            not isinstance(value, str) or labels[name].endswith(" ".join(value.split()))
            for value in values
        )
        (ticks if tick else others).append(name)
    # The last column may be the text typed beside "Other".
    fits = len(ticks) > 1 and others in ([], names[-1:]) and frame[ticks].notna().any(axis=None)
    return ticks if fits else []


def _unticked(value: object) -> bool:
    """Whether a cell is 0, or a code such as Qualtrics's -99 for "seen but not answered"."""
    number = as_number(tidy_label(value))
    return number is not None and (number == 0 or (number < 0 and is_missing_code(number)))


def _grid_items(frame: pd.DataFrame, names: list[str]) -> list[str]:
    """The columns of a question that share one short scale, if several do; otherwise none.

    A column shares the scale if half of its answers stand in another column too.
    """
    scales = {name: set(frame[name].dropna().unique().tolist()) for name in names}
    uses = Counter(answer for scale in scales.values() for answer in scale)
    items = [
        name
        for name, scale in scales.items()
        if 0 < len(scale) <= _LONGEST_SCALE and 2 * sum(uses[x] > 1 for x in scale) >= len(scale)
    ]
    return items if len(items) > 1 else []


def _key(name: str) -> str:
    """A column's name as the lists of each program's own columns spell it."""
    return name.lower().replace(" ", "").replace("_", "").replace("(", "").replace(")", "")


def _padded(row: Row, width: int) -> list[str]:
    """A row's cells, cut or filled with empty ones to this width."""
    return (row.cells + [""] * width)[:width]


def _qualtrics(rows: Sequence[Row], notes: list[str]) -> Header | None:
    """The header of a Qualtrics export, or None if the rows are not one.

    Its first row has the names, and its second the question texts. A third has import
    identifiers, except in Excel files and older exports.
    """
    names, texts = rows[0].cells, _padded(rows[1], len(rows[0].cells))
    last = next((row for row in rows[1:3] if any(map(_IMPORT_ID.match, row.cells))), None)
    if last is None and not _has_question_texts(names, texts, rows[2:]):
        return None
    names = _distinct(names, notes)
    if last is rows[1]:
        texts = names
    labels = {name: " ".join(text.split()) for name, text in zip(names, texts, strict=True) if name}
    choices, stems = defaultdict(list), defaultdict(list)
    for name, cell in zip(names, _padded(last, len(names)) if last else names, strict=True):
        found = _IMPORT_ID.match(cell)
        # _DO columns hold the order in which the options were displayed.
        if found and "choiceId" in cell and not found[1].endswith("_DO"):
            choices[found[1]].append(name)
        elif (stem := re.fullmatch(r"(.+)_\d+", name)) and not stem[1].endswith("_DO"):
            stems[stem[1]].append(name)
    sets = {
        os.path.commonprefix(options).rpartition("_")[0] or question: options
        for question, options in choices.items()
        if len(options) > 1
    }
    return Header(
        names,
        rows[0],
        last or rows[1],
        labels,
        sets,
        {k: own for k, own in stems.items() if k not in sets},
    )


def _has_question_texts(names: list[str], texts: list[str], below: Sequence[Row]) -> bool:
    """Whether the second row has Qualtrics's question texts, and is not the first respondent.

    It has them if Qualtrics's own columns, such as StartDate, hold words there and dates or
    numbers below. An export without such columns must have names like Q1, and texts that are
    unlike the answers below them.
    """
    if names[0] == "V1" and _key(texts[0]) == "responseid":
        return True
    own = [place for place, name in enumerate(names) if _key(name) in _QUALTRICS]
    if not own:
        return 2 * sum(map(bool, map(_NUMBERED.match, names))) >= len(names) and _unlike(
            texts, below
        )
    if not all(is_word(texts[place]) for place in own):
        return False
    if any(_key(texts[place]) == _key(names[place]) for place in own):
        return True
    first = _padded(below[0], len(names)) if below else texts
    digit = re.compile(r"\d").search
    described = sum(bool(digit(first[place]) and not digit(texts[place])) for place in own)
    return described > 1 and all(map(is_word, texts))


def _unlike(texts: list[str], below: Sequence[Row]) -> bool:
    """Whether a row of words is unlike the rows below it.

    None of its texts may recur in its column, and one must be a question that stands over numbers
    or over a few repeated answers.
    """
    if not all(map(is_word, texts)) or len(below) < _FEWEST_ROWS:
        return False
    columns = list(map(set, zip(*(_padded(row, len(texts)) for row in below), strict=True)))
    return not any(text in cells for text, cells in zip(texts, columns, strict=True)) and any(
        "?" in text and (3 * len(cells) <= len(below) or not any(map(is_word, cells)))
        for text, cells in zip(texts, columns, strict=True)
    )


def _survey_monkey(rows: Sequence[Row], notes: list[str]) -> Header | None:
    """The header of a SurveyMonkey export, or None if the rows are not one.

    Its first row has each question over the first of that question's columns. Its second has
    "Response" for a question of one column, and otherwise each column's option or item.
    """
    width = max(len(rows[0].cells), len(rows[1].cells))
    questions, parts = _padded(rows[0], width), _padded(rows[1], width)
    questions = ["" if _UNNAMED.fullmatch(question) else question for question in questions]
    # A cell that is merged over both rows appears in both.
    parts = ["" if part == above else part for above, part in zip(questions, parts, strict=True)]
    if not _has_parts(questions, parts, rows[2:]):
        return None
    names, asked, question = [], [], ""
    for above, part in zip(questions, parts, strict=True):
        question = " ".join(above.split()) or question
        whole = not part or part in _WHOLE_ANSWER
        name = question if whole else f"{question} - {' '.join(part.split())}"
        names.append(name if above or part else "")
        asked.append("" if whole else question)
    labels = dict(zip(_distinct(names, notes), names, strict=True))
    names = _distinct(names, [])
    groups = defaultdict(list)
    for name, question in zip(names, asked, strict=True):
        if question:
            groups[question].append(name)
    return Header(names, rows[0], rows[1], labels, {}, groups)


def _has_parts(questions: list[str], parts: list[str], below: Sequence[Row]) -> bool:
    """Whether the second row continues the header, rather than being the first respondent."""
    own = [place for place, name in enumerate(questions) if _key(name) in _MONKEY]
    marked = [place for place, part in enumerate(parts) if part in _WHOLE_ANSWER]
    if not (own or marked) or any(parts[place] for place in own) or not questions[0]:
        return False
    body = [_padded(row, len(parts)) for row in below]
    spanned = {p for p, part in enumerate(parts) if part and not all(questions[p : p + 2])}
    if marked and not any(row[place] in _WHOLE_ANSWER for row in body for place in marked):
        explained = all(p in spanned or p in marked for p, part in enumerate(parts) if part)
        return explained or not parts[0]
    keys = {_key(questions[place]) for place in own}
    identified = {"respondentid", "collectorid"} <= keys or ("respondentid" in keys and spanned)
    return bool(identified) and all(row[own[0]] for row in body)


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """The names, with .1, .2 and so on after those that several columns share.

    No column keeps the shared name, so that a formula cannot pick the wrong one by accident.
    """
    counts, seen = Counter(filter(None, names)), Counter[str]()
    if shared := [name for name, count in counts.items() if count > 1]:
        notes.append(f"columns that share a name ({listing(shared, 3)}) end in .1, .2 and so on.")
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name}.{seen[name]}" if counts[name] > 1 else name)
    return distinct
