"""The weights of the same call of `weigh`, with some variables left out of its formula."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from .._memory import require_memory
from .._messages import fold
from .._samples.samples import Samples
from .._solvers.calibration.calibrate import WeightFunction
from .._solvers.cells import Cells, Covariate
from .._solvers.inverse_moments import invert
from .._solvers.linalg import ALIASED, take, totals
from .._solvers.split_matrix import MANY_LEVELS, with_columns
from .._typing import Floats, Ints
from ..errors import DataError
from .solving import log_odds_of_joining, solve_weights
from .variance import Calibration


def formula_variables(calibration: Calibration) -> set[str]:
    """The columns of nonprob that the formula's terms use."""
    assert calibration.samples.coding is not None
    return set(calibration.samples.coding.variables)


def without_variables(calibration: Calibration, names: Collection[str]) -> Calibration:
    """Calibrate again, leaving out every term that uses any of these columns of nonprob.

    The rows, method, bounds, base weights, clusters and references stay, and so does `flexible`.
    A margin that a dropped interaction implied for its other variables stays too, so
    ``~ region:voted`` without voted is ``~ region``. Gaps are filled afresh. No warning is issued.
    """
    samples, fit = calibration.samples, calibration.fit
    assert samples.coding is not None and fit.alpha is not None
    # A covariate is named after its column, or after a call such as ``I(age > 40)``.
    folded = set(map(fold, names))
    calls = [label for own, _, label in samples.coding.factors if folded & set(map(fold, own))]
    dropped = [c for c in samples.covariates if fold(c.name) in folded or c.name in calls]
    gone = [column for covariate in dropped for column in covariate.columns.tolist()]
    if not gone:
        return calibration
    columns = np.setdiff1d(np.arange(len(samples.cells.names)), gone)
    reduced = _reduced(samples, columns, dropped)
    function, flexible = _weight_function(calibration), calibration.equation.ridge is not None
    added = len(reduced.cells.names) - len(columns)
    guess = np.pad(_guess(calibration, function.method, gone)[columns], (0, added))
    # Part of an independent set of columns is independent too, unless its gaps were filled afresh.
    independent = len(fit.alpha.columns) == len(samples.cells.names) and not added
    independent = independent and reduced.filling is None
    return solve_weights(reduced, function, calibration.clusters, flexible, guess, independent)[0]


def _guess(calibration: Calibration, method: str, gone: list[int]) -> Floats:
    """Starting coefficients for calibrating without the `gone` columns; one for each column.

    To first order, the other columns take over the part of the index that is lost: their
    coefficients gain its regression on them.
    """
    samples, alpha = calibration.samples, calibration.fit.alpha
    assert alpha is not None
    coefs, lost = log_odds_of_joining(samples, method, alpha.values), np.isin(alpha.columns, gone)
    if calibration.equation.ridge is None and lost.sum() < MANY_LEVELS:
        moves = calibration.inverse.solve(
            1.0 * (np.arange(len(lost))[:, None] == np.flatnonzero(lost))
        )
        coefs = coefs - moves @ np.linalg.lstsq(moves[lost], coefs[lost], rcond=None)[0]
    guess = np.zeros(len(samples.cells.names))
    guess[alpha.columns] = coefs
    return guess


def _weight_function(calibration: Calibration) -> WeightFunction:
    """The method, starting weights and bounds, which release 1.1 kept only in simple cases."""
    rule = calibration.fit.rule
    if calibration.weight_function is not None:
        return calibration.weight_function
    if rule is None or rule.base:
        raise DataError(
            "These weights were stored by release 1.1, which did not keep the settings that are "
            "needed to leave a term out. Call weigh again."
        )
    return WeightFunction(rule.form, rule.start, rule.bounds)


def _reduced(samples: Samples, columns: Ints, dropped: list[Covariate]) -> Samples:
    """The samples with only these design columns, followed by those of any implied margins."""
    cells = samples.cells
    x = take(cells.x_nonprob, columns), take(cells.x_prob, columns)
    filling = samples.filling.within(columns) if samples.filling else None
    if filling:
        x = filling.fill(x, (cells.counts, cells.design_weights))[0]
    names = [cells.names[column] for column in columns]
    for name, coefs in _implied_margins(cells, dropped):
        x = with_columns(x[0], cells.x_nonprob @ coefs), with_columns(x[1], cells.x_prob @ coefs)
        names += [name] * coefs.shape[1]
    places = np.full(len(cells.names), -1)
    places[columns] = np.arange(len(columns))
    covariates = tuple(
        replace(own, columns=places[own.columns][places[own.columns] >= 0])
        for own in cells.covariates
        if own not in dropped
    )
    cells = replace(cells, names=tuple(names), x_nonprob=x[0], x_prob=x[1], covariates=covariates)
    return replace(samples, cells=cells, filling=filling, coding=None, memo={})


def _implied_margins(cells: Cells, dropped: list[Covariate]) -> Iterator[tuple[str, Floats]]:
    """Margins of the other covariates that only the dropped interactions held.

    Each is given as its name, and the (p, k) combinations of the design columns that make it up.
    """
    users: list[list[Covariate]] = [[] for _ in cells.names]
    for covariate in cells.covariates:
        for column in covariate.columns.tolist():
            users[column].append(covariate)
    terms = dict.fromkeys(map(tuple, users))
    for others in dict.fromkeys(tuple(c for c in term if c not in dropped) for term in terms):
        levels = math.prod(len(own.levels) for own in others if own.levels)
        if others in terms or any(own.incomplete for own in others):
            continue
        cell, product = np.zeros(len(cells.counts), dtype=int), np.ones(len(cells.counts))
        for own in others:
            if own.levels:
                cell = cell * len(own.levels) + own.values[0]
            else:
                product = product * own.values[0] / (np.abs(own.values[0]).max() or 1)
        require_memory(16 * levels * len(cell), f"A margin of {levels:,} levels", "Merge levels.")
        margin = (np.unique(cell)[:, None] == cell) * product
        sums = totals(margin * cells.counts, cells.x_nonprob).T
        coefs = invert(cells.x_nonprob, cells.counts).solve(sums)
        residuals = margin.T - cells.x_nonprob @ coefs
        if (cells.counts @ residuals**2).max() < ALIASED * cells.counts.sum():
            yield ":".join(own.name for own in others), coefs
