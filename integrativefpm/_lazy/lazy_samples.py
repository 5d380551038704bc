"""`Samples` whose rows stand in for those of lazy tables."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._formulas.expressions import Factor
from .._progress import Progress
from .._samples.samples import Samples
from .._stored import stored
from .._stored.lazy_format_2 import lazy_samples_fields
from .._typing import Floats
from ..errors import DataError
from .grouped import Grouping
from .source import OpenTable


@dataclass(frozen=True, eq=False)
class Origin:
    """What further passes need. Each list has nonprob's entry, then prob's; None if in memory."""

    tables: list[OpenTable | None]
    groupings: list[Grouping | None]  # None too if the tables are streamed
    outcome: Factor
    bar: Progress  # it counted the fit's passes
    progress: bool  # whether to show a bar for further ones
    # What the outcome's call learned from the subsample, such as its labels.
    state: dict[str, Any] = field(default_factory=dict)


def not_stored() -> DataError:
    """The error for a question that a stored result cannot answer without its lazy table."""
    return DataError(
        "This needs the lazy table, which a stored result does not hold. Fit it again, or store "
        "this table of subgroups too."
    )


@contextmanager
def counting_passes(tables: Iterable[OpenTable | None], progress: bool) -> Iterator[Progress]:
    """A bar that counts the passes over these tables in the context. It shows if `progress`."""
    with Progress("Passes over the table", progress) as bar:
        for table in filter(None, tables):
            table.engine.bar = bar
        yield bar
        bar.enabled = False


@stored(from_format_2=lazy_samples_fields)
@dataclass(frozen=True, eq=False)
class LazySamples(Samples):
    """Both samples, where at least one is the stand-in for a lazy table.

    If `streamed`, a stand-in is only a subsample, and every figure needs a pass over its table.
    Otherwise its rows are the table's cells, and give every figure exactly. If `read_whole`, the
    tables were so small that each is its own stand-in.
    """

    streamed: bool = False
    read_whole: bool = False
    _origin: Origin | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave the lazy tables out of a pickle."""
        return super().__getstate__() | {"_origin": None}

    @property
    def origin(self) -> Origin:
        """The lazy tables. For a stored result, which does not hold them, it raises an error."""
        if self._origin is None:
            raise not_stored()
        return self._origin

    def is_lazy(self, sample: int) -> bool:
        """Whether nonprob (0) or prob (1) is a lazy table."""
        return self.stands_for[sample] is not None

    def row_sizes(self, sample: int) -> Floats:
        """How many of its table's rows each row in use stands for, in nonprob (0) or prob (1)."""
        rows, sizes = self.prob_rows if sample else self.nonprob_rows, self.stands_for[sample]
        return np.ones(len(rows)) if sizes is None else sizes[rows]

    def fold_shares(self, folds: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Deal the rows into folds for cross-validation.

        A row of a subsample goes to one fold with all the rows that it stands for. Otherwise the
        same row would both train a fit and validate it.
        """
        counts = (self.counts / self.row_sizes(0)).round() if self.streamed else self.counts
        return Samples.fold_shares(replace(self, counts=counts), folds, rng)
