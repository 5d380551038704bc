"""Weights under which an incomplete covariate is balanced among the rows that have it."""

from collections.abc import Callable

import numpy as np

from .._solvers.calibration.calibrate import WeightFunction, calibrate
from .._solvers.cells import Cells
from .._solvers.linalg import gram, independent, take, totals
from .._typing import Floats, Ints
from .filling import Filling

# The complete columns are held to their totals only if there are more rows than this for each.
_ROWS_FOR_A_COLUMN = 4
# The largest gap in a total that is accepted, over the sum of the weights.
_SOLVED = 1e-9
# Weights cut to this share of what they were show that the margins leave some rows no weight.
_VANISHED = 1e-6


def balanced_where_known(
    cells: Cells, filling: Filling, cell: Ints, weights: Floats, y: Floats
) -> Floats:
    """The nearest weights that give the same estimate, and balance the rows that have a value.

    An estimator balances a filled column. The rows that have a value then overshoot the target,
    because they also correct for the rows with gaps. A user who checks a margin would take that
    for a fault. So the weights are raked once more: the rows with a value meet the target, while
    the totals of the outcome and of the complete columns stay as they were.

    If no moderate change does that, `weights` come back unchanged, since they too give the
    estimate. `cell`, `weights` and `y` have one entry for each row.
    """
    x, d, total = cells.x_nonprob[cell], cells.design_weights, weights.sum()
    enough_rows = len(y) > _ROWS_FOR_A_COLUMN * len(filling.complete)
    unchanged = np.column_stack([take(x, filling.complete if enough_rows else np.array([0])), y])
    deviations = []
    for columns, gaps in zip(filling.columns, filling.gaps, strict=True):
        own, prob, answered = take(x, columns), take(cells.x_prob, columns), d * ~gaps[1]
        # Whatever imbalance the estimator leaves in a column stays.
        imbalance = weights @ own / total - d @ prob / d.sum()
        target = answered @ prob / answered.sum() + imbalance
        deviations.append(~gaps[0][cell, None] * (own - target))
    z = np.column_stack([unchanged, *deviations])
    wanted = np.zeros(z.shape[1])
    wanted[: unchanged.shape[1]] = weights @ unchanged
    # A negative weight is raked as a positive one on the negated row.
    signs, sizes = np.sign(weights), np.abs(weights)
    moments = gram(z, sizes)
    scales = np.sqrt(np.where(np.diag(moments) > 0, np.diag(moments), 1))
    kept = np.flatnonzero(independent(moments / np.outer(scales, scales)))
    found = calibrate(
        signs[:, None] * take(z, kept), sizes, wanted[kept], WeightFunction("raking", 1.0)
    )
    met = np.abs(wanted - (weights * found.weights) @ z).max() < _SOLVED * abs(total)
    return weights * found.weights if met and found.weights.min() > _VANISHED else weights


def means_where_known(cells: Cells, filling: Filling, weights: Floats) -> Floats:
    """(3, p) means among the rows that have each column: in the population, raw and weighted.

    `weights` are the fit's, of one unit in each cell. The weighted mean is the population's plus
    whatever imbalance the fit leaves in the filled column, as after `balanced_where_known`.
    """
    population, raw = moments_where_known(cells, filling, totals)
    weighted = totals(cells.counts * weights, cells.x_nonprob) / (cells.counts @ weights)
    return np.array([population, raw, population + weighted - cells.targets / cells.population])


def moments_where_known(
    cells: Cells, filling: Filling, total: Callable[[Floats, Floats], Floats]
) -> Floats:
    """(2, p) each column's mean, or mean square, among the rows that have that column.

    `total` is `totals` for means, and `total_squares` for mean squares. The first row is the
    population's, and the second is nonprob's without weights.
    """
    means = []
    for sample, x, weights in (
        (1, cells.x_prob, cells.design_weights),
        (0, cells.x_nonprob, cells.counts),
    ):
        means.append(total(weights, x) / weights.sum())
        for columns, gaps in zip(filling.columns, filling.gaps, strict=True):
            known = weights * ~gaps[sample]
            means[-1][columns] = total(known, take(x, columns)) / known.sum()
    return np.array(means)
