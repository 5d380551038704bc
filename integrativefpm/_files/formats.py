"""Finding a file, telling its format, and the optional packages that read each format."""

import importlib
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from ..errors import DataError

MOST_CELLS = 10**9
ZIP = b"PK\x03\x04"
SAS_TRANSPORT = b"HEADER RECORD*******"
GZIP = b"\x1f\x8b"
_SIGNATURES = {
    "Excel": (b"\xd0\xcf\x11\xe0",),
    "Parquet": (b"PAR1\x15",),
    "Stata": (b"<stata_dta>",),
    "SPSS": (b"$FL2", b"$FL3"),
    "SAS": (SAS_TRANSPORT, bytes(12) + b"\xc2\xea\x81\x60"),
}
# ".xls" is absent because many programs give that suffix to tab-separated text.
_SUFFIXES = {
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
_UNREAD = {".rds", ".rda", ".rdata", ".ods", ".xlsb", ".json", ".jsonl", ".feather", ".pdf"}
_ARCHIVES = {".zip", ".bz2", ".xz", ".zst", ".7z", ".rar", ".tar", ".tgz"}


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


def identify(path: str) -> tuple[str, bytes]:
    """The format, from the first bytes or else the suffix; and those bytes."""
    with open(path, "rb", buffering=0) as file:
        start = file.read(64)
    if not start:
        raise DataError("the file is empty.")
    for kind, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return kind, start
    suffix = os.path.splitext(path.lower().removesuffix(".gz"))[1]
    if suffix in _UNREAD:
        raise DataError(
            f"{suffix} files are not supported. Save the table as CSV, Excel (.xlsx), Parquet, "
            "Stata, SPSS or SAS."
        )
    if suffix in _ARCHIVES or (suffix in _SUFFIXES and start.startswith(GZIP)):
        raise DataError("it is an archive. Unpack it first; only gzipped text is read as it is.")
    return ("Excel" if start.startswith(ZIP) else _SUFFIXES.get(suffix, "text")), start


def unpacked(path: str) -> bytes:
    """The bytes of a file that may be gzipped."""
    with open(path, "rb", buffering=0) as file:
        data = file.readall()
    if not data.startswith(GZIP):
        return data
    import gzip

    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(
            f"the gzip file is damaged or cut short ({error}). Copy or export it again."
        ) from error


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
def damaged(kind: str, hint: str = "") -> Iterator[None]:
    """Report a reader's failure; the readers share no error class for a bad file."""
    try:
        yield
    except (DataError, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise DataError(
            f"it is damaged, cut short, protected by a password or not in {kind} format "
            f"({str(error) or type(error).__name__}). Copy or export it again.{hint}"
        ) from error
