"""Which of a formula's terms are pooled, and their levels in both samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks.area_concerns import dropped_level_notes, unseen_level_notes
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.parsing import Model, Term
from .._frames.variables import Variable
from .._messages import Note, listing
from .._samples.rows import Gaps, Tables, check_finite
from .._samples.unmatched import Levels
from .._solvers.multilevel.pooled_design import PooledTerm
from .._typing import Floats, Ints
from ..errors import DataError

# Two levels say nothing about the spread of their effects, so a factor is pooled from three.
_FEWEST_POOLED = 3
# The code of the factors that are a column's own values, or those values taken as levels.
_PLAIN = (None, "C(_0)", "factor(_0)")


def matched_factors(
    model: Model, area: Factor, tables: Tables, rows: tuple[Ints, Ints], gaps: Gaps, unmatched: str
) -> tuple[tuple[Ints, Ints], dict[Factor, Variable], list[Note]]:
    """The rows that can be used, each factor's values on them, and notes on their levels.

    A pooled factor may have levels that nonprob lacks, since the model predicts them. Any other
    level that only one sample has is merged, dropped or refused, as `unmatched` says.
    """
    dropped: list[Note] = []
    while True:
        present = {name: variable.at(rows) for name, variable in tables.variables.items()}
        notes: list[Note] = []
        values, faulty = {}, []
        for factor in model.factors:
            variable = _evaluated(factor, present, tables, rows)
            if variable.levels is not None:
                levels = Levels.of(factor, variable, tables, rows)
                in_nonprob, in_prob = levels.units > 0
                is_pooled = factor == area or in_prob.sum() >= _FEWEST_POOLED
                strays = in_nonprob & ~in_prob if is_pooled else in_nonprob != in_prob
                # Merging must not move people between areas, or into a level whose size is 0.
                mergeable = factor != area and levels.shared.any() and not levels.ruled_out.any()
                if strays.any() and unmatched == "merge" and mergeable:
                    variable = levels.merged(gaps, notes)[0]
                elif strays.any():
                    faulty.append((levels, strays, mergeable))
                else:
                    variable = levels.used()[0]
                    unseen = np.flatnonzero(in_prob & ~in_nonprob & (factor != area))
                    labels = [levels.labels[level] for level in unseen]
                    notes += unseen_level_notes(
                        _name(factor), labels, levels.shares[1, unseen].sum()
                    )
            values[factor] = variable
        if not faulty:
            return rows, values, dropped + notes
        lost = [np.zeros(len(weights), dtype=bool) for weights in tables.weights]
        for levels, strays, _ in faulty:
            for sample in (0, 1):
                lost[sample] |= levels.rows_in(strays, sample)
        rows = rows[0][~lost[0][rows[0]]], rows[1][~lost[1][rows[1]]]
        faults = "; ".join(_described(levels, strays) for levels, strays, _ in faulty)
        if unmatched != "drop" or not all(map(len, rows)):
            fixes = ["Give them the same labels in both"]
            if all(mergeable for *_, mergeable in faulty):
                fixes.append("use unmatched='merge' to join them to other levels")
            if all(map(len, rows)):
                fixes.append("use unmatched='drop' to leave their rows out")
            raise DataError(f"Some levels are in one sample only: {faults}. {', or '.join(fixes)}.")
        dropped += dropped_level_notes(tables.count(lost), faults, bool(lost[1].any()))


def _evaluated(
    factor: Factor, present: Mapping[str, Variable], tables: Tables, rows: tuple[Ints, Ints]
) -> Variable:
    """A factor's values on `rows`, from the columns that are `present` on those rows.

    It is missing in a row of nonprob that lacks one of its columns, and must otherwise be finite.
    """
    columns = {name: present[name] for name in factor.variables}
    lacking = np.any([column.missing(0) for column in columns.values()], axis=0)
    complete = np.flatnonzero(~lacking), np.arange(len(rows[1]))
    used = rows[0][complete[0]], rows[1]
    copies = np.concatenate([tables.copies[sample][used[sample]] for sample in (0, 1)])
    variable = evaluate(factor, {name: x.at(complete) for name, x in columns.items()}, copies)
    check_finite(repr(factor.label), variable, tables, used)
    return variable.spread(complete, (len(rows[0]), len(rows[1]))) if lacking.any() else variable


def _described(levels: Levels, strays: np.ndarray) -> str:
    """For a message: the levels of a factor that each sample lacks. `strays` marks those at fault.

    Both samples' are listed, since a pair of them is often one level under two labels.
    """
    only = [
        [levels.labels[level] for level in np.flatnonzero(levels.unmatched & (units > 0))]
        for units in levels.units
    ]
    parts = []
    if only[0]:
        rows = levels.units[0, strays].sum()
        parts.append(f"prob lacks {listing(only[0])}, with {rows:,.0f} of the rows of nonprob")
    if only[1]:
        parts.append(f"nonprob lacks {listing(only[1])}")
    return f"in {_name(levels.factor)}, {', and '.join(parts)}"


def _name(factor: Factor) -> str:
    """A factor as a summary names it: ``C(age)`` is just "age"."""
    return factor.variables[0] if factor.code in _PLAIN else factor.label


@dataclass(frozen=True, eq=False)
class SortedTerms:
    """A formula's terms, as the pooled ones and a `Model` of the others."""

    unpooled: Model
    # By name, on the rows of the reference followed by those of nonprob. The area's comes first.
    pooled: dict[str, PooledTerm]
    interactions: frozenset[str]  # the names of those that have several factors


def sort_terms(
    model: Model, area: Factor, values: Mapping[Factor, Variable], weights: Floats
) -> SortedTerms:
    """Pool every term that has the area in it, or a factor of three or more levels.

    In a pooled interaction, a numeric column with two values counts as a factor. Any other gets a
    slope for each level, pooled around a common slope, which is added to the unpooled terms.
    `weights` are those of the reference's rows, on which such a column is standardised.
    """

    def meaning(factor: Factor) -> object:
        """The same for ``g``, ``C(g)`` and ``factor(g)``, where g holds labels."""
        is_plain_labels = factor.code in _PLAIN and values[factor].levels is not None
        return factor.variables if is_plain_labels else factor

    def is_pooled(factor: Factor) -> bool:
        many = len(values[factor].levels or ()) >= _FEWEST_POOLED
        return many or meaning(factor) == meaning(area)

    pooled: dict[frozenset[object], tuple[str, PooledTerm]] = {}
    unpooled: dict[frozenset[object], Term] = {}
    for term in ((area,), *model.terms):
        key = frozenset(map(meaning, term))
        if not any(map(is_pooled, term)):
            unpooled.setdefault(key, term)
        elif key not in pooled:
            name = ":".join(map(_name, term))
            numeric = tuple(factor for factor in term if _is_quantity(values[factor], name))
            levels = [values[factor].categorical() for factor in term if factor not in numeric]
            codes, count = joint_codes([np.concatenate(own.values[::-1]) for own in levels])
            multiplier = None
            if numeric:
                unpooled.setdefault(frozenset(numeric), numeric)
                multiplier = _standardised([values[factor] for factor in numeric], weights)
            pooled[key] = name, PooledTerm(codes, count, multiplier)
    terms = tuple(sorted(unpooled.values(), key=len))
    interactions = frozenset(name for key, (name, _) in pooled.items() if len(key) > 1)
    rest = replace(model, terms=terms, sampling_terms=terms)
    return SortedTerms(rest, dict(pooled.values()), interactions)


def _is_quantity(variable: Variable, term: str) -> bool:
    """Whether a factor of the pooled `term` is a number with more than two values."""
    if variable.parts:
        raise DataError(
            f"{term} would pool a curve of several columns, which mrp cannot do. Use a single "
            "number in the interaction, or cut it into bands."
        )
    return variable.levels is None and pd.Series(np.concatenate(variable.values)).nunique() > 2


def _standardised(numbers: Sequence[Variable], weights: Floats) -> Floats:
    """The product of these columns, with mean 0 and variance 1 in the population, and 0 in gaps."""
    nonprob, prob = (np.prod([own.values[sample] for own in numbers], axis=0) for sample in (0, 1))
    centre = np.average(prob, weights=weights)
    spread = np.sqrt(np.average((prob - centre) ** 2, weights=weights))
    return np.nan_to_num((np.concatenate([prob, nonprob]) - centre) / (spread or 1))


def joint_codes(columns: Sequence[Ints]) -> tuple[Ints, int]:
    """A code for each combination of these columns of codes that occurs, and how many occur.

    The combinations are numbered in sorted order, with the first column varying most slowly. A
    code of -1, for a missing value, counts as a level of its own.
    """
    key: Ints = np.zeros(len(columns[0]), dtype=np.int64)
    span = 1
    for column in columns:
        size = int(column.max(initial=0)) + 2
        if span * size >= 2**62:  # the key would overflow, so close up its gaps first
            key, span = joint_codes([key])
        key, span = key * size + column + 1, span * size
    # Counting is much quicker than sorting, where a table of every combination is not too large.
    if span <= 8 * len(key):
        occurs = np.bincount(key, minlength=span) > 0
        return (np.cumsum(occurs) - 1)[key], int(occurs.sum())
    found, codes = np.unique(key, return_inverse=True)
    return codes, len(found)
