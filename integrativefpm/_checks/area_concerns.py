"""What a reader of small-area estimates should know about the data behind them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._messages import Note, counted, listing
from .._typing import Floats

# The census should have a cell for every respondent. A table made from a sample lacks a few rare
# ones, so only an area where this many rows, and this share of them, have no cell gets a warning.
_STRAY_ROWS, _STRAY_SHARE = 20, 0.25

# Where levels without a respondent hold more of the population than this, a wrong guess at their
# effect can move the estimates by a standard error or so.
_MUCH_UNSEEN = 0.05
# With fewer events than this, the panel cannot tell how much the areas differ. Their estimates are
# then all near the overall rate, and the intervals come mostly from the prior.
_FEW_EVENTS = 20
# Selection bias in real panels is seldom over half a standard deviation of the outcome. A shift of
# a whole one points to a figure in other units, or for another question.
_LARGE_SHIFT = 1.0
# A panel can easily miss a known share by this much, so a smaller gap says nothing of its coding.
_REVERSED_GAP = 0.1
# Fewer areas than this say almost nothing about how far another area may lie from them.
_FEW_AREAS = 5
# A factor of the areas with more levels than this share of them mostly names the areas again.
_LEVELS_FOR_AN_AREA = 0.7
# The variance within areas is taken as known, which needs about this many degrees of freedom.
_FEW_DEGREES = 20

SELECTION_BIAS = (
    "The intervals leave out selection bias. They assume that those who took part are like others "
    "with the same area and covariates, and in real opt-in samples they often are not."
)


def area_covariate_notes(levels: Mapping[str, int], areas: int, has_known: bool) -> list[Note]:
    """A note that advises an area-level covariate, if the model has none.

    It is a warning instead if such a covariate has nearly as many levels as there are `areas`,
    which happens when numbers are read as text. `levels` has each covariate that is constant within
    areas, with its number of levels, or 0 if it is a number. `has_known` says that `known` was
    given, which serves as such a covariate.
    """
    most = max(_LEVELS_FOR_AN_AREA * areas, _FEW_AREAS)
    if names := [name for name, count in levels.items() if count > most]:
        text = (
            f"Nearly every area has its own level of {listing(names)}, so it adds nothing "
            "to the areas' own effects. If it is a quantity, convert it with pandas.to_numeric."
        )
        return [Note(text, serious=True, kind="area labels")]
    if levels or has_known:
        return []
    text = (
        "No covariate describes the areas themselves, so areas with few rows are pulled towards "
        "one common level. An area-level covariate that predicts the outcome, such as a past "
        "result, cut the error by a fifth to a third in a trial on real polls. Give one in "
        "area_data, and add it to the formula."
    )
    return [Note(text, kind="no area covariate")]


def empty_area_notes(labels: Sequence[Any], rows: Floats) -> list[Note]:
    """A note that names the areas with no rows in nonprob. `rows` is each area's count.

    It is a warning if fewer than `_FEW_AREAS` areas have rows.
    """
    if not len(empty := np.flatnonzero(rows == 0).tolist()):
        return []
    text = (
        f"nonprob has no rows in {len(empty):,} of the {len(labels):,} areas: "
        f"{listing(labels[area] for area in empty)}. Their estimates come from the covariates "
        "alone, and have wider intervals."
    )
    too_few = len(labels) - len(empty) < _FEW_AREAS
    if too_few:
        text += " So few areas have rows that the prior, and not the data, sets that width."
    return [Note(text, too_few, "empty areas")]


def unpopulated_area_notes(labels: Sequence[Any]) -> list[Note]:
    """A warning for the areas that the reference lists, but where none of its rows can be used."""
    text = (
        f"There is no estimate for {listing(labels)}, where the rows of prob have no weight or "
        "were dropped."
    )
    return [Note(text, serious=True, kind="unpopulated areas")] if labels else []


def unseen_level_notes(name: str, labels: Sequence[Any], share: float) -> list[Note]:
    """A note on the levels of a pooled covariate that nonprob lacks.

    It is a warning if their `share` of the population is over `_MUCH_UNSEEN`.
    """
    text = (
        f"nonprob has no rows with {name} = {listing(labels)}, which is {share:.1%} of the "
        "population. Those people are taken to be like an average level, with wider intervals. "
        "That is a guess, and a poor one if the levels are in order, as ages are."
    )
    return [Note(text, share > _MUCH_UNSEEN, "unseen levels")] if labels else []


def overfull_area_notes(labels: Sequence[Any], rows: Floats, sizes: Floats) -> list[Note]:
    """A warning for the areas where nonprob has more `rows` than the census has people."""
    if not len(overfull := np.flatnonzero(rows > np.ceil(sizes)).tolist()):
        return []
    text = (
        f"nonprob has more rows than prob has people in {listing(labels[at] for at in overfull)}. "
        "The intervals take those areas as almost fully observed. If the counts of prob are in "
        "thousands, or are shares, pass the true population_size."
    )
    return [Note(text, serious=True, kind="overfull areas")]


def missing_cell_notes(labels: Sequence[Any], rows: Floats, strays: Floats) -> list[Note]:
    """A warning for the areas where many of the `rows` are `strays`, in no cell of the census."""
    lacking = np.flatnonzero(strays >= np.maximum(_STRAY_ROWS, _STRAY_SHARE * rows)).tolist()
    if not lacking:
        return []
    text = (
        f"In {listing(labels[at] for at in lacking)}, {strays[lacking].sum():,.0f} rows of nonprob "
        "have a combination of covariates that nobody in the census has there. If the census has "
        "lost cells, as after a failed join, those areas' estimates leave such people out."
    )
    return [Note(text, serious=True, kind="missing cells")]


def share_count_notes(counts: Floats, area_totals: Floats) -> list[Note]:
    """A warning if the `counts` of a census are shares or percentages within each area."""
    are_shares = any(np.allclose(area_totals, whole, rtol=0.01) for whole in (1, 100))
    if not (are_shares and (counts % 1).any()):
        return []
    text = (
        "The counts of prob are shares within each area, so all areas are taken to be of one size. "
        "The overall figure, and any group that spans areas, is then wrong. Multiply the shares by "
        "each area's population."
    )
    return [Note(text, serious=True, kind="shares within areas")]


def rare_outcome_notes(name: str, events: float) -> list[Note]:
    """A warning if the outcome has fewer than `_FEW_EVENTS` events.

    `events` counts the rows with the rarer of two values, or with a count above zero.
    """
    if events >= _FEW_EVENTS:
        return []
    text = (
        f"{name} departs from its usual value in only {counted(events)}. That is too few to tell "
        "the areas apart, so their estimates are nearly alike and their intervals are rough."
    )
    return [Note(text, serious=True, kind="few events")]


def lone_row_notes(name: str, rows: Floats) -> list[Note]:
    """A warning if hardly any area has a second row, so that no variance within areas is seen."""
    if rows.sum() - np.count_nonzero(rows) >= _FEW_DEGREES:
        return []
    text = (
        f"Hardly any area has more than one row, so the spread of {name} within areas cannot be "
        "told from that between them, and the intervals may be far too short. nonprob must have a "
        "row for each respondent, and not the areas' means."
    )
    return [Note(text, serious=True, kind="lone rows")]


def overall_shift_notes(name: str, before: float, after: float, spread: float) -> list[Note]:
    """How `overall` moved the population mean. `spread` is the outcome's standard deviation."""
    text = f"overall moved the population mean of {name} from {before:.4g} to {after:.4g}."
    large = abs(after - before) > _LARGE_SHIFT * spread
    if large:
        text += (
            " That is more than the outcome's standard deviation. Check that the figure is for "
            "the same question, in the same units."
        )
    return [Note(text, large, "overall shift")]


def known_share_notes(name: str, predicted: Floats, known: Floats, sizes: Floats) -> list[Note]:
    """How far the `known` shares of a column lie from those that nonprob `predicted` by area.

    It is a warning if one minus the shares would fit far better, as the other answer's would.
    """
    gap, reversed_gap = (
        np.average(np.abs(predicted - x), weights=sizes) for x in (known, 1 - known)
    )
    text = (
        f"The share of {name} in each area was moved to the known one, by {100 * gap:.1f} points "
        "on average."
    )
    looks_reversed = gap > 2 * reversed_gap and gap > _REVERSED_GAP
    if looks_reversed:
        text += " One minus the known shares would fit far better. Check which answer they count."
    return [Note(text, bool(looks_reversed), "known shift")]


def raked_table_notes(national: Sequence[str]) -> list[Note]:
    """A note that the population's cells were raked from margins.

    A warning follows if there are `national` variables, whose margins are not given by area.
    """
    text = (
        "The population's cells were raked from its margins, taking the variables to go together "
        "as they do in nonprob. The intervals do not count any error in that."
    )
    notes = [Note(text, kind="raked table")]
    if national:
        text = (
            f"No margin gives {listing(national)} by area, so the estimates miss how the areas "
            "differ in that. Give such margins by area. A column that describes the areas "
            "themselves, such as their region, belongs in area_data."
        )
        notes.append(Note(text, serious=True, kind="national margin"))
    return notes


def unmodelled_group_notes(names: Sequence[str]) -> list[Note]:
    """A warning for groups that are formed from columns which the model does not use."""
    text = (
        f"The model has no effect for {listing(names)}. These groups differ only through their mix "
        "of areas and covariates, and the intervals leave out any other difference. Add it to the "
        "formula."
    )
    return [Note(text, serious=True, kind="unmodelled groups")] if names else []


def unused_area_data_notes(columns: Sequence[str]) -> list[Note]:
    """A warning that the formula uses none of these `columns` of area_data."""
    text = (
        f"The formula uses no column of area_data ({listing(columns)}), so it does not change the "
        "estimates. Add its columns to the formula."
    )
    return [Note(text, serious=True, kind="unused area data")]


def ungrouped_notes(names: Sequence[str], share: float) -> list[Note]:
    """A warning that this `share` of the population lacks a column that forms the groups."""
    text = f"{share:.1%} of the population has no value for {listing(names)}, and is in no group."
    return [Note(text, serious=True, kind="ungrouped")] if share else []


def respelt_area_notes(name: str, pairs: Sequence[tuple[Any, Any]]) -> list[Note]:
    """A note that each of the `pairs` of labels, nonprob's and prob's, was taken for one area."""
    if not pairs:
        return []
    example = " and ".join(map(repr, pairs[0]))
    text = f"Labels of {name!r} that differ only in spelling, such as {example}, were matched."
    return [Note(text, kind="labels")]


def surplus_area_notes(table: str, labels: Sequence[Any]) -> list[Note]:
    """A note that a `table`, such as area_data, lists areas which neither sample has."""
    text = f"{table} also lists {listing(labels)}. prob does not, so they have no estimate."
    return [Note(text, kind="surplus areas")] if labels else []


def kept_gap_notes(names: Sequence[str], rows: float) -> list[Note]:
    """A warning that ``missing="keep"`` kept so many `rows` of nonprob, with gaps in `names`."""
    text = (
        f"nonprob has {counted(rows)} with a missing value in {listing(names)}. They were kept: in "
        "a pooled term their gaps are one more level, which the population lacks, and other gaps "
        "are filled from the other covariates."
    )
    return [Note(text, serious=True, kind="kept gaps")] if names else []


def dropped_level_notes(rows: str, faults: str, population_changed: bool) -> list[Note]:
    """A warning that ``unmatched="drop"`` left out `rows`, in the levels that `faults` names."""
    text = f"Some levels are in one sample only: {faults}. That left out {rows}."
    if population_changed:
        text += " The estimates are for the rest of the population."
    return [Note(text, serious=True, kind="dropped rows")]
