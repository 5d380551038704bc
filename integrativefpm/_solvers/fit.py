"""What an estimator's two steps return: the selected columns, and the fit with its equations."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._messages import Note
from .._stored import stored
from .._typing import Floats, Ints
from .calibration.calibrate import UNBOUNDED, WeightFunction
from .cells import Cells
from .linalg import take
from .links import LINKS, odds
from .selection.cross_validation import Path
from .selection.penalties import Penalty


@stored()
@dataclass(frozen=True, eq=False)
class Selection:
    """The design columns that were chosen for each model, and how they were chosen."""

    # Each includes the intercept, and is None if the estimator lacks that model.
    sampling: Ints | None
    outcome: Ints | None
    penalty: Penalty | None = None  # with the sizes that were used
    paths: Mapping[str, Path] = field(default_factory=dict)  # each model's cross-validation
    r_lambdas: tuple[float, float] | None = None  # `lambda_a` and `lambda_b` of R's procedure
    notes: tuple[Note, ...] = ()

    @property
    def union(self) -> Ints:
        """The columns that either model has."""
        chosen = [columns for columns in (self.sampling, self.outcome) if columns is not None]
        return np.unique(np.concatenate(chosen))


@stored()
class Coefficients(NamedTuple):
    """A model's design columns, and its coefficients on their standardised scale."""

    columns: Ints
    values: Floats


@stored()
@dataclass(frozen=True, eq=False)
class Equation:
    """The estimating equation of one model ``η = x'θ``, at its solution, for the variance.

    The equation is ``Σ_B nonprob·x + Σ_A (d·prob + prob_row)·x = 0``, where B is nonprob, A is
    prob, and x is these `columns`. So `prob` is a row's score for each unit of its design weight,
    and `prob_row` is the part that the weight does not multiply. None stands for zero.

    The scores may depend on other models of the same fit. For the name of each such model, and for
    this one's, `slopes` has the derivatives of each cell's total score in that model's η: first in
    B, then in A. Every vector has one entry for each cell.
    """

    columns: Ints
    slopes: Mapping[str, tuple[Floats | None, Floats | None]]
    nonprob: Floats | None = None  # of one row with its cell's mean outcome
    outcome: Floats | None = None  # the derivative of `nonprob` in the outcome
    prob: Floats | None = None
    prob_row: Floats | None = None
    weight_slope: Floats | None = None  # dw/dη in B
    mean_slope: tuple[Floats, Floats] | None = None  # dm/dη in B and in A
    # Its own matrices in B and in A, in place of `columns` of the design matrix.
    x: tuple[Floats, Floats] | None = None
    ridge: Floats | None = None  # the equation then has the further term -ridge·θ

    def matrices(self, cells: Cells) -> tuple[Floats, Floats]:
        """x, on the cells of nonprob and of prob."""
        return self.x or cells.both(self.columns)


@stored()
@dataclass(frozen=True, eq=False)
class WeightRule:
    """A row's weight as a function of its design columns, for rows that the fit has not seen."""

    form: str  # a link of the sampling score, or a method of `WeightFunction`
    coefs: Coefficients
    start: float = 1.0  # the starting weight; for a link, the factor that rescales after trimming
    bounds: tuple[float, float] = UNBOUNDED  # as multiples of `start`
    base: str | None = None  # the column of base weights that multiply `start`

    def __call__(self, x: Floats, base: Floats | float = 1.0) -> Floats:
        """The weights of rows with this standardised design matrix and these base weights."""
        eta = take(x, self.coefs.columns) @ self.coefs.values
        if self.form in LINKS:
            return self.start * np.clip(1 + odds(self.form, eta).against, *self.bounds)
        return WeightFunction(self.form, self.start * base, self.bounds)(eta)[0]


@stored()
class Ridge(NamedTuple):
    """What a ridge regression of the residuals on further terms adds, in each cell."""

    means: tuple[Floats, Floats]  # to the predictions, in nonprob and in prob
    weights: Floats  # to the weights, if those are to give the same estimate instead
    leverage: Floats  # to a row's leverage


@stored()
@dataclass(frozen=True, eq=False)
class Fit:
    """A solved estimator: its weights w, its predictions m, and the equations that they solve.

    The estimate is ``Σ_B w (y - m) / N_B + Σ_A d m / N_A``, where either w or m may be absent.
    N_A is ``Σ_A d``, and so is N_B unless `own_size` makes it ``Σ_B w``. A known population size
    replaces both.
    """

    equations: Mapping[str, Equation] = field(default_factory=dict)
    weights: Floats | None = None
    means: tuple[Floats, Floats] | None = None  # m in B and in A
    own_size: bool = False
    sampling_score: Floats | None = None  # each cell's chance of joining nonprob
    alpha: Coefficients | None = None  # of the sampling score
    beta: Coefficients | None = None  # of the outcome model
    # The columns and the per-row weights of the regression whose leverage shrinks the residuals.
    smoother: tuple[Ints, Floats] | None = None
    notes: tuple[Note, ...] = ()
    # The columns of an imputation, which cannot tell apart subgroups that are alike in them.
    imputed_from: Ints | None = None
    ridge: Ridge | None = None
    rule: WeightRule | None = None

    @property
    def predictions(self) -> tuple[Floats, Floats] | None:
        """m in B and in A, with what the ridge regression adds."""
        if self.means is None or self.ridge is None:
            return self.means
        return self.means[0] + self.ridge.means[0], self.means[1] + self.ridge.means[1]
