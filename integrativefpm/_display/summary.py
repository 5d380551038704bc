"""What the summary tables say."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from .._results.diagnostics import Spread
from .._solvers.fit import Selection
from .text_tables import Table, TextSummary

_MOST_TERMS = 100


def figure(value: float, se: float = 0) -> str:
    """Seven digits, as R prints, or more where the standard error lies beyond them."""
    digits = 7
    if value and se:
        digits = min(max(digits, math.ceil(math.log10(abs(value) / se)) + 3), 15)
    return f"{value:,.0f}" if 1e7 <= abs(value) < 1e15 and se >= 100 else f"{value:#.{digits}g}"


def _bounds(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def describe(selection: Selection) -> str:
    """How the terms were selected, in a line."""
    if selection.r_lambdas:
        return "R's SCAD, lambda_a = {:g}, lambda_b = {:g}".format(*selection.r_lambdas)
    if selection.penalty is None:
        return "none"
    chosen = {"score": selection.penalty.lambda_alpha, "outcome": selection.penalty.lambda_beta}
    lambdas = [f"{value:.3g} ({name})" for name, value in chosen.items() if value is not None]
    tuned = any(path.loss is not None for path in selection.paths.values())
    how = "cross-validated" if tuned else "fixed"
    return f"{selection.penalty.kind.upper()}, {how}: {', '.join(lambdas)}"


def settings(title: str, setting: Mapping[str, str]) -> Table:
    """The table that heads a summary. A long formula is cut short."""
    rows = [[f"{name}:", " ".join(text.split())] for name, text in setting.items()]
    for row in rows:
        if row[0] == "Formula:" and len(row[1]) > 66:
            row[1] = f"{row[1][:62]} ..."
    return Table(rows, "ll", title=title)


def _sizes(result: pd.Series, weights: Spread) -> Table:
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
    return Table(sizes, "lrlr")


def terms(
    columns: Sequence[str],
    models: Mapping[str, tuple[pd.Series | None, list[str]]],
    selection: Selection,
) -> list[Table]:
    """Each model's coefficients after the refit, and whether step 1 chose the term for it."""
    selecting = bool(selection.penalty or selection.r_lambdas)
    fitted = [
        (title, coefficients, set(selected))
        for title, (coefficients, selected) in models.items()
        if coefficients is not None
    ]
    if not fitted:  # calibration and nearest neighbours have columns but no coefficients
        used = dict.fromkeys(name for _, selected in models.values() for name in selected)
        listed = [[name] for name in used]
        return [Table(listed, "l", ["Selected terms"])] if selecting and listed else []
    shown = {name for _, coefs, selected in fitted for name in (*coefs.index, *selected)}
    names = [name for name in columns if name in shown]
    headers, rows = [""], [[name] for name in names[:_MOST_TERMS]]
    for title, coefficients, selected in fitted:
        headers += [title, "selected"] if selecting else [title]
        for row in rows:
            row.append(f"{coefficients[row[0]]:#.4g}" if row[0] in coefficients else "")
            row += ["yes" * (row[0] in selected)] if selecting else []
    if len(names) > _MOST_TERMS:
        rows.append([f"and {len(names) - _MOST_TERMS:,} more"] + [""] * (len(headers) - 1))
    return [Table(rows, "l" + "r" * (len(headers) - 1), headers)]


def summarise(
    result: pd.Series,
    setting: Mapping[str, str],
    weights: Spread,
    details: list[Table],
    notes: Sequence[str],
    alpha: float,
) -> TextSummary:
    """One result's summary, from its row of `to_frame`. `details` go below the estimate."""
    low, high = (figure(bound, result.se) for bound in (result.ci_low, result.ci_high))
    rows = [
        ["Naive mean", figure(result.naive, result.se), "", "", ""],
        ["Adjusted mean", figure(result.est, result.se), figure(result.se, result.se), low, high],
    ]
    estimates = Table(rows, "lrrrr", ["", "estimate", "std err", *_bounds(alpha)])
    head = settings(f"Population mean of {result.outcome}", setting)
    return TextSummary([head, _sizes(result, weights), estimates, *details], notes)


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


def estimates(frame: pd.DataFrame, title: str, alpha: float) -> Table:
    """A line for each row of a table that has `est`, `se` and the limits."""
    labels = frame.index.to_frame().to_numpy(object)
    rows = [
        [
            ", ".join(map(str, label)),
            *(figure(x, row.se) for x in (row.est, row.se, row.ci_low, row.ci_high)),
        ]
        for label, row in zip(labels, frame.itertuples(), strict=True)
    ]
    headers = ["", "estimate", "std err", *_bounds(alpha)]
    for name, header, form in (("n_nonprob", "rows", ","), ("p_value", "p", ".3f")):
        if name in frame:
            headers.append(header)
            rows = [[*row, format(x, form)] for row, x in zip(rows, frame[name], strict=True)]
    return Table(rows, "l" + "r" * (len(headers) - 1), headers, title)


def summarise_subgroups(table: pd.DataFrame, estimator: str) -> TextSummary:
    """A `by` table with 95% intervals."""
    title = f"Mean of {table.outcome.iloc[0]} by {', '.join(table.index.names)} ({estimator})"
    found = estimates(table, title, 0.05)
    rows = [
        [row[0] + " (thin)" * thin, *row[1:]]
        for row, thin in zip(found.rows, table.thin, strict=True)
    ]
    return TextSummary([replace(found, rows=rows)], [])


def summarise_weights(
    setting: Mapping[str, str],
    sizes: Mapping[str, str],
    balance: pd.DataFrame,
    notes: Sequence[str],
) -> TextSummary:
    """The summary of a `Weighted`: `sizes` go in two columns, above the means of the terms."""
    pairs = [[f"{name}:", text] for name, text in sizes.items()]
    halves = Table([a + b for a, b in zip(pairs[::2], pairs[1::2], strict=True)], "lrlr")
    means = balance[["population", "raw", "weighted"]].head(_MOST_TERMS)
    rows = [[str(term), *(f"{x:#.4g}" for x in row)] for term, row in means.iterrows()]
    tables = [Table(rows, "lrrr", ["", "population", "unweighted", "weighted"])] if rows else []
    return TextSummary(
        [settings("Weights for the non-probability sample", setting), halves, *tables], notes
    )
