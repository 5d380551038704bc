"""How far selection on the outcome itself would move an estimate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._display import plots
from .._display.layout import Layout, ShownAsSummary
from .._display.numbers import rounded
from .._display.summary import estimates
from .._display.table import Table
from .._inference.intervals import estimate, is_proportion
from .._inference.tilting import Tilted
from .._memory import within_memory
from .._messages import Note, issue, listing
from .._samples.samples import Samples
from .._stored import stored
from .._typing import Ints
from ..errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_DEFAULT_RATIOS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 4 / 5, 1, 5 / 4, 3 / 2, 2, 3, 4)
# The search for an odds ratio steps out through these log ratios until it has passed the answer.
# It gives up at a factor of a million, far beyond any that is plausible.
_FARTHEST = 1e6
_SEARCH_STEPS = np.array([0.5, 1.5, 4, 8, math.log(_FARTHEST)])
# The summary lists this many covariates, the strongest first.
_MOST_COVARIATES = 10
# From Pew Research Center's 2016 study of weighting. benchmarks/pew_audit.py gives these figures.
_TYPICAL_RATIO = 1.5
_REAL_PANELS = (
    "In three real opt-in panels, on 16 yes-or-no questions with known answers, the true odds "
    f"ratio ran from 0.5 to 4.3, and was typically {_TYPICAL_RATIO} or its inverse. It was "
    "stronger than the strongest demographic covariate's in 45 of the 48 cases."
)


@stored(public=True)
class TippingPoint(NamedTuple):
    """The odds ratios at which a ``Sensitivity`` reaches a given value.

    Attributes
    ----------
    estimate : float or None
        The odds ratio at which the estimate equals the value. None means that no ratio does.
    interval : float or None
        The odds ratio at which the nearer limit of the interval does. It is 1 if the value is
        already inside the interval.
    """

    estimate: float | None
    interval: float | None


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(ShownAsSummary):
    """An estimate against the odds ratio of joining. ``Result.sensitivity`` returns it.

    The odds ratio compares people who have the same covariates. For an outcome with two values, it
    is the odds of joining with the higher value over those with the lower. Otherwise it compares
    the outcome's upper quartile with its lower one. Every estimator assumes that it is 1.

    Nothing in the two samples says what the true ratio is. In three real opt-in panels it ran from
    0.5 to 4.3, and was typically 1.5 or its inverse.

    Attributes
    ----------
    outcome : str
        The outcome, as the formula writes it.
    odds_ratios : tuple of float
        The ratios that were asked for.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
    >>> fit.sensitivity([0.5, 2]).odds_ratios
    (0.5, 2.0)
    """

    outcome: str
    odds_ratios: tuple[float, ...]
    _: KW_ONLY
    _fit: tuple[float, float]  # its estimate and standard error
    _samples: Samples
    _columns: Ints

    @cached_property
    def _tilted(self) -> Tilted:
        return Tilted.of(self._samples, self._columns)

    @cached_property
    def _baseline(self) -> tuple[float, float]:
        """The calibrated mean and its standard error at an odds ratio of 1."""
        return self._tilted.mean(0.0), self._tilted.se(0.0)

    def _est(self, log_ratio: float) -> float:
        """The fit's estimate, moved as far as this log odds ratio moves the calibrated mean."""
        return self._fit[0] + (self._tilted.mean(log_ratio) - self._baseline[0])

    def _row(self, log_ratio: float, alpha: float) -> tuple[float, ...]:
        """The estimate, its standard error and its two limits; NaN where no weights exist.

        The standard error is the fit's own, by whichever variance it used, times the factor by
        which this log odds ratio changes the calibrated mean's.
        """
        est, unmoved = self._est(log_ratio), self._baseline[1]
        if math.isnan(est):
            return (math.nan,) * 4
        se = self._fit[1] * (self._tilted.se(log_ratio) / unmoved if unmoved else 1)
        return est, se, *estimate(est, se, None, is_proportion(self._samples)).conf_int(alpha)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Which odds ratios are left out, since no weights reach the totals there.

        Returns
        -------
        tuple of str
            It is empty if all of them could be used.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
        >>> fit.sensitivity([2]).notes
        ()
        """
        lost = [ratio for ratio in self.odds_ratios if math.isnan(self._est(math.log(ratio)))]
        text = f"No weights reach the population's totals at the odds ratio {listing(lost)}."
        return (f"{text} It is left out.",) if lost else ()

    @within_memory()
    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The estimate and its interval at each odds ratio.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            ``est``, ``se``, ``ci_low`` and ``ci_high``, indexed by odds ratio. At a ratio of 1
            they are the fit's own.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
        >>> fit.sensitivity([0.5, 2]).to_frame().ci_low.round(2).tolist()
        [0.82, 0.59]
        """
        rows = [self._row(math.log(ratio), alpha) for ratio in self.odds_ratios]
        index = pd.Index(self.odds_ratios, name="odds_ratio")
        return pd.DataFrame(rows, index, ["est", "se", "ci_low", "ci_high"]).dropna()

    @within_memory()
    def tipping_point(self, value: float, alpha: float = 0.05) -> TippingPoint:
        """How strong selection on the outcome would have to be for the true mean to be ``value``.

        Parameters
        ----------
        value : float
            A mean at which the conclusion would change, such as 0.5 for a majority.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        TippingPoint
            A named pair of odds ratios: the one at which the ``estimate`` reaches the value, and
            the one at which the nearer limit of its ``interval`` does. ``interval`` is 1 if the
            value is already inside it. Either is None if no odds ratio reaches the value.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
        >>> point = fit.sensitivity().tipping_point(0.5)
        >>> round(point.estimate, 1), round(point.interval, 1)
        (3.3, 3.0)
        """
        if not isinstance(value, Real) or not math.isfinite(value):
            raise DataError(f"value must be a number on the outcome's scale, not {value!r}.")
        est, _, low, high = self._row(0.0, alpha)

        def nearer_limit(log_ratio: float) -> float:
            *_, low, high = self._row(log_ratio, alpha)
            return low if value < est else high

        for_interval = 1.0 if low <= value <= high else _ratio_reaching(nearer_limit, value)
        found = TippingPoint(_ratio_reaching(self._est, value), for_interval)
        if found.estimate is None:
            text = f"No odds ratio within a factor of {_FARTHEST:,.0f} of 1 takes the estimate to"
            issue([Note(f"{text} {value:g}.", serious=True)])
        return found

    @cached_property
    @within_memory()
    def benchmarks(self) -> pd.Series:
        """For each covariate, the odds ratio that moves the estimate as far as leaving it out does.

        These give the odds ratio a scale. They are no limit on it: in real panels the true ratio
        was larger than the strongest demographic covariate's in 45 of 48 cases.

        Returns
        -------
        pandas.Series
            Indexed by covariate, the strongest first. A value is 0 or infinite where no odds ratio
            moves the estimate so far.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
        >>> fit.sensitivity().benchmarks.round(2).to_dict()
        {'health': 0.98}
        """
        ratios = {}
        for covariate in self._samples.cells.covariates:
            without = self._tilted.without(covariate.columns)
            ratios[covariate.name] = 1.0
            if len(without.columns) < len(self._tilted.columns):
                value = self._fit[0] + without.mean(0.0) - self._baseline[0]
                found = _ratio_reaching(self._est, value)
                ratios[covariate.name] = found or (math.inf if value < self._fit[0] else 0.0)
        series = pd.Series(ratios, name="odds_ratio", dtype=float).rename_axis("covariate")
        return series.sort_values(key=lambda own: np.minimum(own, 1 / own), kind="stable")

    def _sentences(self) -> list[str]:
        """What the analysis means, and what it cannot show, in words for a client."""
        est, se = self._fit
        higher, lower = self._compared_people()

        def at(ratio: float) -> str:
            return rounded(self._est(math.log(ratio)), se)

        said = [
            f"The estimate of {rounded(est, se)} assumes that, among people with the same "
            f"covariates, joining is unrelated to {self.outcome}. If {higher} had twice the "
            f"odds of joining of {lower}, it would be {at(2)}; with half the odds, {at(0.5)}."
        ]
        if len(self.benchmarks) and 0 < (ratio := self.benchmarks.iloc[0]) < math.inf:
            said.append(
                f"Leaving out {self.benchmarks.index[0]}, the covariate that matters most, would "
                f"move it as far as an odds ratio of {ratio:.2f} does. That gives a scale, and is "
                "no limit: measured covariates cannot show how strongly joining depends on what "
                "was not measured."
            )
        said.append(
            f"{_REAL_PANELS} Here, odds ratios of {_TYPICAL_RATIO} and its inverse give "
            f"{at(_TYPICAL_RATIO)} and {at(1 / _TYPICAL_RATIO)}. An audit against questions with "
            "known answers can measure this sample's own bias."
        )
        return said

    def _compared_people(self) -> tuple[str, str]:
        """In words, the two kinds of people whose odds of joining the ratio compares."""
        y = self._samples.outcome
        values = np.unique(y)
        if len(values) == 2:
            return f"people with {self.outcome} = {values[1]:.10g}", "the others"
        if np.quantile(y, 0.25) == np.quantile(y, 0.75):  # as for an outcome that is mostly zero
            return f"people half of the sample higher in {self.outcome}", "those below them"
        return f"people at the upper quartile of {self.outcome}", "those at the lower quartile"

    @within_memory()
    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates and the covariates' odds ratios, and what they mean in words for a client.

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
        >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
        >>> str(fit.sensitivity([0.5, 2]).summary()).splitlines()[0].strip()
        'Mean of any_visit, by the odds ratio of joining'
        """
        return self._layout(alpha).summary()

    def _layout(self, alpha: float = 0.05) -> Layout:
        """What the summary and a notebook show."""
        frame = self.to_frame(alpha)
        title = f"Mean of {self.outcome}, by the odds ratio of joining"
        tables = [estimates(frame.rename(index="{:.3g}".format), title, alpha)]
        if rows := [
            [name, f"{ratio:.3g}"] for name, ratio in self.benchmarks.head(_MOST_COVARIATES).items()
        ]:
            tables.append(Table(rows, "lr", ["Leaving out", "is like an odds ratio of"]))
        return Layout(tables, [*self._sentences(), *self.notes])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the estimate and its 95% interval against the odds ratio.

        Dotted lines mark the odds ratios of the three strongest covariates in ``benchmarks``. A
        grey band reaches to the odds ratio that was typical in real opt-in panels.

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
        >>> fit = fpm.ipw("any_visit ~ health", data.nonprob, data.prob, weights="weight")
        >>> ax = fit.sensitivity([0.5, 1, 2]).plot()
        >>> ax.get_xlabel()
        'Odds ratio of joining, for higher against lower any_visit'
        """
        return plots.sensitivity(self.to_frame(), self.benchmarks, self.outcome, _TYPICAL_RATIO, ax)


def sensitivity(
    samples: Samples, columns: Ints, fit: tuple[float, float], odds_ratios: Iterable[float] | None
) -> Sensitivity:
    """Check the odds ratios, make the `Sensitivity`, and warn of any ratio that has no weights.

    `columns` are the design columns that the fit used. `fit` is its estimate and standard error.
    """
    given = _DEFAULT_RATIOS if odds_ratios is None else odds_ratios
    ratios = list(given) if pd.api.types.is_list_like(given) else [given]
    if not ratios or not all(isinstance(r, Real) and 0 < float(r) < math.inf for r in ratios):
        raise DataError(f"odds_ratios must be numbers above 0, such as [0.5, 1, 2], not {given!r}.")
    chosen = tuple(dict.fromkeys(map(float, ratios)))  # type: ignore[arg-type]
    found = Sensitivity(samples.name, chosen, _fit=fit, _samples=samples, _columns=columns)
    issue(Note(text, serious=True) for text in found.notes)
    return found


def _ratio_reaching(figure: Callable[[float], float], value: float) -> float | None:
    """The odds ratio at which `figure` equals `value`, or None if none within reach does.

    `figure` is a function of the log odds ratio. It falls as that rises, and is NaN where no
    weights exist.
    """
    from scipy.optimize import brentq

    def excess(log_ratio: float) -> float:
        return figure(log_ratio) - value

    near, sign = 0.0, np.sign(excess(0.0))
    for far in sign * _SEARCH_STEPS:
        beyond = excess(far)
        if math.isnan(beyond):
            break
        if sign * beyond <= 0:
            return math.exp(brentq(excess, near, far, xtol=1e-10)) if sign else 1.0
        near = far
    return None
