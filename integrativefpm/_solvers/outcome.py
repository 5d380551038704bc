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
from .newton import Part, diverging_columns, minimise

# When a dummy separates the outcome, each Newton step moves its rows' linear predictor by about 1.
# A move this large comes from a separating slope.
_SLOPE_MOVE = 10
# A row whose m' is under this has a prediction of 0 or 1, and no longer informs the coefficients.
_SETTLED = 1e-6


class NoOutcomeModel(ConvergenceError):
    """The family's regression has no usable solution; a linear one always has."""


@stored()
@dataclass(frozen=True, eq=False)
class OutcomeModel:
    """A fitted outcome model.

    Attributes
    ----------
    beta
        The coefficients.
    free
        The columns whose coefficients have a variance. These are all of them, unless the outcome is
        separated: the separating columns are then taken as fixed at their limit.
    means, slopes
        The prediction m and its derivative m', for the cells of nonprob and then of the reference.
    notes
        What the user should know about the fit.
    """

    beta: Coefficients
    free: Ints
    means: tuple[Floats, Floats]
    slopes: tuple[Floats, Floats]
    notes: tuple[Note, ...]

    def equation(self, cells: Cells, weights: Floats) -> Equation:
        """The model's estimating equation ``Σ_B weights (y - m) x = 0``, with `weights` taken as
        fixed.
        """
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
    """The outcome model with the coefficients `beta`, with its predictions in both samples."""
    nonprob, prob = (
        _means_and_slopes(cells.family, x, beta.values) for x in cells.both(beta.columns)
    )
    return OutcomeModel(beta, free, (nonprob[0], prob[0]), (nonprob[1], prob[1]), notes)


def _means_and_slopes(family: Family, x: Floats, beta: Floats) -> Floats:
    """The prediction m and its derivative m' for each row of `x`, as a (2, rows) array."""

    def block(rows: slice) -> Floats:
        return np.array(family.derivatives(x[rows] @ beta)).T

    return fill_blocks(np.empty((2, len(x))).T, block, x.shape[1]).T


def fit_outcome(cells: Cells, columns: Ints, weights: Floats | float = 1.0) -> OutcomeModel:
    """Fit the outcome model on nonprob, by solving ``Σ_B weights (y - m) x = 0``.

    `columns` must have full rank. If a dummy separates the outcome, the fit is the limit as its
    coefficient grows, with a note. Any other lack of a solution raises `NoOutcomeModel`.
    """
    x = cells.both(columns)[0]
    share = cells.counts * weights
    share = share / share.sum()
    target = totals(share * cells.y, x)
    family = cells.family
    found = minimise([Part(x, share, family.derivatives)], target, family.intercept(target[:1])[0])
    beta = Coefficients(columns, found.coef)
    if found.status == "root":
        return predict(cells, beta, columns)
    at_fault = name_faults(
        cells, np.sort(columns[diverging_columns(found.direction, x)]), separated=True
    )
    # Separation by a dummy has a unique limit, which is used. Separation by a slope has none, since
    # the boundary could lie anywhere between the two outcomes.
    if found.status == "none" or np.abs(x @ found.direction).max() > _SLOPE_MOVE:
        raise NoOutcomeModel(
            f"The {family.name} outcome model has no finite solution: the outcome is separated "
            f"along {at_fault}, or those have extreme values. Use fewer terms, or "
            "family='gaussian'."
        )
    unsettled = family.derivatives(x @ found.coef)[1] > _SETTLED
    free = columns[independent(gram(x, cells.counts * unsettled / cells.counts.sum()))]
    note = Note(
        f"The outcome is separated by {at_fault}: it is perfectly predicted in part of nonprob. "
        "The estimate is the limit as those coefficients grow, and the standard error takes the "
        "prediction there as certain.",
        serious=len(free) == 0 or cells.counts @ unsettled < 0.5 * cells.counts.sum(),
    )
    return predict(cells, beta, free, (note,))
