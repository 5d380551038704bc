"""The bootstrap: both samples are reweighted, and the estimator is fitted again."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np

from .._memory import require_memory
from .._messages import Note, check_count, check_flag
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

# A function that fits the estimator to one replicate. It is pickled for the workers, so it must
# be a module's function, or a partial of one.
Refit = Callable[[Samples, np.random.Generator], Fit]
# The replicates go to the workers in this many batches, and the progress bar moves after each.
_BATCHES = 20


@stored(public=True)
@dataclass(frozen=True)
class Bootstrap:
    """A bootstrap standard error, for an estimator's ``variance`` argument.

    Each replicate reweights both samples and fits the estimator again. The reference is resampled
    by its own design, and so is each reference of a list. Each row of ``nonprob`` gets a random
    multiplier with mean 1 and variance ``1 - π``, where π is its estimated chance of joining.

    The bootstrap gives the standard errors of the overall mean and total. Subgroups keep the
    analytic variance. The estimator's ``seed`` fixes the replicates.

    Parameters
    ----------
    replicates : int, default 500
        The number of replicates. With 500, the standard error is itself uncertain by about 3%.
    n_jobs : int, optional
        The number of joblib workers, or -1 for one on each core. The default is one, or whatever
        an enclosing ``joblib.parallel_config`` says. The answer does not depend on it.
    reselect : bool, default False
        Whether each replicate repeats the selection of variables, with its cross-validation. This
        is much slower. By default each replicate keeps the variables of the full fit.

    Returns
    -------
    Bootstrap
        The settings. Nothing is computed until an estimator is given them.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> variance = fpm.Bootstrap(replicates=20)
    >>> fit = fpm.calibration(
    ...     "visits ~ diseases", data.nonprob, data.prob, weights="weight", variance=variance
    ... )
    >>> round(fit.se, 1)
    0.1
    """

    replicates: int = 500
    n_jobs: int | None = None
    reselect: bool = False

    def __post_init__(self) -> None:
        check_count("replicates", self.replicates, 2)
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise DataError(f"n_jobs must be a number of workers, or -1, not {self.n_jobs!r}.")
        check_flag("reselect", self.reselect)


def _replicates(
    samples: Samples, spread: Floats, refit: Refit, seed: int, numbers: range
) -> Floats:
    """The (len(numbers), 2) means and totals of these replicates, with NaN where one fails.

    `spread` is the variance of the multipliers in each cell of nonprob, which is 1 - π. Each
    replicate has a generator of its own, so its result does not depend on the worker that runs it.
    """
    from threadpoolctl import threadpool_limits

    values = np.full((len(numbers), 2), np.nan)
    # The number of BLAS threads changes the last digits of a sum, so every worker uses just one.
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
    """The bootstrap standard errors of the mean and the total. V1 and V2 stay analytic."""
    from joblib import Parallel, delayed

    # The workers need none of the user's frames.
    nonprob, prob = (frame.iloc[:0, :0] for frame in means.samples.frames)
    lean = replace(means.samples, frames=(nonprob, prob), memo={})
    task = partial(_replicates, lean, unsampled(means.effective_weights), refit, seed)
    count = settings.replicates
    # Each replicate leaves two numbers, which are copied once as the batches are joined.
    require_memory(32 * count, f"{count:,} bootstrap replicates", "Use fewer, such as 500.")
    size = max(1, count // _BATCHES)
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
    # With half of the replicates gone, those that are left no longer stand for all samples.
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
        notes.append(Note(text, serious=True, kind="failed replicates"))
    label = f"bootstrap, {count:,} replicates{', selection repeated' if settings.reselect else ''}"
    se, total_se = map(float, values.std(axis=0, ddof=1))
    return Variance(label, analytic.v1, analytic.v2, se, total_se, failed, tuple(notes))
