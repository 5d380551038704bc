"""From the rows in use to the arrays of `Samples`."""

from collections.abc import Collection, Mapping, Sized
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._checks.extremes import extreme_columns, extreme_note
from .._checks.missing_codes import code_notes
from .._checks.overlap import support_notes
from .._formulas.encoding import (
    Encoded,
    Values,
    collapse,
    count_columns,
    encode,
    encode_split,
    held_as_codes,
    standardise,
)
from .._formulas.expressions import AS_LEVELS, Factor
from .._formulas.parsing import Model
from .._frames.columns import Columns
from .._frames.variables import SAMPLES, Variable
from .._messages import Note, suggest
from .._references.design import Complete
from .._references.reference import Reference
from .._solvers.cells import Cells
from .._solvers.linalg import by_columns
from .._solvers.losses import GAUSSIAN
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .arguments import DataArguments
from .coding import Coding
from .covariates import find_covariates
from .factors import Factors
from .filling import Filling, with_implied_margins
from .population import scaled_weights
from .rows import Tables
from .samples import Samples, cell_sums

# Units for each row of nonprob in a population that is taken as infinite.
_INFINITE = 1e9
# From this many entries, or this many columns, `weigh` is quicker if it keeps dummies as codes.
_LARGE_MATRIX, _WIDE_MATRIX = 2_000_000, 300


def to_arrays(
    formula: str,
    model: Model,
    factors: Factors,
    tables: Tables,
    reference: Reference,
    arguments: DataArguments,
    weighing: bool,
    split_joint: bool = True,
) -> Samples:
    """Collapse identical rows into cells, encode and standardise them, and fill their gaps.

    For `weighing`, large matrices keep their dummies as codes. That gives a joint margin of very
    many cells other columns than `encode` does, which ``split_joint=False`` rules out.
    """
    totals, margins_only, rows = reference.totals, tables.margins_only, factors.rows
    counts, prob_rows = tables.weights[0][rows[0]], rows[1]
    nonprob_cell, nonprob_first = collapse(factors.values, 0, len(rows[0]), weighing)
    prob_cell, prob_first = collapse({} if totals else factors.values, 1, len(rows[1]))
    first = nonprob_first, rows[1] if totals else prob_first
    values = _at(factors.values, first, totals is None and _every(first, rows))
    keep = arguments.missing == "keep"
    gaps = {f: (v.missing(0), v.missing(1)) for f, v in values.items()} if keep else {}
    gaps = {factor: pair for factor, pair in gaps.items() if pair[0].any() or pair[1].any()}
    padded = values | {factor: values[factor].padded() for factor in gaps}
    model = with_implied_margins(model, [f for f in gaps if values[f].levels or values[f].boolean])
    sizes = len(first[0]), len(first[1])
    split = weighing and _worth_splitting(
        model, values, gaps if split_joint else values, sum(sizes)
    )
    encoded = (encode_split if split else encode)(model, padded, sizes)
    present = _at(tables.variables, rows, _every(rows, tables.weights))
    cell = nonprob_cell, prob_cell
    covariates = find_covariates(present, values, encoded.terms, cell, first, margins_only)

    notes = _code_notes(values, present, margins_only, tables.sizes(rows))
    design, prob_counts, infinite = reference.design, tables.copies[1][rows[1]], False
    if totals:  # margins become one row of means, whose weight is the population size
        numbers = {name: v.padded() for name, v in present.items() if name not in tables.categories}
        notes += totals._check_numbers(numbers, counts, model.factors)
        size = totals._size or arguments.population_size
        infinite = size is None
        if infinite and not weighing:
            raise DataError(
                "The margins do not give the population size. Pass population_size, the number "
                "of units in the whole population, or give one margin in population counts."
            )
        encoded = replace(encoded, x=(encoded.x[0], totals._means(encoded)))
        design = Complete(np.array([float(size or _INFINITE * counts.sum())]), "margins")
        prob_cell = prob_rows = np.zeros(1, dtype=int)
        prob_counts = design.weights
        gaps = {factor: (pair[0], np.zeros(1, dtype=bool)) for factor, pair in gaps.items()}
    design, design_weights, known_size = scaled_weights(design, prob_rows, counts, arguments, notes)

    cell_counts = cell_sums(nonprob_cell, counts, len(nonprob_first))
    cell_weights = cell_sums(prob_cell, design_weights, len(prob_first))
    centre, scale = standardise(encoded.x, (cell_counts, cell_weights), margins_only)
    filling = Filling.of(encoded.terms, gaps) if gaps else None
    x, fills = filling.fill(encoded.x, (cell_counts, cell_weights)) if filling else (encoded.x, ())
    cells = Cells(
        encoded.names,
        GAUSSIAN,
        x[0],
        cell_counts,
        np.zeros(len(cell_counts)),
        x[1],
        cell_weights,
        cell_sums(prob_cell, prob_counts, len(prob_first)),
        covariates,
    )
    notes += support_notes(cells, padded, margins_only)
    numeric = {(f,) for f, v in values.items() if v.levels is None and not v.parts}
    plain = np.flatnonzero([term in numeric for term in encoded.terms])
    if len(extreme := extreme_columns(cells, plain, margins_only)):
        notes.append(extreme_note(cells, extreme))
    kept = arguments.kept_columns(Columns(tables.frames[0], "nonprob")) if arguments.kept else set()
    coding = Coding.of(model, factors, cells, (centre, scale), fills if keep else None)
    return Samples(
        cells=cells,
        centre=centre,
        scale=scale,
        y=np.zeros(len(counts)),
        counts=counts,
        nonprob_cell=nonprob_cell,
        nonprob_rows=rows[0],
        design_weights=design_weights,
        prob_counts=prob_counts,
        prob_cell=prob_cell,
        prob_rows=prob_rows,
        design=design,
        known_size=known_size,
        size_given=arguments.population_size is not None,
        margins_only=margins_only,
        frames=tables.frames,
        formula=formula.strip(),
        in_outcome=encoded.in_outcome,
        in_sampling=encoded.in_sampling,
        free=_free(encoded, model, kept),
        terms=np.cumsum([0, *(a is not b or len(b) > 1 for a, b in pairwise(encoded.terms))]),
        extreme=extreme,
        notes=tuple(notes),
        coding=coding,
        filling=filling,
        infinite=infinite,
    )


def _worth_splitting(
    model: Model, values: Values, not_joined: Collection[Factor], rows: int
) -> bool:
    """Whether to hold the design matrices of `weigh` as a `SplitMatrix` each.

    Not if that would make one factor of a joint margin that uses any of `not_joined`. Those are
    the factors with gaps, since the margin's complete factors then need columns of their own.
    """
    coded, width = held_as_codes(model.terms, values), count_columns(model.terms, values)
    if not coded or any(len(term) > 1 and not set(term).isdisjoint(not_joined) for term in coded):
        return False
    # Each dense column costs more in a split matrix, so most of the columns must be dummies.
    dummies = count_columns(coded, values) - 1
    return width >= _WIDE_MATRIX or (rows * width >= _LARGE_MATRIX and 2 * dummies >= width)


def _every(rows: tuple[Ints, Ints], of: tuple[Sized, Sized]) -> bool:
    """Whether `rows`, which are distinct and in order, are all of both samples."""
    return len(rows[0]) == len(of[0]) and len(rows[1]) == len(of[1])


def _at(
    variables: Mapping[Any, Variable], rows: tuple[Ints, Ints], every: bool
) -> dict[Any, Variable]:
    """The variables on these `rows`, which need no copy if they are `every` row."""
    return {key: variable if every else variable.at(rows) for key, variable in variables.items()}


def _code_notes(
    values: Values, columns: dict[str, Variable], margins_only: bool, sizes: dict[str, Floats]
) -> list[Note]:
    """Warnings of likely missing-value codes, such as 999, in the numeric `columns`.

    A column is passed over if the formula takes it only as categories.
    """
    uses: dict[str, str] = {}
    for factor, variable in values.items():
        call = factor.code or ""
        if variable.levels is None or (call and not AS_LEVELS.match(call)):
            for name in factor.variables:
                uses[name] = f"{uses.get(name, '')} {call}"
    samples = SAMPLES[: 2 - margins_only]

    def examine(name: str) -> list[Note]:
        own = dict(zip(samples, columns[name].values, strict=False))
        return code_notes(name, own, uses[name], sizes)

    numeric = [name for name in uses if columns[name].levels is None]
    rows = sum(map(len, columns[numeric[0]].values)) if numeric else 0
    return [note for notes in by_columns(examine, numeric, rows) for note in notes]


def _free(encoded: Encoded, model: Model, kept_columns: set[str]) -> Bools:
    """Which columns selection must not penalise: the intercept, and those of `keep`."""
    known = {frozenset(term): ":".join(factor.label for factor in term) for term in model.all_terms}
    kept = {frozenset(term): ":".join(factor.label for factor in term) for term in model.keep}
    strays = [name for term, name in kept.items() if term not in known]
    strays += kept_columns.difference(encoded.names)
    if strays:
        raise DataError(
            f"keep has {strays[0]!r}, which is not in the formula. "
            f"{suggest(strays[0], known.values())}"
        )
    return np.array(
        [
            not term or frozenset(term) in kept or name in kept_columns
            for name, term in zip(encoded.names, encoded.terms, strict=True)
        ]
    )
