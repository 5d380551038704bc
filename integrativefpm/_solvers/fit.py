"""What the two steps return: the selection, and the fit with its estimating equations."""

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
    """Each model's columns, with the intercept, or None where the estimator lacks that model."""

    sampling: Ints | None
    outcome: Ints | None
    penalty: Penalty | None = None
    paths: Mapping[str, Path] = field(default_factory=dict)
    r_lambdas: tuple[float, float] | None = None
    notes: tuple[Note, ...] = ()

    @property
    def union(self) -> Ints:
        chosen = [columns for columns in (self.sampling, self.outcome) if columns is not None]
        return np.unique(np.concatenate(chosen))


@stored()
class Coefficients(NamedTuple):
    """On the standardised columns."""

    columns: Ints
    values: Floats


@stored()
@dataclass(frozen=True, eq=False)
class Equation:
    """``Σ_B nonprob·x + Σ_A (d·prob + prob_row)·x = 0`` on `columns`, for a model η = x'θ.

    Vectors have one entry for each cell. `slopes` maps the name of an equation to the derivatives,
    in that equation's η, of each cell's whole weighted score: first in B, then in A.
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
        return self.x or cells.both(self.columns)


@stored()
@dataclass(frozen=True, eq=False)
class WeightRule:
    """A row's weight as a function of its design columns, for rows that the fit has not seen."""

    form: str  # a link of the sampling score, or a method of `WeightFunction`
    coefs: Coefficients
    start: float = 1.0  # for a link, a factor
    bounds: tuple[float, float] = UNBOUNDED  # as multiples of `start`
    base: str | None = None  # the column of base weights that multiply `start`

    def __call__(self, x: Floats, base: Floats | float = 1.0) -> Floats:
        eta = take(x, self.coefs.columns) @ self.coefs.values
        if self.form in LINKS:
            return self.start * np.clip(1 + odds(self.form, eta).against, *self.bounds)
        return WeightFunction(self.form, self.start * base, self.bounds)(eta)[0]


@stored()
class Ridge(NamedTuple):
    """What a ridge regression of the residuals on further terms adds, in each cell."""

    means: tuple[Floats, Floats]  # to m, in B and in A
    weights: Floats  # to w, for the same estimate with m left alone
    leverage: Floats


@stored()
@dataclass(frozen=True, eq=False)
class Fit:
    """The estimator ``Σ_B w (y - m) / N_B + Σ_A d m / N_A``, where w or m may be absent.

    N_A is ``Σ_A d``, and so is N_B unless `own_size` makes it ``Σ_B w``. A known population size
    replaces both.
    """

    equations: Mapping[str, Equation] = field(default_factory=dict)
    weights: Floats | None = None
    means: tuple[Floats, Floats] | None = None  # m in B and in A
    own_size: bool = False
    sampling_score: Floats | None = None
    alpha: Coefficients | None = None
    beta: Coefficients | None = None
    # The columns and the per-row weights of the regression whose leverage shrinks the residuals.
    smoother: tuple[Ints, Floats] | None = None
    notes: tuple[Note, ...] = ()
    # An imputation's columns: it cannot tell apart subgroups that they do not.
    imputed_from: Ints | None = None
    ridge: Ridge | None = None
    rule: WeightRule | None = None

    @property
    def predictions(self) -> tuple[Floats, Floats] | None:
        """m in B and in A, with what the ridge regression adds."""
        if self.means is None or self.ridge is None:
            return self.means
        return self.means[0] + self.ridge.means[0], self.means[1] + self.ridge.means[1]
