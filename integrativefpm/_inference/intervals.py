"""A number with its standard error."""

import math
from numbers import Real
from statistics import NormalDist
from typing import NamedTuple

from ..errors import DataError


def critical_value(alpha: float) -> float:
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise DataError(f"alpha must lie between 0 and 1, such as 0.05 for 95%, not {alpha!r}.")
    return -NormalDist().inv_cdf(alpha / 2)


class Estimate(NamedTuple):
    """An estimate and its standard error."""

    est: float
    se: float

    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The normal interval with confidence ``1 - alpha``."""
        margin = critical_value(alpha) * self.se
        return self.est - margin, self.est + margin


def with_variance(est: float, variance: float) -> Estimate:
    """A variance of exactly zero may have been computed a rounding error below it."""
    return Estimate(float(est), math.sqrt(max(variance, 0)))
