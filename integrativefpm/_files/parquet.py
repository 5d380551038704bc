"""Reading Parquet, whose columns already have their types."""

import pandas as pd

from .formats import check_cells, damaged, require
from .header import check_names


def read_parquet(path: str) -> pd.DataFrame:
    """Read one file. A named index that pandas stored in it becomes a column."""
    parquet = require("pyarrow.parquet", "Parquet")
    types = require("pyarrow", "Parquet").types
    with damaged("Parquet"), open(path, "rb") as file:
        stored = parquet.ParquetFile(file)
        check_cells(stored.metadata.num_rows, stored.metadata.num_columns)
        table = stored.read()
        check_names(table.column_names, "the file")
        frame = table.to_pandas()
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    for field in table.schema:
        if field.name not in frame.columns:
            continue
        # Both arrive as Python objects, which a model would take for labels.
        if types.is_decimal(field.type):
            frame[field.name] = frame[field.name].astype(float)
        elif types.is_boolean(field.type) and frame[field.name].dtype == object:
            frame[field.name] = frame[field.name].astype("boolean")
    return frame
