"""How an estimator reaches the rows of its tables."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from .._checks.missing_codes import suspect_codes
from .._inference.formula_check import check
from .._inference.means import LinearisedMeans, Means
from .._messages import Note
from .._progress import Progress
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
    `steps.open_route` chooses between them, so no estimator asks which kind of table it has.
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

    def require_rows(self, what: str, instead: str) -> None:
        """Raise an error unless every row is in memory. It says that `what` needs them."""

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
