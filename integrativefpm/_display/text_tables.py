"""A statsmodels `Summary` whose names and labels stay text in every format."""

import csv
import io
import re
import textwrap
from collections.abc import Sequence

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from .table import Table, as_html, numbered
from .writing import inert

# The width of statsmodels' own summaries. A table that needs more gets more.
_LEAST_WIDTH = 78
_COLUMN_GAP = "  "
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
_NEGATIVE_NUMBER = re.compile(r"-[\d.]+(e[+-]\d+)?")


class TextSummary(Summary):
    """Tables and numbered notes, as text, HTML, LaTeX or CSV.

    statsmodels' own class leaves HTML unescaped, and escapes only some of LaTeX, so a level called
    ``<b>`` or ``50%`` would be read as markup. This one escapes every format.
    """

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self._tables, self._notes = tables, notes
        self._width = max(_LEAST_WIDTH, *map(_natural_width, tables))
        self.tables = [_stretched(table, self._width) for table in tables]
        if notes:
            wrapped = [
                textwrap.fill(note, self._width, subsequent_indent="    ", break_on_hyphens=False)
                for note in numbered(notes)
            ]
            self.extra_txt = "\n".join(["Notes:", *wrapped])

    def as_text(self) -> str:
        """The summary as plain text, which is also what `print` shows."""
        text = "\n".join([*(table.as_text() for table in self.tables), "=" * self._width])
        text = re.sub(r" +\n", "\n", text)
        return f"{text}\n\n{self.extra_txt}" if self.extra_txt else text

    def __repr__(self) -> str:
        return self.as_text()

    def as_html(self) -> str:
        """The summary as a fragment of HTML."""
        return as_html(self._tables, self._notes)

    def as_latex(self) -> str:
        """The summary as LaTeX. It needs the booktabs package, as statsmodels' tables do."""
        return "\n\n".join([*map(_latex_table, self._tables), *map(_latex, numbered(self._notes))])

    def as_csv(self) -> str:
        """The summary as CSV, in which no label can run as a spreadsheet's formula."""
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for table in self._tables:
            for line in [[table.title], *table.lines] if table.title else table.lines:
                writer.writerow(x if _NEGATIVE_NUMBER.fullmatch(x) else inert(x) for x in line)
            writer.writerow([])
        writer.writerows([note] for note in numbered(self._notes))
        return out.getvalue()


def _column_widths(table: Table) -> list[int]:
    """The length of the longest cell in each column."""
    return [max(map(len, column)) for column in zip(*table.lines, strict=True)]


def _natural_width(table: Table) -> int:
    """The characters that a line of the table needs."""
    return sum(_column_widths(table)) + len(_COLUMN_GAP) * (len(table.aligns) - 1)


def _stretched(table: Table, width: int) -> SimpleTable:
    """The statsmodels table that is `width` characters wide, with the spare room shared evenly."""
    each, rest = divmod(width - _natural_width(table), len(table.aligns))
    widths = [own + each for own in _column_widths(table)]
    widths[0] += rest
    return SimpleTable(
        [list(row) for row in table.rows],
        headers=list(table.headers) if table.headers else None,
        title=table.title,
        txt_fmt={
            "colwidths": widths,
            "colsep": _COLUMN_GAP,
            "data_aligns": table.aligns,
            "header_align": "r",
            "table_dec_below": None,
        },
    )


def _latex(text: str) -> str:
    """The text with LaTeX's special characters escaped."""
    return "".join(_LATEX.get(character, character) for character in text)


def _latex_table(table: Table) -> str:
    """One tabular. statsmodels would set the headers in a second one, out of line with the rows."""
    lines = [" & ".join(map(_latex, line)) + r" \\" for line in table.lines]
    if table.headers:
        lines.insert(1, r"\midrule")
    top = [r"\begin{center}", *([_latex(table.title), ""] if table.title else [])]
    top += [rf"\begin{{tabular}}{{{table.aligns}}}", r"\toprule"]
    return "\n".join([*top, *lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"])
