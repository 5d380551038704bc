"""One description of a table, which serves the printed summary, the report and the notebook."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape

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

    @classmethod
    def of_columns(
        cls,
        columns: Iterable[tuple[str, Iterable[str]]],
        title: str = "",
        labels: int = 1,
        remarks: int = 0,
    ) -> Table:
        """A table from ``(header, cells)`` pairs.

        The first `labels` columns and the last `remarks` are aligned left, and the others right.
        """
        headers, cells = zip(*columns, strict=True)
        aligns = "l" * labels + "r" * (len(headers) - labels - remarks) + "l" * remarks
        return cls(list(zip(*cells, strict=True)), aligns, headers, title)

    @property
    def lines(self) -> list[Sequence[str]]:
        """The headers, if there are any, and then the rows."""
        return [*([self.headers] if self.headers else []), *self.rows]

    def head(self, most: int) -> Table:
        """The first `most` rows, and a last line that counts the others."""
        if len(self.rows) <= most:
            return self
        last = [f"and {len(self.rows) - most:,} more"] + [""] * (len(self.aligns) - 1)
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


def numbered(notes: Iterable[str]) -> list[str]:
    """The notes as they stand below a table: "[1] ...", "[2] ..."."""
    return [f"[{number}] {note}" for number, note in enumerate(notes, 1)]


def as_html(tables: Iterable[Table], notes: Iterable[str]) -> str:
    """Tables, and then numbered notes, as a fragment of HTML."""
    paragraphs = (f"<p>{escape(note)}</p>" for note in numbered(notes))
    return "\n".join([*(table.html() for table in tables), *paragraphs])
