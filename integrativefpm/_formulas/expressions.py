"""One factor of a formula: a column, or a call in R's or patsy's dialect rewritten as Python."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce

from ..errors import DataError

NAME = r"(?:[^\W\d]|\.[^\W\d])[\w.]*"
STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(
    rf"""\bQ\(\s*(?P<quoted>{STRING})\s*\) | (?P<string>{STRING}) | `(?P<ticked>[^`]*)`
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) | (?<=[)\]])(?P<attribute>\.[\w.]+)
    | (?P<name>{NAME})(?P<after>\s*(?:\(|=(?!=)))? | (?P<operator>\^|%in%)""",
    re.VERBOSE,
)
_WORDS = {"TRUE": "True", "FALSE": "False", "as.factor": "factor"}
_WORDS |= {"as.numeric": "as_numeric", "as.integer": "as_integer"}
_WORDS |= {word: word for word in ("True", "False", "None", "and", "or", "not", "in")}
# What may stand in a call without being called itself, unless a column has its name.
_VALUES = {"np", "numpy", "contr", "Treatment", "Sum", "Helmert", "Poly", "Diff", "int", "float"}


@dataclass(frozen=True)
class Factor:
    """`code` is Python in which ``_0``, ``_1``, ... are the `variables`; None for a bare column."""

    variables: tuple[str, ...]
    code: str | None
    label: str = field(compare=False)

    @classmethod
    def column(cls, name: str) -> "Factor":
        return cls((name,), None, name)


class _Membership(ast.NodeTransformer):
    """``x %in% c(a, b)`` and ``x.isin([a, b])`` become comparisons, whose labels are checked."""

    def __init__(self, text: str) -> None:
        self.text = text

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        # %in% stands as @, which binds less tightly than it does in R.
        if isinstance(node.left, ast.BinOp) or not (values := _listed(node.right)):
            raise DataError(f"In {self.text}, write %in% as in I(x %in% c('a', 'b')).")
        return _any_equal(node.left, values)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        method = node.func
        if isinstance(method, ast.Attribute) and method.attr == "isin" and len(node.args) == 1:
            return _any_equal(method.value, values) if (values := _listed(node.args[0])) else node
        return node


def _listed(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "c":
        return node.args
    return node.elts if isinstance(node, ast.List | ast.Tuple | ast.Set) else []


def _any_equal(column: ast.expr, values: list[ast.expr]) -> ast.expr:
    tests: list[ast.expr] = [ast.Compare(column, [ast.Eq()], [value]) for value in values]
    return reduce(lambda first, second: ast.BinOp(first, ast.BitOr(), second), tests)


def rewrite(text: str, find: Callable[[str], str], exists: Callable[[str], bool]) -> Factor:
    """Columns become placeholders, so that a column's name is never evaluated."""
    variables: list[str] = []

    def placeholder(name: str) -> str:
        name = find(name)
        if name not in variables:
            variables.append(name)
        return f"_{variables.index(name)}"

    def replace(token: re.Match[str]) -> str:
        if token["quoted"]:
            return placeholder(ast.literal_eval(token["quoted"]))
        if token["ticked"] is not None:
            return placeholder(token["ticked"])
        if token["operator"]:
            return "**" if token["operator"] == "^" else "@"
        name, after = token["name"], token["after"] or ""
        if name is None or after.endswith("="):
            return token[0]
        if not after and name not in _WORDS and exists(name):
            return placeholder(name)
        if not after and name in ("T", "F"):
            return str(name == "T")
        head, dot, rest = name.partition(".")
        if name in _WORDS or head in _VALUES:
            return _WORDS.get(name, name) + after
        if dot and exists(head):
            return placeholder(head) + dot + rest + after
        return token[0] if after else placeholder(name)

    source = _TOKEN.sub(replace, text[1:-1] if text.startswith("{") else text)
    try:
        tree = ast.parse(source.strip(), mode="eval")
    except SyntaxError:
        raise DataError(
            f"Cannot read {text} in the formula. Inside a call, write Python, with ^ or ** for a "
            "power and backticks around an unusual column name."
        ) from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare) and any(
            isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)
            for side in (node.left, *node.comparators)
        ):
            raise DataError(
                f"In {text}, & and | bind before a comparison, unlike in R. Put each comparison "
                "in parentheses: I((a > 1) & (b < 2))."
            )
    tree = _Membership(text).visit(tree)
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            # Truth values add up, as in R; NumPy would take their "or".
            node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
    if not variables:
        raise DataError(f"{text} in the formula uses no column. Remove it.")
    code = ast.unparse(tree)
    return Factor.column(variables[0]) if code == "_0" else Factor(tuple(variables), code, text)
