"""The bootstrap: both samples are reweighted, and the estimator is fitted again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np

from .._messages import Note, check_count
from .._progress import Progress
from .._references.design import gamma_counts
from .._samples.samples import Samples
from .._solvers.fit import Fit
from .._stored import stored
from .._typing import Floats
from ..errors import ConvergenceError, DataError
from .influence import unsampled
from .means import Means, Variance, point_estimate
from .published import analytic_elsewhere

# It is sent to the workers, so it must be a module's function or a partial of one.
Refit = Callable[[Samples, np.random.Generator], Fit]


@stored(public=True)
@dataclass(frozen=True)
class Bootstrap:
    """A bootstrap standard error, for the `variance` argument.

    Parameters
    ----------
    replicates : int
    n_jobs : int, optional
        joblib workers; -1 is one for each core. The default is one, or whatever an enclosing
        ``joblib.parallel_config`` says. The answer does not depend on it.
    reselect : bool
        Repeat the variable selection, with its cross-validation, in every replicate.
    """

    replicates: int = 500
    n_jobs: int | None = None
    reselect: bool = False

    def __post_init__(self) -> None:
        check_count("replicates", self.replicates, 2)
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise DataError(f"n_jobs must be a number of workers, or -1, not {self.n_jobs!r}.")
        if not isinstance(self.reselect, bool):
            raise DataError(f"reselect must be True or False, not {self.reselect!r}.")


def _replicates(
    samples: Samples, spread: Floats, refit: Refit, seed: int, numbers: range
) -> Floats:
    """The mean and the total of each of these replicates, or NaN where one fails.

    `spread` is the variance of the multipliers in each cell of nonprob, which is 1 - π.
    """
    from threadpoolctl import threadpool_limits

    values = np.full((len(numbers), 2), np.nan)
    # A threaded BLAS sums in another order, and workers get fewer threads than their parent.
    with threadpool_limits(1, user_api="blas"):
        for row, number in zip(values, numbers, strict=True):
            rng = np.random.default_rng([seed, 1, number])
            counts = gamma_counts(rng, samples.counts, spread[samples.nonprob_cell])
            replicate = samples.reweighted(counts, samples.design.resample(rng))
            if replicate.cells.population > 0:
                with suppress(ConvergenceError):
                    est = point_estimate(replicate, refit(replicate, rng))
                    row[:] = est, est * (samples if samples.rescaled else replicate).size
    return values


def bootstrap(
    means: Means, refit: Refit, settings: Bootstrap, seed: int, progress: bool
) -> Variance:
    """The analytic variance, with the standard errors of the mean and the total replaced."""
    from joblib import Parallel, delayed

    nonprob, prob = (frame.iloc[:0, :0] for frame in means.samples.frames)
    lean = replace(means.samples, frames=(nonprob, prob), memo={})
    task = partial(_replicates, lean, unsampled(means.effective_weights), refit, seed)
    count = settings.replicates
    size = max(1, count // 20)
    batches = (delayed(task)(range(at, min(at + size, count))) for at in range(0, count, size))
    parts = []
    with Progress("Bootstrap", progress, count) as bar:
        try:
            workers = Parallel(settings.n_jobs, return_as="generator")
        except ValueError:  # a backend such as multiprocessing reports only at the end
            workers = Parallel(settings.n_jobs)
        for part in workers(batches):
            parts.append(part)
            bar.tick(len(part))
    values = np.vstack(parts)
    values = values[np.isfinite(values[:, 0])]
    failed = count - len(values)
    if len(values) < max(2, count / 2):
        raise ConvergenceError(
            f"{failed} of {count} bootstrap replicates had no solution, too many for "
            "a standard error. Merge rare levels, or use variance='analytic'."
        )
    analytic = means.variance()
    note = analytic_elsewhere(analytic.se)
    notes = [note._replace(text=f"{note.text} V1 and V2 are analytic too.")]
    if failed:
        text = (
            f"{failed} of {count} bootstrap replicates failed, for want of a solution, "
            "and were left out. The standard error may be too small."
        )
        notes.append(Note(text, serious=True))
    label = f"bootstrap, {count:,} replicates" + ", selection repeated" * settings.reselect
    se, total_se = map(float, values.std(axis=0, ddof=1))
    return Variance(label, analytic.v1, analytic.v2, se, total_se, failed, tuple(notes))
