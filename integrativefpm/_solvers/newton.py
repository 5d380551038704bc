"""Damped Newton minimisation, which tells a finite minimum from one at infinity and from none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .linalg import LARGE, THINNED_ROWS, column_ranges, gram, product, sum_blocks, times


class Part(NamedTuple):
    """``sum(weights * A(x @ θ + offset))``, known through the rows' A' and A''."""

    x: Floats
    weights: Floats
    derivatives: Callable[[Floats], tuple[Floats, Floats]]
    offset: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Minimum:
    """`status` is "limit" where the gradient vanishes only as coefficients run off to infinity.

    Unless it is "root", `direction` is where they were heading.
    """

    status: Literal["root", "limit", "none"]
    coef: Floats
    direction: Floats


def minimise(parts: Sequence[Part], target: Floats, intercept: float) -> Minimum:
    """Minimise the sum of `parts` less ``target'θ``, from a model with the intercept alone."""
    coef = _start(parts, target, intercept)
    etas = [times(part.x, coef) + part.offset for part in parts]
    step: Floats = np.zeros_like(coef)
    reach, runaways = np.inf, 0
    size, hessian, used = 0.0, np.zeros(0), [np.zeros(0)] * len(parts)
    for _ in range(200):
        sums, curvatures = zip(*map(_gradient, parts, etas), strict=True)
        summed = np.sum(sums, axis=0)
        gradient = summed[1:] - target
        size = size or summed[0]
        error = np.abs(gradient).max() / size
        if reach < 1e-6 and error < 1e-8:
            return Minimum("root", coef, step)
        # After a small step, or for least squares, the last Hessian is as good as a new one.
        if reach > 1e-3 and not all(map(np.array_equal, curvatures, used)):
            used = list(curvatures)
            hessian = np.sum([gram(part.x, used[i]) for i, part in enumerate(parts)], axis=0)
        step = _descent(hessian / size, gradient / size)
        moves = [times(part.x, step) for part in parts]
        reach = max(map(relative_reach, etas, moves))
        if not np.isfinite(reach):
            break
        if error < 1e-11 and reach > 1e-3:
            return Minimum("limit", coef, step)
        slope = partial(_slope, parts, etas, moves, float(target @ step))
        length = 1.0 if reach < 1e-3 else _step_length(slope, min(1.0, 30 / reach))
        if reach > 100 and length * reach > 25:
            # A vast step may be right, where it moves a few rows with extreme covariates further
            # into their limit. Only along a runaway is the loss still as steep at its end.
            if slope(1.0) < 0.9 * float(gradient @ step):
                runaways += reach > 1e4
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
    every = 1 + len(part.x) // THINNED_ROWS
    weights = part.weights[::every]
    scale = np.abs(part.weights).sum() / (np.abs(weights).sum() or 1)
    offset = np.broadcast_to(part.offset, len(part.x))[::every]
    return Part(np.asfortranarray(part.x[::every]), weights * scale, part.derivatives, offset)


def _gradient(part: Part, eta: Floats) -> tuple[Floats, Floats]:
    """The size of the part's terms followed by its gradient; and each row's weighted curvature."""
    curvature = np.empty_like(eta)

    def block(rows: slice) -> Floats:
        first, second = (part.weights[rows] * row for row in part.derivatives(eta[rows]))
        curvature[rows] = second
        size = np.abs(first).sum() + np.abs(second).sum()
        return np.concatenate([[size], product(first, part.x[rows])])

    return sum_blocks(block, *part.x.shape), curvature


def relative_reach(eta: Floats, move: Floats) -> float:
    """The largest move of any row. Far out in a link's flat tail, it counts in proportion."""
    if max(eta.max(), -eta.min()) > 50:
        move = move / np.maximum(np.abs(eta) / 50, 1)
    return float(np.maximum(move.max(), -move.min()))


def _descent(hessian: Floats, gradient: Floats) -> Floats:
    """The Newton step, with as much ridge as it takes to point downhill."""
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
    def block(part: Part, eta: Floats, move: Floats, rows: slice) -> float:
        first = part.derivatives(eta[rows] + length * move[rows])[0]
        return float((part.weights[rows] * move[rows]) @ first)

    return -pull + sum(
        sum_blocks(partial(block, part, eta, move), *part.x.shape)
        for part, eta, move in zip(parts, etas, moves, strict=True)
    )


def _step_length(slope: Callable[[float], float], length: float) -> float:
    """A length at which the loss has fallen, judged by slopes: some links have no closed loss."""
    far = slope(length)
    for _ in range(40):
        if far <= 0:
            return length
        # For a convex loss, these two slopes bound its change from above.
        near = slope(length / 2)
        if near + far < 0:
            return length
        length, far = length / 2, near
    return 0.0


def heading(direction: Floats, x: Floats) -> Ints:
    """Positions of the columns, not the intercept, that carry `direction`; the strongest first."""
    direction, (low, high) = np.nan_to_num(direction), column_ranges(x)
    effect = np.abs(direction) * np.maximum(high - low, 1)
    effect[0] = 0
    carriers = np.flatnonzero(effect > 0.2 * effect.max())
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
        carriers = columns[heading(found.direction, x[:, columns])]
        carriers = carriers if len(carriers) else columns[-1:]
        blamed.update(carriers.tolist())
        # With thousands of levels, one at a time would take too long.
        columns = np.setdiff1d(columns, carriers[:1] if isinstance(x, np.ndarray) else carriers)
    coef = found.coef if found.status == "root" else None
    return Salvage(columns, coef, np.array(sorted(blamed), dtype=int))
