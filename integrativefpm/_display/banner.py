"""What a book knows beside its figures: its columns, its headings, and how to read it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._stored import stored

THIN_MARK = "†"


def letters(place: int) -> str:
    """A, B, ..., Z, AA, ...: a column's name in the marks for significance."""
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


@stored()
class Caption(NamedTuple):
    """The words around one question's table."""

    heading: str
    base: str
    footnotes: tuple[str, ...] = ()


@stored()
@dataclass(frozen=True, eq=False)
class Banner:
    """The columns across the top of every table, and the book's words.

    Attributes
    ----------
    groups, titles
        Each breakdown's groups and its heading, by its name. The total comes first.
    setting
        How a book of release 1.1 was weighted, in an analyst's terms. It is no longer shown.
    total_error
        After an audit, the sentences that explain the intervals.
    overlapping
        Whether a respondent can be in two groups of one breakdown.
    captions
        By the name of the question. A book of release 1.1 has none.
    """

    groups: dict[str, list[Any]]
    titles: dict[str, str]
    setting: dict[str, str]
    alpha: float
    title: str = "Tables"
    methodology: str = ""
    total_error: str = ""
    overlapping: bool = False
    captions: dict[str, Caption] = field(default_factory=dict)

    def closing_sections(self, intervals: bool) -> dict[str, list[str]]:
        """The paragraphs that explain the book to a client, under their headings."""
        sections = {"How to read the tables": self._guide(intervals)}
        if self.methodology:
            sections["Methodology"] = [" ".join(x.split()) for x in self.methodology.split("\n\n")]
        return sections

    def interval_name(self) -> str:
        """Such as "95% confidence interval"."""
        kind = "total-error" if self.total_error else "confidence"
        return f"{100 * (1 - self.alpha):g}% {kind} interval"

    def _guide(self, intervals: bool) -> list[str]:
        guide = ["The figures are weighted estimates for the population."]
        if intervals:
            guide[0] += f" Under each is its {self.interval_name()}."
            guide.append(
                self.total_error
                or "The intervals count sampling error only. They leave out any bias that remains "
                "because those who took part differ from others in ways that the weights do not "
                "correct."
            )
        guide.append(
            "The unweighted base is the number of respondents, and the weighted base is the sum of "
            "their weights. The effective base is the size of an unweighted sample that would be "
            "about as precise."
        )
        if len(self.groups) > 1:
            guide.append(
                "A letter marks a figure that is significantly higher than the one in that column "
                "of the same breakdown. The chance of any false mark in one table's breakdown is "
                f"at most {100 * self.alpha:g}% (Holm's method)."
            )
        if self.overlapping:
            guide[-1] += " Where a respondent can be in several columns, the tests allow for that."
        guide.append(
            f"{THIN_MARK} marks a figure that rests on too few respondents. Read it with care; it "
            "is not tested."
        )
        return guide
