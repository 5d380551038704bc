"""The penalised fit at one penalty after another, for any loss and any shape of penalty.

The method is proximal Newton. Each step minimises a quadratic model of the loss plus the penalty.
It does so only on a *working set* of columns, which grows whenever a column outside it should have
a coefficient.
"""

import numpy as np

from ..._typing import Bools, Floats, Ints
from .objectives import Objective
from .penalties import Shape

# Large enough to select nothing, small enough for the penalty's arithmetic.
_SELECT_NOTHING = 1e12
# In one round, a working set may gain as many columns as it has selected, or at least this many.
_LEAST_ROOM = 10
# A column whose gradient is within this share of the penalty of entering joins the working set
# early, because it would probably enter at the next penalty.
_NEARLY_ENTERING = 0.2
# A Hessian is computed again when a step leaves more than this share of the distance to optimality.
_SLOW_PROGRESS = 0.3
_MOST_STEPS = 100


class PathSolver:
    """Solves the penalised equations (Yang, Kim & Song's eq. 6) for every fit of an objective.

    Call `solve` with one penalty after another, in falling order. `coefs` then has one row of
    coefficients for each fit. Column 0 is the intercept. The `free` columns are not penalised, and
    only the `candidates` may enter. The optimality conditions are met to within `precision` times
    the penalty.

    Each fit has its own working set, so its path does not depend on the other fits.
    """

    def __init__(
        self,
        objective: Objective,
        shape: Shape,
        candidates: Bools,
        free: Bools,
        precision: float = 1e-2,
    ) -> None:
        from . import compiled

        self.compiled = compiled
        self.objective, self.shape, self.free, self.precision = objective, shape, free, precision
        mass = objective.mass()
        self.coefs = np.zeros_like(objective.targets)
        self.coefs[:, 0] = objective.loss.intercept(objective.targets[:, 0] / mass)
        self.bounds = np.where((candidates | free) & objective.varying(), objective.loss.bound, 0.0)
        self.bounds[:, 0] = np.inf
        fits = np.arange(len(mass))
        self.values = objective.evaluate(fits, np.zeros(1, dtype=int), self.coefs[:, :1].copy())[0]
        self._refresh()
        # Each fit's Hessian covers the union of the working sets, and is right on its own set.
        self.working = np.tile(free, (len(mass), 1))
        self.active = np.flatnonzero(free)
        self.hessians = np.zeros((len(mass), len(self.active), len(self.active)))
        self.stale = np.ones(len(mass), dtype=bool)

    @property
    def support(self) -> Ints:
        """The free columns, and those that have a coefficient in some fit."""
        return (self.coefs.any(axis=0) | self.free).nonzero()[0]

    def _refresh(self, slack: float = 0.0) -> None:
        """Compute every fit's gradient on every column. On a subsample, its error may be up to
        `slack`.
        """
        support = self.support
        self.gradients = self.objective.gradients(support, self.coefs.take(support, 1), slack)

    def largest_penalty(self) -> float | None:
        """The smallest penalty that selects no column, in the fit on all the data.

        The free columns are fitted first. The answer is None if even that fails.
        """
        if not self.solve(_SELECT_NOTHING, tolerance=1e-7):
            return None
        return float(np.abs(self.gradients[-1])[(self.bounds[-1] > 0) & ~self.free].max(initial=0))

    def shrinking(self, lam: float) -> bool:
        """Whether the penalty `lam` still shrinks some coefficient.

        SCAD and MCP leave large coefficients alone. If all are large, lowering the penalty changes
        nothing until another column enters.
        """
        size = np.abs(self.coefs)
        return bool(((size > 0) & (size < self.shape.zero_from * lam) & ~self.free).any())

    def _violations(
        self, coefs: Floats, gradients: Floats, lambdas: Floats, bounds: Floats
    ) -> Floats:
        """How far each coefficient is from its optimality condition."""
        out, shape = np.empty_like(coefs), self.shape
        self.compiled.violations(
            coefs, gradients, lambdas, bounds, shape.flat_until, shape.zero_from, out
        )
        return out

    def solve(self, lam: float, tolerance: float | None = None) -> bool:
        """Solve every fit at the penalty `lam`, starting from its last solution. False means
        failure.
        """
        lambdas = np.where(self.free, 0.0, lam)
        tolerance = tolerance or max(self.precision * lam, 1e-9)
        slack = 2 * tolerance
        if self.objective.error > slack:
            self._refresh(slack)
        for _ in range(self.objective.rounds):
            violations = self._violations(self.coefs, self.gradients, lambdas, self.bounds)
            worst = violations.max(axis=1)
            fits = (worst > tolerance).nonzero()[0]
            if len(fits) == 0:
                return True
            self._widen(fits, violations, lam)
            if not self._newton(fits, worst[fits], lambdas[self.active], tolerance):
                return False
            if len(self.active) < len(self.free) or not self.objective.exact:
                self._refresh(slack)
        return False

    def _widen(self, fits: Ints, violations: Floats, lam: float) -> None:
        """Add columns to the working sets of those `fits` in which some column should enter.

        The columns with the largest `violations` are added. Their number is limited, since of many
        correlated columns only a few will be selected.
        """
        pull = np.where(self.working | (self.bounds == 0), -np.inf, violations)
        fits = fits[pull.max(axis=1)[fits] > 0]
        if len(fits) == 0:
            return
        pull = pull.take(fits, 0)
        entering = pull > -_NEARLY_ENTERING * lam
        if np.count_nonzero(entering) > _LEAST_ROOM:
            room = np.maximum((self.coefs[fits] != 0).sum(axis=1), _LEAST_ROOM)
            floor = np.sort(pull, axis=1)[np.arange(len(fits)), -np.minimum(room, pull.shape[1])]
            entering &= pull >= floor[:, None]
        self.working[fits] |= entering
        self.stale[fits] = True
        active = np.flatnonzero(self.working.any(axis=0))
        if len(active) > len(self.active):
            hessians = np.zeros((len(self.coefs), len(active), len(active)))
            if not self.stale.all():
                place = active.searchsorted(self.active)
                hessians[:, place[:, None], place] = self.hessians
            self.active, self.hessians = active, hessians

    def _newton(self, fits: Ints, worst: Floats, lambdas: Floats, tolerance: float) -> bool:
        """Take Newton steps on the working sets of `fits`, and return whether they all converged.

        `worst` is each fit's largest distance from its optimality conditions. The penalty is not
        convex, so a shorter step in the same direction need not help. A step that fails is
        therefore computed again with more damping. A Hessian costs far more than a gradient, so it
        is reused for as long as its steps make good progress.
        """
        active, objective, shape = self.active, self.objective, self.shape
        coefs, gradients = self.coefs.take(active, 1), self.gradients.take(active, 1)
        all_bounds = np.where(self.working, self.bounds, 0).take(active, 1)
        penalised = self.values + shape.value(np.abs(coefs), lambdas).sum(axis=1)
        damping, settings = np.zeros(len(fits)), (shape.flat_until, shape.zero_from, tolerance / 20)
        for _ in range(_MOST_STEPS):
            fresh = self.stale[fits]
            if len(renewed := fits[fresh]):
                self.hessians[renewed] = objective.hessians(renewed, active, coefs[renewed])
            trial, bounds = coefs.take(fits, 0), all_bounds.take(fits, 0)
            model = self.hessians.take(fits, 0), gradients.take(fits, 0)
            self.compiled.descend(*model, trial, damping, lambdas, bounds, *settings)
            values, slopes = objective.evaluate(fits, active, trial)
            reached = values + shape.value(np.abs(trial), lambdas).sum(axis=1)
            better = reached - penalised[fits] <= 1e-13 * (1 + np.abs(self.values[fits]))
            left = self._violations(trial, slopes, lambdas, bounds).max(axis=1)
            if better.all():
                moved, damping = fits, damping / 10
            else:
                left = np.where(better, left, worst)
                harder = np.where(fresh, np.maximum(damping * 5, 0.05), damping)
                damping = np.where(better, damping / 10, harder)
                moved, trial, slopes, values, reached = (
                    part[better] for part in (fits, trial, slopes, values, reached)
                )
            coefs[moved], gradients[moved] = trial, slopes
            self.values[moved], penalised[moved] = values, reached
            going = left > 0.9 * tolerance
            self.stale[fits] = going & (left > _SLOW_PROGRESS * worst)
            fits, worst, damping = fits[going], left[going], damping[going]
            if len(fits) == 0:
                break
        self.coefs[:, active], self.gradients[:, active] = coefs, gradients
        return len(fits) == 0
