"""Finding a file, telling its format, and the optional packages that read each format."""

import importlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from .._messages import fold, listing
from ..errors import DataError

MOST_CELLS = 10**9  # At eight bytes a cell, a larger table would not fit in most computers.
ZIP = b"PK\x03\x04"
SAS_TRANSPORT = b"HEADER RECORD*******"
_SIGNATURES = {
    "Excel": (b"\xd0\xcf\x11\xe0",),
    "Parquet": (b"PAR1\x15",),
    "R": (b"RDX2\n", b"RDX3\n", b"X\n\0\0\0"),
    "Stata": (b"<stata_dta>",),
    "SPSS": (b"$FL2", b"$FL3"),
    "SAS": (SAS_TRANSPORT, bytes(12) + b"\xc2\xea\x81\x60"),
}
# ".xls" is absent because many programs give that suffix to tab-separated text.
SUFFIXES = {
    ".rds": "R",
    ".rda": "R",
    ".rdata": "R",
    ".xlsx": "Excel",
    ".xlsm": "Excel",
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".dta": "Stata",
    ".sav": "SPSS",
    ".zsav": "SPSS",
    ".por": "SPSS",
    ".sas7bdat": "SAS",
    ".xpt": "SAS",
}
_UNREAD = {".ods", ".xlsb", ".json", ".jsonl", ".feather", ".pdf"}
_ARCHIVES = {".zst", ".7z", ".rar", ".tar", ".tgz"}


def local_file(name: str) -> str:
    """The path of an existing file on this computer."""
    if re.match(r"\w{2,}://", name):
        raise DataError("it is a URL. Download the file and give its local path.")
    path = os.path.expanduser(name)
    if os.path.isfile(path):
        return path
    if os.path.isdir(path):
        raise DataError("it is a directory. Give the path of one file.")
    if os.path.exists(path):
        raise DataError("it is a pipe or a device. Save its contents to a file.")
    raise DataError(f"there is no such file (looked for {os.path.abspath(path)}).")


def identify(name: str, start: bytes) -> str:
    """A file's format, from its first bytes or else from its name."""
    if not start:
        raise DataError("the file is empty.")
    for kind, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return kind
    suffix = os.path.splitext(name.lower())[1]
    if suffix in _UNREAD:
        raise DataError(
            f"{suffix} files are not supported. Save the table as CSV, Excel (.xlsx), Parquet, "
            "R, Stata, SPSS or SAS."
        )
    if suffix in _ARCHIVES:
        raise DataError("it is an archive. Unpack it first; only zip, gzip, bzip2 and xz are read.")
    return "Excel" if start.startswith(ZIP) else SUFFIXES.get(suffix, "text")


def choose(sheet: str | None, names: list[str], what: str) -> str:
    """The one of `names` that the user's `sheet` means. Without `sheet` there must be only one.

    `what` is the word for these in a message: "sheet" in a workbook, or "data frame" in an R file.
    """
    if sheet is None:
        if len(names) > 1:
            raise DataError(
                f"the {what}s {listing(names)} all have data. Choose one by name, as in "
                f"sheet={names[0]!r}."
            )
        return names[0]
    sheet = str(sheet)
    found = [sheet] if sheet in names else [name for name in names if fold(name) == fold(sheet)]
    if len(found) != 1:
        raise DataError(f"it has no {what} named {sheet!r}. The {what}s are {listing(names)}.")
    return found[0]


def check_cells(rows: int, columns: int, most: int = MOST_CELLS) -> None:
    """Refuse a table that would exhaust the memory, however small its file."""
    if rows * columns > most:
        raise DataError(
            f"its table has at least {rows:,} rows by {columns:,} columns, over the limit of "
            f"{most:,} cells. Save only the rows and columns that you need."
        )


def require(module: str, kind: str) -> ModuleType:
    """Import an optional reader, or say how to install it."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f"{kind} files need the package {package}. Install it with: pip install {package}"
        ) from error


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Turn any error inside this block into a `DataError` that calls the file damaged.

    The packages that read each format share no error class, so all errors are caught. `kind` names
    the format in the message.
    """
    try:
        yield
    except (DataError, MemoryError, PermissionError):
        raise
    except Exception as error:
        if kind in ("Stata", "SPSS", "SAS") and re.search("encoding|decode", str(error)):
            raise DataError(
                f"its text is not in the expected encoding ({error}). Name the right one, as in "
                "encoding='cp1252'."
            ) from error
        raise DataError(
            f"it is damaged, cut short, protected by a password or not in {kind} format "
            f"({str(error) or type(error).__name__}). Copy or export it again."
        ) from error
