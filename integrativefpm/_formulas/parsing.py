"""From a formula's text to its terms, by R's rules.

formulaic encodes the terms but does not parse them: it would take half a second over a thousand
columns, and could not refuse ``.^3`` before expanding it.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from .._frames.columns import Columns
from ..errors import DataError
from .expressions import NAME, STRING, Factor, rewrite
from .operators import MAX_DEPTH, too_deep

# A fit holds matrices with a row and a column for each design column: over 3 GB each beyond this.
MAX_COLUMNS = 20_000

# A main effect has one factor, and an interaction several.
Term = tuple[Factor, ...]
# Terms in order, each under the set of its factors, since a:b and b:a are the same term.
Terms = dict[frozenset[Factor], Term]

_TOKEN = re.compile(rf"\s*(`[^`]*`|{NAME}|\d+\.?\d*|\*\*|%in%|[-+*/:^().~{{])")
# These find brackets. They match strings and backticked names too, to skip any brackets in those.
_CALL_BRACKETS = re.compile(rf"{STRING}|`[^`]*`|[(){{}}]")
_BRACKETS = re.compile(rf"{STRING}|`[^`]*`|[][(){{}}]")
_OFFSET = re.compile(r"offset\s*\(")
_OPEN = re.compile(r"\s*\(")
# Left of ~, R takes these as arithmetic. The rules for terms would instead read y^2 or y + 1 as
# plain y, so they are refused there.
_ARITHMETIC = frozenset(["-", "*", "/", ":", "^", "**", "%in%", "0", "1"])


def too_wide(count: int) -> DataError:
    """The error for a formula that needs `count` design columns, which is too many."""
    return DataError(
        f"The formula needs at least {count:,} design columns, and the limit is {MAX_COLUMNS:,}. "
        "Use fewer interactions, or merge the levels of the largest factors."
    )


def _tokens(text: str) -> list[str]:
    """Split a formula into names and operators. A whole call, such as ``log(x + 1)``, is one."""
    text = unicodedata.normalize("NFC", text).strip()
    depths = accumulate((mark in "([{") - (mark in ")]}") for mark in _BRACKETS.findall(text))
    if max(depths, default=0) > MAX_DEPTH:
        raise too_deep()
    tokens, place = [], 0
    while place < len(text):
        match = _TOKEN.match(text, place)
        if match is None:
            raise DataError(
                f"Cannot read the formula at {text[place : place + 20].strip()!r}. Put backticks "
                "around an unusual column name, and I(...) around arithmetic or a comparison."
            )
        start, place = match.span(1)
        if match[1] == "{" or (re.match(NAME, match[1]) and _OPEN.match(text, place)):
            depth = 0
            for mark in _CALL_BRACKETS.finditer(text, start):
                depth += (mark[0] in "({") - (mark[0] in ")}")
                if depth == 0:
                    place = mark.end()
                    break
            else:
                raise DataError(f"The formula has an unclosed bracket in {text[start:]!r}.")
        tokens.append(text[start:place])
    return tokens


def _cross(left: Terms, right: Terms) -> Terms:
    """``left:right``: the interaction of each term on the left with each on the right."""
    crossed: Terms = {}
    for first in left.values():
        for second in right.values():
            term = tuple(dict.fromkeys(first + second))
            crossed.setdefault(frozenset(term), term)
        if len(crossed) > MAX_COLUMNS:
            raise too_wide(len(crossed))
    return crossed


def _merged(first: Terms, *others: Terms) -> Terms:
    """Add the other terms to `first`, in place. If both have a:b and b:a, the earlier is kept."""
    for other in others:
        for key, term in other.items():
            first.setdefault(key, term)
    return first


def _product(terms: Terms) -> Terms:
    """The one interaction of all the factors in these terms: ``a + b`` gives ``a:b``."""
    term = tuple(dict.fromkeys(factor for term in terms.values() for factor in term))
    return {frozenset(term): term} if term else {}


def _operand(terms: Terms, operator: str) -> Terms:
    """The terms on one side of `operator`. Having none is an error: R reads ``1/z`` as no term."""
    if not terms:
        raise DataError(
            f"The formula has no term on one side of {operator!r}, so the other side would be "
            "lost. Write that side alone, or put I(...) around arithmetic, as in I(1/x)."
        )
    return terms


class _Parser:
    """Reads one side of a formula, with a method for each level of R's precedence.

    From loosest to tightest, the operators are ``+ -``, ``* /``, ``%in%``, ``:`` and ``^``. As in
    R, 1 and 0 are not terms: wherever they stand they switch the intercept on or off, and the last
    one wins. `dot` gives the columns that ``.`` stands for. Afterwards, `named` has the factors
    that were written out, and `offsets` the contents of each ``offset(...)``.
    """

    def __init__(
        self, tokens: list[str], columns: tuple[Columns, Columns], dot: Callable[[], list[str]]
    ) -> None:
        self.tokens = tokens[::-1]
        self.columns, self.dot = columns, dot
        self.named: set[Factor] = set()
        self.offsets: list[Factor] = []
        self.operator: str | None = None  # the last one that was taken
        self.intercept = True
        self.adding = True  # false inside whatever is being subtracted

    def parse(self) -> list[Term]:
        """The terms, with main effects first, then pairs, and so on."""
        terms = self._sum()
        if self.tokens:
            raise DataError(
                f"The formula has {self.tokens[-1]!r} where an operator should be. Put backticks "
                "around a column name that has spaces, such as `age group`."
            )
        if not self.intercept:
            raise DataError("The method needs an intercept. Remove '- 1' or '+ 0'.")
        return sorted(terms.values(), key=len)

    def _next(self, *operators: str) -> str | None:
        """Take the next token if it is one of `operators`."""
        if not self.tokens or self.tokens[-1] not in operators:
            return None
        self.operator = self.tokens.pop()
        return self.operator

    def _sum(self) -> Terms:
        """``a + b - c``: add terms, and remove them."""
        terms: Terms = {}
        while True:
            signs = []
            while sign := self._next("+", "-"):
                signs.append(sign)
            outer, subtract = self.adding, signs.count("-") % 2 == 1
            self.adding = outer != subtract
            part = self._nested()
            self.adding = outer
            if "-" in signs[1:] and not terms.keys().isdisjoint(part):
                raise DataError(
                    f"R ignores a term after {' '.join(signs)!r}. Write one sign: - to remove the "
                    "term, + to keep it."
                )
            if subtract:
                terms = {key: term for key, term in terms.items() if key not in part}
            elif "-" not in signs:
                _merged(terms, part)
            if self.tokens[-1:] not in (["+"], ["-"]):
                return terms

    def _nested(self) -> Terms:
        """``a * b``, which is ``a + b + a:b``; and ``a / b``, which is ``a + a:b``."""
        terms = self._within()
        while operator := self._next("*", "/"):
            left, right = dict(_operand(terms, operator)), self._within()
            if operator == "*":
                terms = _merged(left, right, _cross(terms, right))
            else:
                terms = _merged(left, _cross(_product(terms), right))
        return terms

    def _within(self) -> Terms:
        """``a %in% b``, which is ``a:b``."""
        terms = self._interaction()
        while self._next("%in%"):
            terms = _cross(_operand(terms, "%in%"), _product(self._interaction())) or terms
        return terms

    def _interaction(self) -> Terms:
        """``a:b``."""
        terms = self._power()
        while self._next(":"):
            terms = _cross(_operand(terms, ":"), _operand(self._power(), ":"))
        return terms

    def _power(self) -> Terms:
        """``(a + b + c)^2``: the terms, and their interactions up to that order."""
        terms = base = self._atom()
        if self._next("^", "**"):
            order = self.tokens.pop() if self.tokens else ""
            if not order.isdigit() or int(order) < 1:
                raise DataError("Outside a call, ^ needs a whole number, as in (a + b)^2.")
            for _ in range(min(int(order), len(base)) - 1):
                terms = _merged(dict(terms), _cross(terms, base))
        return terms

    def _atom(self) -> Terms:
        """A column, a call, ``.``, 0 or 1, or a formula in parentheses."""
        if not self.tokens:
            raise DataError("A side of the formula is empty, or ends in an operator.")
        token = self.tokens.pop()
        if token == "(":
            terms = self._sum()
            if not self._next(")"):
                raise DataError("The formula has an unclosed parenthesis.")
            return terms
        if token in ("0", "1"):
            self.intercept = (token == "1") == self.adding
            return {}
        if token == ".":
            return {frozenset([f]): (f,) for f in map(Factor.column, self.dot())}
        if _OFFSET.match(token):
            alone = self.operator in (None, "+") and self.tokens[-1:] in ([], ["+"], ["-"])
            if not (alone and self.adding):
                raise DataError(f"Add {token} to the formula with +, as a term of its own.")
            inside = token[token.index("(") + 1 : -1]
            self.offsets.append(rewrite(inside, self._find, self._exists))
            return {}
        if token[0] == "`":
            factor = Factor.column(self._find(token[1:-1]))
        elif token[-1] in ")}" and len(token) > 1:
            factor = rewrite(token, self._find, self._exists)
        elif re.match(NAME, token):
            factor = Factor.column(self._find(token))
        else:
            raise DataError(
                f"The formula has {token!r} where a term should be. Put I(...) around arithmetic, "
                "and backticks around an unusual column name."
            )
        self.named.add(factor)
        return {frozenset([factor]): (factor,)}

    def _exists(self, name: str) -> bool:
        """Whether either sample has such a column."""
        return any(columns.candidates(name) for columns in self.columns)

    def _find(self, name: str) -> str:
        """The column's name as nonprob spells it.

        A column that only the reference has is found too, since ``. - weight`` may subtract it.
        """
        nonprob, prob = self.columns
        only_in_prob = prob.candidates(name) and not nonprob.candidates(name)
        return prob.find(name) if only_in_prob else nonprob.find(name)


@dataclass(frozen=True)
class Model:
    """The parsed formulas of one fit.

    Attributes
    ----------
    outcomes
        What stands left of ``~``.
    terms, sampling_terms
        The terms of the outcome model and of the sampling score, without the intercept.
    keep
        The terms that selection may not drop.
    unnamed
        The factors that came in only through ``.``.
    offsets
        The contents of each ``offset(...)``, which only a regression may have.
    """

    outcomes: tuple[Factor, ...]
    terms: tuple[Term, ...]
    sampling_terms: tuple[Term, ...]
    keep: tuple[Term, ...]
    unnamed: frozenset[Factor]
    offsets: tuple[Factor, ...] = ()

    @property
    def variables(self) -> list[str]:
        """The columns that the terms read."""
        return list(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    @cached_property
    def all_terms(self) -> tuple[Term, ...]:
        """The terms of both models, each once."""
        both = {frozenset(term): term for term in self.terms + self.sampling_terms}
        return tuple(both.values())

    def factors_using(self, name: str) -> list[Factor]:
        """The factors that read the column `name`."""
        return self._factors_by_column.get(name, [])

    @cached_property
    def _factors_by_column(self) -> dict[str, list[Factor]]:
        found: dict[str, list[Factor]] = {}
        for factor in self.factors:
            for name in factor.variables:
                found.setdefault(name, []).append(factor)
        return found

    @property
    def factors(self) -> list[Factor]:
        """The factors of all the terms, each once."""
        return list(dict.fromkeys(factor for term in self.all_terms for factor in term))


def parse(
    formula: object,
    sampling_formula: object,
    keep: list[str],
    columns: Columns | tuple[Columns, Columns],
    reserved: frozenset[str],
    *,
    outcome: bool = True,
    offset: bool = False,
) -> Model:
    """The terms of the formulas, over the `columns` of both samples or of one table alone.

    `reserved` are the weight and design columns, which ``.`` leaves out. With ``outcome=False``
    the formula is one-sided, as in ``~ age + sex``, and the model has no outcomes. Without
    `offset`, an ``offset(...)`` is an error. `keep` lists columns or terms, as text.
    """
    nonprob, prob = pair = columns if isinstance(columns, tuple) else (columns, columns)
    tokens = _tokens(formula) if isinstance(formula, str) else []
    if tokens and not outcome and "~" not in tokens:
        tokens = ["~", *tokens]
    if tokens.count("~") != 1 or (outcome and tokens[0] == "~"):
        example = "y ~ age + sex" if outcome else "~ age + sex"
        raise DataError(f"The formula must be text such as {example!r}, not {formula!r}.")
    split = tokens.index("~")
    if split and not outcome:
        raise DataError(
            f"This formula takes no outcome, but has {' '.join(tokens[:split])!r} left of ~. "
            "Give only the covariates, as in '~ age + sex'."
        )
    left = _Parser(tokens[:split], (nonprob, nonprob), list).parse() if outcome else []
    if outcome and (
        not left
        or any(map(_OFFSET.match, tokens[:split]))
        or not _ARITHMETIC.isdisjoint(tokens[:split])
    ):
        raise DataError("Left of ~, list outcomes with +, and put I(...) around arithmetic.")
    outcomes = tuple(term[0] for term in left)
    taken = {name for factor in outcomes for name in factor.variables}

    def dot() -> list[str]:
        """The columns that ``.`` stands for: those of both samples, but for outcomes and design.

        If nonprob has both "Age" and "age", only the one that prob spells exactly is taken.
        """
        shared = [
            name
            for name in dict.fromkeys(nonprob.names)
            if name not in taken and name not in reserved
            if (twins := prob.candidates(name)) and reserved.isdisjoint(twins)
            if name in twins or not any(twin in nonprob.candidates(twin) for twin in twins)
        ]
        if not shared:
            cause = "the table has" if nonprob is prob else "nonprob and prob share"
            raise DataError(f"'.' stands for no column: {cause} no covariate.")
        return shared

    named: set[Factor] = set()
    offsets: list[Factor] = []

    def right_side(tokens: list[str]) -> tuple[Term, ...]:
        """The terms of one right side. Its named factors and offsets are noted on the way."""
        parser = _Parser(tokens[1:] if tokens[:1] == ["~"] else tokens, pair, dot)
        terms = parser.parse()
        named.update(parser.named)
        offsets.extend(parser.offsets)
        if offsets and not offset:
            raise DataError(
                "offset() is only for Weighted.regress. Here, take it out of the formula, or make "
                f"{offsets[0].label} a covariate like any other."
            )
        if len(terms) > MAX_COLUMNS:
            raise too_wide(len(terms))
        return tuple(terms)

    terms = sampling_terms = right_side(tokens[split:])
    if sampling_formula is not None:
        if not isinstance(sampling_formula, str) or "~" in _tokens(sampling_formula)[1:]:
            raise DataError(
                f"sampling_formula must be text such as '~ age + sex', not {sampling_formula!r}."
            )
        sampling_terms = right_side(_tokens(sampling_formula))
    kept: list[Term] = []
    for text in keep:
        kept += right_side([f"`{text}`"] if nonprob.candidates(text) else _tokens(text))
    used = {factor for term in terms + sampling_terms for factor in term}
    for factor in used:
        if Factor.column(factor.variables[0]) in outcomes and factor.code is None:
            raise DataError(f"{factor.label!r} is an outcome, so it cannot be a covariate too.")
    return Model(
        outcomes, terms, sampling_terms, tuple(kept), frozenset(used - named), tuple(offsets)
    )
