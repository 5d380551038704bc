"""The functions that a formula can call, with the meanings that they have in R and patsy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pandas as pd


class CallError(Exception):
    """A function of a formula cannot take its arguments. The message is fit for the user."""


@dataclass(frozen=True)
class Coded:
    """What ``C(...)`` and ``factor(...)`` return: values, with how to code them as categories."""

    values: Any
    contrasts: Any = None
    levels: Sequence[Any] | None = None
    # The `ref` of each relevel(...), innermost first.
    baselines: tuple[Any, ...] = ()


def categories(
    values: Any, contrast: Any = None, levels: Any = None, *, contrasts: Any = None
) -> Coded:
    """``C(values)``. patsy calls the second argument `contrast`, and formulaic `contrasts`."""
    inner = values if isinstance(values, Coded) else Coded(values)
    given = [option for option in (contrast, contrasts, inner.contrasts) if option is not None]
    inner = replace(inner, contrasts=given[0] if given else None)
    return inner if levels is None else replace(inner, levels=levels, baselines=())


def factor(values: Any, levels: Any = None) -> Coded:
    """R's ``factor``: the values as categories, in the order of `levels` if it is given."""
    return categories(values, levels=levels)


def relevel(values: Any, ref: Any) -> Coded:
    """R's ``relevel``: make `ref` the baseline. For a factor, a number is a position, from 1."""
    if not isinstance(values, Coded) and np.asarray(values).dtype.kind in "fiu":
        # R refuses numbers that are not a factor, so here `ref` can only be one of them.
        ref = str(ref)
    inner = categories(values)
    return replace(inner, contrasts=None, baselines=(*inner.baselines, ref))


def _among(values: Any, *listed: Any) -> Any:
    """``values %in% c(...)``: whether each value is one of those listed, which may be columns."""
    if all(map(np.isscalar, listed)):
        return pd.Series(values).isin(listed)
    return reduce(np.logical_or, (values == other for other in listed))


def ifelse(test: Any, if_true: Any, if_false: Any) -> Any:
    """R's ``ifelse``. Labels keep their order, and a gap beside them stays a gap.

    NumPy's ``where`` would turn a gap into the text "nan".
    """
    branches = if_true, if_false
    if all(np.asarray(branch).dtype.kind in "biuf" for branch in branches):
        return np.where(test, if_true, if_false)
    chosen = pd.Series(np.where(test, *(np.asarray(own, dtype=object) for own in branches)))
    declared = [own.cat.categories for own in branches if hasattr(own, "cat")]
    if not declared:
        return chosen
    order = dict.fromkeys(
        [*(label for own in declared for label in own), *chosen.dropna().unique()]
    )
    return pd.Series(pd.Categorical(chosen, list(order)))


def as_numeric(values: Any) -> Any:
    """R's ``as.numeric``, for labels that spell numbers.

    Given a factor, R returns each level's position. That is refused here, since the two samples
    need not list their levels in the same order.
    """
    if isinstance(values, Coded):
        raise CallError("levels have no numbers here, so recode the column beforehand")
    try:
        return pd.to_numeric(np.asarray(values, dtype=object))
    except ValueError:
        raise CallError(
            "its labels are not numbers. Recode it; a Stata, SPSS or SAS file gives its codes "
            "with labels=False"
        ) from None


def log(values: Any, base: Any = np.e) -> Any:
    """R's ``log``, whose second argument is the base."""
    return np.log(1.0 * values) / np.log(base)


def _of_one(function: np.ufunc) -> Callable[..., Any]:
    """The function, refusing a second argument, which NumPy would overwrite with its answer."""

    def call(values: Any, *others: Any) -> Any:
        if others:
            raise CallError(f"{function.__name__} takes one argument")
        return function(1.0 * values)  # on booleans, NumPy would work in 16-bit floats

    return call


def _of_many(function: np.ufunc, *values: Any) -> Any:
    """A function of two arguments, applied to any number, as R's ``pmin`` is."""
    return reduce(function, values)


@cache
def namespace() -> dict[str, Any]:
    """Every name that a call can use besides the columns. It never sees the user's variables."""
    from formulaic.transforms import TRANSFORMS

    borrowed = "I center scale standardize poly bs cr cc contr Treatment Sum Helmert Poly Diff"
    of_one = "log2 log10 log1p exp expm1 sqrt abs sin cos floor sign"
    return {
        **{name: TRANSFORMS[name] for name in borrowed.split()},
        **{name: _of_one(getattr(np, name)) for name in of_one.split()},
        **{name: getattr(np, name) for name in ("round", "mean", "median")},
        **{function.__name__: function for function in (factor, relevel, as_numeric, log)},
        "_among": _among,
        "as_integer": lambda values: np.trunc(as_numeric(values).astype(float)),
        "np": np,
        "numpy": np,
        "int": int,
        "float": float,
        "C": categories,
        "c": lambda *values: list(values),
        "ifelse": ifelse,
        "pmin": partial(_of_many, np.minimum),
        "pmax": partial(_of_many, np.maximum),
    }
