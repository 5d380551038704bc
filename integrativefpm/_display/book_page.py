"""A book of tables as one HTML page, in which every label stays text."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby, islice

import pandas as pd

from .banner import Banner
from .book_tables import BookTable, Cell, book_tables, page_spans
from .html import document

# A notebook shows this many tables, so that a large book does not swamp it.
_PREVIEWED = 10

# Every rule is under .book, because a notebook shares one page with them.
_TABLE_STYLE = """
.book section { margin: 2.2em 0; }
.book h2 { font-size: 1.1em; border: 0; margin: 0; }
.book section p { margin: 0.15em 0; color: #555; font-size: 0.85em; }
.book .scroll { overflow-x: auto; }
.book .printed { display: none; }
.book table { width: auto; border-collapse: separate; border-spacing: 0; border: 0;
              margin: 0.5em 0; color: #1a1a1a; }
.book tr { background: none; }
.book td, .book th { text-align: center; vertical-align: top; min-width: 4em; background: #fff;
                     padding: 0.2em 0.5em; border-bottom: 1px solid #e2e2e2; }
.book thead th { background: #1f4e79; color: #fff; border: 0; border-left: 1px solid #fff;
                 border-bottom: 1px solid #fff; vertical-align: bottom; font-size: 0.85em;
                 line-height: 1.25; max-width: 9em; }
.book thead th[colspan] { max-width: 0; }
.book tbody th, .book thead td { position: sticky; left: 0; z-index: 1; text-align: left;
                                 font-weight: 400; min-width: 13em; max-width: 22em;
                                 overflow-wrap: anywhere; border-right: 1px solid #e2e2e2; }
.book td b { display: block; white-space: nowrap; }
.book small { display: block; color: #666; font-size: 0.75em; line-height: 1.2;
              white-space: nowrap; }
.book small.higher { color: #b34d00; font-weight: 700; white-space: normal; }
.book td.thin b { font-weight: 400; font-style: italic; color: #666; }
.book tr.base th, .book td.base { color: #555; font-size: 0.8em; background: #f5f5f5; }
.book tr.base > * { border-bottom: 0; padding: 0 0.62em; }
.book tr.net > *, .book tr.mean > * { background: #e9f0f7; }
.book tr.net th, .book tr.mean th, .book tr.item th { font-weight: 700; }
.book tr.item > * { color: #1f4e79; padding-top: 0.9em; }
"""
_PAGE_STYLE = """
body { max-width: 90em; }
nav ul { padding-left: 1.2em; }
nav a { color: #1f4e79; }
.words { max-width: 52em; }
@page { size: landscape; margin: 12mm; }
@media print {
  body { max-width: none; margin: 0; padding: 0; font-size: 9pt; line-height: 1.3;
         print-color-adjust: exact; -webkit-print-color-adjust: exact; }
  nav a { text-decoration: none; }
  .book .wide { display: none; }
  .book .printed { display: block; }
  .book .scroll { overflow: visible; }
  .book section, .book tr { break-inside: avoid; }
  .book h2, .book tr.item, .book tr.base { break-after: avoid; }
  .book tbody th, .book thead td { position: static; }
  .book thead th { overflow-wrap: anywhere; }
  .book small { white-space: normal; }
}
"""


def page(figures: pd.DataFrame, banner: Banner, intervals: bool) -> str:
    """The title, the contents, each table, how to read them, and the methodology."""
    tables = list(enumerate(book_tables(figures, banner, intervals), 1))
    closing = banner.closing_sections(intervals)
    links = [(f"table-{number}", table.caption.heading) for number, table in tables]
    links += [(f"about-{number}", heading) for number, heading in enumerate(closing, 1)]
    parts = ["<nav><ul>", *(f'<li><a href="#{id}">{escape(x)}</a></li>' for id, x in links)]
    parts.append('</ul></nav><div class="book">')
    note = f" Under each figure is its {banner.interval_name()}." if intervals else ""
    for number, table in tables:
        spans, everything = page_spans(table.columns), range(1, len(table.columns))
        style = "wide" if len(spans) > 1 else "narrow"
        parts.append(_section(table, everything, note, f'id="table-{number}" class="{style}"'))
        if len(spans) > 1:  # paper cannot scroll, so it gets the table in parts
            for part, span in enumerate(spans, 1):
                suffix = f" (part {part} of {len(spans)})"
                parts.append(_section(table, span, note, 'class="printed"', suffix))
    parts.append('</div><div class="words">')
    for number, (heading, paragraphs) in enumerate(closing.items(), 1):
        parts += [f'<h2 id="about-{number}">{heading}</h2>', *map(_paragraph, paragraphs)]
    return document(banner.title, [*parts, "</div>"], _TABLE_STYLE + _PAGE_STYLE)


def preview(figures: pd.DataFrame, banner: Banner, notes: Sequence[str]) -> str:
    """For a notebook: the analyst's notes, and the first tables."""
    tables = list(islice(book_tables(figures, banner, intervals=True), _PREVIEWED + 1))
    parts = [f'<div class="book"><style>{_TABLE_STYLE}</style><h2>{escape(banner.title)}</h2>']
    parts += [_paragraph(f"Note: {note}") for note in notes]
    parts += [_section(own, range(1, len(own.columns)), "", "") for own in tables[:_PREVIEWED]]
    if len(tables) > _PREVIEWED:
        parts.append(
            _paragraph(f"These are the first {_PREVIEWED} tables. to_html() has them all.")
        )
    return "\n".join([*parts, "</div>"])


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _section(table: BookTable, span: range, note: str, attributes: str, suffix: str = "") -> str:
    """A table with its words. It has the first column, and those in `span`."""
    heading, base, footnotes = table.caption
    places = [0, *span]
    parts = [
        f"<section {attributes}><h2>{escape(heading + suffix)}</h2>",
        _paragraph(f"Base: {base.rstrip('.')}.{note}"),
        '<div class="scroll"><table><thead>',
        *_header(table, places),
        "</thead><tbody>",
    ]
    for line in table.lines:
        gap = "<td></td>" if line.style == "item" else "<td>–</td>"
        cells = "".join(_cell(cell) if (cell := line.cells[i]) else gap for i in places)
        parts.append(f'<tr class="{line.style}"><th>{escape(line.label)}</th>{cells}</tr>\n')
    return "".join([*parts, "</tbody></table></div>", *map(_paragraph, footnotes), "</section>"])


def _header(table: BookTable, places: Sequence[int]) -> Iterator[str]:
    """The titles of the breakdowns, if there are any, over the labels and letters of the groups."""
    columns = [table.columns[place] for place in places]
    if any(column.title for column in columns):
        yield "<tr><td></td>"
        for (_, title), own in groupby(columns, lambda column: column[:2]):
            yield f'<th colspan="{len(list(own))}">{escape(title)}</th>'
        yield "</tr>"
    yield "<tr><td></td>"
    for column in columns:
        letter = f"<br>({column.letter})" if column.letter else ""
        yield f"<th>{escape(column.label)}{letter}</th>"
    yield "</tr>"


def _cell(cell: Cell) -> str:
    if cell.is_base:
        return f'<td class="base">{cell.text}</td>'
    start = '<td class="thin">' if cell.thin else "<td>"
    interval = f"<small>{cell.interval}</small>" if cell.interval else ""
    marks = f'<small class="higher">{cell.marks}</small>' if cell.marks else ""
    return f"{start}<b>{escape(cell.text)}</b>{interval}{marks}</td>"
