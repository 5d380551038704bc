"""One factor of a formula: a column, or a call in R's or patsy's dialect rewritten as Python."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from ..errors import DataError

NAME = r"(?:[^\W\d]|\.[^\W\d])[\w.]*"
STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_TOKEN = re.compile(
    rf"""\bQ\(\s*(?P<quoted>{STRING})\s*\) | (?P<string>{STRING}) | `(?P<ticked>[^`]*)`
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) | (?<=[)\]])(?P<attribute>\.[\w.]+)
    | (?P<name>{NAME})(?P<after>\s*(?:\(|=(?!=)))? | (?P<power>\^)""",
    re.VERBOSE,
)
_WORDS = {"TRUE": "True", "FALSE": "False", "as.factor": "factor", "as.numeric": "as_numeric"}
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
        if token["power"]:
            return "**"
        name, after = token["name"], token["after"] or ""
        if name is None or after.endswith("="):
            return token[0]
        if not after and name not in _WORDS and exists(name):
            return placeholder(name)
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
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            # Truth values add up, as in R; NumPy would take their "or".
            node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
    if not variables:
        raise DataError(f"{text} in the formula uses no column. Remove it.")
    code = ast.unparse(tree)
    return Factor.column(variables[0]) if code == "_0" else Factor(tuple(variables), code, text)
