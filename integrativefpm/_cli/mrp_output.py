"""The JSON and the report of `integrativefpm mrp`. docs/small-areas.md states the JSON's format."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pandas as pd

from .._areas.small_areas import SmallAreas
from .._checks.area_concerns import SELECTION_BIAS
from .._display.area_summary import group_table, model_tables
from .._display.html import document, figure, heading, paragraph
from .._display.numbers import rounded
from .._display.table import Table
from .._messages import Note

# Users store this JSON. Within a version keys may be added, but none is removed or changes meaning.
FORMAT_VERSION = 1


class AreaFindings(NamedTuple):
    """One outcome's areas, its tables from ``--by``, and the warnings that came with those."""

    areas: SmallAreas
    groups: Sequence[pd.DataFrame]
    group_notes: Sequence[Note]


def area_json(findings: Sequence[AreaFindings]) -> str:
    """The JSON, with a record for each outcome."""
    results = list(map(_record, findings))
    content = {"format": "mrp", "format_version": FORMAT_VERSION, "results": results}
    return json.dumps(content, indent=2, allow_nan=False)


def _record(found: AreaFindings) -> dict[str, Any]:
    """One outcome's figures, as plain Python values."""
    areas, table = found.areas, found.areas.to_frame()
    low, high = areas.overall.conf_int()
    return {
        "outcome": areas.outcome,
        "area": areas.area,
        "family": areas.family,
        "overall": areas.overall._asdict() | {"ci_low": low, "ci_high": high},
        "areas": [{"area": label, **row} for label, row in _rows(table)],
        "groups": [
            {
                "by": groups.index.names,
                "level": label if isinstance(label, tuple) else [label],
                **row,
            }
            for groups in found.groups
            for label, row in _rows(groups)
        ],
        "pooled_sd": areas.pooled_sd.to_dict(),
        "notes": [*(note.text for note in found.group_notes), *areas.notes],
    }


def _rows(table: pd.DataFrame) -> Iterator[tuple[Any, dict[Any, Any]]]:
    """Each row's label and figures, with None for a count that is not known."""
    records = table.astype(object).where(table.notna(), None).to_dict("records")
    return zip(table.index.tolist(), records, strict=True)


def area_report(findings: Sequence[AreaFindings]) -> str:
    """The page of ``mrp --report``: each outcome's findings, and then how each was estimated."""
    parts = [part for section in (_findings, _method) for x in findings for part in section(x)]
    return document("Estimates for small areas", parts)


def _findings(found: AreaFindings) -> Iterator[str]:
    """The overall figure and the warnings, and then the plot and the tables."""
    areas, table = found.areas, found.areas.to_frame()
    est, low, high = (
        rounded(x, areas.overall.se) for x in (areas.overall.est, *areas.overall.conf_int())
    )
    whole = "" if areas._population.overall_se is None else ", as given"
    if areas.overall.se:
        whole += f", with a 95% interval from {low} to {high}"
    ends = table.est.idxmin(), table.est.idxmax()
    lowest, highest = (
        f"{rounded(table.est[at], table.se[at])} in {areas.area} {at}" for at in ends
    )
    yield heading(f"{areas.outcome}, by {areas.area}")
    yield paragraph(
        f"The mean of the whole population is {est}{whole}. The estimates for the "
        f"{len(table):,} areas run from {lowest} to {highest}."
    )
    yield paragraph(SELECTION_BIAS)
    for note in dict.fromkeys([*areas._notes, *found.group_notes]):
        if _goes_with_findings(note):
            yield paragraph(note.text, note.serious)
    yield figure(areas.plot, "Each area's estimate, with its 95% interval.", len(table))
    for groups in (table, *found.groups):
        yield group_table(groups, f"By {' and '.join(groups.index.names)}", for_client=True).html()


def _method(found: AreaFindings) -> Iterator[str]:
    """The settings, the sizes, the pooled terms and the other notes."""
    areas = found.areas
    sizes = {name: f"{size:,.0f}" for name, size in areas._sizes().items()}
    yield heading(f"How {areas.outcome} was estimated")
    yield Table(list((areas._setting() | sizes).items()), "ll").html()
    yield from (table.html() for table in model_tables(areas._spreads(), areas._coefficients()))
    yield from (paragraph(note.text) for note in areas._notes if not _goes_with_findings(note))


def _goes_with_findings(note: Note) -> bool:
    """Whether a reader needs the note beside the figures: a warning, or what counts as 1."""
    return note.serious or note.kind == "outcome coding"
