"""A weighted sample, which answers any question with the error of both samples."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._display import plots
from .._frames.columns import Columns
from .._inference import domains
from .._inference.intervals import Estimate, estimate, root
from .._inference.significance import IndependenceTest, rao_scott
from .._messages import Note, check_count, issue, listing
from .._questionnaire.book import Book, tabulate
from .._questionnaire.questions import Questionnaire
from .._results import diagnostics
from .._results.other_rows import weights_for
from .._samples import answers
from .._samples.answers import Levels
from .._stored import stored
from .._typing import Floats, Ints
from ..errors import DataError
from . import figures
from .regression import Regression, regress
from .replicate_weights import replicate_weights
from .variance import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

By = str | Sequence[str] | None


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Weighted:
    """A non-probability sample with calibrated weights. `weigh` returns it.

    `y`, `column` and `by` are any columns of nonprob, and may be expressions. Rows that lack an
    answer are outside that estimate's domain. Each table has `est`, `se`, `ci_low`, `ci_high`,
    `n`, the unweighted base, and `thin`, which marks a base too small to trust the interval.
    """

    notes: tuple[str, ...]
    _: KW_ONLY
    _calibration: Calibration
    _frame: pd.DataFrame
    _labels: dict[str, Any]
    _procedure: str

    @property
    def weights(self) -> pd.Series:
        """On nonprob's index. They sum to the population size, or average 1 if there is none."""
        samples = self._calibration.samples
        if samples.infinite:
            return self.relative_weights.rename("weights")
        return samples.on_rows(self._calibration.weights, "weights")

    @property
    def relative_weights(self) -> pd.Series:
        """The weights, scaled to average 1."""
        samples, weights = self._calibration.samples, self._calibration.weights
        return samples.on_rows(weights * samples.counts.sum() / weights.sum(), "relative_weights")

    @property
    def effective_sample_size(self) -> float:
        """Kish's effective number of rows."""
        return diagnostics.effective_size(
            self._cell_weights, self._calibration.samples.cells.counts
        )

    @property
    def design_effect(self) -> float:
        """Kish's design effect of the unequal weights: the rows over their effective number."""
        return float(self._calibration.samples.counts.sum()) / self.effective_sample_size

    def mean(self, y: str, by: By = None, alpha: float = 0.05) -> pd.DataFrame:
        """The mean of `y`, in one row or one for each subgroup."""
        values = self._numbers(y)
        means = partial(domains.ratios, self._calibration, y=values)
        return figures.table(self._calibration, self._groups(by, values == values, y), means, alpha)

    def total(self, y: str, by: By = None, alpha: float = 0.05) -> pd.DataFrame:
        """The population total of `y`, among those who would answer it."""
        if self._calibration.samples.infinite:
            raise DataError(
                "A total needs the population size, and the margins are only shares. Pass "
                "population_size to weigh."
            )
        values = self._numbers(y)
        totals = partial(domains.totals, self._calibration, y=values)
        return figures.table(
            self._calibration, self._groups(by, values == values, y), totals, alpha
        )

    def ratio(self, y: str, x: str, by: By = None, alpha: float = 0.05) -> pd.DataFrame:
        """The total of `y` over that of `x`, among the rows that have both."""
        above, below = self._numbers(y), self._numbers(x)
        groups = self._groups(by, ~np.isnan(above + below), f"{y} / {x}")
        sizes = np.bincount(groups.codes + 1, self._calibration.weights * np.nan_to_num(below))[1:]
        if not sizes.all():
            where = "" if by is None else f" in {listing(groups.index[sizes == 0])} of {by!r}"
            raise DataError(f"{x!r} totals zero{where}, so there is no ratio to it.")
        ratios = partial(domains.ratios, self._calibration, y=above, x=below)
        return figures.table(self._calibration, groups, ratios, alpha)

    def shares(self, column: str, by: By = None, alpha: float = 0.05) -> pd.DataFrame:
        """The share of each level of `column`, indexed by subgroup and then by level."""
        codes, index = answers.levels(self._columns, column, self._rows)
        chosen = np.flatnonzero(codes >= 0), codes[codes >= 0]
        shares = partial(domains.shares, self._calibration, chosen=chosen, options=len(index))
        groups = self._groups(by, codes >= 0, column)
        return figures.table(self._calibration, groups, shares, alpha, index)

    def quantile(
        self, y: str, q: float | Sequence[float], by: By = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The least values of `y` at which its weighted distribution reaches `q`."""
        shares = np.atleast_1d(q)
        if (
            shares.dtype.kind not in "iuf"
            or shares.ndim > 1
            or not (len(shares) and ((shares > 0) & (shares < 1)).all())
        ):
            raise DataError(
                f"q must be one or more numbers between 0 and 1, such as 0.5, not {q!r}."
            )
        values = self._numbers(y)
        groups = self._groups(by, values == values, y)
        return figures.quantiles(self._calibration, groups, values, shares, alpha)

    def difference(self, y: str, by: str | Sequence[str], first: Any, second: Any) -> Estimate:
        """The mean of `y` in subgroup `first` less that in `second`; tuples for several columns."""
        values = self._numbers(y)
        groups = answers.subgroups(self._columns, by, self._rows)
        present = np.unique(groups.codes[(groups.codes >= 0) & (values == values)])
        what = f"a subgroup of {by!r} with answers to {y!r}"
        pair = present[answers.find_pair(groups.index[present], (first, second), what)]
        codes = np.select(
            [np.isnan(values), *(groups.codes == code for code in pair)], [-1, 0, 1], -1
        )
        found, samples = domains.ratios(self._calibration, codes, values), self._calibration.samples
        rare = [diagnostics.few_events(replace(samples, y=values), codes == i) for i in (0, 1)]
        thin = found.thin(domains.bases(self._calibration, codes)[1]) | rare
        figures.warn_if_thin(groups.index[pair][thin])
        est, covariance = found.est, found.covariance
        variance = covariance.trace() - 2 * covariance[0, 1]
        return estimate(est[0] - est[1], root(variance), self._calibration.degrees, method="t")

    def test(self, column: str, by: str | Sequence[str]) -> IndependenceTest:
        """Rao and Scott's test that `column` is independent of `by` in the population."""
        sides = (
            answers.levels(self._columns, column, self._rows),
            answers.subgroups(self._columns, by, self._rows),
        )
        rows = np.flatnonzero((sides[0].codes >= 0) & (sides[1].codes >= 0))
        first, second = (np.unique(side.codes[rows], return_inverse=True)[1] for side in sides)
        shape = first.max(initial=0) + 1, second.max(initial=0) + 1
        if min(shape) < 2 or shape[0] * shape[1] > 5000:
            raise DataError(
                f"{column!r} by {by!r} is a table of {shape[0]} by {shape[1]} levels with rows. A "
                "test needs at least two of each, and at most 5,000 cells."
            )
        everyone = np.where(np.isin(np.arange(len(self._rows)), rows), 0, -1)
        cells = rows, first * shape[1] + second
        est, covariance, *_ = domains.shares(
            self._calibration, everyone, cells, shape[0] * shape[1]
        )
        unit = domains.unit_variances(self._calibration, everyone).item()
        found = rao_scott(est.reshape(shape), covariance, self._calibration.degrees, unit)
        if found is None:
            raise DataError(
                f"The margins fix the table of {column!r} by {by!r}: there is nothing to test."
            )
        expected = np.outer(np.bincount(first), np.bincount(second)) / len(rows)
        if (expected * self._calibration.samples.counts[rows].mean() < 5).mean() > 0.2:
            text = f"Many cells of {column!r} by {by!r} expect under 5 rows, so the test is rough."
            issue([Note(f"{text} Merge rare levels.", serious=True)])
        return found

    def regress(self, formula: str, family: str = "auto") -> Regression:
        """The population's linear, logistic or Poisson regression, on any columns of nonprob."""
        return regress(self._calibration, self._columns, formula, family)

    def tabulate(
        self, questions: str | Sequence[Any] | Mapping[str, Any], by: By = None, alpha: float = 0.05
    ) -> Book:
        """A book of tables: each question for everyone, and by each column of `by` in turn.

        A question is a column, or a list of the columns of a select-all-that-apply question. A
        dict gives each its title. A question that cannot be tabulated is left out, with a warning.
        """
        asked = Questionnaire(self._columns, self._rows, self._labels)
        return tabulate(self._calibration, asked, questions, by, alpha, self._setting(), self.notes)

    def replicate_weights(self, replicates: int = 500, seed: int = 0) -> pd.DataFrame:
        """Bootstrap weights for other survey software, which carry the variance of both samples.

        They are full weights, with the scale ``1 / (replicates - 1)``. In R:
        ``svrepdesign(type="bootstrap", combined.weights=TRUE)``.
        """
        check_count("replicates", replicates, 2)
        check_count("seed", seed, 0)
        weights = self.weights
        matrix = replicate_weights(self._calibration, replicates, seed)
        matrix *= weights.sum() / self._calibration.weights.sum()
        return pd.DataFrame(matrix, weights.index, [f"rep_{i + 1}" for i in range(replicates)])

    def weights_for(self, table: Any) -> Any:
        """The weights that the same rule gives to the rows of another table."""
        return weights_for(self._calibration.samples, self._calibration.fit, table)

    def balance(self) -> pd.DataFrame:
        """Each design column's mean in the population, in nonprob and in nonprob weighted."""
        return diagnostics.balance(self._calibration.samples, self._cell_weights)

    def summary(self) -> Summary:
        """A statsmodels table of the weights, their design effect, and the balance."""
        from .._display.summary import summarise_weights

        return summarise_weights(self._setting(), self._sizes(), self.balance(), self.notes)

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Standardised differences before and after weighting."""
        return plots.balance(self.balance(), ax)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """The distribution of the weights' index in the population and in nonprob."""
        return plots.overlap(self._calibration.samples, self._calibration.fit.alpha, ax)

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """A histogram of the weights."""
        return plots.weights(self._cell_weights, self._calibration.samples.cells.counts, ax)

    def plot_by(self, y: str, by: str | Sequence[str], ax: Axes | None = None) -> Axes:
        """A forest plot of subgroup means."""
        table = self.mean(y, by).assign(outcome=y)
        return plots.forest(table, (table.thin, "thin"), self.mean(y).est.iloc[0], ax)

    def __repr__(self) -> str:
        return (
            f"<Weighted: {self._calibration.samples.counts.sum():,.0f} rows, design effect "
            f"{self.design_effect:.2f}; {self._procedure}>"
        )

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._frame, "nonprob")

    @property
    def _rows(self) -> Ints:
        return self._calibration.samples.nonprob_rows

    @property
    def _cell_weights(self) -> Floats:
        samples, weights = self._calibration.samples, np.asarray(self._calibration.fit.weights)
        return weights * (samples.counts.sum() / samples.size if samples.infinite else 1)

    def _setting(self) -> dict[str, str]:
        samples = self._calibration.samples
        return {
            "Weights": self._procedure,
            "Formula": samples.formula,
            "Reference": samples.design.description,
        }

    def _sizes(self) -> dict[str, str]:
        samples, relative = self._calibration.samples, np.asarray(self._calibration.fit.weights)
        relative = relative * samples.counts.sum() / samples.size
        return {
            "Non-probability rows": f"{samples.counts.sum():,.0f}",
            "Design effect": f"{self.design_effect:.2f}",
            "Reference rows": f"{0 if samples.margins_only else len(samples.prob_rows):,}",
            "Effective size": f"{self.effective_sample_size:,.0f}",
            "Population size": "not given" if samples.infinite else f"{samples.size:,.0f}",
            "Smallest weight / mean": f"{relative.min():.2f}",
            "Degrees of freedom": f"{self._calibration.degrees:,}",
            "Largest weight / mean": f"{relative.max():.2f}",
        }

    def _numbers(self, y: str) -> Floats:
        return answers.numbers(self._columns, y, self._rows)

    def _groups(self, by: By, answered: np.ndarray, name: str) -> Levels:
        groups = answers.among(answers.subgroups(self._columns, by, self._rows), answered, name)
        return groups if by is not None else groups._replace(index=pd.Index([name]))
