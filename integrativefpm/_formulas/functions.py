"""The functions that a formula can call, with the meanings that they have in R and patsy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Coded:
    """What C(...) and factor(...) return."""

    values: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None


def categories(
    values: Any, contrast: Any = None, levels: Any = None, *, contrasts: Any = None
) -> Coded:
    inner = values if isinstance(values, Coded) else Coded(values)
    given = [option for option in (contrast, contrasts, inner.contrasts) if option is not None]
    return Coded(
        inner.values, given[0] if given else None, inner.levels if levels is None else levels
    )


def factor(values: Any, levels: Any = None) -> Coded:
    return categories(values, levels=levels)


def relevel(values: Any, ref: Any) -> Coded:
    return categories(values, namespace()["Treatment"](ref))


def as_numeric(values: Any) -> Any:
    """R would number a factor's levels, which the two samples need not list alike."""
    if isinstance(values, Coded):
        raise ValueError("levels have no numbers here, so recode the column beforehand")
    try:
        return pd.to_numeric(np.asarray(values, dtype=object))
    except ValueError:
        raise ValueError(
            "its labels are not numbers. Recode it; a Stata, SPSS or SAS file gives its codes "
            "with labels=False"
        ) from None


def log(values: Any, base: Any = np.e) -> Any:
    return np.log(values) / np.log(base)


def _of_one(function: np.ufunc) -> Callable[..., Any]:
    """NumPy would take a second argument for the place to write its answer."""

    def call(values: Any, *others: Any) -> Any:
        if others:
            raise TypeError(f"{function.__name__} takes one argument")
        return function(values)

    return call


def _of_many(function: np.ufunc, *values: Any) -> Any:
    return reduce(function, values)


@cache
def namespace() -> dict[str, Any]:
    """All that a call can see besides the columns: never the caller's variables."""
    from formulaic.transforms import TRANSFORMS

    borrowed = "I center scale standardize poly bs cr cc contr Treatment Sum Helmert Poly Diff"
    of_one = "log2 log10 log1p exp expm1 sqrt abs sin cos floor sign"
    return {
        **{name: TRANSFORMS[name] for name in borrowed.split()},
        **{name: _of_one(getattr(np, name)) for name in of_one.split()},
        **{name: getattr(np, name) for name in ("round", "mean", "median")},
        **{function.__name__: function for function in (factor, relevel, as_numeric, log)},
        "as_integer": lambda values: np.trunc(as_numeric(values).astype(float)),
        "np": np,
        "numpy": np,
        "int": int,
        "float": float,
        "C": categories,
        "c": lambda *values: list(values),
        "ifelse": np.where,
        "pmin": partial(_of_many, np.minimum),
        "pmax": partial(_of_many, np.maximum),
    }
