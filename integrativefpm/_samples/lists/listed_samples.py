"""From a list of references to `Samples`.

No table has the joint distribution of all the covariates, so the result is like that for margins:
only the population's means of the design columns are known. They differ from margins in having
an error. In place of one row of means, the reference side therefore holds the *contributions* of
`_solvers/chained_means.py`, under one `CombinedDesign`. Only linear functions of them have meaning.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..._formulas.encoding import Encoded
from ..._formulas.expressions import Factor
from ..._formulas.parsing import Model
from ..._frames.variables import Variable
from ..._messages import Note
from ..._references.combined_design import CombinedDesign, SurveyRows
from ..._references.design import Complete, Design, Poisson
from ..._references.reference import Reference
from ..._typing import Floats, Ints
from ...errors import DataError
from ..arguments import DataArguments
from ..filling import with_implied_margins
from ..matrices import to_arrays
from ..population import counts_population, scaled_weights
from ..rows import Gaps, Tables
from ..samples import Samples, Source
from .beside_nonprob import compare_with_nonprob
from .between_references import Member, compare_references
from .chain import Chain, chain_means
from .common_coding import code_list
from .members import Coded, Listed, speaking_of, term_label

# Contributions that vary by less than this share of their mean differ only by rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _AsMargins:
    """The list's means, in the form in which `to_arrays` takes those of `Totals`."""

    coded: Sequence[Coded]
    chain: Chain
    _size: float | None

    def _means(self, encoded: Encoded) -> Floats:
        """(1, p): the population's means of the design columns."""
        assert encoded.names == self.chain.names
        return self.chain.means[None].copy()

    def _check_numbers(
        self, variables: Mapping[str, Variable], counts: Floats, factors: Iterable[Factor]
    ) -> list[Note]:
        """Have each `Totals` of the list check its numeric margins against nonprob's values."""
        notes: list[Note] = []
        for each in self.coded:
            if each.totals is not None:
                names = filter(variables.__contains__, each.listed.tables.variables)
                own = {name: variables[name] for name in names}
                with speaking_of(each.listed.place, notes) as said:
                    said += each.totals._check_numbers(own, counts, factors)
        return notes


def listed_samples(
    listed: Sequence[Listed],
    formula: str,
    model: Model,
    tables: Tables,
    rows: tuple[Ints, Ints],
    gaps: Gaps,
    arguments: DataArguments,
    weighing: bool,
) -> Samples:
    """`Samples` without an outcome. `tables`, `rows` and `gaps` are those of `nonprob_tables`.

    The list's means are first treated as exact margins, which is how nonprob's matrices get built.
    The surveys' errors are then put in.
    """
    factors, coded = code_list(listed, model, rows[0], gaps[0], arguments)
    notes, counts = list(factors.notes), tables.weights[0][factors.rows[0]]
    model = with_implied_margins(model, _incomplete([factors.values, *(c.values for c in coded)]))
    chain = chain_means(model, factors, coded)
    gives_size = _gives_size(coded, counts.sum(), arguments)
    size, known_size, checked = None, None, arguments
    if gives_size and gives_size.totals:
        size = gives_size.totals._size
    elif gives_size:
        with speaking_of(gives_size.listed.place, notes) as said:
            _, weights, known_size = scaled_weights(
                gives_size.design, gives_size.rows, counts, arguments, said
            )
        size = float(weights.sum())
        checked = replace(arguments, population_size=size, hajek=True)
    if gives_size and gives_size.listed.place:
        notes.append(Note(f"The population size comes from reference {gives_size.number}."))

    margins = cast(Any, _AsMargins(coded, chain, size))
    as_one = Reference(tables.frames[1], Complete(np.ones(1)), frozenset(), margins)
    samples = to_arrays(
        formula, model, factors, tables, as_one, checked, weighing, split_joint=False
    )
    members = [(each, _survey_rows(each, samples.cells.population)) for each in coded]
    samples = replace(
        _with_errors(samples, chain, members, gives_size),
        known_size=known_size or samples.known_size,
        size_given=arguments.population_size is not None,
        sources=tuple(map(_source, coded)),
        reference_cells=chain.references,
    )
    notes += compare_with_nonprob(coded, samples, factors)
    notes += compare_references(members, samples, gives_size)
    return replace(samples, notes=(*notes, *samples.notes))


def _incomplete(samples: Iterable[Mapping[Factor, Variable]]) -> set[Factor]:
    """The categorical factors that have missing values in any of these samples."""
    return {
        factor
        for values in samples
        for factor, own in values.items()
        if (own.levels or own.boolean) and (own.missing(0).any() or own.missing(1).any())
    }


def _gives_size(
    coded: Sequence[Coded], nonprob_rows: float, arguments: DataArguments
) -> Coded | None:
    """The reference that gives the population size, which is the first unless it has only shares.

    Then `population_size` comes next, and after it the first reference that counts the population.
    """
    first = coded[0].totals
    if first is None or first._size is not None:
        return coded[0]
    for each in coded[1:] if arguments.population_size is None else ():
        if counts_population(each.listed.reference, nonprob_rows):
            return each
    return None


def _survey_rows(coded: Coded, size: float) -> SurveyRows | None:
    """A survey's rows and design; None for a census or margins.

    A Poisson design's variance depends on the scale of its weights, so they are put on the scale
    of the population's `size`, whatever scale they came in.
    """
    if not coded.is_survey:
        return None
    design: Design = coded.design
    if isinstance(design, Poisson):
        factor = size / design.weights[coded.rows].sum()
        if factor * design.weights[coded.rows].mean() < 1 and coded.listed.place:
            raise DataError(
                f"The population of {size:,.0f} is smaller than the "
                f"{len(coded.rows):,} rows of reference {coded.number}. Pass the true "
                "population_size, or list first a reference whose weights count the population."
            )
        design = Poisson(design.weights * factor)
    return SurveyRows(design, coded.rows)


def _with_errors(
    samples: Samples, chain: Chain, members: Sequence[Member], gives_size: Coded | None
) -> Samples:
    """`samples`, which has one row of means, with the surveys' contributions in its place."""
    label, size = f"{len(members)} references", samples.cells.population
    sampled = [each for each, survey in members if survey]
    surveys = [survey for _, survey in members if survey]
    if not surveys:
        return replace(samples, design=Complete(samples.design.weights, label))
    weights = np.concatenate(
        [survey.weights * (size / len(surveys) / survey.weights.sum()) for survey in surveys]
    )
    in_use = [each for each in sampled if each.listed.gives or each is gives_size]
    degrees = [each.design.degrees_of_freedom for each in in_use]
    design = CombinedDesign(
        weights,
        tuple(surveys),
        sampled.index(gives_size) if gives_size in sampled else None,
        label,
        min(filter(None, degrees), default=None),
    )
    # Standardise the contributions about the row of means that they replace.
    x, means = chain.contributions, chain.means
    centres = np.asarray(samples.cells.x_prob)[0]
    x -= means
    for column in np.flatnonzero(centres == 0):  # it may be constant in both samples
        if np.ptp(x[:, column]) <= _ROUNDING * abs(means[column]):
            x[:, column] = 0
    x *= 1 / samples.scale
    x += centres
    cells = replace(
        samples.cells,
        x_prob=x,
        design_weights=size * chain.shares,
        prob_counts=np.bincount(chain.cell).astype(float),
    )
    return replace(
        samples,
        cells=cells,
        design=design,
        design_weights=weights,
        prob_counts=np.ones(len(weights)),
        prob_cell=chain.cell,
        prob_rows=np.arange(len(weights)),
    )


def _source(coded: Coded) -> Source:
    """What a summary says of this reference: its kind and size, and the terms that it gave."""
    reference, rows = coded.listed.reference, len(coded.rows)
    terms = tuple(map(term_label, coded.listed.gives))
    if reference.totals is not None:
        return Source("margins", terms, 0)
    if not coded.is_survey:
        return Source(f"census of {reference.design.weights.sum():,.0f} units", terms, rows)
    return Source(f"survey of {rows:,} rows ({reference.design.description})", terms, rows)
