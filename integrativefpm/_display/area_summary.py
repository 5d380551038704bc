"""The tables that show small-area estimates."""

from collections.abc import Mapping, Sequence

import pandas as pd

from .layout import Layout
from .numbers import label_text
from .summary import MOST_TERMS, facts, interval_columns, settings
from .table import Table


def area_layout(
    title: str,
    setting: Mapping[str, str],
    sizes: Mapping[str, float],
    spreads: pd.DataFrame,
    coefficients: pd.DataFrame,
    overall: Sequence[float],
    areas: pd.DataFrame,
    notes: Sequence[str],
    alpha: float,
) -> Layout:
    """The summary of one outcome: its settings and sizes, its model, its areas and its notes.

    `spreads` and `coefficients` are as in `model_tables`. `areas` is ``SmallAreas.to_frame()``, and
    `overall` has the same five figures for the whole population.
    """
    whole = pd.DataFrame([overall], ["overall"], areas.columns)
    tables = [
        settings(title, setting),
        facts({name: f"{size:,.0f}" for name, size in sizes.items()}),
        *model_tables(spreads, coefficients),
        group_table(pd.concat([whole, areas]), alpha=alpha).head(MOST_TERMS + 1),
    ]
    return Layout(tables, notes)


def model_tables(spreads: pd.DataFrame, coefficients: pd.DataFrame) -> list[Table]:
    """Each pooled term's `levels` and `sd`, and then any other coefficients' `est` and `se`.

    The name of the first table's index is the scale of all these, such as "log odds".
    """
    scale = spreads.index.name
    pooled = [
        ("pooled term", spreads.index),
        ("levels", [f"{levels:,}" for levels in spreads["levels"]]),
        (f"standard deviation ({scale})", [f"{sd:#.3g}" for sd in spreads.sd]),
    ]
    unpooled = [
        ("unpooled term", coefficients.index),
        (f"coefficient ({scale})", [f"{est:#.4g}" for est in coefficients.est]),
        ("std err", [f"{se:#.3g}" for se in coefficients.se]),
    ]
    tables = Table.of_columns(pooled), Table.of_columns(unpooled).head(MOST_TERMS)
    return [table for table in tables if table.rows]


def group_table(
    frame: pd.DataFrame, title: str = "", alpha: float = 0.05, *, for_client: bool = False
) -> Table:
    """A line for each area or other group, with its interval and, if known, the sample's rows."""
    columns = [
        ("", map(label_text, frame.index)),
        *interval_columns(frame, alpha, for_client=for_client),
    ]
    if frame.n.notna().all():
        columns.append(("Rows" if for_client else "rows", [f"{rows:,.0f}" for rows in frame.n]))
    return Table.of_columns(columns, title)
