"""The penalties' shapes, and the user's settings for choosing their size."""

from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np

from ..._messages import check_count, check_flag, check_not_negative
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
        """The penalty itself, which is the integral of `slope` from 0 to `size`."""
        size = np.minimum(size, self.zero_from * lam)
        beyond = np.maximum(size - self.flat_until * lam, 0)
        return lam * size - beyond * beyond / (2 * (self.zero_from - self.flat_until))


# 3.7 is Fan and Li's constant for SCAD, and 3 the usual one for MCP. The lasso's slope never falls.
SCAD = Shape(1.0, 3.7)
SHAPES = {"scad": SCAD, "mcp": Shape(0.0, 3.0), "lasso": Shape(1e100, 2e100)}


@stored(public=True)
@dataclass(frozen=True)
class Penalty:
    """How variables are selected. Pass it to an estimator as `penalty`.

    ``penalty=fit.penalty`` repeats the selection of an earlier fit, with the penalties that it
    chose.

    Parameters
    ----------
    kind : {"scad", "mcp", "lasso"}
        The shape of the penalty.
    folds : int
        The number of folds for cross-validation. Both samples are split into this many.
    n_lambdas : int
        The number of penalties in the grid. The path usually stops well before the last, once the
        validation loss no longer improves.
    min_ratio : float
        The grid runs geometrically from the smallest penalty that selects nothing, down to this
        share of it.
    one_se : bool
        Choose the largest penalty whose validation loss is within one standard error of the least.
        This selects fewer variables.
    lambda_alpha, lambda_beta : float, optional
        Fixed penalties for the sampling score and for the outcome model, in place of
        cross-validation. They act on standardised data, so they are not R's ``lambda_a`` and
        ``lambda_b``.
    safeguard : bool, optional
        After selection, add any column that is left badly out of balance, or whose extreme values
        hide its effect. By default this is done unless every penalty is fixed.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> lasso = fpm.Penalty("lasso", folds=10)
    >>> fit = fpm.integrative_fpm(
    ...     "visits ~ diseases + limitation", data.nonprob, data.prob, weights="weight",
    ...     penalty=lasso,
    ... )
    >>> fit.beta_selected
    ['diseases', 'limitation']
    """

    kind: Literal["scad", "mcp", "lasso"] = "scad"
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
        check_flag("one_se", self.one_se)
        if not isinstance(self.safeguard, bool | None):
            raise DataError(f"safeguard must be True or False, not {self.safeguard!r}.")
        for name in ("lambda_alpha", "lambda_beta"):
            if getattr(self, name) is not None:
                check_not_negative(name, getattr(self, name))
        fixed = self.lambda_alpha is not None and self.lambda_beta is not None
        if fixed and (self.one_se or self.folds != 5):
            raise DataError(
                "folds and one_se have no effect when both penalties are fixed. Leave them out."
            )
