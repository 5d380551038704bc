"""Step 1 of Yang, Kim & Song: choose a penalty by cross-validation, and the columns with it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..._stored import stored
from ..._typing import Bools, Floats, Ints
from ...errors import ConvergenceError
from ..cells import Cells
from ..linalg import fill_blocks, totals
from ..losses import BINOMIAL, CALIBRATION, Loss
from .large_tables import SampledObjective, draw, safe_to_sample
from .objectives import GramObjective, Objective, fold_totals, objective
from .path import PathSolver
from .penalties import SHAPES, Penalty
from .validation_losses import Imbalance, SquaredError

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
    # The same problem with its steps taken on a sample of the rows, where the table is large.
    sampled: "Problem | None" = None
    # Where `validate` uses that sample: the losses of earlier fits, from its present anchors.
    revalidate: Callable[[Ints, Floats], Floats] | None = None


@stored()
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
    """What each fold leaves of `whole`, and then `whole` itself."""
    training = np.empty((len(held) + 1, len(whole)))
    training[-1] = whole
    fill_blocks(training[:-1].T, lambda rows: (whole[rows] - held[:, rows]).T, 2 * len(held))
    return training


def calibration_problem(cells: Cells, folds: Folds) -> Problem:
    """U1, judged by how far the held-out samples are from balance on every column."""
    x, count = cells.x_nonprob, len(folds.counts)
    held_gaps = fold_totals(folds.design_weights, cells.x_prob) - fold_totals(folds.counts, x)
    gaps = _training(
        held_gaps, totals(cells.design_weights, cells.x_prob) - totals(cells.counts, x)
    )
    sizes = _training(folds.design_weights.sum(axis=1, keepdims=True), np.array([cells.population]))
    fits = objective(CALIBRATION, x, _training(folds.counts, cells.counts), -gaps, sizes[:, 0])
    held_sizes = np.full(count, cells.population / max(count, 1))
    held = Objective(CALIBRATION, x, folds.counts, -held_gaps, held_sizes)
    problem = Problem(fits, Imbalance(held), cells.counts.sum() / 3)
    if not safe_to_sample(cells):
        return problem
    sample = draw(x, cells.counts)
    validate = Imbalance(SampledObjective(held, sample, verified=False))
    steps = SampledObjective(fits, sample, verified=True)
    sampled = Problem(steps, validate, problem.most, revalidate=validate.unanchored)
    return replace(problem, sampled=sampled)


def _regression_problem(
    cells: Cells,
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
    held_targets = fold_totals(held_sums, x)
    sizes = _training(held_sizes[:, None], np.array([size]))[:, 0]
    targets = _training(held_targets, totals(sums, x))
    fits = objective(loss, x, _training(held_counts, counts), targets, sizes)
    validate = SquaredError(fits, held_counts, held_sums, held_targets, held_squares)
    problem = Problem(fits, validate, size / 3)
    if isinstance(fits, GramObjective) or not safe_to_sample(cells):
        return problem
    steps = SampledObjective(fits, draw(x, counts), verified=True)
    return replace(problem, sampled=replace(problem, objective=steps))


def outcome_problem(cells: Cells, folds: Folds) -> Problem:
    """U2, divided by the size of nonprob."""
    whole = cells.counts, cells.counts * cells.y, float(cells.counts.sum())
    held = folds.counts, folds.y_sums, folds.counts.sum(axis=1), folds.y_squares
    return _regression_problem(cells, cells.family, cells.x_nonprob, whole, held)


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
    return _regression_problem(
        cells, BINOMIAL, np.asfortranarray(x), (counts, sums, sums.sum()), held
    )


def select(
    problem: Problem,
    penalty: Penalty,
    fixed: float | None,
    candidates: Bools,
    free: Bools,
    tick: Callable[[], object],
) -> Path:
    """Run the path down to `fixed`, or until the validation loss turns. `tick` marks each step."""
    walk = _walk(problem.sampled or problem, penalty, fixed, candidates, free, tick)
    if walk.diverged and problem.sampled:  # only all the rows can show that
        walk = _walk(problem, penalty, fixed, candidates, free, tick)
    grid, coefs, best = walk.grid, np.array(walk.coefs), walk.best
    if len(grid) == 0:  # not even the free columns have a fit
        return Path(np.array([fixed or 1e6]), walk.null, None, None, 0, True)
    if fixed is not None:
        if walk.diverged:
            raise ConvergenceError(
                f"The penalised fit diverges at a penalty of {grid[len(coefs)]:.4g}, on the way to "
                f"the fixed value {fixed:.4g}. Raise that value, or let cross-validation choose it."
            )
        return Path(grid, coefs, None, None, len(grid) - 1, False)
    if len(coefs) == 0:
        return Path(grid[:1], walk.null, None, None, 0, True)
    table = np.array(walk.losses)
    loss, loss_se = table.mean(axis=1), table.std(axis=1, ddof=1) / np.sqrt(table.shape[1])
    chosen = int(np.argmax(loss <= loss[best] + loss_se[best])) if penalty.one_se else best
    too_short = len(loss) == len(grid) and penalty.min_ratio > 0.01
    cut_short = (walk.diverged or too_short) and best == len(loss) - 1
    return Path(grid[: len(loss)], coefs, loss, loss_se, chosen, cut_short)


@dataclass(eq=False)
class _Walk:
    """How far down its grid a path went: the last fit's coefficients and the folds' losses."""

    null: Floats
    grid: Floats
    coefs: list[Floats] = field(default_factory=list)
    losses: list[Floats] = field(default_factory=list)
    best: int = 0
    diverged: bool = False


def _walk(
    problem: Problem,
    penalty: Penalty,
    fixed: float | None,
    candidates: Bools,
    free: Bools,
    tick: Callable[[], object],
) -> _Walk:
    solver = PathSolver(problem.objective, SHAPES[penalty.kind], candidates, free)
    null = solver.coefs[-1:].copy()
    largest = solver.largest_penalty()
    if largest is None:
        return _Walk(null, np.zeros(0), diverged=True)
    grid = max(largest, 1e-8) * np.geomspace(1, penalty.min_ratio, penalty.n_lambdas)
    if fixed is not None:
        grid = np.append(grid[grid > fixed * (1 + 1e-9)], fixed)
    walk, strikes = _Walk(null, grid), 0
    losses, before = walk.losses, np.full_like(solver.coefs, np.nan)
    fold_fits: dict[int, tuple[Ints, Floats]] = {}
    for step, lam in enumerate(grid):
        tick()
        if not solver.solve(lam):
            return replace(walk, diverged=True)
        walk.coefs.append(solver.coefs[-1].copy())
        if fixed is not None:
            continue
        if (before == solver.coefs).all():
            losses.append(losses[-1])
            continue
        before, support = solver.coefs.copy(), solver.support
        fold_fits[step] = support, before[:-1].take(support, 1)
        losses.append(problem.validate(*fold_fits[step]))
        if problem.revalidate and step > 0:
            # From one anchor, the two losses share the sample's error.
            losses[walk.best][:] = problem.revalidate(*fold_fits[walk.best])
        first, least, loss = (losses[at].sum() / len(losses[at]) for at in (0, walk.best, step))
        if loss < least - 1e-10 * min(abs(first), 1):
            walk.best, strikes = step, 0
        elif step > 0 and solver.shrinking(lam):
            strikes += 1
        elif lam < grid[0] / 50 and loss > 1.03 * least:
            strikes += 1  # separated levels leap past the penalty, and then creep on for ever
        if strikes == _PATIENCE or np.count_nonzero(before[-1]) - free.sum() > problem.most:
            break
    return walk
