"""Links for the sampling score, in forms that stay accurate far in the tails."""

from typing import NamedTuple

import numpy as np

from .._typing import Floats
from .losses import safe_exp

LINKS = ("logit", "probit", "cloglog")


class Odds(NamedTuple):
    """What the sampling score's equations need from a link ``π = F(η)``, for each row.

    Attributes
    ----------
    against
        The odds against joining, ``(1 - π) / π``, which is the weight less 1.
    rise, rise_slope
        The first and second derivatives of ``log π`` in η.
    fall, fall_slope
        The first and second derivatives of ``-log(1 - π)`` in η.
    """

    against: Floats
    rise: Floats
    rise_slope: Floats
    fall: Floats
    fall_slope: Floats


def odds(link: str, eta: Floats) -> Odds:
    """The odds and derivatives of the logit, probit or cloglog `link`, at the linear predictors
    `eta`.
    """
    if link == "logit":
        against = safe_exp(-eta)
        score = 1 / (1 + against)
        rest = against * score
        variance = score * rest
        return Odds(against, rest, -variance, score, variance)
    if link == "probit":
        from scipy.special import log_ndtr

        eta = np.clip(eta, -1e3, 1e3)
        density = -eta * eta / 2 - np.log(2 * np.pi) / 2
        below, above = log_ndtr(eta), log_ndtr(-eta)
        rise, fall = np.exp(density - below), np.exp(density - above)
        return Odds(safe_exp(above - below), rise, -rise * (eta + rise), fall, fall * (fall - eta))
    hazard = safe_exp(np.maximum(eta, -300))
    against = 1 / np.expm1(np.minimum(hazard, 600))
    rise = hazard * against
    return Odds(against, rise, rise * (1 - hazard - rise), hazard, hazard)


def start(link: str, share: float) -> float:
    """The intercept at which every row's sampling score is `share`, as a starting value."""
    share = min(max(share, 1e-12), 1 - 1e-12)
    if link == "probit":
        from statistics import NormalDist

        return NormalDist().inv_cdf(share)
    return float(np.log(share / (1 - share) if link == "logit" else -np.log1p(-share)))
