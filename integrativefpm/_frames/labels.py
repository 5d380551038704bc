"""When two labels mean the same level. Every matching of labels in the package is done here.

Two labels are alike if they differ only in case, outer spaces or Unicode form, or if they are
the same number, as ``"04"``, ``4`` and ``4.0`` are.
"""

import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np

from .._messages import fold
from .._typing import Ints

# The words that stand for True and False, in lower case.
TRUTH = {"true": True, "yes": True, "false": False, "no": False}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def tidy_label(label: Any) -> Any:
    """The label as a plain Python value: 4.0 becomes 4, and text loses its outer spaces."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, bytes):
        label = label.decode("utf-8", "replace")
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label).strip()
    if isinstance(label, float):
        return int(label) if label.is_integer() else label
    return label if isinstance(label, int) else str(label)


def as_number(label: Any) -> float | None:
    """The number that a tidy label is or spells, such as 4.0 for "04"; None for a word."""
    if isinstance(label, str):
        return float(label) if _NUMBER.fullmatch(label) else None
    return float(label)


def as_truth(label: Any) -> bool | None:
    """True or False for a boolean, or for "yes", "no", "true" or "false"; otherwise None."""
    return TRUTH.get(fold(str(label)))


def label_key(label: Any) -> Hashable:
    """A value that is equal for labels that are alike. A tuple is keyed part by part."""
    if isinstance(label, tuple):
        return tuple(map(label_key, label))
    label = tidy_label(label)
    number = as_number(label)
    if number is None:
        return fold(label)
    # A long code has more digits than a float can hold.
    return int(label) if isinstance(label, int) or str(label).isdecimal() else number


def label_finder(levels: Iterable[Any]) -> Callable[[Any], int | None]:
    """A function that gives a label's position among `levels`, or None if it has none.

    The exact spelling is taken first. Failing that, the label takes the one level with the same
    `label_key`; if several have it, it takes none. Last, True and False match "yes" and "no", in
    either direction. Labels may be tuples, such as the cells of a joint table.
    """
    exact = {level: place for place, level in enumerate(levels)}
    alike: dict[Hashable, int | None] = {}
    for level, place in exact.items():
        key = label_key(level)
        alike[key] = None if key in alike else place

    def find(label: Any) -> int | None:
        if label in exact:
            return exact[label]
        key, truth = label_key(label), as_truth(label)
        if key in alike or truth is None:
            return alike.get(key)
        same_truth = [
            place
            for level, place in exact.items()
            if as_truth(level) is truth and isinstance(level, str) != isinstance(label, str)
        ]
        return same_truth[0] if len(same_truth) == 1 else None

    return find


def match_labels(labels: Iterable[Any], levels: Iterable[Any]) -> Ints:
    """Each label's position among `levels`, or -1 if it has none, by `label_finder`'s rules.

    >>> match_labels(["north ", "04", "west"], [4, "North"]).tolist()
    [1, 0, -1]
    """
    places = map(label_finder(levels), labels)
    return np.array([-1 if place is None else place for place in places], dtype=np.intp)
