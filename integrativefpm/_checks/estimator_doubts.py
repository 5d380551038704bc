"""Warnings that the data do not suit the estimator that was chosen."""

from .._messages import Note

# With fewer rows than this, selection often misses a confounder.
_FEW_ROWS = 200
# With fewer rows than this for each column that was left out, that note becomes a warning.
_ROWS_FOR_A_COLUMN = 10
# The Valliant-Dever score keeps a share of the naive bias. Over this much, its note is a warning.
_NOTICEABLE_SHARE = 0.03
# A bias of this share of the standard error lowers the coverage of a 95% interval to 92%.
_NOTICEABLE_BIAS = 0.5
# A difference of this share of the outcome's spread is rounding error.
_ROUNDING = 1e-9


def out_of_range_notes(outcome: str, est: float, low: float, high: float) -> list[Note]:
    """A warning if the estimate is below the least observed outcome, or above the greatest."""
    if low - _ROUNDING * (high - low) <= est <= high + _ROUNDING * (high - low):
        return []
    text = f"The estimate is outside the range of {outcome} in nonprob, {low:g} to {high:g}."
    return [Note(text, serious=True, kind="out_of_range")]


def small_selection_notes(rows: float, left_out: int) -> list[Note]:
    """A note if selection on few rows of nonprob has `left_out` any of the design columns."""
    if rows >= _FEW_ROWS or not left_out:
        return []
    text = (
        f"With {rows:.0f} rows in nonprob, selection can miss a confounder, and the interval does "
        "not allow for that. Name the likely ones in keep."
    )
    return [Note(text, serious=bool(rows < _ROWS_FOR_A_COLUMN * left_out), kind="small_selection")]


def inexact_match_notes(bias: float, se: float, y_scale: float) -> list[Note]:
    """A warning if matching to rows that differ gives a `bias` that the interval would notice."""
    if abs(bias) <= _NOTICEABLE_BIAS * se + _ROUNDING * y_scale:
        return []
    text = (
        f"Inexact matches bias the estimate by about {bias:.3g}, by a regression's reckoning, "
        f"against a standard error of {se:.3g}. Match on fewer covariates, or use method='glm'."
    )
    return [Note(text, serious=True, kind="inexact_matches")]


def valliant_dever_note(share: float) -> Note:
    """The bias of that score, given nonprob's `share` of the population.

    Its weights are 1/π + 1, so that share of their total is the unweighted sample over again.
    """
    text = (
        "The Valliant-Dever score holds only while nonprob is a small share of the population. "
        f"Here it is {share:.1%}, and about that share of the naive bias remains."
    )
    return Note(text, serious=bool(share > _NOTICEABLE_SHARE), kind="biased_score")
