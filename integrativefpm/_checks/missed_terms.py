"""The warning that curves, pairs or unselected terms would move an estimate.

`_inference/formula_check.py` measures that move. benchmarks/flexible.py measures how often the
warning fires, with a formula that is right and with one that is wrong.
"""

from collections.abc import Mapping

from .._messages import Note

# A bias of half a standard error already lowers the coverage of a 95% interval to 92%.
LEAST_MOVE = 0.5
# The move must also be this many of its own standard errors, which chance gives 1% of the time.
_LEAST_DEVIATE = 2.5
# The warning names at most this many terms, each with at least this share of the first one's part.
_MOST_NAMED, _LEAST_PART = 4, 0.2


def missed_term_notes(
    outcome: str, parts: Mapping[str, float], move_se: float, se: float
) -> list[Note]:
    """A warning if further terms move the estimate by clearly more than chance would.

    `parts` has each term's part of the move, under a description of the term. `move_se` is the
    standard error of the whole move, and `se` that of the estimate.
    """
    move = sum(parts.values())
    if abs(move) <= max(LEAST_MOVE * se, _LEAST_DEVIATE * move_se):
        return []
    shares = {label: part / move for label, part in parts.items()}
    ranked = sorted(shares, key=shares.__getitem__, reverse=True)[:_MOST_NAMED]
    named = [label for label in ranked if shares[label] >= _LEAST_PART * shares[ranked[0]]]
    text = (
        f"The formula misses something. Adjusting for {', '.join(named)} and the like would move "
        f"the estimate of {outcome} by about {move:+.3g}, or "
        f"{abs(move) / max(se, 1e-300):.1f} standard errors, which the interval does not allow "
        "for. Use integrative_fpm with flexible=True."
    )
    return [Note(text, serious=True, kind="missed terms")]
