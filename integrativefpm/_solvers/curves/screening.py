"""Finding which of very many curves and pairs could move an estimate, without building them all.

A term moves the estimate if it is out of balance between the samples and also predicts the outcome.
Its *priority* is the evidence of both.
"""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..cells import Cells
from ..linalg import take_rows

_MOST_PAIRED = 128  # The pairs of more columns than this cost more to screen than the fit itself.

# Columns are clipped at this many standard deviations. Outliers then matter as little as in ranks.
_CLIP = 2.5

Rows = Ints | slice


class ScreenedCells(NamedTuple):
    """The cells on which terms are screened, which `rows` picks in each sample, and weights."""

    rows: tuple[Rows, Rows]
    nonprob: Floats  # each cell's total weight
    prob: Floats  # each cell's total design weight
    squares: float  # the sum of all the squared row weights: the scale of a gap's variance
    scores: Floats | None  # each cell's total weighted residual; None without an outcome


def _priority(
    gaps: Floats, effects: Floats | None, variances: Floats, on: ScreenedCells, clear: float
) -> Floats:
    """Each term's priority: the squared z score of its imbalance, plus that of its effect on the
    outcome.

    The effect counts only if its squared z score is over `clear`. Choosing terms for weak effects
    would fit the outcome's noise, and make the standard error too small.
    """
    variances = np.maximum(variances, 1e-9)
    priority = gaps**2 / (on.squares * variances)
    if effects is None or on.scores is None:
        return priority
    deviates = effects**2 / (max(float(on.scores @ on.scores), 1e-300) * variances)
    return priority + deviates * (deviates > clear)


def priorities(nonprob: Floats, prob: Floats, on: ScreenedCells, clear: float) -> Floats:
    """The priority of each of k terms, from their (k, cells) values in the two samples."""
    kind, shares = nonprob.dtype, (on.prob / on.prob.sum()).astype(prob.dtype)
    means = prob @ shares
    gaps = (means - nonprob @ (on.nonprob / on.nonprob.sum()).astype(kind)) * on.nonprob.sum()
    effects = (
        None if on.scores is None else nonprob @ on.scores.astype(kind) - means * on.scores.sum()
    )
    return _priority(gaps, effects, (prob * prob) @ shares - means**2, on, clear)


def pair_priorities(nonprob: Floats, prob: Floats, on: ScreenedCells, clear: float) -> Floats:
    """The (k, k) priorities of all products of two of k centred features, from their (k, cells)
    values.
    """

    def products(rows: Floats, weights: Floats) -> Floats:
        return ((rows * weights.astype(rows.dtype)) @ rows.T).astype(float)

    means = products(prob, on.prob / on.prob.sum())
    gaps = (means - products(nonprob, on.nonprob / on.nonprob.sum())) * on.nonprob.sum()
    effects = None if on.scores is None else products(nonprob, on.scores) - means * on.scores.sum()
    return _priority(gaps, effects, np.outer(means.diagonal(), means.diagonal()), on, clear)


def rank_covariates(cells: Cells, on: ScreenedCells) -> Floats:
    """For each covariate, the highest priority of its square or of any pair that it is in.

    This is divided by the highest priority that chance alone would give, so a value over 1 stands
    out.
    """
    width = len(cells.names)
    clear = 2 * np.log(width * min(width, _MOST_PAIRED) / 2)
    nonprob, prob = (
        take_rows(x, rows).T.astype(np.float32)
        for x, rows in zip((cells.x_nonprob, cells.x_prob), on.rows, strict=True)
    )
    for own in (nonprob, prob):
        np.clip(own, -_CLIP, _CLIP, out=own)
    centre = (prob @ (on.prob / on.prob.sum()).astype(np.float32))[:, None]
    nonprob -= centre
    prob -= centre
    best = priorities(nonprob * nonprob, prob * prob, on, clear)
    paired: Rows = slice(None)
    if width > _MOST_PAIRED:  # pair the columns that matter alone, to joining or to the outcome
        counts, y = cells.counts[on.rows[0]], cells.y[on.rows[0]]
        raw = counts * on.nonprob.sum() / counts.sum()
        scores = None if on.scores is None else counts * (y - np.average(y, weights=counts))
        alone = priorities(nonprob, prob, on._replace(nonprob=raw, scores=scores), 0)
        paired = np.argsort(-alone - best, kind="stable")[:_MOST_PAIRED]
    pairs = pair_priorities(nonprob[paired], prob[paired], on, clear)
    np.fill_diagonal(pairs, 0)
    best[paired] = np.maximum(best[paired], pairs.max(axis=1))
    return np.array([best[own.columns].max(initial=0) for own in cells.covariates]) / clear
