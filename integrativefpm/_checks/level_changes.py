"""Warnings that a covariate's levels were changed, or that rows were left out because of them."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

from .._messages import Note, counted, listing
from .._typing import Floats

# A pool is listed in full up to this many levels, since the reader must judge whether it is sound.
_LISTED_MEMBERS = 30
# The weighting table shows any further pools.
_LISTED_POOLS = 8
# A level that nonprob lacks is a part of the population that it cannot reach, and not one that it
# missed by chance, if the level has over this share and should have had this many rows.
_LARGE_PART, _EXPECTED_ROWS = 0.05, 10


def non_answer_note(name: str, labels: Sequence[Any], where: str) -> Note:
    """That `labels` of the covariate `name` are taken as missing values; `where` they occur."""
    text = (
        f"In {name!r}, {listing(labels)} ({where}) is taken as a missing answer, and not as a "
        "level. If it is a real level, give it another label, the same in both samples."
    )
    return Note(text, serious=True, kind="non-answer")


def shared_non_answer_note(name: str, labels: Sequence[Any]) -> Note:
    """That `labels` such as "Refused" stay levels of `name`, because both samples have them."""
    text = (
        f"In {name!r}, {listing(labels)} is in both samples, so it is balanced like any other "
        "level. To take it as a missing answer, replace it with NaN in either sample."
    )
    return Note(text, kind="non-answer")


def merged_note(name: str, pools: Sequence[Sequence[Any]], faults: str, absent: str) -> Note:
    """That levels of `name` were merged. `pools` has the labels in each level that is left.

    `faults` says in words which levels only one sample has, and `absent` is from `absent_part`.
    """
    merged = [f"({listing(pool, _LISTED_MEMBERS)})" for pool in pools if len(pool) > 1]
    if len(merged) > _LISTED_POOLS:
        merged[_LISTED_POOLS:] = [counted(len(merged) - _LISTED_POOLS, "more pool")]
    text = f"Levels of {name} were merged: {' and '.join(merged)}. Only one sample has {faults}."
    if len(pools) == 1:
        text += f" One level is left, so nothing is adjusted for {name}."
    return Note(text + absent, serious=True, kind="merged levels")


def absent_part(name: str, labels: Sequence[Any], shares: Floats, rows: float) -> str:
    """Sentences for `merged_note`, if a large part of the population went to another level.

    `shares` has the population share of each label that none of nonprob's `rows` has, and else 0.
    """
    large = (shares > _LARGE_PART) & (shares * rows >= _EXPECTED_ROWS)
    if not large.any():
        return ""
    return (
        f" {shares[large].sum():.0%} of the population has {name} = "
        f"{listing(compress(labels, large))}, and nobody in nonprob does. Respondents of another "
        "level now stand in for all of them, which can move every estimate far. If those people "
        "are outside your study, as children are in a poll of voters, take them out of the "
        "reference and run it again."
    )


def spanning_levels_note(name: str, labels: Sequence[Any], parent: str) -> Note:
    """That unmatched `labels` of `name` lie in several levels of `parent`, unlike the others."""
    text = (
        f"In {name}, {listing(labels)} is in one sample only and in several levels of {parent!r}, "
        "while each other level lies within one. Merging it sets the targets of the two against "
        "each other. Replace it with NaN, so that it is a missing answer."
    )
    return Note(text, serious=True, kind="spanning level")


def dropped_levels_note(rows: str, faults: str, population_changed: bool) -> Note:
    """That ``unmatched="drop"`` left out `rows`, in the levels that `faults` describes."""
    text = f"Levels that only one sample has dropped {rows}: {faults}."
    if population_changed:
        text += " The estimate is for the rest of the population."
    text += " With unmatched='merge' those rows stay."
    return Note(text, serious=True, kind="dropped rows")


def zero_target_note(faults: str) -> Note:
    """That the rows which `faults` describes were left out, because their target is 0."""
    text = (
        f"The population has no one with {faults}, since the target is 0. Those rows are left "
        "out. To keep them, give the level a target above 0, or recode it as another level."
    )
    return Note(text, serious=True, kind="dropped rows")
