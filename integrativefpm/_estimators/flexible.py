"""``flexible=True``: the formula's terms are balanced exactly, and curves and pairs approximately.

The idea is that of multilevel calibration (Ben-Michael, Feller & Hartman).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._inference.formula_check import sample_cells, within_squares
from .._messages import Note
from .._samples.samples import Samples
from .._solvers.curves import ridge
from .._solvers.curves import terms as curves
from .._solvers.curves.screening import ScreenedCells
from .._solvers.curves.terms import Terms
from .._solvers.fit import Fit, Selection
from .._typing import Floats, Ints
from .identification import not_from_margins
from .options import Options
from .select_columns import Guarded, select
from .steps import Solve

_ROWS_FOR_A_COLUMN = 10
# The penalty that predicts best leaves a bias in the mean, which no interval counts.
_UNDERSMOOTHING = 3
_MOST_TERMS = 150
_MOST_VALUES = 50_000_000
_EVERY = slice(None), slice(None)


def check_rows(samples: Samples) -> None:
    if samples.margins_only:
        raise not_from_margins("flexible=True", "the formula's own terms without it")


def select_if_scarce(
    samples: Samples, options: Options, guarded: Guarded | None = None
) -> Selection:
    """Where rows are plentiful the default penalty keeps every column, so that no seed matters."""
    check_rows(samples)
    plentiful = samples.counts.sum() >= _ROWS_FOR_A_COLUMN * len(samples.cells.names)
    if plentiful and options.penalty == "scad":
        return Selection(np.flatnonzero(samples.in_sampling), np.flatnonzero(samples.in_outcome))
    return select(samples, options, guarded=guarded)


def choose_terms(samples: Samples, columns: Ints, weights: Floats, scores: Floats | None) -> Terms:
    """The terms beyond `columns`, given each cell's weight and its total weighted residual."""
    cells = samples.cells
    (rows, chances), (prob_rows, prob_chances) = (
        sample_cells(totals, 100_000) for totals in (cells.counts, cells.design_weights)
    )
    nonprob, prob = (
        (cells.counts * weights)[rows] / chances,
        cells.design_weights[prob_rows] / prob_chances,
    )
    squares = nonprob**2 @ (1 / cells.counts[rows]) + prob**2 @ (1 / cells.prob_counts[prob_rows])
    on = ScreenedCells(
        (rows, prob_rows),
        nonprob,
        prob,
        float(squares),
        None if scores is None else scores[rows] / chances,
    )
    size = len(cells.counts) + len(cells.design_weights)
    most = int(np.clip(_MOST_VALUES // size, 40, _MOST_TERMS))
    return curves.choose(cells, on, np.setdiff1d(np.arange(len(cells.names)), columns), most)[0]


def add_curves(samples: Samples, fit: Fit, solve: Solve) -> tuple[Fit, Solve]:
    """`fit` with the ridge regression; and `solve` with it, on the same terms and penalties."""
    assert fit.beta is not None and fit.means is not None and fit.weights is not None
    cells, e = samples.cells, ridge.excess(fit, samples.cells)
    scores = cells.counts * e * (cells.y - fit.means[0])
    terms = choose_terms(samples, fit.beta.columns, fit.weights, scores)
    if len(terms.kinds) == 0:
        note = Note("The formula's covariates have no curves or pairs for flexible=True to add.")
        return replace(fit, notes=(*fit.notes, note)), solve
    found = ridge.regress_fit(
        cells, fit, curves.matrices(cells, terms, _EVERY, cells.design_weights)
    )
    errors = cells.counts * found.residuals**2 + within_squares(samples)
    penalty = ridge.penalties(found, terms.kinds, e @ errors, e**2 * errors) / _UNDERSMOOTHING
    flexible = ridge.with_ridge(cells, fit, found, penalty)
    move = cells.design_weights @ found.prob - (cells.counts * fit.weights) @ found.nonprob
    move = move @ np.linalg.solve(found.moments + np.diag(penalty), found.products)
    note = Note(
        f"flexible=True adjusted for {len(terms.kinds)} further terms, curves and pairs among "
        f"them, which moved the estimate by {move * samples.y_scale / samples.size:+.3g}."
    )
    return replace(flexible, notes=(*fit.notes, note)), partial(_again, solve, terms, penalty)


def _again(
    solve: Solve, terms: Terms, penalty: Floats, samples: Samples, selection: Selection
) -> Fit:
    cells, fit = samples.cells, solve(samples, selection)
    found = ridge.regress_fit(
        cells, fit, curves.matrices(cells, terms, _EVERY, cells.design_weights)
    )
    return ridge.with_ridge(cells, fit, found, penalty)
