"""The operators inside a call: their meanings in R, and how deeply they may nest."""

import ast
from copy import deepcopy
from itertools import pairwise

from ..errors import DataError

# Python's parser and compiler recurse over an expression, and fail if it is too deep. These limits
# stay clear of that: on brackets within brackets, and on the terms of one sum or product in a call.
MAX_DEPTH = 100
MAX_OPERANDS = 2_000
# A sum of up to this many terms is shallow enough as it stands, and keeps its order of adding.
_SHORT_CHAIN = 8
# The levels of a parsed call that are not brackets, such as those of a regrouped sum.
_SPARE_DEPTH = 50


def too_deep() -> DataError:
    """The error for a formula that exceeds either limit."""
    return DataError(
        f"The formula is nested too deeply: the limits are {MAX_DEPTH} brackets within each other, "
        f"and {MAX_OPERANDS:,} terms in one calculation. Compute that column beforehand."
    )


def as_in_r(tree: ast.AST, text: str) -> ast.AST:
    """The parsed call, changed in place to mean what R means. `text` is for messages."""
    _balance(tree)
    _check_depth(tree)
    _check_comparisons(tree, text)
    return _AsInR(text).visit(tree)


def _balance(tree: ast.AST) -> None:
    """Regroup long sums, products, ands and ors in halves, in place.

    Python nests ``a + b + c + ...`` as deep as it is long, and its tools recurse over that depth.
    """

    def family(node: ast.AST) -> type | None:
        """The operator of a chain that may be regrouped, with - counted as +; else None."""
        kind = type(node.op) if isinstance(node, ast.BinOp) else None
        kind = ast.Add if kind is ast.Sub else kind
        return kind if kind in (ast.Add, ast.Mult, ast.BitAnd, ast.BitOr) else None

    def join(parts: list[tuple[bool, ast.expr]], kind: type) -> ast.expr:
        """Join (subtracted, operand) pairs in halves, with signs relative to the first one's."""
        if len(parts) == 1:
            return parts[0][1]
        half = len(parts) // 2
        operator = kind() if parts[0][0] == parts[half][0] else ast.Sub()
        return ast.BinOp(join(parts[:half], kind), operator, join(parts[half:], kind))

    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if (kind := family(node)) is None:
            waiting += ast.iter_child_nodes(node)
            continue
        parts: list[tuple[bool, ast.expr]] = []
        first = node
        while isinstance(first, ast.BinOp) and family(first) is kind:
            parts.append((isinstance(first.op, ast.Sub), first.right))
            first = first.left
        assert isinstance(first, ast.expr)
        parts.append((False, first))
        if len(parts) > MAX_OPERANDS:
            raise too_deep()
        if len(parts) > _SHORT_CHAIN:
            vars(node).update(vars(join(parts[::-1], kind)))
        waiting += (operand for _, operand in parts)


def _check_depth(tree: ast.AST) -> None:
    """Refuse a call that is too deep even without brackets, as ``x ** 2 ** 2 ** ...`` can be."""
    level = [tree]
    for _ in range(MAX_DEPTH + _SPARE_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise too_deep()


class _AsInR(ast.NodeTransformer):
    """Rewrites the operators that would mean something else, or fail, on pandas columns.

    - In arithmetic, true and false count as 1 and 0.
    - ``and``, ``or``, ``not`` and ``a < x < b`` work row by row.
    - ``%in%``, ``in`` and ``isin`` all call ``_among``, whose labels `evaluate` checks.
    """

    def __init__(self, text: str) -> None:
        self.text = text

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Make arithmetic count truth values as numbers, and turn ``%in%`` into a call."""
        self.generic_visit(node)
        if isinstance(node.op, ast.Add | ast.Sub | ast.Div | ast.Pow):
            node.left = _as_number(node.left)  # NumPy's sum of two truth values is their "or"
        if not isinstance(node.op, ast.MatMult):
            return node
        # `rewrite` wrote %in% as @. That binds less tightly, so `a * x %in% ...` would be misread.
        if isinstance(node.left, ast.BinOp) or not (values := _listed(node.right)):
            raise DataError(f"In {self.text}, write %in% as in I(x %in% c('a', 'b')).")
        return _among(node.left, values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        """Turn ``not x`` into ``~x``, and make ``-x`` count a truth value as a number."""
        self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            return ast.UnaryOp(ast.Invert(), _as_truth(node.operand))
        if isinstance(node.op, ast.USub):
            node.operand = _as_number(node.operand)  # pandas' minus of a truth value is its "not"
        return node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        """Turn ``and`` and ``or`` into ``&`` and ``|``."""
        self.generic_visit(node)
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return _joined(list(map(_as_truth, node.values)), operator)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Turn ``a < x < b`` into ``(a < x) & (x < b)``, and ``in`` into a call of ``_among``."""
        self.generic_visit(node)
        tests: list[ast.expr] = []
        sides = pairwise([node.left, *node.comparators])
        for operator, (left, right) in zip(node.ops, sides, strict=True):
            if isinstance(operator, ast.In | ast.NotIn) and (values := _listed(right)):
                test = _among(left, values)
                negated = isinstance(operator, ast.NotIn)
                tests.append(ast.UnaryOp(ast.Invert(), test) if negated else test)
            else:
                tests.append(ast.Compare(deepcopy(left), [operator], [right]))
        return _joined(tests, ast.BitAnd())

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Turn ``x.isin([...])`` into a call of ``_among``, and flatten nested ``c(...)``."""
        self.generic_visit(node)
        method = node.func
        if isinstance(method, ast.Attribute) and method.attr == "isin" and len(node.args) == 1:
            return _among(method.value, values) if (values := _listed(node.args[0])) else node
        if isinstance(method, ast.Name) and method.id == "c":
            node.args = [value for part in node.args for value in _listed(part) or [part]]
        return node


def _joined(parts: list[ast.expr], operator: ast.operator) -> ast.expr:
    """The parts with `operator` between them, bracketed in halves to keep the tree shallow."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return ast.BinOp(_joined(parts[:half], operator), operator, _joined(parts[half:], operator))


def _as_truth(node: ast.expr) -> ast.expr:
    """The node as true or false. As in R, any number but 0 is true."""
    logical = isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert)
    if logical or isinstance(node, ast.Compare):
        return node
    return ast.Compare(node, [ast.NotEq()], [ast.Constant(0)])


def _as_number(node: ast.expr) -> ast.expr:
    """The node times 1, which makes numbers of truth values, unless it is a number already."""
    arithmetic = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub | ast.Div)
    if arithmetic or isinstance(node, ast.Constant):
        return node
    return ast.BinOp(ast.Constant(1), ast.Mult(), node)


def _listed(node: ast.expr) -> list[ast.expr]:
    """The items of ``c(...)``, of a Python list, or of a lone constant; none for anything else."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "c":
        return node.args
    if isinstance(node, ast.Constant):
        return [node]
    return node.elts if isinstance(node, ast.List | ast.Tuple | ast.Set) else []


def _among(column: ast.expr, values: list[ast.expr]) -> ast.expr:
    """The code ``_among(column, *values)``."""
    return ast.Call(ast.Name("_among", ast.Load()), [column, *values], [])


def _check_comparisons(tree: ast.AST, text: str) -> None:
    """Refuse ``a > 1 & b < 2``, which Python reads as ``a > (1 & b) < 2``."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and any(
            isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            for side in (node.left, *node.comparators)
        ):
            raise DataError(
                f"In {text}, & and | bind before a comparison, unlike in R. Put each comparison "
                "in parentheses: I((a > 1) & (b < 2))."
            )
