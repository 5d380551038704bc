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
from .large_tables import SubsampledObjective, draw, safe_to_subsample
from .objectives import GramObjective, Objective, fold_totals, objective
from .path import PathSolver
from .penalties import SHAPES, Penalty
from .validation_losses import Imbalance, SquaredError

# The path stops after this many penalties in a row fail to improve the validation loss.
_PATIENCE = 4
# It also stops once it has one column for this many rows, since a larger model only fits noise.
_ROWS_PER_COLUMN = 3
# Under separation the coefficients grow beyond the penalty's reach and keep growing. So far down
# the grid, at this share of its first penalty, a loss this many times the least counts as a failure
# even though the penalty shrinks nothing.
_FAR_DOWN, _CLEARLY_WORSE = 1 / 50, 1.03
# A grid that ends above this share of its first penalty may end before the best one.
_SHORT_GRID = 0.01


@dataclass(frozen=True, eq=False)
class Folds:
    """Each cell's part in each of the K validation folds, as (K, cells) arrays.

    `counts` and `y_sums` are the rows and outcome totals of nonprob's cells, and `y_squares` is
    each fold's sum of squared outcomes. `design_weights` and `prob_counts` are those of the
    reference's cells. K is 0 when the penalty is fixed.
    """

    counts: Floats
    y_sums: Floats
    y_squares: Floats  # (K,)
    design_weights: Floats
    prob_counts: Floats


@dataclass(frozen=True, eq=False)
class Problem:
    """One model's selection: what to minimise, and how to judge a penalty.

    Attributes
    ----------
    objective
        K + 1 fits of the loss. Each of the first K leaves out one fold, and the last has all the
        data.
    validate
        From the active columns and the first K fits' coefficients, the loss on each left-out fold.
    most
        The number of selected columns at which the path stops.
    on_subsample
        For a large table, the same problem with its steps taken on a subsample of the rows.
    revalidate
        If `validate` uses that subsample: a way to measure an earlier fit again, so that it is
        comparable with the latest.
    """

    objective: Objective
    validate: Callable[[Ints, Floats], Floats]
    most: float
    on_subsample: "Problem | None" = None
    revalidate: Callable[[Ints, Floats], Floats] | None = None


@stored()
@dataclass(frozen=True, eq=False)
class Path:
    """The penalised fit on all the data, at each penalty that was tried.

    Attributes
    ----------
    lambdas, coefs
        The penalties in falling order, and the (lambdas, p) coefficients.
    loss, loss_se
        The validation loss and its standard error over the folds; None if the penalty was fixed.
    chosen
        The position of the chosen penalty.
    cut_short
        Whether the path diverged, or its grid ended, while the validation loss was still falling.
    """

    lambdas: Floats
    coefs: Floats
    loss: Floats | None
    loss_se: Floats | None
    chosen: int
    cut_short: bool

    @property
    def selected(self) -> Ints:
        """The columns with a coefficient at the chosen penalty, without the intercept."""
        return np.flatnonzero(self.coefs[self.chosen, 1:]) + 1


def _training(held: Floats, whole: Floats) -> Floats:
    """The training part of `whole` for each fold, which is `whole` less the fold's `held` part.

    One more row follows, which is `whole` itself, for the fit on all the data.
    """
    training = np.empty((len(held) + 1, len(whole)))
    training[-1] = whole
    fill_blocks(training[:-1].T, lambda rows: (whole[rows] - held[:, rows]).T, 2 * len(held))
    return training


def calibration_problem(cells: Cells, folds: Folds) -> Problem:
    """The selection of the sampling score, by the paper's calibration equation U1.

    A penalty is judged by how far the two held-out samples are from balance, on every column.
    """
    x, count = cells.x_nonprob, len(folds.counts)
    held_gaps = fold_totals(folds.design_weights, cells.x_prob) - fold_totals(folds.counts, x)
    gaps = _training(
        held_gaps, totals(cells.design_weights, cells.x_prob) - totals(cells.counts, x)
    )
    sizes = _training(folds.design_weights.sum(axis=1, keepdims=True), np.array([cells.population]))
    fits = objective(CALIBRATION, x, _training(folds.counts, cells.counts), -gaps, sizes[:, 0])
    held_sizes = np.full(count, cells.population / max(count, 1))
    held = Objective(CALIBRATION, x, folds.counts, -held_gaps, held_sizes)
    problem = Problem(fits, Imbalance(held), cells.counts.sum() / _ROWS_PER_COLUMN)
    if not safe_to_subsample(cells):
        return problem
    sample = draw(x, cells.counts)
    validate = Imbalance(SubsampledObjective(held, sample, verified=False))
    steps = SubsampledObjective(fits, sample, verified=True)
    on_subsample = Problem(steps, validate, problem.most, revalidate=validate.unanchored)
    return replace(problem, on_subsample=on_subsample)


def _regression_problem(
    cells: Cells,
    loss: Loss,
    x: Floats,
    whole: tuple[Floats, Floats, float],
    held: tuple[Floats, Floats, Floats, Floats],
) -> Problem:
    """The selection of a generalised linear model, judged by its squared prediction error.

    `whole` has each cell's number of rows, each cell's outcome total, and the size of nonprob,
    which divides the loss. `held` has the same three for each fold, and then each fold's sum of
    squared outcomes.
    """
    counts, sums, size = whole
    held_counts, held_sums, held_sizes, held_squares = held
    held_targets = fold_totals(held_sums, x)
    sizes = _training(held_sizes[:, None], np.array([size]))[:, 0]
    targets = _training(held_targets, totals(sums, x))
    fits = objective(loss, x, _training(held_counts, counts), targets, sizes)
    validate = SquaredError(fits, held_counts, held_sums, held_targets, held_squares)
    problem = Problem(fits, validate, size / _ROWS_PER_COLUMN)
    if isinstance(fits, GramObjective) or not safe_to_subsample(cells):
        return problem
    steps = SubsampledObjective(fits, draw(x, counts), verified=True)
    return replace(problem, on_subsample=replace(problem, objective=steps))


def outcome_problem(cells: Cells, folds: Folds) -> Problem:
    """The selection of the outcome model, by the paper's score equation U2."""
    whole = cells.counts, cells.counts * cells.y, float(cells.counts.sum())
    held = folds.counts, folds.y_sums, folds.counts.sum(axis=1), folds.y_squares
    return _regression_problem(cells, cells.family, cells.x_nonprob, whole, held)


def pooled_problem(cells: Cells, folds: Folds, weighted: bool) -> Problem:
    """The selection of a logistic regression of being in nonprob, on the two samples stacked.

    If `weighted`, the reference's rows have their design weights.
    """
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
    """Run the path of penalties, and choose one: `fixed` if it is given, or else by
    cross-validation.

    Only the `candidates` among the columns may enter, and the `free` ones are never penalised.
    `tick` is called at each penalty, for a progress bar.
    """
    walk = _walk(problem.on_subsample or problem, penalty, fixed, candidates, free, tick)
    if walk.diverged and problem.on_subsample:  # the subsample may be at fault, so try all the rows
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
    too_short = len(loss) == len(grid) and penalty.min_ratio > _SHORT_GRID
    cut_short = (walk.diverged or too_short) and best == len(loss) - 1
    return Path(grid[: len(loss)], coefs, loss, loss_se, chosen, cut_short)


@dataclass(eq=False)
class _Walk:
    """The record of a path so far.

    `null` has the coefficients with the intercept alone, and `grid` all the penalties to try. For
    each penalty reached, `coefs` has the fit on all the data and `losses` the folds' validation
    losses. `best` is the position of the least loss.
    """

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
    """Solve at each penalty in turn, until the grid ends, a fit diverges or the loss stops
    improving.
    """
    solver = PathSolver(problem.objective, SHAPES[penalty.kind], candidates, free)
    null = solver.coefs[-1:].copy()
    largest = solver.largest_penalty()
    if largest is None:
        return _Walk(null, np.zeros(0), diverged=True)
    grid = max(largest, 1e-8) * np.geomspace(1, penalty.min_ratio, penalty.n_lambdas)
    if fixed is not None:
        grid = np.append(grid[grid > fixed * (1 + 1e-9)], fixed)
    walk, failures = _Walk(null, grid), 0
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
            # Measured from the same anchor, the two losses have the same sampling error.
            losses[walk.best][:] = problem.revalidate(*fold_fits[walk.best])
        first, least, loss = (losses[at].sum() / len(losses[at]) for at in (0, walk.best, step))
        if loss < least - 1e-10 * min(abs(first), 1):
            walk.best, failures = step, 0
        elif (
            step > 0
            and solver.shrinking(lam)
            or lam < _FAR_DOWN * grid[0]
            and loss > _CLEARLY_WORSE * least
        ):
            failures += 1
        if failures == _PATIENCE or np.count_nonzero(before[-1]) - free.sum() > problem.most:
            break
    return walk
