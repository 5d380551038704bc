"""The areas of both samples under one set of labels, and tables that have a row for each area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks.area_concerns import respelt_area_notes, surplus_area_notes
from .._frames.columns import Columns, as_frame
from .._frames.harmonise import as_variable, harmonise
from .._frames.labels import match_labels
from .._inference.domains import group_sums
from .._messages import Note, fold, listing, name_rows
from .._typing import Bools, Floats, Ints
from ..errors import DataError


def coded(name: str, column: pd.Series) -> tuple[Ints, list[Any]]:
    """A column as codes into its tidied labels, with -1 where it is missing. Numbers are labels."""
    variable = as_variable(name, column).categorical()
    return variable.values[0], list(variable.levels or ())


@dataclass(frozen=True, eq=False)
class Areas:
    """The area of each row of nonprob and of the reference.

    `labels` has the reference's areas, as it spells them, and then any that only nonprob has.
    """

    name: str  # of the column in nonprob
    labels: list[Any]
    codes: tuple[Ints, Ints]  # into `labels`, and -1 where the area is missing
    populated: Ints  # the codes of the areas to which the reference gives any weight

    @classmethod
    def read(
        cls, name: str, nonprob: Columns, prob: Columns, weights: Floats, notes: list[Note]
    ) -> "Areas":
        """Match the labels of the area column `name` across both tables, so that 1 is "01".

        `weights` are those of prob's rows. A note is added to `notes` if any spelling differed.
        """
        own_codes, own_labels = coded(name, nonprob.frame[name])
        codes, labels = coded(name, prob.frame[prob.find(name, "area column")])
        places = match_labels(own_labels, labels)
        pairs = [(own, labels[at]) for own, at in zip(own_labels, places, strict=True) if at >= 0]
        notes += respelt_area_notes(name, [pair for pair in pairs if pair[0] != pair[1]])
        strays = np.flatnonzero(places < 0)
        places[strays] = len(labels) + np.arange(len(strays))
        populated = np.flatnonzero(group_sums(codes, weights, len(labels)) > 0)
        if len(populated) < 2:
            raise DataError(
                f"prob has {'only one area' if len(populated) else 'no area'} in {name!r}. mrp "
                "needs several. For one population mean, use integrative_fpm or weigh."
            )
        every_label = labels + [own_labels[stray] for stray in strays]
        return cls(name, every_label, (np.append(places, -1)[own_codes], codes), populated)

    def column(self, sample: int) -> pd.Categorical:
        """The areas of nonprob (0) or of the reference (1), as categories that both share.

        They are ordered, so that an area keeps its place in the results even if nonprob lacks it.
        """
        labels = pd.Index(self.labels, dtype=object)
        return pd.Categorical.from_codes(self.codes[sample], labels, ordered=True)

    def aligned(self, frame: pd.DataFrame, table: str, notes: list[Note]) -> pd.DataFrame:
        """Reorder a `frame` that is indexed by area, so that it has one row for each of `labels`.

        It must list every populated area exactly once. If not, a `DataError` names the areas, and
        calls the frame `table`. An area without any population gets no estimate, so it need not be
        listed: it is given a copy of a populated area's row, which is never used.
        """
        codes, labels = coded(self.name, pd.Series(frame.index.to_flat_index()))
        places = np.append(match_labels(labels, self.labels), -1)
        listed = places[codes]
        times = np.bincount(listed + 1, minlength=len(self.labels) + 1)[1:]
        if (times > 1).any():
            twice = listing(self.labels[area] for area in np.flatnonzero(times > 1))
            raise DataError(f"{table} lists {twice} more than once. Keep one row for each area.")
        unknown = [labels[place] for place in np.flatnonzero(places[:-1] < 0)]
        if len(lacking := self.populated[times[self.populated] == 0]):
            others = f" It has {listing(unknown, 4)}, which prob does not." if unknown else ""
            raise DataError(
                f"{table} lacks {len(lacking):,} of the {len(self.populated):,} areas of prob: "
                f"{listing(self.labels[area] for area in lacking)}.{others} Give it every area "
                "under prob's label, or take those areas out of prob."
            )
        notes += surplus_area_notes(table, unknown)
        rows = np.zeros(len(self.labels), dtype=int)
        rows[listed[listed >= 0]] = np.flatnonzero(listed >= 0)
        is_populated = np.isin(np.arange(len(rows)), self.populated)
        rows = np.where(is_populated, rows, rows[self.populated[0]])
        return frame.iloc[rows].set_axis(pd.Index(self.labels, dtype=object))


def read_area_data(area_data: Any, area: str) -> pd.DataFrame:
    """The columns of `area_data`, indexed by its areas.

    The areas are in a column that is named `area`, or else in the index.
    """
    frame = as_frame(
        area_data.to_frame() if isinstance(area_data, pd.Series) else area_data, "area_data"
    )
    columns, index = Columns(frame, "area_data"), frame.index
    is_named = fold(str(index.name)) == fold(area)
    # Unnamed whole numbers may be what is left of row numbers, so they are not taken for areas.
    has_labels = index.nlevels == 1 and index.name is None and index.dtype.kind not in "iu"
    if columns.candidates(area) or not (is_named or has_labels):
        return frame.set_index(columns.find(area, "area column"))
    return frame


def with_area_columns(
    table: Columns, sample: int, areas: Areas, area_data: pd.DataFrame, used: Sequence[str]
) -> pd.DataFrame:
    """The table of nonprob (0) or the reference (1), with the columns that describe its areas.

    Its area column gets the shared labels. It gains those columns of `area_data` that are `used`.
    """
    frame, codes = table.frame.copy(deep=False), areas.codes[sample]
    frame[table.find(areas.name)] = areas.column(sample)
    described = Columns(area_data, "area_data")
    for name in used:
        values = area_data[described.find(name)]
        is_unusable = (values.isna() | values.isin([np.inf, -np.inf])).to_numpy()
        if len(gaps := areas.populated[is_unusable[areas.populated]]):
            raise DataError(
                f"{name!r} in area_data is missing or infinite for "
                f"{listing(areas.labels[at] for at in gaps)}. Fill it in, or do not use it."
            )
        spread = values.iloc[codes].set_axis(frame.index)
        if table.candidates(name):
            name = table.find(name)
            _check_agrees(name, frame[name], spread, np.isin(codes, areas.populated), table.sample)
        frame[name] = spread
    return frame


def _check_agrees(name: str, own: pd.Series, spread: pd.Series, used: Bools, sample: str) -> None:
    """Refuse a column of a sample that has the name of one in `area_data`, but other values."""
    both = harmonise(name, own, spread, [])
    differ = used & ~both.missing(0) & ~np.isclose(*both.values, rtol=1e-6, atol=0)
    if differ.any():
        raise DataError(
            f"{sample} and area_data both have a column {name!r}, and they differ in "
            f"{name_rows(own.index, differ)} of {sample}. Rename or drop one of the two."
        )
