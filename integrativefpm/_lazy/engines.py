"""Dask, polars and DuckDB behind `Table`. Each is imported only once its table is met."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from importlib.util import find_spec
from threading import get_ident
from typing import Any

import pandas as pd

from .._frames.lazy_kinds import engine_of
from ..errors import DataError
from .tables import (
    BLOCK_ROWS,
    FAN_IN,
    HUGE,
    INFINITE,
    MISSING,
    OTHER,
    SPECIAL,
    Table,
    Value,
    Weigh,
    add_parts,
    fold_frames,
    stack,
)


def _fold_partition(function: Any, add: Any, rows: int, frame: pd.DataFrame) -> Any:
    return fold_frames(function, add, rows, [frame])


def _weigh_partition(weigh: Weigh, frame: pd.DataFrame) -> pd.Series:
    return pd.Series(weigh(frame) if len(frame) else [], frame.index, float, "weights")


class Dask(Table):
    """Its passes run on whichever scheduler or cluster is current."""

    def _select(self, columns: Sequence[str]) -> Any:
        table = self.native
        if list(table.columns) != self.names:
            table = table.rename(columns=dict(zip(table.columns, self.names, strict=True)))
        return table[list(columns)]

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        from dask import compute, delayed

        partitions, found, batch = self._select(columns).to_delayed(), list[pd.DataFrame](), 1
        while partitions and (wanted := rows - sum(map(len, found))) > 0:
            take = delayed(partial(pd.DataFrame.head, n=wanted))
            found += compute(*map(take, partitions[:batch]))
            partitions, batch = partitions[batch:], min(2 * batch, FAN_IN)
        return stack(found).iloc[:rows]

    def _fold(self, columns: list[str], function: Any, add: Any, rows: int) -> Any:
        from dask import delayed

        each = delayed(partial(_fold_partition, function, add, rows), name="sums", traverse=False)
        several = delayed(partial(add_parts, add), name="add", traverse=False)
        parts = [each(partition) for partition in self._select(columns).to_delayed()]
        while len(parts) > 1:
            parts = [several(*parts[at : at + FAN_IN]) for at in range(0, len(parts), FAN_IN)]
        return parts[0].compute()

    def with_weights(self, columns: Sequence[str], weigh: Weigh) -> Any:
        each = partial(_weigh_partition, weigh)
        return self._select(columns).map_partitions(each, meta=("weights", float))


class Polars(Table):
    @cached_property
    def schema(self) -> Any:
        return self.native.collect_schema()

    @cached_property
    def names(self) -> list[str]:
        return list(self.schema.names())

    def _select(self, columns: Sequence[str]) -> Any:
        import polars as pl

        # By position, since polars takes some names for patterns.
        return self.native.select(pl.nth([self.names.index(name) for name in columns]))

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        return self._select(columns).head(rows).collect(engine="streaming").to_pandas()

    def _frames(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        for batch in self._select(columns).collect_batches(chunk_size=BLOCK_ROWS):
            yield batch.to_pandas()

    def group(self, keys: Sequence[str], values: Sequence[Value], most: int) -> pd.DataFrame:
        import polars as pl

        def column(name: str) -> Any:
            return pl.nth(self.names.index(name))

        groups, numbers, statistics = [column(name) for name in keys], [], [pl.len()]
        for place, value in enumerate(values):
            y = column(value.name).cast(pl.Float64)
            status: Any = pl.when(y.abs() < HUGE).then(OTHER).when(y.is_not_nan()).then(INFINITE)
            status = status.otherwise(MISSING)
            for code, special in enumerate(value.special, SPECIAL):
                status = pl.when(y == special).then(code).otherwise(status)
            groups.append(status.cast(pl.UInt8))
            numbers.append(y.alias(f"y{place}"))
            y = pl.col(f"y{place}")
            statistics += [(y - value.shift).mean(), (y - value.shift).var(0), y.min(), y.max()]
        named = {f"key{place}": key for place, key in enumerate(groups)}
        grouped = self.native.select(*numbers, **named).group_by(*named)
        found = grouped.agg(**{f"sum{place}": each for place, each in enumerate(statistics)})
        return found.head(most).collect(engine="streaming").to_pandas()

    def declare(self, frame: pd.DataFrame) -> pd.DataFrame:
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
        import polars as pl

        def each(rows: Any) -> Any:
            return pl.Series(_weigh_partition(weigh, rows.struct.unnest().to_pandas()).to_numpy())

        rows = pl.struct(pl.nth([self.names.index(name) for name in columns]))
        weights = rows.map_batches(each, pl.Float64, is_elementwise=True).fill_nan(None)
        return self.native.with_columns(weights=weights)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


class DuckDB(Table):
    def _select(self, columns: Sequence[str]) -> Any:
        return self.native.project(", ".join(map(_quoted, columns)))

    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        return self._select(columns).limit(rows).to_arrow_table().to_pandas()

    def _frames(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        table = self._select(columns)
        reader = getattr(table, "to_arrow_reader", None) or table.fetch_arrow_reader
        for batch in reader(BLOCK_ROWS):
            yield batch.to_pandas()

    def group(self, keys: Sequence[str], values: Sequence[Value], most: int) -> pd.DataFrame:
        groups, numbers, statistics = list(map(_quoted, keys)), [], ["count(*)"]
        for place, value in enumerate(values):
            y = f"{_quoted(value.name)}::DOUBLE"
            cases = enumerate(value.special, SPECIAL)
            special = " ".join(f"WHEN {y} = '{each!r}'::DOUBLE THEN {code}" for code, each in cases)
            groups.append(
                f"(CASE {special} WHEN abs({y}) < {HUGE} THEN {OTHER} "
                f"WHEN NOT isnan({y}) THEN {INFINITE} ELSE {MISSING} END)::UTINYINT"
            )
            numbers.append(f"CASE WHEN abs({y}) < {HUGE} THEN {y} END AS y{place}")
            shifted = f"y{place} - '{value.shift!r}'::DOUBLE"
            statistics += [f"avg({shifted})", f"var_pop({shifted})"]
            statistics += [f"min(y{place})", f"max(y{place})"]
        named = [f"key{place}" for place in range(len(groups))]
        aliased = [f"{key} AS {name}" for key, name in zip(groups, named, strict=True)]
        rows = self.native.project(", ".join(aliased + numbers))
        found = rows.aggregate(", ".join(named + statistics), ", ".join(named))
        return found.limit(most).to_arrow_table().to_pandas()

    def with_weights(self, columns: Sequence[str], weigh: Weigh) -> Any:
        # `map` goes through pandas, which would change dates, decimals and integers with nulls. So
        # each column crosses it as text behind a mark, and is cast back.
        types = dict(zip(self.names, self.native.types, strict=True))
        carried = {
            f"carried {place}": name for place, name in enumerate(types) if name != "weights"
        }
        out = [
            f"coalesce('+' || {_quoted(name)}::VARCHAR, '') AS {_quoted(key)}"
            for key, name in carried.items()
        ]
        back = [
            f"(CASE WHEN {_quoted(key)} <> '' THEN substr({_quoted(key)}, 2) END)::{types[name]} "
            f"AS {_quoted(name)}"
            for key, name in carried.items()
        ]

        # DuckDB can read a returned frame after letting go of it, so each thread keeps its last.
        kept: dict[int, pd.DataFrame] = {}

        def each(frame: pd.DataFrame) -> pd.DataFrame:
            weights = _weigh_partition(weigh, frame[list(columns)])
            kept[get_ident()] = found = frame[list(carried)].assign(weights=weights)
            return found

        rows = self.native.project(", ".join([*map(_quoted, columns), *out]))
        weighed = rows.map(each, schema=dict.fromkeys(carried, str) | {"weights": float})
        return weighed.project(", ".join([*back, "weights"]))


def as_table(native: Any) -> Table | None:
    """The adapter for a lazy table; None for anything else."""
    engine = engine_of(native)
    if engine is None:
        return None
    if find_spec("pyarrow") is None:
        raise DataError("Lazy tables need pyarrow. Install it with: pip install pyarrow")
    return (Dask if engine == "dask" else Polars if engine == "polars" else DuckDB)(native)
