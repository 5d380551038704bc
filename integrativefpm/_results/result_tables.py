"""The tables in the summaries of `Result` and `Results`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from .._display.numbers import in_full
from .._display.summary import MOST_TERMS, Column, facts, interval_columns
from .._display.table import Table
from .._solvers.fit import Selection
from .diagnostics import Spread


class ModelTerms(NamedTuple):
    """One model's coefficients after the refit, if it has any, and the terms selected for it."""

    coefficients: pd.Series | None
    selected: list[str]


def describe_selection(selection: Selection) -> str:
    """How the terms were selected, in a line such as "SCAD, cross-validated: 0.02 (outcome)"."""
    if selection.r_lambdas:
        return "R's SCAD, lambda_a = {:g}, lambda_b = {:g}".format(*selection.r_lambdas)
    if selection.penalty is None:
        return "none"
    chosen = {"score": selection.penalty.lambda_alpha, "outcome": selection.penalty.lambda_beta}
    lambdas = [f"{value:.3g} ({name})" for name, value in chosen.items() if value is not None]
    tuned = any(path.loss is not None for path in selection.paths.values())
    how = "cross-validated" if tuned else "fixed"
    return f"{selection.penalty.kind.upper()}, {how}: {', '.join(lambdas)}"


def sizes_table(row: pd.Series, weights: Spread) -> Table:
    """The samples' sizes and the parts of the variance, beside the spread of the weights.

    `row` is the one row of `Result.to_frame`.
    """
    return facts(
        {
            "Non-probability rows": f"{row.n_nonprob:,}",
            "Family": row.family,
            "Reference rows": f"{row.n_prob:,}",
            "Effective size": f"{weights.effective_size:,.0f}",
            "Population size": f"{row.population_size:,.0f}",
            "CV of weights": f"{weights.variation:.2f}",
            "V1 (reference)": f"{row.v1:.4g}",
            "Smallest weight": f"{weights.smallest:,.2f}",
            "V2 (non-probability)": f"{row.v2:.4g}",
            "Largest weight": f"{weights.largest:,.2f}",
        }
    )


def mean_table(frame: pd.DataFrame, alpha: float) -> Table:
    """The naive mean above the adjusted one, from `Result.to_frame`."""
    headers, cells = zip(*interval_columns(frame, alpha), strict=True)
    rows = [
        ["Naive mean", in_full(frame.naive.item(), frame.se.item()), "", "", ""],
        ["Adjusted mean", *(cell for (cell,) in cells)],
    ]
    return Table(rows, "lrrrr", ["", *headers])


def terms_tables(
    columns: Sequence[str], models: Mapping[str, ModelTerms], selection: Selection
) -> list[Table]:
    """Each model's coefficients, and whether each term was selected for it.

    `columns` are the design columns in order. The list is empty if there is nothing to show.
    """
    selecting = bool(selection.penalty or selection.r_lambdas)
    fitted = {
        title: (coefficients, set(selected))
        for title, (coefficients, selected) in models.items()
        if coefficients is not None
    }
    if not fitted:  # calibration and nearest neighbours have columns but no coefficients
        used = dict.fromkeys(name for model in models.values() for name in model.selected)
        return [Table.of_columns([("Selected terms", used)])] if selecting and used else []
    shown = {name for coefs, selected in fitted.values() for name in (*coefs.index, *selected)}
    names = [name for name in columns if name in shown]
    table: list[Column] = [("", names)]
    for title, (coefs, selected) in fitted.items():
        table.append((title, [f"{coefs[name]:#.4g}" if name in coefs else "" for name in names]))
        if selecting:
            table.append(("selected", ["yes" if name in selected else "" for name in names]))
    return [Table.of_columns(table).head(MOST_TERMS)]


def several_means_table(frame: pd.DataFrame, alpha: float) -> Table:
    """A line for each row of `Results.to_frame`, labelled by its outcome, its estimator or both."""
    labels = [name for name in ("outcome", "estimator") if frame[name].nunique() > 1] or ["outcome"]
    columns: list[Column] = [("", frame[label]) for label in labels]
    if labels == ["estimator"]:
        title = f"Population mean of {frame.outcome.iloc[0]}"
    elif "estimator" in labels:
        title = "Population means"
    else:  # a comparison has the naive mean as a line; here it needs a column
        title = f"Population means, by {frame.estimator.iloc[0]}"
        columns.append(("naive", map(in_full, frame.naive, frame.se)))
    columns += interval_columns(frame, alpha)
    columns.append(("eff. size", map("{:,.0f}".format, frame.effective_sample_size)))
    return Table.of_columns(columns, title, len(labels))
