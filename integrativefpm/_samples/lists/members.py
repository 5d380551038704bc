"""One reference of a list: `Listed` once it has its terms, and `Coded` once it has its rows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._formulas.encoding import collapse
from ..._formulas.expressions import Factor
from ..._formulas.parsing import Term
from ..._frames.variables import Variable
from ..._messages import Note
from ..._references.design import Complete, Design
from ..._references.reference import Reference, about_reference
from ..._references.totals import Totals
from ..._typing import Floats, Ints
from ...errors import DataError
from ..rows import Tables
from ..samples import cell_sums

# The rows to take from nonprob, for a `Variable` that is to hold the reference's values alone.
NO_ROWS = np.zeros(0, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Listed:
    """One reference of a list, and what it knows of the formula."""

    place: int  # in the list, from 0
    reference: Reference
    terms: tuple[Term, ...]  # those whose variables it has
    gives: tuple[Term, ...]  # those among them that no earlier reference has
    settles: tuple[Factor, ...]  # the factors of `gives` that no earlier reference has settled
    tables: Tables  # nonprob and this reference, with the variables of `gives`
    # The variables of its other factors, on all its rows, in the coding that they already have.
    borrowed: dict[str, Variable]
    # Each variable that the list has so far, in nonprob and in the first reference that had it.
    earlier: dict[str, Variable]

    @cached_property
    def factors(self) -> list[Factor]:
        """The factors of the terms whose variables it has."""
        return factors_of(self.terms)

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """By name, the variables behind those factors, on all of its rows."""
        return {**self.borrowed, **self.tables.variables}


@dataclass(frozen=True, eq=False)
class Coded:
    """A reference's rows in use, and its factors on them. The values have no rows of nonprob."""

    listed: Listed
    rows: Ints
    values: dict[Factor, Variable]

    @property
    def number(self) -> int:
        """Its place in the list as messages give it, from 1."""
        return self.listed.place + 1

    @property
    def design(self) -> Design:
        """The design of all its rows, whether in use or not."""
        return self.listed.reference.design

    @property
    def totals(self) -> Totals | None:
        """Its margins, if it is `Totals`."""
        return self.listed.reference.totals

    @property
    def is_survey(self) -> bool:
        """Whether it has a sampling error, as a census and margins do not."""
        return not isinstance(self.design, Complete)

    @cached_property
    def cells(self) -> tuple[Ints, Ints]:
        """Each row's cell of identical rows, and each cell's first row. Margins keep their rows."""
        if self.totals is not None:
            return np.arange(len(self.rows)), np.arange(len(self.rows))
        return collapse(self.values, 1, len(self.rows))

    @cached_property
    def cell_values(self) -> dict[Factor, Variable]:
        """The factors on the cells."""
        if len(self.cells[1]) == len(self.rows):
            return self.values
        return {factor: own.at((NO_ROWS, self.cells[1])) for factor, own in self.values.items()}

    @cached_property
    def cell_shares(self) -> Floats:
        """Each cell's share of the design weights."""
        cell, first = self.cells
        return cell_sums(cell, self.weights / self.weights.sum(), len(first))

    @cached_property
    def weights(self) -> Floats:
        """The design weights of the rows in use."""
        return self.in_use(self.design.weights)

    @cached_property
    def columns(self) -> dict[str, Variable]:
        """The reference's variables, on the rows in use."""
        variables = self.listed.variables
        return {name: only_prob(own).at((NO_ROWS, self.rows)) for name, own in variables.items()}

    def in_use(self, values: Floats) -> Floats:
        """Values for all of the reference's rows, cut to those in use."""
        return values if len(values) == len(self.rows) else values[self.rows]

    def weights_for(self, term: Term) -> Floats:
        """The weights of the rows that give this term's mean: for margins, those of one table."""
        return self.weights if self.totals is None else self.totals._shares_for(term)[self.rows]


def term_label(term: Term) -> str:
    """The term as the formula writes it."""
    return ":".join(factor.label for factor in term)


def factors_of(terms: Sequence[Term]) -> list[Factor]:
    """The factors of these terms, each once."""
    return list(dict.fromkeys(factor for term in terms for factor in term))


@contextmanager
def speaking_of(place: int, notes: list[Note]) -> Iterator[list[Note]]:
    """Say which reference is meant in any error, and in the notes added to the list yielded."""
    own: list[Note] = []
    try:
        yield own
    except DataError as error:
        raise type(error)(about_reference(place, str(error))) from None
    notes += [note._replace(text=about_reference(place, note.text)) for note in own]


def only_prob(variable: Variable) -> Variable:
    """The reference's values, without nonprob's."""
    nonprob, prob = variable.values
    return replace(variable, values=(nonprob[:0], prob)) if len(nonprob) else variable


def beside_one_row(variable: Variable) -> Variable:
    """nonprob's values, with one placeholder row in place of the reference's."""
    nonprob = variable.values[0]
    placeholder = np.zeros((1, *nonprob.shape[1:]), dtype=nonprob.dtype)
    return replace(variable, values=(nonprob, placeholder))
