"""Weights under which an incomplete covariate is balanced among the rows that have it."""

from collections.abc import Callable

import numpy as np

from .._solvers.cells import Cells
from .._solvers.linalg import gram, take, total_squares, totals
from .._typing import Floats, Ints
from .filling import Filling


def balanced_where_known(
    cells: Cells, filling: Filling, cell: Ints, weights: Floats, y: Floats
) -> Floats:
    """The nearest weights that give the same estimate, and balance the rows that have a value.

    The fit balances a filled column, and so corrects the rows that have it for the others too.
    Here the rows with gaps take back their part, through their outcome. The totals of the complete
    columns stay as they are. `cell`, `weights` and `y` have one entry for each row.
    """
    x, d, total = cells.x_nonprob[cell], cells.design_weights, weights.sum()
    complete = filling.complete if 4 * len(filling.complete) < len(y) else filling.complete[:1]
    same, known = np.column_stack([take(x, complete), y]), []
    for columns, gaps in zip(filling.columns, filling.gaps, strict=True):
        own, prob, answered = take(x, columns), take(cells.x_prob, columns), d * ~gaps[1]
        # Whatever imbalance the estimator leaves in a column stays.
        left = weights @ own / total - d @ prob / d.sum()
        known.append(~gaps[0][cell, None] * (own - answered @ prob / answered.sum() - left))
    z = np.column_stack([same, *known])
    wanted = np.zeros(z.shape[1])
    wanted[: same.shape[1]] = weights @ same
    tilted = weights
    for _ in range(30):
        gap = wanted - tilted @ z
        if np.abs(gap).max() < 1e-11 * abs(total):
            return tilted
        step = z @ np.linalg.lstsq(gram(z, np.abs(tilted)), gap, rcond=1e-12)[0]
        tilted = tilted * np.exp(np.sign(weights) * step / max(1, np.abs(step).max()))
    return weights  # they too give the estimate


def means_where_known(cells: Cells, filling: Filling, weights: Floats) -> Floats:
    """(3, p) means among the rows that have each column: in the population, raw and weighted.

    `weights` are the fit's, of one unit in each cell. The weighted mean is the population's plus
    whatever imbalance the fit leaves in the filled column, as after `balanced_where_known`.
    """
    population, raw = _where_known(cells, filling, totals)
    weighted = totals(cells.counts * weights, cells.x_nonprob) / (cells.counts @ weights)
    return np.array([population, raw, population + weighted - cells.targets / cells.population])


def squares_where_known(cells: Cells, filling: Filling) -> Floats:
    """(2, p) mean squares among the rows that have each column: in the population, and raw."""
    return _where_known(cells, filling, total_squares)


def _where_known(
    cells: Cells, filling: Filling, total: Callable[[Floats, Floats], Floats]
) -> Floats:
    """(2, p) ``total(weights, x)`` over the sum of the weights, on the rows that have each column.

    The first row is the population's, and the second is nonprob's without weights.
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
