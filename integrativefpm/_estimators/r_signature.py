"""R's own function, for scripts ported line by line."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._messages import check_choice
from .._results.result import Result
from .._stored import stored
from .._typing import Floats
from ..errors import DataError
from .integrative_fpm import integrative_fpm


@stored(public=True)
@dataclass(frozen=True, eq=False)
class RResult:
    """What R returns, with selections numbered from 1; `result` has the summary and the rest."""

    est: float
    se: float
    alpha_selected: list[int]
    beta_selected: list[int]
    result: Result = field(repr=False)


def _numbers(name: str, given: Any) -> Floats:
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            return given.astype(float).to_numpy()
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{name} must hold numbers: {error}. For text and categories, use integrative_fpm."
        ) from None


def IntegrativeFPM(
    y: Any, x: Any, deltaB: Any, sw: Any, family: str, lambda_a: float, lambda_b: float
) -> RResult:
    """``IntegrativeFPM::IntegrativeFPM``, on the two samples stacked.

    Parameters
    ----------
    y : (n,) array
        The outcome. It is read only where `deltaB` is 1.
    x : (n, p) array
        The covariates, without an intercept.
    deltaB : (n,) array
        1 for a row of the non-probability sample, 0 for one of the probability sample.
    sw : (n,) array
        The design weights. They are read only where `deltaB` is 0.
    family : "gaussian" or "binomial"
    lambda_a, lambda_b : float
        The penalties of the sampling score and of the outcome model.
    """
    check_choice("family", family, ["gaussian", "binomial"])
    if lambda_a is None or lambda_b is None:
        raise DataError("Give both lambda_a and lambda_b; integrative_fpm can choose its own.")
    x = _numbers("x", x)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2:
        raise DataError(f"x must be a matrix with a row for each unit; its shape is {x.shape}.")
    vectors = {"y": y, "deltaB": deltaB, "sw": sw}
    for name, given in vectors.items():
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
