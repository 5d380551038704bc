"""Reading the population values that a user trusts, as benchmarks for an audit."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._checks import audit_notes
from .._files.decimals import read_figures
from .._frames.columns import as_frame
from .._frames.labels import label_finder, match_labels, tidy_label
from .._frames.non_answers import is_non_answer
from .._messages import Note, fold, issue, listing, suggest
from .._references.census import Census
from .._references.design import Complete, Design
from .._references.reference import Reference, read_reference
from .._references.survey_design import SurveyDesign
from .._references.totals import Totals
from .._samples import answers
from .._samples.answers import Respondents
from .._typing import Bools, Floats, Ints
from ..errors import DataError

# What the argument `known` may be, alone or in a list.
KnownLike: TypeAlias = (
    "Mapping[str, Any] | pd.Series | pd.DataFrame | SurveyDesign | Census | Totals"
)

# Published shares are rounded, so their sum may miss 1 by this much.
_ROUNDING = 0.02
# No share has a larger standard error than a single observation of a 50% share.
_LARGEST_SE_OF_SHARE = 0.5
# Whole numbers that never repeat in this many rows are an identifier, not an answer.
_IDENTIFIER_ROWS = 50
# Columns that two surveys share without being answers. They have almost no error, so as benchmarks
# they would make every interval too short.
_ABOUT_THE_RECORD = re.compile(
    r"((case|resp|respondent|row|record|person|hh|household|u)[\W_]?)?id|.*[\W_]id|q?key|serial"
    r"|rownames?|index|((survey|interview)[\W_]?)?(year|month|date|wave|round|mode|duration)"
    r"|(.*[\W_])?(wt|wgt|weights)|sample|form|version|psu|strat(um|a)|cluster"
)
# The indicators of this many levels are held in memory at a time.
_LEVELS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class Answers:
    """One question's answers in one sample: numbers, or positions among `levels`.

    `values` has an entry for each row, with NaN where there is no answer. Positions from
    ``len(levels)`` up are answers that are in the base, but have no known share.
    """

    values: Floats
    levels: Sequence[Any] | None = None

    def outcomes(self) -> Iterator[Floats]:
        """The numbers, or each level's indicator, as (rows, k) blocks with 0 for no answer."""
        if self.levels is None:
            yield np.where(self.answered, self.values, 0)[:, None]
            return
        places = np.arange(len(self.levels))
        for block in np.array_split(places, math.ceil(len(places) / _LEVELS_AT_ONCE)):
            yield (self.values[:, None] == block).astype(float)

    @cached_property
    def answered(self) -> np.ndarray:
        """Which rows are in the question's base."""
        return ~np.isnan(self.values)

    @cached_property
    def are_shares(self) -> bool:
        """Whether the question's means are shares: it has levels, or is always 0 or 1."""
        if self.levels is not None:
            return True
        return bool(((self.values == 0) | (self.values == 1) | ~self.answered).all())


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A question of the panel whose population mean, or whose shares by level, are known."""

    name: str
    columns: tuple[str, ...]  # those of nonprob that it is computed from
    answers: Answers
    known: Floats  # the mean, or a share for each level
    variance: Floats  # of each known value
    survey: Reference | None = None  # the survey or census that gave the values, if one did

    @property
    def labels(self) -> list[str]:
        """A name for each known value, such as "smokes" or "party: Green"."""
        levels = self.answers.levels
        return [self.name] if levels is None else [f"{self.name}: {level}" for level in levels]


@dataclass(frozen=True, eq=False)
class Questions:
    """A sample's table, and the positions of the `rows` that are in use."""

    columns: Respondents
    rows: Ints

    def numbers(self, text: str) -> Answers:
        """A question's answers as numbers. A refusal or a "don't know" is no answer."""
        return Answers(answers.scores(self.columns, text, self.rows).values)

    def variables(self, text: str) -> tuple[str, ...]:
        """The columns that a column's name or an expression uses."""
        return tuple(answers.expression(self.columns, text).variables)

    def levels(self, text: str, listed: Sequence[Any] = ()) -> Answers:
        """A question's answers by level, with the `listed` levels first and in their order.

        A refusal or a "don't know" is no answer, unless it is listed.
        """
        codes, index = answers.levels(self.columns, text, self.rows)
        first = match_labels(listed, index)
        wording, declared = self.columns.value_labels.get(text, {}), self.columns.non_answers
        others = [
            place
            for place, label in enumerate(index)
            if place not in first
            and not any(is_non_answer(x, declared) for x in (label, wording.get(label, label)))
        ]
        position = np.full(len(index) + 1, np.nan)  # the last entry serves the code -1
        position[first[first >= 0]] = np.flatnonzero(first >= 0)
        position[others] = len(listed) + np.arange(len(others))
        return Answers(position[codes], [*listed, *index[others]])

    def should_have(self, own: Answers, shares: Floats) -> Bools:
        """Which levels, with these population `shares`, are too common to be missed by chance."""
        answers_given = self.columns.counts[self.rows] @ own.answered
        return shares * answers_given >= audit_notes.ROWS_NOT_MISSED_BY_CHANCE


def read_benchmarks(
    known: Any, panel: Questions, questions: Any, in_formula: Collection[str]
) -> list[Benchmark]:
    """The benchmarks in `known`, which is one source of known values or a list of them.

    A question that several sources have is taken from the first. `questions`, if it is not None,
    names those to use. `in_formula` has the folded names of the columns that the weights use.
    """
    chosen = [questions] if isinstance(questions, str) else questions
    if chosen is not None and not pd.api.types.is_list_like(chosen):
        raise DataError(f"questions must be a list of columns or expressions, not {questions!r}.")
    chosen = None if chosen is None else list(chosen)
    found: dict[tuple[str, ...], Benchmark] = {}
    sources = known if isinstance(known, list | tuple) else [known]
    for source in sources:
        if isinstance(source, SurveyDesign | Census):
            new = _from_survey(read_reference(source, None), panel, chosen, in_formula)
        else:
            values = _as_mapping(source).items()
            wanted = None if chosen is None else {fold(str(name)) for name in chosen}
            new = (
                _from_values(name, value, panel)
                for name, value in values
                if wanted is None or fold(str(name)) in wanted
            )
        for benchmark in new:
            found.setdefault((fold(benchmark.name), *benchmark.columns), benchmark)
    names = {key[0] for key in found}
    if absent := [name for name in chosen or () if fold(str(name)) not in names]:
        raise DataError(f"known has no value for {listing(absent)}, which questions names.")
    if not found:
        raise DataError(
            "known has no question that nonprob has too. Give at least one, such as "
            "{'smokes': 0.115}. A survey's columns must have the same names as nonprob's."
        )
    return list(found.values())


def _as_mapping(source: Any) -> Mapping[Any, Any]:
    """Known values in any form but a survey, as a dict from each question to its values."""
    if isinstance(source, Totals):
        return _from_margins(source)
    if isinstance(source, Mapping | pd.Series):
        return dict(source.items())
    if hasattr(source, "columns"):
        number_format = getattr(source, "attrs", {}).get("number_format", {})
        return _from_long_table(as_frame(source, "known"), number_format)
    raise DataError(
        "known must be a dict such as {'smokes': 0.115, 'age': (47.2, 0.1)}, a table of such "
        f"values, a SurveyDesign, a Census or Totals, not {type(source).__name__}."
    )


def _from_margins(totals: Totals) -> dict[str, Any]:
    """A dict of known values, from margins. A joint table gives each of its columns' shares."""
    known: dict[str, Any] = {}
    for margin in totals._margins:
        for column, levels in zip(margin.columns, zip(*margin.cells, strict=True), strict=True):
            shares = pd.Series(margin.shares).groupby(np.array(levels, object), sort=False).sum()
            known.setdefault(column, levels[0] if margin.is_mean else shares)
    return known


def _from_long_table(table: pd.DataFrame, number_format: Mapping[str, Any]) -> dict[str, Any]:
    """A dict of known values, from the columns variable and value, and optionally level and se."""
    table = table.rename(columns=fold)
    if not {"variable", "value"} <= set(table.columns):
        raise DataError(
            "A table of known values needs the columns variable and value, and may have level and "
            f"se. This one has {listing(table.columns)}. If it is a survey, pass "
            "SurveyDesign(table, weights); if it is the whole population, Census(table)."
        )
    known: dict[str, Any] = {}
    table = table.reindex(columns=["variable", "level", "value", "se"]).dropna(how="all")
    for column in ("value", "se"):
        table[column] = _with_percentages(table[column], number_format)
    for name, rows in table.groupby("variable", sort=False, observed=True, dropna=False):
        pairs = [(row.value, 0 if pd.isna(row.se) else row.se) for row in rows.itertuples()]
        no_level = rows.level.isna() | (rows.level.astype(str).str.strip() == "")
        if rows.level.duplicated().any() or (no_level.any() and len(rows) > 1):
            raise DataError(
                f"The table of known values repeats {name!r}. Give it one row with no level, for "
                "its mean, or one row for each level."
            )
        levels = map(tidy_label, rows.level)
        known[str(name)] = pairs[0] if no_level.all() else dict(zip(levels, pairs, strict=True))
    return known


def _with_percentages(cells: pd.Series, number_format: Mapping[str, Any]) -> pd.Series:
    """A column with text such as "75.2%" read as numbers. Other text stays, for a later error."""
    if cells.dtype.kind in "iuf":
        return cells
    guesses: list[str] = []
    marks = number_format.get("delimiter"), number_format.get("decimal")
    numbers, _ = read_figures(
        str(cells.name), cells.tolist(), lambda row: f"row {row + 1} of known", *marks, guesses
    )
    issue(Note(f"In the known values, {text}", True, "decimal mark") for text in guesses)
    return cells.astype(object).where(np.isnan(numbers), numbers)


def _from_values(name: Any, given: Any, panel: Questions) -> Benchmark:
    """The benchmark for one entry of a dict: a mean, ``(mean, se)``, or such figures by level."""
    by_level = isinstance(given, Mapping | pd.Series)
    try:
        columns = panel.variables(name)
        own = panel.levels(name, list(given.keys())) if by_level else panel.numbers(name)
    except DataError as error:
        raise DataError(f"The benchmark {name!r} cannot be estimated. {error}") from None
    figures = given.items() if by_level else [(None, given)]
    pairs = [_value_and_se(name, level, figure, own) for level, figure in figures]
    if not pairs:
        raise DataError(f"The benchmark {name!r} has no known share. Give at least one level's.")
    known, se = np.array(pairs).T
    if by_level:
        _check_levels(name, known, own, panel)
        own = Answers(own.values, list(given.keys()))
    return Benchmark(name, columns, own, known, se**2)


def _value_and_se(name: str, level: Any, given: Any, own: Answers) -> tuple[float, float]:
    """One known figure and its standard error, if the panel's answers could have that mean."""
    what = repr(name) if level is None else f"{level!r} in {name!r}"
    pair = tuple(given) if isinstance(given, tuple | list | np.ndarray) else (given, 0)
    numbers = all(isinstance(x, Real) and not isinstance(x, bool) for x in pair)
    if len(pair) != 2 or not numbers or not np.isfinite(pair).all() or pair[1] < 0:
        raise DataError(
            f"The known value of {what} must be a number, a pair (value, standard error), or a "
            f"dict of shares by level, not {given!r}."
        )
    value, se = map(float, pair)
    low, high = (0, 1) if own.are_shares else (np.nanmin(own.values), np.nanmax(own.values))
    if not low <= value <= high:
        if own.are_shares:
            problem = f"The known share of {what} is {value:g}, outside [0, 1]."
        else:
            problem = (
                f"The known mean of {what} is {value:g}, but its answers in nonprob run from "
                f"{low:g} to {high:g}. Use the same coding and units. For the share of one "
                f"answer, give a dict by level, such as {{{low:g}: 0.4}}."
            )
        if high <= 1 < value <= 100:
            problem += f" If it is a percentage, write {value / 100:g}."
        raise DataError(problem)
    if own.are_shares and se > _LARGEST_SE_OF_SHARE:
        raise DataError(
            f"The standard error of the known share of {what} is {se:g}, which no share can have. "
            f"If it is in percentage points, write {se / 100:g}."
        )
    return value, se


def _check_levels(name: str, known: Floats, own: Answers, panel: Questions) -> None:
    """Refuse known shares that sum to over 1, or that name a level twice or one the panel lacks.

    `own.levels` has the levels that were given, and then the panel's others. Without others,
    none can be misspelt, and the panel may then lack a level that is rare enough to be missed.
    """
    assert own.levels is not None
    given, others = own.levels[: len(known)], own.levels[len(known) :]
    in_panel = answers.levels(panel.columns, name, panel.rows).index
    places = list(map(label_finder(in_panel), given))
    for level, place, common in zip(given, places, panel.should_have(own, known), strict=True):
        if place is None and (others or common):
            raise DataError(
                f"The benchmark {name!r} has a known share for {level!r}, which is no level of it "
                f"in nonprob. {suggest(str(level), map(str, in_panel))}"
            )
    found = [place for place in places if place is not None]
    if known.sum() > 1 + _ROUNDING or len(set(found)) < len(found):
        raise DataError(
            f"The known shares of {name!r} sum to {known.sum():g}, over {listing(given)}. Give "
            "each level once, and shares that sum to at most 1."
        )
    if known.sum() > 1 - _ROUNDING:
        unlisted = np.mean(own.values[own.answered] >= len(known))
        issue(audit_notes.unlisted_level_notes(name, others, float(unlisted)))
    elif not others:
        raise DataError(
            f"The known shares of {name!r} sum to {known.sum():g}, but cover every answer in "
            "nonprob. Give shares of those who gave one of these answers."
        )


def _from_survey(
    survey: Reference, panel: Questions, chosen: Sequence[str] | None, in_formula: Collection[str]
) -> Iterator[Benchmark]:
    """A benchmark for each of the `chosen` questions that the survey or census has.

    Without a choice, every shared column is tried, and one that cannot serve is left out with a
    warning.
    """
    columns = Respondents(
        survey.frame,
        "known",
        counts=survey.design.weights if isinstance(survey.design, Complete) else None,
        value_labels=panel.columns.value_labels,
        non_answers=panel.columns.non_answers,
    )
    other = Questions(columns, np.arange(len(survey.frame)))
    if chosen is not None:
        for name in chosen:
            if all(map(columns.candidates, panel.variables(name))):
                yield _measured(name, panel, other, survey)
        return
    shared = [
        name
        for name in panel.columns.names
        if (twins := columns.candidates(name)) and survey.design_columns.isdisjoint(twins)
    ]
    issue(
        audit_notes.weighting_variable_notes([name for name in shared if fold(name) in in_formula])
    )
    for name in shared:
        try:
            if any(_is_identifier(own.frame[own.find(name)]) for own in (panel.columns, columns)):
                raise DataError("It looks like an identifier.")
            if _ABOUT_THE_RECORD.fullmatch(fold(name)):
                raise DataError(
                    "By its name it is an identifier or describes the interview. To use it, name "
                    "it in questions."
                )
            yield _measured(name, panel, other, survey)
        except DataError as error:
            issue([Note(f"{name!r} is no benchmark. {error}", serious=True, kind="no benchmark")])


def _is_identifier(column: pd.Series) -> bool:
    """Whether a column holds whole numbers that never repeat."""
    whole = column.dtype.kind in "iuf" and bool((column.dropna() % 1 == 0).all())
    return whole and len(column) >= _IDENTIFIER_ROWS and column.is_unique


def _measured(name: str, panel: Questions, other: Questions, survey: Reference) -> Benchmark:
    """The benchmark whose known values are the survey's own weighted means.

    A question is compared by its mean if both samples have it as numbers, or as yes and no.
    Otherwise it is compared level by level.
    """
    weights = survey.design.weights
    own, theirs = _as_numbers(name, panel, other) or _on_common_levels(name, panel, other, weights)
    if not weights @ theirs.answered:
        raise DataError(f"No row of known that has a weight answers {name!r}.")
    two_valued = (len(np.unique(each.values[each.answered])) <= 2 for each in (own, theirs))
    if own.are_shares != theirs.are_shares and all(two_valued):
        raise DataError(f"{name!r} is 0 or 1 in one sample and not in the other. Code both alike.")
    known, variance = np.hstack(
        [_survey_means(y, theirs, survey.design) for y in theirs.outcomes()]
    )
    return Benchmark(name, panel.variables(name), own, known, variance, survey)


def _as_numbers(name: str, panel: Questions, other: Questions) -> tuple[Answers, Answers] | None:
    """The panel's and the survey's answers as numbers, or None if they are words or codes."""
    try:
        own, theirs = panel.numbers(name), other.numbers(name)
    except DataError:  # its labels are words
        return None
    coded = _has_codes(name, panel, own) or _has_codes(name, other, theirs)
    return None if coded and not (own.are_shares and theirs.are_shares) else (own, theirs)


def _has_codes(name: str, sample: Questions, numbers: Answers) -> bool:
    """Whether a column's `numbers` are codes: it is a Categorical, or its file labels them all."""
    if len(found := sample.columns.candidates(name)) != 1:
        return False
    labelled = list(sample.columns.value_labels.get(name, ()))
    if labelled and pd.Index(numbers.values[numbers.answered]).isin(labelled).all():
        return True
    return isinstance(sample.columns.frame[found[0]].dtype, pd.CategoricalDtype)


def _on_common_levels(
    name: str, panel: Questions, other: Questions, weights: Floats
) -> tuple[Answers, Answers]:
    """The panel's and the survey's answers, both by the levels that the survey has."""
    declared = other.levels(name)
    assert declared.levels is not None
    used = np.unique(declared.values[declared.answered]).astype(int)
    levels = [declared.levels[place] for place in used]
    own, theirs = panel.levels(name, levels), other.levels(name, levels)
    assert own.levels is not None
    if not (own.answered.any() and weights @ theirs.answered):
        raise DataError(f"One of the samples has no answer to {name!r}.")
    in_panel = np.unique(own.values[own.answered]).astype(int)
    if np.mean(own.values[own.answered] >= len(levels)) > audit_notes.UNMATCHED_SHARE:
        raise DataError(
            f"{name!r} has the levels {listing(own.levels[place] for place in in_panel)} in "
            f"nonprob, but {listing(levels)} in known. Code both alike."
        )
    sizes = np.bincount(theirs.values[theirs.answered].astype(int), weights[theirs.answered])
    shares = sizes / sizes.sum()
    absent = np.setdiff1d(np.flatnonzero(panel.should_have(own, shares)), in_panel)
    missed = [levels[place] for place in absent]
    issue(audit_notes.absent_level_notes(name, missed, shares[absent].sum()))
    return Answers(own.values, levels), Answers(theirs.values, levels)


def _survey_means(y: Floats, theirs: Answers, design: Design) -> Floats:
    """(2, k): the weighted means of `y` among those who answered, and their variances."""
    weights = design.weights * theirs.answered
    means = weights @ y / weights.sum()
    within = np.broadcast_to(theirs.answered[:, None], y.shape)
    influences = within * (y - means) / weights.sum()
    return np.array([means, design.covariance(influences, within).diagonal()])
