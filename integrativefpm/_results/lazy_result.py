"""The result of a fit on lazy tables. Whatever it cannot give for every row, it refuses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from .._inference.intervals import root
from .._inference.means import Estimates, Means
from .._inference.thin_groups import Pool
from .._lazy.computed_keys import with_computed_keys
from .._lazy.lazy_samples import LazySamples, counting_passes, not_stored
from .._lazy.passes import Sums
from .._lazy.streamed_groups import StreamedGroups, regrouped, table_columns
from .._lazy.streamed_means import StreamedMeans
from .._lazy.tables import NeedsRowsError
from .._messages import held_notes
from .._samples.grouping import By, factors_of
from .._stored import stored
from .._typing import Floats, Ints
from ..errors import DataError
from . import diagnostics, subgroups
from .result import Result
from .sensitivity import Sensitivity
from .subgroups import Groups


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class LazyResult(Result):
    """The `Result` of a fit on lazy tables.

    Its figures are those of every row. For a streamed table, the plots of the weights and of the
    overlap show only the subsample.
    """

    _passes: int = 0

    @classmethod
    def of(cls, result: Result) -> LazyResult:
        """The same figures, with the number of passes that they took."""
        lazy = cls(**vars(result))
        return replace(lazy, _passes=lazy._samples.origin.bar.done)

    @property
    def _samples(self) -> LazySamples:
        return cast(LazySamples, self._means.samples)

    @property
    def _sums(self) -> Sums:
        """A streamed fit's sums over every row. A grouped fit has none: its cells are exact."""
        return self._means.figures if isinstance(self._means, StreamedMeans) else {}

    @property
    def n_prob(self) -> int:
        if not self._samples.is_lazy(1):
            return super().n_prob
        return round(self._sums.get("prob rows", self._samples.row_sizes(1).sum()))

    @property
    def weights(self) -> pd.Series | None:
        if self._means.fit.weights is None:
            return None
        self._refuse_rows("weights")
        return self._samples.row_weights(self._cell_weights())

    def sensitivity(self, odds_ratios: Iterable[float] | None = None) -> Sensitivity:
        samples = self._samples
        summarised = samples.is_lazy(0) and not samples.read_whole
        if samples.streamed or (summarised and len(np.unique(samples.y)) > 2):
            raise NeedsRowsError(
                "On a lazy table, sensitivity needs few cells and an outcome with two values. "
                "Band the covariates and write an indicator, or fit a sample in memory."
            )
        return super().sensitivity(odds_ratios)

    def export_r(self, folder: Any) -> Any:
        raise DataError("export_r writes every row, so it needs a fit on tables in memory.")

    def balance(self) -> pd.DataFrame:
        if not (sums := self._sums):
            return super().balance()
        prob, raw, weighted = (sums[name] for name in ("prob x", "nonprob x", "weighted x"))
        squares = sums["prob squares"] / prob[0], sums["nonprob squares"] / raw[0]
        means = prob / prob[0], raw / raw[0], weighted / weighted[0]
        return diagnostics.balance_table(self._samples, means, squares)

    def _spread(self) -> diagnostics.Spread:
        """How unequal the weights are, over every row and not only the subsample."""
        if not (sums := self._sums):
            return super()._spread()
        size = float(sums["weighted x"][0] ** 2 / sums["weight squares"])
        variation = float(root(sums["nonprob x"][0] / size - 1))
        return diagnostics.Spread(size, variation, sums["least weight"], sums["greatest weight"])

    def _cell_weights(self) -> Floats:
        """One row's weight in each cell. A streamed fit gives those of its subsample."""
        streamed = self._means if isinstance(self._means, StreamedMeans) else None
        return streamed.subsample_weights[1] if streamed else super()._cell_weights()

    def _outcome_variance(self) -> float:
        """The outcome's unweighted variance over every row of nonprob."""
        if not (sums := self._sums):
            return super()._outcome_variance()
        mean, square = (sums[key] / sums["nonprob x"][0] for key in ("outcome", "outcome squares"))
        return float(self._samples.y_scale**2 * (square - mean**2))

    def _on_rows(self, values: Floats | None, name: str) -> pd.Series | None:
        """As in memory, but an error if nonprob is lazy, since its rows are not held."""
        if values is not None:
            self._refuse_rows(name)
        return super()._on_rows(values, name)

    def _refuse_rows(self, name: str) -> None:
        """Refuse the attribute `name`, which has a value for each row, if nonprob is lazy."""
        if self._samples.is_lazy(0):
            raise DataError(
                f"{name} would have a value for each row, which would collect the lazy table. Use "
                "weights_for(table), which gives the weights lazily."
            )

    def _setting(self) -> dict[str, str]:
        """The lines that head the summary, with one on how the lazy table was read."""
        samples = self._samples
        how = "small, so read whole" if samples.read_whole else "grouped into cells"
        if samples.streamed:
            rows = len(samples.nonprob_rows if samples.is_lazy(0) else samples.prob_rows)
            how = f"{self._passes} passes, from a sample of {rows:,} rows"
        return super()._setting() | {"Lazy table": how}

    @contextmanager
    def _subgroups(self, columns: By) -> Iterator[tuple[Means, Groups, subgroups.Measure]]:
        """As in memory, after one more pass over each lazy table to read the columns."""
        means, samples = self._means, self._samples
        try:
            with held_notes():  # `find_groups` gives the warnings
                factors = factors_of(columns, table_columns(samples, 0))
        except DataError:
            if samples._origin is None and samples.is_lazy(0):  # its table may have had them
                raise not_stored() from None
            raise
        samples = with_computed_keys(samples, factors)
        means, origin = replace(means, samples=samples), samples._origin
        names = subgroups.columns_read(means, columns, table_columns(samples, 0))
        with counting_passes(origin.tables if origin else (), bool(origin and origin.progress)):
            if not isinstance(means, StreamedMeans):
                samples = regrouped(samples, names)
                # An expression such as x > median(x) needs whole counts. The rows of a cell are
                # adjacent, so rounding the running total keeps each cell's count.
                whole = replace(samples, counts=np.diff(samples.counts.cumsum().round(), prepend=0))
                groups = subgroups.find_groups(replace(means, samples=whole), columns)
                groups = replace(groups, pool=Pool.of(samples.outcome, samples.counts))
                yield replace(means, samples=samples), groups, subgroups.measure
                return
            summed = StreamedGroups(means, names)
            # The subsample has the table's least and greatest outcome, but not its exact moments.
            pool = Pool.of(samples.outcome, samples.counts)
            pool = pool._replace(mean=self.naive, variance=self._outcome_variance())
            groups = subgroups.find_groups(replace(means, samples=summed.samples), columns)
            yield means, replace(groups, pool=pool), partial(_measure_streamed, summed)


def _measure_streamed(
    summed: StreamedGroups, means: Means, groups: Groups, which: Ints
) -> tuple[Estimates, subgroups.Tally]:
    """`subgroups.measure` for a streamed fit, from one more pass."""
    estimates, nonprob, prob = summed.measure(groups.codes, which)
    return estimates, subgroups.Tally(
        rows=nonprob["count"],
        outcome=nonprob["count"] * means.samples.in_units(nonprob["outcome"] / nonprob["count"]),
        weights=nonprob["effective"],
        weight_squares=nonprob["effective squares"],
        events=np.minimum(nonprob["above least"], nonprob["below greatest"]),
        prob_rows=prob["rows"],
        prob_weights=prob["size"],
        unmodelled=np.zeros(len(which), dtype=bool),  # no imputation is streamed
    )
