"""Total-error intervals: sampling error, plus the selection bias that an audit measured."""

from dataclasses import dataclass

import numpy as np

from .._messages import counted
from .._stored import stored
from .._typing import Floats, Ints
from .intervals import critical_value, logit_limits, root

# Only a share this close to 0 or 1 may have its allowance for bias capped. At the bias of real
# panels, the uncapped upper limits climb steeply below it.
_RARE_SHARE = 0.03


@stored()
@dataclass(frozen=True)
class TotalError:
    """What an audit adds to the interval of any mean or share.

    Attributes
    ----------
    bias : float
        τ, the typical error beyond sampling, in standard deviations of the outcome.
    benchmarks : int
        k, the number of benchmarks from which τ was estimated.
    """

    bias: float
    benchmarks: int

    def widen(
        self,
        est: Floats,
        ordinary: tuple[Floats, Floats, Floats],
        deviations: Floats | None,
        degrees: int,
        alpha: float,
    ) -> tuple[Floats, Floats, Floats]:
        """The standard errors and the lower and upper limits that allow for selection bias.

        An estimate whose outcome has the standard deviation s gets the variance
        ``V = se² + τ² s²``. Since τ² is itself estimated from k benchmarks, Student's quantile
        takes Satterthwaite's ``k (V / τ² s²)²`` degrees of freedom, and at most the design's.

        Parameters
        ----------
        est
            The estimates.
        ordinary
            Their standard errors, lower limits and upper limits from sampling error alone. The
            new interval always contains this one, which may be wide because its base is small.
        deviations
            For means, the outcome's weighted standard deviation in each estimate's subgroup.
            None says that the estimates are shares: s is then ``√(p (1 - p))``, and the interval
            is symmetric in the log odds.
        degrees, alpha
            The design's degrees of freedom, and one minus the confidence level.
        """
        se, low, high = ordinary
        spread = np.maximum(est * (1 - est), 0) if deviations is None else deviations**2
        added = self.bias**2 * spread
        variance = se**2 + added
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            own_degrees = np.fmin(self.benchmarks * (variance / added) ** 2, degrees)
        t = critical_value(alpha, own_degrees)
        if deviations is None:
            margin = np.hypot(t * se, _bias_margin_of_shares(t * self.bias, spread))
            wide = logit_limits(est, margin)
        else:
            wide = est - t * np.sqrt(variance), est + t * np.sqrt(variance)
        return np.sqrt(variance), np.minimum(low, wide[0]), np.maximum(high, wide[1])

    def describe(self, alpha: float = 0.05) -> str:
        """For a client's page: which kind of interval it shows, and what that assumes."""
        questions = counted(self.benchmarks, "question")
        return (
            f"The {100 * (1 - alpha):g}% intervals are total-error intervals. Besides sampling "
            f"error, they allow for the bias that this sample showed on {questions} whose true "
            "answers are known. They assume that other questions are no more biased than a "
            "typical one of those. Tests between subgroups count sampling error only."
        )


def _bias_margin_of_shares(reach: Floats, spread: Floats) -> Floats:
    """The part of each share's margin of error that allows for bias.

    `reach` is that margin in standard deviations, c, and `spread` is ``p (1 - p)``. The margin is
    ``c √spread``, or ``c / √spread`` in log odds. That grows without limit as a share nears 0, so
    that a share of 0.5% could get an upper limit of 85%, above that of a share of 50%.

    So the margin in log odds stops growing once a share is rare, and is also past the point where
    its upper limit would start to rise again. That point is at a margin of ``2 √(1 + c²)``.
    """
    at_rare_share = reach / np.sqrt(_RARE_SHARE * (1 - _RARE_SHARE))
    most_in_log_odds = np.maximum(at_rare_share, 2 * np.sqrt(1 + reach**2))
    return np.minimum(reach * np.sqrt(spread), most_in_log_odds * spread)


def weighted_deviations(weights: Floats, groups: Ints, y: Floats) -> Floats:
    """The weighted standard deviation of `y` in each subgroup.

    `groups` numbers each row's subgroup from 0, and is -1 for a row outside them all.
    """
    inside = groups >= 0
    weights, groups, y = weights[inside], groups[inside], y[inside]
    sizes = np.bincount(groups, weights)
    means = np.bincount(groups, weights * y) / sizes
    # Negative linear weights can make the sum of squares negative in a tiny subgroup.
    return root(np.bincount(groups, weights * (y - means[groups]) ** 2) / sizes)
