"""The result of `mrp`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks.area_concerns import SELECTION_BIAS
from .._display import plots
from .._display.area_summary import area_layout
from .._display.layout import Layout, ShownAsSummary
from .._inference.intervals import Estimate, critical_value, estimate
from .._memory import require_memory, within_memory
from .._messages import Note, check_count, issue
from .._samples.grouping import find_pair
from .._solvers.losses import BINOMIAL, GAUSSIAN, POISSON, Family
from .._stored import stored
from .._typing import Floats, Ints
from ..errors import ConvergenceError
from .area_intervals import along_link, in_range, interval, standard_error
from .area_samples import AreaSamples
from .group_errors import GroupErrors
from .group_gradients import linearise
from .poststratification import Poststratification
from .reference_groups import GroupColumns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

# Making draws holds about this many arrays of their size.
_COPIES_OF_DRAWS = 10
_SCALES = {BINOMIAL: "log odds", POISSON: "log of the mean", GAUSSIAN: "units of the outcome"}


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class SmallAreas(ShownAsSummary):
    """An estimate for every area. ``mrp`` returns it; it is not for users to construct.

    The standard errors count the fitted model, the finite number of people in an area, and the
    sampling of a reference survey. They leave out selection bias.

    Attributes
    ----------
    outcome : str
        The outcome, as the formula writes it.
    area : str
        The column whose levels are the areas.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.districts()
    >>> census = fpm.Census(data.population)
    >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
    >>> areas.outcome, areas.area, len(areas.to_frame())
    ('vote', 'district', 60)
    """

    outcome: str
    area: str
    _: KW_ONLY
    _formula: str
    _notes: tuple[Note, ...]
    _population: Poststratification
    _columns: GroupColumns
    _term_names: tuple[str, ...]
    # By name, what each unpooled column but the intercept was divided by.
    _column_scales: dict[str, float]
    # The outcome is ``_offset + _scale * y``, where y is on the model's scale.
    _offset: float
    _scale: float
    # The (3, areas) array from `_figures`, on the model's scale.
    _areas: Floats

    @classmethod
    def _of(
        cls, cells: AreaSamples, population: Poststratification, notes: list[Note]
    ) -> SmallAreas:
        """Build the result, with each area's estimate and variances, once the models are fitted."""
        samples, areas = cells.samples, population.area[population.row_cell]
        scales = dict(zip(samples.cells.names[1:], samples.scale[1:].tolist(), strict=True))
        scales |= dict.fromkeys(cells.known, 0.5)  # 0 and 1 enter the model as -1 and 1
        return cls(
            samples.name,
            str(cells.area_data.index.name),
            _formula=samples.formula,
            _notes=tuple(dict.fromkeys(notes)),
            _population=population,
            _columns=GroupColumns.of(cells),
            _term_names=cells.term_names,
            _column_scales=scales,
            _offset=samples.y_offset,
            _scale=samples.y_scale,
            _areas=_figures(population, areas, len(cells.area_data)),
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know about these estimates, warnings included.

        Returns
        -------
        tuple of str
            The last one says that the intervals leave out selection bias.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> areas.notes[-1][:39]
        'The intervals leave out selection bias.'
        """
        return (*(note.text for note in self._notes), SELECTION_BIAS)

    @property
    def family(self) -> str:
        """The outcome model.

        Returns
        -------
        str
            "gaussian", "binomial" or "poisson".

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> areas.family
        'binomial'
        """
        return self._family.name

    @property
    def pooled_sd(self) -> pd.Series:
        """The standard deviation of each pooled term's effects, as lme4's ``VarCorr`` gives them.

        Returns
        -------
        pandas.Series
            By term. It is in log odds for a share, in logs for a count, and otherwise in the
            outcome's units.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> areas.pooled_sd.round(2).to_dict()
        {'district': 0.42, 'age': 0.38}
        """
        sds = self._population.models[-1].posterior.sds
        return pd.Series(sds * self._link_unit, self._term_names, name="sd")

    @cached_property
    @within_memory()
    def overall(self) -> Estimate:
        """The mean of the whole population, which the areas add up to.

        Returns
        -------
        Estimate
            The pair ``(est, se)``, with ``conf_int``. If ``mrp`` was given `overall`, it is that.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> round(areas.overall.est, 2), round(areas.overall.se, 3)
        (0.48, 0.014)
        """
        population = self._population
        if population.overall_se is None:
            est, *variances = _figures(population, np.zeros_like(population.row_cell), 1)[:, 0]
            se = np.sqrt(sum(variances))
        else:
            est, se = population.means(np.zeros_like(population.area))[0], population.overall_se
        is_share = self._family is BINOMIAL and (self._offset, self._scale) == (0, 1)
        return estimate(self._offset + self._scale * est, self._scale * se, None, is_share)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate of every area of the reference.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by area, with ``est``, ``se``, ``ci_low``, ``ci_high``, and ``n``, the rows of
            `nonprob` there. The interval of a share or a count is not symmetric.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> areas.to_frame().round(2).loc["D01"].to_dict()
        {'est': 0.64, 'se': 0.07, 'ci_low': 0.49, 'ci_high': 0.77, 'n': 22.0}
        """
        columns = self._columns
        index = columns.area_data.index
        rows = np.bincount(columns.nonprob_area, columns.counts, len(index))
        return self._table(self._areas, index.copy(), rows, alpha)

    @within_memory("Ask for fewer groups.")
    def by(self, columns: str | Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """The mean in any other grouping of the population, such as regions, or ages within areas.

        Parameters
        ----------
        columns : str or list of str
            Columns of the reference or of `area_data`, or expressions in them. A list is crossed.
            A column that varies within areas should be in the formula, and gets a warning if not.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by group, with the columns of ``to_frame``. ``n`` is missing if `nonprob` lacks
            one of the columns.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> areas.by("region").est.round(2).to_dict()
        {'East': 0.51, 'North': 0.5, 'South': 0.45, 'West': 0.46}
        """
        groups = self._columns.groups(columns, self._population)
        figures = _figures(self._population, groups.codes, len(groups.index))
        table = self._table(figures, groups.index, groups.rows, alpha)
        issue(groups.notes)
        return table

    @within_memory()
    def difference(self, first: Any, second: Any) -> Estimate:
        """The gap between two areas. Its standard error allows for the error that they share.

        Parameters
        ----------
        first, second : label
            Two areas.

        Returns
        -------
        Estimate
            The mean of `first` less that of `second`, as ``(est, se)``, with ``conf_int``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> gap = areas.difference("D01", "D02")
        >>> round(gap.est, 2), round(gap.se, 2)
        (0.15, 0.11)
        """
        population, index = self._population, self._columns.area_data.index
        group = np.full(len(index), 2)
        group[find_pair(index, (first, second), f"an area of {self.area!r}")] = 0, 1
        rows = group[population.area[population.row_cell]]
        est, *variances = _figures(population, rows, 2, is_difference=True)[:, 0]
        return estimate(self._scale * est, self._scale * np.sqrt(sum(variances)), None)

    @within_memory("Ask for fewer draws.")
    def draws(self, n: int, seed: int = 0) -> pd.DataFrame:
        """Joint draws of the areas' true means, for questions such as ranks and counts of seats.

        Areas share much of their error, so adding up their separate chances would understate the
        uncertainty of a count. Like the intervals, the draws leave out selection bias.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int, default 0
            The same seed gives the same draws. No global random state is used.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, and a column for each area.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> seats = (areas.draws(1000) > 0.5).sum(axis=1)
        >>> round(float(seats.mean()))
        23
        """
        check_count("n", n, 1)
        check_count("seed", seed, 0)
        population, index = self._population, self._columns.area_data.index
        require_memory(
            _COPIES_OF_DRAWS * 8 * int(n) * population.design.width,
            f"{n:,} draws of {len(index):,} areas",
            "Ask for fewer, several times with different seeds.",
        )
        gradients = linearise(population, population.area[population.row_cell], len(index))
        errors = GroupErrors(population, gradients)
        of_models, others = errors.draws(int(n), np.random.default_rng(seed))
        values = in_range(self._family, along_link(self._family, errors.est, of_models) + others)
        return pd.DataFrame(self._offset + self._scale * values, columns=index.copy()).rename_axis(
            "draw"
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The pooled terms' standard deviations, the other coefficients, the areas and the notes.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``. It lists at most 100
            areas; ``to_frame`` has them all.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> str(areas.summary()).splitlines()[0].strip()
        'Mean of vote by district'
        """
        return self._layout(alpha).summary()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the areas from the highest estimate to the lowest, with their 95% intervals.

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
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> areas = fpm.mrp("vote ~ age + degree", data.nonprob, census, area="district")
        >>> areas.plot().get_xlabel()
        'Mean of vote, with its 95% interval'
        """
        table = self.to_frame().sort_values("est", ascending=False).assign(outcome=self.outcome)
        return plots.forest(table, (table.n == 0, "no rows in the sample"), self.overall.est, ax)

    @property
    def _family(self) -> Family:
        return self._population.models[-1].family

    @property
    def _link_unit(self) -> float:
        """What one unit of the model's linear predictor is, on the scale that users are shown."""
        return self._scale if self._family is GAUSSIAN else 1.0

    def _table(
        self, figures: Floats, index: pd.Index, rows: Floats | None, alpha: float
    ) -> pd.DataFrame:
        """A table like that of `to_frame`, in the outcome's units.

        `figures` come from `_figures`. `rows` has nonprob's rows in each group, if they are known.
        """
        est, of_models, others = figures
        low, high = interval(self._family, est, of_models, others, critical_value(alpha))
        columns = {
            "est": self._offset + self._scale * est,
            "se": self._scale * standard_error(self._family, est, of_models + others),
            "ci_low": self._offset + self._scale * low,
            "ci_high": self._offset + self._scale * high,
            "n": np.nan if rows is None else rows.round().astype(int),
        }
        return pd.DataFrame(columns, index)

    def _setting(self) -> dict[str, str]:
        """How the estimates were made, as the lines that head a summary."""
        population = self._population
        setting = {
            "Procedure": "multilevel regression with poststratification",
            "Formula": self._formula,
            "Family": self.family,
            "Reference": population.survey.description,
        }
        calibrated = [f"{model.name} in each area" for model in population.models[:-1]]
        if population.overall_se is not None:
            calibrated.append("the overall mean")
        return setting | ({"Known": "; ".join(calibrated)} if calibrated else {})

    def _sizes(self) -> dict[str, float]:
        """The sizes of both samples, by the names that a summary gives them."""
        return {
            "Non-probability rows": self._columns.counts.sum(),
            "Areas": len(self._columns.area_data),
            "Population size": self._population.sizes.sum(),
            "Population cells": len(self._population.sizes),
        }

    def _coefficients(self) -> pd.DataFrame:
        """Each unpooled coefficient's `est` and `se`, for one unit of its column."""
        from scipy import sparse

        posterior = self._population.models[-1].posterior
        count, others = len(self._column_scales), len(posterior.information.others)
        of_levels = sparse.csr_array((count, len(posterior.information.diagonal)))
        parts = posterior.error_parts(
            of_levels, np.eye(count, others, others - count), np.zeros(count)
        )
        variances = sum(np.asarray((part * part).sum(axis=1)).ravel() for part in parts)
        columns = {"est": posterior.coefs[len(posterior.coefs) - count :], "se": np.sqrt(variances)}
        scales = pd.Series(self._column_scales, dtype=float)
        return pd.DataFrame(columns, scales.index).mul(self._link_unit / scales, axis=0)

    def _spreads(self) -> pd.DataFrame:
        """Each pooled term's `levels` and `sd`, with their scale as the name of the index."""
        levels = [term.levels for term in self._population.design.terms]
        return self.pooled_sd.to_frame().assign(levels=levels).rename_axis(_SCALES[self._family])

    def _layout(self, alpha: float = 0.05) -> Layout:
        """What the summary and a notebook show."""
        whole = [*self.overall, *self.overall.conf_int(alpha), round(self._columns.counts.sum())]
        title = f"Mean of {self.outcome} by {self.area}"
        figures = self._spreads(), self._coefficients(), whole, self.to_frame(alpha)
        return area_layout(title, self._setting(), self._sizes(), *figures, self.notes, alpha)

    def __repr__(self) -> str:
        est = self._offset + self._scale * self._areas[0]
        return (
            f"<SmallAreas: mean of {self.outcome} in {len(est):,} areas of {self.area}, "
            f"from {est.min():.4g} to {est.max():.4g}>"
        )


def _figures(
    population: Poststratification, row_group: Ints, count: int, is_difference: bool = False
) -> Floats:
    """The means of groups of the reference's rows, with two variances, as a (3, k) array.

    The rows are the estimates, the variance from the models, and the variance from individual
    people and from sampling the reference. The arguments are as in `linearise`.
    """
    errors = GroupErrors(population, linearise(population, row_group, count, is_difference))
    others = errors.people_variance + errors.reference_variance
    figures = np.array([errors.est, errors.model_variance, others])
    if not np.isfinite(figures).all():
        raise ConvergenceError(
            "An estimate or its variance overflowed. Look for extreme covariate values in prob, "
            "or use family='gaussian'."
        )
    return figures
