"""A DataFrame as builtins and NumPy arrays, so that it opens under any version of pandas."""

from typing import Any

import numpy as np
import pandas as pd


def take_apart(frame: pd.DataFrame) -> tuple[Any, ...]:
    """The frame's column names, columns, index and attributes. `put_together` reverses this."""
    columns = [_plain(column) for _, column in frame.items()]
    levels = [_plain(frame.index.get_level_values(i)) for i in range(frame.index.nlevels)]
    return list(frame), columns, (levels, list(frame.index.names)), frame.attrs


def put_together(
    names: list[str], columns: list[Any], index: Any, attrs: dict[str, Any]
) -> pd.DataFrame:
    levels = [_column(level) for level in index[0]]
    rows = pd.MultiIndex.from_arrays(levels) if levels[1:] else pd.Index(levels[0])
    frame = pd.DataFrame(dict(enumerate(map(_column, columns))), index=rows.set_names(index[1]))
    frame = frame.set_axis(names, axis=1)
    frame.attrs = attrs
    return frame


def _plain(column: pd.Series | pd.Index) -> Any:
    """A column as a NumPy array, or as a tuple that `_column` reads."""
    dtype, values = column.dtype, column.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return column.to_numpy()
    if isinstance(dtype, pd.ArrowDtype) and "dictionary" in str(dtype):
        return _plain(column.array.__arrow_array__().to_pandas())
    if isinstance(dtype, pd.CategoricalDtype):
        return "categories", values.codes, _plain(dtype.categories), bool(dtype.ordered)
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", _plain(values.left), _plain(values.right), values.closed
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "times", np.asarray(values.tz_convert(None)), str(dtype.tz)
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", values.asi8, str(dtype)
    try:
        codes, labels = pd.factorize(column)
        if dtype.kind == "O" and pd.api.types.infer_dtype(column) not in ("string", "boolean"):
            codes, labels = _factorize_by_type(column, codes)
    except (TypeError, NotImplementedError):  # cells that hold lists cannot be hashed
        codes, labels = np.arange(len(column)), column
    plain = [x.to_pydatetime() if isinstance(x, pd.Timestamp) else x for x in labels.tolist()]
    return "labels", codes.astype(np.min_scalar_type(-len(plain) - 1)), plain


def _factorize_by_type(column: pd.Series | pd.Index, codes: np.ndarray) -> tuple[np.ndarray, Any]:
    """Split the `codes` that pandas gave to equal values of different types, as to True and 1."""
    types = pd.factorize(np.array([type(value).__name__ for value in column]))[0]
    known = np.flatnonzero(codes >= 0)
    pairs = codes[known] * len(types) + types[known]
    _, first, split = np.unique(pairs, return_index=True, return_inverse=True)
    codes[known] = split
    return codes, column.to_numpy(object)[known[first]]


def _column(stored: Any) -> Any:
    """Rebuild a column's values from the array or tuple that `_plain` made."""
    if isinstance(stored, np.ndarray):
        return stored
    kind, first, second, *rest = stored
    if kind == "categories":
        return pd.Categorical.from_codes(first, _column(second), ordered=rest[0])
    if kind == "intervals":
        return pd.IntervalIndex.from_arrays(_column(first), _column(second), rest[0]).array
    if kind == "times":
        return pd.DatetimeIndex(first, tz="UTC").tz_convert(second).array
    if kind == "periods":
        return pd.arrays.PeriodArray(first, dtype=pd.api.types.pandas_dtype(second))
    labels = np.fromiter([*second, None], dtype=object)
    return pd.Series(labels[first]).infer_objects().values
