"""The interface to a lazy table's engine. Rows arrive a block at a time, as pandas frames."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from .._frames.columns import Columns
from .._progress import Progress
from .._typing import Floats
from ..errors import DataError

_Part = TypeVar("_Part")
Weigh = Callable[[pd.DataFrame], Floats]  # from rows to their weights

# Enough rows to hide the cost of starting on a block, and few enough to need little memory.
BLOCK_ROWS = 131_072
# Partial results are added this many at a time, so that few of them are ever held.
FAN_IN = 8
# The status of an outcome in a row. SPECIAL + i is the i-th of `Summarised.special`.
ORDINARY, MISSING, INFINITE, SPECIAL = range(4)


class NeedsRowsError(DataError):
    """The call works on tables in memory, and not on these lazy ones."""


@dataclass(frozen=True)
class Summarised:
    """A numeric column of which a group-by takes the mean, variance and range in each group."""

    name: str
    shift: float  # a typical value, which is subtracted first so that the variance keeps its digits
    special: tuple[float, ...]  # values whose rows form groups of their own


class Engine(ABC):
    """A lazy table, behind the few operations that a fit needs.

    No operation holds more than a few blocks of rows. A new engine needs `head`, `frames` and
    `with_weights`. It must also be listed in `engine_for`, in ``engines.py``, and its table's class
    in ``_frames/lazy_kinds.py``.
    """

    def __init__(self, native: Any) -> None:
        self.native = native
        self.bar = Progress("", False)  # it counts the passes

    @cached_property
    def names(self) -> list[str]:
        """The names of the table's columns."""
        return [str(name) for name in self.native.columns]

    def columns(self, sample: str) -> Columns:
        """The table's columns without any rows, for finding names. Messages call it `sample`."""
        return Columns(pd.DataFrame(columns=self.names), sample)

    @abstractmethod
    def head(self, columns: Sequence[str], rows: int) -> pd.DataFrame:
        """The first `rows` rows of these columns."""

    def frames(self, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """All the rows of these columns, in blocks. An engine with its own `_fold` needs none."""
        raise NotImplementedError

    def with_weights(self, columns: Sequence[str], weigh: Weigh) -> Any:
        """Lazily, `weigh` of each row: a Dask Series, or else the table with a `weights` column."""
        raise NotImplementedError

    def group(
        self, keys: Sequence[str], values: Sequence[Summarised], most: int
    ) -> pd.DataFrame | None:
        """Up to `most` rows of the engine's own group-by, or None if ours is as fast.

        The groups are by the `keys` and by each value's status. Those come first among the columns.
        Then come the number of rows, and for each value its mean less its shift, its variance, its
        least and its greatest.
        """
        return None

    def with_levels(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give rows that were gathered from many blocks the levels that the table declares."""
        return frame

    def fold(
        self,
        columns: Sequence[str],
        function: Callable[[pd.DataFrame], _Part | None],
        add: Callable[[list[_Part]], _Part],
        rows: int = BLOCK_ROWS,
    ) -> _Part:
        """One pass: apply `function` to each block of up to `rows` rows, and `add` the results.

        They are added in the table's order. `function` returns None for a block with nothing in it.
        """
        found = self._fold(list(columns) or self.names[:1], function, add, rows)
        if found is None:
            raise table_changed()
        self.bar.tick()
        return found

    def _fold(self, columns: list[str], function: Any, add: Any, rows: int) -> Any:
        """`fold` in this process, one block after another."""

        def each(frame: pd.DataFrame) -> Any:
            self.bar.tick(0)  # so that the bar appears during a long first pass
            return function(frame)

        return fold_frames(each, add, rows, self.frames(columns))


def table_changed() -> DataError:
    """The error for a table whose rows differ from one pass to the next."""
    return DataError(
        "The lazy table gave other rows than it did before. Its query or its files must not change "
        "while they are in use: write a random sample or a live table to Parquet first."
    )


def fold_frames(function: Any, add: Any, rows: int, frames: Iterable[pd.DataFrame]) -> Any:
    """`Engine.fold` over these frames. It is None if no block gives anything."""
    parts = []
    for frame in frames:
        for start in range(0, len(frame), rows):
            parts.append(function(frame.iloc[start : start + rows].reset_index(drop=True)))
            if len(parts) == FAN_IN:
                parts = [add_parts(add, *parts)]
    return add_parts(add, *parts)


def add_parts(add: Any, *parts: Any) -> Any:
    """`add` those of the parts that are not None. It is None if they all are."""
    found = [part for part in parts if part is not None]
    return add(found) if len(found) > 1 else next(iter(found), None)
