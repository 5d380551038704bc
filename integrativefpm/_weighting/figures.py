"""The estimates behind the methods of `Weighted`.

Each reads its question, finds the subgroups among the rows that pass the filter and answered, and
lays out a table with a row for each subgroup, or for each level or quantile within it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks.concerns import has_few_events
from .._checks.thin_subgroups import (
    non_answer_notes,
    partial_total_notes,
    sparse_table_notes,
    thin_notes,
    unanswered_notes,
)
from .._inference import domains, thin_groups
from .._inference.domains import group_sums, in_batches
from .._inference.intervals import Estimate, estimate, root
from .._inference.significance import IndependenceTest, rao_scott
from .._inference.thin_groups import Pool, Reported
from .._inference.total_error import TotalError, weighted_deviations
from .._inference.weighted_rows import WeightedRows
from .._memory import require_memory
from .._messages import issue, listing
from .._samples import answers, grouping
from .._samples.answers import Levels, Respondents, Scores
from .._samples.grouping import By
from .._typing import Bools, Floats, Ints
from ..errors import DataError

# A test needs the covariance of every two cells, which for this many takes 200 MB.
_MOST_CELLS = 5000
# At its peak a test holds about this many copies of that matrix.
_COPIES_IN_A_TEST = 4
# A table holds about this many numbers for each of its rows while its intervals are made.
_NUMBERS_FOR_A_ROW = 30


@dataclass(frozen=True, eq=False)
class Estimates:
    """A weighted sample and a filter, of which any estimate can be asked.

    Attributes
    ----------
    sample
        The weights, and the variance of weighted totals.
    table, rows
        The respondents' table, and the positions in it of the rows that have a weight.
    where
        The condition that picks the rows to describe, or None for all of them.
    total_error
        What an audit adds to the intervals of means and shares, if there was one.
    """

    sample: WeightedRows
    table: Respondents
    rows: Ints
    where: str | None = None
    total_error: TotalError | None = None

    @cached_property
    def inside(self) -> Bools:
        """Which rows pass the filter."""
        if self.where is None:
            return np.ones(len(self.rows), dtype=bool)
        return answers.matching(self.table, self.where, self.rows)

    def mean(self, y: str, by: By | None, alpha: float) -> pd.DataFrame:
        """The table of `Weighted.mean`."""
        sample, (values, declined) = self.sample, self._scores(y)
        groups, left_out = self._groups(by, ~np.isnan(values), y, declined)
        codes, pool = groups.codes, self._pool(values, y)
        est, se = in_batches(codes, partial(domains.ratios, sample, y=values))
        effective, rows, nonzero = self._support(codes, values)
        found = thin_groups.mean_intervals(
            est, se, effective, sample.degrees, alpha, pool, nonzero, rows
        )
        if self.total_error:
            spread = None if pool.binary else weighted_deviations(sample.weights, codes, values)
            found = self._with_bias(self.total_error, found, spread, alpha)
        return self._frame(groups, found, left_out)

    def total(self, y: str, by: By | None, alpha: float) -> pd.DataFrame:
        """The table of `Weighted.total`."""
        sample, (values, declined) = self.sample, self._scores(y)
        groups, left_out = self._groups(by, ~np.isnan(values), y, declined)
        codes, pool = groups.codes, self._pool(values, y)
        lacking = np.average(
            np.isnan(values[self.inside]), weights=abs(sample.weights[self.inside])
        )
        issue(partial_total_notes(y, float(lacking)))
        est, se = in_batches(codes, partial(domains.totals, sample, y=values))
        effective, rows, nonzero = self._support(codes, values)
        people = group_sums(codes, sample.weights)
        found = thin_groups.quantity_intervals(
            est, se, effective, sample.degrees, alpha, pool, nonzero, people, rows
        )
        if pool.low >= 0 and pool.mean > 0 and found.thin.any():
            growth = self._typical_part(pool) * self._size_unknown(codes, rows)
            found = thin_groups.with_count_limit(found, se, growth, alpha)
        if pool.low >= 0:
            found = _not_below_zero(found)
        return self._frame(groups, found, left_out)

    def ratio(self, y: str, x: str, by: By | None, alpha: float) -> pd.DataFrame:
        """The table of `Weighted.ratio`."""
        sample, (above, no_y), (below, no_x) = self.sample, self._scores(y), self._scores(x)
        answered = ~np.isnan(above + below)
        groups, left_out = self._groups(by, answered, f"{y} / {x}", no_y | no_x)
        codes = groups.codes
        sizes = group_sums(codes, sample.weights * np.nan_to_num(below))
        if not sizes.all():
            where = "" if by is None else f" in {listing(groups.index[sizes == 0])} of {by!r}"
            raise DataError(f"{x!r} totals zero{where}, so there is no ratio to it.")
        est, se = in_batches(codes, partial(domains.ratios, sample, y=above, x=below))
        # A ratio's error is that of the mean of y - ratio * x, over the mean of x.
        tops, bottoms = (
            self._pool(np.where(answered, own, np.nan), y, x) for own in (above, below)
        )
        overall = tops.mean / bottoms.mean if bottoms.mean else 0.0
        pool = self._pool(above - overall * below, y, x)
        effective, rows, nonzero = self._support(codes, above)
        scale = group_sums(codes, sample.weights) / sizes
        found = thin_groups.quantity_intervals(
            est, se, effective, sample.degrees, alpha, pool, nonzero, scale, rows
        )
        positive = tops.low >= 0 and bottoms.low >= 0
        return self._frame(groups, _not_below_zero(found) if positive else found, left_out)

    def shares(self, column: str, by: By | None, alpha: float) -> pd.DataFrame:
        """The table of `Weighted.shares`."""
        sample, (choices, index) = self.sample, answers.levels(self.table, column, self.rows)
        groups, _ = self._groups(by, choices >= 0, column)
        _require_room(groups, index)
        chosen = np.flatnonzero(choices >= 0), choices[choices >= 0]
        shares = partial(domains.shares, sample, chosen=chosen, options=len(index))
        est, se = in_batches(groups.codes, shares, len(index))
        effective, rows = np.repeat(domains.effective_sizes(sample, groups.codes), len(index), 1)
        found = thin_groups.share_intervals(est, se, effective, sample.degrees, alpha, rows)
        if self.total_error:
            found = self._with_bias(self.total_error, found, None, alpha)
        return self._frame(groups, found, inner=index)

    def quantile(
        self, y: str, q: float | Sequence[float], by: By | None, alpha: float
    ) -> pd.DataFrame:
        """The table of `Weighted.quantile`."""
        levels = np.atleast_1d(q)
        numeric = levels.dtype.kind in "iuf" and levels.ndim == 1 and len(levels) > 0
        if not (numeric and ((levels > 0) & (levels < 1)).all()):
            raise DataError(
                f"q must be one or more numbers between 0 and 1, such as 0.5, not {q!r}."
            )
        values, declined = self._scores(y)
        groups, left_out = self._groups(by, ~np.isnan(values), y, declined)
        index, pool = pd.Index(levels, name="q"), self._pool(values, y)
        _require_room(groups, index)
        parts = [
            domains.quantiles(self.sample, groups.codes, values, own, alpha, (pool.low, pool.high))
            for own in levels
        ]
        found = Reported(*(np.column_stack(own).ravel() for own in zip(*parts, strict=True)))
        return self._frame(groups, found, left_out, index)

    def difference(self, y: str, by: By, first: Any, second: Any) -> Estimate:
        """The result of `Weighted.difference`."""
        sample, (values, declined) = self.sample, self._scores(y)
        groups = grouping.find_groups(self.table, by, self.rows)
        usable = np.where(self.inside & ~np.isnan(values), groups.codes, -1)
        present = np.unique(usable[usable >= 0])
        what = f"a subgroup of {by!r} with answers to {y!r}"
        pair = present[grouping.find_pair(groups.index[present], (first, second), what)]
        codes = np.select([usable == code for code in pair], [0, 1], -1)
        found, pool = domains.ratios(sample, codes, values), self._pool(values, y)
        effective, rows, nonzero = self._support(codes, values)
        gap = thin_groups.gap_between(found.est, found.covariance, effective, pool, nonzero, rows)
        # As `Result.difference` does, mark a share that rests on a handful of events.
        thin = gap.thin | [
            has_few_events(values[codes == i], sample.counts[codes == i]) for i in (0, 1)
        ]
        left_out = sample.counts[declined & self.inside & np.isin(groups.codes, pair)].sum()
        issue(thin_notes(groups.index[pair][thin]) + non_answer_notes(y, left_out))
        degrees = min(gap.degrees or sample.degrees, sample.degrees)
        return estimate(gap.est, root(gap.variance), degrees, method="t")

    def test(self, column: str, by: By) -> IndependenceTest:
        """The result of `Weighted.test`. Levels that no row has are left out of the table."""
        sample, name = self.sample, f"{column!r} by {by!r}"
        sides = (
            answers.levels(self.table, column, self.rows).codes,
            grouping.find_groups(self.table, by, self.rows).codes,
        )
        used = self.inside & (sides[0] >= 0) & (sides[1] >= 0)
        first, second = (np.unique(codes[used], return_inverse=True)[1] for codes in sides)
        shape = first.max(initial=0) + 1, second.max(initial=0) + 1
        size = shape[0] * shape[1]
        if min(shape) < 2 or size > _MOST_CELLS:
            raise DataError(
                f"{name} is a table of {shape[0]} by {shape[1]} levels with rows. A test needs at "
                f"least two of each, and at most {_MOST_CELLS:,} cells."
            )
        require_memory(_COPIES_IN_A_TEST * 8 * size**2, f"A test of {name}", "Merge levels.")
        everyone, cells = np.where(used, 0, -1), (np.flatnonzero(used), first * shape[1] + second)
        found = domains.shares(sample, everyone, cells, size)
        shares = found.est.reshape(shape)
        if min(shares.sum(axis=0).min(), shares.sum(axis=1).min()) <= 0:
            raise DataError(
                f"Negative weights leave a level of {name} without any share. Merge rare levels, "
                "or use another method of weighting."
            )
        unit = domains.unit_variances(sample, everyone).item()
        test = rao_scott(shares, found.covariance, sample.degrees, unit)
        if test is None:
            raise DataError(f"The margins fix the table of {name}: there is nothing to test.")
        sizes = (np.bincount(codes, sample.counts[used]) for codes in (first, second))
        issue(sparse_table_notes(name, *sizes))
        return test

    def _scores(self, text: str) -> Scores:
        """A question as numbers. Only the rows that pass the filter must have valid ones."""
        return answers.scores(self.table, text, self.rows, self.inside)

    def _pool(self, values: Floats, *questions: str) -> Pool:
        """The `values` among everyone who answered, for thin subgroups to borrow from.

        That includes the rows outside the filter, so that a filter gives the same interval as the
        same subgroup in `by`. A filter on the question itself, such as ``income < 99999``, does
        apply: it may be there to keep false values out.
        """
        if self.where is not None:
            filtered = answers.condition(self.table, self.where).variables
            asked = (answers.expression(self.table, text).variables for text in questions)
            if any(name in filtered for names in asked for name in names):
                values = np.where(self.inside, values, np.nan)
        return Pool.of(values, self.sample.counts)

    def _typical_part(self, pool: Pool) -> float:
        """``Σ (w y)² / Σ w y`` among everyone: the variance that each unit of a total brings."""
        weights = self.sample.weights
        typical_weight = (weights**2 / self.sample.counts).sum() / weights.sum()
        return float(typical_weight * (pool.variance / pool.mean + pool.mean))

    def _size_unknown(self, codes: Ints, effective: Floats) -> Floats:
        """For each subgroup, from 0 if the margins fix its population to 1 if they say nothing.

        It is the relative variance of that population, over that of a count of `effective` rows.
        """
        sizes, se = in_batches(codes, partial(domains.totals, self.sample, y=np.ones(len(codes))))
        return np.minimum(effective * (se / sizes) ** 2, 1)

    def _support(self, codes: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Each subgroup's effective clusters and rows, and its share of `values` that are not 0."""
        counts = self.sample.counts
        nonzero = group_sums(codes, counts * (values != 0)) / group_sums(codes, counts)
        return *domains.effective_sizes(self.sample, codes), nonzero

    def _groups(
        self, by: By | None, answered: Bools, question: str, declined: Bools | None = None
    ) -> tuple[Levels, Floats]:
        """The subgroups among the rows that pass the filter and `answered` the question.

        Also how many respondents each one lost because they `declined` to answer. Without `by`
        there is one group, whose label is the question and whose index has no name.
        """
        if not (answered & self.inside).any():
            among = "" if self.where is None else f" that meets {self.where!r}"
            raise DataError(f"No row{among} has an answer to {question!r}.")
        if by is None:
            codes, index = np.where(self.inside, 0, -1), pd.Index([question])
        else:
            found = grouping.find_groups(self.table, by, self.rows)
            codes, index = np.where(self.inside, found.codes, -1), found.index
        places = np.arange(len(index))
        present = np.isin(places, codes[answered])
        if not present.any():
            raise DataError(f"No row has an answer to both {question!r} and {by!r}.")
        # A subgroup that the filter empties needs no warning.
        expected = np.isin(places, codes) | (self.where is None)
        issue(unanswered_notes(index[expected & ~present], question, by))
        lost = np.zeros(len(codes)) if declined is None else self.sample.counts * declined
        left_out = group_sums(answers.renumbered(codes, present), lost)
        codes = answers.renumbered(np.where(answered, codes, -1), present)
        return Levels(codes, index[present]), left_out

    def _with_bias(
        self, total_error: TotalError, found: Reported, spread: Floats | None, alpha: float
    ) -> Reported:
        """The figures with total-error intervals. `spread` is each mean's SD; None for shares."""
        ordinary = found.se, found.low, found.high
        se, low, high = total_error.widen(found.est, ordinary, spread, self.sample.degrees, alpha)
        return found._replace(se=se, low=low, high=high)

    def _frame(
        self,
        groups: Levels,
        found: Reported,
        left_out: Floats | None = None,
        inner: pd.Index | None = None,
    ) -> pd.DataFrame:
        """The table: a row for each subgroup, or for each entry of `inner` within each subgroup."""
        index, count = groups.index, len(groups.index)
        each = 1 if inner is None else len(inner)
        issue(thin_notes(index[found.thin.reshape(count, each).any(axis=1)]))
        if inner is not None and index.names == [None]:
            index = inner
        elif inner is not None:
            outer = [index.get_level_values(level).repeat(each) for level in range(index.nlevels)]
            index = pd.MultiIndex.from_arrays([*outer, inner[np.tile(np.arange(each), count)]])
        rows = group_sums(groups.codes, self.sample.counts).round().astype(int)
        columns = found.columns() | {"n": rows.repeat(each), "thin": found.thin}
        if left_out is not None and left_out.any():
            columns["non_answers"] = left_out.round().astype(int).repeat(each)
        return pd.DataFrame(columns, index)


def _not_below_zero(found: Reported) -> Reported:
    """The figures with lower limits cut at 0, for a total or ratio of values never below it."""
    return found._replace(low=np.maximum(found.low, np.minimum(found.est, 0)))


def _require_room(groups: Levels, inner: pd.Index) -> None:
    """Refuse a table, with a row for each of `inner` in each subgroup, that memory cannot hold."""
    rows = len(groups.index) * len(inner)
    require_memory(
        _NUMBERS_FOR_A_ROW * 8 * rows, f"A table of {rows:,} figures", "Use fewer subgroups."
    )
