"""The estimators' route to lazy tables, and the options that such tables rule out."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeGuard

from .._inference.bootstrap import Bootstrap
from .._inference.means import Means
from .._lazy.lazy_samples import LazySamples
from .._lazy.refit import with_exact_totals
from .._lazy.stand_ins import prepare_lazily
from .._lazy.streamed_check import streamed_check
from .._lazy.streamed_means import StreamedMeans, streamed_means
from .._lazy.tables import NeedsRowsError
from .._messages import Note
from .._results.lazy_result import LazyResult
from .._results.result import Result
from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._solvers.fit import Fit
from .._typing import Ints
from .route import Route


class LazyRoute(Route):
    """The route when nonprob or a census is lazy. `Route` says what each method is for.

    A table with few cells is grouped, and the usual steps then give exact figures. Any other is
    streamed: `Samples` holds only a sample of its rows, so some steps need passes over the table.
    """

    @contextmanager
    def prepared(self) -> Iterator[list[Samples]]:
        if isinstance(self.nonprob, Samples):
            if _streamed(self.nonprob):
                self._allow_streaming()
            yield [self.nonprob]
            return
        options = self.options
        tables = self.formula, self.nonprob, self.prob, options
        with prepare_lazily(
            *tables, options.seed, options.progress, self._allow_streaming
        ) as every:
            if any(_streamed(samples) and samples.filling for samples in every):
                raise _cannot_stream("missing='keep'")
            yield every

    def _allow_streaming(self) -> None:
        """Refuse, before any pass over a table, what cannot be computed from sums."""
        needs_cells = {
            "this estimator": not self.streams,
            "the bootstrap": isinstance(self.options.variance, Bootstrap),
            "variance='paper'": self.options.variance == "paper",
            "flexible=True": self.options.flexible,
        }
        for what, asked in needs_cells.items():
            if asked:
                raise _cannot_stream(what)

    def require_rows(self, what: str, instead: str) -> None:
        raise NeedsRowsError(
            f"{what} needs every row in memory, so it takes no lazy table. Use {instead}, or "
            "collect the table."
        )

    def cells_to_guard(self, samples: Samples, selected: Ints) -> Cells:
        if _streamed(samples) and len(selected) < samples.in_sampling.sum():
            return with_exact_totals(samples, selected)
        return samples.cells

    def means(self, samples: Samples, fit: Fit, fall_back: bool = False) -> Means:
        if _streamed(samples):
            return streamed_means(samples, fit, fall_back)
        return super().means(samples, fit)

    def check(self, means: Means, columns: Ints, se: float) -> list[Note]:
        if isinstance(means, StreamedMeans):
            return streamed_check(means, columns, se)
        return super().check(means, columns, se)

    def result(self, result: Result) -> Result:
        return LazyResult.of(result)


def _streamed(samples: Samples) -> TypeGuard[LazySamples]:
    return isinstance(samples, LazySamples) and samples.streamed


def _cannot_stream(what: str) -> NeedsRowsError:
    return NeedsRowsError(
        f"The lazy table's covariates make too many cells to group, so it is streamed, which "
        f"{what} cannot do. integrative_fpm and calibration can, at their default variance and "
        "without flexible, lambda_a or missing='keep'. With the numeric covariates cut into bands "
        "in the table, every estimator but matching works."
    )
