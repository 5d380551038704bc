"""Reports for a client: the findings first, rounded to what their errors support."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from .._results.collections import Comparison
from .._results.combined import Combined
from .._results.result import Result
from .._results.sensitivity import Sensitivity, TippingPoint
from .._weighting.weighted import Weighted
from . import plots
from .html import document, figure, paragraph, table
from .numbers import rounded

_ASSUMPTION = (
    "The intervals assume that the covariates explain who is in the non-probability sample. No "
    "diagnostic of that sample can show selection on what was not measured."
)


@dataclass(frozen=True, eq=False)
class Findings:
    """A result, and whatever else was asked of it."""

    result: Result
    subgroups: Sequence[pd.DataFrame] = ()
    sensitivity: Sensitivity | None = None
    tipping_points: Sequence[tuple[float, TippingPoint]] = ()
    combined: Combined | None = None

    def tipping_sentences(self) -> Iterator[str]:
        for value, found in self.tipping_points:
            est, limit = (
                "no odds ratio" if ratio is None else f"an odds ratio of {ratio:.2f}"
                for ratio in found
            )
            interval = "already includes it" if found.interval == 1 else f"reaches it at {limit}"
            yield f"The estimate reaches {value:g} at {est}; its interval {interval}."


def _estimates(frame: pd.DataFrame, caption: str, rows: str | None = None) -> str:
    """`rows` names the column that counts them."""
    lines = [
        [
            ", ".join(map(str, label if isinstance(label, tuple) else [label]))
            + " (thin)" * bool(row.get("thin")),
            rounded(row.est, row.se),
            f"{rounded(row.ci_low, row.se)} to {rounded(row.ci_high, row.se)}",
            rounded(row.se, row.se),
            *([f"{row[rows]:,}"] if rows else []),
        ]
        for label, row in frame.iterrows()
    ]
    return table(
        lines, ["", "Estimate", "95% interval", "Standard error", *["Rows"] * bool(rows)], caption
    )


def _diagnostics(fitted: Result | Weighted) -> Iterator[str]:
    yield "<h3>Diagnostics</h3>"
    caption = "Balance. The weighted sample should lie close to the population, at zero."
    yield figure(fitted.plot_balance, caption, len(fitted.balance()))
    caption = "Overlap. Where the population has no sample, the estimate is an extrapolation."
    yield figure(fitted.plot_overlap, caption)
    yield figure(fitted.plot_weights, "Weights. A long tail lets a few rows carry the estimate.")


def _findings(found: Findings, named: bool) -> Iterator[str]:
    result = found.result
    est, low, high, naive = (
        rounded(x, result.se) for x in (result.est, *result.conf_int(), result.naive)
    )
    yield f"<h2>{escape(result.outcome)}{f', by {result.estimator}' * named}</h2>"
    yield (
        f"<p>The estimated population mean is <strong>{est}</strong>, with a 95% interval from "
        f"{low} to {high}. The unadjusted mean is {naive}.</p>"
    )
    yield from (paragraph(text) for text in result.notes if text.endswith(" as 1."))
    yield from (paragraph(note.text, warning=True) for note in dict.fromkeys(result._warnings))
    for groups in found.subgroups:
        yield _estimates(groups, f"By {' and '.join(groups.index.names)}", "n_nonprob")
        draw = partial(plots.forest, groups, (groups.thin, "thin"), result.est)
        yield figure(draw, "Subgroup means.", len(groups))
    if (combined := found.combined) is not None:
        yield "<h3>With the reference's own answers</h3>"
        yield _estimates(combined.to_frame(), "")
        yield paragraph(f"The test that the two samples agree has p = {combined.p_value:.2g}.")
        yield from (paragraph(text, warning=True) for text in combined.notes)
    if (sensitivity := found.sensitivity) is not None:
        yield "<h3>If joining depends on the outcome itself</h3>"
        yield paragraph(
            " ".join([*sensitivity._sentences(), *found.tipping_sentences(), *sensitivity.notes])
        )
        yield figure(sensitivity.plot, "The estimate against the odds ratio of joining.")


def _method(result: Result, named: bool) -> Iterator[str]:
    yield f"<h2>How {escape(result.outcome)} was estimated{f' by {result.estimator}' * named}</h2>"
    sizes = {
        "Non-probability rows": result.n_nonprob,
        "Effective size": result.effective_sample_size,
        "Reference rows": result.n_prob,
        "Population size": result.population_size,
    }
    yield table(
        [*result._setting().items(), *((name, f"{size:,.0f}") for name, size in sizes.items())]
    )
    warned = {note.text for note in result._warnings}
    yield from (
        paragraph(text)
        for text in result.notes
        if text not in warned and not text.endswith(" as 1.")
    )
    yield from _diagnostics(result)
    yield "<details><summary>Selection and coefficients</summary>"
    yield from (table(own.rows, own.headers or ()) for own in result._terms())
    for model in ("sampling", "outcome"):
        yield figure(partial(result.plot_path, model), f"Selection for the {model} model.")
        yield figure(partial(result.plot_cv, model), f"Cross-validation of the {model} model.")
    yield "</details>"


def report(fitted: Any, findings: Sequence[Findings]) -> str:
    """`findings` are those of each result in `fitted`, which an estimator or `compare` returned."""
    parts = []
    named = len({found.result.estimator for found in findings}) > 1
    if not isinstance(fitted, Result):
        parts.append(
            _estimates(fitted.to_frame().set_index(["outcome", *["estimator"] * named]), "")
        )
        for member in (fitted, *fitted.values()):
            if isinstance(member, Comparison):
                parts += [paragraph(text, warning=True) for text in member._omissions]
                parts.append(figure(member.plot, "The estimators side by side.", 7))
    parts += [part for found in findings for part in _findings(found, named)]
    parts += [part for found in findings for part in _method(found.result, named)]
    return document("Population estimates", parts, footer=_ASSUMPTION)


def weighting_report(weighted: Weighted) -> str:
    """How a sample was weighted, and how well."""
    parts = [table((weighted._setting() | weighted._sizes()).items())]
    parts += map(paragraph, weighted.notes)
    means = weighted.balance()[["population", "raw", "weighted"]]
    rows = [[str(term), *(f"{x:#.4g}" for x in row)] for term, row in means.iterrows()]
    parts.append(table(rows, ["", "Population", "Unweighted", "Weighted"], "Means and shares"))
    return document("Weighting report", [*parts, *_diagnostics(weighted)], footer=_ASSUMPTION)
