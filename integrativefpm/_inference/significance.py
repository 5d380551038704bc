"""Rao and Scott's test of independence in a cross-table."""

from typing import NamedTuple

import numpy as np

from .._stored import stored
from .._typing import Floats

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
    >>> round(panel.test("any_visit", by="health").df_num, 1)
    2.9
    """

    statistic: float
    df_num: float
    df_denom: float
    p_value: float

    def _repr_html_(self) -> str:
        return (
            f"<p>Rao and Scott's test: F = {self.statistic:.4g} on {self.df_num:.2f} and "
            f"{self.df_denom:,.1f} degrees of freedom, <b>p = {self.p_value:.3g}</b></p>"
        )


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
