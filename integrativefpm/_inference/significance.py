"""Tests on a table of estimates: of independence, and of the differences between its columns."""

from typing import NamedTuple

import numpy as np

from .._typing import Bools, Floats


class IndependenceTest(NamedTuple):
    """Rao and Scott's second-order test, whose `statistic` is F on the two degrees of freedom."""

    statistic: float
    df_num: float
    df_denom: float
    p_value: float


def rao_scott(shares: Floats, covariance: Floats, degrees: int) -> IndependenceTest | None:
    """From the (r, c) shares of all the cells and their covariance; None if they cannot vary."""
    from scipy.special import fdtrc

    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    scale = np.sqrt(np.outer(rows, columns)).ravel()
    residuals = (shares - np.outer(rows, columns)).ravel() / scale
    centring = [np.eye(len(margin)) - margin[:, None] for margin in (rows, columns)]
    slopes = np.kron(*centring) / scale[:, None]
    spread = slopes @ covariance @ slopes.T
    trace = spread.trace()
    if trace < 1e-14:
        return None
    statistic, df = float(residuals @ residuals / trace), float(trace**2 / (spread**2).sum())
    return IndependenceTest(statistic, df, df * degrees, float(fdtrc(df, df * degrees, statistic)))


def exceeds(est: Floats, covariance: Floats, tested: Bools, degrees: int, alpha: float) -> Bools:
    """(answers, groups, groups): whether one group's figure is significantly above another's.

    est is (groups, answers), and `tested` marks the groups to compare. Holm's method holds the
    chance of any false mark in the table to `alpha`.
    """
    from scipy.special import stdtr

    groups, answers = est.shape
    blocks = np.einsum("iaja->aij", covariance.reshape(groups, answers, groups, answers))
    own = np.einsum("aii->ai", blocks)
    variances = own[:, :, None] + own[:, None] - 2 * blocks
    gaps = est.T[:, :, None] - est.T[:, None]
    compared = (gaps > 1e-9 * np.abs(est).max()) & tested & tested[:, None]
    p = 2 * stdtr(degrees, -gaps[compared] / np.sqrt(np.maximum(variances[compared], 1e-300)))
    order = np.argsort(p)
    passed = np.empty(len(p), dtype=bool)
    passed[order] = np.logical_and.accumulate(p[order] * np.arange(len(p), 0, -1) < alpha)
    compared[compared] = passed
    return compared
