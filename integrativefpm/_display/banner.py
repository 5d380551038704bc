"""The layout that the workbook and the page of a book of tables share."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from .._inference.domains import THIN
from .._stored import stored
from .numbers import rounded

THIN_MARK = "†"


def letters(place: int) -> str:
    """A, B, ..., Z, AA, ...: a column's name in the marks for significance."""
    return (letters(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


class Page(NamedTuple):
    """One question. A cell is a row of `Book.to_frame`, or None where nobody answered."""

    name: str
    title: str
    kind: str
    rows: list[tuple[str, list[Any]]]  # each answer, and its cell in every column

    @property
    def heading(self) -> str:
        return self.name if self.title == self.name else f"{self.name}. {self.title}"

    @property
    def base(self) -> str:
        several = " Several answers were allowed." * (self.kind == "multiple")
        return f"Base: all who answered.{several}"

    @property
    def bases(self) -> list[Any]:
        return self.rows[0][1]


@stored()
@dataclass(frozen=True, eq=False)
class Banner:
    """The columns across the top of every table, and how the figures were made."""

    groups: dict[str, list[Any]]  # of each breakdown, the total first
    titles: dict[str, str]
    setting: dict[str, str]
    alpha: float

    @property
    def columns(self) -> list[tuple[str, str]]:
        """Each column's label and letter; the total has no letter."""
        labels = [str(group) for groups in self.groups.values() for group in groups]
        return [(label, letters(place - 1) if place else "") for place, label in enumerate(labels)]

    @property
    def guide(self) -> list[str]:
        """How to read the tables."""
        return [
            "Figures are weighted estimates for the population. Under each is its "
            f"{1 - self.alpha:.0%} interval, which counts the sampling error of both the "
            "sample and its reference.",
            "A letter marks a figure that is significantly higher than the one in that column of "
            "the same breakdown. The chance of any false mark in a question's breakdown is at "
            f"most {self.alpha:.0%} (Holm's method).",
            f"{THIN_MARK} marks a base of under {THIN} effective respondents, or a mean of mostly "
            "zeros. Read it with care; it is not tested.",
            "The intervals assume that the weighting variables explain who took part.",
            *(f"{name}: {text}" for name, text in self.setting.items()),
        ]

    def pages(self, figures: pd.DataFrame) -> Iterator[Page]:
        for name, own in figures.groupby("question", sort=False):
            cells: dict[str, list[Any]] = {}
            for cell in own.itertuples():
                cells.setdefault(cell.letter, []).append(cell)
            rows = [
                (
                    str(first.answer),
                    [
                        cells[letter][place] if letter in cells else None
                        for _, letter in self.columns
                    ],
                )
                for place, first in enumerate(cells[""])
            ]
            yield Page(str(name), cells[""][0].title, cells[""][0].kind, rows)


def decimals(page: Page) -> int:
    """Whole percentages, unless the total's errors are small; a mean as its error supports."""
    se = max(cells[0].se for _, cells in page.rows)
    if page.kind == "mean":
        return max(len(rounded(page.rows[0][1][0].est, se).partition(".")[2]) - 1, 0)
    return int(0 < se < 0.004)


def shown(value: float, page: Page, places: int) -> str:
    return f"{value if page.kind == 'mean' else 100 * value:z,.{places}f}"


def interval(cell: Any, page: Page, places: int) -> str:
    joint = " to " if cell.ci_low < 0 else "–"
    return joint.join(shown(limit, page, places) for limit in (cell.ci_low, cell.ci_high))
