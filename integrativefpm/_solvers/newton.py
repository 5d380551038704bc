"""Newton's method for the likelihoods of the sampling score and of the outcome models.

It tells three cases apart: a finite minimum, a minimum that is only approached as coefficients
grow without end, and none at all. Two measures decide. The *error* is the largest entry of the
gradient, relative to the size of the loss's terms. The *reach* of a step is the most that it moves
any row's linear predictor.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .linalg import LARGE, THINNED_ROWS, column_ranges, gram, product, sum_blocks, times

_MOST_STEPS, _MOST_HALVINGS = 200, 40
# At a root both the error and the last step's reach are below these.
_ROOT_ERROR, _ROOT_REACH = 1e-8, 1e-6
# A step of less reach than this changes the curvature so little that it is taken in full, and the
# Hessian is kept. If the error is below `_LIMIT_ERROR` and steps still reach further, the
# coefficients are growing without end.
_SHORT_REACH, _LIMIT_ERROR = 1e-3, 1e-11
# A first trial moves no linear predictor further than this, which keeps exponentials finite.
_TRIAL_REACH = 30
# A step that reaches beyond `_VAST_REACH`, and whose trial of at least `_LONG_TRIAL` lowered the
# loss, is looked at in full. If the slope at its end is still `_STILL_STEEP` of that at its start,
# and it reaches beyond `_RUNAWAY_REACH`, it is a runaway. After two, there is no minimum.
_VAST_REACH, _LONG_TRIAL, _STILL_STEEP, _RUNAWAY_REACH = 100, 25, 0.9, 1e4
# Beyond this linear predictor every link is flat, so a move counts only in proportion to its size.
_FLAT_TAIL = 50
# A column is blamed if it moves the predictor by this share of what the worst column does.
_BLAMED_SHARE = 0.2


class Part(NamedTuple):
    """One sample's part of a loss, ``sum(weights * A(x @ θ + offset))``.

    The function A itself is never needed. `derivatives` gives its first and second for each row.
    """

    x: Floats
    weights: Floats
    derivatives: Callable[[Floats], tuple[Floats, Floats]]
    offset: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Minimum:
    """The result of `minimise`.

    `status` is "root" for a finite minimum, "limit" if the gradient vanishes only as coefficients
    grow without end, and "none" if it does not vanish. In the last two cases, `direction` is the
    one in which the coefficients were moving.
    """

    status: Literal["root", "limit", "none"]
    coef: Floats
    direction: Floats


def minimise(parts: Sequence[Part], target: Floats, intercept: float) -> Minimum:
    """Minimise the sum of `parts` less ``target'θ``, starting from this `intercept` alone."""
    coef = _start(parts, target, intercept)
    etas = [times(part.x, coef) + part.offset for part in parts]
    step: Floats = np.zeros_like(coef)
    reach, runaways = np.inf, 0
    size, hessian, used = 0.0, np.zeros(0), [np.zeros(0)] * len(parts)
    for _ in range(_MOST_STEPS):
        sums, curvatures = zip(*map(_gradient, parts, etas), strict=True)
        summed = np.sum(sums, axis=0)
        gradient = summed[1:] - target
        size = size or summed[0]
        error = np.abs(gradient).max() / size
        if reach < _ROOT_REACH and error < _ROOT_ERROR:
            return Minimum("root", coef, step)
        # After a small step, or for least squares, the last Hessian is as good as a new one.
        if reach > _SHORT_REACH and not all(map(np.array_equal, curvatures, used)):
            used = list(curvatures)
            hessian = np.sum([gram(part.x, used[i]) for i, part in enumerate(parts)], axis=0)
        step = _descent(hessian / size, gradient / size)
        moves = [times(part.x, step) for part in parts]
        reach = max(map(relative_reach, etas, moves))
        if not np.isfinite(reach):
            break
        if error < _LIMIT_ERROR and reach > _SHORT_REACH:
            return Minimum("limit", coef, step)
        slope = partial(_slope, parts, etas, moves, float(target @ step))
        length = (
            1.0 if reach < _SHORT_REACH else _step_length(slope, min(1.0, _TRIAL_REACH / reach))
        )
        if reach > _VAST_REACH and length * reach > _LONG_TRIAL:
            # A vast step may be right, where it moves a few rows with extreme covariates further
            # into their limit. Only along a runaway is the loss still as steep at its end.
            if slope(1.0) < _STILL_STEEP * float(gradient @ step):
                runaways += reach > _RUNAWAY_REACH
            else:
                while length < 1 and slope(min(1.0, 8 * length)) < 0:
                    length = min(1.0, 8 * length)
        if runaways == 2 or length == 0:
            break
        coef = coef + length * step
        for eta, move in zip(etas, moves, strict=True):
            eta += move if length == 1 else length * move
    return Minimum("none", coef, step)


def _start(parts: Sequence[Part], target: Floats, intercept: float) -> Floats:
    """The intercept alone or, on a large table, the root for a thinned copy if it has one."""
    if max(len(part.x) for part in parts) >= LARGE:
        found = minimise([_thinned(part) for part in parts], target, intercept)
        if found.status == "root":
            return found.coef
    return np.append(intercept, np.zeros(len(target) - 1))


def _thinned(part: Part) -> Part:
    """Evenly spaced rows of a part, with weights scaled up to stand for all."""
    every = 1 + len(part.x) // THINNED_ROWS
    weights = part.weights[::every]
    scale = np.abs(part.weights).sum() / (np.abs(weights).sum() or 1)
    offset = np.broadcast_to(part.offset, len(part.x))[::every]
    return Part(np.asfortranarray(part.x[::every]), weights * scale, part.derivatives, offset)


def _gradient(part: Part, eta: Floats) -> tuple[Floats, Floats]:
    """One pass over a part's rows, at the linear predictors `eta`.

    Returns a vector of the total size of its terms followed by its gradient, and each row's
    weighted second derivative.
    """
    curvature = np.empty_like(eta)

    def block(rows: slice) -> Floats:
        first, second = (part.weights[rows] * row for row in part.derivatives(eta[rows]))
        curvature[rows] = second
        size = np.abs(first).sum() + np.abs(second).sum()
        return np.concatenate([[size], product(first, part.x[rows])])

    return sum_blocks(block, *part.x.shape), curvature


def relative_reach(eta: Floats, move: Floats) -> float:
    """The largest `move` of any linear predictor `eta`, discounted in a link's flat tail."""
    if max(eta.max(), -eta.min()) > _FLAT_TAIL:
        move = move / np.maximum(np.abs(eta) / _FLAT_TAIL, 1)
    return float(np.maximum(move.max(), -move.min()))


def _descent(hessian: Floats, gradient: Floats) -> Floats:
    """The Newton step. Ever more is added to the Hessian's diagonal until it points downhill."""
    for power in range(-15, 10, 2):
        hessian.flat[:: len(gradient) + 1] += 10.0**power
        try:
            step = -np.linalg.solve(hessian, gradient)
        except np.linalg.LinAlgError:
            continue
        if step @ gradient <= 0:
            return step
    return -gradient


def _slope(
    parts: Sequence[Part], etas: list[Floats], moves: list[Floats], pull: float, length: float
) -> float:
    """The slope of the loss along a step, at this share of its `length`.

    The whole step adds `moves` to the linear predictors `etas`, and `pull` to ``target'θ``.
    """

    def block(part: Part, eta: Floats, move: Floats, rows: slice) -> float:
        first = part.derivatives(eta[rows] + length * move[rows])[0]
        return float((part.weights[rows] * move[rows]) @ first)

    return -pull + sum(
        sum_blocks(partial(block, part, eta, move), *part.x.shape)
        for part, eta, move in zip(parts, etas, moves, strict=True)
    )


def _step_length(slope: Callable[[float], float], length: float) -> float:
    """Halve `length` until the loss is surely lower there than at the start; 0 if it never is.

    That is judged by the `slope` alone, because for some links the loss has no closed form.
    """
    far = slope(length)
    for _ in range(_MOST_HALVINGS):
        if far <= 0:
            return length
        # For a convex loss, these two slopes bound its change from above.
        near = slope(length / 2)
        if near + far < 0:
            return length
        length, far = length / 2, near
    return 0.0


def diverging_columns(direction: Floats, x: Floats) -> Ints:
    """Where a fit without a root is heading: the columns of x whose coefficients diverge.

    They are those that move the predictor most along `direction`, the fastest first. The intercept
    is never among them.
    """
    direction, (low, high) = np.nan_to_num(direction), column_ranges(x)
    effect = np.abs(direction) * np.maximum(high - low, 1)
    effect[0] = 0
    carriers = np.flatnonzero(effect > _BLAMED_SHARE * effect.max())
    return carriers[np.argsort(-np.abs(direction[carriers]), kind="stable")]


@dataclass(frozen=True, eq=False)
class Salvage:
    """The largest model found that has a root, and the columns blamed on the way."""

    columns: Ints
    coef: Floats | None  # None where not even the intercept has a root
    at_fault: Ints


def salvage(solve: Callable[[Ints], Minimum], x: Floats, columns: Ints, known: Ints) -> Salvage:
    """Leave out the `known` faults, then one column at a time, until `solve` finds a root.

    A fault in a baseline level blames all of its factor's columns, but one removal cures it.
    """
    blamed = set(known.tolist())
    columns = np.setdiff1d(columns, known) if blamed else columns
    while (found := solve(columns)).status != "root" and len(columns) > 1:
        carriers = columns[diverging_columns(found.direction, x[:, columns])]
        carriers = carriers if len(carriers) else columns[-1:]
        blamed.update(carriers.tolist())
        # With thousands of levels, one at a time would take too long.
        columns = np.setdiff1d(columns, carriers[:1] if isinstance(x, np.ndarray) else carriers)
    coef = found.coef if found.status == "root" else None
    return Salvage(columns, coef, np.array(sorted(blamed), dtype=int))
