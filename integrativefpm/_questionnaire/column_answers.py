"""A column's answers, and finding the ones that a `Question` names."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._frames.labels import as_number, label_finder, label_key, tidy_label
from .._frames.non_answers import non_answer_reason
from .._messages import Note, issue, listing
from .._typing import Bools, Ints
from ..errors import DataError

# A point of a scale that has both a number and words: "5 - Very good", "Very good (5)".
_NUMBERED_POINT = re.compile(r"\(?(-?\d+)\s*[-–=:.)]\s*[^\W\d].*|[^\W\d].*\((-?\d+)\)")


def stated_number(label: Any) -> float | None:
    """The number that a label states: 5 for 5, "5", "5 - Very good" and "Very good (5)"."""
    point = _NUMBERED_POINT.fullmatch(label) if isinstance(label, str) else None
    return float(point[1] or point[2]) if point else as_number(label)


@dataclass(frozen=True, eq=False)
class Answers:
    """The answers to a closed question, and the one that each respondent gave.

    Attributes
    ----------
    given
        Each respondent's position in `labels`, or -1 for an empty cell.
    labels
        The answers as a table shows them.
    aliases
        Maps another name of an answer, such as its code in the file, to its label. The label
        may be absent from `labels`, if nobody gave that answer.
    declared
        Whether the file or a Categorical lists the answers, and so gives their order.
    """

    given: Ints
    labels: list[Any]
    aliases: Mapping[Any, Any] = field(default_factory=dict)
    declared: bool = False

    @cached_property
    def _by_label(self) -> Callable[[Any], int | None]:
        return label_finder(self.labels)

    @cached_property
    def _by_alias(self) -> dict[Any, Any]:
        """The label for the `label_key` of every other name that an answer has.

        Where most labels state a number, those numbers win over the codes. A scale from 0 to 10
        is often coded 1 to 11, and the code of one point must not be taken for the name of the
        next. One label such as "4-year degree" among words does not displace a code.
        """
        stated = {x: number for x in self.labels if (number := stated_number(x)) is not None}
        if self.aliases and 2 * len(stated) < len(self.labels):
            stated = {}
        known = {label_key(label): label for label in self.aliases.values()}
        for alias, label in self.aliases.items():
            if isinstance(alias, str) or label not in stated:
                known[label_key(alias)] = label
        times_stated = Counter(stated.values())
        return known | {x: label for label, x in stated.items() if times_stated[x] == 1}

    def find(self, name: Any) -> int | None:
        """The position of the answer with this label or code, or None."""
        place = self._by_label(name)
        if place is None and label_key(name) in self._by_alias:
            return self._by_label(self._by_alias[label_key(name)])
        return place

    def knows(self, name: Any) -> bool:
        """Whether this names an answer, perhaps one that the file labels and nobody gave."""
        return self.find(name) is not None or label_key(name) in self._by_alias

    def among(self, names: Iterable[Any] | None) -> Bools:
        """For each answer, whether it is one of `names`."""
        found = np.zeros(len(self.labels), dtype=bool)
        found[[place for place in map(self.find, names or ()) if place is not None]] = True
        return found

    def respondents(self, marked: Any) -> Bools:
        """For each respondent, whether they gave one of the `marked` answers."""
        return np.append(np.asarray(marked, dtype=bool), False)[self.given]

    def non_answers(self, declared: Sequence[Any]) -> list[Any]:
        """The labels that say "Refused", "Don't know" or the like, or that are `declared` so.

        Where the answers are in a given order, "Not sure" between two others is the middle of a
        scale, and so is an answer.
        """
        named = self.among(declared)
        reasons = [
            "refused" if own else non_answer_reason(x)
            for x, own in zip(self.labels, named, strict=True)
        ]
        real = [place for place, reason in enumerate(reasons) if reason is None]
        if real and (self.declared or self.aliases):
            for place in range(real[0], real[-1]):
                reasons[place] = None if reasons[place] == "unsure" else reasons[place]
        return [label for label, reason in zip(self.labels, reasons, strict=True) if reason]

    def on_scale(self, labels: Sequence[Any]) -> "Answers":
        """The same answers as positions in `labels`. Any other answer becomes an empty cell."""
        places = [*map(label_finder(labels), self.labels), None]
        moved = np.array([-1 if place is None else place for place in places])
        return replace(self, given=moved[self.given], labels=list(labels))

    def relabelled(self, wording: Mapping[Any, Any]) -> "Answers":
        """With new wording for some answers, which can still be named by the old.

        Answers that get the same wording become one.
        """
        if not wording:
            return self
        new = {label: label for label in self.labels}
        for name, text in wording.items():
            if (place := self.find(name)) is not None:
                new[self.labels[place]] = text
        position = {text: place for place, text in enumerate(dict.fromkeys(new.values()))}
        # Aliases as text, since a number would yield to one that the new wording states.
        aliases = {str(key): new.get(label, label) for key, label in self._by_alias.items()}
        aliases |= {str(old): text for old, text in new.items()}
        moved = np.array([*(position[text] for text in new.values()), -1])
        return Answers(moved[self.given], list(position), aliases, self.declared)

    def ordered(self, order: Sequence[Any] | None) -> "Answers":
        """With the answers of `order` first. One that nobody gave is added, so that it shows."""
        labels = []
        for name in order or ():
            place = self.find(name)
            known = self._by_alias.get(label_key(name), tidy_label(name))
            labels.append(known if place is None else self.labels[place])
        labels = list(dict.fromkeys([*labels, *self.labels]))
        return self if labels == self.labels else self.on_scale(labels)


def on_one_scale(columns: Sequence[Answers]) -> list[Answers]:
    """The answers of several columns, each as positions in the list of all their answers."""
    if len(columns) == 1:
        return list(columns)
    labels: list[Any] = []
    for column in sorted(columns, key=lambda own: -len(own.labels)):
        find = label_finder(labels)
        labels += [label for label in column.labels if find(label) is None]
    aliases = {code: label for own in columns for code, label in own.aliases.items()}
    # A code that means different answers in different columns names neither of them.
    for column in columns:
        for code, label in column.aliases.items():
            if code in aliases and label_key(aliases[code]) != label_key(label):
                del aliases[code]
    declared = all(own.declared for own in columns)
    return [replace(own.on_scale(labels), aliases=aliases, declared=declared) for own in columns]


def check_names(question: str, what: str, names: Iterable[Any], answers: Answers) -> None:
    """Refuse a net or the like that names no answer, or has a name that may be a misspelling.

    Among plain numbers, an unknown number may be a point of the scale that nobody chose. That
    gets a warning.
    """
    names = list(names)
    unknown = [name for name in names if not answers.knows(name)]
    if names and not unknown:
        return
    numeric = all(as_number(name) is not None for name in unknown)
    if len(unknown) == len(names) or answers.declared or not numeric:
        problem = f"names {listing(unknown)}, which is no answer" if names else "names no answer"
        _refuse_a_list_in_one_name(what, unknown, answers)
        raise DataError(f"{what} {problem}. The answers are {listing(answers.labels, 12)}.")
    warn_of_unknown(question, what, unknown, answers)


def _refuse_a_list_in_one_name(what: str, unknown: Iterable[Any], answers: Answers) -> None:
    """Refuse a name such as "Undecided, Refused", which is no answer but a list of them."""
    for name in unknown:
        parts = re.split(r"\s*[,;]\s*", str(name))
        if len(parts) > 1 and all(map(answers.knows, parts)):
            raise DataError(
                f"{what} names {name!r}, which is no answer but a list of them. Write {parts}, or "
                f"in a codebook {' | '.join(parts)}."
            )


def warn_of_unknown(question: str, what: str, names: Iterable[Any], answers: Answers) -> None:
    """Warn of names that match no answer, where the table is right if nobody gave them."""
    if unknown := [name for name in names if not answers.knows(name)]:
        _refuse_a_list_in_one_name(what, unknown, answers)
        text = (
            f"In the question {question!r}, {what[0].lower()}{what[1:]} names {listing(unknown)}, "
            f"which nobody answered. The answers are {listing(answers.labels, 12)}."
        )
        issue([Note(text, serious=True, kind="unknown_answer")])
