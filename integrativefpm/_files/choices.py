"""Telling several answers in one cell, such as 1,2, from a number with a decimal comma."""

import re
from collections.abc import Iterable

_CODES = re.compile(r"[1-9][0-9]?(,[1-9][0-9]?)*")
ANY_LIST = re.compile(r"-?[0-9]+([,;|] ?[0-9]+)+")


def could_be_choices(texts: Iterable[str]) -> bool:
    """Whether every text lists codes from 1 to 99, none of them twice."""
    return all(_CODES.fullmatch(t) and len(set(t.split(","))) > t.count(",") for t in texts)


def are_choices(texts: Iterable[str], expected: str | None) -> bool | None:
    """Whether a column's distinct texts are lists of codes; None if they could well be either.

    `expected` is the decimal mark that the delimiter or the other columns suggest, if any.
    """
    texts = list(texts)
    if not could_be_choices(texts):
        return False
    pairs = [tuple(map(int, text.split(","))) for text in texts if "," in text]
    alone = {int(text) for text in texts if "," not in text}
    firsts, seconds = alone | {pair[0] for pair in pairs}, {pair[1] for pair in pairs}
    # A list is in rising order, or else in the order of ticking. In that case a code that comes
    # second also comes first in another cell, which the decimals of a number need not.
    if not pairs or any(a > b and b not in firsts for a, b in pairs):
        return False
    if seconds <= {5, 25, 75}:  # These are halves and quarters, as in 1,5 and 2,25.
        return None if expected == "." else False
    # In lists, at least half of the codes that come second also come first somewhere.
    recur = 2 * len(seconds & firsts) >= len(seconds)
    if expected == ",":
        return bool(alone) and recur
    return expected == "." or bool(alone) or recur
