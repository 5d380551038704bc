"""When the reference has the outcome too: both estimates combined, and a test of their gap."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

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

_FEW_EVENTS = 20


@stored(public=True)
@dataclass(frozen=True, eq=False, repr=False)
class Combined:
    """The best mixture of a fit and the reference's own mean. `Result.combine` returns it.

    Attributes
    ----------
    est, se : float
    direct : Estimate
        The reference's own weighted mean.
    difference : Estimate
        The fit less `direct`.
    p_value : float
        Of the test that the difference is zero, as it is when the fit's assumptions hold.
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

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> tuple[float, float]:
        """The interval with confidence ``1 - alpha``, by a method of `Result.conf_int`."""
        own = estimate(self.est, self.se, self.direct._degrees, self.direct._proportion)
        return own.conf_int(alpha, method)

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`est`, `se`, `ci_low` and `ci_high` of each estimate, and of the difference."""
        parts: dict[str, Estimate | Combined] = {"fit": self._fit, "direct": self.direct}
        parts |= {"combined": self, "difference": self.difference}
        rows = [(part.est, part.se, *part.conf_int(alpha)) for part in parts.values()]
        return pd.DataFrame(rows, list(parts), ["est", "se", "ci_low", "ci_high"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """A statsmodels table."""
        from .._display.summary import estimates
        from .._display.text_tables import Table, TextSummary

        title = f"Population mean of {self.outcome}, from both samples"
        test = Table([["p-value of the difference", f"{self.p_value:.3g}"]], "lr")
        return TextSummary([estimates(self.to_frame(alpha), title, alpha), test], self.notes)

    def __repr__(self) -> str:
        return str(self.summary())


def reference_has_outcome(samples: Samples) -> bool:
    """Whether a survey holds the columns that the outcome is made from, with some answers."""
    frame = samples.frames[1]
    if isinstance(samples.design, Complete):
        return False
    columns = Columns(frame, "prob")
    if not (samples.name[-1] in ")}" or columns.candidates(samples.name)):
        return False
    try:
        names = expression(columns, samples.name).variables
    except DataError:
        return False
    return all(frame[name].notna().any() for name in names)


def _reference_outcome(samples: Samples) -> Floats:
    """On the reference's rows in use, with NaN where it is missing."""
    if samples.margins_only:
        raise DataError("combine needs a reference with rows that have the outcome, not margins.")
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
    return y


def combine(means: Means) -> Combined:
    """``μ_A + (V_A - C)(μ - μ_A)/D``, where C is the covariance of the two and D their gap's."""
    from scipy.special import stdtr

    samples, overall = means.samples, means.overall
    with held_notes() as notes:
        y = _reference_outcome(samples)
    known = ~np.isnan(y)
    if known.sum() < 2:
        raise DataError(f"combine needs {samples.name} in at least two rows of prob.")
    weights = samples.design_weights * known
    direct = float(weights @ np.nan_to_num(y) / weights.sum())
    influences = np.column_stack(
        [np.nan_to_num(y - direct) / weights.sum(), overall.prob_influence]
    )
    within = np.column_stack([known, np.ones_like(known)])
    (v_direct, shared), _ = prob_covariance(samples, influences, within)
    v_fit, gap = (overall.v1 + overall.v2).item(), overall.est.item() - direct
    degrees, proportion = degrees_of_freedom(samples), is_proportion(samples)
    events = min(np.count_nonzero(y == 0), np.count_nonzero(y == 1))
    if proportion and events < _FEW_EVENTS and not isinstance(samples.design, Complete):
        # A rare outcome's own variance falls with its count, which would give a low count too
        # much weight. The fit's share says what that variance is.
        share = min(max(overall.est.item(), 0), 1)
        unit = (
            samples.design.diagonal()[samples.prob_rows]
            @ known
            * (samples.weight_scale / weights.sum()) ** 2
        )
        v_direct = max(v_direct + unit * (share * (1 - share) - direct * (1 - direct)), shared)
        text = (
            f"With {events} events in prob, its variance is taken at the fit's share, and is rough."
        )
        notes.append(Note(text, serious=True))
    elif not isinstance(samples.design, Complete) and np.nanstd(y) == 0:
        raise DataError(f"{samples.name} is {direct:g} in every row of prob. Check its coding.")
    v_gap = v_direct + v_fit - 2 * shared
    if v_gap <= 1e-12 * (v_direct + v_fit):
        raise DataError(f"The covariates determine {samples.name}, so there is nothing to combine.")
    p_value = float(2 * stdtr(degrees, -abs(gap) / math.sqrt(v_gap)))
    if not known.all():
        text = (
            f"{samples.name} is missing in {(~known).sum():,} rows of prob. Its direct mean is "
            "that of the others, which is right only if those are like them."
        )
        notes.append(Note(text, serious=True))
    if p_value < 0.05:
        text = (
            f"The two samples disagree on {samples.name}, by {gap:+.3g} (p = {p_value:.2g}). "
            "Either the covariates do not explain who joins, or the two measure it differently; "
            "the combined estimate is then biased too."
        )
        notes.append(Note(text, serious=True))
    issue(notes)
    return Combined(
        samples.name,
        float(direct + (v_direct - shared) * gap / v_gap),
        float(root((v_direct * v_fit - shared**2) / v_gap)),
        estimate(direct, root(v_direct), degrees, proportion),
        estimate(gap, root(v_gap), degrees),
        p_value,
        tuple(note.text for note in notes),
        _fit=estimate(overall.est.item(), root(v_fit), degrees, proportion),
    )
