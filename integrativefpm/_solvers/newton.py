"""Damped Newton minimisation, which tells a finite minimum from one at infinity and from none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from .._typing import Floats, Ints
from .linalg import gram


class Part(NamedTuple):
    """``sum(weights * A(x @ θ))``, known through the rows' A' and A''."""

    x: Floats
    weights: Floats
    derivatives: Callable[[Floats], tuple[Floats, Floats]]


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
    coef = np.zeros(len(target))
    coef[0] = intercept
    etas: list[Floats] = [np.full(len(part.weights), intercept) for part in parts]
    step: Floats = np.zeros_like(coef)
    reach, runaways = np.inf, 0
    size, hessian = 0.0, np.zeros(0)
    for _ in range(200):
        rows = [part.derivatives(eta) for part, eta in zip(parts, etas, strict=True)]
        gradient = sum(
            ((part.weights * row[0]) @ part.x for part, row in zip(parts, rows, strict=True)),
            -target,
        )
        size = size or sum(
            float(np.abs(part.weights) @ (np.abs(row[0]) + np.abs(row[1])))
            for part, row in zip(parts, rows, strict=True)
        )
        error = np.abs(gradient).max() / size
        if reach < 1e-6 and error < 1e-8:
            return Minimum("root", coef, step)
        if reach > 1e-3:  # after a step this small, the last Hessian is as good as a new one
            pairs = zip(parts, rows, strict=True)
            hessian = np.sum([gram(part.x, part.weights * row[1]) for part, row in pairs], axis=0)
        step = _descent(hessian / size, gradient / size)
        moves = [part.x @ step for part in parts]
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
        etas = [eta + length * move for eta, move in zip(etas, moves, strict=True)]
    return Minimum("none", coef, step)


def relative_reach(eta: Floats, move: Floats) -> float:
    """The largest move of any row. Far out in a link's flat tail, it counts in proportion."""
    if max(eta.max(), -eta.min()) > 50:
        move = move / np.maximum(np.abs(eta) / 50, 1)
    return float(np.abs(move).max())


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
    return -pull + sum(
        float((part.weights * move) @ part.derivatives(eta + length * move)[0])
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
    direction = np.nan_to_num(direction)
    effect = np.abs(direction) * np.maximum(np.ptp(x, axis=0), 1)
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
        columns = columns[columns != carriers[0]]
    coef = found.coef if found.status == "root" else None
    return Salvage(columns, coef, np.array(sorted(blamed), dtype=int))
