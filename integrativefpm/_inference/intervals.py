"""A number with its standard error, and its confidence interval."""

import math
from numbers import Real
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np

from .._messages import Note, check_choice, issue
from .._references.design import Complete
from .._samples.samples import Samples
from .._solvers.losses import expit
from .._stored import stored
from .._typing import Floats
from ..errors import DataError

IntervalMethod = Literal["normal", "t", "logit"]

# A number this close to 0 or 1 is that number, but for rounding.
_ROUNDING = 1e-9


def critical_value(alpha: float, degrees: Any = None) -> Any:
    """How many standard errors a two-sided interval reaches, such as 1.96 for ``alpha=0.05``.

    It is the normal quantile, or Student's with these `degrees`, which may be an array. Every
    interval passes through here, so this is where `alpha` is checked.
    """
    if not isinstance(alpha, Real) or not 0 < alpha < 1:
        raise DataError(f"alpha must lie between 0 and 1, such as 0.05 for 95%, not {alpha!r}.")
    if alpha > 0.5:
        text = f"alpha={alpha:g} gives a {1 - alpha:.0%} interval. For {alpha:.0%}, pass"
        issue([Note(f"{text} alpha={1 - alpha:.3g}.", serious=True)])
    if degrees is None:
        return -NormalDist().inv_cdf(alpha / 2)
    from scipy.special import stdtrit

    return -stdtrit(degrees, alpha / 2)


def degrees_of_freedom(samples: Samples) -> int:
    """The degrees of freedom of Student's interval for a fit.

    They are those of the reference's clusters or replicates, if it has any. Otherwise they are one
    less than the rows of the smaller sample; a census or margins do not count as a sample.
    """
    if samples.design.degrees_of_freedom is not None:
        return samples.design.degrees_of_freedom
    in_prob = math.inf if isinstance(samples.design, Complete) else len(samples.prob_rows)
    return max(round(min(in_prob, samples.counts.sum())) - 1, 1)


def is_proportion(samples: Samples) -> bool:
    """Whether the outcome is 0 or 1 in every row."""
    return is_binary(samples.outcome)


def is_binary(y: Floats) -> bool:
    """Whether every value is 0 or 1, but for rounding."""
    return bool((np.minimum(np.abs(y), np.abs(y - 1)) < _ROUNDING).all())


def logit_limits(est: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Limits for proportions that are symmetric in the log odds, and so lie within [0, 1].

    `margin` is the half-width of the ordinary interval, which the delta method carries to the log
    odds. An estimate at 0 or 1, or beyond, has no log odds: its ordinary limits are cut at 0
    and 1 instead.
    """
    inside = (est > _ROUNDING) & (est < 1 - _ROUNDING)
    share = np.where(inside, est, 0.5)
    centre, reach = np.log(share / (1 - share)), margin / (share * (1 - share))
    low, high = (
        np.where(inside, expit(centre + sign * reach), np.clip(est + sign * margin, 0, 1))
        for sign in (-1, 1)
    )
    return low, high


def limits(
    est: Floats, se: Floats, alpha: float, method: str | None, degrees: Any, proportion: bool
) -> tuple[Floats, Floats]:
    """The intervals of several estimates, by the `method` of `Result.conf_int`."""
    if method is not None:
        check_choice("method", method, ["normal", "t", "logit"])
    if method == "logit" and not proportion:
        raise DataError(
            "method='logit' is for a proportion: the mean of an outcome that is 0 or 1. Use "
            "'normal' or 't'."
        )
    if method == "t" and degrees is None:
        raise DataError("This estimate has no degrees of freedom. Use method='normal'.")
    margin = critical_value(alpha, degrees if method == "t" else None) * se
    low, high = est - margin, est + margin
    if method == "logit" or (method is None and proportion):
        replaced = (low < 0) | (high > 1) | (method == "logit")
        low, high = np.where(replaced, logit_limits(est, margin), (low, high))
    return low, high


class _Pair(NamedTuple):
    """The tuple behind `Estimate`. Only a subclass of a named tuple can hold more attributes."""

    est: float
    se: float


@stored(public=True)
class Estimate(_Pair):
    """An estimate and its standard error, which unpacks as the tuple ``(est, se)``.

    A total and a difference between subgroups are of this kind.

    Attributes
    ----------
    est : float
        The estimate.
    se : float
        Its standard error.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> est, se = fpm.Estimate(10.0, 2.0)
    >>> se
    2.0
    """

    # What `conf_int` needs. They are set by `estimate`, and are not part of the tuple.
    _degrees: float | None = None
    _proportion: bool = False
    _method: str | None = None

    def conf_int(
        self, alpha: float = 0.05, method: IntervalMethod | None = None
    ) -> tuple[float, float]:
        """The confidence interval.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"normal", "t", "logit"}, optional
            "t" uses the design's degrees of freedom, and "logit", for a proportion, is symmetric in
            the log odds. The default is "t" for a difference from `Weighted` or between small
            subgroups. Otherwise it is "normal", or "logit" where a proportion's limits would leave
            [0, 1].

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> [round(limit, 2) for limit in fpm.Estimate(10.0, 2.0).conf_int()]
        [6.08, 13.92]
        """
        est, se = np.array([self.est], float), np.array([self.se], float)
        low, high = limits(est, se, alpha, method or self._method, self._degrees, self._proportion)
        return low.item(), high.item()

    def _repr_html_(self) -> str:
        low, high = self.conf_int()
        return (
            f"<p><b>{self.est:.7g}</b> (standard error {self.se:.4g}; 95% interval {low:.6g} to "
            f"{high:.6g})</p>"
        )


def estimate(
    est: float,
    se: float,
    degrees: float | None,
    proportion: bool = False,
    method: str | None = None,
) -> Estimate:
    """An `Estimate` that knows how its interval is made; `method` is its default."""
    made = Estimate(float(est), float(se))
    made._degrees, made._proportion, made._method = degrees, proportion, method
    return made


def root(variance: Any) -> Any:
    """The square root of a variance, which rounding may have left just below zero."""
    return np.sqrt(np.maximum(variance, 0))
