"""The outcome model: a weighted generalised linear model on the non-probability sample."""

from dataclasses import dataclass

import numpy as np

from .._messages import Note
from .._stored import stored
from .._typing import Floats, Ints
from ..errors import ConvergenceError
from .cells import Cells
from .faults import name_faults
from .fit import Coefficients, Equation
from .linalg import fill_blocks, gram, independent, totals
from .losses import Family
from .newton import Part, heading, minimise


class NoOutcomeModel(ConvergenceError):
    """The family's regression has no usable solution; a linear one always has."""


@stored()
@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """`free` are the columns still identified once separated rows have reached their limit."""

    beta: Coefficients
    free: Ints
    means: tuple[Floats, Floats]
    slopes: tuple[Floats, Floats]
    notes: tuple[Note, ...]

    def equation(self, cells: Cells, weights: Floats) -> Equation:
        """``Σ_B weights (y - m) x = 0``, for weights that are taken as fixed."""
        return Equation(
            self.free,
            {"beta": (-cells.counts * weights * self.slopes[0], None)},
            nonprob=weights * (cells.y - self.means[0]),
            outcome=weights,
            mean_slope=self.slopes,
        )


def predict(
    cells: Cells, beta: Coefficients, free: Ints, notes: tuple[Note, ...] = ()
) -> OutcomeModel:
    nonprob, prob = (
        _means_and_slopes(cells.family, x, beta.values) for x in cells.both(beta.columns)
    )
    return OutcomeModel(beta, free, (nonprob[0], prob[0]), (nonprob[1], prob[1]), notes)


def _means_and_slopes(family: Family, x: Floats, beta: Floats) -> Floats:
    """m and m', as (2, rows)."""

    def block(rows: slice) -> Floats:
        return np.array(family.derivatives(x[rows] @ beta)).T

    return fill_blocks(np.empty((2, len(x))).T, block, x.shape[1]).T


def fit_outcome(cells: Cells, columns: Ints, weights: Floats | float = 1.0) -> OutcomeModel:
    """Solve ``Σ_B weights (y - m) x = 0`` on columns of full rank."""
    x = cells.both(columns)[0]
    share = cells.counts * weights
    share = share / share.sum()
    target = totals(share * cells.y, x)
    family = cells.family
    found = minimise([Part(x, share, family.derivatives)], target, family.intercept(target[:1])[0])
    beta = Coefficients(columns, found.coef)
    if found.status == "root":
        return predict(cells, beta, columns)
    at_fault = name_faults(cells, np.sort(columns[heading(found.direction, x)]), separated=True)
    # A separating dummy moves its rows by 1 a step and has one limit. A separating slope moves
    # some rows far more, and where it would put the boundary is arbitrary.
    if found.status == "none" or np.abs(x @ found.direction).max() > 10:
        raise NoOutcomeModel(
            f"The {family.name} outcome model has no finite solution: the outcome is separated "
            f"along {at_fault}, or those have extreme values. Use fewer terms, or "
            "family='gaussian'."
        )
    unsettled = family.derivatives(x @ found.coef)[1] > 1e-6
    free = columns[independent(gram(x, cells.counts * unsettled / cells.counts.sum()))]
    note = Note(
        f"The outcome is separated by {at_fault}: it is perfectly predicted in part of nonprob. "
        "The estimate is the limit as those coefficients grow, and the standard error takes the "
        "prediction there as certain.",
        serious=len(free) == 0 or cells.counts @ unsettled < 0.5 * cells.counts.sum(),
    )
    return predict(cells, beta, free, (note,))
