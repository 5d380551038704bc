"""The letters that mark a figure as significantly higher than another column's."""

import numpy as np

from .._typing import Bools, Floats

# Figures that differ by less than this share of the larger are equal but for rounding.
_ROUNDING = 1e-9


def gap_variances(est: Floats, covariance: Floats, noise: Floats, shares: Bools) -> Floats:
    """(rows, groups, groups): the variance of the difference between each two groups.

    A small group that lacks a rare answer, or the long tail of a quantity, by chance has both a
    low figure and too little variance. So a difference's variance is raised to what the two
    groups' pooled spread implies, as in the usual test of two proportions. It is never lowered.

    Parameters
    ----------
    est, covariance
        The estimates, (rows, groups), and each row's covariance, (rows, groups, groups).
    noise
        (rows, groups, groups): the covariance that the groups' means would have, for an answer
        that is pure noise of variance 1. It is diagonal unless the groups overlap.
    shares
        Which rows are shares, whose spread is ``p (1 - p)``. A mean's is its variance over the
        variance of noise.
    """
    unit = np.maximum(np.einsum("rgg->rg", noise), 1e-100)
    first_unit, second_unit = unit[:, :, None], unit[:, None]

    def pooled(values: Floats) -> Floats:
        """The average over each two groups, in which the more precise counts for more."""
        both = values[:, :, None] * second_unit + values[:, None] * first_unit
        return both / (first_unit + second_unit)

    own = np.where(shares[:, None], est * (1 - est), np.einsum("rgg->rg", covariance) / unit)
    spread = np.where(shares[:, None, None], pooled(est) * (1 - pooled(est)), pooled(own))
    shortfall = first_unit * (spread - own[:, :, None]) + second_unit * (spread - own[:, None])
    raised = _of_differences(covariance) + np.maximum(shortfall, 0)
    # Overlapping groups differ only through those who are in one and not the other. Those few
    # may lack the answer or the tail, although neither group does.
    return np.where(noise != 0, np.maximum(raised, spread * _of_differences(noise)), raised)


def _of_differences(covariance: Floats) -> Floats:
    """``Var(a) + Var(b) - 2 Cov(a, b)`` for each two groups, in each row."""
    own = np.einsum("rgg->rg", covariance)
    return own[:, :, None] + own[:, None] - 2 * covariance


def significantly_higher(
    est: Floats, variances: Floats, tested: Bools, degrees: int, alpha: float
) -> Bools:
    """(rows, groups, groups): whether the first group's figure is significantly above the second's.

    `variances` are those of the differences, and `tested` marks the pairs to compare. Each gets a
    two-sided t test. Holm's method holds the chance of any false mark among them to `alpha`.
    """
    from scipy.special import stdtr

    gaps = est[:, :, None] - est[:, None]
    higher = tested & (gaps > _ROUNDING * np.abs(est[:, :, None]))
    p = 2 * stdtr(degrees, -gaps[higher] / np.sqrt(np.maximum(variances[higher], 1e-300)))
    order = np.argsort(p)
    passed = np.empty(len(p), dtype=bool)
    passed[order] = np.logical_and.accumulate(p[order] * np.arange(len(p), 0, -1) < alpha)
    higher[higher] = passed
    return higher
