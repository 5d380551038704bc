"""Type aliases that every layer shares."""

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    import dask.dataframe
    import duckdb
    import pandas as pd
    import polars
    import pyarrow

# NumPy's stubs get too many float results wrong, bincount's among them, to name the dtype.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

# The types of public arguments. A module that uses the two table types, which are text so that no
# optional package is imported, needs ``from __future__ import annotations``.
TableLike: TypeAlias = "pd.DataFrame | polars.DataFrame | pyarrow.Table"
LazyTable: TypeAlias = "dask.dataframe.DataFrame | polars.LazyFrame | duckdb.DuckDBPyRelation"
# The name of a column, or one value for each row.
ColumnOrValues: TypeAlias = str | ArrayLike
FamilyName: TypeAlias = Literal["auto", "gaussian", "binomial", "poisson"]
MissingPolicy: TypeAlias = Literal["drop", "keep", "raise"]
UnmatchedPolicy: TypeAlias = Literal["raise", "merge", "drop"]
