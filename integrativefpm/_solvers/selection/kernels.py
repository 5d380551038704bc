"""The penalised path's arithmetic on one block of rows, compiled by numba.

These loops are three times as fast as NumPy, for two reasons. BLAS spends most of a product with
only five or six rows on copying, and NumPy's exponential is not vectorised on most processors. The
code is written for the compiler: unsigned indices, and no branch inside a loop over rows, let it
vectorise. tests/solvers checks it against the plain formulas of losses.py.

In both functions `columns` is the whole design matrix, transposed to (p, n), and the block begins
at row `start`. Importing numba is slow, so import this module where it is used.
"""

import math

import numpy as np

from ..._typing import Floats, Ints
from .compile_cache import compiled

GAUSSIAN, BINOMIAL, POISSON, CALIBRATION = range(4)
KINDS = {"gaussian": GAUSSIAN, "binomial": BINOMIAL, "poisson": POISSON, "calibration": CALIBRATION}
# The Taylor coefficients of exp(r), which give every digit for |r| up to log(2)/2.
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))
_LOG_2 = math.log(2)


@compiled
def derivatives(
    kind: int,
    order: int,
    columns: Floats,
    start: int,
    active: Ints,
    coefs: Floats,
    weights: Floats,
    fits: Ints,
    out: Floats,
    values: Floats,
) -> None:
    """Evaluate a loss's derivatives on the block, at ``η = coefs @ columns[active]``, for each of
    `fits`.

    `kind` is the loss's number in `KINDS`. `out` is (fits, rows). It gets A' if `order` is 0,
    ``weights * A'`` if it is 1, and ``weights * A''`` if it is 2. With order 1, `values` gets each
    fit's sum of ``weights * A``; pass an empty array to skip that.
    """
    size, rows = out.shape
    last, t = len(active) - 1, _TAYLOR
    flat = kind == GAUSSIAN and order == 2
    for f in range(size):
        for i in range(rows):
            out[f, i] = flat
    for j in range(0, 0 if flat else last + 1, 4):  # η, from four columns at a time
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = active[j], active[j1], active[j2], active[j3]
        for f in range(size):
            u, v = coefs[f, j], coefs[f, j1] * (j1 > j)
            w, z = coefs[f, j2] * (j2 > j1), coefs[f, j3] * (j3 > j2)
            for i in range(rows):
                at = np.uint64(start + i)
                pair = u * columns[a, at] + v * columns[b, at]
                out[f, i] += pair + w * columns[c, at] + z * columns[d, at]
    # A loop that does not apply to this loss is given no rows. That keeps branches out of it.
    for f in range(size):
        fit, value = fits[f], 0.0
        for i in range(rows if len(values) and kind <= BINOMIAL else 0):
            eta = out[f, i]
            loss = eta * eta / 2 if kind == GAUSSIAN else max(eta, -300.0)
            value += weights[fit, np.uint64(start + i)] * loss
        sign = 1.0 if kind == POISSON else -1.0
        for i in range(0 if kind == GAUSSIAN else rows):  # exp(±η) is 2^twos times exp(r)
            power = max(min(sign * out[f, i], 300.0), -300.0)
            twos = np.rint(power * (1 / _LOG_2))
            r = power - twos * _LOG_2
            s = r * r
            even = t[0] + s * (
                t[2] + s * (t[4] + s * (t[6] + s * (t[8] + s * (t[10] + s * t[12]))))
            )
            odd = t[1] + s * (t[3] + s * (t[5] + s * (t[7] + s * (t[9] + s * t[11]))))
            scale = np.int64((np.int32(twos) + 1023) << 52).view(np.float64)
            out[f, i] = (even + r * odd) * scale
        for i in range(rows if len(values) and kind == BINOMIAL else 0):
            value += weights[fit, np.uint64(start + i)] * math.log(1 + out[f, i])
        for i in range(rows if kind == BINOMIAL else 0):
            mean = 1 / (1 + out[f, i])
            out[f, i] = mean * (out[f, i] * mean if order == 2 else 1.0)
        sign, total = -1.0 if kind == CALIBRATION and order == 1 else 1.0, 0.0
        for i in range(rows if order else 0):
            out[f, i] *= sign * weights[fit, np.uint64(start + i)]
            total += out[f, i]
        if len(values):
            values[f] = value if kind <= BINOMIAL else sign * total


@compiled
def products(
    weights: Floats,
    left: Floats,
    left_start: int,
    chosen: Ints,
    columns: Floats,
    start: int,
    active: Ints,
    symmetric: bool,
    out: Floats,
) -> None:
    """Weighted cross-products of two sets of columns on the block, for each row f of `weights`.

    The result is ``out[f] = (left[chosen] * weights[f]) @ columns[active].T``. In `left` the block
    begins at `left_start`. With `symmetric` the two sets are the same, and only half is computed.
    Three columns of each set are taken at a time, so that each number loaded serves three sums.
    """
    size, rows = weights.shape
    last, end = len(chosen) - 1, len(active) - 1
    for j in range(0, end + 1, 3):
        j1, j2 = min(j + 1, end), min(j + 2, end)
        a, b, c = active[j], active[j1], active[j2]
        for k in range(j if symmetric else 0, last + 1, 3):
            k1, k2 = min(k + 1, last), min(k + 2, last)
            u, v, w = chosen[k], chosen[k1], chosen[k2]
            for f in range(size):
                ua = ub = uc = va = vb = vc = wa = wb = wc = 0.0
                for i in range(rows):
                    at, on, weight = np.uint64(start + i), np.uint64(left_start + i), weights[f, i]
                    xa, xb = weight * columns[a, at], weight * columns[b, at]
                    xc = weight * columns[c, at]
                    xu, xv, xw = left[u, on], left[v, on], left[w, on]
                    ua, ub, uc = ua + xu * xa, ub + xu * xb, uc + xu * xc
                    va, vb, vc = va + xv * xa, vb + xv * xb, vc + xv * xc
                    wa, wb, wc = wa + xw * xa, wb + xw * xb, wc + xw * xc
                out[f, k, j], out[f, k, j1], out[f, k, j2] = ua, ub, uc
                out[f, k1, j], out[f, k1, j1], out[f, k1, j2] = va, vb, vc
                out[f, k2, j], out[f, k2, j1], out[f, k2, j2] = wa, wb, wc
    for f in range(size if symmetric else 0):
        for k in range(last + 1):
            for j in range(k):
                out[f, j, k] = out[f, k, j]
