"""Calibration from any starting weights, within bounds, and with approximately balanced terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from ..losses import safe_exp
from .crossed import Dense, Products

METHODS = ("logistic", "raking", "linear")
UNBOUNDED = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Weighting:
    """A weight as a function of the index ``η = x'θ``, which gives `start` at 0.

    "logistic" is ``1 + (start - 1) exp(η)``, "raking" ``start exp(η)`` and "linear"
    ``start (1 + η)``. The weight is then held within `bounds` times `start`.
    """

    method: str
    start: Floats | float
    bounds: tuple[float, float] = UNBOUNDED

    def __call__(self, eta: Floats) -> tuple[Floats, Floats]:
        """The weights, and their derivatives in η."""
        if self.method == "linear":
            weights, slopes = self.start * (1 + eta), self.start * np.ones_like(eta)
        elif self.method == "raking":
            weights = slopes = self.start * safe_exp(eta)
        else:  # a starting weight of 1 or less must still be able to grow
            excess = np.where(self.start > 1, self.start - 1, self.start / 100)
            slopes = excess * safe_exp(eta)
            weights = 1 + slopes
        if self.bounds == UNBOUNDED:
            return weights, slopes
        held = np.clip(weights, self.bounds[0] * self.start, self.bounds[1] * self.start)
        return held, slopes * (held == weights)


class Calibrated(NamedTuple):
    """Where the totals cannot be `met`, `coefs` point the way that they strain."""

    met: bool
    coefs: Floats
    weights: Floats
    slopes: Floats


def calibrate(
    x: Products | Floats,
    counts: Floats,
    totals: Floats,
    weighting: Weighting,
    coefs: Floats | None = None,
    ridge: Floats | None = None,
) -> Calibrated:
    """Solve ``Σ counts w x + ridge·θ = totals`` by Newton's method, from `coefs`.

    x is (cells, p), with the intercept first. The equations are the gradient of a convex function,
    so each step's length is found from their slope along it.
    """
    x = Dense(x) if isinstance(x, np.ndarray) else x
    coefs = np.zeros(len(totals)) if coefs is None else coefs
    penalty = np.zeros(len(totals)) if ridge is None else ridge
    eta, size = x.times(coefs), totals[0]
    weights, slopes = weighting(eta)
    hessian, last = np.zeros(0), np.inf
    for _ in range(100):
        gaps = totals - x.totals(counts * weights) - penalty * coefs
        error = np.abs(gaps).max() / size
        if error < 1e-12 or (error < 1e-10 and error > last / 2):
            return Calibrated(True, coefs, weights, slopes)
        if not np.isfinite(error) or (
            ridge is None and _out_of_reach(weighting, counts, eta, float(totals @ coefs))
        ):
            break
        if not error < min(last / 50, 1e-4):  # near the root, the last Hessian serves
            # Rows at a bound keep a trace of curvature, so that they can come off it.
            hessian = x.gram(counts * (slopes + 1e-9 * weighting.start)) + np.diag(penalty)
        try:
            step = np.linalg.solve(hessian, gaps)
        except np.linalg.LinAlgError:
            break
        move, fall, last = x.times(step), gaps @ step, error
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(60):
            weights, slopes = weighting(eta + length * move)
            slope = (counts * move) @ weights + (penalty * (coefs + length * step) - totals) @ step
            if error < 1e-7 or (slope <= fall / 2 and (length == 1 or slope >= -fall / 2)):
                break
            low, high = (length, high) if slope < 0 else (low, length)
            length = (low + high) / 2
        else:
            break
        coefs, eta = coefs + length * step, eta + length * move
    return Calibrated(False, coefs, weights, slopes)


def _out_of_reach(weighting: Weighting, counts: Floats, eta: Floats, wanted: float) -> bool:
    """A proof of failure: no weights within the bounds give the index its `wanted` total."""
    low, high = np.clip(weighting.bounds, -1e12 if weighting.method == "linear" else 0, 1e12)
    if weighting.bounds == UNBOUNDED and weighting.method == "linear":
        return False
    most = (counts * weighting.start) @ np.maximum(low * eta, high * eta)
    return bool(most < wanted - 1e-9 * abs(wanted))
