"""Coordinate descent, compiled by numba. Importing numba is slow, so import this where it is used.

The loops work on single numbers and on arrays that the caller allocates, which is what numba
compiles fastest.
"""

import numpy as np

from ..._typing import Bools, Floats
from .compile_cache import compiled


@compiled
def violations(
    coefs: Floats,
    gradients: Floats,
    lambdas: Floats,
    bounds: Floats,
    flat_until: float,
    zero_from: float,
    out: Floats,
) -> None:
    """Write to `out` how far each coefficient is from the optimality condition of the penalised
    fit.

    All arrays are (fits, k), but `lambdas`, which is (k,). A positive value means that the
    coefficient should move. `flat_until` and `zero_from` are the penalty's `Shape`. `bounds` limits
    each coefficient's size, and a bound of 0 keeps a column out.
    """
    fits, size = coefs.shape
    for fit in range(fits):
        for j in range(size):
            coef, gradient, bound = coefs[fit, j], gradients[fit, j], bounds[fit, j]
            falling = (zero_from * lambdas[j] - abs(coef)) / (zero_from - flat_until)
            inward = (gradient if coef > 0 else -gradient) + min(max(falling, 0.0), lambdas[j])
            if bound == 0:
                out[fit, j] = 0
            elif coef == 0:
                out[fit, j] = abs(gradient) - lambdas[j]
            else:
                out[fit, j] = abs(inward) if abs(coef) < bound else inward


@compiled
def descend(
    hessians: Floats,
    gradients: Floats,
    coefs: Floats,
    damping: Floats,
    lambdas: Floats,
    bounds: Floats,
    flat_until: float,
    zero_from: float,
    tolerance: float,
) -> None:
    """For each fit, minimise a quadratic model of the loss plus the penalty, by coordinate descent.

    `coefs` is updated in place, and `hessians` and `gradients` are overwritten. `hessians` is
    (fits, k, k), `damping` is (fits,), `lambdas` is (k,), and the other arrays are (fits, k).

    Each update replaces the penalty by its tangent. The tangent lies above the penalty, so the
    objective falls even where it is not convex. Repeating that update converges slowly, so when its
    limit has the same sign and lies on the same piece of the penalty, the coefficient goes there at
    once.
    """
    fits, size = coefs.shape
    bend = 1 / (zero_from - flat_until)
    for fit in range(fits):
        # Eliminate the intercept, whose correlation with the slopes would slow the descent. Column
        # 0 of the Hessian then holds how far the intercept moves for a unit change in each slope.
        mass = max(hessians[fit, 0, 0], 1e-12)
        for j in range(1, size):
            mean = hessians[fit, 0, j] / mass
            for other in range(size):
                hessians[fit, j, other] -= mean * hessians[fit, 0, other]
            hessians[fit, j, j] += damping[fit] * mass
            hessians[fit, j, 0] = mean
            gradients[fit, j] -= mean * gradients[fit, 0]
        gradients[fit, 0] /= mass * (1 + damping[fit])
        for _ in range(2000):
            worst = 0.0
            for j in range(1, size):
                bound = bounds[fit, j]
                if bound == 0:
                    continue
                old, penalty = coefs[fit, j], lambdas[j]
                curvature = max(hessians[fit, j, j], 1e-12)
                pull = curvature * old - gradients[fit, j]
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
        coefs[fit, 0] -= gradients[fit, 0]


@compiled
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
    """Fit the outcome model with one SCAD penalty, as R's procedure does, and return the sweeps
    taken.

    SCAD has local minima, so the order of the updates decides which columns R selects. It sweeps
    the active columns until they converge, then scans the others for any that should enter, and
    repeats.

    `columns` is (p, n) and standardised. `share` is each row's share of the sample. `coefs` and
    `active` start at zero and are filled in. `work` is a (3, n) array for scratch use.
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
