"""The estimate when joining also depends on the outcome: ``logit π = x'α + t(y) log Γ``.

Γ is the odds ratio of a sensitivity analysis. For each Γ, α is calibrated afresh, so that the
weights ``1/π`` still give the population's totals of x.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .._samples.refine import refine
from .._samples.samples import Samples
from .._solvers.calibration.calibrate import Solution, WeightFunction, calibrate
from .._solvers.calibration.equation import calibration_fit
from .._solvers.calibration.propensity import NO_COLUMNS, no_root, solve_calibration
from .._solvers.cells import rank
from .._typing import Floats, Ints
from .means import LinearisedMeans

# Beyond this log odds ratio, some weights would differ from 1 by less than rounding error.
_LARGEST_LOG_RATIO = 25
# A mean and then its standard error need the same weights, so the latest few are kept.
_KEPT_SOLUTIONS = 3


def tilt(samples: Samples) -> Floats:
    """t(y) in each row of nonprob.

    It is 0 or 1 for an outcome with two values. Otherwise it is twice the outcome's mid-rank, as a
    share of the rows, so that it differs by 1 between the lower and the upper quartile.
    """
    values, place = np.unique(samples.y, return_inverse=True)
    if len(values) == 2:
        return place.astype(float)
    shares = np.bincount(place, samples.counts) / samples.counts.sum()
    return (2 * np.cumsum(shares) - shares)[place]


@dataclass(frozen=True, eq=False)
class Tilted:
    """Weights calibrated on the design `columns`, for any log odds ratio.

    The cells of `samples` are split so that each has one value of t. `t` has that value, centred.
    """

    samples: Samples
    columns: Ints
    t: Floats
    _solved: dict[float, Solution] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: Samples, columns: Ints) -> "Tilted":
        """The analysis on `columns`, less any whose totals no weights can reach at Γ = 1."""
        found = solve_calibration(
            samples.cells, rank(samples.cells, columns).kept, "logit", NO_COLUMNS
        )
        if found.coef is None:
            raise no_root(samples.cells, found.at_fault, "the sampling score")
        finer, t = refine(samples, tilt(samples))
        return cls(finer, found.columns, t - np.average(t, weights=finer.cells.counts))

    def _solve(self, log_ratio: float) -> Solution | None:
        """The weights for this log odds ratio, or None if no weights reach the totals."""
        cells = self.samples.cells
        if abs(log_ratio) > _LARGEST_LOG_RATIO:
            return None
        if log_ratio not in self._solved:
            # The offset enters through the starting weights, whose odds against joining it scales.
            odds = (cells.population / cells.counts.sum() - 1) * np.exp(-log_ratio * self.t)
            totals = (cells.design_weights @ cells.x_prob)[self.columns]
            x = cells.both(self.columns)[0]
            found = calibrate(x, cells.counts, totals, WeightFunction("logistic", 1 + odds))
            if not found.met:
                return None
            if len(self._solved) >= _KEPT_SOLUTIONS:
                self._solved.popitem()
            self._solved[log_ratio] = found
        return self._solved[log_ratio]

    def mean(self, log_ratio: float) -> float:
        """The weighted mean ``μ(Γ)`` up to a constant, or NaN if no weights reach the totals.

        Only its differences between odds ratios are used, so the outcome's offset is left out.
        """
        found, samples = self._solve(log_ratio), self.samples
        if found is None:
            return math.nan
        total = (samples.cells.counts * found.weights) @ samples.cells.y
        return float(total * samples.y_scale / samples.size)

    def se(self, log_ratio: float) -> float:
        """The standard error of `mean`, from both samples. The mean must exist."""
        found = self._solve(log_ratio)
        assert found is not None
        fit = calibration_fit(self.samples.cells, self.columns, found)
        fit = replace(fit, smoother=(self.columns, found.slopes))
        return LinearisedMeans(self.samples, fit).variance().se

    def without(self, columns: Ints) -> "Tilted":
        """The same analysis with these design columns left out of the calibration."""
        return Tilted(self.samples, np.setdiff1d(self.columns, columns), self.t)
