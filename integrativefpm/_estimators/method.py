"""What an estimator supplies to the steps that all of them share."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from .._inference.means import Estimator, Linearised
from .._messages import Note
from .._results.record import Choice
from .._samples.overlap import aliased_note
from .._samples.prepare import Study
from .._solvers.cells import Cells, Rank, rank
from .._solvers.fit import Fit
from .._solvers.selection import calibration_problem
from .._typing import Ints
from ..errors import ConvergenceError, DataError
from .selection import Selector


class Method(ABC):
    """An estimator with its choices made. Instances are sent to bootstrap workers."""

    name: ClassVar[str]

    @property
    @abstractmethod
    def description(self) -> str:
        """The summary's line for the procedure."""

    @property
    def has_sampling_score(self) -> bool:
        return True

    def check(self, study: Study, variance: object) -> None:
        """Raise if the data or the variance rule this estimator out."""
        if variance == "paper":
            raise DataError(
                f"There is no published variance for this estimator ({self.description}). Leave "
                "variance at its default."
            )

    def choose(self, study: Study, selector: Selector) -> Choice:
        return selector.choose(study, calibration_problem, outcome=True)

    @abstractmethod
    def fit(self, study: Study, choice: Choice) -> Fit: ...

    def estimator(self, study: Study, choice: Choice) -> Estimator:
        return Linearised(study.samples, self.fit(study, choice))

    def published_variance(self, estimator: Estimator) -> tuple[float, float]:
        """V1 and V2 for variance="paper", where `check` allows it."""
        raise NotImplementedError

    def remarks(self, study: Study, choice: Choice, estimator: Estimator, se: float) -> list[Note]:
        return []


def union(choice: Choice) -> Ints:
    chosen = [columns for columns in (choice.sampling, choice.outcome) if columns is not None]
    return np.unique(np.concatenate(chosen))


def usable(cells: Cells, columns: Ints) -> tuple[Rank, tuple[Note, ...]]:
    found = rank(cells, columns)
    return found, (aliased_note(cells, found.aliased),) if len(found.aliased) else ()


def predictors(cells: Cells, columns: Ints, selected: bool) -> tuple[Ints, tuple[Note, ...]]:
    """The columns of an outcome model. Unless they were selected, all must be estimable."""
    found, notes = usable(cells, columns)
    if len(found.unsupported) and not selected:
        raise ConvergenceError(
            "The outcome model cannot predict for the whole population. The columns at fault are "
            f"{cells.named(found.unsupported)}: nonprob has no rows that tell them from the "
            "others. Merge levels, drop those terms, or select among them with penalty='scad'."
        )
    return found.kept, notes


def not_from_margins(what: str, instead: str) -> DataError:
    return DataError(
        f"Totals do not identify {what}, which needs the population's joint distribution. Use "
        f"{instead}, or give a survey or a Census."
    )


def check_outcome_model(study: Study, instead: str = "family='gaussian' or calibration") -> None:
    """Only a linear model's mean prediction follows from the covariates' means."""
    family = study.samples.cells.family.name
    if study.margins_only and family != "gaussian":
        raise not_from_margins(f"a {family} outcome model", instead)
