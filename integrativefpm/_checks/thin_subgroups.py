"""Warnings about the subgroups in a table of estimates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._messages import Note, listing
from .._typing import Floats

# A total that leaves out over this share of the population is off by about its standard error.
_LEFT_OUT_OF_TOTAL = 0.02

# Cochran's rule: a chi-squared test is rough if over a fifth of the cells expect under five rows.
_FEW_EXPECTED, _MANY_CELLS = 5, 0.2
# Values look like identifiers or measurements if there are more than a scale has, and nearly as
# many as respondents.
_LONGEST_SCALE, _NEARLY_ALL = 20, 0.7


def arithmetic_note(text: str, columns: list[str]) -> Note:
    """For a `by` such as "a + b", which is read as arithmetic but would cross the columns in R."""
    return Note(
        f"The subgroups are the values of {text}, worked out as arithmetic. To cross the columns "
        f"instead, list them one by one: {columns!r}. If you mean arithmetic, write 'I({text})'.",
        serious=True,
        kind="arithmetic_subgroups",
    )


def identifier_notes(by: str, values: int, respondents: float) -> list[Note]:
    """A warning if `by` has so many different `values` that most subgroups are one respondent."""
    if values <= max(_LONGEST_SCALE, _NEARLY_ALL * respondents):
        return []
    text = (
        f"{by!r} has {values:,} different values in {respondents:,.0f} answers, so most subgroups "
        "have one respondent. Cut it into bands, or pool small areas with mrp."
    )
    return [Note(text, serious=True, kind="identifier")]


def thin_notes(labels: Sequence[Any]) -> list[Note]:
    """A warning that names the thin subgroups, if there are any."""
    if len(labels) == 0:
        return []
    text = (
        "Thin subgroups have so few effective rows or events that their estimates are unreliable, "
        f"and their intervals are wide and approximate: {listing(labels)}."
    )
    return [Note(text, serious=True, kind="thin")]


def unmodelled_notes(labels: Sequence[Any]) -> list[Note]:
    """A warning that names the subgroups for which an imputation model has no term."""
    if len(labels) == 0:
        return []
    text = (
        f"The imputation model has no term for the subgroups {listing(labels)}, so their estimates "
        "miss any difference that its covariates do not explain. Add them to the formula, or use "
        "integrative_fpm or doubly_robust."
    )
    return [Note(text, serious=True, kind="unmodelled_subgroup")]


def one_sample_notes(labels: Sequence[Any]) -> list[Note]:
    """A warning that names the subgroups which are left out because one sample lacks them."""
    if len(labels) == 0:
        return []
    text = f"Left out, since only one sample has them: {listing(labels)}."
    return [Note(text, serious=True, kind="empty_subgroup")]


def ungrouped_notes(columns: str, rows: tuple[int, int]) -> list[Note]:
    """A warning if any `rows` of nonprob or of prob lack the `columns` that form the subgroups."""
    if not any(rows):
        return []
    text = (
        f"{rows[0]:,} rows of nonprob and {rows[1]:,} of prob have no value for {columns}, and are "
        "in no subgroup."
    )
    return [Note(text, serious=True, kind="no_subgroup")]


def partial_total_notes(name: str, lacking: float) -> list[Note]:
    """A warning if a total leaves out the share `lacking` of the population, who gave no answer."""
    if lacking <= _LEFT_OUT_OF_TOTAL:
        return []
    text = (
        f"The total of {name!r} leaves out the {lacking:.0%} of the population whose rows have no "
        "answer to it. If they should count as 0, fill in 0. If they are like the others, multiply "
        "the mean by the population size. To describe only those who answered, use where=."
    )
    return [Note(text, serious=True, kind="partial total")]


def unanswered_notes(labels: Sequence[Any], question: str, by: Any) -> list[Note]:
    """A warning that names the subgroups of `by` in which nobody answered the question."""
    if len(labels) == 0:
        return []
    text = f"Left out, since no row there answers {question!r}: {listing(labels)} of {by!r}."
    return [Note(text, serious=True, kind="empty_subgroup")]


def sparse_table_notes(table: str, row_sizes: Floats, column_sizes: Floats) -> list[Note]:
    """A warning if a cross-table with these margins, in rows, is too sparse for a test."""
    expected = np.outer(row_sizes, column_sizes) / row_sizes.sum()
    if (expected < _FEW_EXPECTED).mean() <= _MANY_CELLS:
        return []
    text = (
        f"Many cells of {table} expect under {_FEW_EXPECTED} rows, so the test is rough. Merge "
        "rare levels."
    )
    return [Note(text, serious=True, kind="sparse_table")]


def non_answer_notes(question: str, left_out: float) -> list[Note]:
    """For an estimate that has no table to say so: how many non-answers it left out, if any."""
    if not left_out:
        return []
    text = f"{question!r} leaves out {left_out:,.0f} non-answers, such as refusals or don't knows."
    return [Note(text, serious=True, kind="non_answers")]
