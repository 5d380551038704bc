"""The population's means of all the design columns, from each reference of a list in turn."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from ..._formulas.encoding import Encoded, check_size, collapse, encode
from ..._formulas.parsing import Model, Term
from ..._frames.variables import Variable
from ..._solvers.chained_means import Adjustment, adjust
from ..._solvers.linalg import gram, take
from ..._typing import Floats, Ints
from ..covariates import find_covariates
from ..factors import Factors
from ..filling import fill_one
from ..samples import ReferenceCells, cell_sums
from .members import NO_ROWS, Coded


@dataclass(frozen=True, eq=False)
class Chain:
    """The contributions to the means of all the design columns, in the user's units."""

    names: tuple[str, ...]  # of the design columns
    means: Floats  # (p,): the population's estimated means
    contributions: Floats  # (cells of every survey, p); one row of means if there is no survey
    shares: Floats  # each row's weight; they sum to 1
    cell: Ints  # for each row of every survey, its row of the contributions
    references: tuple[ReferenceCells, ...]


def chain_means(model: Model, factors: Factors, coded: Sequence[Coded]) -> Chain:
    """Fix the means of each reference's terms in turn, each after calibrating it to the earlier."""
    check_size(model.all_terms, factors.values, sum(len(each.cell_shares) for each in coded))
    encoded, matrices = _encode_each(model, factors, coded)
    # The surveys' cells stand one below another, and each survey has an equal part of the weight.
    surveys = [each for each in coded if each.is_survey]
    portion, starts, rows = 1 / max(len(surveys), 1), {}, 0
    for survey in surveys:
        starts[survey], rows = rows, rows + len(survey.cell_shares)
    shares, cell = np.ones(1), np.zeros(1, dtype=np.intp)
    if surveys:
        shares = portion * np.concatenate([survey.cell_shares for survey in surveys])
        cell = np.concatenate([starts[survey] + survey.cells[0] for survey in surveys])
    contributions = np.empty((len(shares), len(encoded.names)), order="F")
    contributions[:, 0] = 1

    def calibrated(x: Floats, weights: Floats, shared: Ints, start: int | None) -> Adjustment:
        """Rows with these `weights`, calibrated to the means so far of the `shared` columns."""
        targets = shares @ take(contributions, shared)
        covariance = partial(_covariance_in_nonprob, model, factors, shared)
        return adjust(x, weights, shared, targets, (start, portion), covariance)

    references, done = [], np.arange(len(encoded.names)) == 0
    for each, x in zip(coded, matrices, strict=True):
        known = _columns_within(encoded, each.listed.terms)
        new, shared = known[~done[known]], known[done[known]]
        if each.totals is not None:
            for term, columns in groupby(new, encoded.terms.__getitem__):
                own, weights = np.array(list(columns)), each.weights_for(term)
                inside = _columns_within(encoded, [term])
                if np.isin(inside, shared).any():
                    # An earlier reference has fixed a margin of this joint table. Unless the table
                    # is calibrated to it, all of their difference falls on the baseline's cells.
                    margins = inside[done[inside]]
                    table = calibrated(x.copy("F"), weights, margins, None)
                    contributions[:, own] = table.contributions(
                        table.means[own], take(table.centred, own), take(contributions, margins)
                    )
                else:
                    contributions[:, own] = weights @ x[:, own]
                done[own] = True
            continue
        done[new] = True
        from_gaps = _fill_gaps(x, encoded.terms, known, each)
        adjustment = calibrated(x, each.cell_shares, shared, starts.get(each))
        z = take(adjustment.centred, new)
        found = adjustment.contributions(adjustment.means[new], z, take(contributions, shared))
        if from_gaps is not None:
            effects = from_gaps[:, new] - from_gaps[:, shared] @ adjustment.slopes(z)
            effects -= (each.cell_shares * adjustment.factors) @ effects
            adjustment.add_effects(found, effects)
        contributions[:, new] = found
        references.append(_reference_cells(each, adjustment))
    return Chain(encoded.names, shares @ contributions, contributions, shares, cell, (*references,))


def _encode_each(
    model: Model, factors: Factors, coded: Sequence[Coded]
) -> tuple[Encoded, list[Floats]]:
    """The design columns, and their values on the cells of each reference.

    A factor that a reference lacks gets a placeholder, so the columns that use it mean nothing.
    """
    matrices = []
    for each in coded:
        cells, values = len(each.cell_shares), {}
        for factor, settled in factors.values.items():
            placeholder = settled.values[1]
            if factor in each.values:
                own = _padded(each.cell_values[factor], 1)
            else:
                own = np.zeros((cells, *placeholder.shape[1:]), placeholder.dtype)
            values[factor] = replace(settled, values=(own, placeholder[:0]))
        encoded = encode(model, values, (cells, 0))
        matrices.append(encoded.x[0])
    return encoded, matrices


def _padded(variable: Variable, sample: int) -> np.ndarray:
    """One sample's values, with any valid value in its gaps, so that they can be encoded."""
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


def _fill_gaps(x: Floats, terms: Sequence[Term], known: Ints, coded: Coded) -> Floats | None:
    """Predict a reference's missing values from the other columns that it has, which are `known`.

    x is filled in place. Returns each cell's effect on the columns' means through those
    predictions, or None if nothing is missing.
    """
    gaps = {
        factor: gap for factor, own in coded.cell_values.items() if (gap := own.missing(1)).any()
    }
    if not gaps:
        return None
    columns = np.append(0, known)
    centre, scale = x[:, columns].mean(axis=0), x[:, columns].std(axis=0)
    centre[0], scale[scale == 0] = 0, 1
    standard = np.asfortranarray((x[:, columns] - centre) / scale)
    effects = np.zeros_like(x)
    own_terms = [terms[column] for column in columns]
    effects[:, columns] = scale * fill_one(standard, coded.cell_shares, own_terms, gaps)
    x[:, columns] = centre + scale * standard
    return effects


def _reference_cells(coded: Coded, adjustment: Adjustment) -> ReferenceCells:
    """What ``flexible=True`` needs of a survey or a census: its covariates on its cells."""
    (cell, first), values = coded.cells, coded.cell_values
    covariates = find_covariates(
        coded.columns, values, (), (NO_ROWS, cell), (NO_ROWS, first), False
    )
    units = cell_sums(cell, coded.in_use(coded.listed.tables.copies[1]), len(first))
    return ReferenceCells(coded.listed.place, adjustment, covariates, units)
