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
from .._inference.intervals import estimate, is_proportion
from .._inference.tilting import Tilted
from .._messages import Note, issue, listing
from .._samples.samples import Samples
from .._stored import stored
from .._typing import Ints
from ..errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

_RATIOS = (1 / 4, 1 / 3, 1 / 2, 2 / 3, 4 / 5, 1, 5 / 4, 3 / 2, 2, 3, 4)
_FARTHEST = 1e6


@stored(public=True)
class TippingPoint(NamedTuple):
    """The odds ratios at which the estimate, and the nearer limit of its interval, reach a value.

    `interval` is 1 if the value is already inside it. None means that no odds ratio reaches it.
    """

    estimate: float | None
    interval: float | None


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """An estimate against the odds ratio of joining. `Result.sensitivity` returns it.

    The ratio compares people with the same covariates: those with the higher of two outcomes
    against those with the lower, or else the outcome's upper quartile against its lower one.
    Every estimator assumes that it is 1.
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
        return self._tilted.mean(0.0), self._tilted.se(0.0)

    def _est(self, log_ratio: float) -> float:
        return self._fit[0] + (self._tilted.mean(log_ratio) - self._baseline[0])

    def _row(self, log_ratio: float, alpha: float) -> tuple[float, ...]:
        """The estimate, its standard error and its limits; NaN where there are no weights."""
        est, unmoved = self._est(log_ratio), self._baseline[1]
        if math.isnan(est):
            return (math.nan,) * 4
        se = self._fit[1] * (self._tilted.se(log_ratio) / unmoved if unmoved else 1)
        return est, se, *estimate(est, se, None, is_proportion(self._samples)).conf_int(alpha)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Which of the odds ratios are left out, since no weights can reach them."""
        lost = [ratio for ratio in self.odds_ratios if math.isnan(self._est(math.log(ratio)))]
        text = f"No weights reach the population's totals at the odds ratio {listing(lost)}."
        return (f"{text} It is left out.",) if lost else ()

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`est`, `se`, `ci_low` and `ci_high`, indexed by odds ratio."""
        rows = [self._row(math.log(ratio), alpha) for ratio in self.odds_ratios]
        index = pd.Index(self.odds_ratios, name="odds_ratio")
        return pd.DataFrame(rows, index, ["est", "se", "ci_low", "ci_high"]).dropna()

    def tipping_point(self, value: float, alpha: float = 0.05) -> TippingPoint:
        """How strong selection on the outcome must be for the true mean to be `value`."""
        if not isinstance(value, Real) or not math.isfinite(value):
            raise DataError(f"value must be a number on the outcome's scale, not {value!r}.")
        est, _, low, high = self._row(0.0, alpha)
        nearer = 2 if value < est else 3
        found = TippingPoint(
            _crossing(lambda at: self._est(at) - value),
            1.0
            if low <= value <= high
            else _crossing(lambda at: self._row(at, alpha)[nearer] - value),
        )
        if found.estimate is None:
            text = f"No odds ratio within a factor of {_FARTHEST:,.0f} of 1 takes the estimate to"
            issue([Note(f"{text} {value:g}.", serious=True)])
        return found

    @cached_property
    def benchmarks(self) -> pd.Series:
        """For each covariate, the odds ratio that moves the estimate as far as leaving it out does.

        The strongest come first. It is 0 or infinite where no odds ratio moves the estimate so far.
        """
        ratios = {}
        for covariate in self._samples.cells.covariates:
            without = self._tilted.without(covariate.columns)
            ratios[covariate.name] = 1.0
            if len(without.columns) < len(self._tilted.columns):
                value = self._fit[0] + without.mean(0.0) - self._baseline[0]
                found = _crossing(lambda at, value=value: self._est(at) - value)  # type: ignore[misc]
                ratios[covariate.name] = found or (math.inf if value < self._fit[0] else 0.0)
        series = pd.Series(ratios, name="odds_ratio", dtype=float).rename_axis("covariate")
        return series.sort_values(key=lambda own: np.minimum(own, 1 / own), kind="stable")

    def _sentences(self) -> list[str]:
        """What it means, in words for a client."""
        from .._display.numbers import rounded

        est, se = self._fit
        values = np.unique(self._samples.outcome)
        people = (
            f"people at the upper quartile of {self.outcome}",
            "those at the lower quartile",
        )
        if len(set(np.quantile(self._samples.outcome, [0.25, 0.75]))) == 1:
            people = f"people half of the sample higher in {self.outcome}", "those below them"
        if len(values) == 2:
            people = f"people with {self.outcome} = {values[1]:.10g}", "the others"
        twice, half = (rounded(self._est(math.log(ratio)), se) for ratio in (2, 0.5))
        said = [
            f"The estimate of {rounded(est, se)} assumes that, among people with the same "
            f"covariates, joining is unrelated to {self.outcome}. If {people[0]} had twice the "
            f"odds of joining of {people[1]}, it would be {twice}; with half the odds, {half}."
        ]
        if len(self.benchmarks) and 0 < (ratio := self.benchmarks.iloc[0]) < math.inf:
            said.append(
                f"For comparison, leaving out {self.benchmarks.index[0]}, the covariate that "
                f"matters most, would move it as far as an odds ratio of {ratio:.2f} does."
            )
        return said

    def summary(self, alpha: float = 0.05) -> Summary:
        """A statsmodels table of the estimates and the benchmarks, and what they mean in words."""
        from .._display.summary import estimates
        from .._display.text_tables import Table, TextSummary

        frame = self.to_frame(alpha)
        title = f"Mean of {self.outcome}, by the odds ratio of joining"
        tables = [estimates(frame.rename(index="{:.3g}".format), title, alpha)]
        if rows := [[name, f"{ratio:.3g}"] for name, ratio in self.benchmarks.head(10).items()]:
            tables.append(Table(rows, "lr", ["Leaving out", "is like an odds ratio of"]))
        return TextSummary(tables, [*self._sentences(), *self.notes])

    def plot(self, ax: Axes | None = None) -> Axes:
        """The estimate and its interval against the odds ratio, with the strongest benchmarks."""
        return plots.sensitivity(self.to_frame(), self.benchmarks, self.outcome, ax)

    def __repr__(self) -> str:
        return str(self.summary())


def sensitivity(
    samples: Samples, columns: Ints, fit: tuple[float, float], odds_ratios: Iterable[float] | None
) -> Sensitivity:
    """The analysis of a fit on `columns`, with a warning of any ratio that cannot be reached."""
    given = _RATIOS if odds_ratios is None else odds_ratios
    ratios = list(given) if pd.api.types.is_list_like(given) else [given]
    if not ratios or not all(isinstance(r, Real) and 0 < float(r) < math.inf for r in ratios):
        raise DataError(f"odds_ratios must be numbers above 0, such as [0.5, 1, 2], not {given!r}.")
    chosen = tuple(dict.fromkeys(map(float, ratios)))  # type: ignore[arg-type]
    found = Sensitivity(samples.name, chosen, _fit=fit, _samples=samples, _columns=columns)
    issue(Note(text, serious=True) for text in found.notes)
    return found


def _crossing(excess: Callable[[float], float]) -> float | None:
    """The odds ratio at which `excess`, which falls with its logarithm, is zero."""
    from scipy.optimize import brentq

    near, sign = 0.0, np.sign(excess(0.0))
    for far in sign * np.array([0.5, 1.5, 4, 8, math.log(_FARTHEST)]):
        beyond = excess(far)
        if math.isnan(beyond):
            break
        if sign * beyond <= 0:
            return math.exp(brentq(excess, near, far, xtol=1e-10)) if sign else 1.0
        near = far
    return None
