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
    overall: Sequence[float],
    areas: pd.DataFrame,
    notes: Sequence[str],
    alpha: float,
) -> Layout:
    """A summary. `overall` has the whole population's figures, in the columns of `areas`."""
    whole = pd.DataFrame([overall], ["overall"], areas.columns)
    tables = [
        settings(title, setting),
        facts({name: f"{size:,.0f}" for name, size in sizes.items()}),
        spread_table(spreads),
        group_table(pd.concat([whole, areas]), alpha=alpha).head(MOST_TERMS + 1),
    ]
    return Layout(tables, notes)


def spread_table(spreads: pd.DataFrame) -> Table:
    """Each pooled term's `levels` and `sd`. The name of the index is the scale of the latter."""
    return Table.of_columns(
        [
            ("pooled term", spreads.index),
            ("levels", [f"{levels:,}" for levels in spreads["levels"]]),
            (f"standard deviation ({spreads.index.name})", [f"{sd:#.3g}" for sd in spreads.sd]),
        ]
    )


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
