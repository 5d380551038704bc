"""A pass over one sample: every row is coded as the fit's own were, and sums are added up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._messages import listing
from .._samples.coding import Coding
from .._samples.outcomes import as_numbers
from .._solvers.cells import Cells
from .._solvers.losses import GAUSSIAN
from .._typing import Floats, Ints
from ..errors import DataError
from .lazy_samples import LazySamples
from .source import Layout, distinct, read
from .tables import BLOCK_ROWS, HUGE, stack

# Arrays by name. Those whose names start with "least" or "greatest" are extremes, not sums.
Sums = dict[str, Any]
_BLOCK_VALUES = 3_000_000
_MOST_GROUPS = 20_000


class Block(NamedTuple):
    """Rows of one sample, which is 0 for nonprob. `cells` has a cell for each, and no others."""

    sample: int
    cells: Cells
    keys: pd.DataFrame  # the distinct values of the columns that form subgroups
    group: Ints  # each row's place among those

    @property
    def x(self) -> Floats:
        return self.cells.x_prob if self.sample else self.cells.x_nonprob

    @property
    def counts(self) -> Floats:
        return self.cells.design_weights if self.sample else self.cells.counts

    def totals(self, weights: Floats, x: Floats | None = None) -> Floats:
        """For each group, the sum of `weights`, or of `weights` times the rows of x."""
        if x is None:
            return np.bincount(self.group, weights, len(self.keys))
        if len(self.keys) == 1:
            return (weights @ x)[None]
        from scipy.sparse import csc_array

        starts, shape = np.arange(len(weights) + 1), (len(self.keys), len(weights))
        return np.asarray(csc_array((weights, self.group, starts), shape) @ x)


class Summed(NamedTuple):
    """Sums over all the rows, and sums that have a row for each of `keys`."""

    whole: Sums
    keys: pd.DataFrame
    groups: Sums


Work = Callable[[Block], tuple[Sums, Sums]]


def _block(sample: int, x: Floats, counts: Floats, y: Floats, keys: pd.DataFrame) -> Block:
    own, none = (x, counts, y), (x[:0], counts[:0], y[:0])
    nonprob, prob = (none, own) if sample else (own, none)
    group, first = distinct(keys)
    cells = Cells((), GAUSSIAN, *nonprob, prob[0], prob[1], prob[1])
    return Block(sample, cells, keys.iloc[first], group)


@dataclass(frozen=True, eq=False)
class _Reader:
    """All that a worker needs to turn rows of a table into a `Block`."""

    sample: int
    layout: Layout
    coding: Coding
    outcome: Factor
    state: dict[str, Any]
    y_offset: float
    y_scale: float
    by: list[str]

    def __call__(self, work: Work, frame: pd.DataFrame) -> Summed | None:
        counts, flags = self.layout.read_counts(frame)
        used = flags == 1
        columns = {
            name: read(name, frame[name]) for name in self.outcome.variables * (not self.sample)
        }
        for column in columns.values():
            used &= ~column.missing(0)
        rows = np.flatnonzero(used)
        if len(rows) == 0:
            return None
        x, usable = self.coding.encode(frame if used.all() else frame.iloc[rows])
        if not usable.all():
            x, rows = x.T[:, usable].T, rows[usable]
        if len(rows) == 0:
            return None
        y = np.zeros(len(rows))
        if columns:
            present = {k: replace(v.at((rows, rows[:0])), doubt=None) for k, v in columns.items()}
            y = as_numbers(
                self.outcome.label, evaluate(self.outcome, present, None, self.state), []
            )
            if not (np.abs(y) < HUGE).all():
                raise DataError(
                    f"The outcome {self.outcome.label!r} is infinite or undefined in some rows of "
                    "nonprob. Correct those values, or make them missing."
                )
            y = (y - self.y_offset) / self.y_scale
        return _run(work, _block(self.sample, x, counts[rows], y, frame[self.by].iloc[rows]))


def _run(work: Work, block: Block) -> Summed:
    _check_groups(block.keys)
    # A wild trial step may overflow; whoever reads the sums tests them.
    with np.errstate(over="ignore", invalid="ignore"):
        whole, groups = work(block)
    return Summed(whole, block.keys, groups)


def _check_groups(keys: pd.DataFrame) -> None:
    if len(keys) > _MOST_GROUPS:
        raise too_many_groups(keys.columns)


def too_many_groups(names: Sequence[str]) -> DataError:
    return DataError(
        f"There are too many different values of {listing(names)} to form subgroups. Cut numbers "
        "into bands, in both samples."
    )


def _operation(name: str) -> np.ufunc:
    return {"least": np.minimum, "greatest": np.maximum}.get(name.split()[0], np.add)


def pooled(groups: Sums, place: Ints, count: int) -> Sums:
    """The sums for `count` larger groups, given each group's place among them, or -1."""
    order = np.argsort(place, kind="stable")[np.count_nonzero(place < 0) :]
    starts = np.searchsorted(place[order], np.arange(count))
    return {name: _operation(name).reduceat(own[order], starts) for name, own in groups.items()}


def _add(parts: list[Summed]) -> Summed:
    keys = stack([part.keys for part in parts])
    place, first = distinct(keys)
    _check_groups(keys := keys.iloc[first])
    groups = {name: np.concatenate([p.groups[name] for p in parts]) for name in parts[0].groups}
    whole = {
        name: _operation(name).reduce([p.whole[name] for p in parts]) for name in parts[0].whole
    }
    return Summed(whole, keys, pooled(groups, place, len(first)))


def held_block(samples: LazySamples, sample: int, by: Sequence[str] = ()) -> Block:
    """The rows that `samples` holds: all of a table in memory, or a lazy table's sample."""
    cells = samples.cells
    if sample:
        x, cell, rows = cells.x_prob, samples.prob_cell, samples.prob_rows
        counts, y = samples.design_weights, np.zeros(len(rows))
    else:
        x, cell, rows = cells.x_nonprob, samples.nonprob_cell, samples.nonprob_rows
        counts, y = samples.counts, samples.y
    keys = samples.frames[sample][list(by)].iloc[rows]
    return _block(sample, x if len(x) == len(cell) else x[cell], counts, y, keys)


def over_rows(samples: LazySamples, sample: int, work: Work, by: Sequence[str] = ()) -> Summed:
    """The sums of `work` over every used row of one sample, which is one pass if it is lazy."""
    origin = samples.origin
    source = origin.sources[sample]
    if source is None:
        return _run(work, held_block(samples, sample, by))
    assert samples.coding is not None
    outcome = origin.outcome, origin.state, samples.y_offset, samples.y_scale
    reader = _Reader(sample, source.layout, samples.coding, *outcome, list(by))
    columns = list(dict.fromkeys([*source.layout.columns, *by]))
    rows = int(np.clip(_BLOCK_VALUES // len(samples.cells.names), 2048, BLOCK_ROWS))
    found: Summed = source.table.fold(columns, partial(reader, work), _add, rows)
    return found._replace(keys=source.table.declare(found.keys.reset_index(drop=True)))
