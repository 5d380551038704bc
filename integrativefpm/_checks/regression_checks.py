"""Warnings about a regression on a weighted sample."""

from collections.abc import Sequence

from .._messages import Note

# A coefficient whose variance rests on fewer effective rows than this gets their degrees of
# freedom in place of the design's, since the two then give very different intervals.
FEW_ROWS_BEHIND = 10
# With fewer effective rows than this for each coefficient, no interval can be trusted.
ROWS_FOR_EACH_COEFFICIENT = 5


def guessed_family_note(family: str) -> Note:
    """For an offset without a stated family. The user probably meant a rate."""
    text = f"The model with this offset is {family}. For a rate, pass family='poisson'."
    return Note(text, serious=True, kind="family")


def collinear_note(names: Sequence[str]) -> Note:
    """For the design columns that were left out, since the earlier ones determine them."""
    text = f"Left out as constant, duplicated or collinear: {', '.join(names)}."
    return Note(text, serious=True, kind="collinear")


def small_sample_note(effective: float, coefficients: int) -> Note:
    """For a regression whose effective rows are too few for all of its coefficients."""
    text = (
        f"{effective:.0f} effective rows are few for {coefficients} coefficients: the intervals "
        "are rough."
    )
    return Note(text, serious=True, kind="thin")


def rare_term_note(names: Sequence[str]) -> Note:
    """For the coefficients that rest on under `FEW_ROWS_BEHIND` effective rows."""
    text = (
        f"Under {FEW_ROWS_BEHIND} effective rows decide {', '.join(names)}, so those intervals are "
        "widened, and rough."
    )
    return Note(text, serious=True, kind="thin")
