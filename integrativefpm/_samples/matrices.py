"""From the rows in use to the arrays of `Samples`."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._formulas.encoding import Encoded, collapse, encode, standardise
from .._formulas.parsing import Model
from .._messages import Note, suggest
from .._references.design import Complete, Design, Poisson
from .._references.reference import Reference
from .._solvers.cells import Cells
from .._solvers.losses import GAUSSIAN
from .._tables.variables import Variable
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .arguments import DataArguments
from .covariates import find_covariates
from .extremes import extreme_columns, extreme_note
from .overlap import support_notes
from .rows import Tables, factor_values
from .samples import Samples, cell_sums


def to_arrays(
    formula: str,
    model: Model,
    variables: dict[str, Variable],
    tables: Tables,
    rows: tuple[Ints, Ints],
    reference: Reference,
    arguments: DataArguments,
    kept_columns: set[str],
) -> Samples:
    """Evaluate the terms on `rows`, collapse identical rows into cells, encode and standardise."""
    totals, margins_only = reference.totals, tables.margins_only
    if totals:
        for term in model.all_terms:
            totals._source(term)
    values, rows, notes = factor_values(
        model, variables, tables, rows, arguments.unmatched == "drop"
    )
    counts, prob_rows = tables.weights[0][rows[0]], rows[1]
    nonprob_cell, nonprob_first = collapse(values, 0, len(rows[0]))
    prob_cell, prob_first = collapse({} if totals else values, 1, len(rows[1]))
    first = nonprob_first, rows[1] if totals else prob_first
    values = {factor: variable.at(first) for factor, variable in values.items()}
    encoded = encode(model, values, (len(first[0]), len(first[1])))
    present = {name: variable.at(rows) for name, variable in variables.items()}
    cell = nonprob_cell, prob_cell
    covariates = find_covariates(present, values, encoded.terms, cell, first, margins_only)
    design, prob_counts = reference.design, tables.copies[1][rows[1]]
    if totals:  # margins become one row of means, whose weight is the population size
        notes += totals._check_numbers(present, counts)
        size = totals._size or arguments.population_size
        if size is None:
            raise DataError(
                "The margins do not give the population size. Pass population_size, or give "
                "one margin in counts."
            )
        encoded = replace(encoded, x=(encoded.x[0], totals._means(encoded)))
        design = Complete(np.array([float(size)]), "margins")
        prob_cell = prob_rows = np.zeros(1, dtype=int)
        prob_counts = design.weights
    design, design_weights, known_size = _scaled(design, prob_rows, counts, arguments, notes)

    cell_counts = cell_sums(nonprob_cell, counts, len(nonprob_first))
    cell_weights = cell_sums(prob_cell, design_weights, len(prob_first))
    centre, scale = standardise(encoded.x, (cell_counts, cell_weights), margins_only)
    cells = Cells(
        encoded.names,
        GAUSSIAN,
        encoded.x[0],
        cell_counts,
        np.zeros(len(cell_counts)),
        encoded.x[1],
        cell_weights,
        cell_sums(prob_cell, prob_counts, len(prob_first)),
        covariates,
    )
    notes += support_notes(cells, values, margins_only)
    numeric = {(f,) for f, v in values.items() if v.levels is None and not v.parts}
    plain = np.flatnonzero([term in numeric for term in encoded.terms])
    if len(extreme := extreme_columns(cells, plain, margins_only)):
        notes.append(extreme_note(cells, extreme))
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
        free=_free(encoded, model, kept_columns),
        terms=np.cumsum([0, *(a is not b or len(b) > 1 for a, b in pairwise(encoded.terms))]),
        extreme=extreme,
        notes=tuple(notes),
    )


def _scaled(
    design: Design, prob_rows: Ints, counts: Floats, arguments: DataArguments, notes: list[Note]
) -> tuple[Design, Floats, float | None]:
    """The design, the weights in use and the known size, whose population must exceed nonprob."""
    size, hajek = arguments.population_size, arguments.hajek
    weights = design.weights[prob_rows]
    factor = size / weights.sum() if size and hajek else 1.0
    known_size = None
    total, sample = (weights * factor).sum(), counts.sum()
    if size and not hajek:
        # Dividing what is left of the weights by all of N would shrink the estimate.
        share = weights.sum() / design.weights.sum()
        known_size = float(size * share)
        if share < 1 - 1e-12:
            text = f"population_size was cut to {size * share:,.0f}, for the rows dropped."
            notes.append(Note(text))
        if not 2 / 3 < total / known_size < 1.5:
            text = (
                f"The weights sum to {total:,.0f}, but hajek=False divides by "
                f"{known_size:,.0f}, so the estimate is off by about that ratio."
            )
            notes.append(Note(text, serious=True))
    mean = design.weights[design.weights > 0].mean() * factor
    normalised = abs(mean - 1) < 0.05 and not isinstance(design, Complete)
    if size and hajek and mean < 1 and not isinstance(design, Complete):
        raise DataError(f"population_size ({size:,.0f}) is less than the rows of prob.")
    if min(total, known_size or total) <= sample or (normalised and not (size and hajek)):
        cause = "they average 1" if normalised else f"nonprob alone has {sample:,.0f} rows"
        if isinstance(design, Complete):
            fix = "A table of cells needs their counts, in units, or else population_size"
        elif size and not hajek:
            fix = "With hajek=False they are not rescaled, so they must count population units"
        else:
            fix = (
                "They must count population units: pass the true population_size to rescale "
                "them, or Census(frame) if prob is the whole population"
            )
        raise DataError(
            f"The weights of prob give a population of {min(total, size or total):,.0f}, but "
            f"{cause}. {fix}."
        )
    scaled = Poisson(design.weights * factor) if isinstance(design, Poisson) else design
    return scaled, weights * factor, known_size


def _free(encoded: Encoded, model: Model, kept_columns: set[str]) -> Bools:
    """The intercept and the columns of `keep`."""
    known = {frozenset(term): ":".join(factor.label for factor in term) for term in model.all_terms}
    kept = {frozenset(term): ":".join(factor.label for factor in term) for term in model.keep}
    strays = [name for term, name in kept.items() if term not in known]
    for name in [*strays, *kept_columns.difference(encoded.names)]:
        raise DataError(
            f"keep has {name!r}, which is not in the formula. {suggest(name, known.values())}"
        )
    return np.array(
        [
            not term or frozenset(term) in kept or name in kept_columns
            for name, term in zip(encoded.names, encoded.terms, strict=True)
        ]
    )
