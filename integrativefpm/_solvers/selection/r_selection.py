"""Step 1 as the R package IntegrativeFPM 0.1.0 does it. docs/method.md describes each quirk.

R often stops at its iteration cap, so the iterates are the result: a better solver would select
other variables.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Bools, Floats
from ..linalg import gram
from .penalties import SCAD

# R's pseudo-inverse ignores singular values below this share of the largest.
_CUTOFF = float(np.sqrt(np.finfo(float).eps))


@dataclass(frozen=True, eq=False)
class RScore:
    """Where R's iteration for the sampling score ended, after how many steps, and whether it ran
    away.
    """

    coef: Floats
    iterations: int
    diverged: bool


def r_sampling_score(x: Floats, counts: Floats, totals: Floats, rows: float, lam: float) -> RScore:
    """Repeat R's iteration for the sampling score at the penalty `lam`.

    `x` is nonprob's (n, p) design matrix in the user's units, and `counts` has each of its rows'
    number of copies. `totals` are the reference's weighted totals of those columns. `rows` is the
    size of both samples together. The limits 100, 1e-6, 1000 and 1e-3 below are R's own.
    """
    alpha = np.zeros(x.shape[1])
    share = counts / rows
    unsampled = totals / rows - share @ x
    diagonal = np.diag_indices(len(alpha))
    hessian: Floats = np.zeros((len(alpha), len(alpha)))
    anchor: Floats = np.full(len(x), np.inf)
    iterations, size = 0, 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        while iterations < 100 and 1e-6 <= size <= 1000:
            eta = x @ alpha
            excess = share * np.exp(-eta)
            ridge = SCAD.slope(np.abs(alpha), lam) / (1e-6 + np.abs(alpha))
            ridge[0] = 0
            # For columns that the penalty has shrunk to nearly zero, the ridge is far larger than
            # the Hessian. To save time, their part of the Hessian is computed again only when it
            # has changed by 1%. That alters their steps by under 1e-6 of their tiny size.
            live = np.flatnonzero(ridge <= 1e4 * hessian[diagonal])
            if 3 * len(live) > len(alpha) or not np.abs(eta - anchor).max() < 0.01:
                hessian, anchor = gram(x, excess), eta
            else:
                hessian[live] = (x.T[live] * excess) @ x
                hessian[:, live] = hessian[live].T
            matrix = hessian.copy()
            score = matrix[0] - unsampled - ridge * alpha
            matrix[diagonal] += ridge
            if not np.isfinite(matrix.trace()):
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
    """Solve a linear system with R's pseudo-inverse, which ignores very small eigenvalues.

    Usually there are none. A Cholesky factorisation can prove that, and is far cheaper than finding
    the eigenvalues.
    """
    from scipy.linalg.lapack import dposv, dpotrf

    shifted = matrix.copy()
    shifted.flat[:: len(right) + 1] -= _CUTOFF * np.abs(matrix).sum(axis=0).max()
    if dpotrf(shifted.T, lower=True, clean=False, overwrite_a=True)[1] == 0:
        return dposv(matrix.T, right, lower=True)[1]
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _CUTOFF * values[-1]
    return vectors[:, kept] @ ((right @ vectors[:, kept]) / values[kept])


def r_outcome_model(
    x: Floats, counts: Floats, y: Floats, spread: float, logistic: bool, lam: float
) -> tuple[Bools, bool]:
    """Repeat R's SCAD fit of the outcome model at the penalty `lam`.

    `x` is (n, p), without an intercept, and `spread` is the outcome's standard deviation. Returns
    which columns are selected, and whether the fit converged.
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
    chosen = coefs != 0
    if not logistic and lam > 0:
        # A copy of a shrunken column ties with it: its score is exactly λ. Rounding decides that
        # tie in R, which gave the copy 3e-17 in the stored case. The estimate is the same.
        shrunken = columns[(coefs != 0) & (np.abs(coefs) <= lam)]
        chosen |= (np.abs((shrunken * share) @ columns.T) > 1 - 1e-12).any(axis=0)
    selected = np.zeros(x.shape[1], dtype=bool)
    selected[usable] = chosen
    return selected, sweeps < 10_000
