"""The check of the formula: would curves, pairs or unselected terms move the estimate?

It is a quick version of ``flexible=True``, on a limited number of terms and cells. It can add a
warning, and changes no number.
"""

from dataclasses import dataclass

import numpy as np

from .._checks.missed_terms import LEAST_MOVE, missed_term_notes
from .._messages import Note
from .._samples.samples import Samples
from .._solvers.curves import ridge
from .._solvers.curves import terms as curves
from .._solvers.curves.screening import Rows, ScreenedCells
from .._solvers.linalg import take_rows
from .._typing import Floats, Ints
from .influence import prob_covariance
from .intervals import root
from .means import Means

# These limits keep the check's cost a small share of the fit's. It looks at one cell in
# `_CELLS_FOR_ONE`, but at no fewer than `_LEAST_ROWS` and no more than `MOST_ROWS`.
_MOST_TERMS = 36
_CELLS_FOR_ONE, _LEAST_ROWS, MOST_ROWS = 16, 3_000, 50_000
# The regression's weights are w - 1. One that is zero or negative gets this share of their mean.
_LEAST_WEIGHT = 1e-3
# A move of less than this many standard deviations of the outcome is only rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Move:
    """How far further terms would move an estimate, in the outcome's units."""

    parts: dict[str, float]  # by a description of the term, such as "a curve in age"
    se: float  # of their sum


def check(means: Means, columns: Ints, se: float, least_rows: int = _LEAST_ROWS) -> list[Note]:
    """A warning if terms that a fit on the design `columns` lacks would clearly move its estimate.

    `se` is the estimate's standard error. Up to `least_rows` cells, all of them are used.
    """
    samples, cells = means.samples, means.samples.cells
    if samples.margins_only or not cells.covariates or len(cells.counts) <= len(columns):
        return []
    most = int(np.clip(len(cells.counts) // _CELLS_FOR_ONE, least_rows, MOST_ROWS))
    move = measure_move(means, columns, most, LEAST_MOVE * se + _ROUNDING * samples.y_scale)
    return [] if move is None else missed_term_notes(samples.name, move.parts, move.se, se)


def measure_move(means: Means, columns: Ints, most: int, least_move: float) -> Move | None:
    """The move from further terms H, on about `most` cells; None if it is at most `least_move`.

    A ridge regression of the fit's residuals on H gives the coefficients c. The weights leave the
    gap ``Σ_A d H - Σ_B w H``, and the move is ``gap'c / N``.
    """
    samples, cells, fit = means.samples, means.samples.cells, means.fit
    rows, chances = sample_cells(cells.counts, most)
    prob_rows, prob_chances = sample_cells(cells.design_weights, most)
    w, counts = means.effective_weights[rows], cells.counts[rows] / chances
    d = cells.design_weights[prob_rows] / prob_chances
    # The regression's weights, scaled so that a ridge penalty is a number of rows.
    e = np.maximum(w - 1, _LEAST_WEIGHT * np.abs(w - 1).mean())
    e *= cells.counts[rows].sum() / (counts @ e)
    both = cells.both(columns)
    x = take_rows(both[0], rows), take_rows(both[1], prob_rows)
    if fit.means is None:  # without an outcome model, take the residuals of a linear one
        centred = cells.y[rows] - np.average(cells.y, weights=cells.counts)
        no_terms = np.zeros((0, len(w) + len(d)))
        residuals = ridge.regress(no_terms, x, centred, counts * e).residuals
    else:
        residuals = cells.y[rows] - fit.means[0][rows]

    # What multiplies a cell's squared value in the variance of a gap. In nonprob it comes from
    # joining and from the sampling of cells here. The reference's own design is counted below.
    in_nonprob = np.abs(counts * w * (w - 1) + (1 - chances) * (counts * w) ** 2)
    in_prob = (1 - prob_chances) * d**2
    squares = in_nonprob.sum() + (d**2 / cells.prob_counts[prob_rows]).sum()
    screened = ScreenedCells((rows, prob_rows), counts * w, d, squares, counts * e * residuals)
    unselected = np.setdiff1d(np.arange(len(cells.names)), columns)
    terms, features = curves.choose(cells, screened, unselected, _MOST_TERMS, quick=True)
    if len(terms.kinds) == 0:
        return None
    values = curves.matrices(cells, terms, screened.rows, d, features)
    found = ridge.regress(values, x, residuals, counts * e)
    errors = counts * found.residuals**2 + within_squares(samples)[rows] / chances
    penalty = ridge.penalties(found, terms.kinds, e @ errors, e**2 * errors / chances)
    gap = d @ found.prob - screened.nonprob @ found.nonprob
    # The second solution turns a cell's weighted residual into its effect on the move.
    coefs, gap_coefs = np.linalg.solve(
        found.moments + np.diag(penalty), np.column_stack([found.products, gap])
    ).T
    units = samples.y_scale / samples.size
    if abs(gap @ coefs) * units <= least_move:
        return None

    predicted = np.zeros(len(cells.design_weights))
    predicted[prob_rows] = found.prob @ coefs / prob_chances
    variance = prob_covariance(samples, predicted[samples.prob_cell, None]).item()
    variance += in_prob @ (found.prob @ coefs) ** 2 + in_nonprob @ (found.nonprob @ coefs) ** 2
    variance += (1 - chances) @ (counts * e * (found.nonprob @ gap_coefs) * found.residuals) ** 2
    parts: dict[str, float] = {}
    for term, part in enumerate(gap * coefs * units):
        label = terms.label(cells, term)
        parts[label] = parts.get(label, 0) + part
    return Move(parts, root(variance) * units)


def sample_cells(totals: Floats, most: int) -> tuple[Rows, Floats]:
    """Draw about `most` cells, with chances in proportion to their total weights.

    Returns the cells and each one's chance. With no more than `most` cells, all are taken.
    """
    if len(totals) <= most:
        return slice(None), np.ones(len(totals))
    chances = np.minimum(np.abs(totals) * (most / np.abs(totals).sum()), 1)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(totals)) < chances)
    return rows, chances[rows]


def within_squares(samples: Samples) -> Floats:
    """For each cell of nonprob, the sum of squares of the outcome about the cell's mean."""
    if len(samples.y) == len(samples.cells.y):
        return np.zeros(len(samples.y))
    deviations = samples.y - samples.cells.y[samples.nonprob_cell]
    return samples.by_nonprob_cell(samples.counts * deviations**2)
