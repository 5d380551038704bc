"""Which rows of each sample are used."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._checks.missing_values import dropped_gaps_note, kept_gaps_note
from .._frames.variables import SAMPLES, Variable
from .._messages import Note, listing, name_rows
from .._references.margin import Margin
from .._references.totals import Totals
from .._typing import Bools, Floats, Ints
from ..errors import DataError
from .nesting import Placements

# For nonprob and for prob: where each incomplete column is missing.
Gaps = tuple[Mapping[str, Bools], Mapping[str, Bools]]


@dataclass(frozen=True, eq=False)
class Tables:
    """Both samples before any row is chosen. Each pair is nonprob's, then prob's."""

    frames: tuple[pd.DataFrame, pd.DataFrame]
    weights: tuple[Floats, Floats]  # counts, then design weights
    copies: tuple[Floats, Floats]  # how many observed units each row is
    margins_only: bool  # whether prob is `Totals`, whose frame lists the cells of its margins
    variables: Mapping[str, Variable]  # the formula's covariates, on all rows
    # Numeric columns that stand for categories where a term is the bare column.
    categories: frozenset[str] = frozenset()
    # For a frame that only summarises a larger table, how many of its rows each row stands for.
    stands_for: tuple[Floats | None, Floats | None] = (None, None)
    # For a subsample of a larger table, its rows' `copies` before they were rounded.
    exact_sizes: tuple[Floats | None, Floats | None] = (None, None)
    # `screen_covariates` fills in the rest. The mappings are keyed by columns or margins.
    totals: Totals | None = None
    non_answers: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # made missing
    stated_zeros: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)  # in a cell of size 0
    placements: Placements = field(default_factory=dict)
    unused_margins: Mapping[str, Margin] = field(default_factory=dict)

    def row_sizes(self, sample: int) -> Floats:
        """How many rows each of the frame's rows counts as, in a warning.

        A counted row counts as its copies, so that a table of counts and the same table written
        out row by row get the same warnings. A census whose counts are not whole has no copies.
        """
        if (exact := self.exact_sizes[sample]) is not None:
            return exact
        copies = self.copies[sample]
        if sample == 0 or not (copies % 1).any():
            return copies
        summarised = self.stands_for[sample]
        return np.ones(len(copies)) if summarised is None else summarised

    def count(self, marked: list[Bools]) -> str:
        """A phrase that counts the marked rows, such as "3 of 900 rows of nonprob".

        Unless the reference is margins, it also gives prob's count and share of the design weight.
        """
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

    def repeats(self, rows: tuple[Ints, Ints]) -> tuple[Floats, Floats]:
        """How many copies of each of these rows the user's own counts declare."""
        first, second = (
            self.row_sizes(i)[rows[i]] / (1 if summed is None else np.maximum(summed[rows[i]], 1))
            for i, summed in enumerate(self.stands_for)
        )
        return first, second

    def name_rows(self, sample: int, positions: Ints) -> str:
        """These rows of one sample, for an error: how many, and the index of the first few."""
        index = self.frames[sample].index
        marked = np.zeros(len(index), dtype=bool)
        marked[positions] = True
        return name_rows(index, marked, self.stands_for[sample])


def complete_rows(
    tables: Tables, gaps: Gaps, missing: str, can_keep: bool = True
) -> tuple[tuple[Ints, Ints], list[Note]]:
    """The positions of the rows to use in each sample, and a warning if gaps cost any.

    A row of weight 0 is never used, nor is one that lacks the outcome. `missing` says what becomes
    of a row that lacks a covariate: "drop" leaves it out, "keep" uses it, and "raise" is an error.
    The messages advise "keep" only if the caller `can_keep`.
    """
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
            is_covariate = name in tables.variables
            if missing == "raise":
                labels = tables.non_answers.get(name)
                lacking = f"missing or {listing(labels)}" if labels else "missing"
                choices = "'drop' or 'keep'" if is_covariate and can_keep else "'drop'"
                raise DataError(
                    f"{name!r} is {lacking} in {tables.name_rows(sample, np.flatnonzero(gap))} of "
                    f"{SAMPLES[sample]}. Impute it, or use missing={choices}."
                )
            if missing == "drop" or not is_covariate:
                lost[sample] |= gap
                culprits[name] = None
    nonprob, prob = (np.flatnonzero((tables.weights[i] > 0) & ~lost[i]) for i in (0, 1))
    if not culprits:
        return (nonprob, prob), []
    if not (len(nonprob) and len(prob)):
        fix = "check the outcome"
        if any(name in tables.variables for name in culprits):
            fix = "use missing='keep' or fewer covariates" if can_keep else "use fewer covariates"
        raise DataError(
            f"Missing values in {listing(culprits)} dropped {tables.count(lost)}. A sample is left "
            f"empty; {fix}."
        )
    note = dropped_gaps_note(
        culprits, tables.variables, tables.count(lost), bool(lost[1].any()), can_keep
    )
    return (nonprob, prob), [note]


def kept_notes(tables: Tables, gaps: Gaps, rows: tuple[Ints, Ints]) -> list[Note]:
    """A warning if any of `rows` lacks a covariate, as ``missing="keep"`` allows."""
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
    return [kept_gaps_note(names, tables.count(kept))] if names else []


def check_finite(label: str, variable: Variable, tables: Tables, rows: tuple[Ints, Ints]) -> None:
    """Refuse a variable that is infinite or NaN on any of `rows`. `label` names it in the error."""
    for sample in (0, 1):
        if (bad := variable.undefined(sample)).any():
            where = tables.name_rows(sample, rows[sample][bad])
            raise DataError(
                f"{label} is infinite or undefined in {where} of {SAMPLES[sample]}. "
                "Correct those values, make them missing, or use another transformation."
            )
