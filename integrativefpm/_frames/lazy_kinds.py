"""Which engine a lazy table belongs to, told without importing any of them."""

from typing import Any

_CLASSES = {
    ("dask", "DataFrame"): "dask",
    ("dask_expr", "DataFrame"): "dask",
    ("polars", "LazyFrame"): "polars",
    ("duckdb", "DuckDBPyRelation"): "duckdb",
    ("_duckdb", "DuckDBPyRelation"): "duckdb",
}


def engine_of(table: Any) -> str | None:
    """ "dask", "polars" or "duckdb" for a lazy table, and None for anything else."""
    names = ((cls.__module__.partition(".")[0], cls.__name__) for cls in type(table).__mro__)
    return next((_CLASSES[name] for name in names if name in _CLASSES), None)
