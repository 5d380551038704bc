"""Capping the largest weights, with the estimating equations of the cap and of the rescaling."""

from dataclasses import replace

import numpy as np

from ..._messages import Note
from ..._typing import Floats
from ..fit import Equation, Fit

_Slopes = dict[str, tuple[Floats | None, Floats | None]]

# The density of the weights at the cap is estimated from this share of the rows on each side.
_BAND = 0.05
# From sample to sample, the cap's rank seldom moves by more standard errors than this.
_RANK_ERRORS = 2.5
# A jump in the weights matters if it is this share of the cap, and moves this share of all weight.
_LARGE_JUMP, _WEIGHT_MOVED = 0.2, 0.01


def quantiles(values: Floats, counts: Floats, shares: list[float]) -> Floats:
    """The smallest values with at least those shares of the counts at or below them."""
    order = np.argsort(values)
    below = np.cumsum(counts[order])
    return values[order][np.searchsorted(below, np.array(shares) * below[-1] * (1 - 1e-12))]


def trimmed(fit: Fit, counts: Floats, quantile: float) -> Fit:
    """Cap the weights at a quantile, and rescale them to their former total.

    The cap and the rescaling factor are estimates too, and a capped row's weight moves with the
    cap instead of with its own score. So the variance treats their logs as two more parameters,
    each with an estimating equation whose only column is the intercept.
    """
    raw, intercept = fit.weights, np.zeros(1, dtype=int)
    assert raw is not None
    band = min((1 - quantile) / 2, _BAND)
    low, cap, high = quantiles(raw, counts, [quantile - band, quantile, quantile + band])
    above = raw > cap
    factor = (counts @ raw) / (counts @ np.minimum(raw, cap))
    weights = factor * np.minimum(raw, cap)
    # The density at the quantile is these rows over the band's width. The cap's equation is
    # multiplied by that width, which ties can make zero.
    near = counts * ((raw >= low) & (raw <= high))
    in_cap: _Slopes = {"cap": (-near, None)}
    in_factor: _Slopes = {
        "cap": (counts * weights * above, None),
        "factor": (counts * weights, None),
    }
    equations = {}
    for name, equation in fit.equations.items():
        slope = equation.weight_slope
        assert slope is not None
        equations[name] = replace(equation, weight_slope=factor * slope * ~above)
        in_cap[name] = near * slope / raw, None
        in_factor[name] = counts * slope * (factor * ~above - 1), None
    beyond = np.log(high / low) * (above - counts @ above / counts.sum())
    equations["cap"] = Equation(intercept, in_cap, beyond, weight_slope=weights * above)
    equations["factor"] = Equation(intercept, in_factor, weights - raw, weight_slope=weights)
    note = Note(
        f"Trimming capped the weights of {counts @ above:,.0f} rows at {cap:,.4g}, the "
        f"{quantile:g} quantile; the largest was {raw.max():,.4g}. It trades variance for a bias "
        "that the interval does not include.",
        kind="trimmed",
    )
    notes = (*fit.notes, note, *_jump_notes(raw, counts, quantile))
    rule = fit.rule and replace(fit.rule, start=float(factor), bounds=(0.0, float(cap)))
    return replace(fit, equations=equations, weights=weights, notes=notes, rule=rule)


def _jump_notes(raw: Floats, counts: Floats, quantile: float) -> list[Note]:
    """A warning if the quantile lies near a jump in the weights, as between two large cells.

    The cap then jumps from one sample to the next, which a linearised variance cannot show.
    """
    error = _RANK_ERRORS * np.sqrt(quantile * (1 - quantile) / counts.sum())
    low, high = quantiles(raw, counts, [quantile - error, min(quantile + error, 1)])
    steps = np.unique(raw[(raw >= low) & (raw <= high)])
    jump = np.diff(steps).max(initial=0)
    if jump < _LARGE_JUMP * low or jump * (counts @ (raw >= high)) < _WEIGHT_MOVED * (counts @ raw):
        return []
    text = (
        f"The {quantile:g} quantile falls at a jump in the weights, from {low:,.4g} to "
        f"{high:,.4g}, so the analytic standard error is unreliable. Trim elsewhere, or bootstrap."
    )
    return [Note(text, serious=True, kind="trimmed_at_a_jump")]
