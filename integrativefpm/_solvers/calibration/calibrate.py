"""Calibration: weights near their starting values that give the columns known totals.

`calibrate` is the one solver for that. It serves `weigh`, `calibration`, the sampling score of the
doubly robust estimators, the sensitivity analysis and lazy tables.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ..._stored import stored
from ..._typing import Floats
from .. import linalg, links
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
# The totals are met only in the limit if one more step would still move an index this far.
_STILL_MOVING = 1e-3
# A logistic weight that starts at 1 or less gets this share of it as its part above 1.
_LEAST_EXCESS = 0.01
# What stands for an open bound, as a multiple of the starting weight.
_VAST = 1e12
# Finding the weights from their index is about as much work as a pass over this many columns.
_WORK_IN_COLUMNS = 8


@stored()
@dataclass(frozen=True, eq=False)
class WeightFunction:
    """A weight as a function of its index ``η = x'θ``. At 0 it is the starting weight, `start`.

    "logistic" is ``1 + (start - 1) exp(η)``, "raking" is ``start exp(η)``, and "linear" is
    ``start (1 + η)``. The weight is then held within `bounds` times `start`.

    "probit" and "cloglog" are the inverse of a sampling score with that link, as "logistic" is with
    the logit. They need one starting weight for all rows. A larger η lowers the score.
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
        elif self.method in links.LINKS:
            at = links.odds(self.method, links.start(self.method, 1 / float(self.start)) - eta)
            weights, slopes = 1 + at.against, at.against * (at.rise + at.fall)
        else:
            excess = np.where(self.start > 1, self.start - 1, _LEAST_EXCESS * self.start)
            slopes = excess * safe_exp(eta)
            weights = 1 + slopes
        if self.bounds == UNBOUNDED:
            return weights, slopes
        held = np.clip(weights, self.bounds[0] * self.start, self.bounds[1] * self.start)
        return held, np.where(held == weights, slopes, 0)

    def on(self, rows: slice) -> "WeightFunction":
        """The function for only these rows."""
        return replace(self, start=self.start[rows]) if isinstance(self.start, np.ndarray) else self

    def largest_total(self, counts: Floats, eta: Floats) -> float:
        """The most that ``Σ counts w η`` can be, over all weights that the function can give."""
        low, high = (bound * self.start for bound in np.clip(self.bounds, -_VAST, _VAST))
        if self.method != "linear":
            low = np.maximum(low, 0 if self.method == "raking" else np.minimum(high, 1))
        return float(counts @ np.maximum(low * eta, high * eta))


class Solution(NamedTuple):
    """What `calibrate` found, with one weight and slope for each cell.

    If the totals were not `met`, `coefs` is the direction in which the solver diverged. They are
    met `in_limit` if that takes weights at the end of their range, such as raking weights of 0.
    The coefficients are then still growing, in the direction of the last `step`.
    """

    met: bool
    coefs: Floats
    weights: Floats
    slopes: Floats  # the derivatives of the weights in their index
    step: Floats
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
    step, move, last_error = np.zeros(len(totals)), np.zeros(1), np.inf
    for _ in range(_MOST_STEPS):
        gaps = totals - linalg.totals(counts * weights, x) - penalties * coefs
        error = np.abs(gaps).max() / totals[0]
        if error < _SOLVED or last_error / 2 < error < _SOLVED_IF_STALLED:
            # Near a true root the steps shrink to nothing. Towards a limit they never do.
            in_limit = False
            if inverse and not bounded and max(move.max(), -move.min()) > _STILL_MOVING:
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
            reached = _reweigh(function, counts, eta, move, length, weights, slopes)
            slope = reached + (penalties * (coefs + length * step) - totals) @ step
            overshot, too_short = not slope <= fall / 2, length < 1 and slope < -fall / 2
            if error < _FULL_STEP or not (overshot or too_short):
                break
            short, long = (length, long) if too_short else (short, length)
            length = (short + long) / 2
        else:
            break
        coefs = coefs + length * step
        eta += move if length == 1 else length * move
    return Solution(False, coefs, weights, slopes, step)


def _reweigh(
    function: WeightFunction,
    counts: Floats,
    eta: Floats,
    move: Floats,
    length: float,
    weights: Floats,
    slopes: Floats,
) -> float:
    """Overwrite `weights` and `slopes` with those at the index ``eta + length * move``.

    Returns the total of `move` under the new weights. The rows are taken in blocks, which stay in
    cache and which threads can share.
    """

    def block(rows: slice) -> float:
        weights[rows], slopes[rows] = function.on(rows)(eta[rows] + length * move[rows])
        return float((counts[rows] * move[rows]) @ weights[rows])

    return float(linalg.sum_blocks(block, len(eta), _WORK_IN_COLUMNS))


def _first_guess(x: Matrix, counts: Floats, totals: Floats, function: WeightFunction) -> Floats:
    """Zero or, for many rows of few columns, the solution on a sample of them if it has one."""
    if len(x) >= linalg.LARGE and len(totals) < MANY_LEVELS and function.method != "linear":
        some = slice(None, None, len(x) // linalg.THINNED_ROWS)
        thinned = np.asfortranarray(x[some]) if isinstance(x, np.ndarray) else x[some]
        scaled = counts[some] * (counts.sum() / counts[some].sum())
        found = calibrate(thinned, scaled, totals, function.on(some))
        if found.met and not found.in_limit:
            return found.coefs
    return np.zeros(len(totals))


def _beyond(function: WeightFunction, counts: Floats, eta: Floats, wanted: Floats) -> bool:
    """Whether no weights of this function give ``Σ counts w η`` its `wanted` value."""
    return bool(function.largest_total(counts, eta) < wanted - _SOLVED_IF_STALLED * abs(wanted))
