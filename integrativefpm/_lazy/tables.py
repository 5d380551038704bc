"""One interface to the engines. Rows reach our code a block at a time, as pandas frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from .._progress import Progress
from .._typing import Floats
from ..errors import DataError

Sums = TypeVar("Sums")
Weigh = Callable[[pd.DataFrame], Floats]

BLOCK_ROWS = 131_072
# Partial sums are added this many at a time.
FAN_IN = 8
# An outcome's status in a row. A larger number than HUGE has no square.
OTHER, MISSING, INFINITE, SPECIAL = range(4)
HUGE = 1e150


class NeedsRowsError(DataError):
    """The call works on tables in memory, and not on these lazy ones."""


@dataclass(frozen=True)
class Value:
    """A numeric column to summarise, less `shift`. Each of `special` is a status of its own."""

    name: str
    shift: float
    special: tuple[float, ...]


class Table(ABC):
    """A lazy table. Nothing here holds more of it than a few blocks."""

    def __init__(self, native: Any) -> None:
        self.native = native
        self.bar = Progress("", False)  # it counts the passes

    @cached_property
    def names(self) -> list[str]:
        return [str(name) for name in self.native.columns]

    @abstractmethod
    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        """The first rows."""

    @abstractmethod
    def with_weights(self, columns: Sequence[str], weigh: Weigh) -> Any:
        """Lazily, `weigh` of each row: a Dask Series, or else the table with a `weights` column."""

    def fold(
        self,
        columns: Sequence[str],
        function: Callable[[pd.DataFrame], Sums | None],
        add: Callable[[list[Sums]], Sums],
        rows: int = BLOCK_ROWS,
    ) -> Sums:
        """One pass: `function` of each block of up to `rows` rows, added in the table's order."""
        found = self._fold(list(columns) or self.names[:1], function, add, rows)
        if found is None:
            raise changed()
        self.bar.tick()
        return found

    def _fold(self, columns: list[str], function: Any, add: Any, rows: int) -> Any:
        def each(frame: pd.DataFrame) -> Any:
            self.bar.tick(0)  # so that the bar appears during a long first pass
            return function(frame)

        return fold_frames(each, add, rows, self._frames(columns))

    def group(self, keys: Sequence[str], values: Sequence[Value], most: int) -> pd.DataFrame | None:
        """Up to `most` rows of the engine's own group-by, or None where `fold` is as fast.

        The columns are the keys, each value's status, the rows, and each value's mean less its
        shift, variance, least and greatest.
        """
        return None

    def declare(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Rows gathered from many blocks, with the types that the table would have in memory."""
        return frame

    def _frames(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        raise NotImplementedError


def changed() -> DataError:
    return DataError(
        "The lazy table gave other rows than it did before. Its query or its files must not change "
        "while they are in use: write a random sample or a live table to Parquet first."
    )


def fold_frames(function: Any, add: Any, rows: int, frames: Iterable[pd.DataFrame]) -> Any:
    parts = []
    for frame in frames:
        for start in range(0, len(frame), rows):
            parts.append(function(frame.iloc[start : start + rows].reset_index(drop=True)))
            if len(parts) == FAN_IN:
                parts = [add(parts)]
    return add_parts(add, *parts)


def add_parts(add: Any, *parts: Any) -> Any:
    found = [part for part in parts if part is not None]
    return add(found) if len(found) > 1 else next(iter(found), None)


def stack(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Blocks one below another. A column of categories stays one, whichever each block declares."""
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    columns = {}
    for name in frames[0].columns:
        parts = [frame[name] for frame in frames]
        if any(isinstance(part.dtype, pd.CategoricalDtype) for part in parts):
            parts = [part.astype("category") for part in parts]
            labels = dict.fromkeys(label for part in parts for label in part.cat.categories)
            dtype = pd.CategoricalDtype(list(labels), all(part.cat.ordered for part in parts))
            parts = [part.cat.set_categories(dtype.categories, dtype.ordered) for part in parts]
        columns[name] = pd.concat(parts, ignore_index=True)
    return pd.DataFrame(columns, index=pd.RangeIndex(sum(map(len, frames))))
