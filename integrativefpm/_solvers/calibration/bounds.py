"""When bounds on the weights cannot be met: the margins at fault, and bounds that would do."""

import math
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ...errors import ConvergenceError
from ..cells import Cells
from ..linalg import take
from .calibrate import WeightFunction, calibrate

# Nine bisections place a bound to a part in 500 of its range, which is finer than it is printed.
_BISECTIONS = 9
# A covariate is named if it moves the index by at least this share of what the worst one does.
_NOTABLE_STRAIN = 1 / 3
_MOST_COVARIATES_NAMED, _MOST_LEVELS_NAMED = 5, 6


def too_tight(
    cells: Cells, columns: Ints, function: WeightFunction, direction: Floats, free: Floats
) -> ConvergenceError:
    """The error for bounds that no weights can meet.

    `direction` is the one in which the coefficients diverged, and `free` are the weights that
    meet the margins without bounds.
    """
    strain = " with ".join(strained_covariates(cells, columns, direction, function.start))
    if alone := levels_beyond(cells, free, function.start, function.bounds):
        needs = [
            f"{name} = {level!r} needs {ratio:.3g} times its starting weight"
            for name, level, ratio in alone[:_MOST_LEVELS_NAMED]
        ]
        strain += f". Even alone, {'; '.join(needs)}"
    tightest = " or ".join(map(_written, _tightest_bounds(cells, columns, function, free)))
    return ConvergenceError(
        f"No weights within {_written(function.bounds)} meet the margins. The strain comes from "
        f"{strain}. About the tightest that can be met is {tightest}. Widen the bounds, or merge "
        "levels."
    )


def strained_covariates(
    cells: Cells, columns: Ints, direction: Floats, start: Floats | float
) -> list[str]:
    """The covariates whose columns do most to spread the index ``x'direction``, the worst first."""
    spreads = {}
    for covariate in cells.covariates:
        own = np.isin(columns, covariate.columns)
        index = take(cells.x_nonprob, columns[own]) @ direction[own]
        spreads[covariate.name] = np.sqrt(np.cov(index, aweights=cells.counts * start, ddof=0))
    ranked = sorted(spreads, key=spreads.__getitem__, reverse=True)[:_MOST_COVARIATES_NAMED]
    return [name for name in ranked if spreads[name] >= _NOTABLE_STRAIN * spreads[ranked[0]]]


def levels_beyond(
    cells: Cells, weights: Floats, start: Floats | float, bounds: tuple[float, float]
) -> list[tuple[str, object, float]]:
    """The levels whose total weight, over their total `start`, lies outside the bounds.

    Each is given as its covariate's name, its label and that ratio. Only complete covariates count.
    """
    found = []
    for covariate in cells.covariates:
        codes = covariate.values[0]
        if covariate.levels is None or codes.min() < 0:
            continue
        needed, started = (np.bincount(codes, cells.counts * own) for own in (weights, start))
        for level in np.flatnonzero(started):
            if not bounds[0] <= (ratio := needed[level] / started[level]) <= bounds[1]:
                found.append((covariate.name, covariate.levels[level], ratio))
    return found


def _tightest_bounds(
    cells: Cells, columns: Ints, function: WeightFunction, free: Floats
) -> list[tuple[float, float]]:
    """Bounds that can just be met: with only one of them widened if that will do, or else both."""
    x, totals = cells.both(columns)[0], cells.targets[columns]
    (low, high), ratios = function.bounds, free / function.start

    def widened(lower: bool, upper: bool, share: float) -> tuple[float, float]:
        """The chosen bounds, moved that share of the way to the range of the free weights."""
        new_low, new_high = low, high
        if lower and ratios.min() < low:
            new_low = _rounded_outwards(low + share * (ratios.min() - low))
        if upper and ratios.max() > high:  # the square gives finer steps near the given bound
            new_high = _rounded_outwards(high + share**2 * (ratios.max() - high))
        return new_low, new_high

    def met(bounds: tuple[float, float]) -> bool:
        return calibrate(x, cells.counts, totals, replace(function, bounds=bounds)).met

    choices = [sides for sides in ((False, True), (True, False)) if met(widened(*sides, 1))]
    tightest = []
    for sides in choices or [(True, True)]:
        fails, works = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (fails + works) / 2
            fails, works = (fails, middle) if met(widened(*sides, middle)) else (middle, works)
        tightest.append(widened(*sides, works))
    return tightest


def _rounded_outwards(bound: float) -> float:
    """Away from 1, to two significant digits but at most two decimals; from 1 to 2, to three."""
    unit = 10.0 ** max(math.floor(math.log10(abs(bound) or 1)) - 1, -2)
    if 1 < bound < 2:
        unit /= 10
    return round((math.ceil if bound > 1 else math.floor)(bound / unit) * unit, 10)


def _written(bounds: tuple[float, float]) -> str:
    """The bounds as a user would pass them."""
    low, high = ("None" if math.isinf(bound) else f"{bound:g}" for bound in bounds)
    return f"bounds=({low}, {high})"
