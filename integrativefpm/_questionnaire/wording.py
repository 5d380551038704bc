"""Words for a client: headings, the wording of options, and a filter in plain English."""

import ast
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any

from .._frames.labels import label_key
from .._samples.answers import expression
from .questions import Questionnaire

# A question's number or tag at the start of its text: "Q.1 ", "Q.A12 ", "B3a. ", "SATISF. ".
_TAG = re.compile(
    r"((Q\.? ?[A-Z]?|[A-Z]\.|Question )\d+(\w|\.\d)*[.:)]?|[A-Z][A-Z0-9_]{2,}[a-z]?[.:]"
    r"|[A-Z]{1,2}\d+\w*[.:)])\s+"
)
_QUESTION_NUMBER = re.compile(r"[A-Za-z]{1,2}\d+[a-z]?([_.]\d+)?")
_QUALTRICS_SUFFIX = " - Selected Choice"
_COMPARISONS: dict[type, str] = {
    ast.Eq: "{}",
    ast.NotEq: "other than {}",
    ast.Gt: "more than {}",
    ast.GtE: "{} or more",
    ast.Lt: "less than {}",
    ast.LtE: "{} or less",
    ast.In: "{}",
    ast.NotIn: "other than {}",
}
# "18 <= age" says what "age >= 18" does.
_REVERSED: dict[type, type] = {ast.Gt: ast.Lt, ast.GtE: ast.LtE, ast.Lt: ast.Gt, ast.LtE: ast.GtE}


def heading(name: str, title: str) -> str:
    """The title, after the question's number if its name is one and the title has none yet.

    >>> heading("q5", "Do you vote?"), heading("qa5", "Q.A5 Do you vote?")
    ('q5. Do you vote?', 'Q.A5 Do you vote?')
    """
    if not _QUESTION_NUMBER.fullmatch(name):
        return title
    # The title may spell the number in its own way, as "[Q5]", "5." or "Frage 5:".
    digits = int(re.findall(r"\d+", name)[0])
    own_number = rf"\W*[a-z.]{{1,4}}0*{digits}(?!\d)|(\w+ )?{digits}[a-z]?[.:)]|\d+[.)] "
    numbered = _TAG.match(title) or re.match(own_number, title, re.IGNORECASE)
    return title if numbered else f"{name}. {title}"


def shown_name(name: str, columns: Sequence[str]) -> str:
    """A question's name, less any start of its options' numbers that all of its columns share.

    >>> shown_name("q5_0", ["q5_01", "q5_02"]), shown_name("q5r", ["q5r1", "q5r2"])
    ('q5', 'q5')
    """
    if all(re.match(rf"{re.escape(name)}\d", column) for column in columns):
        return re.sub(r"[_.]\d+$|(?<=\d)[_.]?[rc]\d*$", "", name)
    return name


def without_tag(text: str) -> str:
    """A question's text without a number or tag in front."""
    tag = _TAG.match(text)
    return text[tag.end() :] if tag else text


def shared_wording(texts: Sequence[str]) -> tuple[str, list[str]]:
    """What the texts of several columns share, and what is left of each.

    >>> shared_wording(["Which do you use? - TV", "Which do you use? - Radio"])
    ('Which do you use?', ['TV', 'Radio'])
    """
    texts = [without_tag(text) for text in texts]
    if len(texts) == 1:
        return "", texts
    start = os.path.commonprefix(texts)
    # Exports put " - " before the option. Otherwise, cut at the last mark of punctuation.
    stem = start[: start.rindex(" - ")] if " - " in start else re.sub(r"[^-:?.–…]*$", "", start)
    rests = [text.removeprefix(stem) for text in texts]
    end = os.path.commonprefix([rest[::-1] for rest in rests])[::-1]
    if not stem and (asked := re.search(r"(?:\(| - )([^()]{15,})\)?$", end)):  # "TV (Which ...?)"
        stem, rests = asked[1], [rest.removesuffix(asked[0]) for rest in rests]
    stem = stem.strip(" -:–").removesuffix(_QUALTRICS_SUFFIX)
    return stem, [rest.strip(" -") or text for rest, text in zip(rests, texts, strict=True)]


def quoted(labels: Iterable[Any]) -> str:
    """Answers for a sentence, as in: “Yes”, “No” or 99."""
    shown = [f"“{label}”" if isinstance(label, str) else f"{label}" for label in labels]
    return " or ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def respondents(count: int) -> str:
    """Such as "1 respondent" or "1,200 respondents"."""
    return "1 respondent" if count == 1 else f"{count:,} respondents"


def title_of(questionnaire: Questionnaire, name: str) -> str:
    """A column's question text. An expression is put in words, or takes those of its columns."""
    if questionnaire.columns.candidates(name):
        return questionnaire.text(name).removesuffix(_QUALTRICS_SUFFIX)
    if condition := condition_in_words(questionnaire, name):
        return condition[0].upper() + condition[1:]
    factor = expression(questionnaire.columns, name)
    variables = list(factor.variables)
    # In ifelse(asked, answer, np.nan) the question is the answer's, and the rest is a filter.
    if filtered := re.search(r"^(?:I\()?ifelse\(.*, _(\d+), np\.nan\)+$", factor.code or ""):
        return questionnaire.text(variables[int(filtered[1])])
    return "Derived from " + " and ".join(without_tag(questionnaire.text(x)) for x in variables)


def base_in_words(questionnaire: Questionnaire, where: str) -> str:
    """Who a filter picks, for the line that starts with "Base:"."""
    words = condition_in_words(questionnaire, where)
    return f"Those for whom {words}" if words else "A subgroup of the respondents"


def condition_in_words(questionnaire: Questionnaire, condition: str) -> str | None:
    """A condition such as ``q6 == 'Yes'`` as a phrase, or None if it is too intricate."""
    factor = expression(questionnaire.columns, condition)
    tree = ast.parse(factor.code or "_0", mode="eval").body
    try:
        return _Phrases(questionnaire, factor.variables).condition(tree)
    except ValueError:
        return None


class _Phrases:
    """Puts a parsed condition in words, in which ``_0``, ``_1``, ... are the `variables`.

    Each method raises a ValueError for syntax that it has no words for.
    """

    def __init__(self, questionnaire: Questionnaire, variables: Sequence[str]) -> None:
        self.questionnaire, self.variables = questionnaire, variables

    def condition(self, node: ast.expr, within: type | None = None) -> str:
        """`within` is the operator, "and" or "or", of which this condition is one side."""
        match node:
            case ast.Call(func=ast.Name(id="I"), args=[inner]):
                return self.condition(inner, within)
            case ast.BinOp(left=left, op=ast.BitAnd() | ast.BitOr() as operator, right=right):
                word = " and " if isinstance(operator, ast.BitAnd) else " or "
                text = word.join(self.condition(side, type(operator)) for side in (left, right))
                return text if within in (None, type(operator)) else f"({text})"
            case ast.UnaryOp(ast.Invert(), ast.Call(ast.Name("_among"), [column, *values])):
                return self.comparison(column, ast.NotIn, ast.List(values))
            case ast.UnaryOp(op=ast.Invert() | ast.Not(), operand=inner):
                return f"not ({self.condition(inner)})"
            case ast.Compare(
                left=ast.Call() as test, ops=[ast.NotEq()], comparators=[ast.Constant(0)]
            ):
                return self.condition(test, within)  # "and" and "or" put "!= 0" after a call
            case ast.Compare(left=ast.Constant() as value, ops=[operator], comparators=[column]):
                return self.comparison(column, _REVERSED.get(type(operator), type(operator)), value)
            case ast.Compare(left=column, ops=[operator], comparators=[value]):
                return self.comparison(column, type(operator), value)
            case ast.Call(func=ast.Attribute(value=column, attr="isin"), args=[values]):
                return self.comparison(column, ast.In, values)
            case ast.Call(func=ast.Name(id="_among"), args=[column, *values]):
                return self.comparison(column, ast.In, ast.List(values))
            case ast.Call(ast.Attribute(column, "between"), [low, ast.Constant(high)], []):
                return f"{self.comparison(column, ast.Eq, low)} to {high!s}"
            case ast.Call(ast.Attribute(ast.Name() as column, "notna" | "notnull"), []):
                return f"“{self.text(column)}” was answered"
            case ast.Call(ast.Attribute(ast.Name() as column, "isna" | "isnull"), []):
                return f"“{self.text(column)}” was not answered"
            case ast.Name():
                return self.comparison(node, ast.Eq, ast.Constant("Yes"))
        raise ValueError

    def comparison(self, column: ast.expr, operator: type, values: ast.expr) -> str:
        """Such as "Age is 65 or more". A code that has a value label is shown by that label."""
        if not isinstance(column, ast.Name) or operator not in _COMPARISONS:
            raise ValueError
        name = self.variables[int(column.id[1:])]
        named = self.constants(values)
        if operator in (ast.Eq, ast.NotEq, ast.In, ast.NotIn):
            labels = {label_key(c): x for c, x in self.questionnaire.value_labels(name).items()}
            if self.questionnaire.declared("value_labels", name):
                named = [labels.get(label_key(value), value) for value in named]
        answer = _COMPARISONS[operator].format(quoted(named))
        text = self.text(column)
        if text.endswith(("?", "...", "…")) or "? " in text:
            return f"the answer to “{text}” is {answer}"
        return f"{text} is {answer}"

    def text(self, column: ast.Name) -> str:
        """The column's question text, without its number."""
        return without_tag(self.questionnaire.text(self.variables[int(column.id[1:])]))

    def constants(self, node: ast.expr) -> list[Any]:
        """The value, or the list of values, that a column is compared with."""
        match node:
            case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Call(ast.Name(id="c"), items):
                if items:
                    return [value for item in items for value in self.constants(item)]
        value = ast.literal_eval(node)
        return [("Yes" if value else "No") if isinstance(value, bool) else value]
