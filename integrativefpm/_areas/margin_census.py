"""A table of the population's cells, made from margins for each area."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks.area_concerns import raked_table_notes
from .._frames.columns import Columns
from .._frames.labels import match_labels
from .._memory import require_memory
from .._messages import fold, listing
from .._references.design import Complete
from .._references.reference import Reference, about_reference, read_reference
from .._references.totals import Totals
from .._solvers.multilevel.raked_table import margin_of, rake_table
from .._typing import Floats, Ints
from ..errors import DataError
from .area_tables import coded

# Published figures are rounded, so the raked table may miss a margin by this share. More than that
# points to another population or a mistake.
_ROUNDING = 0.02
# Raking holds about this many arrays of the table's size, and the fit about as many again.
_COPIES = 20


def as_one_reference(references: Sequence[Reference], columns: Sequence[str]) -> Reference:
    """The only reference, or a list of census tables and margins as one set of margins.

    A census table in a list becomes the joint margin of those of the `columns` that it has.
    """
    if len(references) == 1:
        return references[0]
    if not all(isinstance(reference.design, Complete) for reference in references):
        raise DataError(
            "mrp can rake a list of census tables and Totals into one table, but a survey must be "
            "the only reference. To use a national survey too, estimate the mean from it with "
            "integrative_fpm, and pass that result as overall."
        )
    margins: list[tuple[tuple[str, ...], Any]] = []
    for place, one in enumerate(references):
        if one.totals:
            margins += [
                (m.columns, dict(zip(m.cells, m.shares * (m.count or 1), strict=True)))
                for m in one.totals._margins
                if not m.is_mean
            ]
        elif names := list({x: None for name in columns for x in one.columns.candidates(name)}):
            cells = pd.MultiIndex.from_frame(one.frame[names])
            counts = pd.Series(one.design.weights, cells)
            by_cell = counts.groupby(level=names, observed=True, dropna=False).sum()
            margins.append((tuple(names), by_cell))
        else:
            raise DataError(about_reference(place, "It has none of the formula's columns."))
    if len(dict(margins)) < len(margins):
        raise DataError("Two of the references give the same table. Keep one of them.")
    sizes = (one.totals._size for one in references if one.totals)
    merged = read_reference(Totals(dict(margins), next(filter(None, sizes), None)), None)
    return replace(merged, notes=sum((one.notes for one in references), merged.notes))


def census_from_margins(
    reference: Reference,
    area: str,
    variables: Sequence[str],
    area_data: pd.DataFrame,
    nonprob: Columns,
    counts: Floats,
    population_size: float | None,
) -> Reference:
    """The margins of `area` and of the formula's `variables`, as a census table of cells.

    Margins do not say how the variables go together within an area. The table takes that from
    nonprob as a whole, whose rows have these `counts`, and is then raked to every margin. A margin
    may also be by a column of `area_data`, such as the region.
    """
    totals = reference.totals
    assert totals is not None
    if (size := totals._size or population_size) is None:
        raise DataError(
            "The margins do not give the population size. Pass population_size, the number of "
            "units in the whole population, or give one margin in population counts."
        )
    margins = _margins_in_use(totals, area, variables)
    levels: dict[str, list[Any]] = {fold(area): []}
    places = [{name: _places(name, cells[name], levels) for name in cells} for cells, _ in margins]
    shape = tuple(map(len, levels.values()))
    require_memory(
        _COPIES * 8 * math.prod(shape),
        f"A table of {math.prod(shape):,} cells from these margins",
        "Use fewer terms, merge levels, or give a census table.",
    )
    arrays = [
        _tabulated(codes, shares, levels)
        for codes, (_, shares) in zip(places, margins, strict=True)
    ]
    table = rake_table(_seed(nonprob, counts, levels) * _possible(area_data, levels), arrays)
    for (cells, _), margin in zip(margins, arrays, strict=True):
        _check_met(table, margin, ":".join(cells), levels[fold(area)])
    filled = np.nonzero(table)
    frame = pd.DataFrame(
        {
            reference.columns.find(name): pd.Series(labels).to_numpy()[codes]
            for (name, labels), codes in zip(levels.items(), filled, strict=True)
        }
    )
    design = Complete(size * table[filled] / table.sum(), "margins, raked into a table")
    by_area = {fold(x) for cells, _ in margins if fold(area) in map(fold, cells) for x in cells}
    notes = raked_table_notes([name for name in variables if fold(name) not in by_area])
    return Reference(frame, design, frozenset(), notes=(*reference.notes, *notes))


def _margins_in_use(
    totals: Totals, area: str, variables: Sequence[str]
) -> list[tuple[pd.DataFrame, Floats]]:
    """Each margin that gives one of `variables` level by level, as its cells and their shares.

    If none of them is by area, one more is taken for the areas' sizes.
    """
    tables = [margin for margin in totals._margins if not margin.is_mean]
    having = {
        name: [margin for margin in tables if fold(name) in map(fold, margin.columns)]
        for name in (area, *variables)
    }
    if lacking := [name for name, margins in having.items() if not margins]:
        raise DataError(
            f"The margins give only a mean of {listing(lacking)}, and mrp needs the population of "
            f"each level in each area. Give a margin such as ({area!r}, {lacking[0]!r}), in bands "
            "if it is a quantity. If it describes the areas themselves, put it in area_data."
        )
    used = [margin for margin in tables if any(margin in having[name] for name in variables)]
    if not any(margin in having[area] for margin in used):
        used.append(min(having[area], key=lambda margin: len(margin.columns)))
    return [(pd.DataFrame(m.cells, columns=list(m.columns)), m.shares) for m in used]


def _places(name: str, column: pd.Series, levels: dict[str, list[Any]]) -> Ints:
    """Each cell's place among the `levels` of a variable, to which any new labels are added."""
    known = levels.setdefault(fold(name), [])
    codes, labels = coded(name, column)
    places = match_labels(labels, known)
    for new in np.flatnonzero(places < 0):
        places[new] = len(known)
        known.append(labels[new])
    return places[codes]


def _tabulated(codes: dict[str, Ints], weights: Floats, levels: dict[str, list[Any]]) -> Floats:
    """The weights summed into a table with an axis for each variable of `levels`.

    The axis has length 1 for a variable that has no `codes`.
    """
    own = {fold(name): column for name, column in codes.items()}
    table = np.zeros([len(labels) if name in own else 1 for name, labels in levels.items()])
    zeros = np.zeros(len(weights), dtype=int)
    np.add.at(table, tuple(own.get(name, zeros) for name in levels), weights)
    return table


def _check_met(table: Floats, margin: Floats, name: str, areas: list[Any]) -> None:
    """Refuse a raked table that misses one of its margins, in any area or over all of them."""
    gaps = np.abs(margin_of(table, margin) - margin).reshape(len(margin), -1).sum(axis=1)
    missed = np.flatnonzero(gaps > _ROUNDING * margin.reshape(len(margin), -1).sum(axis=1))
    if len(missed):
        where = f" in {listing(areas[area] for area in missed)}" if len(margin) > 1 else ""
        raise DataError(
            f"No table has all of these margins: {name!r} contradicts the others{where}. Check "
            "that each margin counts the same people, and lists every area."
        )


def _possible(area_data: pd.DataFrame, levels: dict[str, list[Any]]) -> Floats:
    """1 for the cells that can have people, and 0 for those that `area_data` rules out.

    If a margin is by region, for example, each area has people only in its own region.
    """
    area, *others = levels
    described, possible = Columns(area_data, "area_data"), np.ones([1] * len(levels))
    for name in filter(described.candidates, others):
        columns = {area: pd.Series(area_data.index), name: area_data[described.find(name)]}
        codes = {key: _known_places(key, column, levels) for key, column in columns.items()}
        listed = _tabulated(codes, 1.0 * ((codes[area] >= 0) & (codes[name] >= 0)), levels)
        # Nothing is ruled out in an area that area_data lacks. A later check names that area.
        is_unlisted = listed.sum(axis=tuple(range(1, len(levels))), keepdims=True) == 0
        possible = possible * ((listed > 0) | is_unlisted)
    return possible


def _known_places(name: str, column: pd.Series, levels: dict[str, list[Any]]) -> Ints:
    """Each row's place among the `levels` of a variable, or -1 if its label is not among them."""
    codes, labels = coded(name, column)
    return np.append(match_labels(labels, levels[name]), -1)[codes]


def _seed(nonprob: Columns, counts: Floats, levels: dict[str, list[Any]]) -> Floats:
    """nonprob's table of the variables other than the area, smoothed so that no cell is empty.

    The smoothing adds one row for each cell, spread as if the variables were independent.
    """
    codes = {
        name: _known_places(name, nonprob.frame[nonprob.find(name)], levels)
        for name in filter(nonprob.candidates, list(levels)[1:])
    }
    complete = np.all([counts > 0, *(column >= 0 for column in codes.values())], axis=0)
    codes, counts = {name: column[complete] for name, column in codes.items()}, counts[complete]
    observed = _tabulated(codes, counts, levels)
    independent = np.ones(observed.shape)
    for name, column in codes.items():
        margin = _tabulated({name: column}, counts, levels) + 1
        independent = independent * margin / margin.sum()
    return observed + observed.size * independent
