"""Step 1 as the R package IntegrativeFPM 0.1.0 does it. docs/method.md describes each quirk.

R often stops at its iteration cap, so the iterates are the result: a better solver would select
other variables.
"""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats
from .linalg import gram
from .penalties import SCAD

# R's pseudo-inverse ignores singular values below this share of the largest.
_CUTOFF = float(np.sqrt(np.finfo(float).eps))


@dataclass(frozen=True, eq=False)
class RScore:
    coef: Floats
    iterations: int
    diverged: bool


def r_sampling_score(x: Floats, counts: Floats, totals: Floats, rows: float, lam: float) -> RScore:
    """x is nonprob's (n, p) matrix in the user's units; `rows` counts both samples."""
    alpha = np.zeros(x.shape[1])
    share = counts / rows
    unsampled = totals / rows - share @ x
    diagonal = np.diag_indices(len(alpha))
    iterations, size = 0, 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        while iterations < 100 and 1e-6 <= size <= 1000:
            excess = share * np.exp(-(x @ alpha))
            ridge = SCAD.slope(np.abs(alpha), lam) / (1e-6 + np.abs(alpha))
            ridge[0] = 0
            matrix = gram(x, excess)
            score = matrix[0] - unsampled - ridge * alpha
            matrix[diagonal] += ridge
            if not np.isfinite(np.abs(matrix).sum()):
                size = np.inf
                break
            step = _pseudo_solve(matrix, score)
            alpha += step
            size = np.abs(step).sum()
            iterations += 1
        implied = (share * np.exp(-(x @ alpha))).sum() / unsampled[0]
    alpha[np.abs(alpha) < 1e-3] = 0
    return RScore(alpha, iterations, bool(size > 1000 or not 0.1 < implied < 10))


def _pseudo_solve(matrix: Floats, right: Floats) -> Floats:
    """A factorisation that proves that nothing would be cut is far cheaper than the spectrum."""
    from scipy.linalg.lapack import dposv, dpotrf

    largest = np.abs(matrix).sum(axis=0).max()
    if dpotrf(matrix - _CUTOFF * largest * np.eye(len(right)), clean=False)[1] == 0:
        return dposv(matrix, right)[1]
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _CUTOFF * values[-1]
    return vectors[:, kept] @ ((right @ vectors[:, kept]) / values[kept])


def r_outcome_model(
    x: Floats, counts: Floats, y: Floats, spread: float, logistic: bool, lam: float
) -> tuple[Floats, bool]:
    """Slopes for x (n, p), which has no intercept, and whether the descent converged.

    `spread` is the outcome's standard deviation.
    """
    from .compiled import ncvreg_descent

    share = counts / counts.sum()
    centred = x.T - (share @ x)[:, None]
    scale = np.sqrt(np.square(centred) @ share)
    usable = scale > 1e-6
    columns = np.ascontiguousarray(centred[usable] / scale[usable, None])
    mean = float(share @ y)
    intercept = float(np.log(mean / (1 - mean))) if logistic else mean
    tolerance = 1e-4 if logistic else 1e-4 * spread
    coefs, active = np.zeros(len(columns)), np.zeros(len(columns), dtype=bool)
    work = np.empty((3, len(y)))
    sweeps = ncvreg_descent(
        columns, np.array(y), share, float(lam), tolerance, intercept, logistic, coefs, active, work
    )
    slopes = np.zeros(x.shape[1])
    slopes[usable] = coefs / scale[usable]
    return slopes, sweeps < 10_000
