"""Which engine a lazy table belongs to, told without importing any of them."""

from typing import Any

# The engine of each class, which is known by its package and its name.
_CLASSES = {
    ("dask", "DataFrame"): "dask",
    ("dask_expr", "DataFrame"): "dask",
    ("polars", "LazyFrame"): "polars",
    ("duckdb", "DuckDBPyRelation"): "duckdb",
    ("_duckdb", "DuckDBPyRelation"): "duckdb",
    (__name__.partition(".")[0], "Folder"): "parquet",  # the command's own, in _lazy/engines.py
}


def engine_of(table: Any) -> str | None:
    """The name of a lazy table's engine, such as "polars"; None for anything else."""
    names = ((cls.__module__.partition(".")[0], cls.__name__) for cls in type(table).__mro__)
    return next((_CLASSES[name] for name in names if name in _CLASSES), None)
