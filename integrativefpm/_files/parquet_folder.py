"""A folder of Parquet files as one table.

Its files, their common schema and the columns that its subfolders stand for are all found here,
with pyarrow. So a folder gives the same table whether it is streamed or read whole, and whichever
engines are installed.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from .._messages import listing
from ..errors import DataError
from .formats import damaged, require
from .header import check_names
from .table_logs import check_no_old_rows

# What Hive, Spark, pandas and DuckDB call the subfolder of the rows whose key is missing.
_MISSING_KEYS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")
# The subfolders' values get the first type whose pattern fits them all, and are otherwise text.
# A leading zero marks a code, and so does a whole number too long for 64 bits.
_KEY_PATTERNS = {
    "int64": r"-?(0|[1-9]\d{0,17})",
    "float64": r"-?(0|[1-9]\d{0,17})(\.\d+)?([eE][+-]?\d+)?",
    "bool": r"true|false|True|False",
}


@dataclass(frozen=True, eq=False)
class _File:
    """What one file's footer and path say about it."""

    path: Path
    rows: int
    types: dict[str, Any]  # each column's Arrow type; the null type if it is missing in every row
    keys: dict[str, str | None]  # from subfolders such as region=north
    ranges: dict[str, range]  # a named pandas index of evenly spaced numbers, which has no column
    pandas_types: dict[str, str]  # what each column was, if pandas wrote the file


class ParquetFolder:
    """The Parquet files under a folder, in the order of their names; or a single file.

    Names that start with ``.`` or ``_`` are skipped, as Spark and pyarrow skip them. A subfolder
    such as ``region=north`` gives a column, unless the file has that column itself.
    """

    def __init__(self, path: str | Path) -> None:
        require("pyarrow.parquet", "Parquet")
        root = Path(path)
        paths = [root]
        if root.is_dir():
            paths = sorted(_data_files(root, root.resolve()), key=str)
            check_no_old_rows(root, paths)
        files = [_describe(each, root) for each in paths]
        self._files = [file for file in files if file.rows]
        if not self._files:
            lack = "whose files have no rows" if files else "with no Parquet files. Name a file"
            raise DataError(f"{root} is a folder {lack}.")
        self.rows = sum(file.rows for file in self._files)
        keys = dict.fromkeys(name for file in self._files for name in file.keys)
        first = self._files[0]
        for file in self._files:
            if differing := (file.types.keys() ^ first.types.keys()) - keys.keys():
                raise DataError(
                    f"{file.path} and {first.path} differ in the columns "
                    f"{listing(sorted(differing))}. Move out any file that is not part of the "
                    "table, or write the table again with the same columns in every file."
                )
        self.columns = list(first.types | keys)
        self._types = {name: self._common_type(name) for name in self.columns}
        self._levels: dict[str, pd.CategoricalDtype | None] = {}

    def _common_type(self, name: str) -> Any:
        """One Arrow type that can hold the column's values in every file."""
        import pyarrow as pa

        # Categories are compared by the type of their labels, and all text is of one type.
        types = {}
        for file in self._files:
            kind = file.types.get(name, pa.null())
            kind = kind.value_type if pa.types.is_dictionary(kind) else kind
            types[pa.string() if "string" in str(kind).split("<")[0] else kind] = file.path
        types.pop(pa.null(), None)
        if not types:
            keys = {file.keys.get(name) for file in self._files} - {None}
            was_text = self._files[0].pandas_types.get(name) in ("unicode", "object")
            for kind, pattern in _KEY_PATTERNS.items():
                if not was_text and all(re.fullmatch(pattern, str(key)) for key in keys):
                    return pa.type_for_alias(kind)
            return pa.string()
        try:
            schemas = [pa.schema([(name, kind)]) for kind in types]
            return pa.unify_schemas(schemas, promote_options="permissive").types[0]
        except pa.ArrowException:
            where = " and ".join(f"{kind} in {path}" for kind, path in types.items())
            raise DataError(
                f"The column {name!r} is {where}. Give it one type in every file of the folder."
            ) from None

    def blocks(self, columns: Sequence[str], rows: int) -> Iterator[Any]:
        """The table in order, as Arrow tables of at least `rows` rows, except for the last.

        Text is dictionary-encoded, for speed. `with_levels` restores the types that were stored.
        """
        import pyarrow as pa

        pending, held = [], 0
        for file in self._files:
            for batch in self._batches(file, columns, rows):
                pending.append(batch)
                held += len(batch)
                if held >= rows:
                    yield pa.Table.from_batches(pending)
                    pending, held = [], 0
        if pending:
            yield pa.Table.from_batches(pending)

    def _batches(self, file: _File, columns: Sequence[str], rows: int) -> Iterator[Any]:
        """One file's rows, at most `rows` at a time, with the folder's types and its keys."""
        import pyarrow as pa
        from pyarrow import parquet

        stored = [
            name
            for name in dict.fromkeys(columns)
            if file.types.get(name, pa.null()) != pa.null() and name not in file.ranges
        ]
        text = [name for name in stored if self._types[name] == pa.string()]
        start = 0
        with _reading(file.path), parquet.ParquetFile(file.path, read_dictionary=text) as reader:
            # A batch stays within one row group, because each group has its own dictionaries.
            for group in range(reader.num_row_groups):
                for batch in reader.iter_batches(rows, [group], stored):
                    size, arrays = len(batch), []
                    for name in columns:
                        if name in stored:
                            array = _converted(batch[name], self._types[name])
                        elif name in file.ranges:
                            array = pa.array(
                                file.ranges[name][start : start + size], self._types[name]
                            )
                        else:  # a subfolder's key, or a column that is missing in all of this file
                            key = _converted(pa.array([file.keys.get(name)]), self._types[name])
                            array = key.take(np.zeros(size, dtype=np.int32))
                        arrays.append(array)
                    start += size
                    yield pa.RecordBatch.from_arrays(arrays, list(columns))

    def by_subfolder(self, columns: Sequence[str]) -> list[tuple[dict[str, Any], list[Path]]]:
        """The files, in sets that share their values of those `columns` which are subfolders' keys.

        Each set comes with those values. There are none unless another reader could not go wrong:
        every file must store the other columns alike, and no two names may differ only in case.
        """
        import pyarrow as pa

        first, sets = self._files[0], dict[Any, list[Path]]()
        keys = [name for name in columns if name not in first.types]
        for file in self._files:
            alike = all(file.types.get(name) == first.types.get(name) for name in columns)
            if not alike or file.ranges or len(set(map(str.lower, file.types))) < len(file.types):
                return []
            values = (pa.scalar(file.keys.get(name)).cast(self._types[name]) for name in keys)
            sets.setdefault(tuple(each.as_py() for each in values), []).append(file.path)
        return [(dict(zip(keys, values, strict=True)), paths) for values, paths in sets.items()]

    def with_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give rows from `blocks` their stored types: categories in their order, or plain text."""
        for name in frame.columns.intersection(self.columns):
            if name not in self._levels:
                self._levels[name] = self._declared_levels(name)
            column, declared = frame[name], self._levels[name]
            if declared is not None:
                column = column.astype("category")
                others = column.cat.categories.difference(declared.categories)
                levels = [*declared.categories, *others]
                frame[name] = column.cat.set_categories(levels, declared.ordered)
            elif isinstance(column.dtype, pd.CategoricalDtype):
                frame[name] = column.astype(column.cat.categories.dtype)
        return frame

    def _declared_levels(self, name: str) -> pd.CategoricalDtype | None:
        """The levels that the files declare for a column, or None if it was not categorical.

        They are ordered if the files say so, and one of them lists all the levels in an order that
        the others agree with.
        """
        import pyarrow as pa

        files = [f for f in self._files if pa.types.is_dictionary(f.types.get(name, pa.null()))]
        if not files:
            was_categorical = self._files[0].pandas_types.get(name) == "categorical"
            from_subfolders = name not in self._files[0].types
            return pd.CategoricalDtype([]) if was_categorical and from_subfolders else None
        orders = []
        for file in files:
            column = next(self._batches(file, [name], 1))[name]
            orders.append(getattr(column, "dictionary", column[:0]).to_pylist())
        longest = max(orders, key=len)
        agree = all(order == list(filter(set(order).__contains__, longest)) for order in orders)
        levels = dict.fromkeys(level for order in [longest, *orders] for level in order)
        return pd.CategoricalDtype(list(levels), agree and files[0].types[name].ordered)


def _converted(array: Any, kind: Any) -> Any:
    """An Arrow array as the type `kind`. Text is dictionary-encoded."""
    import pyarrow as pa

    if kind != pa.string():
        return array.cast(kind, safe=False)
    encoded = array if pa.types.is_dictionary(array.type) else array.cast(kind).dictionary_encode()
    return encoded.cast(pa.dictionary(pa.int32(), kind))


def _data_files(folder: Path, root: Path) -> Iterator[Path]:
    """The files under `folder`, without markers, checksums and unfinished work.

    A link to a folder is followed, unless its rows would be read twice: that is, unless it leads
    back into the table's `root`, as ``latest`` might, or to a folder above itself. A subfolder that
    cannot be listed raises an error, since the table would otherwise lack its rows.
    """
    with _reading(folder):
        entries = list(folder.iterdir())
    for path in entries:
        name = path.name
        if name[0] == "." or (name[0] == "_" and "=" not in name) or path.suffix == ".crc":
            continue
        if path.is_dir():
            target = path.resolve()
            repeats = target.is_relative_to(root) or folder.resolve().is_relative_to(target)
            if not (path.is_symlink() and repeats):
                yield from _data_files(path, root)
        elif path.is_file() or not path.exists():  # reading a broken link gives its error
            yield path


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Report a failure to read one of the folder's files or subfolders, by its name."""
    try:
        with damaged("Parquet"):
            yield
    except DataError as error:
        raise DataError(f"{path}: {error} A folder must hold only Parquet files.") from None
    except PermissionError as error:
        raise DataError(f"{path}: {error.strerror}. All of a folder must be readable.") from None


def _describe(path: Path, root: Path) -> _File:
    """Read one file's footer, and the keys in the subfolders between it and the `root`."""
    import pyarrow as pa
    from pyarrow import parquet

    with _reading(path):
        footer = parquet.read_metadata(path)
        schema = footer.schema.to_arrow_schema()
    check_names(schema.names, str(path))
    pandas = schema.pandas_metadata or {}
    # pandas stores an index that has no name under one such as __index_level_0__.
    types = {
        f.name: f.type for f in schema if not re.fullmatch(r"__\w*(index|level_\d+)__", f.name)
    }
    # A column with no value in this file may have been given any type, so that type is ignored.
    groups = [footer.row_group(group) for group in range(footer.num_row_groups)]
    for place in range(footer.num_columns):
        name = footer.schema.column(place).path
        gaps = (getattr(group.column(place).statistics, "null_count", 0) for group in groups)
        if name in types and all(n == g.num_rows for n, g in zip(gaps, groups, strict=True)):
            types[name] = pa.null()
    ranges = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in pandas.get("index_columns", ())
        if isinstance(index, dict) and index["name"] not in (None, *types)
    }
    ranges = {name: each for name, each in ranges.items() if len(each) == footer.num_rows}
    pairs = [part.split("=", 1) for part in path.relative_to(root).parts[:-1] if "=" in part]
    return _File(
        path,
        footer.num_rows,
        dict.fromkeys(ranges, pa.int64()) | types,
        {unquote(name): None if key in _MISSING_KEYS else unquote(key) for name, key in pairs},
        ranges,
        {column["name"]: column["pandas_type"] for column in pandas.get("columns", ())},
    )
