"""What a call learns from the data, kept so that it can be applied to other rows.

Each part of a call is one of three kinds: it works row by row, as ``log(x)`` does; it is a
transform with a state of its own, such as ``bs(x, df=4)``; or it needs whole columns. The value of
the last kind is kept if it is a summary, such as ``x.mean()``. If it has a value for each row, as
``x.rank()`` has, the call cannot be applied to other rows.
"""

import ast
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .expressions import Factor
from .operators import too_deep

# formulaic's transforms that keep their own state, such as a centre or knots.
_STATEFUL = {"scale", "center", "standardize", "poly", "bs", "cr", "cc"}
# Functions that need a whole column. Every other one in `functions.namespace` works row by row.
_SUMMARIES = {"mean", "median", "int", "float"}
# Summaries that give several numbers, which must not be mistaken for one number for each row.
_VECTOR_SUMMARIES = {"quantile", "percentile", "nanquantile", "nanpercentile", "linspace"}
# NumPy's functions, besides its ufuncs, and pandas' methods that work row by row in every argument.
_BY_ROW = frozenset(
    """where mask select clip round around nan_to_num isclose column_stack asarray array abs astype
    between fillna isna notna isnull notnull to_numpy add sub mul div truediv floordiv mod pow
    eq ne lt le gt ge float64 int64""".split()  # noqa: SIM905
)
# These work row by row in their first column, and look its values up in the other arguments.
_LOOK_UPS = {"isin", "digitize", "interp", "map", "replace", "apply"}


def _is_column(node: ast.AST) -> bool:
    """Whether the node is a column's placeholder: ``_0``, ``_1`` and so on."""
    return isinstance(node, ast.Name) and node.id[1:].isdigit() and node.id[0] == "_"


def _is_attribute(node: ast.AST, *names: str) -> bool:
    """Whether the node is ``something.name``, for one of these names."""
    return isinstance(node, ast.Attribute) and node.attr in names


def _varies(node: ast.AST) -> bool:
    """Whether the node may have a value for each row: it uses a column, except for quantiles."""
    if isinstance(node, ast.Call) and _is_attribute(node.func, *_VECTOR_SUMMARIES):
        return any(keyword.arg == "axis" for keyword in node.keywords)
    return _is_column(node) or any(map(_varies, ast.iter_child_nodes(node)))


def _call_by_row(node: ast.Call) -> bool:
    """Whether the function that is called works row by row.

    A function of a formula does unless it is one of `_SUMMARIES`. A method, or a function of
    NumPy's, must be known to: a ufunc, a text method, one of `_BY_ROW`, or a look-up in fixed
    values. Any other is taken to need the whole column.
    """
    function, arguments = node.func, [*node.args, *node.keywords]
    if isinstance(function, ast.Name):
        return function.id not in _SUMMARIES
    if not isinstance(function, ast.Attribute):
        return False
    name, owner = function.attr, function.value
    if _is_attribute(owner, "str"):
        return name not in ("cat", "get_dummies")
    in_numpy = isinstance(owner, ast.Name) and owner.id in ("np", "numpy")
    if name in _LOOK_UPS:
        looked_up_in = arguments[1:] if in_numpy else arguments  # np.isin has the column first
        return not any(map(_varies, looked_up_in))
    ufunc = getattr(np, name, None) if in_numpy else None
    if isinstance(ufunc, np.ufunc):
        return ufunc.signature is None
    return name in _BY_ROW and all(keyword.arg != "method" for keyword in node.keywords)


def _by_row(node: ast.AST) -> bool:
    """Whether the node's own operation, whatever its operands do, works row by row."""
    if isinstance(node, ast.Call):
        return _call_by_row(node)
    if isinstance(node, ast.Attribute):
        return node.attr in ("str", "cat", "codes", "values")
    if isinstance(node, ast.Subscript):
        first = node.slice.elts[0] if isinstance(node.slice, ast.Tuple) else None
        every_row = isinstance(first, ast.Slice) and not (first.lower or first.upper or first.step)
        return every_row or _is_attribute(node.value, "str")
    if isinstance(node, ast.Compare):
        return not any(isinstance(op, ast.In | ast.NotIn) for op in node.ops)
    return True


class _Marker(ast.NodeTransformer):
    """Numbers each part of a call that depends on other rows, and hands it to a `Memory`.

    ``x - x.mean()`` becomes ``x - _memory.value(1, False, lambda: x.mean())``, and ``scale(x)``
    becomes ``scale(x, _state=_memory.state(1))``. `count` is the number of such parts.
    """

    def __init__(self) -> None:
        self.count = 0

    def visit(self, node: ast.AST) -> ast.AST:
        """The node, with each part that depends on other rows handed to the `Memory`."""
        if not any(map(_is_column, ast.walk(node))):
            return node
        if not _by_row(node):
            assert isinstance(node, ast.expr)
            summary = ast.Constant(not _varies(node))
            nothing = ast.arguments([], [], None, [], [], None, [])
            return self._ask("value", summary, ast.Lambda(nothing, node))
        if not isinstance(node, ast.Call):
            return self.generic_visit(node)
        function = node.func
        node.func = ast.Constant(None)  # a method is not a value: only its owner is visited
        self.generic_visit(node)
        node.func = function
        if isinstance(function, ast.Attribute):
            self.generic_visit(function)
        elif isinstance(function, ast.Name) and function.id in _STATEFUL:
            node.keywords.append(ast.keyword("_state", self._ask("state")))
        return node

    def _ask(self, method: str, *arguments: ast.expr) -> ast.Call:
        """The code ``_memory.method(number, *arguments)``, for the next part's number."""
        self.count += 1
        function = ast.Attribute(ast.Name("_memory", ast.Load()), method, ast.Load())
        return ast.Call(function, [ast.Constant(self.count), *arguments], [])


def with_memory(tree: ast.AST) -> ast.AST:
    """The call, changed in place to learn into, or recall from, a `Memory` named ``_memory``."""
    return _Marker().visit(tree)


@lru_cache(maxsize=1024)
def learns(factor: Factor) -> bool:
    """Whether the factor's value in one row depends on the other rows."""
    marker = _Marker()
    try:
        marker.visit(ast.parse(factor.code or "_0", mode="eval"))
    except RecursionError:
        raise too_deep() from None
    return marker.count > 0


class NeedsAllRowsError(Exception):
    """A part of the call had a value for each row, which depended on the other rows."""


class Memory:
    """What the numbered parts of one call have learned.

    With ``known=None`` the call is being run for the first time, and `parts` is filled. Otherwise
    `known` is the `parts` of that first run.
    """

    def __init__(self, known: dict[int, Any] | None) -> None:
        self.learning = known is None
        self.parts = {} if known is None else known

    def state(self, part: int) -> dict[str, Any]:
        """The state of a transform, which formulaic fills if it is empty."""
        return self.parts.setdefault(part, {})

    def value(self, part: int, summary: bool, compute: Callable[[], Any]) -> Any:
        """The value of a part that needs whole columns: computed the first time, recalled later.

        It is kept only if it is a single number, or is known to be a `summary`.
        """
        if self.learning:
            value = compute()
            if summary or np.isscalar(value):
                self.parts[part] = value
            return value
        if part not in self.parts:
            raise NeedsAllRowsError
        return self.parts[part]


def plain(value: Any) -> Any:
    """`value` as builtins and NumPy arrays, so that a stored result names no other library."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return np.array(value) if hasattr(value, "__array__") else value
