"""When bounds on the weights cannot be met: which margins strain them, and what would do."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._typing import Floats, Ints
from ...errors import ConvergenceError
from ..cells import Cells
from ..linalg import take
from .calibrate import Calibrated, Weighting, calibrate


def too_tight(
    cells: Cells, columns: Ints, weighting: Weighting, failed: Calibrated, free: Floats
) -> ConvergenceError:
    """The error for bounds that `failed`; `free` are the weights without any."""
    x, totals = cells.products(columns), (cells.design_weights @ cells.x_prob)[columns]
    ratios = free / weighting.start
    low, high = weighting.bounds
    lowest, highest = min(low, ratios.min()), max(high, ratios.max())

    def towards(lower: bool, upper: bool) -> Callable[[float], tuple[float, float]]:
        return lambda share: (
            _rounded(low + share * (lowest - low), math.floor) if lower and lowest < low else low,
            _rounded(high + share**2 * (highest - high), math.ceil)
            if upper and highest > high
            else high,
        )

    def met(bounds: tuple[float, float]) -> bool:
        return calibrate(x, cells.counts, totals, replace(weighting, bounds=bounds)).met

    # Move one bound if that will do, and otherwise both.
    choices = [path for path in (towards(False, True), towards(True, False)) if met(path(1))]
    tightest = []
    for path in choices or [towards(True, True)]:
        fails, works = 0.0, 1.0
        for _ in range(9):
            middle = (fails + works) / 2
            fails, works = (fails, middle) if met(path(middle)) else (middle, works)
        tightest.append("bounds=({:g}, {:g})".format(*path(works)))
    return ConvergenceError(
        f"No weights within bounds=({low:g}, {high:g}) meet the margins. The strain comes from "
        f"{_straining(cells, columns, weighting, failed.coefs, free)}. About the tightest that "
        f"can be met is {' or '.join(tightest)}. Widen the bounds, or merge levels."
    )


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    """To two significant digits, or two decimals, outwards."""
    unit = 10.0 ** max(math.floor(math.log10(abs(value) or 1)) - 1, -2) / (
        10 if 1 < value < 2 else 1
    )
    return round(direction(value / unit) * unit, 10)


def _straining(
    cells: Cells, columns: Ints, weighting: Weighting, direction: Floats, free: Floats
) -> str:
    """The covariates that carry `direction`, and any levels that break a bound on their own."""
    start = cells.counts * weighting.start
    alone, strains = [], {}
    for covariate in cells.covariates:
        own = np.isin(columns, covariate.columns)
        index = take(cells.x_nonprob, columns[own]) @ direction[own]
        strains[covariate.name] = np.sqrt(np.cov(index, aweights=start, ddof=0))
        codes = covariate.values[0]
        if covariate.levels is None or codes.min() < 0:
            continue
        size = len(covariate.levels)
        needs = np.bincount(codes, cells.counts * free, size) / np.maximum(
            np.bincount(codes, start, size), 1e-300
        )
        for level in np.unique(codes):
            if not weighting.bounds[0] <= needs[level] <= weighting.bounds[1]:
                alone.append(
                    f"{covariate.name} = {covariate.levels[level]!r} needs "
                    f"{needs[level]:.3g} times its starting weight"
                )
    ranked = sorted(strains, key=strains.__getitem__, reverse=True)
    together = " with ".join(name for name in ranked[:5] if strains[name] >= strains[ranked[0]] / 3)
    return together + f". Even alone, {'; '.join(alone[:6])}" * bool(alone)
