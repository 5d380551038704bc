"""Taking a user's table, finding its columns and reading weights from it."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._messages import fold, listing, name_rows, suggest
from .._typing import Bools, Floats
from ..errors import DataError
from .lazy_kinds import engine_of

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_frame(table: Any, sample: str) -> pd.DataFrame:
    """A pandas frame with text column names, which later edits of `table` cannot reach."""
    if isinstance(table, pd.DataFrame):
        frame = table.copy(deep=not _COPY_ON_WRITE)
        frame.attrs = {}  # pandas would copy them with every column that is looked up
    elif type(table).__module__.startswith("polars") and hasattr(table, "get_columns"):
        frame = pd.DataFrame({column.name: _from_polars(column) for column in table.get_columns()})
    elif type(table).__module__.startswith("pyarrow") and hasattr(table, "column_names"):
        frame = table.to_pandas()
    elif engine_of(table):
        raise DataError(
            f"{sample} is a lazy table. Only the estimators of a mean, such as integrative_fpm and "
            "calibration, take one: as nonprob, or as the frame of a Census. Collect this one."
        )
    else:
        raise DataError(
            f"{sample} must be a pandas or polars DataFrame, not {type(table).__name__}. "
            "Read a file with read_table(path), and give margins as Totals({...})."
        )
    if len(frame) == 0:
        raise DataError(f"{sample} is empty: it has no rows.")
    if not all(isinstance(name, str) for name in frame.columns.tolist()):
        frame.columns = pd.Index([str(name) for name in frame.columns])
    return frame


def _from_polars(column: Any) -> Any:
    """Convert one column without pyarrow, which ``to_pandas`` would need."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), categories=column.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if kind in ("Int128", "UInt128", "Decimal"):  # NumPy has no such types
        return column.cast(float).to_numpy()
    if kind == "Boolean" and column.null_count():
        return pd.array(column.to_list(), dtype="boolean")
    return column.to_numpy()


class Columns:
    """Finds a table's columns by name: exactly, or else by the one that `fold` makes equal."""

    def __init__(self, frame: pd.DataFrame, sample: str, stands_for: Floats | None = None) -> None:
        self.frame = frame
        self.stands_for = stands_for
        self.sample = sample
        self.names: list[str] = frame.columns.tolist()
        self._spellings: dict[str, list[str]] = {}
        for name in self.names:
            self._spellings.setdefault(fold(name), []).append(name)

    def candidates(self, name: str) -> list[str]:
        """The table's spellings that could mean `name`."""
        alike = self._spellings.get(fold(name), [])
        return [known for known in alike if known == name] or alike

    def find(self, name: Hashable, role: str = "column") -> str:
        """The table's own spelling of `name`."""
        found = self.candidates(str(name))
        if not found:
            raise DataError(
                f"{self.sample} has no {role} {name!r}. {suggest(str(name), self.names)}"
            )
        if len(found) > 1:
            raise DataError(
                f"{self.sample} has {len(found)} columns that could be {name!r}: "
                f"{listing(found)}. Rename or drop all but one."
            )
        return found[0]

    def vector(self, given: Any, role: str) -> tuple[pd.Series, str | None]:
        """A column named by `given`, or `given` itself row for row; and the column that it is."""
        if isinstance(given, str):
            name = self.find(given, f"{role} column")
            return self.frame[name], name
        index = self.frame.index
        if np.ndim(given) != 1 or len(given) != len(index):
            raise DataError(
                f"{role} must be a column name or have one value for each of the "
                f"{len(index):,} rows of {self.sample}; its shape is {np.shape(given)}."
            )
        if not isinstance(given, pd.Series):
            values = pd.Series(given if isinstance(given, list | tuple) else np.asarray(given))
        elif not given.index.equals(index) and given.index.isin(index).all():
            raise DataError(
                f"{role} has the row labels of {self.sample} in another order, so it could be "
                "matched by label or by position. Pass a column name or an array."
            )
        else:
            values = given
        values = values.set_axis(index)
        return values, self._column_equal_to(values)

    def _column_equal_to(self, values: pd.Series) -> str | None:
        """A design column passed as an array must still stay out of ``.``."""
        first = values.iloc[0]
        if pd.isna(first):
            return None
        for place, cell in enumerate(self.frame.iloc[:1].to_numpy(dtype=object)[0]):
            if pd.api.types.is_scalar(cell) and not pd.isna(cell) and cell == first:
                column = self.frame.iloc[:, place]
                if column.notna().all() and (column.to_numpy() == values.to_numpy()).all():
                    return self.names[place]
        return None

    def weights(self, given: Any, role: str = "weights") -> tuple[Floats, str | None]:
        """Finite, non-negative numbers from a column name or an array; and the column, if any."""
        values, name = self.vector(given, role)
        what = f"{role} ({name!r} in {self.sample})" if name else f"{role} for {self.sample}"
        if values.dtype.kind not in "iufb":
            values = values.astype(object)
            text = np.array([isinstance(value, str | bytes) for value in values], dtype=bool)
            if text.any():
                unreadable = text & pd.to_numeric(values, errors="coerce").isna().to_numpy()
                text = unreadable if unreadable.any() else text
                rows = name_rows(values.index, text, self.stands_for)
                raise DataError(
                    f"The {what} are text in {rows}, such as "
                    f"{listing(values[text].unique()[:3])}. Convert them with pandas.to_numeric."
                )
            values = pd.to_numeric(values, errors="coerce")
        numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        faults: Sequence[tuple[str, Bools]] = (
            ("missing", np.isnan(numbers)),
            ("infinite", np.isinf(numbers)),
            ("negative", numbers < 0),
        )
        for fault, where in faults:
            if where.any():
                raise DataError(
                    f"The {what} are {fault} in {name_rows(values.index, where, self.stands_for)}. "
                    "Correct them, or set them to 0 to leave those rows out."
                )
        if not numbers.any():
            raise DataError(f"The {what} are all zero, so {self.sample} is empty.")
        return numbers, name
