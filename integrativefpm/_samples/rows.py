"""Which rows of each sample are used."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._frames.variables import SAMPLES, Variable
from .._messages import STANDS_FOR, Note, listing, name_rows, table_rows
from .._typing import Bools, Floats, Ints
from ..errors import DataError

# For nonprob and for prob: where each incomplete column is missing.
Gaps = tuple[Mapping[str, Bools], Mapping[str, Bools]]


@dataclass(frozen=True, eq=False)
class Tables:
    """The two frames and their rows' weights. Each pair is nonprob's, then prob's."""

    frames: tuple[pd.DataFrame, pd.DataFrame]
    weights: tuple[Floats, Floats]  # counts, then design weights
    copies: tuple[Floats, Floats]  # how many observed units each row is
    margins_only: bool
    variables: Mapping[str, Variable]  # the formula's covariates, on all rows
    # Numeric columns that stand for categories where a term is the bare column.
    categories: frozenset[str] = frozenset()

    def count(self, marked: list[Bools]) -> str:
        """The marked rows of both samples, in words."""
        nonprob, prob = (
            f"{table_rows(frame.index, mask):,} of {table_rows(frame.index):,} rows of {sample}"
            for frame, mask, sample in zip(self.frames, marked, SAMPLES, strict=True)
        )
        if self.margins_only:
            return nonprob
        share = self.weights[1] @ marked[1] / self.weights[1].sum()
        return f"{nonprob} and {prob}, with {share:.1%} of the design weight"

    def sizes(self, rows: tuple[Ints, Ints]) -> dict[str, Floats]:
        """For each sample that is a lazy table, how many of its rows each of `rows` stands for."""
        return {
            sample: frame.index.to_numpy()[own]
            for sample, frame, own in zip(SAMPLES, self.frames, rows, strict=True)
            if frame.index.name == STANDS_FOR
        }


def complete_rows(tables: Tables, gaps: Gaps, missing: str) -> tuple[tuple[Ints, Ints], list[Note]]:
    """The rows with weight, less those with `gaps`; "keep" drops only those without an outcome."""
    lost = [np.zeros(len(weights), dtype=bool) for weights in tables.weights]
    culprits: dict[str, None] = {}
    for sample, weights in enumerate(tables.weights):
        for name, gap in gaps[sample].items():
            gap = gap & (weights > 0)
            if not gap.any():
                continue
            if gap.sum() == np.count_nonzero(weights):
                raise DataError(
                    f"{name!r} is missing in every row of {SAMPLES[sample]}, which leaves it "
                    "empty. Take it out of the formula, or check that the samples are not swapped."
                )
            covariate = name in tables.variables
            if missing == "raise":
                raise DataError(
                    f"{name!r} is missing in {name_rows(tables.frames[sample].index, gap)} of "
                    f"{SAMPLES[sample]}. Impute it, or use missing='drop'"
                    f"{' or ' + repr('keep') if covariate else ''}."
                )
            if missing == "drop" or not covariate:
                lost[sample] |= gap
                culprits[name] = None
    nonprob, prob = (np.flatnonzero((tables.weights[i] > 0) & ~lost[i]) for i in (0, 1))
    if not culprits:
        return (nonprob, prob), []
    text = f"Missing values in {listing(culprits)} dropped {tables.count(lost)}."
    keepable = not culprits.keys().isdisjoint(tables.variables)
    if not (len(nonprob) and len(prob)):
        fix = "use missing='keep' or fewer covariates" if keepable else "check the outcome"
        raise DataError(f"{text} A sample is left empty; {fix}.")
    if lost[1].any():
        text += " The estimate is for the part of the population that the other rows represent."
    if not culprits.keys() <= tables.variables.keys():
        text += (
            " Those who have the outcome then stand for everyone. If it was asked only of some, "
            "fill it in for the others, or use weigh, which describes those who answered."
        )
    if keepable:
        text += " With missing='keep', a row that lacks a covariate stays."
    return (nonprob, prob), [Note(text, serious=True)]


def kept_notes(tables: Tables, gaps: Gaps, rows: tuple[Ints, Ints], weighing: bool) -> list[Note]:
    """What ``missing="keep"`` did, if any of `rows` lacks a covariate."""
    kept = [np.zeros(len(weights), dtype=bool) for weights in tables.weights]
    names: dict[str, None] = {}
    for sample, used in enumerate(rows):
        for name, gap in gaps[sample].items():
            lacking = used[gap[used]]
            if len(lacking) == len(used):
                raise DataError(
                    f"{name!r} is missing in every row of {SAMPLES[sample]} that can be used. "
                    "Take it out of the formula."
                )
            if len(lacking):
                kept[sample][lacking], names[name] = True, None
    if not names:
        return []
    text = (
        f"Rows with missing values in {listing(names)} were kept: {tables.count(kept)}. Such a "
        "covariate is balanced among the rows that have it, which takes the others to be like them."
    )
    if weighing and kept[0].any():
        text += (
            " Weights cannot adjust a row for a value that it lacks, so those rows' share of the "
            "bias from it remains, and the intervals do not allow for it. For a key outcome, "
            "compare with missing='drop', or use integrative_fpm with missing='keep'."
        )
    return [Note(text, serious=True)]


def check_finite(label: str, variable: Variable, tables: Tables, rows: tuple[Ints, Ints]) -> None:
    for sample in (0, 1):
        if (bad := variable.undefined(sample)).any():
            where = name_rows(tables.frames[sample].index[rows[sample]], bad)
            raise DataError(
                f"{label} is infinite or undefined in {where} of {SAMPLES[sample]}. "
                "Correct those values, make them missing, or use another transformation."
            )
