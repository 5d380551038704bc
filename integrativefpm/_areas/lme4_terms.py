"""lme4's random intercepts, such as ``(1 | g)``, written as ordinary terms of a formula."""

import re
from typing import Any

from .._formulas.expressions import STRING
from ..errors import DataError

# Text in quotes or backticks is skipped whole, so that a bracket or a bar inside it means nothing.
_MARK = re.compile(rf"{STRING}|`[^`]*`|\|\||.", re.DOTALL)


def without_bars(formula: Any) -> Any:
    """The formula with ``(1 | g)`` as ``C(g)``, and ``(1 | a:b)`` as ``C(a):C(b)``.

    ``C`` is there because lme4 takes a grouping column for categories even if it holds numbers.
    ``(1 | a/b)`` nests b in a, as in lme4. Anything that is not text is left for the parser to
    refuse.
    """
    if not isinstance(formula, str) or "|" not in formula:
        return formula
    return "".join(map(_plain_term, _split(formula, "~", "+", "-")))


def _plain_term(piece: str) -> str:
    """One piece of a sum, rewritten if it is a bracket with a bar in it."""
    term = piece.strip()
    if not (term.startswith("(") and term.endswith(")")):
        return piece
    effects, *rest = _split(term[1:-1], "|", "||")
    if not rest:
        return piece
    if len(rest) != 2 or not rest[1].strip():
        raise DataError(f"Cannot read {term} in the formula. Write a pooled term as (1 | column).")
    if effects.strip() != "1":
        raise DataError(
            f"{term} asks for random slopes, which mrp does not fit in lme4's form. Write "
            f"(1 | {rest[1].strip()}). To let the effect of x differ between its levels, add the "
            f"interaction x:{rest[1].strip()}, which is pooled by itself."
        )
    parts = [part.strip() for part in _split(rest[1], ":", "/")]
    grouping = (part if part in (":", "/") or "(" in part[1:] else f"C({part})" for part in parts)
    return f" ({''.join(grouping)}) "


def _split(text: str, *separators: str) -> list[str]:
    """The text cut at the separators that stand outside all brackets. They are kept as pieces."""
    pieces, depth = [""], 0
    for mark in _MARK.findall(text):
        depth += (mark in ("(", "[", "{")) - (mark in (")", "]", "}"))
        if depth == 0 and mark in separators:
            pieces += [mark, ""]
        else:
            pieces[-1] += mark
    return pieces
