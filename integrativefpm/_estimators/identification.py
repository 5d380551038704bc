"""What the data identify: which columns a model can use, and what margins rule out."""

from .._checks.overlap import aliased_note
from .._messages import Note
from .._samples.samples import Samples
from .._solvers.cells import Cells, Rank, rank
from .._solvers.faults import blame
from .._typing import Ints
from ..errors import ConvergenceError, DataError


def usable(cells: Cells, columns: Ints) -> tuple[Rank, tuple[Note, ...]]:
    """The columns sorted by rank, and a note on any that are aliased."""
    found = rank(cells, columns)
    return found, (aliased_note(cells, found.aliased),) if len(found.aliased) else ()


def predictors(cells: Cells, columns: Ints, selected: bool) -> tuple[Ints, tuple[Note, ...]]:
    """The columns of an outcome model. Unless they were selected, all must be estimable."""
    found, notes = usable(cells, columns)
    if len(found.unsupported) and not selected:
        raise ConvergenceError(
            "The outcome model cannot predict for the whole population. "
            f"{blame(cells, found.unsupported)}: nonprob has no rows that tell those from "
            "the others. Merge levels, or drop those terms."
        )
    return found.kept, notes


def not_from_margins(what: str, instead: str) -> DataError:
    return DataError(
        f"Totals do not identify {what}, which needs the population's joint distribution. Use "
        f"{instead}, or give a survey or a Census."
    )


def check_outcome_model(
    samples: Samples, instead: str = "family='gaussian' or calibration"
) -> None:
    """Only a linear model's mean prediction follows from the covariates' means."""
    family = samples.cells.family.name
    if samples.margins_only and family != "gaussian":
        raise not_from_margins(f"a {family} outcome model", instead)
