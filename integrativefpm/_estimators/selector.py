"""Step 1 for any estimator: which columns each of its models gets."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.study import Study
from .._results.record import Choice
from .._solvers import selection
from .._solvers.cells import Cells
from .._solvers.fit import Note
from .._solvers.penalties import Penalty
from .._solvers.selection import Folds, Path, Problem
from .._survey.design import Complete
from .._survey.samples import Samples
from ..errors import DataError

ProblemMaker = Callable[[Cells, Folds], Problem]


class Selector:
    """It remembers the sampling score's path, which outcomes with the same rows share."""

    def __init__(self, penalty: Penalty | None, seed: int, tick: Callable[[], object]) -> None:
        self.penalty, self.seed, self.tick = penalty, seed, tick
        self._sampling_paths: dict[int, Path] = {}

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
        held = {0: self._folds(samples, 0)} if set(fixed) != {None} else {}
        if None in fixed:
            held[penalty.folds] = self._folds(samples, penalty.folds)

        def run(maker: ProblemMaker, value: float | None, candidates: np.ndarray) -> Path:
            problem = maker(samples.cells, held[penalty.folds if value is None else 0])
            free = study.free & candidates
            return selection.select(problem, penalty, value, candidates, free, self.tick)

        paths: dict[str, Path] = {}
        columns = {}
        if sampling:
            key = id(samples.cells.counts)
            if key not in self._sampling_paths:
                self._sampling_paths[key] = run(sampling, penalty.lambda_alpha, study.in_sampling)
            paths["sampling score"] = self._sampling_paths[key]
        if outcome:
            problem = selection.outcome_problem
            paths["outcome model"] = run(problem, penalty.lambda_beta, study.in_outcome)
        for name, candidates in zip(MODELS, (study.in_sampling, study.in_outcome), strict=True):
            if name in paths:
                free = np.flatnonzero(study.free & candidates)
                columns[name] = np.union1d(free, paths[name].selected)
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
            ),
            paths,
            notes=tuple(
                Note(f"The penalised path of the {name} diverged before its validation loss had "
                     "turned, so selection stopped there.")
                for name, path in paths.items()
                if path.cut_short
            ),
        )  # fmt: skip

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


MODELS = ("sampling score", "outcome model")
