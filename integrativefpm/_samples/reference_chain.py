"""The population's means of all the design columns, from each reference of a list in turn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from .._formulas.encoding import Encoded, collapse, encode
from .._formulas.expressions import Factor
from .._formulas.parsing import Model, Term
from .._frames.variables import Variable
from .._solvers.chained_means import Adjustment, adjust
from .._solvers.linalg import gram, take
from .._typing import Floats, Ints
from .covariates import find_covariates
from .factors import Factors
from .filling import fill_one
from .reference_list import NO_ROWS, Coded
from .samples import ReferenceCells, cell_sums


@dataclass(frozen=True, eq=False)
class Chain:
    """The contributions to the means of all the design columns, in the user's units."""

    names: tuple[str, ...]  # of the design columns
    contributions: Floats  # (cells of every survey, p); one row of means if there is no survey
    shares: Floats  # each row's weight; they sum to 1
    cell: Ints  # for each row of every survey, its row of the contributions
    references: tuple[ReferenceCells, ...]


def chain_means(model: Model, factors: Factors, coded: Sequence[Coded]) -> Chain:
    """Fix the means of each reference's terms in turn, each after calibrating it to the earlier."""
    cells = [_cells_of(each) for each in coded]
    values = [
        {factor: variable.at((NO_ROWS, first)) for factor, variable in each.values.items()}
        for each, (_, first) in zip(coded, cells, strict=True)
    ]
    sizes = [len(first) for _, first in cells]
    encoded = _encode_stacked(model, factors, values, sizes)
    matrices = np.split(np.asarray(encoded.x[0]), np.cumsum(sizes)[:-1])
    shares = [
        cell_sums(cell, weights / weights.sum(), len(first))
        for each, (cell, first) in zip(coded, cells, strict=True)
        for weights in [each.listed.reference.design.weights[each.rows]]
    ]
    surveys = [place for place, each in enumerate(coded) if each.is_survey]
    starts = dict(zip(surveys, np.cumsum([0, *(sizes[i] for i in surveys)]).tolist(), strict=False))
    portion = 1 / max(len(surveys), 1)
    all_shares = np.concatenate([shares[place] * portion for place in surveys] or [np.ones(1)])
    contributions = np.ones((len(all_shares), len(encoded.names)), order="F")

    references, fixed_so_far = [], np.zeros(1, dtype=np.intp)
    for place, (each, x) in enumerate(zip(coded, matrices, strict=True)):
        known = _columns_within(encoded, each.listed.terms)
        new, shared = np.setdiff1d(known, fixed_so_far), np.intersect1d(known, fixed_so_far)
        fixed_so_far = np.union1d(fixed_so_far, new)
        if each.listed.reference.totals is not None:
            for term, columns in groupby(new, encoded.terms.__getitem__):
                own = list(columns)
                contributions[:, own] = each.weights_for(term) @ x[:, own]
            continue
        x = np.asfortranarray(x)
        from_gaps = _fill_gaps(x, shares[place], encoded.terms, known, values[place])
        fixed = take(contributions, shared)
        adjustment = adjust(
            x,
            shares[place],
            shared,
            all_shares @ fixed,
            (starts.get(place), portion),
            partial(_covariance_in_nonprob, model, factors, shared),
        )
        z = take(x, new)
        found = adjustment.contributions(z, fixed)
        if from_gaps is not None:
            effects = from_gaps[:, new] - from_gaps[:, shared] @ adjustment.slopes(z)
            adjustment.add_effects(found, effects)
        contributions[:, new] = found
        references.append(_reference_cells(each, values[place], cells[place], adjustment))
    cell = np.concatenate(
        [starts[i] + cells[i][0] for i in surveys] or [np.zeros(1, dtype=np.intp)]
    )
    return Chain(encoded.names, contributions, all_shares, cell, tuple(references))


def _cells_of(coded: Coded) -> tuple[Ints, Ints]:
    """Each row's cell of identical rows, and each cell's first row. Margins keep their rows."""
    if coded.listed.reference.totals is not None:
        return np.arange(len(coded.rows)), np.arange(len(coded.rows))
    return collapse(coded.values, 1, len(coded.rows))


def _encode_stacked(
    model: Model, factors: Factors, values: list[dict[Factor, Variable]], sizes: list[int]
) -> Encoded:
    """The design columns of every reference's cells in turn. Unknown values get placeholders."""
    stacked = {}
    for factor, settled in factors.values.items():
        placeholder = settled.values[1]
        parts = [
            np.repeat(placeholder, size, axis=0) if factor not in own else _padded(own[factor], 1)
            for own, size in zip(values, sizes, strict=True)
        ]
        stacked[factor] = replace(settled, values=(np.concatenate(parts), placeholder[:0]))
    return encode(model, stacked, (sum(sizes), 0))


def _padded(variable: Variable, sample: int) -> np.ndarray:
    return (variable.padded() if variable.missing(sample).any() else variable).values[sample]


def _columns_within(encoded: Encoded, terms: Iterable[Term]) -> Ints:
    """The design columns of these terms, and of the margins that they imply."""
    whole = set(map(frozenset, terms))
    inside = {
        term: frozenset(term) in whole or any(own.issuperset(term) for own in whole)
        for term in set(encoded.terms) - {()}
    }
    return np.flatnonzero([inside.get(term, False) for term in encoded.terms])


def _covariance_in_nonprob(model: Model, factors: Factors, columns: Ints) -> Floats:
    """The covariance of these design columns in the distinct rows of nonprob."""
    first = collapse(factors.values, 0, len(factors.rows[0]))[1]
    values = {
        factor: replace(variable, values=(_padded(variable, 0)[first], variable.values[1][:0]))
        for factor, variable in factors.values.items()
    }
    x = np.asarray(encode(model, values, (len(first), 0)).x[0])[:, columns]
    return gram(x - x.mean(axis=0), np.full(len(x), 1 / len(x)))


def _fill_gaps(
    x: Floats, shares: Floats, terms: Sequence[Term], known: Ints, values: dict[Factor, Variable]
) -> Floats | None:
    """Predict a reference's missing values from the other columns that it has, which are `known`.

    x is filled in place. Returns each cell's effect on the columns' means through those
    predictions, or None if nothing is missing.
    """
    gaps = {factor: gap for factor, own in values.items() if (gap := own.missing(1)).any()}
    if not gaps:
        return None
    columns = np.append(0, known)
    centre, scale = x[:, columns].mean(axis=0), x[:, columns].std(axis=0)
    centre[0], scale[scale == 0] = 0, 1
    standard = np.asfortranarray((x[:, columns] - centre) / scale)
    effects = np.zeros_like(x)
    effects[:, columns] = scale * fill_one(standard, shares, [terms[j] for j in columns], gaps)
    x[:, columns] = centre + scale * standard
    return effects


def _reference_cells(
    coded: Coded, values: dict[Factor, Variable], cells: tuple[Ints, Ints], adjustment: Adjustment
) -> ReferenceCells:
    """What ``flexible=True`` needs of a survey or a census: its covariates on its cells."""
    cell, first = cells
    variables = {
        name: replace(own, values=(own.values[0][:0], own.values[1])).at((NO_ROWS, coded.rows))
        for name, own in coded.listed.variables.items()
    }
    covariates = find_covariates(variables, values, (), (NO_ROWS, cell), (NO_ROWS, first), False)
    units = cell_sums(cell, coded.listed.tables.copies[1][coded.rows], len(first))
    return ReferenceCells(coded.listed.place, adjustment, covariates, units)
