"""A statsmodels `Summary` whose names and labels stay text in every format."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .writing import inert

_WIDTH = 78
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


@dataclass(frozen=True)
class Table:
    """Rows of text; `aligns` has an l or an r for each column."""

    rows: Sequence[Sequence[str]]
    aligns: str
    headers: Sequence[str] | None = None
    title: str = ""

    @property
    def lines(self) -> list[Sequence[str]]:
        return [*([self.headers] if self.headers else []), *self.rows]

    @property
    def widths(self) -> list[int]:
        return [max(map(len, column)) for column in zip(*self.lines, strict=True)]

    @property
    def width(self) -> int:
        return sum(self.widths) + 2 * (len(self.aligns) - 1)

    def simple(self, width: int, escape: Callable[[str], str] = str) -> SimpleTable:
        each, rest = divmod(width - self.width, len(self.aligns))
        widths = [own + each for own in self.widths]
        widths[0] += rest
        return SimpleTable(
            [[escape(cell) for cell in row] for row in self.rows],
            headers=[escape(cell) for cell in self.headers] if self.headers else None,
            title=escape(self.title),
            txt_fmt={
                "colwidths": widths,
                "colsep": "  ",
                "data_aligns": self.aligns,
                "header_align": "r",
                "table_dec_below": None,
            },
        )

    def latex(self) -> str:
        """statsmodels would set the headers in a tabular of their own, out of line."""
        lines = [" & ".join(map(_latex, line)) + r" \\" for line in self.lines]
        if self.headers:
            lines.insert(1, r"\midrule")
        top = [r"\begin{center}", *([_latex(self.title), ""] if self.title else [])]
        top += [rf"\begin{{tabular}}{{{self.aligns}}}", r"\toprule"]
        return "\n".join([*top, *lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"])


class TextSummary(Summary):
    """statsmodels leaves HTML unescaped and escapes only some of LaTeX."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self._tables, self._notes = tables, [f"[{i}] {note}" for i, note in enumerate(notes, 1)]
        self._width = max(_WIDTH, *(table.width for table in tables))
        self.tables = [table.simple(self._width) for table in tables]
        if notes:
            wrapped = [
                textwrap.fill(note, self._width, subsequent_indent="    ", break_on_hyphens=False)
                for note in self._notes
            ]
            self.extra_txt = "\n".join(["Notes:", *wrapped])

    def as_text(self) -> str:
        text = "\n".join([*(table.as_text() for table in self.tables), "=" * self._width])
        text = re.sub(r" +\n", "\n", text)
        return f"{text}\n\n{self.extra_txt}" if self.extra_txt else text

    def __repr__(self) -> str:
        return self.as_text()

    def as_html(self) -> str:
        tables = [table.simple(self._width, html.escape).as_html() for table in self._tables]
        return "\n".join(tables + [f"<p>{html.escape(note)}</p>" for note in self._notes])

    def as_latex(self) -> str:
        """It needs the booktabs package, as statsmodels' tables do."""
        return "\n\n".join([*map(Table.latex, self._tables), *map(_latex, self._notes)])

    def as_csv(self) -> str:
        def cell(text: str) -> str:
            return text if re.fullmatch(r"-[\d.]+(e[+-]\d+)?", text) else inert(text)

        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for table in self._tables:
            lines = [[table.title], *table.lines] if table.title else table.lines
            writer.writerows([*([cell(text) for text in line] for line in lines), []])
        writer.writerows([note] for note in self._notes)
        return out.getvalue()
