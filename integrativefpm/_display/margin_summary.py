"""The weighting table, and which reference gave each term, as a summary or a report shows them."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np
import pandas as pd

from .summary import Column
from .table import Table

# A variable with up to this many levels is listed in full: that takes in the states of a country.
_MOST_LEVELS = 60
# Of a longer one, such as counties, only this many are shown at first.
_SHOWN_LEVELS = 12
# The characters of a list of terms that fit on a line of a summary, beside its label.
_TERMS_WIDTH = 64


def sources_tables(sources: Sequence[tuple[str, Iterable[str], int]]) -> list[Table]:
    """Which reference gave each term, from each one's description, terms and number of rows.

    A single reference has no sources, and gets no table.
    """
    rows = []
    for number, (description, terms, _) in enumerate(sources, 1):
        listed = f"gave {', '.join(terms) or 'no term'}"
        lines = textwrap.wrap(listed, _TERMS_WIDTH, break_long_words=False)
        rows += [[f"Reference {number}:", description], *(["", line] for line in lines)]
    return [Table(rows, "ll")] if rows else []


def weighting_tables(table: pd.DataFrame, *, for_client: bool = False) -> list[Table]:
    """The weighting table, with each long variable cut to the levels that most need a look.

    `table` is what `Weighted.weighting_table` returns. With `for_client`, shares are percentages.
    The list is empty if the formula has no terms.
    """
    if table.empty:
        return []
    parts = [_shortened(_with_groups(levels)) for _, levels in table.groupby(level=0, sort=False)]
    return [_as_table(pd.concat(parts), for_client)]


def weighting_html(table: pd.DataFrame) -> Iterator[str]:
    """The weighting table for a report. Each long variable follows in full, folded away."""
    yield from (own.html() for own in weighting_tables(table, for_client=True))
    for variable, levels in table.groupby(level=0, sort=False):
        if len(levels) > _MOST_LEVELS:
            whole = _as_table(_with_groups(levels), for_client=True)
            title = escape(f"All {len(levels):,} levels of {variable}")
            yield f"<details><summary>{title}</summary>{whole.html()}</details>"


def _with_groups(levels: pd.DataFrame) -> pd.DataFrame:
    """One variable's rows, with a row for each group of merged levels above its members.

    The weights meet only the group's target, so that is the row to compare with.
    """
    levels = levels.assign(place=np.arange(len(levels)))
    merged = levels[levels.group != ""]
    if merged.empty:
        return levels
    members = merged.groupby("group", sort=False)
    groups = members[["raw", "weighted", "answered", "n"]].sum(min_count=1)
    groups = groups.assign(target=members.group_target.first(), kind="share", note="merged")
    # A group and all its members take the place of the first member.
    starts = members.place.first()
    order = np.append(starts, levels.group.map(starts).fillna(levels.place))
    groups.index = pd.MultiIndex.from_product([[levels.index[0][0]], groups.index])
    levels = levels.assign(note=levels.note.mask(levels.group != "", "part of the above"))
    return pd.concat([groups, levels]).iloc[np.argsort(order, kind="stable")]


def _shortened(levels: pd.DataFrame) -> pd.DataFrame:
    """One variable's rows of the weighting table, or some of them and a line that counts the rest.

    Levels that have a note come first, and then those that were furthest from their targets.
    """
    if len(levels) <= _MOST_LEVELS:
        return levels
    gaps = (levels.raw - levels.target).abs().fillna(0)
    order = np.lexsort([-gaps.to_numpy(), (levels.note == "").to_numpy()])
    shown, hidden = levels.iloc[np.sort(order[:_SHOWN_LEVELS])], levels.iloc[order[_SHOWN_LEVELS:]]
    noted = np.count_nonzero(hidden.note != "")
    rest = {"n": hidden.n.sum(), "kind": "share", "note": f"{noted:,} with a note" if noted else ""}
    label = levels.index[0][0], f"and {len(hidden):,} more"
    return pd.concat([shown, pd.DataFrame([rest], pd.MultiIndex.from_tuples([label]))])


def _as_table(table: pd.DataFrame, for_client: bool) -> Table:
    """Rows of the weighting table as text. A figure that does not apply is left blank."""

    def figures(name: str) -> Iterator[str]:
        for value, kind in zip(table[name], table.kind, strict=True):
            if np.isnan(value):
                yield ""
            elif for_client and kind == "share":
                yield f"{value:z.1%}" if not 0 < value < 0.01 else f"{100 * value:#.2g}%"
            else:
                yield f"{value:z,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:z#.4g}"

    headers = {"target": "target", "raw": "unweighted", "weighted": "weighted"}
    if not np.allclose(table.answered.fillna(table.weighted), table.weighted, equal_nan=True):
        headers["answered"] = "who answered"
    columns: list[Column] = [("", [f"{variable}: {level}" for variable, level in table.index])]
    columns += [(header, figures(name)) for name, header in headers.items()]
    columns.append(("rows", ["" if pd.isna(rows) else f"{rows:,.0f}" for rows in table.n]))
    if any(table.note):
        columns.append(("", table.note))
    return Table.of_columns(columns, remarks=int(any(table.note)))
