"""R's own function, for scripts ported line by line."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._memory import within_memory
from .._messages import check_choice
from .._results.result import Result
from .._stored import stored
from .._typing import Floats
from ..errors import DataError
from .integrative_fpm import integrative_fpm


@stored(public=True)
@dataclass(frozen=True, eq=False)
class RResult:
    """What `IntegrativeFPM` returns: the four values of the R package's function, and the full fit.

    Attributes
    ----------
    est : float
        The estimated population mean.
    se : float
        Its standard error, by R's formula.
    alpha_selected : list of int
        The columns of ``x`` that were selected for the sampling score, numbered from 1 as in R.
    beta_selected : list of int
        The columns of ``x`` that were selected for the outcome model, numbered from 1.
    result : Result
        The same fit with its summary, notes, weights and plots.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> import pandas as pd
    >>> data = fpm.datasets.rand_health()
    >>> both = pd.concat([data.nonprob.assign(joined=1), data.prob.assign(joined=0)])
    >>> x = both[["diseases", "limitation", "coinsurance"]]
    >>> fit = fpm.IntegrativeFPM(both.visits, x, both.joined, both.weight, "gaussian", 0.05, 0.1)
    >>> fit.beta_selected, fit.result.beta_selected
    ([1, 2, 3], ['x1', 'x2', 'x3'])
    """

    est: float
    se: float
    alpha_selected: list[int]
    beta_selected: list[int]
    result: Result = field(repr=False)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


def _numbers(name: str, given: Any) -> Floats:
    """The argument `name` as an array of floats."""
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.astype(float).to_numpy()
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} must hold numbers: {error}. For text and categories, use integrative_fpm."
        ) from None


@within_memory()
def IntegrativeFPM(
    y: ArrayLike,
    x: ArrayLike,
    deltaB: ArrayLike,
    sw: ArrayLike,
    family: Literal["gaussian", "binomial"],
    lambda_a: float,
    lambda_b: float,
) -> RResult:
    """The function of the R package IntegrativeFPM, with its arguments and its numbers.

    It is for porting a script line by line. The two samples are stacked, one below the other. For
    new work use `integrative_fpm`, which takes a formula and chooses its own penalties.

    Parameters
    ----------
    y : array-like of shape (n,)
        The outcome. It is read only where `deltaB` is 1.
    x : array-like of shape (n, p)
        The covariates, as numbers and without an intercept.
    deltaB : array-like of shape (n,)
        1 for a row of the non-probability sample, and 0 for a row of the probability sample.
    sw : array-like of shape (n,)
        The design weights. They are read only where `deltaB` is 0.
    family : {"gaussian", "binomial"}
        The outcome model: linear or logistic.
    lambda_a : float
        The SCAD penalty of the sampling score. As in R, the covariates are not standardised for it.
    lambda_b : float
        The SCAD penalty of the outcome model.

    Returns
    -------
    RResult
        The estimate, its standard error, both selections, and the full `Result`.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> import pandas as pd
    >>> data = fpm.datasets.rand_health()
    >>> both = pd.concat([data.nonprob.assign(joined=1), data.prob.assign(joined=0)])
    >>> x = both[["diseases", "limitation", "coinsurance"]]
    >>> fit = fpm.IntegrativeFPM(both.visits, x, both.joined, both.weight, "gaussian", 0.05, 0.1)
    >>> round(fit.est, 2), round(fit.se, 2)
    (2.86, 0.12)
    """
    check_choice("family", family, ["gaussian", "binomial"])
    if lambda_a is None or lambda_b is None:
        raise DataError("Give both lambda_a and lambda_b; integrative_fpm can choose its own.")
    x = _numbers("x", x)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2:
        raise DataError(f"x must be a matrix with a row for each unit; its shape is {x.shape}.")
    vectors = {}
    for name, given in {"y": y, "deltaB": deltaB, "sw": sw}.items():
        vectors[name] = values = _numbers(name, given)
        if values.shape not in ((len(x),), (len(x), 1)):
            raise DataError(f"x has {len(x):,} rows, but {name} has the shape {values.shape}.")
    y, deltaB, sw = (values.ravel() for values in vectors.values())
    if not np.isin(deltaB, (0, 1)).all():
        raise DataError("deltaB must be 1 on non-probability rows and 0 on probability rows.")
    names = [f"x{place}" for place in range(1, x.shape[1] + 1)]
    table = pd.DataFrame(np.column_stack([y, sw, x]), columns=["y", "sw", *names])
    result = integrative_fpm(
        " + ".join(["y ~ 1", *names]),
        table[deltaB == 1],
        table[deltaB == 0],
        weights="sw",
        family=family,
        lambda_a=lambda_a,
        lambda_b=lambda_b,
        missing="raise",
    )
    alpha, beta = (
        [int(name[1:]) for name in selected]
        for selected in (result.alpha_selected, result.beta_selected)
    )
    return RResult(result.est, result.se, alpha, beta, result)
