"""A pass over one sample: each block of rows is coded as the fit's were, and its sums are added."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._frames.harmonise import as_variable
from .._frames.variables import HUGE
from .._messages import listing
from .._references.design import Complete
from .._samples.outcomes import as_numbers
from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._typing import Floats, Ints
from ..errors import DataError
from .distinct_rows import distinct, stack
from .lazy_samples import LazySamples
from .source import USABLE, UsedColumns
from .tables import BLOCK_ROWS

# Arrays by name. A name that starts with "least" or "greatest" is an extreme; the others are sums.
Sums = dict[str, Any]
# A block's arrays hold about this many numbers, 24 MB, unless that would leave it too few rows.
_BLOCK_VALUES, _FEWEST_ROWS = 3_000_000, 2048
# Sums are kept for at most this many distinct values of the columns that form subgroups.
_MOST_GROUPS = 20_000


class Block(NamedTuple):
    """Some rows of one sample, as `Samples` in which each is a cell and the other sample is empty.

    So the code that serves tables in memory serves a block too.
    """

    sample: int  # 0 for nonprob, 1 for prob
    samples: Samples
    keys: pd.DataFrame  # the distinct values of the columns that form subgroups
    group: Ints  # each row's place among those

    @property
    def x(self) -> Floats:
        """The rows' design matrix."""
        return self.samples.cells.x_prob if self.sample else self.samples.cells.x_nonprob

    @property
    def counts(self) -> Floats:
        """The rows' freq_weights in nonprob, or their design weights in prob."""
        return self.samples.design_weights if self.sample else self.samples.counts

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
    """The result of a pass: sums over all the rows, and sums with a row for each of `keys`."""

    whole: Sums
    keys: pd.DataFrame
    groups: Sums


# What a pass does with each block. It returns the block's `whole` and `groups`.
Work = Callable[[Block], tuple[Sums, Sums]]


def block_offset(samples: Samples) -> float:
    """The outcome's offset within a block.

    It is 0, so that sums of an outcome with a large mean keep their digits, and the fit's offset is
    added to the means afterwards. That fails if they divide by a known size, so then it stays.
    """
    return samples.y_offset if samples.known_size else 0.0


def _block(
    like: Samples, sample: int, x: Floats, counts: Floats, y: Floats, keys: pd.DataFrame
) -> Block:
    """A `Block` of these rows of `sample`, on the scales of the fit's samples, `like`."""
    own, none = (x, counts, y, np.arange(len(y))), (x[:0], counts[:0], y[:0], np.arange(0))
    (x, counts, y, rows), (x_prob, d, _, prob_rows) = (none, own) if sample else (own, none)
    samples = replace(
        like,
        cells=Cells(like.cells.names, like.cells.family, x, counts, y, x_prob, d, d),
        y=y,
        y_offset=block_offset(like),
        counts=counts,
        nonprob_cell=rows,
        nonprob_rows=rows,
        design_weights=d,
        prob_counts=d,
        prob_cell=prob_rows,
        prob_rows=prob_rows,
    )
    group, first = distinct(keys)
    return Block(sample, samples, keys.iloc[first], group)


def held_block(samples: Samples, sample: int, by: Sequence[str]) -> Block:
    """The rows of one sample that `samples` holds: a table in memory, or a lazy one's stand-in."""
    cells = samples.cells
    if sample:
        x, cell, rows = cells.x_prob, samples.prob_cell, samples.prob_rows
        counts, y = samples.design_weights, np.zeros(len(rows))
    else:
        x, cell, rows = cells.x_nonprob, samples.nonprob_cell, samples.nonprob_rows
        counts, y = samples.counts, samples.y
    keys = samples.frames[sample][list(by)].iloc[rows] if by else pd.DataFrame(index=rows)
    return _block(samples, sample, x if len(x) == len(cell) else x[cell], counts, y, keys)


def _without_rows(samples: LazySamples) -> Samples:
    """The samples' scales and coding alone, which are small enough to send to every worker."""
    none, frame = np.zeros(0), pd.DataFrame()
    return replace(
        _block(replace(samples, _origin=None), 0, np.zeros((0, 0)), none, none, frame).samples,
        y_offset=samples.y_offset,
        frames=(frame, frame),
        design=Complete(none),
        stands_for=(None, None),
        reference_cells=(),
        memo={},
    )


@dataclass(frozen=True, eq=False)
class _Reader:
    """All that a worker needs to turn rows of a table into a `Block`."""

    sample: int
    used: UsedColumns
    like: Samples
    outcome: Factor
    state: dict[str, Any]
    by: list[str]

    def __call__(self, work: Work, frame: pd.DataFrame) -> Summed | None:
        """The sums of `work` over those rows that the fit uses; None if there are none."""
        assert self.like.coding is not None
        counts, flags = self.used.read_counts(frame)
        names = () if self.sample else self.outcome.variables
        columns = {name: as_variable(name, frame[name]) for name in names}
        present = np.all([flags == USABLE, *(~own.missing(0) for own in columns.values())], axis=0)
        rows = np.flatnonzero(present)
        if len(rows) == 0:
            return None
        x, usable = self.like.coding.encode(frame if present.all() else frame.iloc[rows])
        if not usable.all():
            x, rows = x.T[:, usable].T, rows[usable]  # this keeps x in column order
        if len(rows) == 0:
            return None
        y = np.zeros(len(rows))
        if columns:
            inputs = {k: replace(v.at((rows, rows[:0])), doubt=None) for k, v in columns.items()}
            y = as_numbers(self.outcome.label, evaluate(self.outcome, inputs, None, self.state), [])
            if not (np.abs(y) < HUGE).all():
                raise DataError(
                    f"The outcome {self.outcome.label!r} is infinite or undefined in some rows of "
                    "nonprob. Correct those values, or make them missing."
                )
            y = (y - self.like.y_offset) / self.like.y_scale
        keys = frame[self.by].iloc[rows]
        return _run(work, _block(self.like, self.sample, x, counts[rows], y, keys))


def _run(work: Work, block: Block) -> Summed:
    """The sums of `work` over one block."""
    _check_groups(block.keys)
    # A wild trial step of Newton's may overflow. Whoever reads the sums tests them.
    with np.errstate(over="ignore", invalid="ignore"):
        whole, groups = work(block)
    return Summed(whole, block.keys, groups)


def _check_groups(keys: pd.DataFrame) -> None:
    """Refuse to keep sums for more groups than `_MOST_GROUPS`. `keys` has a row for each."""
    if len(keys) > _MOST_GROUPS:
        raise too_many_groups(keys.columns)


def too_many_groups(names: Sequence[str]) -> DataError:
    """The error for subgroups by columns that have too many distinct values."""
    return DataError(
        f"There are too many different values of {listing(names)} to form subgroups. Cut numbers "
        "into bands, in both samples."
    )


def _operation(name: str) -> np.ufunc:
    """How the entries of `Sums` with this name are combined."""
    return {"least": np.minimum, "greatest": np.maximum}.get(name.split()[0], np.add)


def pooled(groups: Sums, place: Ints, count: int) -> Sums:
    """The sums for `count` larger groups, given each group's `place` among those, or -1."""
    order = np.argsort(place, kind="stable")[np.count_nonzero(place < 0) :]
    starts = np.searchsorted(place[order], np.arange(count))
    return {name: _operation(name).reduceat(own[order], starts) for name, own in groups.items()}


def _add(parts: list[Summed]) -> Summed:
    """The sums of several blocks together. Groups with equal keys are pooled."""
    keys = stack([part.keys for part in parts])
    place, first = distinct(keys)
    _check_groups(keys := keys.iloc[first])
    groups = {name: np.concatenate([p.groups[name] for p in parts]) for name in parts[0].groups}
    whole = {
        name: _operation(name).reduce([p.whole[name] for p in parts]) for name in parts[0].whole
    }
    return Summed(whole, keys, pooled(groups, place, len(first)))


def over_rows(
    samples: LazySamples, sample: int, work: Work, by: Sequence[str] = (), width: int = 0
) -> Summed:
    """The sums of `work` over every used row of one sample, which is one pass if it is lazy.

    The groups are the distinct values of the columns `by`. `width` is how many numbers `work`
    holds for each row, beside the design matrix.
    """
    origin = samples.origin
    table = origin.tables[sample]
    if table is None:
        return _run(work, held_block(samples, sample, by))
    like = _without_rows(samples)
    reader = _Reader(sample, table.used, like, origin.outcome, origin.state, list(by))
    columns = list(dict.fromkeys([*table.used.names, *by]))
    rows = np.clip(_BLOCK_VALUES // (len(samples.cells.names) + width), _FEWEST_ROWS, BLOCK_ROWS)
    found: Summed = table.engine.fold(columns, partial(reader, work), _add, int(rows))
    return found._replace(keys=table.engine.with_levels(found.keys.reset_index(drop=True)))
