"""What the data identify: which columns a model can use, and what margins rule out."""

from .._checks.overlap import aliased_note
from .._messages import Note
from .._samples.samples import Samples
from .._solvers.cells import Cells, Rank, rank
from .._solvers.faults import blame
from .._typing import Ints
from ..errors import ConvergenceError, DataError


def usable(cells: Cells, columns: Ints) -> tuple[Rank, tuple[Note, ...]]:
    """Which of these columns a model can use, and a note on any that others make redundant."""
    found = rank(cells, columns)
    return found, (aliased_note(cells, found.aliased),) if len(found.aliased) else ()


def predictors(cells: Cells, columns: Ints, selected: bool) -> tuple[Ints, tuple[Note, ...]]:
    """The columns that an outcome model can use, and a note on any redundant ones.

    A column that varies in the population but not in nonprob has no coefficient. That is an error
    if the user asked for the column, and it is left out if it was only `selected`.
    """
    found, notes = usable(cells, columns)
    if len(found.unsupported) and not selected:
        raise ConvergenceError(
            "The outcome model cannot predict for the whole population. "
            f"{blame(cells, found.unsupported)}: nonprob has no rows that tell those from "
            "the others. Merge levels, or drop those terms."
        )
    return found.kept, notes


def not_from_margins(what: str, instead: str) -> DataError:
    """The error for a method, `what`, that needs more than each term's population total."""
    return DataError(
        f"Totals do not identify {what}, and nor does a list of references: it needs the "
        f"population's joint distribution. Use {instead}, or give one survey or Census that has "
        "every covariate."
    )


def check_outcome_model(
    samples: Samples, instead: str = "family='gaussian' or calibration"
) -> None:
    """Refuse a model that is not linear if the reference gives only totals.

    Only a linear model's mean prediction follows from the covariates' means.
    """
    family = samples.cells.family.name
    if samples.margins_only and family != "gaussian":
        raise not_from_margins(f"a {family} outcome model", instead)
