"""Warnings about the reference's own estimate of an outcome that both samples have."""

from .._messages import Note

# With fewer events than this, the estimated variance of a share is too noisy to weight it by.
FEW_DIRECT_EVENTS = 20
# The usual level of a test.
_DISAGREEMENT = 0.05


def rare_outcome_note(events: int) -> Note:
    """The warning for a reference that has fewer than `FEW_DIRECT_EVENTS` events."""
    text = f"With {events} events in prob, its variance is taken at the fit's share, and is rough."
    return Note(text, serious=True, kind="few events")


def direct_estimate_notes(outcome: str, missing: int, gap: float, p_value: float) -> list[Note]:
    """Warnings if `missing` rows of prob lack the outcome, or if the samples disagree on it.

    `gap` is the fit less the reference's own mean, and `p_value` tests that it is zero.
    """
    notes = []
    if missing:
        text = (
            f"{outcome} is missing in {missing:,} rows of prob. Its direct mean is "
            "that of the others, which is right only if those are like them."
        )
        notes.append(Note(text, serious=True, kind="missing outcome"))
    if p_value < _DISAGREEMENT:
        text = (
            f"The two samples disagree on {outcome}, by {gap:+.3g} (p = {p_value:.2g}). "
            "Either the covariates do not explain who joins, or the two measure it differently; "
            "the combined estimate is then biased too."
        )
        notes.append(Note(text, serious=True, kind="disagreement"))
    return notes
