"""The result of every estimator."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._display import plots
from .._display.layout import Layout, ShownAsSummary
from .._display.margin_summary import sources_tables
from .._display.summary import settings
from .._display.table import Table
from .._inference.intervals import Estimate, degrees_of_freedom, estimate, is_proportion
from .._inference.means import Means
from .._memory import within_memory
from .._messages import Note, issue
from .._solvers.fit import Coefficients, Selection
from .._solvers.selection.penalties import Penalty
from .._stored import stored
from .._stored.format_1 import result_fields
from .._typing import Floats, Ints, LazyTable, TableLike
from . import diagnostics, result_tables, subgroups
from .combined import Combined, combine
from .other_rows import weights_for
from .r_export import export_r
from .reproducing_weights import reproducing_weights
from .sensitivity import Sensitivity, sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

# The attributes that follow the estimate and its interval in `Result.to_frame`.
_FACTS = (
    "v1", "v2", "naive", "n_nonprob", "n_prob", "population_size", "effective_sample_size",
    "estimator", "family",
)  # fmt: skip


@stored(public=True, from_format_2=result_fields)
@dataclass(frozen=True, eq=False, repr=False)
class Result(ShownAsSummary):
    """An estimate of a population mean. Estimators return it; it is not for users to construct.

    A result cannot be changed, and can be pickled. The pickle opens in any later release. It holds
    the rows of both samples, so guard it as you do the data.

    Attributes
    ----------
    outcome : str
        The outcome, as the formula writes it.
    estimator : str
        The name of the function that made the estimate.
    est, se : float
        The estimate and its standard error. The standard error counts the sampling error of both
        samples. It leaves out any selection bias that the covariates do not explain.
    v1, v2 : float
        The parts of the variance that come from the reference and from nonprob, so that
        ``se² = v1 + v2``. A bootstrap replaces ``se`` alone, and these two stay analytic.
    naive : float
        The unadjusted mean of nonprob.
    total : Estimate
        The population total, as ``(est, se)``. Its standard error counts the error in the
        estimated population size, unless ``population_size`` was given.
    notes : tuple of str
        What a reader should know about this fit, warnings included.
    failed_replicates : int
        The number of bootstrap replicates that had no solution.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
    >>> round(fit.naive, 2), round(fit.est, 2), round(fit.se, 2)
    (3.57, 3.0, 0.08)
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
        """The family of the outcome model.

        Returns
        -------
        str
            ``"gaussian"``, ``"binomial"`` or ``"poisson"``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.family
        'gaussian'
        """
        return self._means.samples.cells.family.name

    @property
    def n_nonprob(self) -> int:
        """The number of rows of nonprob that were used.

        Returns
        -------
        int
            A row with ``freq_weights`` counts that many times.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.n_nonprob
        2948
        """
        return round(float(self._means.samples.counts.sum()))

    @property
    def n_prob(self) -> int:
        """The number of rows of the reference that were used.

        Returns
        -------
        int
            It is 0 for margins. For a list of references, it counts the rows of all of them.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.n_prob
        1524
        """
        samples = self._means.samples
        if samples.margins_only:
            return sum(source.rows for source in samples.sources)
        return len(samples.prob_rows)

    @property
    def population_size(self) -> float:
        """The number of units in the population.

        Returns
        -------
        float
            The size that was given, or else the sum of the reference's weights.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> round(fit.population_size)
        20619
        """
        return self._means.samples.size

    @property
    def penalty(self) -> Penalty | None:
        """The penalties that selected the terms.

        Returns
        -------
        Penalty or None
            Pass it as ``penalty`` to repeat the fit without cross-validation. It is None if no
            penalty was used, and for R's procedure.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits ~ diseases + limitation"
        >>> fit = fpm.integrative_fpm(formula, data.nonprob, data.prob, weights="weight")
        >>> fit.penalty.kind
        'scad'
        """
        return self._selection.penalty

    @property
    def alpha_selected(self) -> list[str]:
        """The design columns that were selected for the sampling score.

        Returns
        -------
        list of str
            Their names, without the intercept.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits ~ diseases + limitation"
        >>> fit = fpm.integrative_fpm(formula, data.nonprob, data.prob, weights="weight")
        >>> fit.alpha_selected
        ['diseases', 'limitation']
        """
        return self._names(self._selection.sampling)[1:]

    @property
    def beta_selected(self) -> list[str]:
        """The design columns that were selected for the outcome model.

        Returns
        -------
        list of str
            Their names, without the intercept.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits ~ diseases + limitation"
        >>> fit = fpm.integrative_fpm(formula, data.nonprob, data.prob, weights="weight")
        >>> fit.beta_selected
        ['diseases', 'limitation']
        """
        return self._names(self._selection.outcome)[1:]

    @property
    def alpha(self) -> pd.Series | None:
        """The sampling score's coefficients, from the unpenalised refit.

        Returns
        -------
        pandas.Series or None
            In the covariates' own units. It is None if the estimator has no sampling score.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.alpha.round(2).tolist()
        [-2.8, 0.08]
        """
        return self._in_units(self._means.fit.alpha, "alpha", 1.0, 0.0)

    @property
    def beta(self) -> pd.Series | None:
        """The outcome model's coefficients, from the unpenalised refit.

        Returns
        -------
        pandas.Series or None
            In the user's units. It is None if the estimator has no outcome model.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits ~ diseases + limitation"
        >>> fit = fpm.integrative_fpm(formula, data.nonprob, data.prob, weights="weight")
        >>> fit.beta.round(2).tolist()
        [1.6, 0.11, 0.85]
        """
        samples = self._means.samples
        scale, shift = {
            "gaussian": (samples.y_scale, samples.y_offset),
            "binomial": (1.0, 0.0),
            "poisson": (1.0, float(np.log(samples.y_scale))),
        }[self.family]
        return self._in_units(self._means.fit.beta, "beta", scale, shift)

    @property
    def sampling_score(self) -> pd.Series | None:
        """Each row's estimated chance of being in nonprob.

        Returns
        -------
        pandas.Series or None
            On the index of the rows that were used. It is None without a sampling score.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.sampling_score.head(3).round(3).tolist()
        [0.156, 0.156, 0.156]
        """
        return self._on_rows(self._means.fit.sampling_score, "sampling_score")

    @property
    @within_memory()
    def weights(self) -> pd.Series | None:
        """Weights for the rows of nonprob, whose weighted mean of the outcome is ``est``.

        They include ``freq_weights``. With ``hajek=False``, ``est`` is their weighted total divided
        by ``population_size``.

        Returns
        -------
        pandas.Series or None
            On the index of the rows that were used. It is None for a regression prediction.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> round(float(fit.weights @ data.nonprob.visits / fit.weights.sum()), 2)
        3.0
        """
        weights = reproducing_weights(self._means)
        return None if weights is None else self._means.samples.row_weights(weights)

    @property
    def effective_sample_size(self) -> float:
        """Kish's effective size of nonprob, ``(Σ w)² / Σ w²``.

        Returns
        -------
        float
            For a regression prediction, it uses the weights that the regression implies.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> round(fit.effective_sample_size)
        2394
        """
        return self._spread().effective_size

    def conf_int(
        self, alpha: float = 0.05, method: Literal["normal", "t", "logit"] | None = None
    ) -> tuple[float, float]:
        """The confidence interval for the population mean.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        method : {"normal", "t", "logit"}, optional
            ``"normal"`` uses normal quantiles. ``"t"`` uses Student's, on the design's degrees of
            freedom. ``"logit"`` is for an outcome that is 0 or 1, and is symmetric in the log odds.
            The default is normal, but logit for a proportion whose limits would leave [0, 1].

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> [round(limit, 2) for limit in fit.conf_int()]
        [2.84, 3.16]
        """
        samples = self._means.samples
        mean = estimate(self.est, self.se, degrees_of_freedom(samples), is_proportion(samples))
        return mean.conf_int(alpha, method)

    @within_memory()
    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimate, how it was made, the models' coefficients and the notes, as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> str(fit.summary()).splitlines()[0].strip()
        'Population mean of visits'
        """
        return self._layout(alpha).summary()

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate and the facts of the fit, as one row of a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            With ``outcome``, ``est``, ``se``, ``ci_low``, ``ci_high``, ``v1``, ``v2``, ``naive``,
            ``n_nonprob``, ``n_prob``, ``population_size``, ``effective_sample_size``, ``estimator``
            and ``family``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.to_frame()[["outcome", "est", "se"]].round(2)
          outcome  est    se
        0  visits  3.0  0.08
        """
        low, high = self.conf_int(alpha)
        row = {"outcome": self.outcome, "est": self.est, "se": self.se}
        row |= {"ci_low": low, "ci_high": high}
        return pd.DataFrame([row | {name: getattr(self, name) for name in _FACTS}])

    @within_memory()
    def by(self, columns: str | Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """The mean in each subgroup.

        The standard errors count both samples and the fitted models. They are always analytic,
        even if the fit has a bootstrap or a published variance. Each estimate is kept within the
        outcome's range, and a share's interval is symmetric in the log odds. A subgroup that only
        one sample has is left out, with a warning.

        Parameters
        ----------
        columns : str or list of str
            The columns that form the subgroups, or expressions such as ``"age > 65"``. Both
            samples must have them, but they need not be in the formula.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by subgroup, with ``est``, ``se``, ``ci_low``, ``ci_high`` and each subgroup's
            sizes. ``thin`` marks a subgroup with few effective rows or events, whose interval is
            widened and still rough.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.by("deductible").est.round(2).tolist()
        [3.17, 2.49]
        """
        with self._subgroups(columns) as found:
            frame, notes = subgroups.table(*found, alpha)
        issue(notes)
        return frame

    @within_memory()
    def difference(self, columns: str | Sequence[str], first: Any, second: Any) -> Estimate:
        """The mean of one subgroup less that of another.

        The standard error allows for the covariance of the two. As in ``by``, it is analytic.

        Parameters
        ----------
        columns : str or list of str
            The columns that form the subgroups, or expressions such as ``"age > 65"``. Both
            samples must have them, but they need not be in the formula.
        first, second : label or tuple of labels
            The two subgroups. With several columns, each is a tuple with a level for each column.

        Returns
        -------
        Estimate
            The difference and its standard error. It has ``conf_int()``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> gap = fit.difference("health", "good", "excellent")
        >>> round(gap.est, 2), round(gap.se, 2)
        (0.27, 0.17)
        """
        with self._subgroups(columns) as groups:
            found, notes = subgroups.difference(*groups, (first, second))
        issue(notes)
        return found

    @within_memory()
    def sensitivity(self, odds_ratios: Iterable[float] | None = None) -> Sensitivity:
        """What the estimate would be if joining also depended on the outcome itself.

        Every estimator assumes that people with the same covariates are equally likely to join,
        whatever their outcome. This shows how far the estimate moves if they are not. It cannot
        tell which odds ratio is the true one. ``Weighted.audit`` measures the bias instead.

        Parameters
        ----------
        odds_ratios : iterable of float, optional
            The odds of joining with a higher outcome, over those with a lower one. The default
            runs from 1/4 to 4. A ratio at which no weights exist is left out, with a warning.

        Returns
        -------
        Sensitivity
            The estimate and its interval at each odds ratio.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
        >>> fit.sensitivity([0.5, 1, 2]).to_frame().est.round(2).tolist()
        [0.83, 0.74, 0.61]
        """
        return sensitivity(
            self._means.samples, self._selection.union, (self.est, self.se), odds_ratios
        )

    @within_memory()
    def combine(self) -> Combined:
        """Combine this estimate with the reference's own, where ``prob`` has the outcome too.

        The gap between the two is also the one direct test of the method's assumption. Both the
        test and the combination use the analytic variance. If the fit has another, a note says so.

        Returns
        -------
        Combined
            The combined estimate, the reference's own, and the test of their difference.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> survey = data.prob.join(data.population.visits)
        >>> fit = fpm.ipw("visits ~ .", data.nonprob, survey, weights="weight")
        >>> both = fit.combine()
        >>> round(fit.se, 3), round(both.se, 3)
        (0.084, 0.071)
        """
        return combine(self._means, self.se)

    @within_memory()
    def weights_for(self, table: TableLike | LazyTable) -> Any:
        """The weights that this fit's rule gives to the rows of another table.

        The rule is the sampling score, or a linear or raking calibration.

        Parameters
        ----------
        table : DataFrame or lazy table
            Rows that have the formula's covariates.

        Returns
        -------
        pandas.Series or lazy table
            A weight for each row, and NaN for a row that the fit would have dropped. A Dask
            DataFrame gets a lazy Series. A polars LazyFrame or a DuckDB relation is returned with a
            new lazy column, ``weights``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.weights_for(data.nonprob.head(3)).round(1).tolist()
        [6.4, 6.4, 6.4]
        """
        return weights_for(self._means.samples, self._means.fit, table)

    @within_memory()
    def balance(self) -> pd.DataFrame:
        """How close the weights bring each design column's mean to the population's.

        A regression prediction has no weights, so those that it implies are used.

        Returns
        -------
        pandas.DataFrame
            For each design column: its ``population`` mean, and its ``raw`` and ``weighted`` mean
            in nonprob. ``std_diff_raw`` and ``std_diff_weighted`` are the gaps from the population,
            in the population's standard deviations.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> fit.balance().loc["diseases", ["population", "raw", "weighted"]].round(1).tolist()
        [11.2, 14.8, 11.0]
        """
        return diagnostics.balance(self._means.samples, self._cell_weights())

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Plot the standardised differences of ``balance``, before and after weighting.

        This is Figure 3 of Yang, Kim & Song (2020). The 80 least balanced columns are shown.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> ax = fit.plot_balance()
        >>> ax.get_xlabel()
        'Standardised difference from the population'
        """
        return plots.balance(self.balance(), ax)

    @within_memory()
    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """Plot the sampling score's distribution in the population and in nonprob.

        Where the population has people and nonprob has none, the estimate is an extrapolation. The
        plot needs a sampling score, and a reference with rows.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> ax = fit.plot_overlap()
        >>> ax.get_xlabel()
        'Sampling score, on the scale of its link (log odds for logit)'
        """
        return plots.overlap_histograms(
            *diagnostics.overlap(self._means.samples, self._means.fit.alpha), ax
        )

    def plot_weights(self, ax: Axes | None = None) -> Axes:
        """Plot a histogram of the weights, or of those that a regression prediction implies.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> ax = fit.plot_weights()
        >>> ax.get_xlabel()
        'Weight: population units for each row'
        """
        weights, counts = self._cell_weights(), self._means.samples.cells.counts
        return plots.weight_histogram(
            weights, counts, diagnostics.effective_size(weights, counts), ax
        )

    def plot_path(
        self, model: Literal["outcome", "sampling"] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Plot a model's coefficients as its penalty falls. The fit must have used a penalty.

        Parameters
        ----------
        model : {"outcome", "sampling"}, optional
            The outcome model or the sampling score. The default is the outcome model, if the fit
            selected terms for one.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits ~ diseases + limitation"
        >>> fit = fpm.integrative_fpm(formula, data.nonprob, data.prob, weights="weight")
        >>> ax = fit.plot_path()
        >>> ax.get_xlabel()
        'Penalty of the outcome model (log scale)'
        """
        return plots.path(self._selection.paths, self._means.samples.cells.names, model, ax)

    def plot_cv(
        self, model: Literal["outcome", "sampling"] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Plot the cross-validation curve by which a model's penalty was chosen.

        Parameters
        ----------
        model : {"outcome", "sampling"}, optional
            The outcome model or the sampling score. The default is the outcome model, if the fit
            selected terms for one.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits ~ diseases + limitation"
        >>> fit = fpm.integrative_fpm(formula, data.nonprob, data.prob, weights="weight")
        >>> ax = fit.plot_cv("sampling")
        >>> ax.get_xlabel()
        'Penalty of the sampling score (log scale)'
        """
        return plots.cross_validation(self._selection.paths, model, ax)

    def plot_by(self, columns: str | Sequence[str], ax: Axes | None = None) -> Axes:
        """Plot the subgroup means of ``by``, with their 95% intervals.

        Parameters
        ----------
        columns : str or list of str
            The columns that form the subgroups, or expressions such as ``"age > 65"``. Both
            samples must have them, but they need not be in the formula.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("visits ~ diseases", data.nonprob, data.prob, weights="weight")
        >>> ax = fit.plot_by("health")
        >>> ax.get_xlabel()
        'Mean of visits, with its 95% interval'
        """
        table = self.by(columns)
        return plots.forest(table, (table.thin, "thin"), self.est, ax)

    @within_memory()
    def export_r(self, folder: str | os.PathLike[str]) -> Path:
        """Write the data, and an R script that repeats this fit with the R package.

        It is only for R's procedure, which ``lambda_a`` and ``lambda_b`` select. Run the script
        with ``Rscript``. It prints R's answer beside this one, and says whether they agree.

        Parameters
        ----------
        folder : str or path
            Where to write the three files. It is made if need be. An earlier export is replaced,
            but no other file is.

        Returns
        -------
        pathlib.Path
            The script, ``integrativefpm_fit.R``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> import tempfile
        >>> data = fpm.datasets.rand_health()
        >>> options = dict(weights="weight", lambda_a=0.1, lambda_b=0.1)
        >>> fit = fpm.integrative_fpm("visits ~ limitation", data.nonprob, data.prob, **options)
        >>> folder = tempfile.TemporaryDirectory()
        >>> fit.export_r(folder.name).name
        'integrativefpm_fit.R'
        >>> folder.cleanup()
        """
        return export_r(
            self._means.samples, self._selection, Estimate(self.est, self.se), Path(folder)
        )

    def __getitem__(self, outcome: str) -> Result:
        """This result, by its outcome's name, so that ``fit["y"]`` serves one outcome or many."""
        if outcome != self.outcome:
            raise KeyError(f"This fit's one outcome is {self.outcome!r}, not {outcome!r}.")
        return self

    __iter__ = None  # otherwise Python would try to iterate by calling `__getitem__` with 0, 1, ...

    def _layout(self, alpha: float = 0.05) -> Layout:
        """What the summary and a notebook show."""
        frame = self.to_frame(alpha)
        tables = [
            settings(f"Population mean of {self.outcome}", self._setting()),
            *sources_tables(self._means.samples.sources),
            result_tables.sizes_table(frame.iloc[0], self._spread()),
            result_tables.mean_table(frame, alpha),
        ]
        return Layout([*tables, *self._terms()], self.notes)

    def _setting(self) -> dict[str, str]:
        """The lines that head the summary: how the estimate was made."""
        return {
            "Procedure": self._procedure,
            "Formula": self._means.samples.formula,
            "Selection": result_tables.describe_selection(self._selection),
            "Reference": self._means.samples.design.description,
            "Variance": self._variance,
        }

    def _terms(self) -> list[Table]:
        """The summary's table of coefficients and selected terms, if there is one."""
        models = {
            "sampling score": result_tables.ModelTerms(self.alpha, self.alpha_selected),
            "outcome model": result_tables.ModelTerms(self.beta, self.beta_selected),
        }
        return result_tables.terms_tables(self._means.samples.cells.names, models, self._selection)

    @contextmanager
    def _subgroups(
        self, columns: str | Sequence[str]
    ) -> Iterator[tuple[Means, subgroups.Groups, subgroups.Measure]]:
        """What a table of subgroups is made from. A result on a lazy table overrides it."""
        yield self._means, subgroups.find_groups(self._means, columns), subgroups.measure

    def _outcome_variance(self) -> float:
        """The outcome's unweighted variance in nonprob."""
        samples = self._means.samples
        return float(np.average((samples.outcome - self.naive) ** 2, weights=samples.counts))

    def _spread(self) -> diagnostics.Spread:
        """How unequal the weights are."""
        return diagnostics.spread(self._cell_weights(), self._means.samples.cells.counts)

    @within_memory()
    def _cell_weights(self) -> Floats:
        """One row's weight in each cell: the estimator's own, or else those that it implies."""
        weights = reproducing_weights(self._means)
        return self._means.effective_weights if weights is None else weights

    def _names(self, columns: Ints | None) -> list[str]:
        """The names of these design columns; none for a model that the estimator lacks."""
        names = self._means.samples.cells.names
        return [] if columns is None else [names[column] for column in columns]

    def _in_units(
        self, model: Coefficients | None, name: str, scale: float, shift: float
    ) -> pd.Series | None:
        """A model's coefficients for the user's columns, from those for the standardised ones.

        The user's linear predictor is `shift` plus `scale` times the standardised one.
        """
        if model is None:
            return None
        samples = self._means.samples
        values = scale * model.values / samples.scale[model.columns]
        values[0] += shift - values @ samples.centre[model.columns]
        return pd.Series(values, index=self._names(model.columns), name=name)

    def _on_rows(self, values: Floats | None, name: str) -> pd.Series | None:
        """A Series on nonprob's index, from one value for each cell."""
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
