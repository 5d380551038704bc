"""From the rows in use to `Samples`."""

from dataclasses import replace

import numpy as np

from .._formulas.encoding import collapse, encode, standardise
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.parsing import Model
from .._messages import Note
from .._references.design import Complete, Design, Poisson
from .._references.reference import Reference
from .._solvers.cells import Cells
from .._tables.variables import Variable
from .._typing import Ints
from ..errors import DataError
from .arguments import DataArguments
from .extremes import extreme_columns, extreme_note
from .outcomes import read_outcome
from .overlap import support_notes
from .rows import Tables, check_finite, factor_values
from .samples import Samples, cell_sums


class Layout:
    """The rows, cells and matrices that outcomes with the same missing values share."""

    def __init__(
        self,
        model: Model,
        variables: dict[str, Variable],
        tables: Tables,
        rows: tuple[Ints, Ints],
        reference: Reference,
        arguments: DataArguments,
    ) -> None:
        self.tables, self.arguments = tables, arguments
        totals = reference.totals
        if totals:
            for term in model.all_terms:
                totals._source(term)
        drop = arguments.unmatched == "drop"
        values, rows, self.notes = factor_values(model, variables, tables, rows, drop)
        self.rows, self.prob_rows = rows, rows[1]
        self.counts = tables.weights[0][rows[0]]
        self.nonprob_cell, nonprob_first = collapse(values, 0, len(rows[0]))
        self.prob_cell, prob_first = collapse({} if totals else values, 1, len(rows[1]))
        first = nonprob_first, rows[1] if totals else prob_first
        self.values = {factor: variable.at(first) for factor, variable in values.items()}
        self.encoded = encode(model, self.values, (len(first[0]), len(first[1])))
        design = reference.design
        self.prob_counts = tables.copies[1][rows[1]]
        if totals:
            present = {name: variable.at(rows) for name, variable in variables.items()}
            self.notes += totals._check_numbers(present, self.counts)
            size = totals._size or arguments.population_size
            if size is None:
                raise DataError(
                    "The margins do not give the population size. Pass population_size, or give "
                    "one margin in counts."
                )
            self.encoded = replace(self.encoded, x=(self.encoded.x[0], totals._means(self.encoded)))
            design = Complete(np.array([float(size)]), "margins")
            self.prob_cell = self.prob_rows = np.zeros(1, dtype=int)
            self.prob_counts = design.weights
        self._scale_weights(design)
        self.cell_counts = cell_sums(self.nonprob_cell, self.counts, len(first[0]))
        self.cell_weights = cell_sums(self.prob_cell, self.design_weights, len(prob_first))
        self.centre, self.scale = standardise(
            self.encoded.x, (self.cell_counts, self.cell_weights), tables.margins_only
        )
        self.support: list[Note] | None = None
        self.extreme: Ints = np.zeros(0, dtype=int)

    def _scale_weights(self, design: Design) -> None:
        """Set the design, the weights in use and the known size, which must exceed nonprob."""
        size, hajek = self.arguments.population_size, self.arguments.hajek
        weights = design.weights[self.prob_rows]
        factor = size / weights.sum() if size and hajek else 1.0
        self.design_weights = weights * factor
        self.design = Poisson(design.weights * factor) if isinstance(design, Poisson) else design
        self.known_size = None
        total, sample = self.design_weights.sum(), self.counts.sum()
        if size and not hajek:
            # Dividing what is left of the weights by all of N would shrink the estimate.
            share = weights.sum() / design.weights.sum()
            self.known_size = float(size * share)
            if share < 1 - 1e-12:
                text = f"population_size was cut to {size * share:,.0f}, for the rows dropped."
                self.notes.append(Note(text))
            if not 2 / 3 < total / self.known_size < 1.5:
                text = (
                    f"The weights sum to {total:,.0f}, but hajek=False divides by "
                    f"{self.known_size:,.0f}, so the estimate is off by about that ratio."
                )
                self.notes.append(Note(text, serious=True))
        mean = design.weights[design.weights > 0].mean() * factor
        normalised = abs(mean - 1) < 0.05 and not isinstance(design, Complete)
        if size and hajek and mean < 1 and not isinstance(design, Complete):
            raise DataError(f"population_size ({size:,.0f}) is less than the rows of prob.")
        if min(total, self.known_size or total) <= sample or (normalised and not (size and hajek)):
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

    def samples(self, factor: Factor, columns: dict[str, Variable]) -> tuple[Samples, list[Note]]:
        rows = self.rows[0], self.rows[1][:0]
        present = {name: replace(column.at(rows), doubt=None) for name, column in columns.items()}
        variable = evaluate(factor, present, self.counts)
        check_finite(f"The outcome {factor.label!r}", variable, self.tables, rows)
        outcome = read_outcome(factor.label, variable, self.counts, self.arguments.family)
        y_sums = cell_sums(self.nonprob_cell, self.counts * outcome.y, len(self.cell_counts))
        cells = Cells(
            self.encoded.names,
            outcome.family,
            self.encoded.x[0],
            self.cell_counts,
            y_sums / self.cell_counts,
            self.encoded.x[1],
            self.cell_weights,
            cell_sums(self.prob_cell, self.prob_counts, len(self.cell_weights)),
        )
        if self.support is None:
            margins_only = self.tables.margins_only
            self.support = support_notes(cells, self.values, margins_only)
            numeric = {(f,) for f, v in self.values.items() if v.levels is None and not v.parts}
            plain = np.flatnonzero([term in numeric for term in self.encoded.terms])
            self.extreme = extreme_columns(cells, plain, margins_only)
            if len(self.extreme):
                self.support.append(extreme_note(cells, self.extreme))
        samples = Samples(
            cells,
            self.centre,
            self.scale,
            outcome.offset,
            outcome.scale,
            outcome.y,
            self.counts,
            self.nonprob_cell,
            self.design_weights,
            self.prob_counts,
            self.prob_cell,
            self.prob_rows,
            self.design,
            self.known_size,
            self.arguments.population_size is not None,
        )
        return samples, [*self.notes, *outcome.notes, *self.support]
