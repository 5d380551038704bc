"""The rows of both samples in the cells of a multilevel model, once for each outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._checks import area_concerns
from .._formulas.expressions import Factor
from .._frames.columns import Columns
from .._frames.harmonise import as_variable
from .._frames.variables import Variable
from .._memory import require_memory
from .._messages import Note
from .._references.design import Complete
from .._samples.factors import factor_values
from .._samples.matrices import to_arrays
from .._samples.outcomes import with_outcome
from .._samples.paired_tables import find_gaps
from .._samples.rows import Gaps, complete_rows
from .._samples.samples import Samples
from .._solvers.multilevel.pooled_design import PooledDesign
from .._typing import Floats, Ints
from ..errors import DataError
from .area_input import AreaInput
from .pooled_terms import joint_codes, matched_factors, sort_terms

# The fit holds about this many dense matrices of (all levels) by (levels outside the largest term).
_DENSE_COPIES = 8
# The time of a fit grows with the cube of the levels outside its largest term. At this many, it
# takes many minutes.
_MOST_OTHER_LEVELS = 4000


@dataclass(frozen=True, eq=False)
class AreaSamples:
    """Both samples in cells: the combinations of area and covariates that either of them has."""

    samples: Samples  # the outcome, the weights and the rows in use, as for the other estimators
    design: PooledDesign  # with a row for each cell
    term_names: tuple[str, ...]  # of the design's pooled terms
    interactions: tuple[bool, ...]  # which of them are interactions
    area_term: int  # the areas' place among them
    area_data: pd.DataFrame  # a row for each area, indexed by its label
    nonprob_cell: Ints  # for each entry of `samples.y`
    prob_cell: Ints  # for each of the reference's rows in use
    # For each column of `known`: its 0 or 1 for each entry of `samples.y`, and its share by area.
    known: dict[str, tuple[Floats, Floats]]
    variables: tuple[str, ...]  # the columns that the model uses
    notes: tuple[Note, ...] = ()

    @property
    def area(self) -> Ints:
        """Each cell's area."""
        return self.design.terms[self.area_term].codes

    @cached_property
    def area_rows(self) -> Floats:
        """The number of rows that nonprob has in each area."""
        return np.bincount(self.area[self.nonprob_cell], self.samples.counts, len(self.area_data))

    @cached_property
    def area_sizes(self) -> Floats:
        """The population of each area."""
        return np.bincount(self.area[self.prob_cell], self.samples.design_weights)


def each_outcome(given: AreaInput) -> list[AreaSamples]:
    """The cells for each outcome. Outcomes that have the same complete rows share them."""
    tables, panel = given.tables, Columns(given.tables.frames[0], "nonprob")

    def own_columns(factor: Factor) -> dict[str, Variable]:
        columns = {name: panel.frame[panel.find(name)] for name in factor.variables}
        return {name: as_variable(name, column) for name, column in columns.items()}

    of_known = {name: x for known in given.known for name, x in own_columns(known.factor).items()}
    gaps = find_gaps(tables.variables, 0) | find_gaps(of_known, 0), find_gaps(tables.variables, 1)
    by_rows: dict[bytes, AreaSamples] = {}
    prepared = []
    for outcome in given.model.outcomes:
        columns = own_columns(outcome)
        all_gaps = gaps[0] | find_gaps(columns, 0), gaps[1]
        rows, of_gaps = _rows_in_use(given, all_gaps, needed=[*columns, *of_known])
        if (key := rows[0].tobytes()) not in by_rows:
            by_rows[key] = _in_cells(given, rows, all_gaps, of_known)
        cells = by_rows[key]
        samples = with_outcome(cells.samples, outcome, columns, tables, given.arguments.family)
        # A row that holds a proportion has been split in two, its zeros and its ones.
        source = np.searchsorted(cells.samples.nonprob_rows, samples.nonprob_rows)
        prepared.append(
            replace(
                cells,
                samples=samples,
                nonprob_cell=cells.nonprob_cell[source],
                known={name: (z[source], shares) for name, (z, shares) in cells.known.items()},
                notes=(*given.notes, *of_gaps, *samples.notes, *cells.notes),
            )
        )
    return prepared


def _rows_in_use(
    given: AreaInput, gaps: Gaps, needed: Sequence[str]
) -> tuple[tuple[Ints, Ints], list[Note]]:
    """The rows of each sample that `missing` leaves in use, and warnings about their `gaps`.

    ``missing="keep"`` keeps a row of nonprob that has its area and the `needed` columns. A row of
    the reference must always be complete, to lie in one cell.
    """
    tables, missing = given.tables, given.arguments.missing
    if missing != "keep":
        return complete_rows(tables, gaps, missing, can_keep=False)
    fatal = {
        name: gap
        for name, gap in gaps[0].items()
        if name in (given.areas.name, *needed) or gap.all()
    }
    rows, dropped = complete_rows(tables, (fatal, gaps[1]), "drop", can_keep=False)
    kept = {name: gap[rows[0]] for name, gap in gaps[0].items() if gap[rows[0]].any()}
    count = np.sum(tables.weights[0][rows[0]] * np.any(list(kept.values()), axis=0))
    return rows, dropped + area_concerns.kept_gap_notes(list(kept), count)


def _in_cells(
    given: AreaInput, rows: tuple[Ints, Ints], gaps: Gaps, of_known: Mapping[str, Variable]
) -> AreaSamples:
    """Put these `rows` of both samples into cells, and build the model's design on those cells.

    The result has no outcome yet. `of_known` has the columns of nonprob that `known` uses.
    """
    tables, area = given.tables, Factor.column(given.areas.name)
    unmatched = given.arguments.unmatched
    rows, values, notes = matched_factors(given.model, area, tables, rows, gaps, unmatched)
    terms = sort_terms(given.model, area, values, tables.weights[1][rows[1]])
    factors = factor_values(terms.unpooled, tables, rows, gaps, unmatched)
    samples = to_arrays(
        given.formula, terms.unpooled, factors, tables, given.reference, given.arguments, False
    )

    # Number the cells, over the reference's rows followed by nonprob's. All the rows of a cell have
    # the same covariates, so any one of them can serve as its example.
    cell, count = joint_codes([codes for own in values.values() for codes in _as_codes(own)])
    example = np.empty(count, dtype=int)
    example[cell] = np.arange(len(cell))
    x = np.vstack([samples.cells.x_prob, samples.cells.x_nonprob])
    x_row = np.concatenate([samples.prob_cell, samples.nonprob_cell + len(samples.cells.x_prob)])
    # The largest term goes first, because the solver eliminates the first.
    names = sorted(terms.pooled, key=lambda name: -terms.pooled[name].levels)
    pooled = tuple(terms.pooled[name].at(example) for name in names)
    design = PooledDesign(pooled, np.asfortranarray(x[x_row[example]]))
    _check_size(design, names)

    labels = pd.Index(values[area].levels, dtype=object)
    known = {}
    for column in given.known:
        present = {
            name: of_known[name].at((rows[0], rows[1][:0])) for name in column.factor.variables
        }
        known[column.factor.label] = column.values(present), column.shares.loc[labels].to_numpy()
    cells = AreaSamples(
        samples,
        design,
        tuple(names),
        tuple(name in terms.interactions for name in names),
        names.index(given.areas.name),
        given.area_data.loc[labels].set_axis(pd.Index(labels.tolist(), name=given.areas.name)),
        cell[len(rows[1]) :],
        cell[: len(rows[1])],
        known,
        tuple(given.model.variables),
    )
    return replace(cells, notes=(*notes, *_area_notes(given, cells, values)))


def _as_codes(variable: Variable) -> list[Ints]:
    """A factor's values as integer codes, on the reference's rows followed by nonprob's.

    The list has one array, or one for each column of a factor such as ``poly(x, 2)``.
    """
    stacked = np.concatenate(variable.values[::-1])
    if variable.levels is not None:
        return [stacked]
    return [pd.factorize(column, sort=True)[0] for column in stacked.reshape(len(stacked), -1).T]


def _check_size(design: PooledDesign, names: Sequence[str]) -> None:
    """Refuse a model that has too many coefficients outside its largest term."""
    others = design.width - design.terms[0].levels
    what = f"Beside {names[0]}, the formula has {others:,} coefficients"
    fix = "Only one term can have thousands of levels. Drop an interaction, or use larger units."
    if others > _MOST_OTHER_LEVELS:
        raise DataError(f"{what}, and the limit is {_MOST_OTHER_LEVELS:,}. {fix}")
    require_memory(_DENSE_COPIES * 8 * design.width * others, f"{what}. Their fit", fix)


def _area_notes(
    given: AreaInput, cells: AreaSamples, values: Mapping[Factor, Variable]
) -> list[Note]:
    """The notes on the areas: their rows, their sizes, and the covariates that describe them."""
    labels, rows = cells.area_data.index.tolist(), cells.area_rows
    listed = [given.areas.labels[code] for code in pd.unique(given.areas.codes[1]) if code >= 0]
    notes = area_concerns.unpopulated_area_notes(
        [x for x in listed if x not in cells.area_data.index]
    )
    notes += area_concerns.empty_area_notes(labels, rows)
    if isinstance(given.reference.design, Complete):
        notes += area_concerns.overfull_area_notes(labels, rows, cells.area_sizes)
        counts = given.reference.design.weights[cells.samples.prob_rows]
        totals = np.bincount(cells.area[cells.prob_cell], counts)
        notes += area_concerns.share_count_notes(counts, totals)

    area = values[Factor.column(given.areas.name)].values

    def describes_areas(factor: Factor) -> bool:
        """Whether the factor has one value in each area, and is not the area itself."""
        own = values[factor].values
        by_area = np.empty((len(labels), *own[1].shape[1:]), dtype=own[1].dtype)
        by_area[area[1]] = own[1]
        answered = [~values[factor].missing(i) for i in (0, 1)]
        is_constant = all((by_area[area[i]] == own[i])[answered[i]].all() for i in (0, 1))
        return is_constant and factor.variables != (given.areas.name,)

    levels = {f.label: len(values[f].levels or ()) for f in filter(describes_areas, values)}
    # A person's own number, such as an income, or a gap need not match any cell of a census.
    in_classes = all(
        (own.levels is not None or own.boolean or factor.label in levels)
        and not own.missing(0).any()
        for factor, own in values.items()
    )
    if in_classes and isinstance(given.reference.design, Complete):
        stray = cells.samples.counts * ~np.isin(cells.nonprob_cell, cells.prob_cell)
        strays = np.bincount(cells.area[cells.nonprob_cell], stray, len(labels))
        notes += area_concerns.missing_cell_notes(labels, rows, strays)
    return notes + area_concerns.area_covariate_notes(levels, len(labels), bool(given.known))
