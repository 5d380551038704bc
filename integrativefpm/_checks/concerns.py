"""Warnings about a finished fit: its weights, its samples' sizes, and how far it extrapolates."""

from typing import NamedTuple

import numpy as np

from .._messages import Note
from .._solvers.cells import Cells
from .._solvers.fit import Fit
from .._solvers.inverse_moments import leverage
from .._solvers.linalg import take
from .._typing import Bools, Floats
from .overlap import overlap_note, worrying_share

# An effective size under 50 is too small for a normal interval of a weighted mean. A small sample
# is excused unless its weights also cost it two thirds of its rows.
_FEW_EFFECTIVE_ROWS = 50
_TOLERABLE_DESIGN_EFFECT = 3
# In a large sample, a design effect over 50 shows extreme weights, and is worth a warning unless
# 200 effective rows remain.
_EXTREME_DESIGN_EFFECT = 50
_AMPLE_EFFECTIVE_ROWS = 200
# One row with over a tenth of the weight can move the estimate alone. In a sample of under 50 rows
# that is usual, so the row must also have five times the average weight.
_DOMINANT_SHARE = 0.1
_DOMINANT_MULTIPLE = 5
# Each of k rows that are alone in a level has an unweighted leverage near 1/k. Over 0.3, k is at
# most 3, and the residuals say little about the variance there.
_LONE_LEVERAGE = 0.3
# Such rows matter if they carry over 3% of the weight. Where over a tenth of the rows are lone, the
# formula is simply wide, and the leverage correction deals with it.
_LONE_WEIGHT = 0.03
_RARE_ROWS = 0.1
# Leverages take time, and are not computed unless some row has this share of the weight.
_VISIBLE_SHARE = 0.002
# The usual rules of thumb for a normal approximation: 30 rows, and 5 events.
_FEW_ROWS = 30
FEW_EVENTS = 5
# With fewer degrees of freedom, a normal 95% interval covers under 94%, and under 92%.
_FEW_DEGREES = 30
_VERY_FEW_DEGREES = 10
# Values of a linear predictor that differ by less than this are equal but for rounding.
_ROUNDING = 1e-9


class WeightFigures(NamedTuple):
    """The figures by which a set of weights is judged."""

    effective_size: float
    largest_share: float  # of one row, in the sum of the absolute weights
    negative_rows: float


def weight_notes(cells: Cells, fit: Fit, weights: Floats, figures: WeightFigures) -> list[Note]:
    """At most one warning: that a few rows carry the estimate, or else that there are few rows.

    `weights` has one row's weight in each cell of nonprob.
    """
    rows = float(cells.counts.sum())
    least_size = max(
        min(_FEW_EFFECTIVE_ROWS, rows / _TOLERABLE_DESIGN_EFFECT),
        min(_AMPLE_EFFECTIVE_ROWS, rows / _EXTREME_DESIGN_EFFECT),
    )
    dominant = figures.largest_share > max(_DOMINANT_SHARE, _DOMINANT_MULTIPLE / rows)
    if figures.effective_size < least_size or dominant:
        one = f", and one has {figures.largest_share:.1%} of the weight" if dominant else ""
        text = (
            f"A few rows carry the estimate: {rows:,.0f} rows have an effective size of "
            f"{figures.effective_size:,.1f}{one}. The standard error is then unreliable too. "
            "Look at balance() and plot_weights()."
        )
        return [Note(text, serious=True, kind="extreme weights")]
    lone = _lone_cells(cells, fit, weights)
    carried = (cells.counts * lone) @ np.abs(weights) / (cells.counts @ np.abs(weights))
    if cells.counts @ lone < _RARE_ROWS * rows and carried > _LONE_WEIGHT:
        text = (
            f"A few rows carry the estimate: {carried:.1%} of the weight is on rows with at most "
            "two others like them. The standard error is then unreliable. Merge rare "
            "levels, and look at balance()."
        )
        return [Note(text, serious=True, kind="extreme weights")]
    return few_row_notes(rows, "nonprob")


def _lone_cells(cells: Cells, fit: Fit, weights: Floats) -> Bools:
    """The cells whose rows have at most two others like them, as in a level with three rows."""
    sizes = np.abs(weights)
    if fit.smoother is None or sizes.max() < _VISIBLE_SHARE * (cells.counts @ sizes):
        return np.zeros(len(sizes), dtype=bool)
    x = take(cells.x_nonprob, fit.smoother[0])
    return leverage(x, np.ones_like(sizes), cells.counts) > _LONE_LEVERAGE


def few_row_notes(rows: float, sample: str) -> list[Note]:
    """A warning if `sample` has too few rows for a normal interval."""
    if rows >= _FEW_ROWS:
        return []
    text = f"With {rows:.0f} rows in {sample} the interval is rough."
    return [Note(text, serious=True, kind="few rows")]


def has_few_events(y: Floats, counts: Floats) -> bool:
    """Whether all but a few rows have the least value of `y`, or all but a few the greatest.

    The standard error then shrinks with the estimate, however uncertain that is.
    """
    return bool(min(counts @ (y > y.min()), counts @ (y < y.max())) < FEW_EVENTS)


def few_event_notes(y: Floats, counts: Floats) -> list[Note]:
    """A warning if the outcome `y` of nonprob is nearly constant, as a very rare event is."""
    if not has_few_events(y, counts):
        return []
    text = f"With under {FEW_EVENTS} events in nonprob the interval is unreliable."
    return [Note(text, serious=True, kind="few events")]


def negative_weight_notes(rows: float) -> list[Note]:
    """A warning that this many rows have negative weights, which linear calibration allows."""
    if not rows:
        return []
    text = (
        f"{rows:,.0f} rows have negative weights, so a share or a subgroup's mean can fall "
        "outside its range. Use method='raking', or weigh with bounds such as (0, None)."
    )

    return [Note(text, serious=True, kind="negative weights")]


def extrapolation_notes(cells: Cells, fit: Fit) -> list[Note]:
    """A warning if much of the population has a fitted value beyond any in nonprob.

    Each covariate can overlap well while their combination does not. The fitted value is the
    sampling score, or without one the outcome model's prediction.
    """
    model = fit.alpha or fit.beta
    if model is None or len(model.columns) <= 2:  # one covariate has been checked on its own
        return []
    nonprob, prob = (x @ model.values for x in cells.both(model.columns))
    # A few cells always leave gaps between their fitted values, so only the two ends count.
    outside = (prob < nonprob.min() - _ROUNDING) | (prob > nonprob.max() + _ROUNDING)
    share = float(cells.design_weights @ outside / cells.population)
    # The fit chose the direction in which the samples differ most, so chance gets twice the room.
    if share <= 2 * worrying_share(float(cells.counts.sum())):
        return []
    what = "sampling scores" if fit.alpha else "predictions"
    return [overlap_note(share, f"beyond the range of its {what}")]


def few_degree_notes(degrees: int | None) -> list[Note]:
    """A note if the design's degrees of freedom are too few for the default, normal interval."""
    if degrees is None or degrees >= _FEW_DEGREES:
        return []
    text = (
        f"The design has only {degrees} degrees of freedom. The interval uses normal "
        "quantiles, so it is too short where V1 dominates. Use conf_int(method='t')."
    )
    return [Note(text, serious=degrees < _VERY_FEW_DEGREES, kind="few degrees")]
