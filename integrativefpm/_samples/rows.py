"""Which rows of each sample are used."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._frames.variables import SAMPLES, Variable
from .._messages import Note, listing, name_rows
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
    # For a frame that only summarises a larger table, how many of its rows each row stands for.
    stands_for: tuple[Floats | None, Floats | None] = (None, None)

    def row_sizes(self, sample: int) -> Floats:
        """How many rows each of the frame's rows counts as, in a warning.

        A counted row counts as its copies, so that a table of counts and the same table written
        out row by row get the same warnings. A census whose counts are not whole has no copies.
        """
        copies = self.copies[sample]
        if sample == 0 or not (copies % 1).any():
            return copies
        summarised = self.stands_for[sample]
        return np.ones(len(copies)) if summarised is None else summarised

    def count(self, marked: list[Bools]) -> str:
        """The marked rows of both samples, in words."""
        sizes = self.row_sizes(0), self.row_sizes(1)
        nonprob, prob = (
            f"{own @ mask:,.0f} of {own.sum():,.0f} rows of {sample}"
            for own, mask, sample in zip(sizes, marked, SAMPLES, strict=True)
        )
        if self.margins_only:
            return nonprob
        share = self.weights[1] @ marked[1] / self.weights[1].sum()
        return f"{nonprob} and {prob}, with {share:.1%} of the design weight"

    def sizes(self, rows: tuple[Ints, Ints]) -> dict[str, Floats]:
        """The `row_sizes` of these rows, under each sample's name."""
        return {name: self.row_sizes(sample)[rows[sample]] for sample, name in enumerate(SAMPLES)}

    def name_rows(self, sample: int, positions: Ints) -> str:
        """These rows of one sample, for an error: how many, and the index of the first few."""
        index = self.frames[sample].index
        marked = np.zeros(len(index), dtype=bool)
        marked[positions] = True
        return name_rows(index, marked, self.stands_for[sample])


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
                    f"{name!r} is missing in {tables.name_rows(sample, np.flatnonzero(gap))} of "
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


def kept_notes(
    tables: Tables, gaps: Gaps, rows: tuple[Ints, Ints], weighing: bool = False
) -> list[Note]:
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
        f"Rows with missing values in {listing(names)} were kept: {tables.count(kept)}. Each gap "
        "is filled with its own sample's prediction from the other covariates, which assumes that "
        "values are missing at random given those."
    )
    return [Note(text, serious=True)]


def check_finite(label: str, variable: Variable, tables: Tables, rows: tuple[Ints, Ints]) -> None:
    for sample in (0, 1):
        if (bad := variable.undefined(sample)).any():
            where = tables.name_rows(sample, rows[sample][bad])
            raise DataError(
                f"{label} is infinite or undefined in {where} of {SAMPLES[sample]}. "
                "Correct those values, make them missing, or use another transformation."
            )
