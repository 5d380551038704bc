"""What `integrativefpm mrp` does."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .._areas.mrp import mrp as fit_areas
from .._areas.small_areas import SmallAreas
from .._display.area_summary import group_table
from .._display.layout import Layout
from .._display.writing import check_target, csv_text, write_files
from .._files.read import options_of, read_file
from .._frames.labels import as_number
from .._messages import held_notes, issue
from ..errors import DataError
from .inputs import check_outputs, given, read_samples
from .mrp_output import AreaFindings, area_json, area_report


def mrp(options: Namespace) -> str:
    """Write the files that were asked for, and return the summary or the JSON to print."""
    _check_outputs(options)
    arguments = _outside_figures(options)
    nonprob, reference, weights = read_samples(options)
    arguments |= weights | given(options, "family freq_weights population_size missing unmatched")
    fitted: Any = fit_areas(options.formula, nonprob, reference, area=options.area, **arguments)
    members = [fitted] if isinstance(fitted, SmallAreas) else list(fitted.values())
    findings = []
    for areas in members:
        with held_notes() as notes:
            groups = [areas.by(columns) for columns in options.by or ()]
        issue(notes)
        findings.append(AreaFindings(areas, groups, notes))

    files: dict[Path, str | bytes] = {}
    if options.table:
        tables = [areas.to_frame().assign(outcome=areas.outcome) for areas in members]
        table = pd.concat(tables).rename_axis("area").reset_index()
        files[options.table] = csv_text(table[["outcome", *table.columns.drop("outcome")]])
    if options.report:
        files[options.report] = area_report(findings)
    write_files(files)
    if options.json:
        return area_json(findings)
    by_group = [
        group_table(table, f"Mean of {found.areas.outcome} by {', '.join(table.index.names)}")
        for found in findings
        for table in found.groups
    ]
    layouts = [fitted._layout(), *(Layout([table]) for table in by_group)]
    return "\n\n".join(str(layout.summary()) for layout in layouts)


def _check_outputs(options: Namespace) -> None:
    """Refuse, before any work, an output that cannot be written or would replace an input."""
    check_outputs(options, [options.table, options.report])
    if options.area_data:
        for path in filter(None, [options.table, options.report]):
            check_target(path, [options.area_data])
    if options.table and options.table.suffix.lower() not in (".csv", ".txt", ""):
        raise DataError("--table writes plain CSV. Give a name that ends in .csv.")


def _outside_figures(options: Namespace) -> dict[str, Any]:
    """`area_data`, `known` and `overall`, as `mrp` takes them."""
    arguments: dict[str, Any] = {}
    if options.area_data:
        name = str(options.area_data)
        as_codes = options.no_labels and "labels" in options_of(name)
        arguments["area_data"] = read_file(name, {"labels": False} if as_codes else {})
    if options.known:
        if not options.area_data:
            raise DataError("--known needs --area-data, the file that has the known shares.")
        arguments["known"] = dict(options.known)
        if len(arguments["known"]) < len(options.known):
            raise DataError("--known names one column twice. Give each column once.")
    if options.overall:
        figures = dict(map(_overall_figure, options.overall))
        if len(figures) < len(options.overall) or (None in figures and len(figures) > 1):
            raise DataError("Give --overall once for each outcome, as --overall OUTCOME MEAN [SE].")
        arguments["overall"] = figures.get(None, figures)
    return arguments


def _overall_figure(words: list[str]) -> tuple[str | None, tuple[float | None, ...]]:
    """One use of ``--overall``: the outcome, if it is named, and the mean and standard error."""
    outcome = words[0] if len(words) == 3 or as_number(words[0]) is None else None
    numbers = [as_number(word) for word in words[outcome is not None :]]
    if len(numbers) not in (1, 2) or None in numbers:
        raise DataError(
            f"Cannot read --overall {' '.join(words)}. Give a mean, and its standard error if it "
            "has one, such as --overall 0.48 0.01. With several outcomes, put the name first."
        )
    return outcome, (*numbers, 0.0)[:2]
