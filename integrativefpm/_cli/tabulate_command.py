"""`integrativefpm tabulate`: a book of tables from a file that already has its weights."""

import argparse
from pathlib import Path

from .._display.writing import write_files
from .._files.read import read_file
from .._weighting.weighted import Weighted
from ..errors import DataError
from .book_output import add_book_flags, book_files, book_paths, protect_inputs
from .inputs import given


def add_tabulate_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("data").add_argument
    add("file", type=Path, metavar="FILE", help="the respondents, with their weights")
    add("--weights", required=True, metavar="COLUMN", help="the weights, which are taken as fixed")
    add("--clusters", metavar="COLUMN", help="marks rows that were sampled together")
    for name in ("encoding", "delimiter", "decimal", "sheet"):
        add(f"--{name}", metavar="X", help=f"the file's {name}")
    add("--no-labels", action="store_true", help="keep the codes of R, Stata, SPSS and SAS files")
    add_book_flags(command)


def tabulate(options: argparse.Namespace) -> str:
    """Write the files that were asked for, and return the text to print."""
    outputs = book_paths(options)
    if not outputs:
        raise DataError("Name a file to write, with --tables or --write-codebook.")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise DataError("Two outputs name the same file. Give each its own.")
    protect_inputs(outputs, options.file, options.codebook)
    reading = given(options, "encoding delimiter decimal sheet")
    table = read_file(str(options.file), reading | {"labels": False if options.no_labels else None})
    panel = Weighted.from_weights(table, options.weights, **given(options, "clusters non_answers"))
    files, notes = book_files(options, panel, table)
    write_files(files)
    return "\n".join([panel.methodology(), *(f"Note: {note}" for note in notes)])
