"""Warnings that rows with missing values were dropped, or kept."""

from collections.abc import Collection

from .._messages import Note, listing


def dropped_gaps_note(
    names: Collection[str],
    covariates: Collection[str],
    rows: str,
    population_changed: bool,
    can_keep: bool,
) -> Note:
    """That missing values in the columns `names` dropped `rows`, which are counted in words.

    Any of `names` that is not among the `covariates` belongs to the outcome. `can_keep` says
    whether the caller has other ways to treat gaps, which the warning then advises.
    """
    text = f"Missing values in {listing(names)} dropped {rows}."
    if population_changed:
        text += " The estimate is for the part of the population that the other rows represent."
    if any(name not in covariates for name in names):
        text += (
            " Those who have the outcome then stand for everyone. If it was asked only of some, "
            "fill it in for the others"
        )
        text += ", or use weigh, which describes those who answered." if can_keep else "."
    if can_keep and any(name in covariates for name in names):
        text += " With missing='keep', a row that lacks a covariate stays."
    return Note(text, serious=True, kind="dropped rows")


def kept_gaps_note(names: Collection[str], rows: str) -> Note:
    """That ``missing="keep"`` kept `rows`, although they lack some of the covariates `names`."""
    text = (
        f"Rows with missing values in {listing(names)} were kept: {rows}. Each gap is filled with "
        "its own sample's prediction from the other covariates, which assumes that values are "
        "missing at random given those."
    )
    return Note(text, serious=True, kind="kept gaps")
