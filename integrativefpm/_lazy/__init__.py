"""Tables too large for memory: Dask DataFrames, polars LazyFrames and DuckDB relations."""
