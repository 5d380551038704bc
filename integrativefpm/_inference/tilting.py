"""The estimate when joining also depends on the outcome: ``logit π = x'α + t(y) log Γ``."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._samples.refine import refine
from .._samples.samples import Samples
from .._solvers.calibration.calibrate import Calibrated, Weighting, calibrate
from .._solvers.calibration.crossed import Products
from .._solvers.calibration.equation import calibration_fit
from .._solvers.calibration.propensity import NO_COLUMNS, no_root, solve_calibration
from .._solvers.cells import rank
from .._typing import Floats, Ints
from .means import LinearisedMeans


def tilt(samples: Samples) -> Floats:
    """t in each row: 0 or 1 for a two-valued outcome, and otherwise twice its mid-rank."""
    values, place = np.unique(samples.y, return_inverse=True)
    shares = np.bincount(place, samples.counts) / samples.counts.sum()
    return place.astype(float) if len(values) == 2 else (2 * np.cumsum(shares) - shares)[place]


@dataclass(frozen=True, eq=False)
class Tilted:
    """Weights calibrated on `columns` with the offset ``t log Γ``; `t` is given for each cell."""

    samples: Samples
    columns: Ints
    t: Floats
    _solved: dict[float, Calibrated] = field(default_factory=dict)

    @classmethod
    def of(cls, samples: Samples, columns: Ints) -> "Tilted":
        """On as many of `columns` as admit a solution."""
        found = solve_calibration(
            samples.cells, rank(samples.cells, columns).kept, "logit", NO_COLUMNS
        )
        if found.coef is None:
            raise no_root(samples.cells, found.at_fault, "the sampling score")
        finer, t = refine(samples, tilt(samples))
        return cls(finer, found.columns, t - np.average(t, weights=finer.cells.counts))

    @cached_property
    def _x(self) -> Products:
        return self.samples.cells.products(self.columns)

    def _solve(self, log_ratio: float) -> Calibrated | None:
        cells = self.samples.cells
        if abs(log_ratio) > 25:  # some weights would then differ from 1 by less than rounding
            return None
        if log_ratio not in self._solved:
            odds = (cells.population / cells.counts.sum() - 1) * np.exp(-log_ratio * self.t)
            totals = (cells.design_weights @ cells.x_prob)[self.columns]
            found = calibrate(self._x, cells.counts, totals, Weighting("logistic", 1 + odds))
            if not found.met:
                return None
            if len(self._solved) > 2:
                self._solved.popitem()
            self._solved[log_ratio] = found
        return self._solved[log_ratio]

    def mean(self, log_ratio: float) -> float:
        """``μ(Γ)``, less the outcome's offset; NaN where no weights reach the totals."""
        found, samples = self._solve(log_ratio), self.samples
        if found is None:
            return math.nan
        return float(
            (samples.cells.counts * found.weights)
            @ samples.cells.y
            * samples.y_scale
            / samples.size
        )

    def se(self, log_ratio: float) -> float:
        """Of a mean that `mean` found."""
        found = self._solve(log_ratio)
        assert found is not None
        fit = calibration_fit(self.samples.cells, self.columns, found)
        return (
            LinearisedMeans(self.samples, replace(fit, smoother=(self.columns, found.slopes)))
            .variance()
            .se
        )

    def without(self, columns: Ints) -> "Tilted":
        return Tilted(self.samples, np.setdiff1d(self.columns, columns), self.t)
