"""One description of a table, which serves the printed summary, the report and the notebook.

A result describes what it shows once, as a `Layout` of `Table` objects and notes::

    def _layout(self, alpha=0.05):
        return Layout([settings("A title", {...}), estimates(self.to_frame(alpha))], self.notes)

Its `summary` is then ``self._layout(alpha).summary()``, and its `_repr_html_` is
``self._layout().html()``. A report takes the same `html()`. `summary.py` builds the usual tables.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

_ALIGNMENTS = {"l": "left", "r": "right"}


@dataclass(frozen=True)
class Table:
    """Rows of plain text. Each format escapes them for itself.

    `aligns` has an "l" or an "r" for each column. `headers` and `title` are optional.
    """

    rows: Sequence[Sequence[str]]
    aligns: str
    headers: Sequence[str] | None = None
    title: str = ""

    @property
    def lines(self) -> list[Sequence[str]]:
        """The headers, if there are any, and then the rows."""
        return [*([self.headers] if self.headers else []), *self.rows]

    def head(self, most: int, rest: str = "") -> Table:
        """The first `most` rows, and a last line that counts the others and ends with `rest`."""
        if len(self.rows) <= most:
            return self
        last = [f"and {len(self.rows) - most:,} more{rest}"] + [""] * (len(self.aligns) - 1)
        return replace(self, rows=[*self.rows[:most], last])

    def html(self) -> str:
        """The table as HTML. It carries its own alignment, so it needs no style sheet."""

        def line(cells: Sequence[str], tag: str) -> str:
            tagged = (
                f'<{tag} style="text-align:{_ALIGNMENTS[align]}">{escape(cell)}</{tag}>'
                for cell, align in zip(cells, self.aligns, strict=True)
            )
            return f"<tr>{''.join(tagged)}</tr>\n"

        caption = f"<caption>{escape(self.title)}</caption>" if self.title else ""
        head = f"<thead>{line(self.headers, 'th')}</thead>" if self.headers else ""
        body = "".join(line(row, "td") for row in self.rows)
        return f"<table>{caption}{head}<tbody>{body}</tbody></table>"


@dataclass(frozen=True)
class Layout:
    """Everything that a result shows: tables, one below another, and then numbered notes."""

    tables: Sequence[Table]
    notes: Sequence[str] = ()

    def summary(self) -> Summary:
        """A statsmodels `Summary`, which prints as text and also gives HTML, LaTeX and CSV."""
        from .text_tables import TextSummary

        return TextSummary(self.tables, self.notes, self.html())

    def html(self) -> str:
        """The tables and the notes as a fragment of HTML."""
        notes = (f"<p>[{i}] {escape(note)}</p>" for i, note in enumerate(self.notes, 1))
        return "\n".join([*(table.html() for table in self.tables), *notes])
