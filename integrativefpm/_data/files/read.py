"""`read_table`: checks the options and hands the file to the reader for its format."""

import os
import warnings

import pandas as pd

from ...errors import DataError, IntegrativeFPMWarning
from .excel import read_excel
from .formats import GZIP, identify, local_file, unpacked
from .labelled import read_labelled
from .parquet import read_parquet
from .text import read_text

_OPTIONS = {
    "text": ("encoding", "delimiter", "decimal"),
    "Excel": ("decimal", "sheet"),
    "Parquet": (),
    "Stata": ("encoding",),
    "SPSS": ("encoding",),
    "SAS": ("encoding",),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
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

    Raises
    ------
    DataError
        If the file is missing, damaged or ambiguous, or an option does not apply to it.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table needs the path of a file, not {type(path).__name__}.")
    name = os.fsdecode(path)
    notes: list[str] = []
    try:
        frame = _read(name, encoding, delimiter, decimal, sheet, notes)
    except DataError as error:
        raise DataError(f"Cannot read {name}: {error}") from error.__cause__
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror or error}.") from error
    for note in notes:
        warnings.warn(f"{name}: {note}", IntegrativeFPMWarning, stacklevel=2)
    return frame


def _read(
    name: str,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    sheet: str | None,
    notes: list[str],
) -> pd.DataFrame:
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    path = local_file(name)
    kind, start = identify(path)
    given = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    for option, value in given.items():
        if value is not None and option not in _OPTIONS[kind]:
            raise DataError(f"{option}={value!r} does not apply to {kind} files. Leave it out.")
    if kind == "text":
        spaces = not path.lower().removesuffix(".gz").endswith((".csv", ".tsv"))
        plain = None if start.startswith(GZIP) else path
        return read_text(unpacked(path), plain, encoding, delimiter, decimal, spaces, notes)
    if kind == "Excel":
        return read_excel(path, start, sheet, decimal, notes)
    frame = (
        read_parquet(path)
        if kind == "Parquet"
        else read_labelled(path, kind, start, encoding, notes)
    )
    if len(frame) == 0:
        raise DataError("it has no rows.")
    return frame
