"""`read_table`: checks the options and hands the file to the reader for its format."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from .._messages import check_flag
from ..errors import DataError, IntegrativeFPMWarning
from .archives import Content, opened
from .encodings import codec_name
from .excel import read_excel
from .formats import identify, local_file
from .grid import SKIPPED_ROWS
from .labelled import read_labelled
from .parquet import read_parquet
from .r_data import read_r
from .text import read_text

_OPTIONS = {
    "text": ("encoding", "delimiter", "decimal"),
    "Excel": ("decimal", "sheet"),
    "Parquet": (),
    "R": ("encoding", "labels", "sheet"),
    "Stata": ("encoding", "labels"),
    "SPSS": ("encoding", "labels"),
    "SAS": ("encoding", "labels"),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, R, Stata, SPSS or SAS file.

    Titles, blank rows, padding and R's row names are dropped. Codes with leading zeros stay
    text, labelled values become Categoricals, and declared missing values become missing.
    The options are needed only where the file leaves the answer open.

    Qualtrics and SurveyMonkey exports are recognised.

    Parameters
    ----------
    path : str or path
        A local file. It may be compressed with gzip, bzip2 or xz, or be a zip of one table. A
        folder of Parquet files is read as one table.
    encoding : str, optional
        The character encoding of a text, R, Stata, SPSS or SAS file, such as ``"cp1250"``.
    delimiter : str, optional
        The character between the cells of a text file, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark in a text file, or in Excel cells stored as text.
    sheet : str, optional
        The name of an Excel sheet, or of a data frame in an R file that has several.
        ``"variables"`` reads the data of a survey design that R saved.
    labels : bool, default True
        False keeps the codes of an R, Stata, SPSS or SAS file, in place of their value labels.

    Returns
    -------
    pandas.DataFrame
        The table, with a ``RangeIndex``. Its ``attrs`` hold what the file declares, such as the
        question texts (``"labels"``), the labels of columns that are left as codes
        (``"value_labels"``) and the columns of each select-all question (``"sets"``).

    Raises
    ------
    DataError
        If the file is missing, damaged, ambiguous or too large, or an option does not apply to it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import integrativefpm as fpm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "panel.csv")
    ...     _ = path.write_text("region;income\\n04;1.250,5\\n12;980,0\\n")
    ...     fpm.read_table(path).to_dict("list")
    {'region': ['04', '12'], 'income': [1250.5, 980.0]}
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_table needs the path of a file, not {type(path).__name__}.")
    check_flag("labels", labels)
    given = {"encoding": encoding, "delimiter": delimiter, "decimal": decimal, "sheet": sheet}
    return read_file(os.fsdecode(path), given | {"labels": None if labels else False})


def read_file(name: str, options: dict[str, Any], numbered: bool = False) -> pd.DataFrame:
    """Read a file with `read_table`'s options, and warn of anything doubtful in it.

    `numbered` says that the caller will write out row numbers. Blank rows among the data then
    get a warning too, because they shift those numbers.
    """
    notes: list[str] = []
    with _naming(name):
        if os.path.isdir(folder := os.path.expanduser(name)):
            _check_options(options, "Parquet")
            return read_parquet(folder)
        with opened(path := local_file(name)) as content:
            frame = _read(content, None if content.packed else path, options, notes)
    for note in notes:
        if numbered or note != SKIPPED_ROWS:
            warnings.warn(f"{name}: {note}", IntegrativeFPMWarning, stacklevel=3)
    return frame


def options_of(name: str) -> tuple[str, ...]:
    """The options that apply to this file's format."""
    with _naming(name), opened(local_file(name)) as content:
        return _OPTIONS[identify(content.name, content.start)]


@contextmanager
def _naming(name: str) -> Iterator[None]:
    """Turn any failure to read into a `DataError` that starts with the file's name."""
    try:
        yield
    except DataError as error:
        raise DataError(f"Cannot read {name}: {error}") from error.__cause__
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror or error}.") from error
    except MemoryError:
        raise DataError(
            f"Cannot read {name}: its table does not fit in memory. Save only the rows and "
            "columns that you need."
        ) from None


def _check_options(options: dict[str, Any], kind: str) -> None:
    for option, value in options.items():
        if value is not None and option not in _OPTIONS[kind]:
            raise DataError(f"{option}={value!r} does not apply to {kind} files. Leave it out.")


def _read(
    content: Content, path: str | None, options: dict[str, Any], notes: list[str]
) -> pd.DataFrame:
    """Check the options against the format, and call that format's reader.

    `path` is a file that holds `content` byte for byte, or None if the content was unpacked.
    """
    encoding, decimal, sheet = (options.get(name) for name in ("encoding", "decimal", "sheet"))
    labelled = options.get("labels") is None
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    kind = identify(content.name, content.start)
    _check_options(options, kind)
    if kind == "text":
        spaces = not content.name.lower().endswith((".csv", ".tsv"))
        delimiter = options.get("delimiter")
        return read_text(content.read(), path, encoding, delimiter, decimal, spaces, notes)
    if kind == "R":
        encoding = None if encoding is None else codec_name(encoding)
        frame = read_r(content.read(), sheet, encoding, labelled, notes)
    else:
        with _on_disk(content, path) as path:
            if kind == "Excel":
                frame = read_excel(path, content.start, sheet, decimal, notes)
            elif kind == "Parquet":
                frame = read_parquet(path)
            else:
                frame = read_labelled(path, kind, content.start, encoding, labelled, notes)
    if len(frame) == 0:
        raise DataError("it has no rows.")
    return frame


@contextmanager
def _on_disk(content: Content, path: str | None) -> Iterator[str]:
    """A path for the readers that need one: the file's own, or that of a temporary copy."""
    if path:
        yield path
        return
    # A name from an archive is not trusted as a path: only its suffix is kept.
    stem, suffix = os.path.splitext(content.name.lower())
    beside = {name.lower(): data for name, data in content.beside.items()}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "table" + (suffix if suffix[1:].isalnum() else ""))
        copy.write_bytes(content.read())
        if catalogue := beside.get(stem + ".sas7bcat") or beside.get("formats.sas7bcat"):
            Path(folder, "formats.sas7bcat").write_bytes(catalogue)
        yield str(copy)
