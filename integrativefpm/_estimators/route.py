"""How an estimator reaches the rows of its tables: in memory, or lazily.

This is the only file among the estimators that tells the two apart.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

from .._checks.missing_codes import suspect_codes
from .._inference.bootstrap import Bootstrap
from .._inference.formula_check import check
from .._inference.means import LinearisedMeans, Means
from .._lazy.lazy_samples import LazySamples
from .._lazy.refit import with_exact_totals
from .._lazy.stand_ins import any_lazy, prepare_lazily
from .._lazy.streamed_check import streamed_check
from .._lazy.streamed_means import StreamedMeans, streamed_means
from .._lazy.tables import NeedsRowsError
from .._messages import Note
from .._progress import Progress
from .._references.reference import with_weights
from .._results.lazy_result import LazyResult
from .._results.result import Result
from .._samples.prepare import prepare
from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._solvers.fit import Fit
from .._typing import Ints
from .options import Options


@dataclass(frozen=True, eq=False)
class Route:
    """One call's tables, and the few steps that depend on where their rows are.

    This class is the route for tables in memory, and `LazyRoute` is the only other one.
    `open_route` chooses between them, so no estimator asks which kind of table it has.
    """

    formula: str
    nonprob: Any  # a table; or `Samples`, which `compare` prepares once for all its estimators
    prob: Any
    options: Options
    streams: bool  # whether the estimator can be solved from sums over blocks of rows

    def outcomes(self) -> Iterator[Samples]:
        """Both samples as arrays, once for each outcome of the formula."""
        with (
            self.prepared() as every,
            Progress("Outcomes", self.options.progress and len(every) > 1, len(every)) as bar,
        ):
            for samples in every:
                suspect_codes(samples.notes)
                yield samples
                bar.tick()

    def prepared(self) -> AbstractContextManager[list[Samples]]:
        """Read the tables. They stay open for further passes until the context ends."""
        if isinstance(self.nonprob, Samples):
            return nullcontext([self.nonprob])
        return nullcontext(prepare(self.formula, self.nonprob, self.prob, self.options))

    def allow_matching(self) -> None:
        """Refuse matching unless every row is in memory, as it is on this route."""

    def cells_to_guard(self, samples: Samples, selected: Ints) -> Cells:
        """The cells on which to look for imbalance that the `selected` columns leave."""
        return samples.cells

    def means(self, samples: Samples, fit: Fit, fall_back: bool = False) -> Means:
        """The estimate on every row of the tables, given the `fit` to `samples`.

        `fall_back` allows the joint equations to give way to calibration if they have no root.
        """
        return LinearisedMeans(samples, fit)

    def check(self, means: Means, columns: Ints, se: float) -> list[Note]:
        """A warning if terms beyond the design `columns` would move the estimate."""
        return check(means, columns, se)

    def result(self, result: Result) -> Result:
        """The result in the form that the user gets."""
        return result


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

    def allow_matching(self) -> None:
        raise NeedsRowsError(
            "Matching needs every row in memory, so it takes no lazy table. Use method='glm', "
            "integrative_fpm or calibration, or collect the table."
        )

    def cells_to_guard(self, samples: Samples, selected: Ints) -> Cells:
        """For a streamed table, the subsample raked to the imbalance of all the rows."""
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
    """Whether `samples` is only a subsample of a lazy table, so that figures need passes."""
    return isinstance(samples, LazySamples) and samples.streamed


def _cannot_stream(what: str) -> NeedsRowsError:
    """The error for an option or estimator, named by `what`, that a streamed table lacks."""
    return NeedsRowsError(
        f"The lazy table's covariates make too many cells to group, so it is streamed, which "
        f"{what} cannot do. integrative_fpm and calibration can, at their default variance and "
        "without flexible, lambda_a or missing='keep'. With the numeric covariates cut into bands "
        "in the table, every estimator but matching works."
    )


def open_route(
    formula: str, nonprob: Any, prob: Any, options: Options, streams: bool = False
) -> Route:
    """The route to these tables. This is where a call decides whether they are lazy.

    `streams` says that the estimator can start from a sample of a lazy table, and then be solved
    again on every row.
    """
    if len(references := with_weights(prob, options.weights)) == 1:  # a list of one is that one
        prob, options = references[0][0], replace(options, weights=references[0][1])
    kind = LazyRoute if any_lazy(nonprob, prob) else Route
    return kind(formula, nonprob, prob, options, streams)
