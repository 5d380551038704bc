"""The formula's factors in each reference of a list, all with the same levels and transforms.

A factor is *settled*, as it would be with one reference, by nonprob and the first reference that
gives a term with it: their rows decide its levels, any merging of them, and the knots or centre of
a transform. Later references that have the factor *borrow* that coding.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from ..._checks.reference_agreement import gaps_note, partly_dropped_note, unknown_levels_note
from ..._formulas.evaluation import evaluate
from ..._formulas.expressions import Factor
from ..._formulas.parsing import Model
from ..._frames.labels import match_labels
from ..._frames.variables import Variable
from ..._messages import Note, listing, name_rows
from ..._typing import Bools, Ints
from ...errors import DataError
from ..arguments import DataArguments
from ..factors import Factors, factor_values
from ..paired_tables import find_gaps
from .members import (
    NO_ROWS,
    Coded,
    Listed,
    beside_one_row,
    only_prob,
    speaking_of,
    term_label,
)

# If this share of a reference is in levels that the others lack, and it lacks levels that hold
# this share of nonprob, the two are the same people under other labels or in other bands.
_RELABELLED = 0.05


def code_list(
    listed: Sequence[Listed],
    model: Model,
    rows: Ints,
    gaps: Mapping[str, Bools],
    arguments: DataArguments,
) -> tuple[Factors, list[Coded]]:
    """The factors in each reference, and on these `rows` of nonprob, which has the `gaps`.

    With ``unmatched="drop"``, one reference can cost nonprob some rows. All are then coded again
    on the rows that are left.
    """
    settled = Factors((rows, np.zeros(1, dtype=np.intp)))
    coded: list[Coded] = []
    while len(coded) < len(listed):
        each = listed[len(coded)]
        with speaking_of(each.place, settled.notes) as said:
            found, own = _code_reference(each, model, settled, gaps, arguments, said)
        # A level that was dropped on an earlier pass stays on record.
        for factor, codes in found.codes.items():
            settled.codes[factor] = dict.fromkeys(settled.codes.get(factor, ()), -1) | codes
        for factor, shares in found.reference_shares.items():
            settled.reference_shares[factor] = settled.reference_shares.get(factor, {}) | shares
        settled.values.update(found.values)
        settled.states.update(found.states)
        settled.non_answers.update(found.non_answers)
        settled.unused_margins.update(found.unused_margins)
        coded.append(own)
        if len(found.rows[0]) < len(settled.rows[0]):
            settled, coded = replace(settled, rows=(found.rows[0], settled.rows[1])), []
    values = {factor: beside_one_row(settled.values[factor]) for factor in model.factors}
    notes = [*dict.fromkeys(settled.notes), *_partly_dropped_notes(settled, coded)]
    return replace(settled, values=values, notes=notes), coded


def _code_reference(
    listed: Listed,
    model: Model,
    settled: Factors,
    nonprob_gaps: Mapping[str, Bools],
    arguments: DataArguments,
    notes: list[Note],
) -> tuple[Factors, Coded]:
    """The factors that this reference settles, in both samples; and all of its factors in it."""
    gaps = find_gaps(listed.variables, 1)
    rows = _usable_rows(listed, gaps, arguments.missing, notes)
    borrowed, unknown = {}, np.zeros(len(rows), dtype=bool)
    for factor in listed.factors:
        if factor not in listed.settles:
            raw = _evaluated(factor, listed, rows, settled.states[factor])
            borrowed[factor], strays = _with_settled_levels(
                factor, raw, listed, rows, settled, arguments.unmatched, notes
            )
            unknown |= strays
    # A margin's rows are not people, so a stray level leaves its own margin and no other.
    kept = rows if listed.reference.totals else rows[~unknown]
    terms = tuple((factor,) for factor in listed.settles)
    own_model = replace(model, terms=terms, sampling_terms=terms)
    both = settled.rows[0], kept
    found = factor_values(own_model, listed.tables, both, (nonprob_gaps, gaps), arguments.unmatched)
    notes += found.notes
    if len(found.rows[1]) < len(rows):
        places = np.searchsorted(rows, found.rows[1])
        borrowed = {factor: own.at((NO_ROWS, places)) for factor, own in borrowed.items()}
    values = borrowed | {factor: only_prob(own) for factor, own in found.values.items()}
    coded = Coded(listed, found.rows[1], values)
    _check_interactions(coded)
    return found, coded


def _usable_rows(
    listed: Listed, gaps: Mapping[str, Bools], missing: str, notes: list[Note]
) -> Ints:
    """The reference's rows with weight, less those with `gaps` unless `missing` keeps them."""
    weights, index = listed.reference.design.weights, listed.reference.frame.index
    used = weights > 0
    gaps = {name: gap & used for name, gap in gaps.items() if gap[used].any()}
    if not gaps or listed.reference.totals:
        return np.flatnonzero(used)
    lacking = np.any(list(gaps.values()), axis=0)
    where = name_rows(index, lacking)
    if missing == "raise":
        raise DataError(
            f"Values of {listing(gaps)} are missing in {where}. Impute them, or use "
            "missing='drop' or 'keep'."
        )
    if missing == "drop" and lacking[used].all():
        raise DataError(
            f"Every row lacks one of {listing(gaps)}. Use missing='keep', or fewer covariates."
        )
    notes.append(gaps_note(gaps, where, weights @ lacking / weights.sum(), missing == "keep"))
    return np.flatnonzero(used if missing == "keep" else used & ~lacking)


def _evaluated(factor: Factor, listed: Listed, rows: Ints, state: dict[str, Any]) -> Variable:
    """A settled factor on these rows of a later reference, by the `state` that it learned."""
    columns = {name: listed.borrowed[name].at((NO_ROWS, rows)) for name in factor.variables}
    known = np.flatnonzero(~reduce(or_, (column.missing(1) for column in columns.values())))
    if len(known) == 0:
        raise DataError(
            f"{factor.label} is missing in every row that can be used. Remove its columns from "
            "this reference."
        )
    columns = {name: column.at((NO_ROWS, known)) for name, column in columns.items()}
    try:
        variable = evaluate(factor, columns, None, state)
    except DataError:  # a spline has no value beyond the range that it learned
        columns = {name: _clipped(own, listed.earlier[name]) for name, own in columns.items()}
        variable = evaluate(factor, columns, None, state)
    if (undefined := variable.undefined(1)).any():
        index = listed.reference.frame.index[rows[known]]
        raise DataError(
            f"{factor.label} is infinite or undefined in {name_rows(index, undefined)}. Correct "
            "those values, make them missing, or use another transformation."
        )
    if len(known) < len(rows):
        return variable.spread((NO_ROWS, known), (0, len(rows)))
    return variable


def _clipped(column: Variable, earlier: Variable) -> Variable:
    """A numeric column, held within the range that it has in `earlier`."""
    if column.levels is not None:
        return column
    seen = np.concatenate(earlier.values)
    return replace(
        column, values=(column.values[0], column.values[1].clip(np.nanmin(seen), np.nanmax(seen)))
    )


def _with_settled_levels(
    factor: Factor,
    raw: Variable,
    listed: Listed,
    rows: Ints,
    settled: Factors,
    unmatched: str,
    notes: list[Note],
) -> tuple[Variable, Bools]:
    """The factor with its settled levels, and the rows that are in none of them."""
    known = settled.values[factor]
    if known.levels is None:
        return raw, np.zeros(len(rows), dtype=bool)
    raw, settled_codes = raw.categorical(), settled.codes[factor]
    labels = raw.levels or ()
    new = np.array([*settled_codes.values(), -1])[match_labels(labels, settled_codes)]
    variable = replace(known, values=(NO_ROWS, np.append(new, -1)[raw.values[1]]))
    strays = variable.missing(1) & ~raw.missing(1)
    if not strays.any():
        return variable, strays
    dropped = np.flatnonzero(match_labels(labels, _dropped_levels(factor, settled)) >= 0)
    new_to_all = strays & ~np.isin(raw.values[1], dropped)
    weights = Coded(listed, rows, {}).weights_for((factor,))
    if (share := weights @ new_to_all / weights.sum()) == 0:  # or in a margin that is not used
        return variable, strays
    unknown = [labels[code] for code in np.unique(raw.values[1][new_to_all])]
    absent = np.setdiff1d(np.arange(len(known.levels)), variable.values[1][weights > 0])
    text = (
        f"{factor.label} has the levels {listing(unknown)}, with {share:.1%} of its weight, which "
        "the earlier references lack"
    )
    if share > _RELABELLED and np.isin(known.values[0], absent).mean() > _RELABELLED:
        raise DataError(
            f"{text}; and it lacks their {listing(known.levels[code] for code in absent)}. Give "
            "the levels the same labels everywhere, or remove the column from this reference."
        )
    if unmatched == "raise":
        raise DataError(f"{text}. Recode them, or use unmatched='drop' to leave them out.")
    notes.append(unknown_levels_note(text))
    return variable, strays


def _dropped_levels(factor: Factor, settled: Factors) -> list[Any]:
    """The levels that a reference has people in, and that ``unmatched="drop"`` left out."""
    shares, codes = settled.reference_shares.get(factor, {}), settled.codes[factor]
    return [label for label in shares if shares[label] > 0 and codes.get(label, -1) < 0]


def _partly_dropped_notes(settled: Factors, coded: Sequence[Coded]) -> Iterator[Note]:
    """Warnings that people were dropped from some references, and could not be from others."""
    for factor in settled.reference_shares:
        whole = [
            each.number
            for each in coded
            if each.listed.gives and (factor not in each.values or each.totals)
        ]
        if whole and (levels := _dropped_levels(factor, settled)):
            yield partly_dropped_note(factor.label, levels, whole)


def _check_interactions(coded: Coded) -> None:
    """Refuse an interaction whose reference has no rows in a level that an earlier one has.

    The interaction's totals would then put all of that level's people in the baseline.
    """
    for term in coded.listed.gives:
        for factor in term:
            variable = coded.values[factor]
            if variable.levels is None or factor in coded.listed.settles:
                continue
            weights = coded.weights_for(term)
            sizes = np.bincount(variable.values[1] + 1, weights, len(variable.levels) + 1)
            absent = [variable.levels[code] for code in np.flatnonzero(sizes[1:] == 0)]
            if absent or (sizes[0] and coded.totals):
                fault = f"has no one in {listing(absent)}" if absent else "has other levels"
                raise DataError(
                    f"It gives the term {term_label(term)}, but its {factor.label} {fault}, unlike "
                    "an earlier reference's. Merge or recode those levels in every table, or take "
                    "the term out of the formula."
                )
