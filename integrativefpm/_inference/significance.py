"""Tests on a table of estimates: of independence, and of the differences between its columns."""

from typing import NamedTuple

import numpy as np

from .._stored import stored
from .._typing import Bools, Floats


@stored(public=True)
class IndependenceTest(NamedTuple):
    """Rao and Scott's second-order test, whose `statistic` is F on the two degrees of freedom."""

    statistic: float
    df_num: float
    df_denom: float
    p_value: float


def rao_scott(
    shares: Floats, covariance: Floats, degrees: int, unit: float
) -> IndependenceTest | None:
    """From the (r, c) shares of all the cells and their covariance; None if they cannot vary.

    `unit` is the variance of a mean of noise of variance 1.
    """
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
    # A cell that is nearly empty by chance shows too little variance, so allow for that of the
    # share which independence would give it.
    pooled = spread - (slopes * (unit * residuals * scale)) @ slopes.T
    if pooled.trace() > trace:
        spread, trace = pooled, pooled.trace()
    statistic, df = float(residuals @ residuals / trace), float(trace**2 / (spread**2).sum())
    return IndependenceTest(statistic, df, df * degrees, float(fdtrc(df, df * degrees, statistic)))


def exceeds(
    est: Floats, covariance: Floats, tested: Bools, degrees: int, alpha: float, unit: Floats | None
) -> Bools:
    """(answers, groups, groups): whether one group's figure is significantly above another's.

    est is (groups, answers), and `tested` marks the groups to compare. Holm's method holds the
    chance of any false mark in the table to `alpha`. For shares, `unit` has each group's variance
    of a mean of noise of variance 1.
    """
    from scipy.special import stdtr

    groups, answers = est.shape
    blocks = np.einsum("iaja->aij", covariance.reshape(groups, answers, groups, answers))
    own = np.einsum("aii->ai", blocks)
    variances = own[:, :, None] + own[:, None] - 2 * blocks
    if unit is not None:  # a rare answer's variance is at least what the pooled share implies
        first, second, unit = est.T[:, :, None], est.T[:, None], np.maximum(unit, 1e-100)
        pooled = (first * unit + second * unit[:, None]) / (unit + unit[:, None])
        extra = unit[:, None] * (pooled * (1 - pooled) - first * (1 - first))
        variances += np.maximum(extra + extra.transpose(0, 2, 1), 0)
    gaps = est.T[:, :, None] - est.T[:, None]
    compared = (gaps > 1e-9 * np.abs(est).max()) & tested & tested[:, None]
    p = 2 * stdtr(degrees, -gaps[compared] / np.sqrt(np.maximum(variances[compared], 1e-300)))
    order = np.argsort(p)
    passed = np.empty(len(p), dtype=bool)
    passed[order] = np.logical_and.accumulate(p[order] * np.arange(len(p), 0, -1) < alpha)
    compared[compared] = passed
    return compared
