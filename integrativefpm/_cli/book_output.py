"""The flags for a book of tables and its codebook, and the files that they ask for."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from .._display.excel_sheets import frame_workbook
from .._display.writing import check_target, csv_text
from .._frames.columns import Columns
from .._messages import held_notes, issue
from .._questionnaire.book import Book
from .._weighting.weighted import Weighted
from ..errors import DataError
from .data_flags import LIST, SWITCH
from .inputs import flag, given

_ENDINGS = {"tables": (".xlsx", ".html", ".htm", ".csv"), "write_codebook": (".xlsx", ".csv")}


def add_book_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("the book of tables").add_argument
    add("--tables", type=Path, **LIST, metavar="FILE", help="the book, as .xlsx, .html or .csv")
    text = "default: every question; join a select-all's or a grid's columns with commas"
    add("--questions", **LIST, metavar="COLUMN", help=text)
    add("--codebook", type=Path, metavar="FILE", help="the questions, as a .csv or .xlsx codebook")
    text = "write a first codebook to edit, as .csv or .xlsx"
    add("--write-codebook", type=Path, metavar="FILE", help=text)
    add("--by", **LIST, metavar="COLUMN", help="the breakdowns; nest two as region:age")
    add("--where", metavar="CONDITION", help="tabulate only these rows, such as 'age >= 18'")
    add("--title", metavar="TEXT", help="the book's title")
    add("--no-intervals", **SWITCH, help="plain tables, without an interval under each figure")
    text = "further labels or codes that mean no answer, such as 'Weiß nicht'"
    add("--non-answers", **LIST, metavar="LABEL", help=text)


def book_paths(options: argparse.Namespace) -> list[Path]:
    """The files that these flags will write. Flags that cannot take effect are refused."""
    for name in given(options, "by where title no_intervals"):
        if not options.tables:
            raise DataError(f"{flag(name)} needs --tables.")
    for name in given(options, "questions codebook"):
        if not (options.tables or options.write_codebook):
            raise DataError(f"{flag(name)} needs --tables or --write-codebook.")
    if options.questions and options.codebook:
        raise DataError("--questions and --codebook both name the questions. Give one of them.")
    codebooks = [options.write_codebook] if options.write_codebook else []
    for name, paths in (("tables", options.tables or []), ("write_codebook", codebooks)):
        for path in paths:
            if path.suffix.lower() not in _ENDINGS[name]:
                endings = " or ".join(_ENDINGS[name])
                raise DataError(f"{flag(name)} writes {endings}. Give {path} one of those endings.")
    if codebooks and codebooks[0].is_file():
        raise DataError(
            f"{codebooks[0]} exists, and may hold your edits. Pass it as --codebook, or delete it."
        )
    return [*(options.tables or ()), *codebooks]


def protect_inputs(outputs: list[Path], *inputs: Path | None) -> None:
    """Refuse an output that would overwrite one of the `inputs` that were given."""
    for path in outputs:
        check_target(path, filter(None, inputs))


def book_files(
    options: argparse.Namespace, panel: Weighted, table: pd.DataFrame, audit: Any = None
) -> tuple[dict[Path, str | bytes], list[str]]:
    """The content of each file that was asked for, and the notes that were not warnings.

    `table` is the file that `panel` weights. With an `audit`, the book has its intervals.
    """
    columns = Columns(table, "nonprob")
    questions = options.codebook
    if options.questions:
        questions = [_split(columns, text, ",", list) for text in options.questions]
    files: dict[Path, str | bytes] = {}
    with held_notes() as notes:  # the codebook and the book have the same doubts
        if path := options.write_codebook:
            codebook = panel.codebook(questions)
            if path.suffix.lower() == ".xlsx":
                files[path] = frame_workbook(codebook, "Codebook")
            else:  # without a byte-order mark, Excel would garble the accents
                files[path] = "\ufeff" + csv_text(codebook)
        if options.tables:
            by = [_breakdown(columns, text) for text in options.by or ()]
            book = (audit or panel).tabulate(questions, by, **given(options, "title where"))
            intervals = not options.no_intervals
            files |= {path: _content(book, path, intervals) for path in options.tables}
    issue(notes)
    return files, list(dict.fromkeys(note.text for note in notes if not note.serious))


def _split(columns: Columns, text: str, sign: str, container: type) -> Any:
    """The names that `sign` joins, in a `container`; or the text of a column or an expression."""
    if sign not in text or columns.candidates(text) or any(mark in text for mark in "(['\""):
        return text
    return container(name.strip() for name in text.split(sign) if name.strip())


def _breakdown(columns: Columns, text: str) -> Any:
    """A tuple for ``region:age``, and a list for the columns ``a,b`` of a select-all question."""
    nested = _split(columns, text, ":", tuple)
    if isinstance(nested, tuple):
        return tuple(_split(columns, part, ",", list) for part in nested)
    return _split(columns, text, ",", list)


def _content(book: Book, path: Path, intervals: bool) -> str | bytes:
    """The book as a workbook, a page or a CSV, by the ending of `path`."""
    if path.suffix.lower() == ".xlsx":
        return book._workbook(intervals)
    if path.suffix.lower() != ".csv":
        return book.to_html(intervals=intervals)
    figures = book.to_frame()
    return csv_text(figures if intervals else figures.drop(columns=["ci_low", "ci_high"]))
