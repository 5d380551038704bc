"""Tests on a table of estimates: of independence, and of the differences between its columns."""

from typing import NamedTuple

import numpy as np

from .._stored import stored
from .._typing import Bools, Floats

# A statistic whose variance is below this is fixed by the margins, up to rounding.
_NO_VARIANCE = 1e-14


@stored(public=True)
class IndependenceTest(NamedTuple):
    """Rao and Scott's second-order test of independence. `Weighted.test` returns it.

    Attributes
    ----------
    statistic : float
        Pearson's statistic over its mean under independence. It follows an F distribution.
    df_num, df_denom : float
        The degrees of freedom of that distribution.
    p_value : float
        The chance of so large a statistic if the two are independent in the population.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> panel = fpm.weigh("~ diseases", data.nonprob, data.prob, weights="weight")
    >>> panel.test("visits > 0", by="health").p_value < 1
    True
    """

    statistic: float
    df_num: float
    df_denom: float
    p_value: float


def rao_scott(
    shares: Floats, covariance: Floats, degrees: int, unit: float
) -> IndependenceTest | None:
    """Test a cross-table for independence. None means that the margins fix the table.

    Parameters
    ----------
    shares
        (r, c): each cell's share of the whole table.
    covariance
        (r c, r c): the covariance of the shares, row by row. It is overwritten.
    degrees
        The design's degrees of freedom.
    unit
        The variance that the table's mean would have if the answers were noise of variance 1.
    """
    from scipy.special import fdtrc

    rows, columns = shares.sum(axis=1), shares.sum(axis=0)
    expected = np.outer(rows, columns).ravel()
    gaps = shares.ravel() - expected
    # A cell that is nearly empty by chance shows too little variance. So move each cell's variance
    # to that of its expected share, if this raises the variance of the residuals as a whole.
    influence = np.outer(1 / rows - 1, 1 / columns - 1).ravel()
    raised_by = max(-unit * gaps @ influence, 0)
    if raised_by:
        covariance[np.diag_indices_from(covariance)] -= unit * gaps
    # Linearise Pearson's residuals: take out both margins, along both sides of the matrix.
    spread = covariance.reshape(*shares.shape, *shares.shape)
    for axis, margin in enumerate((rows, columns, rows, columns)):
        along = np.moveaxis(spread, axis, -1)
        along -= along.sum(axis=-1, keepdims=True) * margin
        along /= np.sqrt(margin)
    trace = np.einsum("ijij->", spread)
    if trace - raised_by < _NO_VARIANCE:
        return None
    statistic = float((gaps**2 / expected).sum() / trace)
    df = float(trace**2 / np.einsum("ijkl,ijkl->", spread, spread))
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
