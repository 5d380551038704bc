"""A self-contained HTML document, and the text and figures that go in it."""

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from .._version import __version__
from ..errors import DataError
from . import plots

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 52em; margin: 2em auto;
       padding: 0 1em; }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; }
table { border-collapse: collapse; width: 100%; margin: 0.8em 0; border-top: 1px solid #999;
        font-variant-numeric: tabular-nums; }
caption { font-weight: 600; text-align: left; padding: 0.3em 0; }
td, th { padding: 0.15em 0.6em; text-align: right; }
td:first-child, th:first-child { text-align: left; }
tr:nth-child(even) { background: #f5f5f5; }
img { max-width: 100%; }
figure { margin: 1.5em 0; break-inside: avoid; }
figcaption, footer { color: #555; font-size: 0.9em; }
footer { margin-top: 3em; }
.warning { border-left: 4px solid #d55e00; background: #fdf3ec; padding: 0.4em 0.8em; }
"""


def document(title: str, parts: Iterable[str], style: str = "", footer: str = "") -> str:
    """A whole page. `title` and `footer` are plain text, `parts` are HTML, and `style` is CSS."""
    title, body = escape(title), "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}{style}</style></head>\n<body><h1>{title}</h1>\n"
        f"{body}\n<footer>integrativefpm {__version__}. {escape(footer)}</footer></body></html>\n"
    )


def heading(text: str, level: int = 2) -> str:
    """A section's heading, from plain text."""
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraph(text: str, warning: bool = False) -> str:
    """A paragraph, from plain text. A `warning` is set in a coloured box."""
    start = '<p class="warning">' if warning else "<p>"
    return f"{start}{escape(text)}</p>"


def figure(draw: Callable[..., Any], caption: str, rows: int = 12) -> str:
    """The plot that ``draw(ax=...)`` makes, as an embedded image tall enough for `rows` labels.

    It is empty if `draw` raises a `DataError`, as it does for a plot that a fit does not have.
    """
    from matplotlib.figure import Figure

    canvas, image = Figure(figsize=(7.5, plots.height(rows)), layout="constrained"), io.BytesIO()
    try:
        draw(ax=canvas.subplots())
    except DataError:
        return ""
    canvas.savefig(image, format="png", dpi=105, metadata={"Software": None})
    data, caption = base64.b64encode(image.getvalue()).decode(), escape(caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{data}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )
