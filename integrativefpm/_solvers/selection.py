"""Step 1 of Yang, Kim & Song: choose a penalty by cross-validation, and the columns with it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Bools, Floats, Ints
from ..errors import ConvergenceError
from .cells import Cells
from .linalg import blocks
from .losses import BINOMIAL, CALIBRATION, Loss
from .objectives import Objective, objective
from .path import PathSolver
from .penalties import SHAPES, Penalty

# Penalties in a row that may fail to improve the validation loss before it counts as turned.
_PATIENCE = 4


@dataclass(frozen=True, eq=False)
class Folds:
    """What each of K validation sets holds of every cell, as (K, cells) arrays. K may be 0."""

    counts: Floats
    y_sums: Floats
    y_squares: Floats  # (K,)
    design_weights: Floats
    prob_counts: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective whose last fit has all the data, and the (K,) losses of the K others."""

    objective: Objective
    validate: Callable[[Ints, Floats], Floats]
    most: float  # columns beyond which a fit is too close to saturation to be worth having


@dataclass(frozen=True, eq=False)
class Path:
    """The path on all the data. The losses are None where the penalty was fixed."""

    lambdas: Floats
    coefs: Floats  # (lambdas, p)
    loss: Floats | None
    loss_se: Floats | None
    chosen: int
    cut_short: bool  # it diverged, or its grid ended, while the validation loss was falling

    @property
    def selected(self) -> Ints:
        return np.flatnonzero(self.coefs[self.chosen, 1:]) + 1


def _training(held: Floats, whole: Floats) -> Floats:
    return np.vstack([whole - held, whole])


def calibration_problem(cells: Cells, folds: Folds) -> Problem:
    """U1, judged by how far the held-out samples are from balance on every column."""
    x = cells.x_nonprob
    held_gaps = folds.design_weights @ cells.x_prob - folds.counts @ x
    gaps = _training(held_gaps, cells.design_weights @ cells.x_prob - cells.counts @ x)
    sizes = _training(folds.design_weights.sum(axis=1, keepdims=True), np.array([cells.population]))
    weights = _training(folds.counts, cells.counts)

    def validate(active: Ints, coefs: Floats) -> Floats:
        imbalance = -held_gaps
        for rows in blocks(len(x), len(active)):
            # Other folds' rows have weight zero; the cap keeps an exploding fit's square finite.
            excess = np.exp(np.minimum(-coefs @ x.T[active, rows], 100))
            imbalance += (folds.counts[:, rows] * excess) @ x[rows]
        return np.square(imbalance * len(coefs) / cells.population).sum(axis=1)

    fits = objective(CALIBRATION, x, weights, -gaps, sizes[:, 0])
    return Problem(fits, validate, cells.counts.sum() / 3)


def _regression_problem(
    loss: Loss,
    x: Floats,
    whole: tuple[Floats, Floats, float],
    held: tuple[Floats, Floats, Floats, Floats],
) -> Problem:
    """A GLM score over the size of nonprob, judged by the squared prediction error.

    `whole` has each cell's count and outcome total, then that size; `held` has the same for each
    fold, then the fold's sum of squared outcomes.
    """
    counts, sums, size = whole
    held_counts, held_sums, held_sizes, held_squares = held
    weights = _training(held_counts, counts)
    targets = _training(held_sums @ x, sums @ x)
    sizes = _training(held_sizes[:, None], np.array([size]))[:, 0]

    def validate(active: Ints, coefs: Floats) -> Floats:
        errors = held_squares.copy()
        for rows in blocks(len(x), len(active)):
            mean = np.minimum(loss.gradient(coefs @ x.T[active, rows]), 1e50)
            errors += np.einsum(
                "ij,ij->i", mean, held_counts[:, rows] * mean - 2 * held_sums[:, rows]
            )
        return errors * len(coefs) / size

    return Problem(objective(loss, x, weights, targets, sizes), validate, size / 3)


def outcome_problem(cells: Cells, folds: Folds) -> Problem:
    """U2, divided by the size of nonprob."""
    whole = cells.counts, cells.counts * cells.y, float(cells.counts.sum())
    held = folds.counts, folds.y_sums, folds.counts.sum(axis=1), folds.y_squares
    return _regression_problem(cells.family, cells.x_nonprob, whole, held)


def pooled_problem(cells: Cells, folds: Folds, weighted: bool) -> Problem:
    """The logistic regression of being in nonprob, on the two samples stacked."""
    others = cells.design_weights if weighted else cells.prob_counts
    held_others = folds.design_weights if weighted else folds.prob_counts
    held = (
        np.hstack([folds.counts, held_others]),
        np.hstack([folds.counts, np.zeros_like(held_others)]),
        folds.counts.sum(axis=1),
        folds.counts.sum(axis=1),
    )
    x = np.hstack([cells.x_nonprob.T, cells.x_prob.T]).T
    counts = np.concatenate([cells.counts, others])
    sums = np.concatenate([cells.counts, np.zeros_like(others)])
    return _regression_problem(BINOMIAL, np.asfortranarray(x), (counts, sums, sums.sum()), held)


def select(
    problem: Problem,
    penalty: Penalty,
    fixed: float | None,
    candidates: Bools,
    free: Bools,
    tick: Callable[[], object],
) -> Path:
    """Run the path down to `fixed`, or until the validation loss turns. `tick` marks each step."""
    solver = PathSolver(problem.objective, SHAPES[penalty.kind], candidates, free)
    null = solver.coefs[-1:].copy()
    largest = solver.largest_penalty()
    if largest is None:
        return Path(np.array([fixed or 1e6]), null, None, None, 0, True)
    grid = max(largest, 1e-8) * np.geomspace(1, penalty.min_ratio, penalty.n_lambdas)
    if fixed is not None:
        grid = np.append(grid[grid > fixed * (1 + 1e-9)], fixed)
    coefs: list[Floats] = []
    losses: list[Floats] = []
    best, strikes, diverged = 0, 0, False
    before = np.full_like(solver.coefs, np.nan)
    for step, lam in enumerate(grid):
        tick()
        if not solver.solve(lam):
            diverged = True
            break
        coefs.append(solver.coefs[-1].copy())
        if fixed is not None:
            continue
        if np.array_equal(before, solver.coefs):
            losses.append(losses[-1])
            continue
        before, support = solver.coefs.copy(), solver.support
        losses.append(problem.validate(support, before[:-1, support]))
        if losses[-1].mean() < losses[best].mean() - 1e-10 * min(abs(losses[0].mean()), 1):
            best, strikes = step, 0
        elif step > 0 and solver.shrinking(lam):
            strikes += 1
        elif lam < grid[0] / 50 and losses[-1].mean() > 1.03 * losses[best].mean():
            strikes += 1  # separated levels leap past the penalty, and then creep on for ever
        if strikes == _PATIENCE or np.count_nonzero(before[-1]) - free.sum() > problem.most:
            break
    if fixed is not None:
        if diverged:
            raise ConvergenceError(
                f"The penalised fit diverges at a penalty of {lam:.4g}, on the way to the fixed "
                f"value {fixed:.4g}. Raise that value, or let cross-validation choose it."
            )
        return Path(grid, np.array(coefs), None, None, len(grid) - 1, False)
    if not coefs:
        return Path(grid[:1], null, None, None, 0, True)
    table = np.array(losses)
    loss, loss_se = table.mean(axis=1), table.std(axis=1, ddof=1) / np.sqrt(table.shape[1])
    chosen = int(np.argmax(loss <= loss[best] + loss_se[best])) if penalty.one_se else best
    too_short = len(loss) == len(grid) and penalty.min_ratio > 0.01
    cut_short = (diverged or too_short) and best == len(loss) - 1
    return Path(grid[: len(loss)], np.array(coefs), loss, loss_se, chosen, cut_short)
