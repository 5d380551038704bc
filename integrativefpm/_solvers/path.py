"""The penalised path: proximal Newton steps on a working set, for any loss and penalty."""

import numpy as np

from .._typing import Bools, Floats, Ints
from .linalg import blocks
from .objectives import Objective
from .penalties import Shape

# Large enough to select nothing, small enough for the penalty's arithmetic.
_SELECT_NOTHING = 1e12


class PathSolver:
    """Solves YKS eq. 6 for every fit of an objective, at one penalty after another.

    Column 0 is the intercept. `free` columns are not penalised, and only `candidates` may enter.
    Each fit has its own working set, so its path does not depend on the fits solved beside it.
    """

    def __init__(
        self,
        objective: Objective,
        shape: Shape,
        candidates: Bools,
        free: Bools,
        precision: float = 1e-3,
    ) -> None:
        self.objective, self.shape, self.free, self.precision = objective, shape, free, precision
        mass = objective.weights.sum(axis=1)
        self.coefs = np.zeros_like(objective.targets)
        self.coefs[:, 0] = objective.loss.intercept(objective.targets[:, 0] / mass)
        self.bounds = np.where((candidates | free) & self._varying(mass), objective.loss.bound, 0.0)
        self.bounds[:, 0] = np.inf
        self._refresh()

    def _varying(self, mass: Floats) -> Bools:
        """A level that a fold lacks has no coefficient there."""
        x, weights = self.objective.x, self.objective.weights
        squares = sum(weights[:, rows] @ np.square(x[rows]) for rows in blocks(*x.shape))
        return squares / mass[:, None] - (weights @ x / mass[:, None]) ** 2 > 1e-10

    @property
    def support(self) -> Ints:
        """The columns that some fit uses."""
        return np.flatnonzero(self.coefs.any(axis=0) | self.free)

    def _refresh(self) -> None:
        support = self.support
        self.gradients = self.objective.gradients(support, self.coefs[:, support])

    def largest_penalty(self) -> float | None:
        """Fit the free columns; the least penalty that adds no other to the last fit."""
        if not self.solve(_SELECT_NOTHING, tolerance=1e-7):
            return None
        return float(np.abs(self.gradients[-1])[(self.bounds[-1] > 0) & ~self.free].max(initial=0))

    def shrinking(self, lam: float) -> bool:
        """Whether any coefficient feels the penalty. If none does, the path is flat here."""
        size = np.abs(self.coefs[:, ~self.free])
        return bool(np.any((size > 0) & (size < self.shape.zero_from * lam)))

    def _violations(
        self, coefs: Floats, gradients: Floats, lambdas: Floats, bounds: Floats
    ) -> Floats:
        """How far each coefficient is from its optimality condition."""
        size, sign = np.abs(coefs), np.sign(coefs)
        slope = self.shape.slope(size, lambdas)
        inward = sign * gradients + slope
        inside = np.where(size > 0, np.abs(inward), np.abs(gradients) - lambdas)
        return np.where(size < bounds, inside, np.where(bounds > 0, inward, 0))

    def solve(self, lam: float, tolerance: float | None = None) -> bool:
        """Move on to `lam`; False if some fit does not reach its optimality conditions."""
        lambdas = np.where(self.free, 0.0, lam)
        tolerance = tolerance or max(self.precision * lam, 1e-9)
        for _ in range(50):
            violations = self._violations(self.coefs, self.gradients, lambdas, self.bounds)
            fits = np.flatnonzero(violations.max(axis=1) > tolerance)
            if len(fits) == 0:
                return True
            working = self._working_sets(fits, violations[fits], lam)
            active = np.flatnonzero(working.any(axis=0))
            bounds = np.where(working, self.bounds[fits], 0)[:, active]
            if not self._newton(fits, active, lambdas[active], bounds, tolerance):
                return False
            self._refresh()
        return False

    def _working_sets(self, fits: Ints, violations: Floats, lam: float) -> Bools:
        """The columns in use and the likeliest to enter, but not a whole correlated crowd."""
        used = (self.coefs[fits] != 0) | self.free
        urge = np.where(used | (self.bounds[fits] == 0), -np.inf, violations)
        room = np.minimum(np.maximum(used.sum(axis=1), 10), urge.shape[1])
        floor = np.sort(urge, axis=1)[np.arange(len(fits)), -room]
        return used | ((urge >= floor[:, None]) & (urge > -0.05 * lam))

    def _newton(
        self, fits: Ints, active: Ints, lambdas: Floats, bounds: Floats, tolerance: float
    ) -> bool:
        """The penalty is not convex, so a failed step is damped and redone, not shortened."""
        coefs = self.coefs[fits][:, active]
        values, gradients, hessians = self.objective.expand(fits, active, coefs)
        values += self.shape.value(np.abs(coefs), lambdas).sum(axis=1)
        damping = np.zeros(len(fits))
        going = np.arange(len(fits))
        for _ in range(60):
            trial = self._propose(
                coefs[going],
                gradients[going],
                hessians[going],
                damping[going],
                lambdas,
                bounds[going],
                tolerance,
            )
            value, gradient, hessian = self.objective.expand(fits[going], active, trial)
            value += self.shape.value(np.abs(trial), lambdas).sum(axis=1)
            better = value <= values[going] + 1e-13 * (1 + np.abs(values[going]))
            moved = going[better]
            coefs[moved], values[moved] = trial[better], value[better]
            gradients[moved], hessians[moved] = gradient[better], hessian[better]
            damping[going] = np.where(
                better, damping[going] / 10, np.maximum(damping[going] * 5, 0.05)
            )
            violations = self._violations(coefs, gradients, lambdas, bounds)
            going = np.flatnonzero(violations.max(axis=1) > tolerance / 2)
            if len(going) == 0:
                self.coefs[fits[:, None], active] = coefs
                return True
        return False

    def _propose(
        self,
        coefs: Floats,
        gradients: Floats,
        hessians: Floats,
        damping: Floats,
        lambdas: Floats,
        bounds: Floats,
        tolerance: float,
    ) -> Floats:
        """Descend the quadratic model, with the intercept profiled out so that it slows nothing."""
        from .compiled import descend

        mass = np.maximum(hessians[:, :1, 0], 1e-12)
        means = hessians[:, 0, 1:] / mass
        profiled = hessians[:, 1:, 1:] - means[:, :, None] * hessians[:, None, 0, 1:]
        if damping.any():
            profiled += (damping[:, None] * mass)[:, :, None] * np.eye(means.shape[1])
        slopes = coefs[:, 1:].copy(order="C")
        descend(
            np.ascontiguousarray(profiled),
            np.ascontiguousarray(gradients[:, 1:] - means * gradients[:, :1]),
            slopes,
            lambdas[1:].copy(),
            bounds[:, 1:].copy(order="C"),
            self.shape.flat_until,
            self.shape.zero_from,
            tolerance / 20,
        )
        shift = gradients[:, 0] / (mass[:, 0] * (1 + damping))
        intercepts = coefs[:, 0] - shift - (means * (slopes - coefs[:, 1:])).sum(axis=1)
        return np.column_stack([intercepts, slopes])
