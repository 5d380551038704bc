"""Which of very many curves and pairs are likely to move an estimate, without building them."""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints
from ..cells import Cells
from ..linalg import take_rows

_MOST_PAIRED = 128

Rows = Ints | slice


class Weighed(NamedTuple):
    """Some or all of the cells of both samples, with what the choice of terms depends on."""

    rows: tuple[Rows, Rows]
    nonprob: Floats  # each cell's total weight
    prob: Floats  # each cell's total design weight
    squares: float  # the sum of all the squared row weights: the scale of a gap's variance
    scores: Floats | None  # each cell's total weighted residual; None without an outcome


def _priority(
    gaps: Floats, effects: Floats | None, variances: Floats, on: Weighed, clear: float
) -> Floats:
    """The squared deviate of each term's imbalance, plus that of its effect if it is `clear`.

    To choose on weak effects would fit the outcome's noise, and shrink the standard error.
    """
    variances = np.maximum(variances, 1e-9)
    priority = gaps**2 / (on.squares * variances)
    if effects is None or on.scores is None:
        return priority
    deviates = effects**2 / (max(float(on.scores @ on.scores), 1e-300) * variances)
    return priority + deviates * (deviates > clear)


def priorities(nonprob: Floats, prob: Floats, on: Weighed, clear: float) -> Floats:
    """`_priority` of terms that are given as (k, cells) arrays."""
    kind, shares = nonprob.dtype, (on.prob / on.prob.sum()).astype(prob.dtype)
    means = prob @ shares
    gaps = (means - nonprob @ (on.nonprob / on.nonprob.sum()).astype(kind)) * on.nonprob.sum()
    effects = (
        None if on.scores is None else nonprob @ on.scores.astype(kind) - means * on.scores.sum()
    )
    return _priority(gaps, effects, (prob * prob) @ shares - means**2, on, clear)


def pair_priorities(nonprob: Floats, prob: Floats, on: Weighed, clear: float) -> Floats:
    """(k, k) `_priority` of every product of two centred (k, cells) rows."""

    def products(rows: Floats, weights: Floats) -> Floats:
        return ((rows * weights.astype(rows.dtype)) @ rows.T).astype(float)

    means = products(prob, on.prob / on.prob.sum())
    gaps = (means - products(nonprob, on.nonprob / on.nonprob.sum())) * on.nonprob.sum()
    effects = None if on.scores is None else products(nonprob, on.scores) - means * on.scores.sum()
    return _priority(gaps, effects, np.outer(means.diagonal(), means.diagonal()), on, clear)


def rank_covariates(cells: Cells, on: Weighed) -> Floats:
    """Each covariate's highest priority in a bend or a pair, over what chance gives the highest.

    The design columns, held within 2.5 standard deviations, stand in for ranks.
    """
    width = len(cells.names)
    clear = 2 * np.log(width * min(width, _MOST_PAIRED) / 2)
    nonprob, prob = (
        take_rows(x, rows).T.astype(np.float32)
        for x, rows in zip((cells.x_nonprob, cells.x_prob), on.rows, strict=True)
    )
    for own in (nonprob, prob):
        np.clip(own, -2.5, 2.5, out=own)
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
