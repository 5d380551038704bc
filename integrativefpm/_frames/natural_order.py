"""The natural order of answers that are plain text: bands by their size, scales by their sense.

Each recogniser gives every answer a sort key, or None for an answer that it does not understand.
The one that understands the most decides. Only English wording is recognised.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from .._messages import fold
from .labels import as_number
from .non_answers import is_non_answer

# Answers that stand outside any scale, and go after it.
_CATCH_ALL = re.compile(
    r"(some |any )?others?\b.*|something else|none of (these|them|the above).*|.*\(n/a\)"
    r"|i (do not|don't) (understand|know|do|use|have).*|(not applicable|does not apply) .*"
)

# A recogniser must understand this share of the answers. The rest go after those.
_UNDERSTOOD = 0.75

_DAYS = {"minute": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 30, "year": 365}
_UNIT = re.compile(rf"\b({'|'.join(_DAYS)})s?\b")
_AMOUNT = re.compile(
    r"((?<![\w\s.,%])-|^-)?(\d+(?:[,. ]\d{3})*(?!\d))([.,]\d+)?\s?(k|m|million)?\b"
)
_MULTIPLES = {"": 1, "k": 1e3, "m": 1e6, "million": 1e6}
_BELOW = re.compile(r"^(<|≤|under|below|less|fewer|up to|younger|before)|or (less|fewer|under)")
_ABOVE = re.compile(r"^(>|over|above|more|older|after)")
_NOTHING = re.compile(r"none|nothing|never|zero|no \w+")

_TIMES = {"once or twice": 1.5, "once": 1, "twice": 2, "few": 3, "several": 4, "many": 6}
_ADVERBS = {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month"}
_ADVERBS |= {"yearly": "year", "annually": "year"}
_RAREST = {"less often": 1e-5, "seldom": 1e-5, "rarely": 1e-5, "never": 0.0}

# How strongly a modifier asserts the word that it goes with. A bare word has the strength 5.
_STRENGTHS = {
    "not at all": -3,
    "not (too|very|so|that|really)": -1,
    "not": -2,
    "extremely|completely|totally|entirely": 8,
    "very|strongly|much|a lot|definitely|highly": 7,
    "mostly|quite|fairly|pretty": 4,
    "moderately": 3,
    "somewhat|probably|tend to|rather|partly": 2,
    "slightly|a little|a bit|lean": 1,
}
_BARE_STRENGTH = 5
_MIDPOINT = re.compile(
    r"neither.*|neutral|undecided|moderate|average|maybe|(about |stay(ed)? )?the same|no change"
    r"|about right|might or might not|middle of the road"
)
_OPPOSITES = {
    ("yes", "no"), ("good", "bad"), ("good", "poor"), ("better", "worse"), ("easy", "difficult"),
    ("easy", "hard"), ("support", "oppose"), ("favor", "oppose"), ("favour", "oppose"),
    ("positive", "negative"), ("true", "false"), ("more", "less"), ("high", "low"),
    ("increase", "decrease"), ("liberal", "conservative"), ("more likely", "less likely"),
    ("well", "badly"), ("optimistic", "pessimistic"),
}  # fmt: skip

# Scales with a word of their own for each step. A step is a pattern for the whole answer.
_LADDERS = [
    "always|all of the time; (almost|nearly|just about) always; usually|most of (the )?time;"
    " very (often|frequently); often|frequently; about half the time;"
    " sometimes|(only )?some of the time; occasionally|once in a while;"
    " not (too |very )?often; rarely|seldom;"
    " very rarely|hardly ever|almost never; never|none of the time",
    "all; most|all or most; a great deal; a lot|very much; quite a (bit|lot);"
    " a (fair|moderate) amount|moderately; some(what)?; (only |just )?a (little|few)|slightly;"
    " not (too |very )?much; very little; none( at all)?|nothing( at all)?|not at all",
    "excellent; very good; good; fair|only fair|average|ok|okay; poor|bad; very (poor|bad);"
    " terrible",
    "very low; low; medium|middle|moderate|mid; high; very high",
    "too (much|many|high); about right|the right amount; too (little|few|low)",
    "very small; small; medium; large; very large",
    "young; middle([ -]aged)?; old",
    "(less than|no|some) (high school|hs).*|no (formal )?(education|qualifications?)|primary.*;"
    " (high school|hs|secondary).*; some college.*; (associate|2-year).*;"
    " (bachelor|college|4-year|university).*; (master|graduate|post-? ?grad).*; (doctor|ph\\.?d).*",
    "mon(day)?; tue(sday)?; wed(nesday)?; thu(rsday)?; fri(day)?; sat(urday)?; sun(day)?",
    "jan(uary)?; feb(ruary)?; mar(ch)?; apr(il)?; may; june?; july?; aug(ust)?; sep(tember)?;"
    " oct(ober)?; nov(ember)?; dec(ember)?",
]


def natural_order(labels: Sequence[Any], non_answers: Sequence[Any] = ()) -> list[Any]:
    """The labels in the order that a questionnaire would list them.

    Bands rise, and scales run from their positive end. Anything else is in alphabetical order.
    "Other" and the like come next, and non-answers last.

    >>> natural_order(["$100,000+", "Refused", "Under $20,000", "$20,000 - $99,999"])
    ['Under $20,000', '$20,000 - $99,999', '$100,000+', 'Refused']
    >>> natural_order(["Agree", "Disagree", "Neutral", "Strongly agree"])
    ['Strongly agree', 'Agree', 'Neutral', 'Disagree']
    """
    labels = sorted(labels, key=_alphabetical)
    last = [label for label in labels if is_non_answer(label, non_answers)]
    others = [x for x in labels if x not in last and _CATCH_ALL.fullmatch(_plain(x))]
    scale = [label for label in labels if label not in last and label not in others]
    if any(as_number(label) is None for label in scale):
        scale = [scale[place] for place in _recognised_order(tuple(map(_plain, scale)))]
    return scale + others + last


@lru_cache(maxsize=256)  # many questions share a scale
def _recognised_order(texts: tuple[str, ...]) -> list[int]:
    """The positions of the texts in their natural order, or as they are if they have none."""
    candidates = [recognise(list(texts)) for recognise in _RECOGNISERS]
    keys = min(candidates, key=lambda own: own.count(None))
    placed = [place for place, key in enumerate(keys) if key is not None]
    if len(placed) < _UNDERSTOOD * len(texts):
        return list(range(len(texts)))
    return sorted(placed, key=keys.__getitem__) + [i for i, key in enumerate(keys) if key is None]


def band_order(labels: Sequence[Any]) -> list[int] | None:
    """The positions of bands such as "Under 18", "18-29" and "60+" from the lowest to the highest.

    The answer is None unless every label is a band, and some is a range between two numbers.
    """
    texts = list(map(_plain, labels))
    if not any(re.search(r"\d\s*(-|–|to|,)\s*\W?\d", text) for text in texts):
        return None
    keys = _bands(texts)
    return None if None in keys else sorted(range(len(keys)), key=keys.__getitem__)


def _plain(label: Any) -> str:
    """The label in lower case, with straight apostrophes and single spaces."""
    return " ".join(fold(str(label)).replace("’", "'").split())


def _alphabetical(label: Any) -> tuple[Any, ...]:
    """Numbers first, by value; then text, in which "Zone 2" comes before "Zone 10"."""
    if (number := as_number(label)) is not None:
        return 0, number
    parts = re.split(r"(\d{1,18})", _plain(label))
    return 1, [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _bands(texts: list[str]) -> list[Any]:
    """Ranges such as "Under 18", "18-29" and "$50k+", by their lower end."""
    wording = {re.sub(r"[^a-z]", "", text.split()[0]) for text in texts if text}
    # In "Zone 2" and "Area 10" the numbers are parts of names, and not sizes.
    sized = any(re.match(r"\W*\d", x) or _BELOW.search(x) or _ABOVE.search(x) for x in texts)
    if len(wording) > 1 and not sized:
        return [None] * len(texts)
    with_units = all(_UNIT.search(text) for text in texts if re.search(r"\d", text))
    return [_band(text, with_units) for text in texts]


def _band(text: str, with_units: bool) -> tuple[float, int] | None:
    """The band's first number, and whether the band lies below it, starts at it or is above it."""
    if _NOTHING.fullmatch(text):
        return -float("inf"), 0
    text = re.sub(r"\b(a|an|one) (?=[a-z])", "1 ", text) if _UNIT.search(text) else text
    amounts = [
        float(sign + re.sub(r"\D", "", whole) + decimals.replace(",", ".")) * _MULTIPLES[multiple]
        for sign, whole, decimals, multiple in _AMOUNT.findall(text)
    ]
    if not amounts:
        return None
    first = amounts[0]
    if len(amounts) > 1 and 1 < first < amounts[1] / 1000:  # "$30-$74,999" starts at 30,000
        first *= 1000
    if with_units and (unit := _UNIT.search(text)):
        first *= _DAYS[unit[1]]
    return first, -1 if _BELOW.search(text) else 1 if _ABOVE.search(text) else 0


def _frequencies(texts: list[str]) -> list[Any]:
    """Answers such as "Daily" and "A few times a month", from the most frequent."""
    return [None if (rate := _times_a_day(text)) is None else -rate for text in texts]


def _times_a_day(text: str) -> float | None:
    """About how often an answer such as "Twice a week" says, or None if it is no frequency."""
    if text in _RAREST:
        return _RAREST[text]
    text = re.sub(r"(.*) or (less|more)( often)?$", r"\2 than \1", text)
    for adverb, unit in _ADVERBS.items():
        text = text.replace(adverb, f"every {unit}")
    period = re.search(rf"\b(?:a|an|per|every|each) (few |\d+ )?({'|'.join(_DAYS)})s?$", text)
    if period is None or not re.search(r"once|twice|times|days|every", text):
        return None
    count = re.search(r"\d+", text[: period.start()])
    words = (times for word, times in _TIMES.items() if word in text[: period.start()])
    times = float(count[0]) if count else next(words, 1)
    periods = max(float(period[1].replace("few", "3")), 1) if period[1] else 1
    # A tenth more or less is enough to place "less than once a week" beside "once a week".
    nudge = 0.9 if re.match("less|almost|nearly", text) else 1.1 if _ABOVE.match(text) else 1
    return nudge * times / (periods * _DAYS[period[2]])


def _graded_words(texts: list[str]) -> list[Any]:
    """One word or two opposite ones, with modifiers: "Very likely" to "Somewhat unlikely"."""
    graded = {text: _strength_and_word(text) for text in texts if not _MIDPOINT.fullmatch(text)}
    words = sorted({word for _, word in graded.values() if word}, key=len)
    if len(words) == 2 and (words[1], words[0]) in _OPPOSITES:
        words.reverse()
    opposite = len(words) == 2 and (
        tuple(words) in _OPPOSITES or re.fullmatch(f"(un|dis|in|im){re.escape(words[0])}", words[1])
    )
    if len(words) > 1 and not opposite:
        return [None] * len(texts)
    keys = {
        text: strength if word in words[1:] else -strength
        for text, (strength, word) in graded.items()
    }
    return [keys.get(text, 0) for text in texts]


def _strength_and_word(text: str) -> tuple[int, str]:
    """The strength of an answer's modifier, and the rest of the answer."""
    text = re.sub(r"^(definitely|probably) not$", r"\1 no", text)
    text = re.sub(r"^(definitely|probably)$", r"\1 yes", text)
    text = re.sub(r"^(not) (.*) (at all)$", r"\1 \3 \2", text.replace(",", ""))
    for modifier, strength in _STRENGTHS.items():
        word, found = re.subn(rf"\b({modifier})\b", "", text, count=1)
        if found:
            return strength, " ".join(word.split())
    return _BARE_STRENGTH, text


def _ladders(texts: list[str]) -> list[Any]:
    """Each answer's position on a known scale, such as "Always" to "Never".

    The scale is the one of `_LADDERS` that matches the most answers. Any other answer gets None.
    """
    candidates = [[_step(ladder, text) for text in texts] for ladder in _LADDERS]
    return min(candidates, key=lambda own: own.count(None))


def _step(ladder: str, text: str) -> int | None:
    """The number of the ladder's step that the text is, or None. A clause may follow a comma."""
    steps = enumerate(ladder.split("; "))
    return next((place for place, step in steps if re.fullmatch(f"({step})(, .*)?", text)), None)


_RECOGNISERS: list[Callable[[list[str]], list[Any]]] = [
    _ladders,
    _frequencies,
    _bands,
    _graded_words,
]
