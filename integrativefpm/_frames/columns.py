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
    """A pandas, polars or Arrow table as a pandas frame whose column names are text.

    It is a copy, so that later edits of `table` do not change a result. `sample` names the table
    in an error.
    """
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
    """A polars column as an array. This does not need pyarrow, as ``to_pandas`` would."""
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
    """Finds a table's columns by name, allowing for case, outer spaces and Unicode form.

    An exact spelling is preferred. `sample` names the table in errors. If the frame only summarises
    a larger table, `stands_for` has the number of that table's rows behind each of its own.
    """

    def __init__(self, frame: pd.DataFrame, sample: str, stands_for: Floats | None = None) -> None:
        self.frame = frame
        self.stands_for = stands_for
        self.sample = sample
        self.names: list[str] = frame.columns.tolist()
        self._spellings: dict[str, list[str]] = {}
        for name in self.names:
            self._spellings.setdefault(fold(name), []).append(name)

    def candidates(self, name: str) -> list[str]:
        """The column called exactly `name`, or else all those whose names are alike."""
        alike = self._spellings.get(fold(name), [])
        return [known for known in alike if known == name] or alike

    def find(self, name: Hashable, role: str = "column") -> str:
        """The table's own spelling of `name`. An error calls it a `role`, and suggests others."""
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
        """The values of an argument that is a column's name, or an array with a value for each row.

        The second result is the name of the column that holds those values, if one does. `role` is
        the argument's name, for errors.
        """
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
        """The name of a column that equals `values`, or None.

        Weights passed as ``frame.w`` must stay out of a formula's ``.``, just as "w" does.
        """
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
        """As `vector`, for weights or counts: finite numbers of 0 or more, not all 0."""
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
