"""Estimating a question's rows in every column of the book, with their intervals and marks."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._display.banner import letters
from .._inference import domains
from .._inference.intervals import root
from .._inference.thin_groups import THIN, Pool, mean_intervals, share_intervals
from .._inference.total_error import TotalError, weighted_deviations
from .._inference.weighted_rows import Entries, WeightedRows
from .._samples.answers import renumbered
from .._typing import Bools, Floats, Ints
from .breakdowns import Breakdown
from .marks import gap_variances, significantly_higher
from .table_rows import Block, Table

# Up to this many (group, response) cells, one covariance matrix of them all is the fastest way to
# a table. It grows with the square, so a larger table is estimated one row at a time.
_MOST_CELLS = 300


class _Base(NamedTuple):
    """The respondents behind one row. The first three have an entry for each column of the book.

    The last two have a (groups, groups) matrix for each breakdown: `noise` as `gap_variances`
    takes it, and whether two groups differ by enough respondents to be compared.
    """

    n: Floats
    weighted: Floats
    effective: Floats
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
        self.sample, self.breakdowns, self.alpha = sample, breakdowns, alpha
        self.scale, self.total_error = scale, total_error
        ends = np.cumsum([len(own.groups) for own in breakdowns])
        self.spans = [
            slice(end - len(own.groups), end) for own, end in zip(breakdowns, ends, strict=True)
        ]
        self.letters = np.array(["", *map(letters, range(ends[-1] - 1))], dtype=object)
        self._bases: dict[bytes, _Base] = {}  # many rows and questions share a base

    def figures(self, table: Table, asked: Bools) -> dict[str, Any]:
        """The numeric columns of `Book.to_frame`, and the marks; each is (rows, columns).

        A cell whose base is empty has the `n` 0, and no meaningful figures.
        """
        rows = [row for block in table.blocks for row in block.rows]
        shares = np.array([row.statistic != "mean" for row in rows])
        bases = [base for block in table.blocks for base in self._row_bases(block, asked)]
        n, weighted, effective = (np.array([base[i] for base in bases]) for i in range(3))
        estimates, covariances = [], []
        for breakdown in self.breakdowns:
            parts = [estimate(self.sample, block, breakdown, asked) for block in table.blocks]
            estimates.append(np.concatenate([part[0] for part in parts]))
            covariances.append(np.concatenate([part[1] for part in parts]))
        est = np.hstack(estimates)
        se = root(np.hstack([np.einsum("rgg->rg", own) for own in covariances]))

        reported = np.zeros((5, *est.shape))
        cells = shares[:, None] & (n > 0)
        reported[:, cells] = self._share_intervals(est[cells], se[cells], effective[cells])
        for place, y in self._means(table):
            cells = n[place] > 0
            figures = est[place, cells], se[place, cells], effective[place, cells]
            reported[:, place, cells] = self._mean_intervals(*figures, y, asked, cells)
        thin = reported[4] > 0

        higher_than = np.full(est.shape, "", dtype=object)
        alpha = self.alpha * (2 if _has_mirrored_rows(table) else 1)
        for place, span in list(enumerate(self.spans))[1:]:
            usable = ~thin[:, span] & (n[:, span] > 0)
            tested = usable[:, :, None] & usable[:, None]
            tested &= np.array([base.distinct[place] for base in bases])
            noise = np.array([base.noise[place] for base in bases])
            variances = gap_variances(est[:, span], covariances[place], noise, shares)
            higher = significantly_higher(
                est[:, span], variances, tested, self.sample.degrees, alpha
            )
            for row, group in zip(*np.nonzero(higher.any(axis=2)), strict=True):
                higher_than[row, span.start + group] = " ".join(
                    self.letters[span][higher[row, group]]
                )
        return dict(zip(("est", "se", "ci_low", "ci_high"), reported[:4], strict=True)) | {
            "n": n.round().astype(int),
            "thin": thin,
            "higher_than": higher_than,
            "weighted_n": self.scale * weighted,
            "effective_n": effective,
        }

    def _share_intervals(self, est: Floats, se: Floats, effective: Floats) -> Sequence[Floats]:
        found = share_intervals(est, se, effective, self.sample.degrees, self.alpha)
        return self._with_total_error(found, None)

    def _mean_intervals(
        self, est: Floats, se: Floats, effective: Floats, y: Floats, asked: Bools, cells: Bools
    ) -> Sequence[Floats]:
        """`y` has every respondent's value, and `cells` marks the columns that have a base."""
        sample, base = self.sample, asked & ~np.isnan(y)
        pool = Pool.of(y, sample.counts)
        nonzero = self._by_column(lambda codes: domains.nonzero_shares(sample, codes, y), base)
        found = mean_intervals(est, se, effective, sample.degrees, self.alpha, pool, nonzero[cells])
        if self.total_error is None or pool.binary:
            return self._with_total_error(found, None)
        deviations = self._by_column(lambda g: weighted_deviations(sample.weights, g, y), base)
        return self._with_total_error(found, deviations[cells])

    def _with_total_error(self, found: Any, deviations: Floats | None) -> Sequence[Floats]:
        """The estimates, standard errors, limits and thin marks, widened after an audit."""
        limits = found.se, found.low, found.high
        if self.total_error is not None:
            degrees = self.sample.degrees
            limits = self.total_error.widen(found.est, limits, deviations, degrees, self.alpha)
        return found.est, *limits, found.thin

    def _means(self, table: Table) -> Iterator[tuple[int, Floats]]:
        """The position of each row that is a mean, and every respondent's value in it."""
        rows = [(block, own) for block in table.blocks for own in range(len(block.rows))]
        for place, (block, own) in enumerate(rows):
            if block.rows[own].statistic == "mean":
                yield place, np.append(block.values[own], np.nan)[block.responses]

    def _row_bases(self, block: Block, asked: Bools) -> Iterator[_Base]:
        counted, base = ~np.isnan(block.values), None
        for place, responses in enumerate(counted):
            if base is None or (responses != counted[place - 1]).any():
                inside = asked & np.append(responses, False)[block.responses]
                key = np.packbits(inside).tobytes()
                if key not in self._bases:
                    self._bases[key] = self._base(inside)
                base = self._bases[key]
            yield base

    def _base(self, inside: Bools) -> _Base:
        sample = self.sample

        def sizes(codes: Ints) -> Floats:
            n, effective = domains.bases(sample, codes)
            weighted = np.bincount(codes + 1, sample.weights)[1:]
            return np.array([n, weighted, effective, domains.unit_variances(sample, codes)])

        n, weighted, effective, unit = self._by_column(sizes, inside, figures=4)
        noise, distinct = [], []
        for breakdown, span in zip(self.breakdowns, self.spans, strict=True):
            if breakdown.overlaps:
                members = (breakdown.members & inside).astype(float)
                size = np.where(weighted[span] == 0, 1, weighted[span])
                errors = members * (sample.noise * sample.weights) / size[:, None]
                noise.append(errors @ errors.T)
                in_both = (members * sample.counts) @ members.T
                distinct.append(n[span, None] + n[span] - 2 * in_both >= THIN)
            else:
                noise.append(np.diag(unit[span]))
                distinct.append(np.ones(noise[-1].shape, dtype=bool))
        return _Base(n, weighted, effective, noise, distinct)

    def _by_column(
        self, function: Callable[[Ints], Floats], base: Bools, figures: int = 0
    ) -> Floats:
        """A `function` of group numbers, for every column of the book, among the rows of `base`.

        It gives one value for each group, or that many rows of `figures`. An empty column gets 0.
        """
        parts = []
        for breakdown in self.breakdowns:
            for codes, count in breakdown.partitions:
                codes = np.where(base, codes, -1)
                present = np.bincount(codes + 1, minlength=count + 1)[1:] > 0
                parts.append(np.zeros((figures, count) if figures else count))
                if present.all():
                    parts[-1][:] = function(codes)
                elif present.any():
                    parts[-1][..., present] = function(renumbered(codes, present))
        return np.concatenate(parts, axis=-1)


def _has_mirrored_rows(table: Table) -> bool:
    """Whether the table is two shares that sum to 1, so that every test in it is made twice."""
    (first, *others), values = table.blocks, table.blocks[0].values
    if others or [row.statistic for row in first.rows] != ["share", "share"]:
        return False
    return bool(np.array_equal(values[0], 1 - values[1], equal_nan=True))


def estimate(
    sample: WeightedRows, block: Block, breakdown: Breakdown, asked: Bools
) -> tuple[Floats, Floats]:
    """Each row's weighted mean in each group, and its covariance between the groups.

    The shapes are (rows, groups) and (rows, groups, groups). A mean ``Σ w y / Σ w`` has the error
    of the weighted total of ``(y - mean) / Σ w`` over its group. A respondent who is in two groups
    adds to both totals, and so to their covariance.
    """
    respondents, groups = breakdown.memberships
    inside = (asked & (block.responses >= 0))[respondents]
    respondents, groups = respondents[inside], groups[inside]
    responses, count = block.responses[respondents], len(breakdown.groups)
    if count * block.values.shape[1] <= _MOST_CELLS:
        return _from_cells(sample, block.values, respondents, groups, responses, count)
    est, covariance = np.zeros((len(block.rows), count)), np.zeros((len(block.rows), count, count))
    for row, values in enumerate(block.values):
        y = values[responses]
        counted = ~np.isnan(y)
        own, group, y = respondents[counted], groups[counted], y[counted]
        weights = sample.weights[own]
        sizes = _nonzero(np.bincount(group, weights, count))
        est[row] = np.bincount(group, weights * y, count) / sizes
        residuals = (y - est[row, group]) / sizes[group]
        covariance[row] = sample.totals(Entries(own, group, residuals, count))[1]
    return est, covariance


def _from_cells(
    sample: WeightedRows,
    values: Floats,
    respondents: Ints,
    groups: Ints,
    responses: Ints,
    count: int,
) -> tuple[Floats, Floats]:
    """`estimate` for all the rows at once, from the total of each response in each group."""
    width = values.shape[1]
    cells = Entries(respondents, groups * width + responses, np.ones(len(groups)), count * width)
    totals, covariance = sample.totals(cells)
    totals, counted = totals.reshape(count, width).T, ~np.isnan(values)
    values = np.where(counted, values, 0)
    sizes = _nonzero(counted @ totals)
    est = values @ totals / sizes
    residuals = counted[:, None] * (values[:, None] - est[:, :, None]) / sizes[:, :, None]
    half = np.einsum("rga,gahb->rghb", residuals, covariance.reshape(count, width, count, width))
    return est, np.einsum("rghb,rhb->rgh", half, residuals)


def _nonzero(sizes: Floats) -> Floats:
    """An empty group's size becomes 1, which gives it the estimate 0 without a division by zero."""
    return np.where(sizes == 0, 1, sizes)
