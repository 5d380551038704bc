"""How a fit turned nonprob into its design matrix, kept so that other rows get the same columns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._formulas.encoding import encode, encode_split
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.parsing import Model, Term
from .._frames.columns import Columns
from .._frames.harmonise import as_variable
from .._frames.labels import as_number, as_truth, match_labels
from .._frames.variables import Variable
from .._messages import listing, name_rows
from .._solvers.cells import Cells
from .._solvers.linalg import take, total_squares, totals
from .._solvers.split_matrix import Matrix, with_rows_set
from .._stored import stored
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .factors import Factors
from .filling import Fill

# The code of a label that the fit never saw. A level that it dropped has -1, as a gap has.
_UNKNOWN = -2


@stored()
@dataclass(frozen=True, eq=False)
class Coding:
    """The recipe for the design matrix: its factors, levels, standardisation and filling of gaps.

    It holds no rows, so it is cheap to store and to send to the workers of a lazy table. The first
    five fields have one entry for each factor of the formula.
    """

    factors: tuple[tuple[tuple[str, ...], str | None, str], ...]  # the fields of each `Factor`
    states: tuple[dict[str, Any], ...]  # what a transform such as scale() learned from the data
    levels: tuple[tuple[Any, ...] | None, ...]  # after merging; None for a number
    parts: tuple[tuple[str, ...] | None, ...]  # the columns of a factor such as poly(x, 2)
    codes: tuple[dict[Any, int] | None, ...]  # each label's place in `levels`; -1 if dropped
    # The outcome formula's terms and the sampling formula's, as places in `factors`.
    terms: tuple[tuple[tuple[int, ...], ...], ...]
    centre: Floats
    scale: Floats  # infinite for a constant column
    # Under missing="keep", the regressions that filled the fit's gaps; otherwise None.
    fills: tuple[Fill, ...] | None
    means: Floats  # what fills a gap in a column that had none in the fit
    split: bool = False  # whether the matrix is a `SplitMatrix`
    # By column, the labels such as "Refused" that the fit took as missing.
    non_answers: dict[str, tuple[Any, ...]] = field(default_factory=dict)
    # For a factor whose levels were merged or dropped, each label's share of the reference.
    reference_shares: dict[str, dict[Any, float]] = field(default_factory=dict)
    unused_margins: tuple[Any, ...] = ()  # those of `Totals` that no term uses

    @classmethod
    def of(
        cls,
        model: Model,
        found: Factors,
        cells: Cells,
        standard: tuple[Floats, Floats],
        fills: tuple[Fill, ...] | None,
    ) -> "Coding":
        """Record how a fit coded its rows. `standard` is the columns' centre and scale."""
        places = {factor: place for place, factor in enumerate(found.values)}
        centre, scale = standard[0], standard[1].copy()
        # A constant column was set to zero, and given the scale 1.
        suspects = np.flatnonzero(scale == 1)
        squares = [
            total_squares(np.ones(len(x)), take(x, suspects))
            for x in (cells.x_nonprob, cells.x_prob)
        ]
        scale[suspects[squares[0] + squares[1] == 0]] = np.inf
        means = np.zeros(0)
        if fills is not None:
            means = totals(cells.counts, cells.x_nonprob) / cells.counts.sum()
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
            split=not isinstance(cells.x_nonprob, np.ndarray),
            non_answers=found.non_answers,
            reference_shares={f.label: shares for f, shares in found.reference_shares.items()},
            unused_margins=tuple(found.unused_margins.values()),
        )

    @property
    def variables(self) -> list[str]:
        """The columns that other rows must have."""
        return list(dict.fromkeys(name for names, _, _ in self.factors for name in names))

    def encode(self, frame: pd.DataFrame) -> tuple[Floats, Bools]:
        """The standardised (rows, p) design matrix, and which rows can be used.

        The others lack a value or are in a dropped level. Their rows of the matrix mean nothing.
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
        model = Model((), outcome, sampling, (), frozenset())
        encoded = (encode_split if self.split else encode)(model, padded, (len(frame), 0))
        x = encoded.x[0]
        x -= self.centre
        x *= 1 / self.scale
        if self.fills is not None and gaps:
            x = self._filled(x, encoded.terms, gaps)
        if not self.split:
            x[~usable] = 0
        return x, usable

    def _filled(self, x: Matrix, terms: tuple[Term, ...], gaps: dict[Factor, Bools]) -> Matrix:
        """x with its gaps filled by the fit's regressions, or where the fit had none, by its means.

        `terms` has each column's term.
        """
        lacking: dict[Term, Ints] = {}
        for term in dict.fromkeys(terms):
            lacking[term] = np.flatnonzero(np.any([gaps[f] for f in term if f in gaps], axis=0))
            if len(rows := lacking[term]):
                columns = np.flatnonzero([own == term for own in terms])
                x = with_rows_set(
                    x, rows, columns, np.ones((len(rows), 1)), self.means[None, columns]
                )
        blocks = [(lacking[terms[columns[0]]], columns) for columns, _ in self.fills or ()]
        for regressions in zip(*(passes for _, passes in self.fills or ()), strict=True):
            # Every block is predicted from the values that the pass began with.
            known = [
                np.asarray(take(x[rows], predictors))
                for (rows, _), (predictors, _) in zip(blocks, regressions, strict=True)
            ]
            for (gap, places), z, (_, coefs) in zip(blocks, known, regressions, strict=True):
                x = with_rows_set(x, gap, places, z, coefs)
        return x

    def values(self, frame: pd.DataFrame) -> tuple[dict[Factor, Variable], Bools]:
        """Each factor's values on these rows, with the fit's levels, and which rows can be used.

        A label that the fit never saw raises a `DataError`.
        """
        columns, size = Columns(frame.rename(columns=str), "the table"), len(frame)
        variables = {}
        for name in self.variables:
            variable = as_variable(name, columns.frame[columns.find(name)])
            variables[name] = variable.without(self.non_answers.get(name, ()))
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
                new = np.array([*codes.values(), _UNKNOWN])[match_labels(raw.levels or (), codes)]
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
    """A column of other rows, in the type that the fit saw, where it had these `levels` or none.

    Text such as "4" becomes a number if the fit had numbers. True and False become "yes" and "no"
    if the fit had such words.
    """
    if levels is None and column.levels is not None:
        numbers = np.array(list(map(as_number, column.levels)), dtype=float)[column.values[0]]
        return column if np.isnan(numbers).any() else Variable((numbers, numbers[:0]))
    words = {as_truth(str(label)): label for label in levels or ()}
    if not words or None in words:
        return column
    own = column.categorical() if column.boolean else column
    if not own.levels or not all(isinstance(label, bool) for label in own.levels):
        return column
    return replace(own, levels=tuple(words.get(label, label) for label in own.levels))
