"""The bootstrap: both samples are reweighted, and the estimator is fitted again."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from .._estimators.method import Method
from .._estimators.selection import Selector
from .._messages import check_count
from .._progress import Progress
from .._references.design import gamma_counts
from .._results.record import Choice
from .._samples.prepare import Study
from .._solvers.penalties import Penalty
from .._typing import Floats
from ..errors import ConvergenceError, DataError
from .means import point_estimate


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


@dataclass(frozen=True, eq=False)
class Replicator:
    """All that a worker needs. `reselect` is the penalty to select with, or None to hold fixed."""

    method: Method
    study: Study
    choice: Choice
    unsampled: Floats
    reselect: Penalty | None
    seed: int

    def __call__(self, numbers: range) -> Floats:
        """The mean and the total of each of these replicates, or NaN where one fails."""
        from threadpoolctl import threadpool_limits

        # A threaded BLAS sums in another order, and workers get fewer threads than their parent.
        with threadpool_limits(1, user_api="blas"):
            return np.array([self._replicate(number) for number in numbers])

    def _replicate(self, number: int) -> tuple[float, float]:
        rng, samples = np.random.default_rng([self.seed, 1, number]), self.study.samples
        # A unit that was sure to be in nonprob adds no variance: hence 1 - π.
        counts = gamma_counts(rng, samples.counts, self.unsampled[samples.nonprob_cell])
        study = replace(
            self.study, samples=samples.reweighted(counts, samples.design.resample(rng))
        )
        choice = self.choice
        if study.samples.cells.population <= 0:
            return np.nan, np.nan
        try:
            if self.reselect is not None:
                selector = Selector(self.reselect, int(rng.integers(2**32)), lambda: None)
                choice = self.method.choose(study, selector)
            est = point_estimate(study.samples, self.method.fit(study, choice))
        except ConvergenceError:
            return np.nan, np.nan
        return est, est * (samples if samples.rescaled else study.samples).size


def bootstrap(settings: Bootstrap, replicator: Replicator, progress: bool) -> tuple[Floats, int]:
    """The standard errors of the mean and of the total, and how many replicates failed."""
    from joblib import Parallel, delayed

    frames = replicator.study.frames
    lean = replace(replicator.study, frames=(frames[0].iloc[:0, :0], frames[1].iloc[:0, :0]))
    task = replace(replicator, study=lean)
    count = settings.replicates
    size = max(1, count // 20)
    batches = (delayed(task)(range(at, min(at + size, count))) for at in range(0, count, size))
    parts = []
    with Progress("Bootstrap", progress, count) as bar:
        for part in Parallel(settings.n_jobs, return_as="generator")(batches):
            parts.append(part)
            bar.tick(len(part))
    values = np.vstack(parts)
    values = values[np.isfinite(values[:, 0])]
    if len(values) < max(2, count / 2):
        raise ConvergenceError(
            f"{count - len(values)} of {count} bootstrap replicates had no solution, too many for "
            "a standard error. Merge rare levels, or use variance='analytic'."
        )
    return values.std(axis=0, ddof=1), count - len(values)
