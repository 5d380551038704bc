"""A book of tables as one HTML page, in which every label stays text."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

import pandas as pd

from .banner import THIN_MARK, Banner, Page, decimals, interval, shown
from .html import document

_STYLE = """
body { max-width: 80em; }
section { overflow-x: auto; break-inside: avoid; }
h2 { font-size: 1.1em; border: 0; margin-bottom: 0; }
section p { margin: 0; color: #555; font-size: 0.85em; }
table { width: auto; min-width: 60%; }
nav ul { list-style: none; padding: 0; }
td, th { text-align: center; vertical-align: top; min-width: 3.5em; }
thead th { background: #1f4e79; color: #fff; border: 1px solid #fff; vertical-align: bottom; }
tbody th { text-align: left; font-weight: 400; min-width: 12em; }
thead th:first-child { text-align: center; }
td b { display: block; }
small { display: block; color: #666; font-size: 0.75em; white-space: nowrap; }
small.higher { color: #b34d00; font-weight: 700; white-space: normal; }
td.thin b { font-weight: 400; font-style: italic; color: #666; }
tr.base { color: #555; font-size: 0.85em; }
"""


def _cell(cell: Any, page: Page, places: int) -> str:
    if cell is None:
        return "<td>–</td>"
    figure = shown(cell.est, page, places)
    if page.kind != "mean":
        figure = f"&lt;{10**-places:g}%" if cell.est > 1e-9 and not float(figure) else f"{figure}%"
    marks = f'<small class="higher">{cell.higher_than}</small>' * bool(cell.higher_than)
    start = '<td class="thin">' if cell.thin else "<td>"
    return f"{start}<b>{figure}</b><small>{interval(cell, page, places)}</small>{marks}</td>"


def _section(number: int, page: Page, banner: Banner) -> Iterator[str]:
    yield f'<section id="q{number}"><h2>{escape(page.heading)}</h2><p>{page.base}</p>'
    spans = [(len(groups), banner.titles[name]) for name, groups in banner.groups.items()][1:]
    yield '<table><thead><tr><td rowspan="2"></td><th rowspan="2">Total</th>'
    yield from (f'<th colspan="{span}">{escape(title)}</th>' for span, title in spans)
    yield "</tr><tr>"
    yield from (f"<th>{escape(label)}<br>({letter})</th>" for label, letter in banner.columns[1:])
    yield '</tr></thead><tbody><tr class="base"><th>Unweighted base</th>'
    yield from (
        f"<td>{c.n:,}{THIN_MARK * bool(c.thin)}</td>" if c else "<td>0</td>" for c in page.bases
    )
    places = decimals(page)
    for answer, cells in page.rows:
        yield f"</tr><tr><th>{escape(answer)}</th>" + "".join(_cell(c, page, places) for c in cells)
    yield "</tr></tbody></table></section>"


def page(figures: pd.DataFrame, banner: Banner, notes: Sequence[str]) -> str:
    """The contents, each table, and how to read them."""
    pages = list(enumerate(banner.pages(figures), 1))
    parts = [
        "<nav><ul>",
        *(f'<li><a href="#q{i}">{escape(own.heading)}</a></li>' for i, own in pages),
    ]
    parts += ["</ul></nav>", *(part for i, own in pages for part in _section(i, own, banner))]
    parts += ["<h2>How to read the tables</h2>"]
    parts += [f"<p>{escape(text)}</p>" for text in (*banner.guide, *notes)]
    return document("Tables", parts, _STYLE)
