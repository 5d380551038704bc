"""What the summary tables say."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ..diagnostics import spread
from .tables import Table, TextSummary

if TYPE_CHECKING:
    from ..result import Result

_MOST_TERMS = 100


def figure(value: float, se: float = 0) -> str:
    """Seven digits, as R prints, or more where the standard error lies beyond them."""
    digits = 7
    if value and se:
        digits = min(max(digits, math.ceil(math.log10(abs(value) / se)) + 3), 15)
    return f"{value:,.0f}" if 1e7 <= abs(value) < 1e15 and se >= 100 else f"{value:#.{digits}g}"


def _bounds(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _facts(result: Result) -> list[Table]:
    record, samples = result._record, result._record.study.samples
    weights = spread(result._cell_weights(), samples.cells.counts)
    choice, selection = record.choice, "none"
    if choice.r_lambdas:
        selection = "R's SCAD, lambda_a = {:g}, lambda_b = {:g}".format(*choice.r_lambdas)
    elif choice.penalty:
        chosen = {"score": choice.penalty.lambda_alpha, "outcome": choice.penalty.lambda_beta}
        lambdas = [f"{value:.3g} ({name})" for name, value in chosen.items() if value is not None]
        tuned = any(path.loss is not None for path in choice.paths.values())
        how = "cross-validated" if tuned else "fixed"
        selection = f"{choice.penalty.kind.upper()}, {how}: {', '.join(lambdas)}"
    formula = " ".join(record.study.formula.split())
    setting = [
        ["Procedure:", record.procedure],
        ["Formula:", formula if len(formula) <= 66 else f"{formula[:62]} ..."],
        ["Selection:", selection],
        ["Reference:", samples.design.description],
        ["Variance:", record.variance],
    ]
    left = {
        "Non-probability rows:": f"{result.n_nonprob:,}",
        "Reference rows:": f"{result.n_prob:,}",
        "Population size:": f"{result.population_size:,.0f}",
        "V1 (reference):": f"{result.v1:.4g}",
        "V2 (non-probability):": f"{result.v2:.4g}",
    }
    right = {
        "Family:": result.family,
        "Effective size:": f"{weights.effective_size:,.0f}",
        "CV of weights:": f"{weights.variation:.2f}",
        "Smallest weight:": f"{weights.smallest:,.2f}",
        "Largest weight:": f"{weights.largest:,.2f}",
    }
    sizes = [[*one, *other] for one, other in zip(left.items(), right.items(), strict=True)]
    title = f"Population mean of {result.outcome}"
    return [Table(setting, "ll", title=title), Table(sizes, "lrlr")]


def _terms(result: Result) -> list[Table]:
    """Each model's coefficients after the refit, and whether step 1 chose the term for it."""
    choice = result._record.choice
    selecting = bool(choice.penalty or choice.r_lambdas)
    models = [
        (title, coefficients, set(selected))
        for title, coefficients, selected in (
            ("sampling score", result.alpha, result.alpha_selected),
            ("outcome model", result.beta, result.beta_selected),
        )
        if coefficients is not None
    ]
    if not models:  # calibration and nearest neighbours have columns but no coefficients
        used = dict.fromkeys(result.alpha_selected + result.beta_selected)
        listed = [[name] for name in used]
        return [Table(listed, "l", ["Selected terms"])] if selecting and listed else []
    shown = {name for _, coefs, selected in models for name in (*coefs.index, *selected)}
    names = [name for name in result._record.study.samples.cells.names if name in shown]
    headers, rows = [""], [[name] for name in names[:_MOST_TERMS]]
    for title, coefficients, selected in models:
        headers += [title, "selected"] if selecting else [title]
        for row in rows:
            row.append(f"{coefficients[row[0]]:#.4g}" if row[0] in coefficients else "")
            row += ["yes" * (row[0] in selected)] if selecting else []
    if len(names) > _MOST_TERMS:
        rows.append([f"and {len(names) - _MOST_TERMS:,} more"] + [""] * (len(headers) - 1))
    return [Table(rows, "l" + "r" * (len(headers) - 1), headers)]


def summarise(result: Result, alpha: float) -> TextSummary:
    low, high = (figure(bound, result.se) for bound in result.conf_int(alpha))
    rows = [
        ["Naive mean", figure(result.naive, result.se), "", "", ""],
        ["Adjusted mean", figure(result.est, result.se), figure(result.se, result.se), low, high],
    ]
    estimates = Table(rows, "lrrrr", ["", "estimate", "std err", *_bounds(alpha)])
    return TextSummary([*_facts(result), estimates, *_terms(result)], result.notes)


def summarise_many(frame: pd.DataFrame, notes: Sequence[str], alpha: float) -> TextSummary:
    """One line for each row of a `to_frame` table."""
    labels = [name for name in ("outcome", "estimator") if frame[name].nunique() > 1] or ["outcome"]
    comparing = "estimator" in labels
    rows = [
        [
            *(getattr(row, label) for label in labels),
            *([] if comparing else [figure(row.naive, row.se)]),
            *(figure(value, row.se) for value in (row.est, row.se, row.ci_low, row.ci_high)),
            f"{row.effective_sample_size:,.0f}",
        ]
        for row in frame.itertuples()
    ]
    headers = [""] * len(labels) + ([] if comparing else ["naive"])
    headers += ["estimate", "std err", *_bounds(alpha), "eff. size"]
    first = frame.iloc[0]
    title = f"Population mean of {first.outcome}" if labels == ["estimator"] else "Population means"
    title += "" if comparing else f", by {first.estimator}"
    aligns = "l" * len(labels) + "r" * (len(headers) - len(labels))
    return TextSummary([Table(rows, aligns, headers, title)], notes)


def summarise_subgroups(result: Result, table: pd.DataFrame) -> TextSummary:
    """A `by` table with 95% intervals."""
    rows = [
        [
            ", ".join(map(str, level)) + " (thin)" * row.thin,
            *(figure(value, row.se) for value in (row.est, row.se, row.ci_low, row.ci_high)),
            f"{row.n_nonprob:,}",
        ]
        for level, row in zip(
            table.index.to_frame().to_numpy(object), table.itertuples(), strict=True
        )
    ]
    title = f"Mean of {result.outcome} by {', '.join(table.index.names)} ({result.estimator})"
    headers = ["", "estimate", "std err", *_bounds(0.05), "rows"]
    return TextSummary([Table(rows, "lrrrrr", headers, title)], [])
