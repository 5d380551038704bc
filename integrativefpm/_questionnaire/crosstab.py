"""A question's figures in every column of the book, with their bases, intervals and marks."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._display.banner import letters
from .._inference.intervals import root
from .._inference.thin_groups import (
    THIN,
    Pool,
    Reported,
    mean_intervals,
    share_intervals,
    whole_enough,
)
from .._inference.total_error import TotalError
from .._inference.weighted_rows import WeightedRows
from .._typing import Bools, Floats
from .breakdowns import Breakdown
from .group_means import Means, crossings, group_means, or_one
from .marks import gap_variances, significantly_higher
from .table_rows import Block, Table


class _Base(NamedTuple):
    """The respondents behind one row of a table.

    Attributes
    ----------
    n, weighted
        For each column of the book, the number of respondents and the sum of their weights.
    effective, people
        For each column, Kish's effective number of clusters and of people. Without clusters the
        two are the same.
    noise, distinct
        For each breakdown, a (groups, groups) matrix: the `noise` that `gap_variances` takes, and
        whether two groups differ by enough respondents to be compared.
    """

    n: Floats
    weighted: Floats
    effective: Floats
    people: Floats
    noise: list[Floats]
    distinct: list[Bools]


class Crosstab:
    """Estimates tables by the same breakdowns, from the same weights.

    `scale` turns the sample's weights into those that the user sees. With `total_error`, the
    intervals allow for the selection bias that an audit found.
    """

    def __init__(
        self,
        sample: WeightedRows,
        breakdowns: Sequence[Breakdown],
        alpha: float,
        scale: float = 1.0,
        total_error: TotalError | None = None,
    ) -> None:
        from scipy import sparse

        self.sample, self.breakdowns, self.alpha = sample, breakdowns, alpha
        self.scale, self.total_error = scale, total_error
        ends = np.cumsum([0, *(len(own.groups) for own in breakdowns)])
        self._spans = [slice(start, end) for start, end in pairwise(ends)]
        self.letters = np.array(["", *map(letters, range(ends[-1] - 1))], dtype=object)
        # (columns, respondents), so that a product with it sums over each column's members.
        members = np.vstack([own.members for own in breakdowns])
        self._members = sparse.csr_array(members).astype(float)
        self._crossings = crossings(breakdowns)
        self._bases: dict[bytes, _Base] = {}  # many rows and questions share a base

    def figures(self, table: Table, asked: Bools) -> dict[str, Any]:
        """The numeric columns of `Book.to_frame`, and the marks; each is (rows, columns).

        A cell whose base is empty has the `n` 0, and no meaningful figures.
        """
        shares = np.array([row.statistic != "mean" for own in table.blocks for row in own.rows])
        bases = [base for block in table.blocks for base in self._row_bases(block, asked)]
        n, weighted, effective, people = (np.array([base[i] for base in bases]) for i in range(4))
        means = self._means(table, asked)
        est = np.hstack([own.est for own in means])
        se = root(np.hstack([np.einsum("rgg->rg", own.covariance) for own in means]))

        reported = np.zeros((len(Reported._fields), *est.shape))
        cells = shares[:, None] & (n > 0)
        found = share_intervals(
            est[cells], se[cells], effective[cells], self.sample.degrees, self.alpha, people[cells]
        )
        reported[:, cells] = self._with_total_error(found, None)
        for row, y in _values_of_means(table):
            if (cells := n[row] > 0).any():
                figures = [own[row, cells] for own in (est, se, effective, people)]
                reported[:, row, cells] = self._mean_intervals(figures, y, asked, cells)
        thin = Reported(*reported).thin > 0

        # A test takes the design's degrees of freedom, which a column of few clusters lacks.
        usable = ~thin & (whole_enough(effective) >= THIN)
        alpha = 2 * self.alpha if _has_mirrored_rows(table) else self.alpha
        return Reported(*reported).columns() | {
            "n": n.round().astype(int),
            "thin": thin,
            "higher_than": self._marks(means, bases, shares, usable, alpha),
            "weighted_n": self.scale * weighted,
            "effective_n": effective,
        }

    def _means(self, table: Table, asked: Bools) -> list[Means]:
        """The means of all the table's rows, for each breakdown."""
        by_block = [
            [x for own in self._crossings for x in group_means(self.sample, block, own, asked)]
            for block in table.blocks
        ]
        return [
            Means(np.concatenate([x.est for x in own]), np.concatenate([x.covariance for x in own]))
            for own in zip(*by_block, strict=True)
        ]

    def _marks(
        self, means: list[Means], bases: list[_Base], shares: Bools, usable: Bools, alpha: float
    ) -> Any:
        """For each cell, the letters of the columns in its breakdown that it is above."""
        marks = np.full(usable.shape, "", dtype=object)
        for place in range(1, len(self.breakdowns)):
            span, (est, covariance) = self._spans[place], means[place]
            tested = usable[:, span, None] & usable[:, None, span]
            tested &= np.array([base.distinct[place] for base in bases])
            noise = np.array([base.noise[place] for base in bases])
            variances = gap_variances(est, covariance, noise, shares)
            higher = significantly_higher(est, variances, tested, self.sample.degrees, alpha)
            for row, group in zip(*np.nonzero(higher.any(axis=2)), strict=True):
                marks[row, span.start + group] = " ".join(self.letters[span][higher[row, group]])
        return marks

    def _mean_intervals(
        self, figures: list[Floats], y: Floats, asked: Bools, cells: Bools
    ) -> Reported:
        """The reported figures of one row of means, in the columns that `cells` marks.

        `figures` are their estimates, standard errors, and effective numbers of clusters and of
        people. `y` has every respondent's value, from which a thin column borrows its spread.
        """
        est, se, effective, people = figures
        sample, inside = self.sample, asked & ~np.isnan(y)
        pool = Pool.of(y, sample.counts)

        def column_means(values: Floats, weights: Floats) -> Floats:
            sums = self._members @ np.where(inside, weights * values, 0)
            return (sums / or_one(self._members @ (weights * inside)))[cells]

        nonzero = column_means(y != 0, sample.counts)
        found = mean_intervals(
            est, se, effective, sample.degrees, self.alpha, pool, nonzero, people
        )
        if self.total_error is None or pool.binary:
            return self._with_total_error(found, None)
        squares = column_means((y - pool.mean) ** 2, sample.weights)
        return self._with_total_error(found, root(squares - (est - pool.mean) ** 2))

    def _with_total_error(self, found: Reported, deviations: Floats | None) -> Reported:
        """The figures, widened after an audit. Means need the answers' standard `deviations`."""
        if self.total_error is None:
            return found
        ordinary, degrees = (found.se, found.low, found.high), self.sample.degrees
        wide = self.total_error.widen(found.est, ordinary, deviations, degrees, self.alpha)
        return Reported(found.est, *wide, found.thin)

    def _row_bases(self, block: Block, asked: Bools) -> Iterator[_Base]:
        """The base of each row of a block. Each distinct base is computed once for the book."""
        counted, base = ~np.isnan(block.values), None
        for row, responses in enumerate(counted):
            if base is None or (responses != counted[row - 1]).any():
                inside = asked & np.append(responses, False)[block.responses]
                key = np.packbits(inside).tobytes()
                if key not in self._bases:
                    self._bases[key] = self._base(inside)
                base = self._bases[key]
            yield base

    def _base(self, inside: Bools) -> _Base:
        """The `_Base` of the respondents who are `inside`."""
        counts, weights = self.sample.counts * inside, self.sample.weights * inside
        errors = self.sample.noise * weights
        n, weighted, squared_errors = (self._members @ x for x in (counts, weights, errors**2))
        sizes, noise, distinct = or_one(weighted), [], []
        for breakdown, span in zip(self.breakdowns, self._spans, strict=True):
            if breakdown.overlaps:
                members = breakdown.members
                in_both = (members * counts) @ members.T
                distinct.append(n[span, None] + n[span] - 2 * in_both >= THIN)
                products = (members * errors**2) @ members.T
            else:
                products = np.diag(squared_errors[span])
                distinct.append(np.ones(products.shape, dtype=bool))
            noise.append(products / np.outer(sizes[span], sizes[span]))
        people = weighted**2 / or_one(self._members @ (weights**2 / self.sample.counts))
        effective = people
        if (clusters := self.sample.clusters) is not None:
            from scipy import sparse

            by_cluster = sparse.csr_array((weights, (np.arange(len(weights)), clusters)))
            squares = (self._members @ by_cluster).power(2).sum(axis=1)
            effective = weighted**2 / or_one(np.ravel(squares))
        return _Base(n, weighted, effective, people, noise, distinct)


def _values_of_means(table: Table) -> Iterator[tuple[int, Floats]]:
    """The position of each row that is a mean, and every respondent's value in it."""
    rows = [(block, own) for block in table.blocks for own in range(len(block.rows))]
    for place, (block, own) in enumerate(rows):
        if block.rows[own].statistic == "mean":
            yield place, np.append(block.values[own], np.nan)[block.responses]


def _has_mirrored_rows(table: Table) -> bool:
    """Whether the table is two shares that sum to 1, so that every test in it is made twice."""
    first, *others = table.blocks
    if others or [row.statistic for row in first.rows] != ["share", "share"]:
        return False
    return bool(np.array_equal(first.values[0], 1 - first.values[1], equal_nan=True))
