"""The tables that summaries and reports are made of, built from plain figures."""

from collections.abc import Iterable, Mapping

import pandas as pd

from .numbers import in_full, label_text, rounded
from .table import Table

# A summary lists no more terms than this, so that it stays a page or two long.
MOST_TERMS = 100
# With its name, a setting of this length fills the 78 characters of a summary's line.
_LONGEST_SETTING = 66

Column = tuple[str, Iterable[str]]


def settings(title: str, setting: Mapping[str, str]) -> Table:
    """The table that heads a summary, with a line "name: text" for each setting.

    A long formula is cut short, since the terms are listed further down.
    """
    rows = []
    for name, text in setting.items():
        text = " ".join(text.split())
        if name == "Formula" and len(text) > _LONGEST_SETTING:
            text = f"{text[: _LONGEST_SETTING - len(' ...')]} ..."
        rows.append([f"{name}:", text])
    return Table(rows, "ll", title=title)


def facts(named: Mapping[str, str]) -> Table:
    """Named figures, two to a line: the first beside the second, the third beside the fourth."""
    cells = [cell for name, text in named.items() for cell in (f"{name}:", text)]
    cells += [""] * (-len(cells) % 4)
    return Table([cells[start : start + 4] for start in range(0, len(cells), 4)], "lrlr")


def estimates(
    frame: pd.DataFrame, title: str = "", alpha: float = 0.05, *, for_client: bool = False
) -> Table:
    """A line for each row of a table that has `est`, `se`, `ci_low` and `ci_high`.

    Rows are labelled by the index, and marked where a column `thin` is true. A column `n_nonprob`
    or `p_value` is shown too. With `for_client` the figures are rounded to what their standard
    errors support.
    """
    labels = [label_text(label) for label in frame.index]
    if "thin" in frame:
        labels = [f"{x} (thin)" if thin else x for x, thin in zip(labels, frame.thin, strict=True)]
    columns = [("", labels), *interval_columns(frame, alpha, for_client=for_client)]
    if "n_nonprob" in frame:
        columns.append(("rows", [f"{rows:,}" for rows in frame.n_nonprob]))
    if "p_value" in frame:
        columns.append(("p", [f"{p:.3f}" for p in frame.p_value]))
    return Table.of_columns(columns, title)


def interval_columns(
    frame: pd.DataFrame, alpha: float, *, for_client: bool = False
) -> list[Column]:
    """The columns for an estimate, its standard error and its interval, with their headers."""
    write = rounded if for_client else in_full
    est, se, low, high = (
        list(map(write, frame[name], frame.se)) for name in ("est", "se", "ci_low", "ci_high")
    )
    if for_client:
        interval = f"{100 * (1 - alpha):g}% interval", map("{} to {}".format, low, high)
        return [("Estimate", est), interval, ("Standard error", se)]
    return [
        ("estimate", est),
        ("std err", se),
        (f"[{alpha / 2:g}", low),
        (f"{1 - alpha / 2:g}]", high),
    ]
