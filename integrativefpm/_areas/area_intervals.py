"""Intervals and draws that keep a share between 0 and 1, and a count above 0.

The models' error is normal on the scale of the link, such as the log odds, so it is skewed near the
ends of the range. The other errors are normal on the outcome's own scale. They let an interval
reach 0, which is the true share in a small area where nobody has a rare outcome.
"""

import numpy as np

from .._solvers.losses import BINOMIAL, GAUSSIAN, Family
from .._typing import Floats


def interval(
    family: Family, est: Floats, model_variance: Floats, other_variance: Floats, critical: float
) -> tuple[Floats, Floats]:
    """The lower and upper confidence limits of each estimate, within the family's range.

    The model's margin of error is taken on the link scale, and the other on the outcome's scale.
    Each limit lies at the root of the sum of their squares from the estimate.
    """

    def limit(sign: int) -> Floats:
        reach = along_link(family, est, sign * critical * np.sqrt(model_variance)) - est
        return in_range(family, est + sign * np.sqrt(reach**2 + critical**2 * other_variance))

    return limit(-1), limit(1)


def standard_error(family: Family, est: Floats, variance: Floats) -> Floats:
    """The root of a linearised variance, but for a share no more than its range allows.

    The limit matters only where the data say next to nothing about an area.
    """
    return np.sqrt(np.minimum(variance, est * (1 - est)) if family is BINOMIAL else variance)


def along_link(family: Family, est: Floats, errors: Floats) -> Floats:
    """Add `errors` to the estimates on the link scale, so that they stay in range.

    `errors` and the result are on the outcome's scale. The delta method converts the errors.
    """
    linked = family.intercept(est)
    return family.gradient(linked + errors / family.derivatives(linked)[1])


def in_range(family: Family, values: Floats) -> Floats:
    """The values, cut at the ends of the range that the family's mean can have."""
    return values if family is GAUSSIAN else np.clip(values, 0, 1 if family is BINOMIAL else None)
