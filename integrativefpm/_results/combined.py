"""When the reference has the outcome too: both estimates combined, and a test of their gap."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .._checks import direct_estimate as checks
from .._display.layout import Layout, ShownAsSummary
from .._display.summary import estimates
from .._display.table import Table
from .._frames.columns import Columns
from .._inference.influence import prob_covariance
from .._inference.intervals import Estimate, degrees_of_freedom, estimate, is_proportion, root
from .._inference.means import Means
from .._messages import Note, held_notes, issue
from .._references.design import Complete
from .._samples.answers import expression, numbers
from .._samples.samples import Samples
from .._stored import stored
from .._typing import Floats
from ..errors import DataError

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

# A gap whose variance is this small a part of the two estimates' has none but rounding error.
_ROUNDING = 1e-12


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Combined(ShownAsSummary):
    """A fit combined with the reference's own mean. ``Result.combine`` returns it.

    The combination is the mixture of the two that has the least variance. It is right only if the
    fit is unbiased, which ``p_value`` tests.

    Attributes
    ----------
    outcome : str
        The outcome, as the formula writes it.
    est, se : float
        The combined estimate and its standard error.
    direct : Estimate
        The reference's own weighted mean.
    difference : Estimate
        The fit less ``direct``.
    p_value : float
        Of the test that the difference is zero, as it is when the fit's assumptions hold. A value
        under 0.05 gets a warning.
    notes : tuple of str
        What a reader should know, warnings included.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> survey = data.prob.join(data.population.visits)
    >>> fit = fpm.ipw("visits ~ .", data.nonprob, survey, weights="weight")
    >>> both = fit.combine()
    >>> round(both.est, 2), round(both.direct.est, 2), round(both.p_value, 2)
    (2.85, 2.93, 0.38)
    """

    outcome: str
    est: float
    se: float
    direct: Estimate
    difference: Estimate
    p_value: float
    notes: tuple[str, ...]
    _: KW_ONLY
    _fit: Estimate

    def conf_int(
        self, alpha: float = 0.05, method: Literal["normal", "t", "logit"] | None = None
    ) -> tuple[float, float]:
        """The confidence interval of the combined estimate.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.
        method : {"normal", "t", "logit"}, optional
            ``"normal"`` uses normal quantiles. ``"t"`` uses Student's, on the design's degrees of
            freedom. ``"logit"`` is for an outcome that is 0 or 1, and is symmetric in the log odds.
            The default is normal, but logit for a proportion whose limits would leave [0, 1].

        Returns
        -------
        tuple of float
            The lower and the upper limit.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> survey = data.prob.join(data.population.visits)
        >>> fit = fpm.ipw("visits ~ .", data.nonprob, survey, weights="weight")
        >>> [round(limit, 2) for limit in fit.combine().conf_int()]
        [2.71, 2.99]
        """
        own = estimate(self.est, self.se, self.direct._degrees, self.direct._proportion)
        return own.conf_int(alpha, method)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The two estimates, their combination and their difference.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            ``est``, ``se``, ``ci_low`` and ``ci_high``, in the rows ``"fit"``, ``"direct"``,
            ``"combined"`` and ``"difference"``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> survey = data.prob.join(data.population.visits)
        >>> fit = fpm.ipw("visits ~ .", data.nonprob, survey, weights="weight")
        >>> fit.combine().to_frame()[["est", "se"]].round(2)
                     est    se
        fit         2.81  0.08
        direct      2.93  0.12
        combined    2.85  0.07
        difference -0.12  0.14
        """
        parts: dict[str, Estimate | Combined] = {"fit": self._fit, "direct": self.direct}
        parts |= {"combined": self, "difference": self.difference}
        rows = [(part.est, part.se, *part.conf_int(alpha)) for part in parts.values()]
        return pd.DataFrame(rows, list(parts), ["est", "se", "ci_low", "ci_high"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """The figures of ``to_frame``, the test of the difference and the notes, as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> survey = data.prob.join(data.population.visits)
        >>> fit = fpm.ipw("visits ~ .", data.nonprob, survey, weights="weight")
        >>> str(fit.combine().summary()).splitlines()[0].strip()
        'Population mean of visits, from both samples'
        """
        return self._layout(alpha).summary()

    def _layout(self, alpha: float = 0.05) -> Layout:
        """What the summary and a notebook show."""
        title = f"Population mean of {self.outcome}, from both samples"
        test = Table([["p-value of the difference", f"{self.p_value:.3g}"]], "lr")
        return Layout([estimates(self.to_frame(alpha), title, alpha), test], self.notes)


def reference_has_outcome(samples: Samples) -> bool:
    """Whether a survey holds the columns that the outcome is made from, with some answers."""
    frame = samples.frames[1]
    if samples.margins_only or isinstance(samples.design, Complete):
        return False
    columns = Columns(frame, "prob")
    is_call = samples.name.endswith((")", "}"))  # such as I(y > 3); anything else is a column
    if not (is_call or columns.candidates(samples.name)):
        return False
    try:
        names = expression(columns, samples.name).variables
    except DataError:
        return False
    return all(frame[name].notna().any() for name in names)


def _reference_outcome(samples: Samples) -> Floats:
    """The outcome on the reference's rows in use, with NaN where it is missing."""
    if samples.margins_only:
        raise DataError(
            "combine needs one reference with rows that have the outcome, not margins or a list "
            "of references. Fit with that survey alone."
        )
    try:
        y = numbers(Columns(samples.frames[1], "prob"), samples.name, samples.prob_rows)
    except DataError as error:
        raise DataError(f"combine needs the outcome in prob too. {error}") from None
    own, other = np.unique(samples.outcome), np.unique(y[~np.isnan(y)])
    if len(own) == 2 and not np.isclose(other[:, None], own).any(axis=1).all():
        raise DataError(
            f"{samples.name} is {own[0]:.10g} or {own[1]:.10g} in nonprob, but runs from "
            f"{other[0]:g} to {other[-1]:g} in prob. Code both alike."
        )
    if np.count_nonzero(~np.isnan(y)) < 2:
        raise DataError(f"combine needs {samples.name} in at least two rows of prob.")
    return y


def combine(means: Means, own_se: float) -> Combined:
    """The mixture of the fit and the reference's own mean that has the least variance.

    Let the fit be μ with variance V, and the reference's mean μ_A with variance V_A. Both use the
    reference, so they have a covariance, C. Their gap has the variance ``D = V_A + V - 2C``. The
    mixture is ``μ_A + (V_A - C)(μ - μ_A) / D``, and its variance is ``(V_A V - C²) / D``.

    V and C must come from the same linearisation, or D can be negative. So V is always analytic,
    and a note says so if `own_se`, the standard error that the fit reports, is another.
    """
    from scipy.special import stdtr

    samples, overall = means.samples, means.overall
    with held_notes() as notes:
        y = _reference_outcome(samples)
    answered = ~np.isnan(y)
    weights = samples.design_weights * answered
    direct = float(weights @ np.nan_to_num(y) / weights.sum())
    influences = np.column_stack(
        [np.nan_to_num(y - direct) / weights.sum(), overall.prob_influence]
    )
    within = np.column_stack([answered, np.ones_like(answered)])
    v_direct, covariance = prob_covariance(samples, influences, within)[0]
    est, v_fit = overall.est.item(), (overall.v1 + overall.v2).item()
    degrees, proportion = degrees_of_freedom(samples), is_proportion(samples)

    events = int(min((y == 0).sum(), (y == 1).sum()))
    is_survey = not isinstance(samples.design, Complete)
    if is_survey and proportion and events < checks.FEW_DIRECT_EVENTS:
        # A rare outcome's estimated variance falls with its count, so a count that is low by chance
        # would get too much weight. Take the binomial part of the variance at the fit's share.
        share = min(max(est, 0), 1)
        diagonal = samples.design.diagonal()[samples.prob_rows]
        per_unit_variance = diagonal @ answered * (samples.weight_scale / weights.sum()) ** 2
        v_direct += per_unit_variance * (share * (1 - share) - direct * (1 - direct))
        # Events in rows of low weight can take that below zero, yet no design halves the binomial
        # variance of a rare outcome. Below the covariance, the fit would get a negative weight.
        v_direct = max(v_direct, per_unit_variance * share * (1 - share) / 2, covariance)
        notes.append(checks.rare_outcome_note(events))
    elif is_survey and np.nanstd(y) == 0:
        raise DataError(f"{samples.name} is {direct:g} in every row of prob. Check its coding.")

    gap, v_gap = est - direct, v_direct + v_fit - 2 * covariance
    if v_gap <= _ROUNDING * (v_direct + v_fit):
        raise DataError(f"The covariates determine {samples.name}, so there is nothing to combine.")
    p_value = float(2 * stdtr(degrees, -abs(gap) / math.sqrt(v_gap)))
    notes += checks.direct_estimate_notes(samples.name, int((~answered).sum()), gap, p_value)
    if not math.isclose(own_se, root(v_fit), rel_tol=1e-9):
        text = (
            f"These figures use the fit's analytic standard error, {root(v_fit):.4g}, and not the "
            f"{own_se:.4g} that it reports. Only the analytic one gives its covariance with the "
            "reference's own mean."
        )
        notes.append(Note(text, kind="other variance"))
    issue(notes)
    return Combined(
        samples.name,
        float(direct + (v_direct - covariance) * gap / v_gap),
        float(root((v_direct * v_fit - covariance**2) / v_gap)),
        estimate(direct, root(v_direct), degrees, proportion),
        estimate(gap, root(v_gap), degrees),
        p_value,
        tuple(note.text for note in notes),
        _fit=estimate(est, root(v_fit), degrees, proportion),
    )
