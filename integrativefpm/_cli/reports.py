"""The command's HTML reports. Findings come first, rounded to what their errors support."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from .._display import plots
from .._display.html import document, figure, heading, paragraph
from .._display.layout import Layout
from .._display.margin_summary import sources_tables, weighting_html
from .._display.numbers import rounded
from .._display.summary import estimates, facts
from .._display.table import Table
from .._results.collections import Comparison, Results
from .._results.combined import Combined
from .._results.result import Result
from .._results.sensitivity import Sensitivity, TippingPoint
from .._weighting.audit import Audit
from .._weighting.variance import Calibration
from .._weighting.weighted import Weighted

_SAMPLING_ERROR_ONLY = (
    "The intervals count sampling error only. They assume that the covariates explain who is in "
    "the non-probability sample, and leave out any selection bias that remains. An audit against "
    "questions with known answers can measure that bias."
)

_for_client = partial(estimates, for_client=True)


@dataclass(frozen=True, eq=False)
class Findings:
    """A result, and whatever else the command was asked to work out from it."""

    result: Result
    subgroups: Sequence[pd.DataFrame] = ()
    sensitivity: Sensitivity | None = None
    tipping_points: Sequence[tuple[float, TippingPoint]] = ()
    combined: Combined | None = None

    def subgroup_summaries(self) -> Iterator[str]:
        """Each table of subgroups as text, for the terminal."""
        outcome, estimator = self.result.outcome, self.result.estimator
        for table in self.subgroups:
            title = f"Mean of {outcome} by {', '.join(table.index.names)} ({estimator})"
            yield str(Layout([estimates(table, title)]).summary())

    def tipping_sentences(self) -> Iterator[str]:
        """Each tipping point in words."""
        for value, found in self.tipping_points:
            est, limit = (
                "no odds ratio" if ratio is None else f"an odds ratio of {ratio:.2f}"
                for ratio in found
            )
            interval = "already includes it" if found.interval == 1 else f"reaches it at {limit}"
            yield f"The estimate reaches {value:g} at {est}; its interval {interval}."


def report(fitted: Result | Results[Any], findings: Sequence[Findings]) -> str:
    """The page of ``fit --report``.

    `fitted` is what an estimator or `compare` returned, and `findings` has an entry for each single
    result in it. The page has an overview, each result's findings, and then each one's method.
    """
    several_estimators = len({found.result.estimator for found in findings}) > 1
    parts = [] if isinstance(fitted, Result) else list(_overview(fitted, several_estimators))
    methods: list[str] = []
    for found in findings:
        outcome, by = found.result.outcome, f"by {found.result.estimator}"
        parts += [heading(f"{outcome}, {by}" if several_estimators else outcome), *_findings(found)]
        how = f"How {outcome} was estimated"
        methods += [heading(f"{how} {by}" if several_estimators else how), *_method(found.result)]
    return document("Population estimates", [paragraph(_SAMPLING_ERROR_ONLY), *parts, *methods])


def _overview(fitted: Results[Any], several_estimators: bool) -> Iterator[str]:
    """All the estimates in one table, and a plot of each comparison of estimators."""
    labels = ["outcome", "estimator"] if several_estimators else ["outcome"]
    yield _for_client(fitted.to_frame().set_index(labels).drop(columns="n_nonprob")).html()
    for member in (fitted, *fitted.values()):
        if isinstance(member, Comparison):
            yield from (paragraph(text, warning=True) for text in member._omissions)
            yield figure(member.plot, "The estimators side by side.", len(member) + 1)


def _coding_notes(result: Result) -> list[str]:
    """Which of the outcome's values counts as 1. A reader needs that beside the estimate."""
    return [note.text for note in result._means.samples.notes if note.kind == "outcome coding"]


def _findings(found: Findings) -> Iterator[str]:
    """The estimate with its warnings, and then the subgroups, the combination and sensitivity."""
    result = found.result
    est, low, high, naive = (
        rounded(x, result.se) for x in (result.est, *result.conf_int(), result.naive)
    )
    yield (
        f"<p>The estimated population mean is <strong>{est}</strong>, with a 95% interval "
        f"from {low} to {high}. The unadjusted mean is {naive}.</p>"
    )
    yield from map(paragraph, _coding_notes(result))
    yield from (paragraph(note.text, warning=True) for note in dict.fromkeys(result._warnings))
    for groups in found.subgroups:
        yield _for_client(groups, f"By {' and '.join(groups.index.names)}").html()
        draw = partial(plots.forest, groups, (groups.thin, "thin"), result.est)
        yield figure(draw, "Subgroup means.", len(groups))
    if (combined := found.combined) is not None:
        yield heading("With the reference's own answers", 3)
        yield _for_client(combined.to_frame()).html()
        yield paragraph(f"The test that the two samples agree has p = {combined.p_value:.2g}.")
        yield from (paragraph(text, warning=True) for text in combined.notes)
    if (sensitivity := found.sensitivity) is not None:
        yield heading("If joining depends on the outcome itself", 3)
        said = [*sensitivity._sentences(), *found.tipping_sentences(), *sensitivity.notes]
        yield from map(paragraph, said)
        yield figure(sensitivity.plot, "The estimate against the odds ratio of joining.")


def _method(result: Result) -> Iterator[str]:
    """How a result was made: its settings and sizes, its other notes, and its diagnostics."""
    sizes = {
        "Non-probability rows": result.n_nonprob,
        "Effective size": result.effective_sample_size,
        "Reference rows": result.n_prob,
        "Population size": result.population_size,
    }
    yield from _settings(result, {name: f"{size:,.0f}" for name, size in sizes.items()})
    yield from (table.html() for table in sources_tables(result._means.samples.sources))
    with_findings = {*_coding_notes(result), *(note.text for note in result._warnings)}
    yield from (paragraph(text) for text in result.notes if text not in with_findings)
    yield from _diagnostics(result)
    yield "<details><summary>Selection and coefficients</summary>"
    yield from (table.html() for table in result._terms())
    for model in ("sampling", "outcome"):
        yield figure(partial(result.plot_path, model), f"Selection for the {model} model.")
        yield figure(partial(result.plot_cv, model), f"Cross-validation of the {model} model.")
    yield "</details>"


def _settings(fitted: Result | Weighted, sizes: dict[str, str]) -> Iterator[str]:
    """The table of how a fit was made, and that of its `sizes`."""
    # A client cannot tell that "Reference: with replacement" describes a design.
    names = {"Reference": "Design of the reference"}
    rows = [(names.get(name, name), text) for name, text in fitted._setting().items()]
    yield from (Table(rows, "ll").html(), facts(sizes).html())


def _diagnostics(fitted: Result | Weighted) -> Iterator[str]:
    """The plots of balance, overlap and weights, where the fit has them."""
    yield heading("Diagnostics", 3)
    caption = "Balance. The weighted sample should lie close to the population, at zero."
    yield figure(fitted.plot_balance, caption, len(fitted.balance()))
    caption = "Overlap. Where the population has no sample, the estimate is an extrapolation."
    yield figure(fitted.plot_overlap, caption)
    yield figure(fitted.plot_weights, "Weights. A long tail lets a few rows carry the estimate.")


def weighting_report(panel: Weighted, audit: Audit | None = None) -> str:
    """The page of ``weigh --report``: any audit, and then how the sample was weighted."""
    parts = []
    if audit is not None:
        parts += [*_audit(audit), heading("The weights")]
    parts += _settings(panel, panel._sizes())
    parts += map(paragraph, panel.notes)
    if isinstance(calibration := panel._calibration, Calibration):
        parts += (table.html() for table in sources_tables(calibration.samples.sources))
        if len(levels := panel.weighting_table()):
            parts += [heading("The weighting table", 3), *weighting_html(levels)]
        parts += _diagnostics(panel)
    footer = _SAMPLING_ERROR_ONLY if audit is None else audit._panel._total_error.describe()
    return document("Weighting report", parts, footer=footer)


def _audit(audit: Audit) -> Iterator[str]:
    """The audit's finding, each benchmark's error, and their plot."""
    yield heading("Audit against known values")
    yield paragraph(audit._finding())
    yield audit._error_table().html()
    yield paragraph(
        "The error is the weighted estimate less the known value, in percentage points for a "
        "share. The last column gives it in standard deviations of the answers."
    )
    yield from (paragraph(text, warning=text in audit._warnings) for text in audit._footnotes())
    caption = "The benchmarks' errors. Those far from zero show bias that the weights leave."
    yield figure(audit.plot, caption, len(audit.to_frame()))
