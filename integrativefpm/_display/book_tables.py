"""A book's figures laid out as tables of text, which the page and the workbook both draw."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, Literal, NamedTuple

import pandas as pd

from .banner import THIN_MARK, Banner, Caption, letters
from .numbers import rounded

# A landscape page holds the row labels and this many columns in readable type.
COLUMNS_ON_A_PAGE = 11
# Percentages get a decimal once the largest standard error of the total is below this.
_PRECISE_SHARES = 0.004
# A share or a standard error below this is zero but for rounding.
_ROUNDING = 1e-9
_BASES = {"n": "Unweighted base", "weighted_n": "Weighted base", "effective_n": "Effective base"}


class Column(NamedTuple):
    """`breakdown` numbers the columns that stand together under one `title`."""

    breakdown: int
    title: str
    label: str
    letter: str = ""


class Cell(NamedTuple):
    """A number to show with so many decimal `places`, and the text that goes under it."""

    value: float
    places: int = 0
    percent: bool = False
    thin: bool = False
    interval: str = ""
    marks: str = ""
    is_base: bool = False

    @property
    def text(self) -> str:
        """The number as a reader sees it. A rare answer must not look like one that nobody gave."""
        text = _number(self.value, self.places, self.percent)
        if self.percent and self.value > _ROUNDING and float(text) == 0:
            text = f"<{10**-self.places:g}"
        return text + ("%" if self.percent else "") + (THIN_MARK if self.thin else "")


class Line(NamedTuple):
    """A row of a table. A cell is None where nobody answered; an "item" is a sub-heading."""

    style: Literal["item", "base", "share", "net", "mean"]
    label: str
    cells: Sequence[Cell | None]


class BookTable(NamedTuple):
    caption: Caption
    columns: list[Column]
    lines: list[Line]


def shown(label: Any) -> str:
    """An answer or a group as a client reads it."""
    return ("Yes" if label else "No") if pd.api.types.is_bool(label) else str(label)


def banner_columns(banner: Banner) -> list[Column]:
    """The total, which has no letter, and then every group of every breakdown."""
    groups = [
        (place, banner.titles[name] if place else "", shown(group))
        for place, (name, own) in enumerate(banner.groups.items())
        for group in own
    ]
    return [Column(*group, letters(i - 1) if i else "") for i, group in enumerate(groups)]


def page_spans(columns: Sequence[Column]) -> list[range]:
    """The columns after the first, in runs that fit on a page beside it.

    A breakdown stays on one page, unless it is too wide for any.
    """
    spans, start, room = [], 1, COLUMNS_ON_A_PAGE - 1
    for _, own in groupby(range(1, len(columns)), lambda place: columns[place].breakdown):
        places = list(own)
        if places[-1] >= start + room and places[0] > start:
            spans.append(range(start, places[0]))
            start = places[0]
        while places[-1] >= start + room:
            spans.append(range(start, start + room))
            start += room
    return [*spans, range(start, len(columns))]


def book_tables(figures: pd.DataFrame, banner: Banner, intervals: bool) -> Iterator[BookTable]:
    """Each question's table. A grid first has its items side by side, for the total alone."""
    columns = banner_columns(banner)
    if "statistic" not in figures:  # a book that release 1.1 stored
        statistic = figures.kind.where(figures.kind == "mean", "share")
        figures = figures.assign(statistic=statistic, item="")
    for name, own in figures.groupby("question", sort=False):
        title, kind = own.title.iloc[0], own.kind.iloc[0]
        caption = banner.captions.get(name) or _plain_caption(name, title, kind)
        rows = _rows(own, columns)
        if kind == "grid":
            yield _grid_summary(caption, rows, intervals)
            caption = caption._replace(heading=f"{caption.heading} (by subgroup)")
        if kind != "grid" or len(columns) > 1:
            yield BookTable(caption, columns, list(_lines(rows, intervals)))


def _plain_caption(name: str, title: str, kind: str) -> Caption:
    """The caption of a question in a book of release 1.1, which stored none."""
    footnotes = ("Several answers were allowed.",) if kind == "multiple" else ()
    return Caption(
        title if title.startswith(name) else f"{name}. {title}", "All who answered", footnotes
    )


def _rows(figures: pd.DataFrame, columns: Sequence[Column]) -> list[list[Any]]:
    """For each row of a question, its line of `Book.to_frame` in each column, or None."""
    places = {column.letter: place for place, column in enumerate(columns)}
    rows: dict[Any, list[Any]] = {}
    seen: Counter[Any] = Counter()  # two answers may read the same, as 1 and "1" do
    for figure in figures.itertuples():
        key = figure.item, figure.statistic, str(figure.answer)
        seen[key, figure.letter] += 1
        row = rows.setdefault((key, seen[key, figure.letter]), [None] * len(columns))
        row[places[figure.letter]] = figure
    return list(rows.values())


def _lines(rows: list[list[Any]], intervals: bool) -> Iterator[Line]:
    """Under each item's sub-heading: the bases, and then the figures."""
    decimals = _share_decimals(rows)
    for item, grouped in groupby(rows, lambda row: row[0].item):
        own = list(grouped)
        if item:
            yield Line("item", item, [None] * len(own[0]))
        # The options of a select-all question may each have a base of their own.
        shares = [row for row in own if row[0].statistic != "mean"]
        common = all(_sizes(row) == _sizes(shares[0]) for row in shares)
        if common:
            yield from _base_lines(own[0], _BASES)
        for row in own:
            cells = [figure and _cell(figure, row[0], decimals, intervals) for figure in row]
            yield Line(row[0].statistic, _row_label(row[0]), cells)
            if not common or _sizes(row) != _sizes(own[0]):
                label = "Base of the mean" if common else f"{_BASES['n']} of the row above"
                yield from _base_lines(row, {"n": label})


def _sizes(row: list[Any]) -> list[int]:
    """A row's unweighted base in each column."""
    return [figure.n if figure else 0 for figure in row]


def _base_lines(row: list[Any], bases: dict[str, str]) -> Iterator[Line]:
    """A line for each of these `bases` of a row. A book of release 1.1 has only the first."""
    for name, label in bases.items():
        if hasattr(row[0], name):
            yield Line("base", label, [Cell(getattr(x, name, 0), is_base=True) for x in row])


def _grid_summary(caption: Caption, rows: list[list[Any]], intervals: bool) -> BookTable:
    """A grid with a line for each item, and a column for each answer."""
    decimals = _share_decimals(rows)
    items: dict[str, dict[tuple[str, str], Any]] = {}
    for total, *_ in rows:
        items.setdefault(total.item, {})[total.statistic, _row_label(total)] = total
    answers = list(dict.fromkeys(key for own in items.values() for key in own))
    lines = []
    for item, own in items.items():
        first = next(iter(own.values()))
        cells = [x and _cell(x, x, decimals, intervals) for x in map(own.get, answers)]
        lines.append(
            Line(
                "share",
                item,
                [*cells, *(Cell(getattr(first, name), is_base=True) for name in _BASES)],
            )
        )
    columns = [Column(0, "", label) for label in (*(x for _, x in answers), *_BASES.values())]
    return BookTable(caption, columns, lines)


def _row_label(figure: Any) -> str:
    """The answer, with "Net:" before a net whose name does not say that it is one."""
    label = shown(figure.answer)
    says_so = re.search(r"\bnet\b", label, re.IGNORECASE)
    return f"Net: {label}" if figure.statistic == "net" and not says_so else label


def _share_decimals(rows: list[list[Any]]) -> int:
    """The decimal places of a table's percentages."""
    largest = max((row[0].se for row in rows if row[0].statistic != "mean"), default=0)
    return 1 if 0 < largest < _PRECISE_SHARES else 0


def _cell(figure: Any, total: Any, share_decimals: int, intervals: bool) -> Cell:
    """One figure's cell. A mean is rounded to the first digit of the `total`'s standard error."""
    percent = figure.statistic != "mean"
    places = share_decimals
    if not percent:
        places = max(
            len(rounded(total.est, total.se if math.isfinite(total.se) else 0).partition(".")[2])
            - 1,
            0,
        )
    interval = ""
    if intervals and math.isfinite(figure.se):  # one answer alone gives no interval
        limits = [_number(limit, places, percent) for limit in (figure.ci_low, figure.ci_high)]
        if limits[0] == limits[1] and figure.se > _ROUNDING:  # "0.1–0.4" says more than "0–0"
            limits = [_number(x, places + 1, percent) for x in (figure.ci_low, figure.ci_high)]
        interval = (" to " if figure.ci_low < 0 else "–").join(limits)
    return Cell(figure.est, places, percent, bool(figure.thin), interval, figure.higher_than)


def _number(value: float, places: int, percent: bool) -> str:
    return f"{100 * value if percent else value:z,.{places}f}"
