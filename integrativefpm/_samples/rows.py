"""Which rows of each sample are used, and the values of the formula's factors on them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._formulas.encoding import check_size
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._formulas.parsing import Model
from .._messages import Note, listing, name_rows
from .._tables.variables import SAMPLES, Variable
from .._typing import Bools, Floats, Ints
from ..errors import DataError

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(id|uuid|key|index|seqno?|serial)$|^id[\W_]|^(case|resp\w*|hh|p|row|user)id$"
    r"|^unnamed)|[a-z]I[dD]$"
)


@dataclass(frozen=True, eq=False)
class Tables:
    """The two frames and their rows' weights. Each pair is nonprob's, then prob's."""

    frames: tuple[pd.DataFrame, pd.DataFrame]
    weights: tuple[Floats, Floats]  # counts, then design weights
    copies: tuple[Floats, Floats]  # how many observed units each row is
    margins_only: bool


def _losses(tables: Tables, lost: list[Bools]) -> str:
    share = tables.weights[1] @ lost[1] / tables.weights[1].sum()
    return (
        f"{lost[0].sum():,} of {len(lost[0]):,} rows of nonprob and {lost[1].sum():,} of "
        f"{len(lost[1]):,} rows of prob, with {share:.1%} of the design weight"
    )


def complete_rows(
    tables: Tables, gaps: tuple[Mapping[str, Bools], Mapping[str, Bools]], drop: bool
) -> tuple[tuple[Ints, Ints], list[Note]]:
    """The rows with weight and without `gaps`, the missing values of each sample's columns."""
    lost = [np.zeros(len(weights), dtype=bool) for weights in tables.weights]
    culprits: dict[str, None] = {}
    for sample, weights in enumerate(tables.weights):
        for name, gap in gaps[sample].items():
            gap = gap & (weights > 0)
            if not gap.any():
                continue
            where = f"{name!r} is missing in {name_rows(tables.frames[sample].index, gap)}"
            if gap.sum() == np.count_nonzero(weights):
                raise DataError(
                    f"{name!r} is missing in every row of {SAMPLES[sample]}, which leaves it "
                    "empty. Take it out of the formula, or check that the samples are not swapped."
                )
            if not drop:
                raise DataError(f"{where} of {SAMPLES[sample]}. Impute it, or use missing='drop'.")
            lost[sample] |= gap
            culprits[name] = None
    nonprob, prob = (np.flatnonzero((tables.weights[i] > 0) & ~lost[i]) for i in (0, 1))
    if not culprits:
        return (nonprob, prob), []
    text = f"Missing values in {listing(culprits)} dropped {_losses(tables, lost)}."
    if not (len(nonprob) and len(prob)):
        raise DataError(f"{text} A sample is left empty; use fewer covariates, or impute.")
    if lost[1].any():
        text += " The estimate is for the part of the population that the other rows represent."
    return (nonprob, prob), [Note(text, serious=True)]


def check_finite(label: str, variable: Variable, tables: Tables, rows: tuple[Ints, Ints]) -> None:
    for sample, values in enumerate(variable.values):
        fine = values >= 0 if variable.levels is not None else np.abs(values) < 1e150
        if not fine.all():
            bad = np.asarray(~fine.reshape(len(values), -1).all(axis=1))
            where = name_rows(tables.frames[sample].index[rows[sample]], bad)
            raise DataError(
                f"{label} is infinite or undefined in {where} of {SAMPLES[sample]}. "
                "Correct those values, make them missing, or use another transformation."
            )


def _check_not_identifier(factor: Factor, variable: Variable) -> None:
    """A label for nearly every row; or whole numbers, all distinct, named or ordered as a key."""
    named = _IDENTIFIER.search(factor.label)
    if variable.levels is not None:
        rows = sum(map(len, variable.values))
        distinct = [np.count_nonzero(np.bincount(codes)) / len(codes) for codes in variable.values]
        caught = len(variable.levels) > 20 and (
            min(distinct) > 0.9 or len(variable.levels) > rows / (10 if named else 2)
        )
    else:
        heads = [values[:1000] for values in variable.values if len(values) > 20]
        if not heads or heads[0][0] % 1 or any((head % 1).any() for head in heads):
            return
        if named:
            caught = all(len(np.unique(head)) > len(head) / 5 for head in heads)
        else:
            caught = all((np.diff(head) > 0).all() for head in heads) or all(
                np.ptp(values) == len(values) - 1 == len(np.unique(values)) - 1 > 20
                for values in variable.values
            )
    if caught:
        name = factor.label if factor.label.isidentifier() else f"`{factor.label}`"
        raise DataError(
            f"'.' includes {factor.label!r}, which looks like an identifier. Write '. - {name}', "
            f"or '. + {name}' if it really is a covariate."
        )


def factor_values(
    model: Model,
    variables: Mapping[str, Variable],
    tables: Tables,
    rows: tuple[Ints, Ints],
    drop_unmatched: bool,
) -> tuple[dict[Factor, Variable], tuple[Ints, Ints], list[Note]]:
    """Evaluate the factors on `rows`, less any in a level that only one sample has."""
    notes: list[Note] = []
    while True:
        present = {name: variable.at(rows) for name, variable in variables.items()}
        copies = np.concatenate([tables.copies[i][rows[i]] for i in (0, 1)])
        values: dict[Factor, Variable] = {}
        lost = [np.zeros(len(weights), dtype=bool) for weights in tables.weights]
        faults: list[str] = []
        for factor in model.factors:
            if factor.code is not None:
                for name in factor.variables:
                    check_finite(repr(name), present[name], tables, rows)
            elif factor in model.unnamed and not tables.margins_only:
                _check_not_identifier(factor, present[factor.label])
            variable = evaluate(factor, present, copies)
            check_finite(repr(factor.label), variable, tables, rows)
            if variable.levels is not None:
                variable = _match_levels(factor, variable, tables, rows, lost, faults)
            values[factor] = variable
        if not faults:
            return values, rows, notes
        shown = "; ".join(faults[:6]) + (f"; and {len(faults) - 6:,} more" if faults[6:] else "")
        rows = rows[0][~lost[0][rows[0]]], rows[1][~lost[1][rows[1]]]
        droppable = len(rows[0]) and len(rows[1]) and not (tables.margins_only and lost[1].any())
        if not (drop_unmatched and droppable):
            check_size(model.all_terms, values, 0)
            advice = ", or use unmatched='drop' to leave those rows out" if droppable else ""
            raise DataError(
                f"Some levels are in one sample only: {shown}. Give them the same label in both "
                f"or merge them with other levels{advice}."
            )
        text = f"Levels that only one sample has dropped {_losses(tables, lost)}: {shown}."
        notes.append(Note(f"{text} The estimate is for the rest of the population.", serious=True))


def _match_levels(
    factor: Factor,
    variable: Variable,
    tables: Tables,
    rows: tuple[Ints, Ints],
    lost: list[Bools],
    faults: list[str],
) -> Variable:
    """Discard unused levels; add those that one sample lacks to `faults`, their rows to `lost`."""
    assert variable.levels is not None
    tallies = [np.bincount(codes, minlength=len(variable.levels)) for codes in variable.values]
    for sample, codes in enumerate(variable.values):
        alone = (tallies[sample] > 0) & (tallies[1 - sample] == 0)
        if not alone.any():
            continue
        lost[sample][rows[sample][alone[codes]]] = True
        weights = np.bincount(codes, tables.weights[sample][rows[sample]])
        for level in np.flatnonzero(alone):
            share = weights[level] / weights.sum()
            count = tallies[sample][level]
            size = f"{count:,} row{'s' * int(count > 1)} of {SAMPLES[sample]}"
            size += f", {share:.1%} of its weight"
            where = "the margins" if sample and tables.margins_only else size
            faults.append(f"{factor.label} = {variable.levels[level]!r} ({where})")
    return variable.recoded(np.flatnonzero(tallies[0] + tallies[1]).tolist())
