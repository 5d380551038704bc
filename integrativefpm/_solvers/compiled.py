"""The scalar coordinate loops, compiled by numba. Import this module only where it is needed."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._typing import Bools, Floats


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # no folder for the cache is writable
        return numba.njit(nogil=True, **options)(function)


@_compile
def descend(
    hessians: Floats,
    gradients: Floats,
    coefs: Floats,
    lambdas: Floats,
    bounds: Floats,
    flat_until: float,
    zero_from: float,
    tolerance: float,
) -> None:
    """Move each row of `coefs` to a stationary point of its quadratic model plus the penalty.

    hessians is (fits, k, k), with the intercept profiled out, and lambdas is (k,); the rest are
    (fits, k), and `gradients` is overwritten. Each update minimises the penalty's tangent, which
    lies above it, so it descends whatever the curvature; on the same side of zero and within one
    piece of the penalty it goes straight to the fixed point of those updates.
    """
    fits, size = coefs.shape
    for fit in range(fits):
        for _ in range(2000):
            worst = 0.0
            for j in range(size):
                bound = bounds[fit, j]
                if bound == 0:
                    continue
                old, penalty = coefs[fit, j], lambdas[j]
                curvature = max(hessians[fit, j, j], 1e-12)
                pull = curvature * old - gradients[fit, j]
                bend = 1 / (zero_from - flat_until)
                tangent = penalty
                bending = abs(old) > flat_until * penalty
                if bending:
                    tangent = max(zero_from * penalty - abs(old), 0.0) * bend
                new = 0.0
                if abs(pull) > tangent * (1 + 1e-9):
                    new = (abs(pull) - tangent) / curvature
                    if bending and tangent > 0 and pull * old > 0 and curvature > bend:
                        fixed = (abs(pull) - zero_from * penalty * bend) / (curvature - bend)
                        if flat_until * penalty < fixed < zero_from * penalty:
                            new = fixed
                    new = min(new, bound) if pull > 0 else -min(new, bound)
                if new != old:
                    change = new - old
                    coefs[fit, j] = new
                    worst = max(worst, curvature * abs(change))
                    for other in range(size):
                        gradients[fit, other] += change * hessians[fit, j, other]
            if worst < tolerance:
                break


@_compile
def ncvreg_descent(
    columns: Floats,
    y: Floats,
    share: Floats,
    penalty: float,
    tolerance: float,
    intercept: float,
    logistic: bool,
    coefs: Floats,
    active: Bools,
    work: Floats,
) -> int:
    """One SCAD fit in the order of updates that decides R's selection; returns the sweeps taken.

    columns is (p, n), standardised; `share` sums to 1; `coefs` and `active` start at zero and
    are filled in; `work` is (3, n) scratch.
    """
    size, rows = columns.shape
    eta, weights, scores = work[0], work[1], work[2]
    for i in range(rows):
        eta[i] = intercept
        weights[i] = share[i]
        scores[i] = share[i] * (y[i] - intercept)
    scanning = False
    sweeps = 0
    while sweeps < 10_000:
        moved = 0.0
        if not scanning:
            sweeps += 1
        if logistic and not scanning:
            mass = pull = 0.0
            for i in range(rows):
                mean = 1.0 if eta[i] > 10 else 0.0 if eta[i] < -10 else 1 / (1 + np.exp(-eta[i]))
                weights[i] = share[i] * max(mean * (1 - mean), 1e-4)
                scores[i] = share[i] * (y[i] - mean)
                mass += weights[i]
                pull += scores[i]
            change = pull / mass
            for i in range(rows):
                eta[i] += change
                scores[i] -= change * weights[i]
            moved = abs(change) * np.sqrt(mass)
        admitted = False
        for j in range(size):
            if active[j] == scanning:
                continue
            pull = curvature = 0.0
            for i in range(rows):
                pull += columns[j, i] * scores[i]
                curvature += columns[j, i] * columns[j, i] * weights[i]
            if scanning:
                if abs(pull) <= penalty * (1 + 1e-12):
                    continue
                active[j] = admitted = True
                if logistic:
                    continue
            pull += curvature * coefs[j]
            new = abs(pull)
            if new <= 2 * penalty:
                new = max(new - penalty, 0.0)
            elif new <= 3.7 * penalty:
                new = (new - 3.7 * penalty / 2.7) / (1 - 1 / 2.7)
            new = (new if pull > 0 else -new) / curvature
            change = new - coefs[j]
            if change != 0:
                coefs[j] = new
                moved = max(moved, abs(change) * np.sqrt(curvature))
                for i in range(rows):
                    eta[i] += change * columns[j, i]
                    scores[i] -= change * columns[j, i] * weights[i]
        if scanning and not admitted:
            break
        scanning = not scanning and moved < tolerance
    return sweeps
