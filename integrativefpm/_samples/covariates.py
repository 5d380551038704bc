"""The user's own columns behind the design matrix, on the cells."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._formulas.encoding import Values
from .._formulas.expressions import Factor
from .._formulas.parsing import Term
from .._frames.variables import Variable
from .._solvers.cells import Covariate
from .._typing import Ints


def find_covariates(
    variables: Mapping[str, Variable],
    values: Values,
    terms: Sequence[Term],
    cell: tuple[Ints, Ints],
    first: tuple[Ints, Ints],
    margins_only: bool,
) -> tuple[Covariate, ...]:
    """The covariates behind the formula's terms, for messages, checks and ``flexible=True``.

    Each is a column of the user's tables where possible: ``log(income)`` gives income. A call that
    coarsens its column, such as ``I(age > 40)``, is a covariate itself, since the rows of a cell
    then differ in age.

    `variables` are the tables' columns on the rows, and `values` are the formula's factors on the
    cells. `terms` has each design column's term, `cell` each row's cell, and `first` each cell's
    first row.
    """
    samples = range(2 - margins_only)

    def constant_in_cells(column: Variable) -> bool:
        """Whether all the rows of each cell have the same value of this column."""
        return all(
            len(first[i]) == len(cell[i])
            or np.array_equal(column.values[i][first[i]][cell[i]], column.values[i], equal_nan=True)
            for i in samples
        )

    def sources(factor: Factor) -> dict[str, Variable]:
        """The covariates that one factor of the formula stands for, by name, on the cells."""
        value = values[factor]
        if factor.code is None:
            return {factor.label: value}
        columns = {name: variables[name] for name in factor.variables}
        bare = {name: values.get(Factor.column(name)) for name in columns}
        if value.levels is not None or value.boolean:
            name, *others = columns
            if not others and not value.boolean and _relabels(value, columns[name].at(first)):
                return {name: value}
            if None in bare.values():
                return {factor.label: value}
        if all(map(constant_in_cells, columns.values())):
            return {name: bare[name] or column.at(first) for name, column in columns.items()}
        return {} if value.parts else {factor.label: value}

    found: dict[str, Variable] = {}
    names: dict[Factor, list[str]] = {}
    for factor in values:
        own = sources(factor)
        names[factor] = list(own)
        for name, variable in own.items():
            if name not in found or (found[name].levels is None and variable.levels is not None):
                found[name] = variable
    columns: dict[str, dict[int, None]] = {name: {} for name in found}
    for place, term in enumerate(terms):
        for name in (name for factor in term for name in names[factor]):
            columns[name][place] = None
    return tuple(
        _covariate(name, variable, np.array(list(columns[name]), dtype=int), margins_only)
        for name, variable in found.items()
    )


def _relabels(value: Variable, column: Variable) -> bool:
    """Whether a call's levels are its column's own values, as those of ``C(x)`` are."""
    return set(value.levels or ()) <= set(column.categorical().levels or ())


def _covariate(name: str, variable: Variable, columns: Ints, margins_only: bool) -> Covariate:
    """A variable as a `Covariate`: truth values become levels, and codes take little memory."""
    if variable.boolean:
        variable = variable.categorical()
    nonprob, prob = variable.values
    if variable.levels is not None:
        small = np.min_scalar_type(-len(variable.levels) - 1)
        nonprob, prob = nonprob.astype(small), prob.astype(small)
    return Covariate(name, (nonprob, prob[:0] if margins_only else prob), variable.levels, columns)
