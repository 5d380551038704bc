"""The result of a fit on lazy tables. Whatever it cannot give for every row, it refuses."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inference.domains import THIN
from .._inference.means import Estimates, Means
from .._lazy.lazy_samples import LazySamples, counting_passes
from .._lazy.streamed_groups import StreamedGroups, regrouped
from .._lazy.streamed_means import StreamedMeans
from .._lazy.tables import NeedsRowsError
from .._references.design import Complete
from .._stored import stored
from .._typing import Floats, Ints
from ..errors import DataError
from . import diagnostics, subgroups
from .result import Result
from .sensitivity import Sensitivity


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class LazyResult(Result):
    """A `Result`. For a streamed table, its plots show the sample of rows."""

    _passes: int = 0

    @classmethod
    def of(cls, result: Result) -> LazyResult:
        """The same figures, with the number of passes that they took."""
        lazy = cls(**vars(result))
        return replace(lazy, _passes=lazy._samples.origin.bar.done)

    @property
    def _samples(self) -> LazySamples:
        assert isinstance(self._means.samples, LazySamples)
        return self._means.samples

    @property
    def n_prob(self) -> int:
        samples = self._samples
        if isinstance(self._means, StreamedMeans) and samples.is_lazy(1):
            return round(self._means.figures["prob rows"])
        return 0 if samples.margins_only else samples.count_rows(1, samples.prob_rows)

    @property
    def weights(self) -> pd.Series | None:
        if self._means.fit.weights is None:
            return None
        self._refuse_rows("weights")
        return self._samples.row_weights(self._cell_weights())

    def sensitivity(self, odds_ratios: Iterable[float] | None = None) -> Sensitivity:
        samples = self._samples
        if samples.streamed or (samples.is_lazy(0) and len(np.unique(samples.y)) > 2):
            raise NeedsRowsError(
                "On a lazy table, sensitivity needs few cells and an outcome with two values. "
                "Band the covariates and write an indicator, or fit a sample in memory."
            )
        return super().sensitivity(odds_ratios)

    def export_r(self, folder: Any) -> Any:
        raise DataError("export_r writes every row, so it needs a fit on tables in memory.")

    def balance(self) -> pd.DataFrame:
        if not isinstance(self._means, StreamedMeans):
            return super().balance()
        sums = self._means.figures
        prob, raw, weighted = (sums[name] for name in ("prob x", "nonprob x", "weighted x"))
        squares = sums["prob squares"] / prob[0], sums["nonprob squares"] / raw[0]
        means = prob / prob[0], raw / raw[0], weighted / weighted[0]
        return diagnostics.balance_table(self._samples, means, squares)

    def _spread(self) -> diagnostics.Spread:
        if not isinstance(self._means, StreamedMeans):
            return super()._spread()
        sums = self._means.figures
        size = float(sums["weighted x"][0] ** 2 / sums["weight squares"])
        variation = float(np.sqrt(max(sums["nonprob x"][0] / size - 1, 0)))
        return diagnostics.Spread(size, variation, sums["least weight"], sums["greatest weight"])

    def _cell_weights(self) -> Floats:
        if not isinstance(self._means, StreamedMeans):
            return super()._cell_weights()
        return self._means.subsample_weights[1]

    def _outcome_variance(self) -> float:
        if not isinstance(self._means, StreamedMeans):
            return super()._outcome_variance()
        sums = self._means.figures
        mean, square = (
            sums[name] / sums["nonprob x"][0] for name in ("outcome", "outcome squares")
        )
        return float(self._samples.y_scale**2 * (square - mean**2))

    def _on_rows(self, values: Floats | None, name: str) -> pd.Series | None:
        if values is not None:
            self._refuse_rows(name)
        return super()._on_rows(values, name)

    def _refuse_rows(self, name: str) -> None:
        if self._samples.is_lazy(0):
            raise DataError(
                f"{name} would have a value for each row, which would collect the lazy table. Use "
                "weights_for(table), which gives the weights lazily."
            )

    def _setting(self) -> dict[str, str]:
        samples = self._samples
        rows = len(samples.nonprob_rows if samples.is_lazy(0) else samples.prob_rows)
        how = f"{self._passes} passes, from a sample of {rows:,} rows"
        return super()._setting() | {
            "Lazy table": how if samples.streamed else "grouped into cells"
        }

    @contextmanager
    def _subgroups(
        self, columns: str | Sequence[str]
    ) -> Iterator[tuple[Means, subgroups.Groups, subgroups.Measure]]:
        means, samples = self._means, self._samples
        names = subgroups.check_names(means, columns)
        origin = samples._origin
        with counting_passes(origin.tables if origin else (), bool(origin and origin.progress)):
            if not isinstance(means, StreamedMeans):
                means = replace(means, samples=regrouped(samples, names))
                yield means, subgroups.find_groups(means, names), subgroups.measure
                return
            summed = StreamedGroups(means, names)

            def measure(
                _: Means, groups: subgroups.Groups, which: Ints
            ) -> tuple[Estimates, dict[str, Any]]:
                found, nonprob, prob = summed.measure(groups.codes, which)
                return found, _describe(samples, nonprob, prob)

            yield (
                means,
                subgroups.find_groups(replace(means, samples=summed.samples), names),
                measure,
            )


def _describe(
    samples: LazySamples, nonprob: dict[str, Any], prob: dict[str, Any]
) -> dict[str, Any]:
    """The columns of `subgroups.measure`, from sums."""
    thin = nonprob["effective"] ** 2 < THIN * nonprob["effective squares"]
    thin |= np.minimum(nonprob["above least"], nonprob["below greatest"]) < diagnostics.FEW_EVENTS
    thin |= (prob["rows"] < THIN) & (not isinstance(samples.design, Complete))
    return {
        "naive": samples.in_units(nonprob["outcome"] / nonprob["count"]),
        "n_nonprob": nonprob["count"].round().astype(int),
        "n_prob": prob["rows"].astype(int) * (not samples.margins_only),
        "population_size": nonprob["effective"] if samples.margins_only else prob["size"],
        "thin": thin,
        "unmodelled": np.zeros_like(thin),
    }
