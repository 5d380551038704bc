"""What stands in a column where a respondent gave no answer: a code, or a label.

These are the package's only definitions of the two. A code is a number such as 99 or -9. A label
is text such as "Refused" or "DK/Ref (VOL.)".
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Literal

from .._messages import fold
from .labels import label_key, tidy_label

# Why there is no answer:
# - "refused": the question was put, and no answer was given or recorded;
# - "dont_know": the respondent said that they do not know, or cannot remember;
# - "unsure": "Not sure" or "No opinion", which a questionnaire often offers as an option;
# - "not_asked": the question was not put to this respondent, or does not apply to them.
Reason = Literal["refused", "dont_know", "unsure", "not_asked"]

# The patterns are for text in lower case, without apostrophes, and with single spaces between
# words. A label with several reasons, such as "Don't know/Refused", takes the first of them.
_WORDINGS: dict[Reason, str] = {
    "refused": (
        r"ref|refused?( all( items( in set)?)?)?|refusal|(refused?|declined?)( to \w+)?"
        r"|(would |id )?(prefer(s|red)?|rather|choose|chose) (not( to)?( \w+)?|to not \w+)"
        r"|(do|did|does) ?no?t (want|wish) to (say|answer|respond|disclose)|did ?no?t answer"
        r"|no (answer|response|reply)( given| provided)?|(item )?non ?response|unanswered"
        r"|not (answered|stated|reported|ascertained|disclosed|specified)|undisclosed"
        r"|missing( data| values?| answer)?|system missing|(web )?blank|skipped( on web)?"
        r"|dk ?(ref|rf|na)"
    ),
    "dont_know": (
        r"dk|(do|does) ?no?t (know|remember|recall)( enough( to say)?)?"
        r"|can ?no?t (remember|recall)|cant (remember|recall)|unknown|not known"
    ),
    "unsure": r"(not |un)sure|no opinion|(can ?not|cant) (say|choose)|(hard|difficult) to say",
    "not_asked": (
        r"not (asked|shown|displayed|applicable|in universe)|(does|did) ?no?t apply|inapplicable"
        r"|n ?a|iap|niu|(legitimate|valid|logical) skip"
    ),
}
_PATTERNS = {
    reason: re.compile(rf"(i |i am |im |item |question )?({wording})( (this|the) question)?")
    for reason, wording in _WORDINGS.items()
}
# What a codebook puts around a label: its code in front, as in "-9. Refused", and a note to the
# interviewer, such as "(VOL.)" for an answer that was volunteered.
_DECORATION = re.compile(
    r"^[(\[]?-?\d+[)\].:=]*\s+|\bvol(unteered)?\b|\bspontaneous\b|\b(do not|dont) read( out)?\b"
)
_BETWEEN_REASONS = re.compile(r"[/,;|&()\[\]]| - | or | and ")

# Non-answers that are also the names of real groups: North America, Denmark, Niue, the party
# Reform, and those who cast a blank ballot.
_ALSO_NAMES = {"na", "dk", "niu", "ref", "blank"}
# How countries and continents are abbreviated.
_TWO_CAPITALS = re.compile("[A-Z]{2}")

# The positive codes: 7 to 9, 96 to 99, 996 to 999 and so on; 66, 77, 888 and the like; 99.9 and
# 999.99. None has more than 15 digits, which is all that a float holds exactly.
_DIGITS = range(1, 15)
_POSITIVE_CODES = (
    {7.0, 8.0, 9.0}
    | {float("9" * nines + last) for nines in _DIGITS for last in "6789"}
    | {float(digit * (1 + repeats)) for repeats in _DIGITS for digit in "678"}
    | {float(f"9{'9' * a}.{'9' * b}") for a in _DIGITS for b in _DIGITS if a + b < 15}
)
MISSING_CODES = frozenset(
    _POSITIVE_CODES | {-code for code in _POSITIVE_CODES} | set(map(float, range(-6, 0)))
)


def is_missing_code(value: float) -> bool:
    """Whether surveys use this number for a missing answer: 7 to 9, 98, 999, -1, -99 and so on.

    Such a number can be a real value too, such as an age of 99. `_checks.missing_codes` judges
    that from the rest of the column.
    """
    return value in MISSING_CODES


def non_answer_reason(label: Any, also: Iterable[Any] = ()) -> Reason | None:
    """Why `label` is not an answer, or None if it is one.

    The whole label must say so. "Don't know/Refused (VOL.)" is a non-answer, but "Other/Don't
    know", "Refused treatment", "None" and "No" are answers. Only English is recognised. `also`
    lists further labels or codes, such as "Weiß nicht" or 99, which count as "refused".
    """
    if any(label_key(label) == label_key(other) for other in also):
        return "refused"
    label = tidy_label(label)
    return _reason_in_words(label) if isinstance(label, str) else None


def is_non_answer(label: Any, also: Iterable[Any] = ()) -> bool:
    """Whether `label` stands for no answer, for any reason. See `non_answer_reason`.

    >>> [is_non_answer(label) for label in ["Refused", "DK/Ref (VOL.)", "None", "No"]]
    [True, True, False, False]
    >>> is_non_answer("weiß nicht", also=["Weiß nicht"])
    True
    """
    return non_answer_reason(label, also) is not None


def non_answer_reasons(labels: Sequence[Any]) -> list[Reason | None]:
    """The `non_answer_reason` of each of one column's labels, judged beside the others.

    If most answers are two capitals, so that they look like countries, "DK" and "NA" are too.

    >>> non_answer_reasons(["Yes", "No", "DK"]), non_answer_reasons(["SE", "NO", "DK"])
    ([None, None, 'dont_know'], [None, None, None])
    """
    reasons = [non_answer_reason(label) for label in labels]
    initials = [bool(_TWO_CAPITALS.fullmatch(str(label))) for label in labels]
    of_answers = [own for own, reason in zip(initials, reasons, strict=True) if reason is None]
    if 2 * sum(of_answers) <= len(of_answers):
        return reasons
    return [None if own else reason for own, reason in zip(initials, reasons, strict=True)]


def could_be_real(label: Any) -> bool:
    """Whether a non-answer could instead name a real group of people.

    "Refused" could not. A code could, and so could "NA", or "Not applicable" for those without
    a job in a question on occupation.
    """
    return non_answer_reason(label) in (None, "not_asked") or fold(str(label)) in _ALSO_NAMES


@lru_cache(maxsize=4096)
def _reason_in_words(label: str) -> Reason | None:
    """Split the label at "/", "or" and the like. Every part must then be a non-answer."""
    text = re.sub(r"['’‘`´ʼ]", "", fold(label))
    text = _DECORATION.sub(" ", re.sub(r"\b(n/a|d/k)\b", lambda found: found[0][::2], text))
    parts = [" ".join(re.findall(r"[^\W_]+", part)) for part in _BETWEEN_REASONS.split(text)]
    reasons = {
        next((reason for reason, pattern in _PATTERNS.items() if pattern.fullmatch(part)), None)
        for part in parts
        if part
    }
    if None in reasons:
        return None
    return next((reason for reason in _PATTERNS if reason in reasons), None)
