"""Reading Parquet, whose columns already have their types."""

import os
from typing import Any

import pandas as pd

from .formats import check_cells, damaged, require
from .header import check_names
from .parquet_folder import ParquetFolder


def read_parquet(path: str) -> pd.DataFrame:
    """Read one file, or a folder of files, whole. A named pandas index becomes a column."""
    if os.path.isdir(path):
        folder = ParquetFolder(path)
        check_cells(folder.rows, len(folder.columns))
        (table,) = folder.blocks(folder.columns, folder.rows)
        return folder.with_levels(arrow_frame(table))
    parquet = require("pyarrow.parquet", "Parquet")
    with damaged("Parquet"), open(path, "rb") as file:
        stored = parquet.ParquetFile(file)
        check_cells(stored.metadata.num_rows, stored.metadata.num_columns)
        table = stored.read()
        check_names(table.column_names, "the file")
        frame = arrow_frame(table)
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)


def arrow_frame(table: Any) -> pd.DataFrame:
    """An Arrow table or batch as a pandas frame, with decimals as floats.

    Left alone, decimals and booleans with gaps would arrive as Python objects, which are slow and
    which a model could take for labels.
    """
    import pyarrow

    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in frame.columns and frame[name].dtype == object:
            if pyarrow.types.is_decimal(column.type):
                frame[name] = frame[name].astype(float)
            elif pyarrow.types.is_boolean(column.type):
                frame[name] = frame[name].astype("boolean")
    return frame
