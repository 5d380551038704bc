"""A report in one HTML file, with its styles and images inside."""

import base64
import html
import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ..._version import __version__
from ...errors import DataError
from ..collections import Comparison, flatten
from ..result import Result
from . import plots
from .summary import summarise_subgroups

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 52em; margin: 2em auto;
       padding: 0 1em; }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; }
table { border-collapse: collapse; width: 100%; margin: 0.8em 0; border-top: 1px solid #999;
        font-variant-numeric: tabular-nums; }
caption { font-weight: 600; text-align: left; padding: 0.3em 0; }
td, th { padding: 0.15em 0.6em; text-align: right; }
td:first-child, td:first-child + td:last-child { text-align: left; }
tr:nth-child(even) { background: #f5f5f5; }
img { max-width: 100%; }
figure { margin: 1.5em 0; break-inside: avoid; }
figcaption, footer { color: #555; font-size: 0.9em; }
footer { margin-top: 3em; }
"""


def _figure(draw: Callable[..., Any], caption: str, rows: int = 12) -> str:
    """Nothing, for a plot that this fit does not have."""
    from matplotlib.figure import Figure

    figure, image = Figure(figsize=(7.5, plots.height(rows)), layout="constrained"), io.BytesIO()
    try:
        draw(ax=figure.subplots())
    except DataError:
        return ""
    figure.savefig(image, format="png", dpi=105, metadata={"Software": None})
    data, caption = base64.b64encode(image.getvalue()).decode(), html.escape(caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{data}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _section(result: Result, subgroups: Sequence[pd.DataFrame]) -> Iterator[str]:
    low, high = result.conf_int()
    yield f"<h2>{html.escape(result.outcome)}, by {result.estimator}</h2>"
    yield (
        f"<p>The estimated population mean is <strong>{result.est:.5g}</strong>, with a 95% "
        f"interval from {low:.5g} to {high:.5g}. The unadjusted mean is {result.naive:.5g}.</p>"
    )
    yield result.summary().as_html()
    for table in subgroups:
        yield summarise_subgroups(table, result.estimator).as_html()
        draw = partial(plots.forest, table, (table.thin, "thin"), result.est)
        yield _figure(draw, "Subgroup means.", len(table))
    yield "<h3>Diagnostics</h3>"
    caption = "Balance. The weighted sample should lie close to the population, at zero."
    yield _figure(result.plot_balance, caption, len(result.balance()))
    caption = "Overlap. Where the population has no sample, the estimate is an extrapolation."
    yield _figure(result.plot_overlap, caption)
    yield _figure(result.plot_weights, "Weights. A long tail lets a few rows carry the estimate.")
    for model in ("sampling", "outcome"):
        yield _figure(partial(result.plot_path, model), f"Selection for the {model} model.")
        yield _figure(partial(result.plot_cv, model), f"Cross-validation of the {model} model.")


def report(fitted: Any, subgroups: Sequence[Sequence[pd.DataFrame]]) -> str:
    """`subgroups` has the tables of each result of `flatten(fitted)`."""
    parts = []
    if not isinstance(fitted, Result):
        parts.append(fitted.summary().as_html())
        for member in (fitted, *fitted.values()):
            if isinstance(member, Comparison):
                parts.append(_figure(member.plot, "The estimators side by side.", 6))
    for result, tables in zip(flatten(fitted), subgroups, strict=True):
        parts += _section(result, tables)
    body = "\n".join(parts)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Population estimates</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>Population estimates</h1>\n{body}\n<footer>integrativefpm {__version__}. The "
        "intervals assume that the covariates explain who is in the non-probability sample. No "
        "diagnostic can show selection on what was not measured.</footer></body></html>\n"
    )
