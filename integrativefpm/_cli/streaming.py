"""Parquet that the command streams: any folder, and a file that is too large to read whole."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from .._files.parquet import read_parquet
from .._files.parquet_folder import ParquetFolder
from .._lazy.engines import Folder
from .._memory import available_memory
from ..errors import DataError

# A file with fewer values than this is read whole, which is faster and allows every option.
MOST_VALUES = 50_000_000
# A fit in memory holds about four copies of its table, at eight bytes a value.
_BYTES_FOR_A_VALUE = 32


def open_parquet(path: Path, lazily: bool) -> Folder | pd.DataFrame | None:
    """The table in a folder of Parquet files, or in one large file; None for any other file.

    A folder is read whole unless `lazily` is true. A single file is then left to `read_table`.
    """
    if lazily and (path.is_dir() or _values(path) > MOST_VALUES):
        return Folder(ParquetFolder(path), with_duckdb=bool(find_spec("duckdb")))
    return read_parquet(str(path)) if path.is_dir() else None


def fits_in_memory(path: Path) -> bool:
    """Whether a fit could hold the whole of this Parquet file or folder in memory."""
    return _BYTES_FOR_A_VALUE * _values(path) < available_memory()


def _values(path: Path) -> int:
    """Rows times columns; 0 for a file that is not Parquet or is damaged, or without pyarrow."""
    if not (path.is_dir() or path.is_file()):  # a pipe must not be opened twice
        return 0
    try:
        folder = ParquetFolder(path)
    except (DataError, OSError):
        return 0
    return folder.rows * len(folder.columns)
