"""`read_table`: checks the options and hands the file to the reader for its format."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ..errors import DataError, IntegrativeFPMWarning
from .excel import read_excel
from .formats import GZIP, identify, local_file, unpacked
from .grid import SKIPPED_ROWS
from .labelled import read_labelled
from .parquet import read_parquet
from .text import read_text

_OPTIONS = {
    "text": ("encoding", "delimiter", "decimal"),
    "Excel": ("decimal", "sheet"),
    "Parquet": (),
    "Stata": ("encoding", "labels"),
    "SPSS": ("encoding", "labels"),
    "SAS": ("encoding", "labels"),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SPSS or SAS file.

    Titles, blank rows, padding and R's row names are dropped. Codes with leading zeros stay
    text, labelled values become Categoricals, and declared missing values become missing.
    The options are needed only where the file leaves the answer open.

    Parameters
    ----------
    path
        A local file. A text file may be gzipped.
    encoding
        The character encoding of a text, Stata, SPSS or SAS file, such as ``"cp1250"``.
    delimiter
        The character between the cells of a text file, or ``"tab"`` or ``"space"``.
    decimal
        ``"."`` or ``","``: the decimal mark in a text file, or in Excel cells stored as text.
    sheet
        The name of an Excel sheet.
    labels
        False keeps the codes of a Stata, SPSS or SAS file, in place of their value labels.

    Raises
    ------
    DataError
        If the file is missing, damaged or ambiguous, or an option does not apply to it.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table needs the path of a file, not {type(path).__name__}.")
    if not isinstance(labels, bool):
        raise DataError(f"labels must be True or False, not {labels!r}.")
    given = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    return read_file(os.fsdecode(path), given | {"labels": None if labels else False})


def read_file(name: str, options: dict[str, Any], numbered: bool = False) -> pd.DataFrame:
    """`numbered` says that the rows' positions will be written out, so that gaps matter."""
    notes: list[str] = []
    with _naming(name):
        frame = _read(name, options, notes)
    for note in notes:
        if numbered or note != SKIPPED_ROWS:
            warnings.warn(f"{name}: {note}", IntegrativeFPMWarning, stacklevel=3)
    return frame


def options_of(name: str) -> tuple[str, ...]:
    """The options that apply to this file's format."""
    with _naming(name):
        return _OPTIONS[identify(local_file(name))[0]]


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"Cannot read {name}: {error}") from error.__cause__
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror or error}.") from error


def _read(name: str, options: dict[str, Any], notes: list[str]) -> pd.DataFrame:
    encoding, decimal = options.get("encoding"), options.get("decimal")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    path = local_file(name)
    kind, start = identify(path)
    for option, value in options.items():
        if value is not None and option not in _OPTIONS[kind]:
            raise DataError(f"{option}={value!r} does not apply to {kind} files. Leave it out.")
    if kind == "text":
        spaces = not path.lower().removesuffix(".gz").endswith((".csv", ".tsv"))
        plain, delimiter = None if start.startswith(GZIP) else path, options.get("delimiter")
        return read_text(unpacked(path), plain, encoding, delimiter, decimal, spaces, notes)
    if kind == "Excel":
        return read_excel(path, start, options.get("sheet"), decimal, notes)
    frame = (
        read_parquet(path)
        if kind == "Parquet"
        else read_labelled(path, kind, start, encoding, options.get("labels") is None, notes)
    )
    if len(frame) == 0:
        raise DataError("it has no rows.")
    return frame
