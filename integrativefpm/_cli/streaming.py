"""Parquet that the command streams: any folder, and a file that is too large to read whole."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from .._files.formats import check_cells, damaged, require
from .._memory import available_memory
from .._messages import listing
from ..errors import DataError

# A file with fewer values than this is read whole, which is faster and allows every option.
MOST_VALUES = 50_000_000


def open_parquet(path: Path, lazily: bool) -> Any:
    """A folder of Parquet files, or one large file, as a table. None for any other file.

    The table is lazy if that is wanted and an engine is installed.
    """
    if not path.is_dir():
        return _scan([str(path)], hive=False) if lazily and _values(path) > MOST_VALUES else None
    files = _files(path)
    table = _scan(files, hive=True) if lazily else None
    return _read_whole(files, path) if table is None else table


def fits_in_memory(path: Path) -> bool:
    """Whether a fit could hold the whole table, at several times eight bytes a value."""
    paths = map(Path, _files(path)) if path.is_dir() else [path]
    return 32 * sum(map(_values, paths)) < available_memory()


def _values(path: Path) -> int:
    """Rows times columns; 0 for a file that is not Parquet, or that is damaged."""
    if not path.is_file() or find_spec("pyarrow") is None:
        return 0
    import pyarrow.parquet

    try:
        stored = pyarrow.parquet.read_metadata(path)
    except (OSError, ValueError):
        return 0
    return int(stored.num_rows * stored.num_columns)


def _files(folder: Path) -> list[str]:
    """Every data file, in order. One that is damaged or has other columns is refused now."""
    parquet = require("pyarrow.parquet", "Parquet")
    files = sorted(
        str(path)
        for path in folder.rglob("*")
        if path.is_file() and path.suffix != ".crc"
        if not any(part[0] in "._" for part in path.relative_to(folder).parts)
    )
    if not files:
        raise DataError(f"{folder} is a folder with no Parquet files. Name a file.")
    first = None
    for name in files:
        try:
            with damaged("Parquet"):
                schema = parquet.read_schema(name)
        except DataError as error:
            raise DataError(f"{name}: {error} A folder must hold only Parquet files.") from None
        own = {f"{field.name} ({field.type})" for field in schema if field.name[:2] != "__"}
        first = own if first is None else first
        if own != first:
            raise DataError(
                f"{name} and {files[0]} differ in the columns {listing(sorted(own ^ first))}. "
                "Give every file of the folder the same columns and types."
            )
    return files


def _scan(files: list[str], hive: bool) -> Any:
    """With `hive`, a subfolder such as region=north is a column."""
    if find_spec("duckdb"):
        import duckdb

        # DuckDB takes these characters for patterns.
        plain = ["".join(f"[{c}]" if c in "[*?" else c for c in name) for name in files]
        duckdb.execute("SET enable_progress_bar = false")
        return duckdb.read_parquet(plain, hive_partitioning=hive)
    if find_spec("polars"):
        import polars

        return polars.scan_parquet(files, hive_partitioning=hive, glob=False)
    if find_spec("dask"):
        import dask.dataframe

        return dask.dataframe.read_parquet(files, index=False)
    return None


def _read_whole(files: list[str], folder: Path) -> pd.DataFrame:
    datasets = require("pyarrow.dataset", "Parquet")
    with damaged("Parquet"):
        found = datasets.dataset(files, partitioning="hive", partition_base_dir=str(folder))
        check_cells(found.count_rows(), len(found.schema))
        return found.to_table().to_pandas().reset_index(drop=True)
