"""The two or three header rows of a Qualtrics or SurveyMonkey export, and what they describe."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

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
_TRIALS = {
    "Status": ["Survey Preview", "Survey Test", "Spam"],
    "DistributionChannel": ["preview", "test"],
}


class Header(NamedTuple):
    """The columns' names, and the first and last of the rows that give them.

    Only an export has `labels`, its question texts. `sets` are the select-all questions that it
    declares; `groups` are columns of one question, which their cells may show to be another.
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
        if name in frame and (count := frame[name].isin(values).sum()):
            notes.append(
                f"{count:,} of its rows are previews, tests or spam, by column {name!r}. They "
                "count as respondents unless you drop them."
            )
            break
    sets = dict(header.sets)
    for question, names in header.groups.items():
        if options := _options(frame, names, header.labels):
            sets[question] = options
    return annotate(frame, labels=header.labels, sets=sets)


def annotate(frame: pd.DataFrame, **attrs: Mapping[str, object]) -> pd.DataFrame:
    """Put in ``frame.attrs`` whatever is not empty."""
    for key, entries in attrs.items():
        if kept := {name: entry for name, entry in entries.items() if entry}:
            frame.attrs[key] = kept
    return frame


def _options(frame: pd.DataFrame, names: list[str], labels: Mapping[str, str]) -> list[str]:
    """The columns that hold only a tick: a code, or the option's own text."""
    ticks: list[str] = []
    others: list[str] = []
    for name in names:
        values = [v for v in frame[name].dropna().unique().tolist() if v not in (0, "0", -99)]
        tick = len(values) < 2 and all(
            not isinstance(value, str) or labels[name].endswith(value) for value in values
        )
        (ticks if tick else others).append(name)
    # The last column may be the text typed beside "Other".
    fits = len(ticks) > 1 and others in ([], names[-1:]) and frame[ticks].notna().any(axis=None)
    return ticks if fits else []


def _key(name: str) -> str:
    return name.lower().replace(" ", "").replace("_", "").replace("(", "").replace(")", "")


def _padded(row: Row, width: int) -> list[str]:
    return (row.cells + [""] * width)[:width]


def _qualtrics(rows: Sequence[Row], notes: list[str]) -> Header | None:
    """Names, then question texts, then (except in Excel and older exports) import identifiers."""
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
    return Header(names, rows[0], last or rows[1], labels, sets, {} if sets else stems)


def _has_question_texts(names: list[str], texts: list[str], below: Sequence[Row]) -> bool:
    """Whether the second row describes Qualtrics's own columns, in any language, or Q1 and Q2."""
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
    """Whether a row of words, with a question among them, stands over answers of a few kinds."""
    if not all(map(is_word, texts)) or len(below) < 10:
        return False
    columns = list(map(set, zip(*(_padded(row, len(texts)) for row in below), strict=True)))
    return not any(text in cells for text, cells in zip(texts, columns, strict=True)) and any(
        "?" in text and (3 * len(cells) <= len(below) or not any(map(is_word, cells)))
        for text, cells in zip(texts, columns, strict=True)
    )


def _survey_monkey(rows: Sequence[Row], notes: list[str]) -> Header | None:
    """Questions, each over the first of its columns; then "Response", or each column's option."""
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
    """Both programs let two questions share a name. Neither keeps it, lest the wrong be used."""
    counts, seen = Counter(filter(None, names)), Counter[str]()
    if shared := [name for name, count in counts.items() if count > 1]:
        notes.append(f"columns that share a name ({listing(shared, 3)}) end in .1, .2 and so on.")
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(f"{name}.{seen[name]}" if counts[name] > 1 else name)
    return distinct
