"""Calibration: weights near their starting values that give the columns known totals."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ..._stored import stored
from ..._typing import Floats
from .. import linalg
from ..inverse_moments import Inverse, invert
from ..losses import safe_exp
from ..newton import relative_reach
from ..split_matrix import MANY_LEVELS, Matrix

Method: TypeAlias = Literal["logistic", "raking", "linear"]
METHODS = get_args(Method)
UNBOUNDED = (-np.inf, np.inf)

# The error is the largest gap between a total and its target, over the population size.
_SOLVED = 1e-12
# Rounding can keep it above that. Below this, an error that no longer halves is accepted.
_SOLVED_IF_STALLED = 1e-9
# Below this the full Newton step is safe, and the slope along it is mostly rounding.
_FULL_STEP = 1e-7
# Below this, after a step that divided the error by `_FAST_FALL`, the last Hessian still serves.
_NEAR_ROOT, _FAST_FALL = 1e-4, 50
_MOST_STEPS, _MOST_HALVINGS = 100, 60
# Every row keeps this share of its starting weight as curvature. Under bounds that lets a row come
# off a bound; otherwise it only keeps the Hessian regular.
_CURVATURE_AT_BOUND, _LEAST_CURVATURE = 1e-9, 1e-15
# Where some weight has all but stopped responding to its index, the root may lie at infinity. It
# does if one more step would still move an index by `_STILL_MOVING`.
UNRESPONSIVE, _STILL_MOVING = 1e-7, 1e-3
# A logistic weight that starts at 1 or less gets this share of it as its part above 1.
_LEAST_EXCESS = 0.01
# What stands for an open bound, as a multiple of the starting weight.
_VAST = 1e12


@stored()
@dataclass(frozen=True, eq=False)
class WeightFunction:
    """A weight as a function of its index ``η = x'θ``. At 0 it is the starting weight, `start`.

    "logistic" is ``1 + (start - 1) exp(η)``, "raking" is ``start exp(η)``, and "linear" is
    ``start (1 + η)``. The weight is then held within `bounds` times `start`.
    """

    method: str
    start: Floats | float
    bounds: tuple[float, float] = UNBOUNDED

    def __call__(self, eta: Floats) -> tuple[Floats, Floats]:
        """The weights, and their derivatives in η, which are 0 at a bound."""
        if self.method == "linear":
            weights, slopes = self.start * (1 + eta), self.start * np.ones_like(eta)
        elif self.method == "raking":
            weights = slopes = self.start * safe_exp(eta)
        else:
            excess = np.where(self.start > 1, self.start - 1, _LEAST_EXCESS * self.start)
            slopes = excess * safe_exp(eta)
            weights = 1 + slopes
        if self.bounds == UNBOUNDED:
            return weights, slopes
        held = np.clip(weights, self.bounds[0] * self.start, self.bounds[1] * self.start)
        return held, np.where(held == weights, slopes, 0)

    def largest_total(self, counts: Floats, eta: Floats) -> float:
        """The most that ``Σ counts w η`` can be, over all weights that the function can give."""
        low, high = (bound * self.start for bound in np.clip(self.bounds, -_VAST, _VAST))
        if self.method != "linear":
            low = np.maximum(low, np.minimum(high, 1) if self.method == "logistic" else 0)
        return float(counts @ np.maximum(low * eta, high * eta))


class Solution(NamedTuple):
    """What `calibrate` found, with one weight and slope for each cell.

    If the totals were not `met`, `coefs` is the direction in which the solver diverged. They are
    met `in_limit` if that takes weights at the end of their range, such as raking weights of 0.
    """

    met: bool
    coefs: Floats
    weights: Floats
    slopes: Floats  # the derivatives of the weights in their index
    step: Floats  # the last Newton step, which points at the columns that are hard to meet
    in_limit: bool = False


def calibrate(
    x: Matrix,
    counts: Floats,
    totals: Floats,
    function: WeightFunction,
    coefs: Floats | None = None,
    ridge: Floats | None = None,
) -> Solution:
    """Solve ``Σ counts w x + ridge·θ = totals`` for θ by Newton's method, starting from `coefs`.

    x is (cells, p), with the intercept first, and w is `function` of ``x'θ``. A column with a
    `ridge` penalty is balanced only approximately.
    """
    coefs = _first_guess(x, counts, totals, function) if coefs is None else coefs
    penalties = np.zeros(len(totals)) if ridge is None else ridge
    bounded = function.bounds != UNBOUNDED
    least_slope = function.start * (_CURVATURE_AT_BOUND if bounded else _LEAST_CURVATURE)
    eta = linalg.times(x, coefs) if coefs.any() else np.zeros(len(x))
    weights, slopes = function(eta)
    inverse: Inverse | None = None
    step, last_error = np.zeros(len(totals)), np.inf
    for _ in range(_MOST_STEPS):
        gaps = totals - linalg.totals(counts * weights, x) - penalties * coefs
        error = np.abs(gaps).max() / totals[0]
        if error < _SOLVED or last_error / 2 < error < _SOLVED_IF_STALLED:
            in_limit = False
            if inverse and not bounded and slopes.min() < UNRESPONSIVE * slopes.max():
                step = inverse.solve(gaps)
                in_limit = relative_reach(eta, linalg.times(x, step)) > _STILL_MOVING
            return Solution(True, coefs, weights, slopes, step, in_limit)
        # Any solution would give the index the total ``totals @ coefs``. If no weights can, there
        # is none. That is worth a pass over the rows only while the error is falling slowly.
        doubtful = ridge is None and error > last_error / 2
        if not np.isfinite(error) or (doubtful and _beyond(function, counts, eta, totals @ coefs)):
            break
        if inverse is None or error >= min(last_error / _FAST_FALL, _NEAR_ROOT):
            try:
                inverse = invert(x, counts * (slopes + least_slope), ridge, tolerance=0)
            except np.linalg.LinAlgError:
                break
        step, last_error = inverse.solve(gaps), error
        move = linalg.times(x, step)
        # The equations are the gradient of a convex function, whose slope along the step starts at
        # ``-fall``. Bisect for a length at which at most half of that is left, in either direction.
        fall, short, long, length = gaps @ step, 0.0, 1.0, 1.0
        for _ in range(_MOST_HALVINGS):
            moved = eta + (move if length == 1 else length * move)
            weights, slopes = function(moved)
            if error < _FULL_STEP:
                break
            slope = (counts * move) @ weights + (
                penalties * (coefs + length * step) - totals
            ) @ step
            overshot, too_short = not slope <= fall / 2, length < 1 and slope < -fall / 2
            if not (overshot or too_short):
                break
            short, long = (length, long) if too_short else (short, length)
            length = (short + long) / 2
        else:
            break
        coefs, eta = coefs + length * step, moved
    return Solution(False, coefs, weights, slopes, step)


def _first_guess(x: Matrix, counts: Floats, totals: Floats, function: WeightFunction) -> Floats:
    """Zero or, for many rows of few columns, the solution on a sample of them if it has one."""
    if len(x) >= linalg.LARGE and len(totals) < MANY_LEVELS and function.method != "linear":
        some = slice(None, None, len(x) // linalg.THINNED_ROWS)
        thinned = replace(function, start=np.broadcast_to(function.start, len(x))[some])
        scaled = counts[some] * (counts.sum() / counts[some].sum())
        found = calibrate(x[some], scaled, totals, thinned)
        if found.met and not found.in_limit:
            return found.coefs
    return np.zeros(len(totals))


def _beyond(function: WeightFunction, counts: Floats, eta: Floats, wanted: Floats) -> bool:
    """Whether no weights of this function give ``Σ counts w η`` its `wanted` value."""
    return bool(function.largest_total(counts, eta) < wanted - _SOLVED_IF_STALLED * abs(wanted))
