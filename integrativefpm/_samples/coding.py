"""How the fit coded nonprob, as plain data that can code any other rows alike."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.encoding import encode
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.levels import finder
from .._formulas.parsing import Model
from .._frames.columns import Columns
from .._frames.harmonise import harmonise
from .._frames.variables import TRUTH, Variable, as_number
from .._messages import fold, listing, name_rows
from .._solvers.cells import Cells
from .._stored import stored
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .factors import Factors
from .filling import Fill

_UNKNOWN = -2


@stored()
@dataclass(frozen=True, eq=False)
class Coding:
    """It holds builtins and small arrays, and no rows."""

    factors: tuple[tuple[tuple[str, ...], str | None, str], ...]  # the fields of each `Factor`
    states: tuple[dict[str, Any], ...]  # what each learned
    levels: tuple[tuple[Any, ...] | None, ...]  # each one's, after merging
    parts: tuple[tuple[str, ...] | None, ...]  # of one that has several columns
    codes: tuple[dict[Any, int] | None, ...]  # each label's place among those; -1 if dropped
    # The outcome formula's terms and the sampling formula's, as places in `factors`.
    terms: tuple[tuple[tuple[int, ...], ...], ...]
    centre: Floats
    scale: Floats  # infinite for a constant column
    # Under missing="keep": the fit's own way to fill gaps, and the value of any other gap.
    fills: tuple[Fill, ...] | None
    means: Floats

    @classmethod
    def of(
        cls,
        model: Model,
        found: Factors,
        cells: Cells,
        standard: tuple[Floats, Floats],
        fills: tuple[Fill, ...] | None,
        from_population: bool,
    ) -> "Coding":
        """`standard` is the columns' centre and scale."""
        places = {factor: place for place, factor in enumerate(found.values)}
        centre, scale = standard[0], standard[1].copy()
        for column in np.flatnonzero(scale == 1):
            if not (cells.x_nonprob[:, column].any() or cells.x_prob[:, column].any()):
                scale[column] = np.inf
        means = np.zeros(0)
        if fills is not None:
            own = cells.counts, cells.x_nonprob
            weights, x = (cells.design_weights, cells.x_prob) if from_population else own
            means = weights @ x / weights.sum()
        return cls(
            tuple((factor.variables, factor.code, factor.label) for factor in places),
            tuple(found.states[factor] for factor in places),
            tuple(variable.levels for variable in found.values.values()),
            tuple(variable.parts for variable in found.values.values()),
            tuple(found.codes.get(factor) for factor in places),
            tuple(
                tuple(tuple(places[factor] for factor in term) for term in terms)
                for terms in (model.terms, model.sampling_terms)
            ),
            centre,
            scale,
            fills,
            means,
        )

    @property
    def variables(self) -> list[str]:
        """The columns that other rows must have."""
        return list(dict.fromkeys(name for names, _, _ in self.factors for name in names))

    def encode(self, frame: pd.DataFrame) -> tuple[Floats, Bools]:
        """The standardised (rows, p) design matrix, and which rows can be used.

        The others lack a value or are in a dropped level, and are zero in the matrix.
        """
        values, usable = self.values(frame)
        factors = list(values)
        outcome, sampling = (
            tuple(tuple(factors[place] for place in term) for term in terms) for terms in self.terms
        )
        gaps = {factor: variable.missing(0) for factor, variable in values.items()}
        gaps = {factor: gap for factor, gap in gaps.items() if gap.any()}
        if not usable.any():
            return np.zeros((len(frame), len(self.centre)), order="F"), usable
        padded = values | {factor: values[factor].padded() for factor in gaps}
        encoded = encode(Model((), outcome, sampling, (), frozenset()), padded, (len(frame), 0))
        x = encoded.x[0]
        x -= self.centre
        x *= 1 / self.scale
        if self.fills is not None and gaps:
            none = np.zeros(len(frame), dtype=bool)
            lacking = [
                np.any([gaps[f] for f in term if f in gaps] or [none], axis=0)
                for term in encoded.terms
            ]
            for column, gap in enumerate(lacking):
                x[gap, column] = self.means[column]
            for step in range(len(self.fills[0][1]) if self.fills else 0):
                filled = [
                    x[np.ix_(lacking[columns[0]], steps[step][0])] @ steps[step][1]
                    for columns, steps in self.fills
                ]
                for (columns, _), block in zip(self.fills, filled, strict=True):
                    x[np.ix_(lacking[columns[0]], columns)] = block
        x[~usable] = 0
        return x, usable

    def values(self, frame: pd.DataFrame) -> tuple[dict[Factor, Variable], Bools]:
        """Each factor on these rows, with the fit's levels; and which rows can be used."""
        columns, size = Columns(frame.rename(columns=str), "the table"), len(frame)
        variables = {
            name: harmonise(name, columns.frame[columns.find(name)], None, [])
            for name in self.variables
        }
        known = {name: ~variable.missing(0) for name, variable in variables.items()}
        needed = list(known.values()) if self.fills is None else []
        complete = np.all([np.ones(size, dtype=bool), *needed], axis=0)
        usable, values, unknown = complete.copy(), {}, []
        for place, fields in enumerate(self.factors):
            factor, levels = Factor(*fields), self.levels[place]
            rows = np.flatnonzero(np.all([complete, *(known[v] for v in factor.variables)], axis=0))
            variable = self._evaluate(place, variables, rows)
            if (bad := variable.undefined(0)).any():
                raise DataError(
                    f"{factor.label!r} is infinite or undefined in "
                    f"{name_rows(frame.index[rows], bad)}. Correct those values, or make them "
                    "missing."
                )
            if levels is not None:
                raw, codes = variable.categorical(), self.codes[place] or {}
                places = list(map(finder(list(codes)), raw.levels or ()))
                new = np.array([*codes.values(), _UNKNOWN])[
                    [-1 if p is None else p for p in places]
                ]
                variable = raw.relabelled(new, levels)
                usable[rows[variable.values[0] == -1]] = False
                if _UNKNOWN in new:
                    unknown.append((factor, raw, rows, variable.values[0] == _UNKNOWN))
            whole = len(rows) == size
            values[factor] = variable if whole else variable.spread((rows, rows[:0]), (size, 0))
        for factor, raw, rows, strays in unknown:
            if len(labels := np.unique(raw.values[0][strays & usable[rows]])):
                raise DataError(
                    f"{factor.label} has {listing((raw.levels or ())[i] for i in labels)} in these "
                    f"rows, but the fit has only {listing(values[factor].levels or ())}. Recode "
                    "the unknown levels, or remove their rows."
                )
        return values, usable

    def _evaluate(self, place: int, variables: dict[str, Variable], rows: Ints) -> Variable:
        """The factor at `place`, on `rows`, before levels are merged."""
        factor, state, parts = Factor(*self.factors[place]), self.states[place], self.parts[place]
        if len(rows) == 0:
            levels, boolean, _ = state["result"]
            empty = rows if levels is not None else np.zeros((0, len(parts)) if parts else 0)
            return Variable((empty, empty), levels, boolean, parts=parts)
        columns = {
            name: _as_in_fit(variables[name].at((rows, rows[:0])), before[0])
            for name, before in zip(factor.variables, state["columns"], strict=True)
        }
        return evaluate(factor, columns, None, state)


def _as_in_fit(column: Variable, levels: tuple[Any, ...] | None) -> Variable:
    """Numbers as text become numbers, and truth values take the fit's words, if it had those."""
    if levels is None and column.levels is not None:
        numbers = np.array(list(map(as_number, column.levels)), dtype=float)[column.values[0]]
        return column if np.isnan(numbers).any() else Variable((numbers, numbers[:0]))
    words = {TRUTH.get(fold(str(label))): label for label in levels or ()}
    if not words or None in words:
        return column
    own = column.categorical() if column.boolean else column
    if not own.levels or not all(isinstance(label, bool) for label in own.levels):
        return column
    return replace(own, levels=tuple(words.get(label, label) for label in own.levels))
