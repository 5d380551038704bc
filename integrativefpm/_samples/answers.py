"""Reading the respondents' table: a column or an expression as numbers, levels or a condition.

In every function, `rows` are the positions in the table of the rows in use, and the result has one
entry for each of them. A row that lacks an answer is NaN among numbers, and -1 among codes.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks.missing_codes import code_notes
from .._checks.thin_subgroups import non_answer_notes
from .._formulas.evaluation import can_repeat, evaluate
from .._formulas.expressions import AS_LEVELS, STRING, Factor, rewrite
from .._formulas.learning import learns
from .._formulas.logic import settled
from .._formulas.uses import Use, use_of
from .._frames.columns import Columns
from .._frames.harmonise import as_variable, harmonise
from .._frames.labels import as_number, as_truth, label_key, match_labels, tidy_label
from .._frames.non_answers import non_answer_reasons
from .._frames.variables import Variable
from .._messages import backticked, issue, listing, name_rows
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .outcomes import as_numbers

# No closed question has more answers than this.
MOST_LEVELS = 500
# A column with more values than this is not a closed question if few respondents share each one.
FEW_LEVELS, FEW_FOR_EACH = 20, 3
_ABOUT_GAPS = re.compile(r"\b(is|not|fill)(na|nan|null)\b|nan_to_num|isfinite")
# A column's placeholder in a factor's code, with any test of whether it is missing.
_COLUMN_OR_GAP_TEST = re.compile(rf"{STRING}|\b_(\d+)\b(?:\.(is|not)(?:na|null)\(\))?")
_WRITES_GAPS = re.compile(r"\b(np|numpy)\.nan\b|\bNone\b")


class Levels(NamedTuple):
    """Each row's place in `index`, or -1 where it has no answer."""

    codes: Ints
    index: pd.Index


class Respondents(Columns):
    """The respondents' table, with what is known about its columns from outside it.

    Parameters
    ----------
    frame
        The table.
    sample
        What messages call it.
    counts
        How many respondents each of its rows stands for. By default, one.
    reference
        The reference's table, whose labels the weighting matched with these.
    margins
        Whether that table only lists the levels of margins.
    value_labels
        ``{column: {code: label}}``, from the file that the table was read from.
    non_answers
        Labels or codes that mean a refusal or "don't know", besides the usual English ones.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        sample: str = "nonprob",
        counts: Floats | None = None,
        reference: pd.DataFrame | None = None,
        margins: bool = False,
        value_labels: Mapping[str, Mapping[Any, Any]] | None = None,
        non_answers: Collection[Any] = (),
    ) -> None:
        super().__init__(frame, sample)
        self.counts = np.ones(len(frame)) if counts is None else counts
        self.reference = Columns(pd.DataFrame() if reference is None else reference, "prob")
        self.margins = margins
        self.value_labels = value_labels or {}
        self.non_answers = non_answers

    @classmethod
    def of(cls, columns: Columns) -> "Respondents":
        """The same table, as `Respondents` even if nothing more is known about it."""
        return columns if isinstance(columns, cls) else cls(columns.frame, columns.sample)

    def read(self, name: str) -> Variable:
        """A whole column, in its own order of levels.

        Spellings that the weighting took for one level, such as "male" and "MALE", are one here.
        """
        own = as_variable(name, self.frame[name])
        if own.levels is None or (matched := self.matched(name)) is None:
            return own
        known = ~own.missing(0)
        twin_of = np.full(len(own.levels), -1)
        twin_of[own.values[0][known]] = matched.values[0][known]
        codes, distinct = pd.factorize(twin_of)
        if len(distinct) == len(own.levels):
            return own
        labels = tuple((matched.levels or ())[twin] for twin in distinct)
        return own.relabelled(codes, labels)

    def matched(self, name: str) -> Variable | None:
        """A whole column under the labels that it shares with the reference, if it has a twin."""
        if len(twins := self.reference.candidates(name)) != 1:
            return None
        try:
            both = harmonise(name, self.frame[name], self.reference.frame[twins[0]], [])
        except DataError:  # the weighting cannot have used this column, so it matched nothing
            return None
        return replace(both, values=(both.values[0], both.values[1][:0]))

    def non_answers_in(self, name: str, column: Variable) -> dict[Any, Bools]:
        """The codes or labels in a column that stand for no answer, each with its rows.

        "Not sure" between two real answers is the middle of a scale, and so is an answer.
        """
        values, labels = column.values[0], self.value_labels.get(name, {})
        if column.levels is None:  # only a number that has a label, or was declared, can be one
            numbers = {as_number(tidy_label(code)) for code in [*labels, *self.non_answers]}
            codes = levels = [number for number in numbers if number is not None]
        else:
            codes, levels = list(range(len(column.levels))), list(column.levels)
        # What the respondent saw: the file's label for a level if it has one, or else the level.
        wording = list(labels.values())
        shown = [
            level if place < 0 else wording[place]
            for level, place in zip(levels, match_labels(levels, labels), strict=True)
        ]
        found, unsure, declared = {}, [], set(map(label_key, self.non_answers))
        reasons = non_answer_reasons(shown)
        for level, code, label, reason in zip(levels, codes, shown, reasons, strict=True):
            if declared & {label_key(level), label_key(label)}:
                reason = "refused"
            if reason and (rows := values == code).any():
                found[level] = rows
                if reason == "unsure" and (column.levels is None or column.ordered):
                    unsure.append((level, code))
        if unsure:
            real = values[~column.missing(0) & ~np.any(list(found.values()), axis=0)]
            for level, code in unsure:
                if (real < code).any() and (real > code).any():
                    del found[level]
        return found


def declared_non_answers(given: Any) -> tuple[Any, ...]:
    """The user's `non_answers` as a tuple of plain labels and codes. One alone needs no list."""
    listed = given if pd.api.types.is_list_like(given) else [] if given is None else [given]
    if isinstance(given, Mapping) or not all(map(np.isscalar, listed)):
        raise DataError(
            f"non_answers must list labels or codes, such as ['Weiß nicht', 99], not {given!r}."
        )
    return tuple(map(tidy_label, listed))


def expression(columns: Columns, text: Any) -> Factor:
    """The factor for the name of a column, or for an expression in columns such as ``age > 65``."""
    if not isinstance(text, str):
        raise DataError(f"Name a column of {columns.sample}, as text, not {type(text).__name__}.")
    just_words = re.fullmatch(r"[\w .]*", text) and not re.search(r"\b(and|or|not) ", text)
    if columns.candidates(text) or just_words:
        return Factor.column(columns.find(text))
    if text.lstrip().startswith("~") and not _negates_an_operand(text):
        name = text.lstrip(" ~")
        opposite = name if name.isidentifier() else f"({name})"
        raise DataError(
            f"Write {name!r} without the '~'; for its opposite, write '1 - {opposite}'."
        )
    try:
        return rewrite(text, columns.find, lambda name: bool(columns.candidates(name)))
    except DataError:
        unquoted = re.sub(rf"{STRING}|`[^`]*`", "", text)
        bare = [name for name in columns.names if " " in name.strip() and name in unquoted]
        if not bare:
            raise
        name = max(bare, key=len)
        raise DataError(f"In {text}, put backticks around the column's name: `{name}`.") from None


def _negates_an_operand(text: str) -> bool:
    """Whether a leading '~' is the "not" of `~a | b`, rather than the start of an R formula."""
    removed = 1
    while removed:  # take out the brackets and their contents, innermost first
        text, removed = re.subn(r"\([^()]*\)", "", text)
    return re.match(r"\s*~\s*[\w.]*\s*[&|]", text) is not None


class Read(NamedTuple):
    """The values of some factors, on the rows that have all of them."""

    values: list[Variable]
    answered: Ints  # the places of those rows among the rows in use
    declined: Bools  # which rows in use are left out for a refusal or a "don't know"


def read_factors(
    columns: Columns,
    factors: Sequence[Factor],
    rows: Ints,
    quantities: Collection[Factor] = (),
    wanted: Bools | None = None,
    computed: Mapping[str, Variable] | None = None,
    state: dict[str, Any] | None = None,
) -> Read:
    """Compute the factors on the rows that have an answer to all of them.

    Parameters
    ----------
    quantities
        The factors whose values will be used as numbers. Non-answers count as missing in these,
        and wherever another factor calculates with them, as ``score >= 8`` does.
    wanted
        The rows whose values will be used, if not all. Only they are searched for suspect codes.
    computed
        The values of any variables that are not columns of the table, by name.
    state
        For a single factor, what it learns or has learned from its rows, as `evaluate` takes it.
    """
    table = Respondents.of(columns)
    names = list(dict.fromkeys(name for factor in factors for name in factor.variables))
    computed = computed or {}
    whole = {name: (computed.get(name) or table.read(name)).at((rows, rows[:0])) for name in names}
    inputs, declined = [], np.zeros(len(rows), dtype=bool)
    for factor in factors:
        own = {name: whole[name] for name in factor.variables}
        for name in [name for name in own if name not in computed]:
            use = use_of(factor, name, as_number=factor in quantities)
            own[name], removed = _without_non_answers(table, name, own[name], use)
            declined |= removed
        inputs.append(settled(factor, own))
    gaps = [column.missing(0) for own in inputs for column in own.values()]
    answered = np.flatnonzero(~np.any(gaps, axis=0))
    if len(answered) == 0:
        raise DataError(f"No row of {table.sample} has an answer to {listing(names)}.")

    values, counts = [], table.counts[rows[answered]]
    searched = np.ones(len(answered), dtype=bool) if wanted is None else wanted[answered]
    for factor, own in zip(factors, inputs, strict=True):
        if len(answered) < len(rows) and _ABOUT_GAPS.search(re.sub(STRING, "", factor.code or "")):
            raise DataError(
                f"{factor.label} asks about missing values, but rows without an answer are outside "
                "an estimate. Compute it as a column of the table, before weighting."
            )
        if learns(factor) and not can_repeat(counts):
            raise DataError(
                f"{factor.label} takes a summary of the rows, and this table holds too many, as "
                "counts, to list one by one. Write the summary's value in its place."
            )
        present = {name: column.at((answered, rows[:0])) for name, column in own.items()}
        as_levels = AS_LEVELS.match(factor.code) if factor.code else factor not in quantities
        for name, column in present.items():
            if column.levels is None and not as_levels and searched.any():
                found, sizes = column.values[0][searched], counts[searched]
                issue(
                    code_notes(
                        name, {table.sample: found}, factor.code or "", {table.sample: sizes}
                    )
                )
        if len(factors) == 1:  # on its own, text that looks like numbers is harmless
            present = {name: replace(column, doubt=None) for name, column in present.items()}
        values.append(evaluate(factor, present, counts, state))

    # An expression can make gaps of its own, as ``ifelse(sex == "f", vote, np.nan)`` does.
    kept = np.ones(len(answered), dtype=bool)
    for factor, variable in zip(factors, values, strict=True):
        if factor.code and (variable.levels is not None or _WRITES_GAPS.search(factor.code)):
            kept &= ~variable.missing(0)
    if not kept.any():
        raise DataError(f"{listing(f.label for f in factors)} is missing in every row.")
    values = [variable.at((np.flatnonzero(kept), rows[:0])) for variable in values]
    declined[answered] = False
    return Read(values, answered[kept], declined)


def _without_non_answers(
    table: Respondents, name: str, column: Variable, use: Use
) -> tuple[Variable, Bools]:
    """A column with its non-answers made missing, and the rows that had one.

    ``vote == "red"`` is a share, and non-answers stay in the base of a share. So they stay where a
    column is only tested for equality. A code that the expression compares with stays too.
    """
    removed = np.zeros(len(column.values[0]), dtype=bool)
    for label, rows in table.non_answers_in(name, column).items() if use.as_quantity else ():
        if match_labels([label], use.compared_with)[0] < 0:
            removed |= rows
    if not removed.any():
        return column, removed
    values = np.where(removed, np.nan if column.levels is None else -1, column.values[0])
    return replace(column, values=(values, values[:0])), removed


class Scores(NamedTuple):
    """A quantity on the rows in use."""

    values: Floats  # NaN where there is no answer
    declined: Bools  # the rows that are NaN because they hold a refusal or a "don't know"


def scores(
    columns: Columns, text: str, rows: Ints, wanted: Bools | None = None, raw: bool = False
) -> Scores:
    """A column or an expression as numbers, without non-answers. `raw` keeps a column's own.

    Yes and no count as 1 and 0. A value that is not a finite number is an error in the `wanted`
    rows, which by default are all, and is missing in the others.
    """
    factor = expression(columns, text)
    wanted = np.ones(len(rows), dtype=bool) if wanted is None else wanted
    (variable,), answered, declined = read_factors(
        columns, [factor], rows, [] if raw and factor.code is None else [factor], wanted
    )
    values, needed = np.full(len(rows), np.nan), wanted[answered]
    if variable.levels is not None and _words(variable):
        answered, variable = answered[needed], variable.at((np.flatnonzero(needed), rows[:0]))
        if words := _words(variable):
            name = backticked(factor.label) if factor.code is None else f"({text})"
            raise DataError(
                f"{text!r} has the labels {listing(words)}, which have no mean. Use "
                f'shares({text!r}), or the mean of "{name} == {words[0]!r}" for the share of one '
                "label. If the labels mean that there is no answer, list them in non_answers."
            )
    values[answered] = as_numbers(text, variable, [])
    undefined = np.zeros(len(rows), dtype=bool)
    undefined[answered] = ~np.isfinite(values[answered])
    if (undefined & wanted).any():
        where = name_rows(columns.frame.index[rows], undefined & wanted)
        raise DataError(f"{text} is infinite or undefined in {where}. Make those values missing.")
    values[undefined] = np.nan
    if raw and factor.code is None:
        counts = {columns.sample: Respondents.of(columns).counts[rows]}
        issue(code_notes(text, {columns.sample: values}, sizes=counts))
    return Scores(values, declined)


def _words(variable: Variable) -> list[Any]:
    """The labels in use that are not numbers; none if they are all yes or no."""
    labels = [(variable.levels or ())[code] for code in np.unique(variable.values[0])]
    if all(as_truth(label) is not None for label in labels):
        return []
    return [label for label in labels if as_number(label) is None]


def numbers(columns: Columns, text: str, rows: Ints) -> Floats:
    """A column as numbers, with any codes for non-answers still among them, or an expression."""
    values, declined = scores(columns, text, rows, raw=True)
    issue(non_answer_notes(text, Respondents.of(columns).counts[rows[declined]].sum()))
    return values


def condition(columns: Columns, text: Any) -> Factor:
    """The factor for a filter. A leading '~' is "not" there, and is not the start of a formula."""
    negated = isinstance(text, str) and text.lstrip().startswith("~")
    if negated and not columns.candidates(text):
        return replace(expression(columns, f"({text})"), label=text)
    return expression(columns, text)


def matching(columns: Columns, text: str, rows: Ints) -> Bools:
    """The rows that meet a condition, such as ``age >= 65``. A row with no answer does not.

    As in a mean, a code for "don't know" is no number, and so is not above or below any. To keep
    those who answered a question, write ``q5.notna()``.
    """
    factor, tests = _with_gap_tests(columns, condition(columns, text))
    met = np.zeros(len(rows), dtype=bool)
    (variable,), answered, _ = read_factors(columns, [factor], rows, [factor], met, tests)
    worded = variable.levels is not None and _words(variable)
    if worded or not np.isin(values := as_numbers(text, variable, []), (0, 1)).all():
        raise DataError(
            f"The filter {text!r} is not true or false in each row. Write a condition, such as "
            '"age >= 65" or "sex == \'f\'".'
        )
    if not values.any():
        raise DataError(f"No row meets the filter {text!r}.")
    met[answered] = values == 1
    # A code such as 999 deserves a warning only if it passes the filter, as it would `age >= 65`.
    read_factors(columns, [factor], rows, [factor], met, tests)
    return met


def _with_gap_tests(columns: Columns, factor: Factor) -> tuple[Factor, dict[str, Variable]]:
    """The factor with each ``x.isna()`` or ``x.notna()`` made a variable; and those variables.

    Such a test has a value in every row, whereas a row that lacks `x` itself is left out.
    """
    names: list[str] = []
    tests = {}

    def renumber(found: re.Match[str]) -> str:
        if found[1] is None:  # a string
            return found[0]
        name = factor.variables[int(found[1])]
        if found[2]:
            met = Respondents.of(columns).read(name).missing(0) == (found[2] == "is")
            name = f"{name}.{found[2]}na()"
            tests[name] = Variable((met.astype(float), np.zeros(0)), boolean=True)
        if name not in names:
            names.append(name)
        return f"_{names.index(name)}"

    code = _COLUMN_OR_GAP_TEST.sub(renumber, factor.code or "")
    return (Factor(tuple(names), code, factor.label) if tests else factor), tests


def levels(columns: Columns, text: str, rows: Ints) -> Levels:
    """The answers to a closed question. A declared level stays, even if nobody chose it."""
    factor = expression(columns, text)
    (variable,), answered, declined = read_factors(columns, [factor], rows)
    counts = Respondents.of(columns).counts[rows]
    issue(non_answer_notes(text, counts[declined].sum()))
    coded = variable.categorical()
    labels, own = levels_to_show(columns, factor, coded.levels or (), coded.values[0])
    used = int(np.count_nonzero(np.bincount(own)))
    answers = counts[answered].sum()
    if used > MOST_LEVELS or used > max(FEW_LEVELS, answers / FEW_FOR_EACH):
        raise not_levels(text, used, answers, variable.levels is not None)
    codes = np.full(len(rows), -1)
    codes[answered] = own
    return Levels(codes, pd.Index(labels, name=text))


def levels_to_show(
    columns: Columns, factor: Factor, every: Sequence[Any], codes: Ints
) -> tuple[list[Any], Ints]:
    """The labels that a table should list, and the `codes` renumbered to match.

    They are those of `every` that some row has, and any others that a Categorical column declares.
    Each of the latter goes in after the level that the column declares before it.
    """
    used = np.bincount(codes + 1, minlength=len(every) + 1)[1:] > 0
    labels, codes = list(compress(every, used)), renumbered(codes, used)
    column = None if factor.code else columns.frame[factor.label]
    if column is None or not isinstance(column.dtype, pd.CategoricalDtype):
        return labels, codes
    declared = [label for label in map(tidy_label, column.cat.categories) if label != ""]
    places = match_labels(declared, labels)
    after: dict[int, list[Any]] = {}
    previous = -1
    for label, place in zip(declared, places, strict=True):
        if place < 0:
            after.setdefault(previous, []).append(label)
        else:
            previous = place
    merged = list(after.get(-1, []))
    for place, label in enumerate(labels):
        merged += [label, *after.get(place, [])]
    order = {label: place for place, label in enumerate(dict.fromkeys(merged))}
    return list(order), np.array([*(order[label] for label in labels), -1])[codes]


def not_levels(
    text: str, used: int, answers: float, worded: bool, as_codes: bool = False
) -> DataError:
    """The error for a column whose values are too many to be the levels of a table.

    `worded` says that they are labels, and `as_codes` that declaring them codes would help.
    """
    kind = "free text or an identifier" if worded else "a quantity"
    fix = "Code it into categories" if worded else "Take its mean, or cut it into bands"
    if as_codes and not worded:
        fix += f". If the numbers are codes, write C({backticked(text)})"
    return DataError(
        f"{text!r} has {used:,} different values in {answers:,.0f} answers, so it looks like "
        f"{kind}. {fix}."
    )


def renumbered(codes: Ints, kept: Bools) -> Ints:
    """The codes among the `kept` levels alone. A row in any other level gets -1."""
    return np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[codes]
