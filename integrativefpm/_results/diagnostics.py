"""Whether to believe an estimate: balance, the spread of the weights, and overlap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks.overlap import overlap_note, worrying_share
from .._messages import Note
from .._references.design import Complete
from .._samples.answered import means_where_known
from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._solvers.fit import Fit
from .._solvers.linalg import leverage, take
from .._typing import Bools, Floats

# Below this degrees of freedom a normal interval covers less than 94%.
_FEW_DEGREES = 30
FEW_EVENTS = 5


def effective_size(weights: Floats, counts: Floats) -> float:
    """Kish's effective sample size."""
    squares = counts @ weights**2
    return float((counts @ weights) ** 2 / squares) if squares else 0.0


def few_events(samples: Samples, rows: Bools | slice) -> bool:
    """Whether nearly all these rows have the least outcome, or the greatest.

    The standard error then shrinks with the estimate, however uncertain that is.
    """
    y, counts = samples.y[rows], samples.counts[rows]
    return bool(min(counts @ (y > y.min()), counts @ (y < y.max())) < FEW_EVENTS)


@dataclass(frozen=True)
class Spread:
    effective_size: float
    variation: float  # the coefficient of variation
    smallest: float
    largest: float


def spread(weights: Floats, counts: Floats) -> Spread:
    size = effective_size(weights, counts)
    variation = float(np.sqrt(max(counts.sum() / size - 1, 0)))
    return Spread(size, variation, float(weights.min()), float(weights.max()))


def balance(samples: Samples, weights: Floats) -> pd.DataFrame:
    cells = samples.cells
    if samples.filling:  # among the rows that have each column
        squared = replace(cells, x_nonprob=cells.x_nonprob**2, x_prob=cells.x_prob**2)
        first, second = (means_where_known(c, samples.filling, weights) for c in (cells, squared))
        return balance_table(samples, (first[0], first[1], first[2]), list(second))

    def means(x: Floats, weights: Floats) -> Floats:
        return weights @ x / weights.sum()

    both = (cells.x_prob, cells.design_weights), (cells.x_nonprob, cells.counts)
    weighted = means(cells.x_nonprob, cells.counts * weights)
    squares = [np.einsum("ij,ij,i->j", x, x, w) / w.sum() for x, w in both]
    return balance_table(samples, (means(*both[0]), means(*both[1]), weighted), squares)


def balance_table(
    samples: Samples, means: tuple[Floats, Floats, Floats], squares: Sequence[Floats]
) -> pd.DataFrame:
    """From the population's, raw and weighted means of the columns, and the first two's squares."""
    population, raw, weighted = means
    in_prob, in_nonprob = (np.sqrt(np.maximum(squares[i] - means[i] ** 2, 0)) for i in (0, 1))
    # Margins, and a column that is constant in the population, borrow nonprob's spread.
    deviation = np.where(in_prob > 1e-6, in_prob, np.where(in_nonprob > 1e-6, in_nonprob, 1))
    table = {
        "population": samples.centre + samples.scale * population,
        "raw": samples.centre + samples.scale * raw,
        "weighted": samples.centre + samples.scale * weighted,
        "std_diff_raw": (raw - population) / deviation,
        "std_diff_weighted": (weighted - population) / deviation,
    }
    return pd.DataFrame(table, index=pd.Index(samples.cells.names, name="term")).iloc[1:]


def _lone(cells: Cells, fit: Fit, weights: Floats) -> Bools:
    """Cells whose rows have an unweighted leverage over 0.3, as in a level with three rows."""
    smoother, weights = fit.smoother, np.abs(weights)
    # The leverages are not worth computing unless some row has a visible share.
    if smoother is None or weights.max() < 0.002 * (cells.counts @ weights):
        return np.zeros(len(weights), dtype=bool)
    return leverage(take(cells.x_nonprob, smoother[0]), np.ones_like(weights), cells.counts) > 0.3


def concerns(
    samples: Samples, fit: Fit, weights: Floats, whole: tuple[float, float, float] | None = None
) -> list[Note]:
    """What a reader should know about the weights, the overlap and the design.

    Where the rows are a sample, `whole` has the table's effective size, its largest weight's share,
    and its number of negative weights.
    """
    cells, rows = samples.cells, float(samples.counts.sum())
    notes = []
    size, largest, negative = whole or (
        effective_size(weights, cells.counts),
        np.abs(weights).max() / (cells.counts @ np.abs(weights)),
        0 if fit.weights is None else cells.counts @ (fit.weights < 0),
    )
    lone = _lone(cells, fit, weights)
    carried = (cells.counts * lone) @ np.abs(weights) / (cells.counts @ np.abs(weights))
    if size < max(min(50, rows / 3), min(rows / 50, 200)) or largest > max(0.1, 5 / rows):
        text = (
            f"A few rows carry the estimate: {rows:,.0f} rows have an effective size of "
            f"{size:,.1f}, and one has {largest:.1%} of the weight. The standard error is then "
            "unreliable too. Look at balance() and plot_weights()."
        )
        notes.append(Note(text, serious=True))
    elif cells.counts @ lone < rows / 10 and carried > 0.03:
        text = (
            f"A few rows carry the estimate: {carried:.1%} of the weight is on rows with at most "
            "two others like them. The standard error is then unreliable. Merge rare "
            "levels, and look at balance()."
        )
        notes.append(Note(text, serious=True))
    elif rows < 30:
        notes.append(Note(f"With {rows:.0f} rows in nonprob the interval is rough.", serious=True))
    if samples.name and few_events(samples, slice(None)):
        text = f"With under {FEW_EVENTS} events in nonprob the interval is unreliable."
        notes.append(Note(text, serious=True))
    if len(samples.prob_rows) < 30 and not isinstance(samples.design, Complete):
        text = f"With {len(samples.prob_rows)} rows in prob the interval is rough."
        notes.append(Note(text, serious=True))
    if negative:
        notes.append(Note(f"{negative:,.0f} rows have negative weights."))
    model = fit.alpha or fit.beta
    flagged = any(note.text.startswith("Poor overlap") for note in samples.notes)
    if model and len(model.columns) > 2 and not (samples.margins_only or flagged):
        nonprob, prob = (x @ model.values for x in cells.both(model.columns))
        # Gaps between the indexes of a few cells are no sign of anything: only the ends count.
        outside = (prob < nonprob.min() - 1e-9) | (prob > nonprob.max() + 1e-9)
        share = float(cells.design_weights @ outside / cells.population)
        if share > 2 * worrying_share(rows):
            what = "sampling scores" if fit.alpha else "predictions"
            notes.append(overlap_note(share, f"beyond the range of its {what}"))
    degrees = samples.design.degrees_of_freedom
    if samples.name and degrees is not None and degrees < _FEW_DEGREES:
        text = (
            f"The design has only {degrees} degrees of freedom. The interval uses normal "
            "quantiles, so it is too short where V1 dominates. Use conf_int(method='t')."
        )
        notes.append(Note(text, serious=degrees < 10))
    return notes
