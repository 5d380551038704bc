"""Where the estimators' steps differ for lazy tables, and what those rule out."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeGuard

from .._inference.bootstrap import Bootstrap
from .._inference.means import LinearisedMeans, Means
from .._lazy.lazy_samples import LazySamples
from .._lazy.refit import with_exact_totals
from .._lazy.stand_ins import any_lazy, prepare_lazily
from .._lazy.streamed_means import streamed_means
from .._lazy.tables import NeedsRowsError
from .._samples.prepare import prepare
from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._solvers.fit import Fit
from .._typing import Ints
from ..errors import DataError
from .options import Options


@contextmanager
def prepared(
    formula: str, nonprob: Any, prob: Any, options: Options, streams: bool
) -> Iterator[list[Samples]]:
    """`prepare` for any tables. `streams` says whether the estimator can run as passes of sums."""
    allow = partial(_allow_streaming, options, streams)
    if isinstance(nonprob, Samples):
        if _streamed(nonprob):
            allow()
        yield [nonprob]
    elif any_lazy(nonprob, prob):
        with prepare_lazily(
            formula, nonprob, prob, options, options.seed, options.progress, allow
        ) as found:
            if any(_streamed(samples) and samples.filling for samples in found):
                raise _not_streamed("missing='keep'")
            yield found
    else:
        yield prepare(formula, nonprob, prob, options)


def _streamed(samples: Samples) -> TypeGuard[LazySamples]:
    return isinstance(samples, LazySamples) and samples.streamed


def _allow_streaming(options: Options, streams: bool) -> None:
    lacking = {
        "this estimator": not streams,
        "the bootstrap": isinstance(options.variance, Bootstrap),
        "variance='paper'": options.variance == "paper",
        "flexible=True": options.flexible,
    }
    for what in filter(lacking.get, lacking):
        raise _not_streamed(what)


def _not_streamed(what: str) -> DataError:
    return NeedsRowsError(
        f"The lazy table's covariates make too many cells to group, so it is streamed, which "
        f"{what} cannot do. integrative_fpm and calibration can, at their default variance and "
        "without flexible, lambda_a or missing='keep'. With the numeric covariates cut into bands "
        "in the table, every estimator but matching works."
    )


def refuse_matching(samples: Samples) -> None:
    if isinstance(samples, LazySamples):
        raise NeedsRowsError(
            "Matching needs every row in memory, so it takes no lazy table. Use method='glm', "
            "integrative_fpm or calibration, or collect the table."
        )


def on_every_row(samples: Samples, fit: Fit, fall_back: bool = False) -> Means:
    """The means of a fit. A streamed table's fit is its sample's, and is solved again on all."""
    if _streamed(samples):
        return streamed_means(samples, fit, fall_back)
    return LinearisedMeans(samples, fit)


def cells_to_guard(samples: Samples, selected: Ints) -> Cells:
    """The cells on which the safeguard judges the imbalance that `selected` leaves."""
    left_out = samples.in_sampling.sum() > len(selected)
    if _streamed(samples) and left_out:
        return with_exact_totals(samples, selected)
    return samples.cells
