"""The result of every estimator."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._display import plots
from .._inference.intervals import Estimate, degrees_of_freedom, estimate, is_proportion
from .._inference.means import Means
from .._messages import Note, issue
from .._solvers.fit import Coefficients, Selection
from .._solvers.selection.penalties import Penalty
from .._stored import stored
from .._stored.format_1 import result_fields
from .._typing import Floats, Ints
from . import diagnostics, subgroups
from .combined import Combined, combine
from .other_rows import weights_for
from .reproducing_weights import reproducing_weights
from .sensitivity import Sensitivity, sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

    from .._display.text_tables import Table


@stored(public=True, from_format_2=result_fields)
@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An estimate of a population mean. Estimators return it; it is not for users to construct.

    Attributes
    ----------
    outcome, estimator : str
        The outcome as written in the formula, and the function that made the estimate.
    est, se : float
    v1, v2 : float
        The variance from the reference sample and from nonprob. ``se² = v1 + v2``, except that a
        bootstrap replaces `se` alone.
    naive : float
        The unadjusted mean of nonprob.
    total : Estimate
        The population total, as ``(est, se)``.
    notes : tuple of str
        What a reader should know about this fit, warnings included.
    failed_replicates : int
        The bootstrap replicates that had no solution.
    """

    outcome: str
    estimator: str
    est: float
    se: float
    v1: float
    v2: float
    naive: float
    total: Estimate
    notes: tuple[str, ...]
    failed_replicates: int
    _: KW_ONLY
    _means: Means
    _selection: Selection
    # The summary's lines for the procedure and for the variance.
    _procedure: str
    _variance: str
    _warnings: tuple[Note, ...] = ()

    @property
    def family(self) -> str:
        """ "gaussian", "binomial" or "poisson"."""
        return self._means.samples.cells.family.name

    @property
    def n_nonprob(self) -> int:
        """The rows of nonprob that were used, counting `freq_weights`."""
        return round(float(self._means.samples.counts.sum()))

    @property
    def n_prob(self) -> int:
        """The rows of the reference that were used; 0 for margins."""
        samples = self._means.samples
        return 0 if samples.margins_only else len(samples.prob_rows)

    @property
    def population_size(self) -> float:
        return self._means.samples.size

    @property
    def penalty(self) -> Penalty | None:
        """The penalties that were used. Passing this as `penalty` repeats the fit."""
        return self._selection.penalty

    @property
    def alpha_selected(self) -> list[str]:
        """The design columns selected for the sampling score, without the intercept."""
        return self._names(self._selection.sampling)[1:]

    @property
    def beta_selected(self) -> list[str]:
        """The design columns selected for the outcome model, without the intercept."""
        return self._names(self._selection.outcome)[1:]

    @property
    def alpha(self) -> pd.Series | None:
        """The sampling score's coefficients after the refit, in the covariates' own units."""
        return self._in_units(self._means.fit.alpha, "alpha", 1.0, 0.0)

    @property
    def beta(self) -> pd.Series | None:
        """The outcome model's coefficients after the refit, in the user's units."""
        samples = self._means.samples
        scale, shift = {
            "gaussian": (samples.y_scale, samples.y_offset),
            "binomial": (1.0, 0.0),
            "poisson": (1.0, float(np.log(samples.y_scale))),
        }[self.family]
        return self._in_units(self._means.fit.beta, "beta", scale, shift)

    @property
    def sampling_score(self) -> pd.Series | None:
        """Each used row's estimated chance of being in nonprob, on nonprob's index."""
        return self._on_rows(self._means.fit.sampling_score, "sampling_score")

    @property
    def weights(self) -> pd.Series | None:
        """Weights for the used rows of nonprob, whose weighted mean of the outcome is `est`.

        They include `freq_weights`. With ``hajek=False``, divide the weighted total by
        `population_size` instead.
        """
        weights = reproducing_weights(self._means)
        return None if weights is None else self._means.samples.row_weights(weights)

    @property
    def effective_sample_size(self) -> float:
        """Kish's effective size of nonprob under the weights, or under those implied."""
        return self._spread().effective_size

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> tuple[float, float]:
        """The interval with confidence ``1 - alpha``.

        `method` is "normal", "t" on the design's degrees of freedom, or "logit" for a proportion.
        By default it is normal, except for a proportion whose limits would leave [0, 1].
        """
        samples = self._means.samples
        mean = estimate(self.est, self.se, degrees_of_freedom(samples), is_proportion(samples))
        return mean.conf_int(alpha, method)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A statsmodels table: print it, or call `as_html`, `as_latex` or `as_csv`."""
        from .._display import summary

        row, weights = self.to_frame(alpha).iloc[0], self._spread()
        return summary.summarise(row, self._setting(), weights, self._terms(), self.notes, alpha)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One tidy row."""
        low, high = self.conf_int(alpha)
        row = {"outcome": self.outcome, "est": self.est, "se": self.se}
        row |= {"ci_low": low, "ci_high": high}
        rest = "v1 v2 naive n_nonprob n_prob population_size effective_sample_size estimator family"
        return pd.DataFrame([row | {name: getattr(self, name) for name in rest.split()}])

    def by(self, columns: str | Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """Subgroup means, indexed by the levels of one or more columns that both samples have.

        The standard errors are linearised, and count both samples and the fitted models. `thin`
        marks a subgroup with too few rows for its interval to be trusted.
        """
        with self._subgroups(columns) as found:
            frame, notes = subgroups.table(*found, alpha)
        issue(notes)
        return frame

    def difference(self, columns: str | Sequence[str], first: Any, second: Any) -> Estimate:
        """The mean of subgroup `first` less that of `second`; tuples for several columns."""
        with self._subgroups(columns) as groups:
            found, notes = subgroups.difference(*groups, (first, second))
        issue(notes)
        return found

    def sensitivity(self, odds_ratios: Iterable[float] | None = None) -> Sensitivity:
        """The estimate if the odds of joining also depended on the outcome, by these ratios."""
        return sensitivity(
            self._means.samples, self._selection.union, (self.est, self.se), odds_ratios
        )

    def combine(self) -> Combined:
        """This estimate combined with the reference's own, where `prob` has the outcome too."""
        return combine(self._means)

    def weights_for(self, table: Any) -> Any:
        """The sampling score's weights, or a calibration's, for the rows of another table.

        For a Dask DataFrame they are a lazy Series. For a polars LazyFrame or a DuckDB relation
        they are a lazy column, `weights`, that is added to it.
        """
        return weights_for(self._means.samples, self._means.fit, table)

    def balance(self) -> pd.DataFrame:
        """Each design column's mean in the population, in nonprob and in nonprob weighted.

        The standardised differences are from the population, in its standard deviations. A
        regression prediction has no weights, so those that it implies are used.
        """
        return diagnostics.balance(self._means.samples, self._cell_weights())

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Standardised differences before and after weighting (Yang, Kim & Song's Figure 3)."""
        return plots.balance(self.balance(), ax)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """The sampling score's distribution in the population and in nonprob."""
        return plots.overlap(self._means.samples, self._means.fit.alpha, ax)

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """A histogram of the weights, or of those implied."""
        return plots.weights(self._cell_weights(), self._means.samples.cells.counts, ax)

    def plot_path(self, model: str | None = None, ax: Axes | None = None) -> Axes:
        """The "outcome" model's coefficients as its penalty falls, or else the "sampling" one's."""
        return plots.path(self._selection, self._means.samples.cells.names, model, ax)

    def plot_cv(self, model: str | None = None, ax: Axes | None = None) -> Axes:
        """The cross-validation curve of the "outcome" model, or else of the "sampling" one."""
        return plots.cross_validation(self._selection, model, ax)

    def plot_by(self, columns: str | Sequence[str], ax: Axes | None = None) -> Axes:
        """A forest plot of subgroup means."""
        table = self.by(columns)
        return plots.forest(table, (table.thin, "thin"), self.est, ax)

    def export_r(self, folder: str | os.PathLike[str]) -> Path:
        """Write the data, and an R script that repeats this fit; return the script's path.

        Only for a fit with `lambda_a` and `lambda_b`. Run the script with ``Rscript``.
        """
        from .._display.export import export_r

        return export_r(
            self._means.samples, self._selection, Estimate(self.est, self.se), Path(folder)
        )

    def _setting(self) -> dict[str, str]:
        from .._display.summary import describe

        return {
            "Procedure": self._procedure,
            "Formula": self._means.samples.formula,
            "Selection": describe(self._selection),
            "Reference": self._means.samples.design.description,
            "Variance": self._variance,
        }

    def _terms(self) -> list[Table]:
        from .._display.summary import terms

        models = {
            "sampling score": (self.alpha, self.alpha_selected),
            "outcome model": (self.beta, self.beta_selected),
        }
        return terms(self._means.samples.cells.names, models, self._selection)

    @contextmanager
    def _subgroups(
        self, columns: str | Sequence[str]
    ) -> Iterator[tuple[Means, subgroups.Groups, subgroups.Measure]]:
        yield self._means, subgroups.find_groups(self._means, columns), subgroups.measure

    def _outcome_variance(self) -> float:
        samples = self._means.samples
        return float(np.average((samples.outcome - self.naive) ** 2, weights=samples.counts))

    def _spread(self) -> diagnostics.Spread:
        return diagnostics.spread(self._cell_weights(), self._means.samples.cells.counts)

    def _cell_weights(self) -> Floats:
        """One row's weight in each cell: the estimator's own, or else those that it implies."""
        weights = reproducing_weights(self._means)
        return self._means.effective_weights if weights is None else weights

    def _names(self, columns: Ints | None) -> list[str]:
        names = self._means.samples.cells.names
        return [] if columns is None else [names[column] for column in columns]

    def _in_units(
        self, model: Coefficients | None, name: str, scale: float, shift: float
    ) -> pd.Series | None:
        if model is None:
            return None
        samples = self._means.samples
        values = scale * model.values / samples.scale[model.columns]
        values[0] += shift - values @ samples.centre[model.columns]
        return pd.Series(values, index=self._names(model.columns), name=name)

    def _on_rows(self, values: Floats | None, name: str) -> pd.Series | None:
        if values is None:
            return None
        samples = self._means.samples
        return samples.on_rows(values[samples.nonprob_cell], name)

    def __repr__(self) -> str:
        low, high = self.conf_int()
        return (
            f"<Result {self.estimator}: mean of {self.outcome} = {self.est:.7g}, "
            f"se {self.se:.4g}, 95% interval ({low:.6g}, {high:.6g})>"
        )
