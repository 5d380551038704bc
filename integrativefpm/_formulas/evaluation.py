"""Evaluating a formula's calls, once, on both samples stacked, so that they share one state."""

import ast
from collections.abc import Callable, Mapping, Sequence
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
from .learning import Memory, NeedsAllRowsError, learns, plain, with_memory

__all__ = ["evaluate", "learns"]

# Counted rows are repeated up to this many, so that knots and centres see k copies.
_MOST_COPIES = 2_000_000


def _series(variable: Variable) -> pd.Series:
    stacked = np.concatenate(variable.values)
    if variable.levels is None:
        return pd.Series(stacked.astype(bool) if variable.boolean else stacked)
    labels = pd.Index(variable.levels)
    return pd.Series(pd.Categorical.from_codes(stacked, labels, ordered=variable.ordered))


def evaluate(
    factor: Factor,
    variables: Mapping[str, Variable],
    copies: Floats | None = None,
    state: dict[str, Any] | None = None,
) -> Variable:
    """The factor's values. `variables` have no missing rows; `copies` counts the stacked rows.

    An empty `state` is filled with what the factor learned, as builtins and NumPy arrays: centres,
    knots, summaries and levels. Given that state, any rows get the values that they would have had
    then, and the same levels, followed by any that are new. A call that cannot be applied row by
    row, such as ``x.rank()``, is then a DataError.
    """
    columns = [variables[name] for name in factor.variables]
    if state:
        columns = [
            _as_before(name, column, *before)
            for name, column, before in zip(
                factor.variables, columns, state["columns"], strict=True
            )
        ]
        variable = _compute(factor, columns, None, Memory(state["parts"]))
        return _as_before(factor.label, variable, *state["result"])
    memory = Memory(None)
    variable = _compute(factor, columns, copies if learns(factor) else None, memory)
    if state is not None:
        *before, result = ((v.levels, v.boolean, v.ordered) for v in (*columns, variable))
        state.update(parts=plain(memory.parts), columns=before, result=result)
    return variable


def _as_before(
    name: str, variable: Variable, levels: tuple[Any, ...] | None, boolean: bool, ordered: bool
) -> Variable:
    """The variable with the type and the levels that it had when its factor learned."""
    if levels is None:
        if variable.levels is not None:
            raise DataError(
                f"{name!r} held numbers in the fit, but these rows have the labels "
                f"{listing(variable.levels)}. Convert it with pandas.to_numeric."
            )
        return replace(variable, boolean=boolean)
    variable = variable.categorical()
    known, place = list(levels), _finder(levels)
    codes = []
    for label in variable.levels or ():
        if (code := place(label)) is None:
            code = len(known)
            known.append(label)
        codes.append(code)
    first, second = (np.array([*codes, -1])[values] for values in variable.values)
    return replace(
        variable, values=(first, second), levels=tuple(known), ordered=ordered, doubt=None
    )


def _compute(
    factor: Factor, columns: list[Variable], copies: Floats | None, memory: Memory
) -> Variable:
    first = columns[0]
    if factor.code is None:
        if first.doubt:
            raise DataError(f"{first.doubt}; if both have the same codes, write C({factor.label}).")
        return first
    if factor.code in ("C(_0)", "factor(_0)"):
        return first.categorical()
    scope = {f"_{place}": _series(column) for place, column in enumerate(columns)}
    split, rows = len(first.values[0]), np.arange(len(scope["_0"]))
    size = len(rows)
    if copies is not None and size < copies.sum() <= _MOST_COPIES and not (copies % 1).any():
        repeated = np.repeat(rows, copies.astype(int))
        scope = {key: column.iloc[repeated].reset_index(drop=True) for key, column in scope.items()}
        rows, size = np.searchsorted(repeated, rows), len(repeated)
    try:
        tree = ast.fix_missing_locations(with_memory(_with_known_labels(factor, columns)))
        code = compile(tree, "<formula>", "eval")  # type: ignore[call-overload]
        with np.errstate(all="ignore"):
            result = eval(code, {"__builtins__": {}, "_memory": memory, **namespace(), **scope})
        variable = _variable(factor.label, result, size, memory.learning)
    except DataError:
        raise
    except NeedsAllRowsError:
        raise DataError(
            f"{factor.label} depends on all the rows at once, so it cannot be applied to other "
            "rows. Compute it beforehand, as a column."
        ) from None
    except NameError as error:
        raise DataError(
            f"{factor.label} calls {error.name!r}, which formulas do not have. "
            f"{suggest(error.name or '', namespace())} Or compute the column beforehand."
        ) from None
    except Exception as error:
        named = zip(factor.variables, columns, strict=True)
        text = [name for name, column in named if column.levels is not None]
        hint = f" Note that {listing(text)} is text or categorical." if text else ""
        raise DataError(f"Cannot compute {factor.label}: {error}.{hint}") from None
    values = variable.values[0][rows]
    return replace(variable, values=(values[:split], values[split:]))


def _with_known_labels(factor: Factor, columns: list[Variable]) -> ast.AST:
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
            variable, label = columns[int(column.id[1:])], constant.value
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
    return tree


def _variable(label: str, result: Any, size: int, learning: bool) -> Variable:
    """A call's result, with all of its rows in the first sample."""
    if isinstance(result, Coded):
        variable = _variable(label, result.values, size, learning).categorical()
        return _with_coding(label, variable, result, learning)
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


def _with_coding(label: str, variable: Variable, coded: Coded, learning: bool) -> Variable:
    """The order of the levels is settled while `learning`; other rows may lack some of them."""
    from formulaic.transforms.contrasts import UNSET, TreatmentContrasts

    if coded.levels is not None and learning:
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
    if contrasts.base is UNSET or not learning:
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


def _finder(levels: Sequence[Any]) -> Callable[[Any], int | None]:
    """A function from a label to its place in `levels`, where an exact spelling goes first."""
    exact = {label: place for place, label in enumerate(levels)}
    alike = {label_key(label): place for label, place in reversed(exact.items())}
    return lambda label: exact[label] if label in exact else alike.get(label_key(label))


def _place(variable: Variable, level: Any) -> int | None:
    return _finder(variable.levels or ())(level)
