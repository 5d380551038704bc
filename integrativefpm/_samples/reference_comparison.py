"""The figures on which the references of a list are compared, for `_checks/reference_agreement`.

Each reference is compared, under its own weights and before any calibration, with the first one
that has the same variable.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._checks import reference_agreement as agreement
from .._checks.reference_agreement import Figures
from .._formulas.expressions import Factor
from .._messages import Note
from .._references.combined_design import SurveyRows
from .._typing import Floats, Ints
from .population import counts_population
from .reference_list import Coded, term_label
from .samples import Samples

# A reference, with its rows and design if it is a survey.
Member = tuple[Coded, SurveyRows | None]


@dataclass(frozen=True, eq=False)
class _Column:
    """One variable in one reference: numbers, or codes into `levels`."""

    number: int  # of the reference, from 1
    values: np.ndarray  # 0 where it is missing
    levels: tuple[object, ...] | None
    weights: Floats  # 0 where it is missing
    survey: SurveyRows | None
    margins: bool

    @cached_property
    def means(self) -> Floats:
        """The mean, or each level's share."""
        if self.levels is None:
            return np.array([self.weights @ self.values / self.weights.sum()])
        return np.bincount(self.values, self.weights, len(self.levels)) / self.weights.sum()

    @cached_property
    def rows(self) -> float:
        """How many people it observed. A census or margins have observed everyone."""
        return float(np.count_nonzero(self.weights)) if self.survey else np.inf

    def figures(self, which: Ints, others: Floats) -> Figures:
        """The means at the places `which`, with their variances. `others` are the other side's."""
        means = self.means[which]
        if self.survey is None:
            return Figures(self.number, means, np.zeros(len(which)))
        values = self.values[:, None] if self.levels is None else self.values[:, None] == which
        deviations = (values - means) * (self.weights > 0)[:, None] / self.weights.sum()
        variances = self.survey.covariance(deviations, relative=True).diagonal()
        if self.levels is not None:
            # A share that is too low by chance has too low a variance too.
            variances = np.maximum(variances, others * (1 - others) / self.rows)
        degrees = self.survey.design.degrees_of_freedom or self.rows - 1
        return Figures(self.number, means, variances, degrees)


def compare_references(
    members: Sequence[Member], samples: Samples, gives_size: Coded | None
) -> list[Note]:
    """Warnings that references disagree or cover different people, and advice on their order."""
    pairs = []
    first: dict[str, _Column] = {}
    holders = Counter(factor for coded, _ in members for factor in coded.values)
    shared = [factor for factor, count in holders.items() if count > 1]
    for coded, survey in members:
        for name, column in _columns(coded, survey, shared).items():
            if first.setdefault(name, column) is not column and column.levels == first[name].levels:
                pairs.append((name, first[name], column))
    comparisons = sum(len(column.means) if len(column.means) > 2 else 1 for _, column, _ in pairs)
    notes = [*_size_notes(members, samples, gives_size)]
    for name, earlier, later in pairs:
        notes += _coverage_notes(name, earlier, later)
        ours, theirs = earlier.means, later.means
        deviation = None if earlier.levels else _deviation(name, earlier, later, members)
        which = np.flatnonzero(agreement.gaps_that_matter(theirs - ours, deviation))
        if len(which):
            levels = None if earlier.levels is None else [earlier.levels[code] for code in which]
            figures = earlier.figures(which, theirs[which]), later.figures(which, ours[which])
            notes += agreement.disagreement_notes(name, levels, *figures, comparisons)
    return notes + list(_order_notes(members, gives_size))


def _columns(coded: Coded, survey: SurveyRows | None, shared: list[Factor]) -> dict[str, _Column]:
    """The `shared` factors that the reference has; for a numeric one, the columns behind it."""
    found = {}
    for factor in filter(coded.values.__contains__, shared):
        own = {factor.label: coded.values[factor]}
        if coded.values[factor].levels is None:
            own = {name: coded.column(name) for name in factor.variables if name not in found}
            own = {name: variable for name, variable in own.items() if variable.levels is None}
        for name, variable in own.items():
            # A survey's weights must be on the scale that its design has.
            weights = coded.weights_for((factor,)) if survey is None else survey.weights
            gap, values = variable.missing(1), variable.values[1]
            if gap.any():
                values, weights = np.where(gap, 0, values), weights * ~gap
            if weights.any():
                margins = coded.listed.reference.totals is not None
                number = coded.listed.place + 1
                found[name] = _Column(number, values, variable.levels, weights, survey, margins)
    return found


def _deviation(name: str, earlier: _Column, later: _Column, members: Sequence[Member]) -> float:
    """A numeric variable's standard deviation: in a reference with rows, or else in nonprob."""
    for column in (earlier, later):
        if not column.margins:
            squares = (column.values - column.means) ** 2
            return float(np.sqrt(np.average(squares, weights=column.weights)))
    variable = members[earlier.number - 1][0].listed.tables.variables.get(name)
    return 0.0 if variable is None else float(np.nanstd(variable.values[0]))


def _coverage_notes(name: str, earlier: _Column, later: _Column) -> list[Note]:
    """Warnings that one of two references has no one in some levels or in part of the range."""
    if earlier.levels is not None:
        shares = earlier.means
        absent = np.flatnonzero((later.means == 0) & (shares > 0))
        if len(absent) == 0:
            return []
        levels, numbers = [earlier.levels[code] for code in absent], (earlier.number, later.number)
        return agreement.absent_level_notes(name, levels, shares[absent], numbers, later.rows)
    notes = []
    for wide, narrow in ((earlier, later), (later, earlier)):
        if not (wide.margins or narrow.margins):
            seen = narrow.values[narrow.weights > 0]
            limits = float(seen.min()), float(seen.max())
            outside = (wide.values < limits[0]) | (wide.values > limits[1])
            share = float(wide.weights @ outside / wide.weights.sum())
            numbers = wide.number, narrow.number
            notes += agreement.range_notes(name, limits, share, numbers, narrow.rows)
    return notes


def _size_notes(
    members: Sequence[Member], samples: Samples, gives_size: Coded | None
) -> Iterator[Note]:
    """Compare the population size in use with that of every other reference that counts one."""
    if samples.infinite:
        return
    rows = samples.counts.sum()
    in_use = Figures(0, np.array([samples.cells.population]), np.zeros(1))
    if gives_size is not None and counts_population(gives_size.listed.reference, rows):
        in_use = _own_size(gives_size)
    for coded, _ in members:
        if coded is not gives_size and counts_population(coded.listed.reference, rows):
            yield from agreement.size_notes(in_use, _own_size(coded))


def _own_size(coded: Coded) -> Figures:
    """The population size that all of a reference's rows give, with its variance."""
    reference, number = coded.listed.reference, coded.listed.place + 1
    if reference.totals is not None:
        return Figures(number, np.array([reference.totals._size]), np.zeros(1))
    weights = reference.design.weights
    variance = reference.design.covariance(np.ones((len(weights), 1)))[0]
    return Figures(number, weights.sum(keepdims=True), variance)


def _order_notes(members: Sequence[Member], gives_size: Coded | None) -> Iterator[Note]:
    """Notes on a reference that gives nothing, or whose exact totals a survey has overruled."""
    from_surveys = {term for coded, survey in members if survey for term in coded.listed.gives}
    for coded, survey in members:
        listed = coded.listed
        overruled = [term_label(term) for term in listed.terms if term in from_surveys]
        if survey is None and overruled:
            yield agreement.overruled_note(listed.place + 1, overruled)
        elif not listed.gives and coded is not gives_size:
            yield agreement.unused_reference_note(listed.place + 1)
