"""Computing a factor's values.

A call is computed once, on the rows of both samples together. A transform such as ``scale(x)`` or
``bs(x, df=4)`` therefore uses the same centre or the same knots in both.
"""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._frames.harmonise import as_variable
from .._frames.labels import as_number, label_finder
from .._frames.variables import Variable
from .._messages import backticked, listing, suggest
from .._typing import Floats
from ..errors import DataError
from .expressions import Factor
from .functions import CallError, Coded, namespace
from .learning import Memory, NeedsAllRowsError, learns, plain, with_memory
from .levels import as_before, with_coding
from .operators import too_deep

# A call that summarises its column, for a median or for knots, must see a counted row as all its
# copies. So counted rows are repeated, if that makes no more rows than this.
_MOST_COPIES = 2_000_000
# In a list for %in% of up to this many labels, one that the column lacks is taken to be misspelt.
# A longer list comes from a codebook, and a sample need not have all of its labels.
_SHORT_LIST = 20


def can_repeat(copies: Floats) -> bool:
    """Whether rows with these counts can be listed one by one, for a summary such as a median."""
    whole = bool((np.abs(copies - copies.round()) < 1e-6).all())
    return whole and copies.sum() <= max(_MOST_COPIES, len(copies))


def _series(variable: Variable) -> pd.Series:
    """A column as a call sees it: nonprob's rows and then prob's, as numbers or a Categorical."""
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
    """The factor's values in both samples.

    Parameters
    ----------
    variables
        The columns that the factor reads, by name. They must have no missing values.
    copies
        How many people each row stands for: nonprob's rows, and then prob's.
    state
        Pass an empty dict to keep what the factor learns from these rows: its centres, knots,
        summaries and levels, as builtins and NumPy arrays. Pass the filled dict later to apply the
        factor to other rows. They get the values that they would have had the first time, and the
        same levels, followed by any that are new. A call that cannot be applied row by row, such as
        ``x.rank()``, is then a DataError.
    """
    columns = [variables[name] for name in factor.variables]
    if state:
        columns = [
            as_before(name, column, *before)
            for name, column, before in zip(
                factor.variables, columns, state["columns"], strict=True
            )
        ]
        variable = _compute(factor, columns, None, Memory(state["parts"]))
        return as_before(factor.label, variable, *state["result"])
    memory = Memory(None)
    summarises = factor.code is not None and learns(factor)
    variable = _compute(factor, columns, copies if summarises else None, memory)
    if state is not None:
        *before, result = ((v.levels, v.boolean, v.ordered) for v in (*columns, variable))
        state.update(parts=plain(memory.parts), columns=before, result=result)
    return variable


def _compute(
    factor: Factor, columns: list[Variable], copies: Floats | None, memory: Memory
) -> Variable:
    """Run the factor's code on `columns`, repeating each row by its `copies` if they are given.

    The code sees only the columns and the functions of `namespace`. Whatever goes wrong in it
    becomes a DataError that names the factor.
    """
    first = columns[0]
    if factor.code is None:
        if first.doubt:
            name = backticked(factor.label)
            raise DataError(f"{first.doubt}; if both have the same codes, write C({name}).")
        return first
    if factor.code in ("C(_0)", "factor(_0)"):
        return first.categorical()
    scope = {f"_{place}": _series(column) for place, column in enumerate(columns)}
    split, rows = len(first.values[0]), np.arange(len(scope["_0"]))
    size = len(rows)
    if copies is not None and size < copies.sum() and can_repeat(copies):
        repeated = np.repeat(rows, copies.round().astype(int))
        scope = {key: column.iloc[repeated].reset_index(drop=True) for key, column in scope.items()}
        rows, size = np.searchsorted(repeated, rows), len(repeated)
    try:
        tree = ast.fix_missing_locations(with_memory(_with_known_labels(factor, columns)))
        code = compile(tree, "<formula>", "eval")  # type: ignore[call-overload]
        with np.errstate(all="ignore"):
            result = eval(code, {"__builtins__": {}, "_memory": memory, **namespace(), **scope})
        variable = _variable(factor.label, result, size, memory.learning)
    except (DataError, MemoryError):
        raise
    except NeedsAllRowsError:
        raise DataError(
            f"{factor.label} depends on all the rows at once, so it cannot be applied to other "
            "rows. Compute it beforehand, as a column."
        ) from None
    except RecursionError:
        raise too_deep() from None
    except NameError as error:
        offered = [name for name in namespace() if name[0] != "_"]
        raise DataError(
            f"{factor.label} calls {error.name!r}, which formulas do not have. "
            f"{suggest(error.name or '', offered)} Or compute the column beforehand."
        ) from None
    except Exception as error:
        reason = _plain_reason(error, dict(zip(factor.variables, columns, strict=True)))
        raise DataError(f"Cannot compute {factor.label}: {reason}.") from None
    values = variable.values[0][rows]
    return replace(variable, values=(values[:split], values[split:]))


def _plain_reason(error: Exception, columns: Mapping[str, Variable]) -> str:
    """Why a call failed, in the user's terms. Python's own message would speak of our internals."""
    if isinstance(error, CallError):
        return str(error)
    if isinstance(error, AttributeError) and error.name:
        return f"there is no {error.name!r} to use there. Check its spelling"
    if worded := [name for name, column in columns.items() if column.levels is not None]:
        return (
            f"{listing(worded)} is text or categorical, and so may not suit this calculation. "
            "Labels can be tested with ==, != or %in%, and those of an ordered Categorical with < "
            "or > too. Otherwise check the arguments of each function"
        )
    return (
        "a function or an operator was given arguments that it cannot take. Check their number, "
        "names and values, and use & and | only between comparisons"
    )


def _with_known_labels(factor: Factor, columns: list[Variable]) -> ast.AST:
    """The parsed call, with the labels in its comparisons spelt as their columns spell them.

    Otherwise ``sex == "F"`` would be false in every row, without a word, if the column has "f". A
    label that the column lacks in any spelling is an error.
    """
    tree = ast.parse(factor.code or "", mode="eval")
    places = {f"_{place}": place for place in range(len(columns))}
    for column, others in _comparisons(tree):
        if not isinstance(column, ast.Name) or column.id not in places:
            continue
        levels = columns[places[column.id]].levels
        find, lacking = label_finder(levels or ()), []
        for constant in (other for other in others if isinstance(other, ast.Constant)):
            label: Any = constant.value
            if levels is not None:
                known = None if (place := find(label)) is None else levels[place]
            else:
                known = as_number(label) if isinstance(label, str) else label
            if known is None:
                lacking.append(label)
            else:
                constant.value = known
        if lacking and (len(others) <= _SHORT_LIST or len(lacking) == len(others)):
            has = f"the labels {listing(levels)}" if levels else "numbers"
            name = factor.variables[places[column.id]]
            raise DataError(
                f"{factor.label} compares with {listing(lacking)}, but {name!r} has {has}."
            )
    return tree


def _comparisons(tree: ast.AST) -> Iterator[tuple[ast.expr, list[ast.expr]]]:
    """Each operand of ``==``, ``!=`` or ``%in%``, with what it is compared with."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            yield node.left, node.comparators[:1]
            yield node.comparators[0], [node.left]
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "_among":
            yield node.args[0], node.args[1:]


def _variable(label: str, result: Any, size: int, learning: bool) -> Variable:
    """What a call returned, as a `Variable` that has all `size` rows in its first sample.

    It may be one column, several as from ``poly(x, 2)``, or the `Coded` of ``C(x)``.
    """
    if isinstance(result, Coded):
        variable = _variable(label, result.values, size, learning).categorical()
        return with_coding(label, variable, result, learning)
    result = getattr(result, "__wrapped__", result)  # formulaic wraps what its transforms return
    if isinstance(result, dict):
        result = np.column_stack([np.asarray(column) for column in result.values()])
    if np.ndim(result) not in (1, 2) or len(result) != size:
        raise DataError(f"{label} must give one value for each row.")
    if np.ndim(result) == 1:
        return as_variable(label, pd.Series(result))
    matrix = np.asarray(result, dtype=float)
    if matrix.shape[1] == 0:
        raise DataError(f"{label} gives no column. Raise its degree, or remove it.")
    return Variable((matrix, matrix[:0]), parts=tuple(str(i + 1) for i in range(matrix.shape[1])))
