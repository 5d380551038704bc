"""R's logic for missing values: ``FALSE & NA`` is false, and ``TRUE | NA`` is true."""

import ast
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np

from .._frames.variables import Variable
from .._typing import Bools
from ..errors import DataError
from .evaluation import evaluate
from .expressions import Factor
from .learning import learns


def settled(factor: Factor, variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """The factor's columns in nonprob, with the gaps that cannot affect its value filled in.

    In ``(smokes == 1) & (cigarettes > 10)``, a non-smoker was never asked about cigarettes, and yet
    the value is known to be false. That gap is filled with an arbitrary answer, so that the row
    stays in the estimate. A gap on which the value does depend stays a gap.
    """
    gaps = {f"_{i}": variables[name].missing(0) for i, name in enumerate(factor.variables)}
    logical = re.search(r"[&|]|ifelse|where", factor.code or "")
    some = any(gap.any() for gap in gaps.values()) and not any(gap.all() for gap in gaps.values())
    if not (logical and some and len(gaps) > 1):
        return dict(variables)

    def filled(name: str, rows: Bools | bool) -> Variable:
        """The column with its first answer in its gaps among these rows."""
        column = variables[name]
        values, gap = column.values[0], column.missing(0)
        return replace(column, values=(np.where(gap & rows, values[~gap][0], values), values[:0]))

    without_gaps = {name: filled(name, True) for name in factor.variables}

    def truth(node: ast.expr) -> Bools:
        """Where a part of the call is true. This means something only where it is `known`."""
        if not any(isinstance(part, ast.Name) and part.id in gaps for part in ast.walk(node)):
            return np.asarray(getattr(node, "value", False), dtype=bool)
        return evaluate(replace(factor, code=ast.unparse(node)), without_gaps).values[0] != 0

    def known(node: ast.AST) -> Bools:
        """Where a part of the call has the same value whatever fills the gaps."""
        if isinstance(node, ast.Name) and node.id in gaps:
            return ~gaps[node.id]
        if isinstance(node, ast.Attribute) and node.attr == "nan":
            return np.array(False)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr):
            # One true side settles |, and one false side settles &.
            decisive = isinstance(node.op, ast.BitOr)
            left, right = known(node.left), known(node.right)
            by_left = left & (truth(node.left) == decisive)
            by_right = right & (truth(node.right) == decisive)
            return (left & right) | by_left | by_right
        chooses = isinstance(node, ast.Call) and ast.unparse(node.func) in ("ifelse", "np.where")
        if chooses and isinstance(node, ast.Call) and len(node.args) == 3:
            test, first, second = node.args
            return known(test) & np.where(truth(test), known(first), known(second))
        return reduce(np.logical_and, map(known, ast.iter_child_nodes(node)), np.array(True))

    rows = known(ast.parse(factor.code or "", mode="eval"))
    if learns(factor) and any((gap & rows).any() for gap in gaps.values()):
        raise DataError(
            f"{factor.label} takes a summary and has skipped answers, so it is unclear which rows "
            "the summary is of. Compute it as a column of the table, before weighting."
        )
    return dict(variables) | {name: filled(name, rows) for name in factor.variables}
