"""Evaluating a formula's calls, once, on both samples stacked, so that they share one state."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing, suggest
from .._tables.variables import Variable, as_number, harmonise, label_key
from .._typing import Floats
from ..errors import DataError
from .expressions import Factor
from .functions import Coded, namespace

# Counted rows are repeated up to this many, so that knots and centres see k copies.
_MOST_COPIES = 2_000_000


def _series(variable: Variable) -> pd.Series:
    stacked = np.concatenate(variable.values)
    if variable.levels is None:
        return pd.Series(stacked.astype(bool) if variable.boolean else stacked)
    labels = pd.Index(variable.levels)
    return pd.Series(pd.Categorical.from_codes(stacked, labels, ordered=variable.ordered))


def evaluate(
    factor: Factor, variables: Mapping[str, Variable], copies: Floats | None = None
) -> Variable:
    """The factor's values. `variables` have no missing rows; `copies` counts the stacked rows."""
    first = variables[factor.variables[0]]
    if factor.code is None:
        if first.doubt:
            raise DataError(f"{first.doubt}; if both have the same codes, write C({factor.label}).")
        return first
    if factor.code in ("C(_0)", "factor(_0)"):
        return first.categorical()
    scope = {f"_{i}": _series(variables[name]) for i, name in enumerate(factor.variables)}
    split, rows = len(first.values[0]), np.arange(len(scope["_0"]))
    size = len(rows)
    if copies is not None and size < copies.sum() <= _MOST_COPIES and not (copies % 1).any():
        repeated = np.repeat(rows, copies.astype(int))
        scope = {key: column.iloc[repeated].reset_index(drop=True) for key, column in scope.items()}
        rows, size = np.searchsorted(repeated, rows), len(repeated)
    try:
        with np.errstate(all="ignore"):
            result = eval(
                _with_known_labels(factor, variables), {"__builtins__": {}, **namespace(), **scope}
            )
        variable = _variable(factor.label, result, size)
    except DataError:
        raise
    except NameError as error:
        raise DataError(
            f"{factor.label} calls {error.name!r}, which formulas do not have. "
            f"{suggest(error.name or '', namespace())} Or compute the column beforehand."
        ) from None
    except Exception as error:
        text = [name for name in factor.variables if variables[name].levels is not None]
        hint = f" Note that {listing(text)} is text or categorical." if text else ""
        raise DataError(f"Cannot compute {factor.label}: {error}.{hint}") from None
    values = variable.values[0][rows]
    return replace(variable, values=(values[:split], values[split:]))


def _with_known_labels(factor: Factor, variables: Mapping[str, Variable]) -> str:
    """In ``x == "label"``, a label that x spells otherwise or lacks would be silently false."""
    tree = ast.parse(factor.code or "", mode="eval")
    names = {f"_{place}": name for place, name in enumerate(factor.variables)}
    for node in ast.walk(tree):
        if not (isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq)):
            continue
        sides = node.left, node.comparators[0]
        for column, constant in (sides, sides[::-1]):
            if not (isinstance(column, ast.Name) and isinstance(constant, ast.Constant)):
                continue
            if column.id not in names:
                continue
            variable, label = variables[names[column.id]], constant.value
            if variable.levels is not None:
                place = _place(variable, label)
                constant.value = None if place is None else variable.levels[place]
            elif isinstance(label, str):
                constant.value = as_number(label)
            if constant.value is None:
                has = f"the labels {listing(variable.levels)}" if variable.levels else "numbers"
                raise DataError(
                    f"{factor.label} compares with {label!r}, but {names[column.id]!r} has {has}."
                )
    return ast.unparse(tree)


def _variable(label: str, result: Any, size: int) -> Variable:
    """A call's result, with all of its rows in the first sample."""
    if isinstance(result, Coded):
        return _with_coding(label, _variable(label, result.values, size).categorical(), result)
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        result = np.column_stack([np.asarray(column) for column in result.values()])
    if np.ndim(result) not in (1, 2) or len(result) != size:
        raise DataError(f"{label} must give one value for each row.")
    if np.ndim(result) == 1:
        return harmonise(label, pd.Series(result), None, [])
    matrix = np.asarray(result, dtype=float)
    if matrix.shape[1] == 0:
        raise DataError(f"{label} gives no column. Raise its degree, or remove it.")
    return Variable((matrix, matrix[:0]), parts=tuple(str(i + 1) for i in range(matrix.shape[1])))


def _with_coding(label: str, variable: Variable, coded: Coded) -> Variable:
    from formulaic.transforms.contrasts import UNSET, TreatmentContrasts

    if coded.levels is not None:
        places = [_place(variable, level) for level in coded.levels]
        recoded = variable.recoded([place for place in places if place is not None])
        if recoded.missing(0).any():
            assert variable.levels is not None
            others = [variable.levels[i] for i in np.unique(variable.values[0][recoded.missing(0)])]
            raise DataError(f"{label} does not list the levels {listing(others)}. Add them.")
        variable = recoded
    contrasts = coded.contrasts() if isinstance(coded.contrasts, type) else coded.contrasts
    if type(contrasts) is not TreatmentContrasts:
        return replace(variable, contrasts=contrasts)
    if contrasts.base is UNSET:
        return variable
    assert variable.levels is not None
    order = list(range(len(variable.levels)))
    base = _place(variable, contrasts.base)
    if base is None and isinstance(contrasts.base, int) and abs(contrasts.base) < len(order):
        base = order[contrasts.base]  # patsy takes a position too
    if base is None:
        raise DataError(
            f"The baseline of {label} is not one of its levels, {listing(variable.levels)}."
        )
    return variable.recoded([base, *order[:base], *order[base + 1 :]])


def _place(variable: Variable, level: Any) -> int | None:
    assert variable.levels is not None
    if level in variable.levels:
        return variable.levels.index(level)
    keys = [label_key(label) for label in variable.levels]
    return keys.index(label_key(level)) if label_key(level) in keys else None
