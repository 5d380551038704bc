"""``flexible=True``: the formula's terms are balanced exactly, and curves and pairs approximately.

The idea is that of multilevel calibration (Ben-Michael, Feller & Hartman).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._inference.formula_check import sample_cells, within_squares
from .._messages import Note
from .._samples.reference_curves import FurtherTerms, further_terms
from .._samples.samples import Samples
from .._solvers.cells import Cells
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

# With this many rows for each design column, fitting them all costs little precision.
_ROWS_FOR_A_COLUMN = 10
# The ridge penalty that predicts best leaves a bias in the mean, which no interval counts. So the
# penalty that is used is this many times smaller.
_UNDERSMOOTHING = 3
# The further terms are limited to about 400 MB, but there may always be 40 and never over 150.
_MOST_VALUES, _FEWEST_TERMS, _MOST_TERMS = 50_000_000, 40, 150
# The terms are chosen on a random subset of about this many cells of each sample.
_CELLS_TO_CHOOSE_ON = 100_000


def check_rows(samples: Samples) -> None:
    """Refuse a reference that has only margins, since those say nothing of curves and pairs."""
    if samples.margins_only and not samples.reference_cells:
        raise not_from_margins("flexible=True", "the formula's own terms without it")


def select_if_scarce(
    samples: Samples, options: Options, guarded: Guarded | None = None
) -> Selection:
    """`select`, unless the penalty is the default and rows are plentiful.

    Then every column is kept, so that the estimate does not depend on a seed.
    """
    check_rows(samples)
    plentiful = samples.counts.sum() >= _ROWS_FOR_A_COLUMN * len(samples.cells.names)
    if plentiful and options.penalty == "scad":
        return Selection(np.flatnonzero(samples.in_sampling), np.flatnonzero(samples.in_outcome))
    return select(samples, options, guarded=guarded)


def choose_further_terms(
    samples: Samples, columns: Ints, weights: Floats, scores: Floats | None
) -> FurtherTerms:
    """The curves, pairs and unselected columns to adjust for, beyond the design `columns`.

    For each cell of nonprob, `weights` has one row's weight, and `scores` the sum of the rows'
    weighted residuals. Without an outcome, `scores` is None.
    """
    return further_terms(samples, columns, partial(_choose, weights, scores))


def _choose(weights: Floats, scores: Floats | None, cells: Cells, columns: Ints) -> Terms:
    """`choose_further_terms` against the `cells` of one reference."""
    (rows, chances), (prob_rows, prob_chances) = (
        sample_cells(totals, _CELLS_TO_CHOOSE_ON) for totals in (cells.counts, cells.design_weights)
    )
    nonprob = (cells.counts * weights)[rows] / chances
    prob = cells.design_weights[prob_rows] / prob_chances
    squares = nonprob**2 @ (1 / cells.counts[rows]) + prob**2 @ (1 / cells.prob_counts[prob_rows])
    scores = None if scores is None else scores[rows] / chances
    on = ScreenedCells((rows, prob_rows), nonprob, prob, float(squares), scores)
    size = len(cells.counts) + len(cells.design_weights)
    most = int(np.clip(_MOST_VALUES // size, _FEWEST_TERMS, _MOST_TERMS))
    return curves.choose(cells, on, np.setdiff1d(np.arange(len(cells.names)), columns), most)[0]


def add_curves(samples: Samples, fit: Fit, solve: Solve) -> tuple[Fit, Solve]:
    """Add to a doubly robust `fit` a ridge regression of its residuals on curves and pairs.

    `solve` is the function that gave the fit. The one that is returned adds the regression too, on
    the same terms and with the same penalties, for the replicates of a bootstrap.
    """
    assert fit.beta is not None and fit.means is not None and fit.weights is not None
    cells, excess = samples.cells, ridge.excess(fit, samples.cells)
    scores = cells.counts * excess * (cells.y - fit.means[0])
    terms = choose_further_terms(samples, fit.beta.columns, fit.weights, scores)
    if len(terms.kinds) == 0:
        note = Note(
            "The formula's covariates have no curves or pairs for flexible=True to add.",
            kind="flexible",
        )
        return replace(fit, notes=(*fit.notes, note)), solve
    found = ridge.regress_fit(cells, fit, terms.values(samples))
    errors = cells.counts * found.residuals**2 + within_squares(samples)
    penalty = ridge.penalties(found, terms.kinds, excess @ errors, excess**2 * errors)
    penalty = penalty / _UNDERSMOOTHING
    flexible = ridge.with_ridge(cells, fit, found, penalty)
    gaps = cells.design_weights @ found.prob - (cells.counts * fit.weights) @ found.nonprob
    move = gaps @ np.linalg.solve(found.moments + np.diag(penalty), found.products)
    note = Note(
        f"flexible=True adjusted for {len(terms.kinds)} further terms, curves and pairs among "
        f"them, which moved the estimate by {move * samples.y_scale / samples.size:+.3g}.",
        kind="flexible",
    )
    with_curves = partial(_solve_with_curves, solve, terms, penalty)
    return replace(flexible, notes=(*fit.notes, note)), with_curves


def _solve_with_curves(
    solve: Solve, terms: FurtherTerms, penalty: Floats, samples: Samples, selection: Selection
) -> Fit:
    """`solve`, and then the ridge regression on `terms` at a fixed `penalty`."""
    cells, fit = samples.cells, solve(samples, selection)
    found = ridge.regress_fit(cells, fit, terms.values(samples))
    return ridge.with_ridge(cells, fit, found, penalty)
