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
    The optimality conditions are met to `precision` times the penalty.
    Each fit has its own working set, so its path does not depend on the fits solved beside it.
    """

    def __init__(
        self,
        objective: Objective,
        shape: Shape,
        candidates: Bools,
        free: Bools,
        precision: float = 1e-2,
    ) -> None:
        self.objective, self.shape, self.free, self.precision = objective, shape, free, precision
        mass = objective.weights.sum(axis=1)
        self.coefs = np.zeros_like(objective.targets)
        self.coefs[:, 0] = objective.loss.intercept(objective.targets[:, 0] / mass)
        self.bounds = np.where((candidates | free) & self._varying(mass), objective.loss.bound, 0.0)
        self.bounds[:, 0] = np.inf
        fits = np.arange(len(mass))
        self.values = objective.evaluate(fits, np.zeros(1, dtype=int), self.coefs[:, :1])[0]
        self._refresh()
        # Each fit's Hessian covers the union of the working sets, and is right on its own set.
        self.working = np.tile(free, (len(mass), 1))
        self.active = np.flatnonzero(free)
        self.hessians = np.zeros((len(mass), len(self.active), len(self.active)))
        self.stale = np.ones(len(mass), dtype=bool)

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
            worst = violations.max(axis=1)
            fits = np.flatnonzero(worst > tolerance)
            if len(fits) == 0:
                return True
            self._widen(fits, violations[fits], lam)
            if not self._newton(fits, worst[fits], lambdas[self.active], tolerance):
                return False
            if len(self.active) < len(self.free):
                self._refresh()
        return False

    def _widen(self, fits: Ints, violations: Floats, lam: float) -> None:
        """Where a column must enter, add the likeliest ones, but not a whole correlated crowd."""
        urge = np.where(self.working[fits] | (self.bounds[fits] == 0), -np.inf, violations)
        growing = urge.max(axis=1) > 0
        if not growing.any():
            return
        fits, urge = fits[growing], urge[growing]
        room = np.clip(np.count_nonzero(self.coefs[fits], axis=1), 10, None)
        floor = np.sort(urge, axis=1)[np.arange(len(fits)), -np.minimum(room, urge.shape[1])]
        self.working[fits] |= (urge >= floor[:, None]) & (urge > -0.2 * lam)
        self.stale[fits] = True
        active = np.flatnonzero(self.working.any(axis=0))
        place = np.searchsorted(active, self.active)
        hessians = np.zeros((len(self.coefs), len(active), len(active)))
        hessians[:, place[:, None], place] = self.hessians
        self.active, self.hessians = active, hessians

    def _newton(self, fits: Ints, worst: Floats, lambdas: Floats, tolerance: float) -> bool:
        """The penalty is not convex, so a failed step is damped and redone, not shortened.

        A Hessian costs far more than a gradient, so it serves for as long as its steps do well.
        """
        active, damping = self.active, np.zeros(len(fits))
        for _ in range(100):
            cells = fits[:, None], active
            coefs, bounds = self.coefs[cells], np.where(self.working[cells], self.bounds[cells], 0)
            fresh = self.stale[fits]
            if fresh.any():
                renewed = fits[fresh]
                self.hessians[renewed] = self.objective.hessians(renewed, active, coefs[fresh])
            gradients, hessians = self.gradients[cells], self.hessians[fits]
            trial = self._propose(coefs, gradients, hessians, damping, lambdas, bounds, tolerance)
            values, gradients = self.objective.evaluate(fits, active, trial)
            penalties = self.shape.value(np.abs(np.array([trial, coefs])), lambdas).sum(axis=2)
            rise = values - self.values[fits] + penalties[0] - penalties[1]
            better = rise <= 1e-13 * (1 + np.abs(self.values[fits]))
            moved = fits[better, None], active
            self.coefs[moved], self.gradients[moved] = trial[better], gradients[better]
            self.values[fits[better]] = values[better]
            left = self._violations(trial, gradients, lambdas, bounds).max(axis=1)
            left = np.where(better, left, worst)
            going = left > 0.9 * tolerance
            self.stale[fits] = going & (left > 0.3 * worst)
            if not going.any():
                return True
            harder = np.where(fresh, np.maximum(damping * 5, 0.05), damping)
            damping = np.where(better, damping / 10, harder)[going]
            fits, worst = fits[going], left[going]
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
