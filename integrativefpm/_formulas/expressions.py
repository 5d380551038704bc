"""One factor of a formula: a column, or a call in R's or patsy's dialect rewritten as Python."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from ..errors import DataError
from .operators import as_in_r, too_deep

# A range such as 1:5 is written out number by number, so a longer one than this is refused.
_MOST_CODES = 100_000
# Matches the code of a factor that takes its column's values as levels, such as C(x).
AS_LEVELS = re.compile(r"((C|factor|relevel)\()+_0[,)]")

NAME = r"(?:[^\W\d]|\.[^\W\d])[\w.]*"
STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# The pieces of a call that `rewrite` treats specially, in order: patsy's Q("name"), a string, a
# backticked name, R's range low:high, a number, a method after a bracket, a name, and an operator.
_TOKEN = re.compile(
    rf"""\bQ\(\s*(?P<quoted>{STRING})\s*\) | (?P<string>{STRING}) | `(?P<ticked>[^`]*)`
    | (?P<before>%in%|[(,=]) \s* (?P<low>-?\d+) \s*:\s* (?P<high>-?\d+)
      (?=\s*(?:[,)&|}}]|$|and\b|or\b))
    | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)L? | (?<=[)\]])(?P<attribute>\.[\w.]+)
    | (?P<name>{NAME})(?=(?P<after>\s*(?:\(|=(?!=)))?) | (?P<operator>\^|%in%)""",
    re.VERBOSE,
)
# Words that are never columns, each with its spelling in Python.
_WORDS = {"TRUE": "True", "FALSE": "False", "as.factor": "factor"}
_WORDS |= {"as.numeric": "as_numeric", "as.integer": "as_integer"}
_WORDS |= {word: word for word in ("True", "False", "None", "and", "or", "not", "in")}
# Names that may appear in a call without brackets after them, unless a column has the same name.
_VALUES = {"np", "numpy", "contr", "Treatment", "Sum", "Helmert", "Poly", "Diff", "int", "float"}


@dataclass(frozen=True)
class Factor:
    """A column, or a call on columns.

    Attributes
    ----------
    variables
        The names of the columns that it reads.
    code
        The call as Python, in which ``_0``, ``_1`` and so on stand for the `variables`. It is None
        for a bare column.
    label
        The factor as the user wrote it. Two factors that differ only in this are equal.
    """

    variables: tuple[str, ...]
    code: str | None
    label: str = field(compare=False)

    @classmethod
    def column(cls, name: str) -> "Factor":
        """The factor that is just this column."""
        return cls((name,), None, name)


def _sequence(low: int, high: int) -> str:
    """R's range ``low:high`` as a list: ``1:3`` becomes ``c(1, 2, 3)``."""
    if abs(high - low) >= _MOST_CODES:
        raise DataError(
            f"{low}:{high} has over {_MOST_CODES:,} values. Compare with its two ends instead."
        )
    step = 1 if low <= high else -1
    return f"c({', '.join(map(str, range(low, high + step, step)))})"


def rewrite(text: str, find: Callable[[str], str], exists: Callable[[str], bool]) -> Factor:
    """The factor for one call or expression, such as ``log(`house price`)`` or ``age^2``.

    Each column is replaced by a placeholder, so that its name is never run as code. `find` gives
    the table's own spelling of a name, or raises an error, and `exists` says whether it would.
    """
    variables: list[str] = []

    def placeholder(name: str) -> str:
        name = find(name)
        if name not in variables:
            variables.append(name)
        return f"_{variables.index(name)}"

    def replace(token: re.Match[str]) -> str:
        """The Python for one match of `_TOKEN`."""
        if token["quoted"]:
            return placeholder(ast.literal_eval(token["quoted"]))
        if token["ticked"] is not None:
            return placeholder(token["ticked"])
        if token["low"]:
            before = token["before"].replace("%in%", "@")
            earlier = token.string[: token.start()]
            if earlier.count("{") > earlier.count("}"):
                return token[0]  # an entry of a dict
            return before + _sequence(int(token["low"]), int(token["high"]))
        if token["number"]:
            return token["number"]
        if token["operator"]:
            # Python has no %in%, so @ holds its place until `as_in_r` turns it into a call.
            return "**" if token["operator"] == "^" else "@"
        name, after = token["name"], token["after"] or ""
        if name is None or after.endswith("="):  # a string, or the name of an argument
            return token[0]
        if not after and name not in _WORDS and exists(name):
            return placeholder(name)
        if not after and name in ("T", "F"):
            return str(name == "T")
        if not after and name == "NA":
            return "np.nan"
        head, dot, rest = name.partition(".")
        if name in _WORDS or head in _VALUES:
            return _WORDS.get(name, name)
        if dot and exists(head):  # a column's method, as in age.clip(18)
            return placeholder(head) + dot + rest
        return token[0] if after else placeholder(name)

    source = _TOKEN.sub(replace, text[1:-1] if text.startswith("{") else text)
    try:
        tree = ast.parse(f"({source}\n)", mode="eval")
        code = ast.unparse(as_in_r(tree, text))
        ast.parse(code, mode="eval")  # the rewritten call may be deeper
    except (RecursionError, MemoryError):  # how Python's parser reports its own limits
        raise too_deep() from None
    except SyntaxError as error:
        if "nested" in error.msg:
            raise too_deep() from None
        raise DataError(
            f"Cannot read {text}. Write it as in Python, with == to test for equality, ^ or ** for "
            "a power, ~(...) for R's !, and backticks around an unusual column name."
        ) from None
    if not variables:
        raise DataError(f"{text} uses no column. Remove it.")
    if isinstance(tree.body, ast.Tuple):
        raise DataError(f"{text} lists several things. Name one column, or write one expression.")
    return Factor.column(variables[0]) if code == "_0" else Factor(tuple(variables), code, text)
