"""A question while the codebook fills in what the user left out."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from .._messages import Note, issue
from ..errors import DataError
from .question import Question, as_list
from .questions import Questionnaire


@contextmanager
def leaving_out(name: Any, serious: bool = True) -> Iterator[None]:
    """Turn an error in one question into a note that names it, so that the others go on."""
    try:
        yield
    except DataError as error:
        issue([Note(f"The question {name!r} is left out. {error}", serious, "left_out")])


@dataclass(eq=False)
class Draft:
    """A `Question` that is being completed, and the names of the fields that were guessed.

    What the user gave comes first, then what the file declares, and last a guess. So neither
    `take` nor `guess` changes a field that already has a value. `given` is the question as the
    user gave it.
    """

    question: Question
    questionnaire: Questionnaire
    given: Question
    guessed: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        """The question's columns as a list, even if it has only one."""
        return as_list(self.question.columns)

    def lacks(self, name: str) -> bool:
        """Whether this field has no value yet."""
        return getattr(self.question, name) is None

    def take(self, **values: Any) -> None:
        """Fill fields with what the file declares. A value of None fills nothing."""
        new = {name: x for name, x in values.items() if x is not None and self.lacks(name)}
        if new:
            self.question = replace(self.question, **new)

    def guess(self, **values: Any) -> None:
        """Fill fields with guesses. A value of None, or an empty list or dict, fills nothing."""
        new = {name: x for name, x in values.items() if self.lacks(name) and (x or x == "")}
        self.guessed += new
        self.take(**new)

    def guess_more(self, name: str, more: Any) -> None:
        """Add guessed entries to a list or dict, whether or not the user gave some of it."""
        given = getattr(self.question, name) or type(more)()
        merged: Any = more | given if isinstance(more, dict) else list(dict.fromkeys(given + more))
        if len(merged) > len(given):
            self.guessed.append(name)
            self.question = replace(self.question, **{name: merged})

    def guess_non_answers(self, found: list[Any]) -> None:
        """Add these to the user's non-answers, unless an empty list says that there are none."""
        if self.question.non_answers != []:
            self.guess_more("non_answers", found)

    def doubt(self, reading: str, otherwise: str, **settling: Any) -> None:
        """Warn of a doubtful guess, and show the `Question` that gives the other reading.

        `reading` says what was done, after the question's name. `otherwise` starts the advice, as
        in "If it has one answer". `settling` are the fields to declare in that case.
        """
        other = replace(self.given, **settling)
        text = (
            f"The question {self.question.name!r} {reading}. {otherwise}, declare {other!r}, or "
            "put that in the codebook."
        )
        issue([Note(text, serious=True, kind="doubtful_question")])
