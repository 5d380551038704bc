"""Columns that cross-validation can lose, although leaving them out would bias the estimate."""

import numpy as np

from .._typing import Bools, Floats, Ints
from .cells import Cells, rank
from .linalg import take
from .losses import safe_exp
from .propensity import solve_calibration

# The usual limit for a standardised difference.
_IMBALANCE = 0.1
_MOST_ADDITIONS = 20


def rebalance(cells: Cells, selected: Ints, candidates: Bools, terms: Ints, scale: Floats) -> Ints:
    """Candidates that calibration on `selected` leaves grossly imbalanced, beyond any chance.

    A large group with a handful of rows in nonprob needs weights so uneven that the held-out
    imbalance rises as it enters, and then the empty model wins. `terms` numbers each column's
    term. A baseline level has no column, so a term's columns are also judged by their sum, in
    the user's units, to which `scale` leads back.
    """
    left_out = np.setdiff1d(np.flatnonzero(candidates), selected)
    if len(left_out) == 0:
        return left_out
    rows = cells.counts.sum()
    several = np.intersect1d(terms[left_out], np.flatnonzero(np.bincount(terms) > 1))
    groups: list[Ints] = [np.flatnonzero(terms == term) for term in several]
    groups = [group for group in groups if len(group) < rows / 10]
    probes = [(cells.x_nonprob, cells.x_prob), _sums(cells, groups, scale)]
    # Chance alone seldom takes the largest of p normal deviates past the square root.
    limit = 2 + np.sqrt(2 * np.log(candidates.sum() + len(groups)))
    chosen, at_fault = selected, selected[:0]
    for _ in range(min(_MOST_ADDITIONS, int(rows / 10))):
        found = solve_calibration(cells, rank(cells, chosen).kept, "logit", at_fault)
        if found.coef is None:
            break
        at_fault = found.at_fault
        weights = 1 + safe_exp(-take(cells.x_nonprob, found.columns) @ found.coef)
        open_columns = candidates.copy()
        open_columns[chosen] = False
        open_groups = np.array([open_columns[group].any() for group in groups], dtype=bool)
        columns, sums = (
            _deviates(cells, weights, *x, judged)
            for x, judged in zip(probes, (open_columns, open_groups), strict=True)
        )
        if max(columns.max(), sums.max(initial=0)) < limit:
            break
        by_sum = sums.max(initial=0) > columns.max()
        chosen = np.union1d(chosen, groups[sums.argmax()] if by_sum else [columns.argmax()])
    return np.setdiff1d(chosen, selected)


def _sums(cells: Cells, groups: list[Ints], scale: Floats) -> tuple[Floats, Floats]:
    """Each group's sum in both samples, standardised as the columns are."""
    nonprob, prob = (np.zeros((len(x), len(groups))) for x in (cells.x_nonprob, cells.x_prob))
    for place, group in enumerate(groups):
        nonprob[:, place], prob[:, place] = (x @ scale[group] for x in cells.both(group))
    variance = cells.counts @ nonprob**2 / cells.counts.sum()
    variance += np.abs(cells.design_weights) @ prob**2 / cells.population
    spread = np.where(variance > 1e-18, np.sqrt(variance / 2), np.inf)
    return nonprob / spread, prob / spread


def _deviates(
    cells: Cells, weights: Floats, nonprob: Floats, prob: Floats, judged: Bools
) -> Floats:
    """Each large imbalance in its standard errors, as for Poisson samples; 0 for a small one."""
    d, size = cells.design_weights, cells.population
    means = (cells.counts * weights) @ nonprob / size, d @ prob / size
    gaps = np.abs(means[0] - means[1])
    large = np.flatnonzero(judged & (gaps > _IMBALANCE))
    factors = (
        cells.counts * weights * (weights - 1),
        np.maximum(d * (d / np.where(cells.prob_counts == 0, 1, cells.prob_counts) - 1), 0),
    )
    deviates = np.zeros_like(gaps)
    for column in large:
        parts = zip(factors, (nonprob, prob), means, strict=True)
        variance = sum(factor @ (x[:, column] - mean[column]) ** 2 for factor, x, mean in parts)
        deviates[column] = gaps[column] * size / np.sqrt(max(variance, 1e-12))
    return deviates
