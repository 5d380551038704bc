"""How an expression uses one of its columns: as a quantity, or only to test for certain values."""

import ast
from typing import Any, NamedTuple

from .expressions import Factor

# These take their first argument's values as labels. ``_among`` is how ``%in%`` is written.
_TAKE_LABELS = {"_among", "C", "factor", "relevel"}
# These methods give a column's values back, with some of them recoded.
_RECODE = {"map", "replace", "astype", "fillna"}


class Use(NamedTuple):
    """`compared_with` has the numbers and labels that the column is compared with, or recodes."""

    as_quantity: bool
    compared_with: list[Any]


def use_of(factor: Factor, name: str, as_number: bool) -> Use:
    """How the factor uses its column `name`.

    In ``vote == "red"`` and ``q %in% c(1, 2)`` it is only tested. In ``10 * score`` and
    ``score >= 8`` it is a quantity. In ``score`` and ``ifelse(asked, score, NA)`` it is handed on,
    and so is a quantity only if the factor itself will be used `as_number`.
    """
    placeholder = f"_{factor.variables.index(name)}"
    tree = ast.parse(factor.code or placeholder, mode="eval")
    uses = {node for node in ast.walk(tree) if getattr(node, "id", None) == placeholder}
    if not as_number:
        uses -= _handed_on(tree.body)
    as_quantity, compared_with = False, []
    for parent in ast.walk(tree):
        children = list(ast.iter_child_nodes(parent))
        if uses.isdisjoint(children):
            continue
        if isinstance(parent, ast.Attribute) and parent.attr == "str":
            continue
        if isinstance(parent, ast.Attribute) and parent.attr in ("map", "replace"):
            as_quantity = True
            compared_with += _recoded(tree, parent)
        elif isinstance(parent, ast.Compare):
            as_quantity |= not isinstance(parent.ops[0], ast.Eq | ast.NotEq)
        elif not (isinstance(parent, ast.Call) and ast.unparse(parent.func) in _TAKE_LABELS):
            as_quantity = True
            continue
        compared_with += [value for child in children for value in _constant(child)]
    return Use(as_quantity, compared_with)


def _handed_on(node: ast.expr) -> set[ast.expr]:
    """The parts of an expression whose values become its result without any calculation."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("ifelse", "np.where"):
        return {part for branch in node.args[1:] for part in _handed_on(branch)}
    method = getattr(node, "func", None)
    if isinstance(method, ast.Attribute) and method.attr in _RECODE:
        return _handed_on(method.value)
    return {node}


def _recoded(tree: ast.AST, method: ast.Attribute) -> list[Any]:
    """The values that a call of ``x.map`` or ``x.replace`` gives new ones for."""
    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and call.func is method and call.args:
            first = call.args[0]
            listed = first.keys if isinstance(first, ast.Dict) else getattr(first, "elts", [first])
            return [value for node in listed if node for value in _constant(node)]
    return []


def _constant(node: ast.AST) -> list[Any]:
    """A list of the number or label that `node` spells, or an empty one."""
    if isinstance(node, ast.Constant):
        return [node.value]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return [-value for value in _constant(node.operand) if isinstance(value, int | float)]
    return []
