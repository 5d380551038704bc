"""Dask, polars, DuckDB and Parquet files behind `Engine`. Each library is imported when needed."""

import glob
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from importlib.util import find_spec
from threading import get_ident
from typing import Any

import pandas as pd

from .._files.parquet import arrow_frame
from .._files.parquet_folder import ParquetFolder
from .._frames.lazy_kinds import engine_of
from .._frames.variables import HUGE
from ..errors import DataError
from .distinct_rows import stack
from .tables import (
    BLOCK_ROWS,
    FAN_IN,
    INFINITE,
    MISSING,
    ORDINARY,
    SPECIAL,
    Engine,
    Summarised,
    Weigh,
    add_parts,
    fold_frames,
)


def engine_for(table: Any) -> Engine | None:
    """The `Engine` of a lazy table; None for anything else."""
    name = engine_of(table)
    if name is None or isinstance(table, Engine):
        return table if name else None
    if find_spec("pyarrow") is None:
        raise DataError("Lazy tables need pyarrow. Install it with: pip install pyarrow")
    engines: dict[str, type[Engine]] = {"dask": Dask, "polars": Polars, "duckdb": DuckDB}
    return engines[name](table)


def _fold_partition(function: Any, add: Any, rows: int, frame: pd.DataFrame) -> Any:
    """`fold_frames` over one of Dask's partitions. It is the task that a worker runs."""
    return fold_frames(function, add, rows, [frame])


def _weigh_block(weigh: Weigh, frame: pd.DataFrame) -> pd.Series:
    """The weights of a block of rows, which may be empty, on its index."""
    return pd.Series(weigh(frame) if len(frame) else [], frame.index, float, "weights")


class Dask(Engine):
    """A Dask DataFrame. Its passes run on whichever scheduler or cluster is current."""

    def _select(self, columns: Sequence[str]) -> Any:
        """These columns, by their names as text."""
        table = self.native
        if list(table.columns) != self.names:
            table = table.rename(columns=dict(zip(table.columns, self.names, strict=True)))
        return table[list(columns)]

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        from dask import compute, delayed

        # Dask's own `head` reads one partition or all. This reads more of them in each round.
        partitions, found, batch = self._select(columns).to_delayed(), list[pd.DataFrame](), 1
        while partitions and (wanted := rows - sum(map(len, found))) > 0:
            take = delayed(partial(pd.DataFrame.head, n=wanted))
            found += compute(*map(take, partitions[:batch]))
            partitions, batch = partitions[batch:], min(2 * batch, FAN_IN)
        return stack(found).iloc[:rows]

    def _fold(self, columns: list[str], function: Any, add: Any, rows: int) -> Any:
        """`fold` as a tree of tasks, so that only the final sum reaches the client."""
        from dask import delayed

        each = delayed(partial(_fold_partition, function, add, rows), name="sums", traverse=False)
        several = delayed(partial(add_parts, add), name="add", traverse=False)
        parts = [each(partition) for partition in self._select(columns).to_delayed()]
        while len(parts) > 1:
            parts = [several(*parts[at : at + FAN_IN]) for at in range(0, len(parts), FAN_IN)]
        return parts[0].compute()

    def with_weights(self, columns: Sequence[str], weigh: Weigh) -> Any:
        """The weights as a lazy Series on the table's index, computed a partition at a time."""
        each = partial(_weigh_block, weigh)
        return self._select(columns).map_partitions(each, meta=("weights", float))


def group_by_query(
    selected: Any, keys: int, values: Sequence[Summarised], most: int, **collecting: str
) -> pd.DataFrame:
    """`Engine.group` as one query, for polars or DuckDB.

    The columns of the `selected` table are called c0, c1 and so on. The first `keys` of them are
    the keys, and the others hold the `values`. `collecting` has options for running the query.
    """
    import narwhals as nw

    groups = [f"c{place}" for place in range(keys)]
    derived, statistics = dict[str, Any](), [nw.len()]
    for place, value in enumerate(values):
        y = nw.col(f"c{keys + place}").cast(nw.Float64)
        unusable = nw.when(~y.is_nan()).then(INFINITE).otherwise(MISSING)
        status = nw.when(y.abs() < HUGE).then(ORDINARY).otherwise(unusable)
        for code, special in enumerate(value.special, SPECIAL):
            status = nw.when(y == special).then(code).otherwise(status)
        groups.append(f"status{place}")
        finite = nw.when(y.abs() < HUGE).then(y)  # DuckDB's variance raises an error on the others
        derived |= {groups[-1]: status.cast(nw.UInt8), f"y{place}": finite}
        derived[f"shifted{place}"] = finite - value.shift
        y, shifted = nw.col(f"y{place}"), nw.col(f"shifted{place}")
        statistics += [shifted.mean(), shifted.var(ddof=0), y.min(), y.max()]
    rows = nw.from_native(selected).select(*groups[:keys], **derived)
    found = rows.group_by(groups).agg(**{f"sum{i}": each for i, each in enumerate(statistics)})
    return found.head(most).collect(**collecting).to_pandas()


class Polars(Engine):
    """A polars LazyFrame, which is read by the streaming engine."""

    @cached_property
    def schema(self) -> Any:
        """The columns' names and types, which polars works out without reading any rows."""
        return self.native.collect_schema()

    @cached_property
    def names(self) -> list[str]:
        return list(self.schema.names())

    def _expressions(self, columns: Sequence[str]) -> list[Any]:
        """These columns, renamed c0, c1 and so on. Numbers that NumPy lacks become floats."""
        import polars as pl

        expressions = []
        for place, name in enumerate(columns):
            column = pl.nth(self.names.index(name))  # polars takes some names for patterns
            wide = type(self.schema[name]).__name__ in ("Int128", "UInt128", "Decimal")
            expressions.append((column.cast(float) if wide else column).alias(f"c{place}"))
        return expressions

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        first = self.native.select(self._expressions(columns)).head(rows)
        return first.collect(engine="streaming").to_pandas().set_axis(columns, axis=1)

    def frames(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        selected = self.native.select(self._expressions(columns))
        for batch in selected.collect_batches(chunk_size=BLOCK_ROWS):
            yield batch.to_pandas().set_axis(columns, axis=1)

    def group(self, keys: Sequence[str], values: Sequence[Summarised], most: int) -> pd.DataFrame:
        selected = self.native.select(self._expressions([*keys, *(each.name for each in values)]))
        return group_by_query(selected, len(keys), values, most, engine="streaming")

    def with_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Order the levels as for a polars frame in memory: as an Enum declares, or sorted."""
        for name in frame.columns.intersection(self.names):
            kind = type(self.schema[name]).__name__
            if kind in ("Enum", "Categorical"):
                labels = frame[name].astype("category").cat.as_unordered()
                order = labels.cat.categories
                frame[name] = labels.cat.reorder_categories(
                    order if kind == "Enum" else sorted(order)
                )
        return frame

    def with_weights(self, columns: Sequence[str], weigh: Weigh) -> Any:
        """The LazyFrame with a column ``weights``, which is null where a row has no weight."""
        import polars as pl

        def each(rows: Any) -> Any:
            frame = rows.struct.unnest().to_pandas().set_axis(columns, axis=1)
            return pl.Series(_weigh_block(weigh, frame).to_numpy())

        rows = pl.struct(self._expressions(columns))
        weights = rows.map_batches(each, pl.Float64, is_elementwise=True).fill_nan(None)
        return self.native.with_columns(weights=weights)


def _quoted(name: str) -> str:
    """A column's name as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


class DuckDB(Engine):
    """A DuckDB relation.

    DuckDB ignores the case of names, so its columns are always picked by position.
    """

    @cached_property
    def names(self) -> list[str]:
        """The table's columns, followed by the names that DuckDB may have replaced."""
        return [*self.native.columns, *self._renamed]

    @cached_property
    def _renamed(self) -> dict[str, str]:
        """The names that DuckDB may have replaced, each with its replacement.

        It reads a file's columns y and Y as y and Y_1. A formula's Y would then be matched with y,
        so Y is listed among the `names`, and is refused if it is used.
        """
        names = self.native.columns
        others = {name.lower() for name in names}
        stems = {re.sub(r"([_:]\d+)$", "", name): name for name in names}
        return {
            old: new for old, new in stems.items() if old not in names and old.lower() in others
        }

    def _expressions(self, columns: Sequence[str]) -> list[str]:
        """SQL for these columns, renamed c0, c1 and so on. Integers over 64 bits become floats."""
        expressions, types = [], self.native.types
        for place, name in enumerate(columns):
            if name in self._renamed:
                new = self._renamed[name]
                raise DataError(
                    f"The DuckDB table has no column {name!r}. DuckDB cannot tell names apart by "
                    f"their case, so it may have renamed that one {new!r}. Use that name, or "
                    "rename the column in the table."
                )
            position = self.names.index(name)
            wide = str(types[position]) in ("HUGEINT", "UHUGEINT", "BIGNUM", "VARINT")
            expressions.append(f"#{position + 1}{'::DOUBLE' if wide else ''} AS c{place}")
        return expressions

    def _select(self, columns: Sequence[str]) -> Any:
        """A relation of these columns alone, renamed c0, c1 and so on."""
        return self.native.project(", ".join(self._expressions(columns)))

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        first = self._select(columns).limit(rows).to_arrow_table()
        return arrow_frame(first).set_axis(columns, axis=1)

    def frames(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        table = self._select(columns)
        reader = getattr(table, "to_arrow_reader", None) or table.fetch_arrow_reader
        for batch in reader(BLOCK_ROWS):
            yield arrow_frame(batch).set_axis(columns, axis=1)

    def group(self, keys: Sequence[str], values: Sequence[Summarised], most: int) -> pd.DataFrame:
        selected = self._select([*keys, *(each.name for each in values)])
        return group_by_query(selected, len(keys), values, most)

    def with_weights(self, columns: Sequence[str], weigh: Weigh) -> Any:
        """The relation with a column ``weights``.

        DuckDB's `map` passes the rows through pandas, which would change dates, decimals and
        integers with nulls. So each column is carried across as text, and is then cast back. The
        text starts with "+", and a null is the empty text.
        """
        carried, there, back = [], [], []
        typed_names = zip(self.native.columns, self.native.types, strict=True)
        for place, (name, kind) in enumerate(typed_names):
            if name != "weights":
                carried.append(text := f"text{place}")
                there.append(f"coalesce('+' || #{place + 1}::VARCHAR, '') AS {text}")
                value = f"CASE WHEN {text} <> '' THEN substr({text}, 2) END"
                back.append(f"({value})::{kind} AS {_quoted(name)}")

        # DuckDB can read a returned frame after letting go of it, so each thread keeps its last.
        kept: dict[int, pd.DataFrame] = {}

        def each(frame: pd.DataFrame) -> pd.DataFrame:
            weights = _weigh_block(weigh, frame.iloc[:, : len(columns)].set_axis(columns, axis=1))
            kept[get_ident()] = found = frame[carried].assign(weights=weights)
            return found

        rows = self.native.project(", ".join([*self._expressions(columns), *there]))
        weighed = rows.map(each, schema=dict.fromkeys(carried, str) | {"weights": float})
        return weighed.project(", ".join([*back, "weights"]))


class Folder(Engine):
    """The command's Parquet files, which pyarrow reads.

    If `with_duckdb`, DuckDB does the group-by, which it can share among the cores. It is told
    which files to read, and is left out if it would have to reconcile them.
    """

    def __init__(self, folder: ParquetFolder, with_duckdb: bool) -> None:
        super().__init__(folder)
        self.with_duckdb = with_duckdb

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        return self.with_levels(arrow_frame(next(self.native.blocks(columns, rows)).slice(0, rows)))

    def frames(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        return map(arrow_frame, self.native.blocks(columns, BLOCK_ROWS))

    def with_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        return self.native.with_levels(frame)

    def group(
        self, keys: Sequence[str], values: Sequence[Summarised], most: int
    ) -> pd.DataFrame | None:
        """DuckDB's group-by of the files, or None where it cannot be used.

        A key that comes from the subfolders is in no file. So the files that share its value are
        grouped together, and the value is put in afterwards.
        """
        parts = self.native.by_subfolder([*keys, *(each.name for each in values)])
        if not (self.with_duckdb and parts) or set(parts[0][0]) - set(keys):
            return None
        import duckdb

        found = []
        # If a file is damaged, our own pass reads it again and says which one it is.
        with duckdb.connect() as connection, suppress(duckdb.Error):
            connection.execute("SET enable_progress_bar = false")
            for constants, paths in parts:
                patterns = [glob.escape(str(path)) for path in paths]
                files = DuckDB(connection.read_parquet(patterns, hive_partitioning=False))
                frame = files.group([key for key in keys if key not in constants], values, most)
                for name in filter(constants.__contains__, keys):
                    frame.insert(keys.index(name), f"key {name}", constants[name])
                found.append(frame)
                if sum(map(len, found)) >= most:
                    break
            return pd.concat(found, ignore_index=True)
        return None
