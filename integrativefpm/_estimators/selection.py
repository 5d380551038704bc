"""Step 1 for any estimator: which columns each of its models gets."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._messages import Note
from .._references.design import Complete
from .._results.record import Choice
from .._samples.prepare import Study
from .._samples.samples import Samples
from .._solvers import safeguard, selection
from .._solvers.cells import Cells
from .._solvers.penalties import Penalty
from .._solvers.selection import Folds, Path, Problem
from .._typing import Bools, Ints
from ..errors import DataError

ProblemMaker = Callable[[Cells, Folds], Problem]
_Test = Callable[[int], bool]
MODELS = ("sampling score", "outcome model")
_FEW_ROWS = 200


class _Selected(NamedTuple):
    path: Path
    columns: Ints


class Selector:
    """It remembers the sampling score's path, which outcomes with the same rows share."""

    def __init__(self, penalty: Penalty | None, seed: int, tick: Callable[[], object]) -> None:
        self.penalty, self.seed, self.tick = penalty, seed, tick
        self._sampling: dict[int, _Selected] = {}

    def choose(self, study: Study, sampling: ProblemMaker | None, outcome: bool) -> Choice:
        """`sampling` makes the sampling score's loss, if there is that model."""
        penalty, samples = self.penalty, study.samples
        if penalty is None:
            return Choice(
                np.flatnonzero(study.in_sampling) if sampling else None,
                np.flatnonzero(study.in_outcome) if outcome else None,
            )
        fixed = [penalty.lambda_alpha] * bool(sampling) + [penalty.lambda_beta] * outcome
        if set(fixed) == {None} and (penalty.lambda_alpha, penalty.lambda_beta) != (None, None):
            has = "lambda_alpha" if sampling else "lambda_beta"
            raise DataError(f"This estimator has one model, whose penalty is {has}. Fix that one.")
        candidates = (study.in_sampling & bool(sampling)) | (study.in_outcome & outcome)
        if len(strays := np.flatnonzero(study.free & ~candidates)):
            raise DataError(
                f"keep has {samples.cells.named(strays)}, which is not in this estimator's model. "
                "Add it to sampling_formula, or leave it out of keep."
            )
        guard = None in fixed if penalty.safeguard is None else penalty.safeguard
        held = {0: self._folds(samples, 0)} if set(fixed) != {None} else {}
        if None in fixed:
            held[penalty.folds] = self._folds(samples, penalty.folds)

        def run(maker: ProblemMaker, value: float | None, among: Bools) -> _Selected:
            problem = maker(samples.cells, held[penalty.folds if value is None else 0])
            free = study.free & among
            path = selection.select(problem, penalty, value, among, free, self.tick)
            return _Selected(path, np.union1d(np.flatnonzero(free), path.selected))

        models: dict[str, _Selected] = {}
        if sampling:
            key = id(samples.cells.counts)
            if key not in self._sampling:
                found = run(sampling, penalty.lambda_alpha, study.in_sampling)
                self._sampling[key] = _guard_sampling(found, study) if guard else found
            models[MODELS[0]] = self._sampling[key]
        if outcome:
            found = run(selection.outcome_problem, penalty.lambda_beta, study.in_outcome)
            models[MODELS[1]] = _guard_outcome(found, study) if guard else found
        columns = {name: model.columns for name, model in models.items()}
        paths = {name: model.path for name, model in models.items()}
        used = {name: float(path.lambdas[path.chosen]) for name, path in paths.items()}
        return Choice(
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
            notes=tuple(_remarks(models, study, candidates)),
        )

    def _folds(self, samples: Samples, folds: int) -> Folds:
        sizes = {"nonprob": samples.counts.sum()}
        if not isinstance(samples.design, Complete):
            sizes["prob"] = len(samples.design_weights)
        for sample, rows in sizes.items():
            if rows < folds:
                raise DataError(
                    f"{sample} has {rows:.0f} rows, fewer than the {folds} folds of "
                    "cross-validation. Use penalty=None, or Penalty(folds=...) with fewer."
                )
        return samples.folds(samples.fold_shares(folds, np.random.default_rng(self.seed)))


def _with_extreme(found: _Selected, study: Study, among: Bools, matters: _Test) -> _Selected:
    """A few far values shrink the rest of a standardised column, so no path would take it."""
    passed_over = [j for j in study.extreme if among[j] and j not in found.columns]
    added = list(filter(matters, passed_over))[: int(study.samples.counts.sum() / 20)]
    return found._replace(columns=np.union1d(found.columns, added).astype(int))


def _guard_sampling(found: _Selected, study: Study) -> _Selected:
    cells, among = study.samples.cells, study.in_sampling
    if not study.margins_only:  # a mean has no ranks
        found = _with_extreme(found, study, among, partial(safeguard.imbalanced_ranks, cells))
    added = safeguard.rebalance(cells, found.columns, among, study.terms)
    return found._replace(columns=np.union1d(found.columns, added))


def _guard_outcome(found: _Selected, study: Study) -> _Selected:
    y, counts = study.samples.y, study.samples.counts
    variance = np.average((y - np.average(y, weights=counts)) ** 2, weights=counts)
    matters = partial(safeguard.predictive_ranks, study.samples.cells, outcome_variance=variance)
    return _with_extreme(found, study, study.in_outcome, matters)


def _remarks(models: dict[str, _Selected], study: Study, candidates: Bools) -> Iterator[Note]:
    cells = study.samples.cells
    for name, (path, columns) in models.items():
        if path.cut_short:
            yield Note(
                f"The penalised path of the {name} diverged or ended before its validation loss "
                "had turned, so selection stopped there."
            )
        added = np.setdiff1d(columns[~study.free[columns]], path.selected)
        if len(added):
            yield Note(
                f"The {name} also takes {cells.named(added)}, which the penalty passed over "
                "despite gross imbalance or extreme values."
            )
    left_out = candidates.copy()
    for model in models.values():
        left_out[model.columns] = False
    rows = cells.counts.sum()
    if rows < _FEW_ROWS and left_out.any():
        text = (
            f"With {rows:.0f} rows in nonprob, selection can miss a confounder, and the interval "
            "does not allow for that. Name the likely ones in keep."
        )
        yield Note(text, serious=left_out.sum() > rows / 10)
