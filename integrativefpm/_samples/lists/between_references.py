"""The figures on which the references of a list are compared, for `_checks/reference_agreement`.

Each reference is compared, under its own weights and before any calibration, with the first one
that has the same variable.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._checks import reference_agreement as agreement
from ..._formulas.expressions import Factor
from ..._messages import Note, listing
from ..._references.combined_design import SurveyRows
from ..._typing import Floats, Ints
from ..population import counts_population
from ..samples import Samples
from .members import Coded, term_label

# Two means that differ by less than this share are those of one constant, rounded.
_ROUNDING = 1e-9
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
    size: float  # the sum of the weights

    @cached_property
    def means(self) -> Floats:
        """The mean, or each level's share."""
        if self.levels is None:
            return np.array([self.weights @ self.values / self.size])
        sizes = np.bincount(self.values, self.weights, len(self.levels))
        return sizes / sizes.sum()

    @cached_property
    def rows(self) -> float:
        """How many people it observed. A census or margins have observed everyone."""
        return float(np.count_nonzero(self.weights > 0)) if self.survey else np.inf

    def variances(self, which: Ints) -> Floats:
        """The design variances of the means at the places `which`."""
        if self.survey is None:
            return np.zeros(len(which))
        values = self.values[:, None] if self.levels is None else self.values[:, None] == which
        deviations = (values - self.means[which]) * (self.weights > 0)[:, None] / self.size
        return self.survey.covariance(deviations, relative=True).diagonal()

    @property
    def degrees(self) -> float:
        """The degrees of freedom of its variances: the design's, or else its rows less 1."""
        return (self.survey and self.survey.design.degrees_of_freedom) or self.rows - 1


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
        notes += _disagreement_notes(name, earlier, later, comparisons, members)
    return notes + list(_order_notes(members, gives_size))


def _disagreement_notes(
    name: str, earlier: _Column, later: _Column, comparisons: int, members: Sequence[Member]
) -> list[Note]:
    """A warning if two references differ on a variable by more than their sampling error.

    No variance is taken to be less than that of simple random sampling. For a share, that is
    computed at the other reference's share, since one that is low by chance has a low variance too.
    """
    if earlier.levels is None:
        spreads = [np.array([_variance(name, earlier, later, members)])] * 2
    else:
        spreads = [other.means * (1 - other.means) for other in (later, earlier)]
    least = spreads[0] / earlier.rows, spreads[1] / later.rows
    gaps, degrees = later.means - earlier.means, min(earlier.degrees, later.degrees)
    gaps[np.abs(gaps) <= _ROUNDING * np.abs(earlier.means)] = 0
    deviation = None if earlier.levels else np.sqrt(spreads[0].item())
    beyond = partial(agreement.beyond_chance, degrees=degrees, comparisons=comparisons)
    # Nearly every gap is within even the least error, which spares the design's variance.
    which = np.flatnonzero(agreement.gaps_that_matter(gaps, deviation) & beyond(gaps, sum(least)))
    if len(which):
        pairs = zip((earlier, later), least, strict=True)
        variances = sum(np.maximum(own.variances(which), floor[which]) for own, floor in pairs)
        which = which[beyond(gaps[which], variances)]
    if len(which) == 0:
        return []
    worst = which[np.abs(gaps[which]).argmax()]
    level = None if earlier.levels is None else listing([earlier.levels[worst]])
    figures = {own.number: own.means[worst] for own in (earlier, later)}
    return [agreement.disagreement_note(name, level, figures)]


def _columns(coded: Coded, survey: SurveyRows | None, shared: list[Factor]) -> dict[str, _Column]:
    """The `shared` factors that the reference has; for a numeric one, the columns behind it."""
    found = {}
    for factor in filter(coded.values.__contains__, shared):
        own = {factor.label: coded.values[factor]}
        if coded.values[factor].levels is None:
            own = {name: coded.columns[name] for name in factor.variables if name not in found}
            own = {name: variable for name, variable in own.items() if variable.levels is None}
        for name, variable in own.items():
            # A survey's weights must be on the scale that its design has.
            weights = coded.weights_for((factor,)) if survey is None else survey.weights
            gap, values = variable.missing(1), variable.values[1]
            if gap.any():
                values, weights = np.where(gap, 0, values), weights * ~gap
            if size := float(weights.sum()):
                levels, margins = variable.levels, coded.totals is not None
                found[name] = _Column(coded.number, values, levels, weights, survey, margins, size)
    return found


def _variance(name: str, earlier: _Column, later: _Column, members: Sequence[Member]) -> float:
    """A numeric variable's variance: in a reference with rows, or else in nonprob."""
    for column in (earlier, later):
        if not column.margins:
            squares = (column.values - column.means) ** 2
            return float(squares @ column.weights / column.size)
    variable = members[earlier.number - 1][0].listed.tables.variables.get(name)
    return 0.0 if variable is None else float(np.nanvar(variable.values[0]))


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
            seen = narrow.values
            seen = seen if narrow.rows == len(seen) else seen[narrow.weights > 0]
            limits = float(seen.min()), float(seen.max())
            outside = (wide.values < limits[0]) | (wide.values > limits[1])
            share = float(wide.weights[outside].sum() / wide.size)
            numbers = wide.number, narrow.number
            notes += agreement.range_notes(name, limits, share, numbers, narrow.rows)
    return notes


def _size_notes(
    members: Sequence[Member], samples: Samples, gives_size: Coded | None
) -> Iterator[Note]:
    """Compare the population size in use with that of every other reference that counts one."""
    rows = samples.counts.sum()
    counting = [own for own, _ in members if counts_population(own.listed.reference, rows)]
    first = gives_size if gives_size in counting else None
    size = _own_size(first) if first else samples.cells.population
    for coded in [] if samples.infinite else counting:
        if agreement.sizes_differ(size, _own_size(coded), 0.0):
            variance = sum(_size_variance(own) for own in (first, coded) if own)
            if agreement.sizes_differ(size, _own_size(coded), variance):
                yield agreement.size_note(coded.number, _own_size(coded), size)


def _own_size(coded: Coded) -> float:
    """The population size that all of a reference's rows give."""
    return float((coded.totals and coded.totals._size) or coded.design.weights.sum())


def _size_variance(coded: Coded) -> float:
    """The design variance of a reference's estimated population size, its sum of weights."""
    return coded.design.covariance(np.ones((len(coded.design.weights), 1))).item()


def _order_notes(members: Sequence[Member], gives_size: Coded | None) -> Iterator[Note]:
    """Notes on a reference that gives nothing, or whose exact totals a survey has overruled."""
    from_surveys = {term for coded, survey in members if survey for term in coded.listed.gives}
    for coded, survey in members:
        overruled = [term_label(term) for term in coded.listed.terms if term in from_surveys]
        if survey is None and overruled:
            yield agreement.overruled_note(coded.number, overruled)
        elif not coded.listed.gives and coded is not gives_size:
            yield agreement.unused_reference_note(coded.number)
