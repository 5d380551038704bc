"""The penalties' shapes, and the user's settings for choosing their size."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..._messages import check_count, check_lambda
from ..._stored import stored
from ..._typing import Floats
from ...errors import DataError


@dataclass(frozen=True)
class Shape:
    """A penalty whose slope is λ up to ``flat_until·λ``, and falls to 0 at ``zero_from·λ``."""

    flat_until: float
    zero_from: float

    def slope(self, size: Floats, lam: Floats | float) -> Floats:
        """YKS eq. 7, for coefficients of absolute value `size`."""
        falling = (self.zero_from * lam - size) / (self.zero_from - self.flat_until)
        return np.minimum(np.maximum(falling, 0), lam)

    def value(self, size: Floats, lam: Floats | float) -> Floats:
        size = np.minimum(size, self.zero_from * lam)
        beyond = np.maximum(size - self.flat_until * lam, 0)
        return lam * size - beyond * beyond / (2 * (self.zero_from - self.flat_until))


SCAD = Shape(1.0, 3.7)
SHAPES = {"scad": SCAD, "mcp": Shape(0.0, 3.0), "lasso": Shape(1e100, 2e100)}


@stored(public=True)
@dataclass(frozen=True)
class Penalty:
    """How variables are selected.

    Parameters
    ----------
    kind : "scad", "mcp" or "lasso"
    folds : int
        Paired folds for cross-validation.
    n_lambdas, min_ratio
        The grid runs geometrically from the smallest penalty that selects nothing down to
        `min_ratio` of it. A path stops early once its validation loss has turned.
    one_se : bool
        Take the largest penalty within one standard error of the least validation loss.
    lambda_alpha, lambda_beta : float, optional
        Fixed penalties for the sampling score and the outcome model, instead of cross-validation.
        They act on standardised data, so they are not R's `lambda_a` and `lambda_b`.
    safeguard : bool, optional
        Add the columns that selection leaves grossly imbalanced, and those whose extreme values
        distort their scale. By default it is on unless every penalty is fixed.
    """

    kind: str = "scad"
    folds: int = 5
    n_lambdas: int = 60
    min_ratio: float = 1e-4
    one_se: bool = False
    lambda_alpha: float | None = None
    lambda_beta: float | None = None
    safeguard: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in SHAPES:
            raise DataError(
                f"penalty must be 'scad', 'mcp', 'lasso', None or a Penalty, not {self.kind!r}."
            )
        check_count("folds", self.folds, 2)
        check_count("n_lambdas", self.n_lambdas, 2)
        if not isinstance(self.min_ratio, Real) or not 0 < self.min_ratio < 1:
            raise DataError(f"min_ratio must lie between 0 and 1, not {self.min_ratio!r}.")
        if not isinstance(self.one_se, bool | np.bool_):
            raise DataError(f"one_se must be True or False, not {self.one_se!r}.")
        if not isinstance(self.safeguard, bool | None):
            raise DataError(f"safeguard must be True or False, not {self.safeguard!r}.")
        for name in ("lambda_alpha", "lambda_beta"):
            if getattr(self, name) is not None:
                check_lambda(name, getattr(self, name))
        fixed = self.lambda_alpha is not None and self.lambda_beta is not None
        if fixed and (self.one_se or self.folds != 5):
            raise DataError(
                "folds and one_se have no effect when both penalties are fixed. Leave them out."
            )
