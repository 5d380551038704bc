"""Step 1 for any estimator: which columns each of its models gets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks.estimator_doubts import small_selection_notes
from .._messages import Note
from .._progress import Progress
from .._references.design import Complete
from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._solvers.fit import Selection
from .._solvers.selection import cross_validation as solvers
from .._solvers.selection import safeguard
from .._solvers.selection.cross_validation import Folds, Path, Problem
from .._solvers.selection.penalties import Penalty
from .._typing import Bools, Ints
from ..errors import DataError
from .options import Options

ProblemMaker = Callable[[Cells, Folds], Problem]  # it gives one model's penalised loss
Guarded = Callable[[Samples, Ints], Cells]  # `Route.cells_to_guard`
MODELS = ("sampling score", "outcome model")
# The safeguard adds at most one column with extreme values for this many rows.
_ROWS_FOR_AN_EXTREME = 20


class _Selected(NamedTuple):
    """One model's penalised path, and its columns after `keep` and the safeguards."""

    path: Path
    columns: Ints


def select(
    samples: Samples,
    options: Options,
    sampling: ProblemMaker | None = solvers.calibration_problem,
    outcome: bool = True,
    guarded: Guarded | None = None,
) -> Selection:
    """Choose each model's columns (Yang, Kim & Song, eq. 6). Without a penalty, all are chosen.

    Each model's penalised path is cross-validated, unless its penalty is fixed. Safeguards then add
    any column that is left grossly imbalanced, or whose extreme values hid it from the penalty.

    `sampling` makes the sampling score's loss, and is None for an estimator without that model.
    `outcome` says whether there is an outcome model. `guarded` gives the cells on which imbalance
    is judged, which by default are those of `samples`.
    """
    penalty = options.selection
    if penalty is None:
        return Selection(
            np.flatnonzero(samples.in_sampling) if sampling else None,
            np.flatnonzero(samples.in_outcome) if outcome else None,
        )
    # The penalty of each model that the estimator has; None where it is to be cross-validated.
    given = (penalty.lambda_alpha, bool(sampling)), (penalty.lambda_beta, outcome)
    fixed = [value for value, has_model in given if has_model]
    if set(fixed) == {None} and (penalty.lambda_alpha, penalty.lambda_beta) != (None, None):
        has = "lambda_alpha" if sampling else "lambda_beta"
        raise DataError(f"This estimator has one model, whose penalty is {has}. Fix that one.")
    candidates = (samples.in_sampling & bool(sampling)) | (samples.in_outcome & outcome)
    if len(strays := np.flatnonzero(samples.free & ~candidates)):
        raise DataError(
            f"keep has {samples.cells.named(strays)}, which is not in this estimator's model. "
            "Add it to sampling_formula, or leave it out of keep."
        )
    guard = None in fixed if penalty.safeguard is None else penalty.safeguard
    # The rows dealt into folds, by the number of folds. A fixed penalty needs none.
    held = {0: _folds(samples, 0, options.seed)} if set(fixed) != {None} else {}
    if None in fixed:
        held[penalty.folds] = _folds(samples, penalty.folds, options.seed)

    def run(maker: ProblemMaker, value: float | None, among: Bools) -> _Selected:
        """Select `among` these columns, at the penalty `value` or else by cross-validation."""
        problem = maker(samples.cells, held[penalty.folds if value is None else 0])
        free = samples.free & among
        with Progress("Selecting variables", options.progress) as bar:
            path = solvers.select(problem, penalty, value, among, free, bar.tick)
        return _Selected(path, np.union1d(np.flatnonzero(free), path.selected))

    models: dict[str, _Selected] = {}
    if sampling:
        key = sampling, penalty, options.seed  # outcomes on the same rows share this path
        if key not in samples.memo:
            found = run(sampling, penalty.lambda_alpha, samples.in_sampling)
            samples.memo[key] = _guard_sampling(found, samples, guarded) if guard else found
        models[MODELS[0]] = samples.memo[key]
    if outcome:
        found = run(solvers.outcome_problem, penalty.lambda_beta, samples.in_outcome)
        models[MODELS[1]] = _guard_outcome(found, samples) if guard else found
    columns = {name: model.columns for name, model in models.items()}
    paths = {name: model.path for name, model in models.items()}
    used = {name: float(path.lambdas[path.chosen]) for name, path in paths.items()}
    return Selection(
        columns.get(MODELS[0]),
        columns.get(MODELS[1]),
        replace(
            penalty,
            folds=Penalty.folds,
            one_se=False,
            lambda_alpha=used.get(MODELS[0]),
            lambda_beta=used.get(MODELS[1]),
            safeguard=guard,
        ),
        paths,
        notes=tuple(_remarks(models, samples, candidates)),
    )


def _folds(samples: Samples, folds: int, seed: int) -> Folds:
    """Deal both samples into this many folds, or raise an error if either has too few rows."""
    sizes = {"nonprob": samples.counts.sum()}
    if not isinstance(samples.design, Complete):
        sizes["prob"] = len(samples.design_weights)
    for sample, rows in sizes.items():
        if rows < folds:
            raise DataError(
                f"{sample} has {rows:.0f} rows, fewer than the {folds} folds of "
                "cross-validation. Use penalty=None, or Penalty(folds=...) with fewer."
            )
    return samples.folds(samples.fold_shares(folds, np.random.default_rng(seed)))


def _with_extreme(
    found: _Selected, samples: Samples, among: Bools, matters: Callable[[int], bool]
) -> _Selected:
    """Add to a selection the columns with extreme values that it passed over, if they matter.

    A few far values shrink the rest of a standardised column, so that no path would select it.
    `matters` judges a column by its ranks instead.
    """
    passed_over = [j for j in samples.extreme if among[j] and j not in found.columns]
    added = list(filter(matters, passed_over))[: int(samples.counts.sum() / _ROWS_FOR_AN_EXTREME)]
    return found._replace(columns=np.union1d(found.columns, added).astype(int))


def _guard_sampling(found: _Selected, samples: Samples, guarded: Guarded | None) -> _Selected:
    """Add to the sampling score the columns that its selection leaves grossly imbalanced."""
    cells, among = samples.cells, samples.in_sampling
    if not samples.margins_only:  # a rank test needs rows, and margins have none
        found = _with_extreme(found, samples, among, partial(safeguard.imbalanced_ranks, cells))
    cells = guarded(samples, found.columns) if guarded else cells
    added = safeguard.rebalance(cells, found.columns, among, samples.terms)
    return found._replace(columns=np.union1d(found.columns, added))


def _guard_outcome(found: _Selected, samples: Samples) -> _Selected:
    """Add to the outcome model the columns with extreme values whose ranks predict the outcome."""
    y, counts = samples.y, samples.counts
    variance = np.average((y - np.average(y, weights=counts)) ** 2, weights=counts)
    matters = partial(safeguard.predictive_ranks, samples.cells, outcome_variance=variance)
    return _with_extreme(found, samples, samples.in_outcome, matters)


def _remarks(models: dict[str, _Selected], samples: Samples, candidates: Bools) -> Iterator[Note]:
    """Notes on a path that stopped early, on what the safeguards added, and on too few rows."""
    cells = samples.cells
    for name, (path, columns) in models.items():
        if path.cut_short:
            yield Note(
                f"The penalised path of the {name} diverged or ended before its validation loss "
                "had turned, so selection stopped there.",
                kind="path_cut_short",
            )
        added = np.setdiff1d(columns[~samples.free[columns]], path.selected)
        if len(added):
            yield Note(
                f"The {name} also takes {cells.named(added)}, which the penalty passed over "
                "despite gross imbalance or extreme values.",
                kind="safeguard",
            )
    left_out = candidates.copy()
    for model in models.values():
        left_out[model.columns] = False
    yield from small_selection_notes(cells.counts.sum(), int(left_out.sum()))
