"""Groups of the population other than the areas, for `SmallAreas.by`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._checks.area_concerns import ungrouped_notes, unmodelled_group_notes
from .._formulas.evaluation import evaluate
from .._formulas.expressions import Factor
from .._frames.columns import Columns
from .._frames.harmonise import harmonise
from .._frames.variables import Variable
from .._messages import Note, fold
from .._samples.grouping import factors_of
from .._stored import stored
from .._typing import Floats, Ints
from ..errors import DataError
from .area_input import with_names
from .area_samples import AreaSamples
from .pooled_terms import joint_codes
from .poststratification import Poststratification

# A column with more distinct values than this that are not whole numbers is a quantity. A group for
# each of its values would be of no use.
_MOST_FRACTIONS = 50


class ReferenceGroups(NamedTuple):
    """Groups of the reference's rows in use."""

    codes: Ints  # each row's place in `index`, or ``len(index)`` if it is in no group
    index: pd.Index
    rows: Floats | None  # how many nonprob has in each; None if it lacks a column
    notes: list[Note]


@stored()
@dataclass(frozen=True, eq=False)
class GroupColumns:
    """The columns from which groups can be formed, on the rows in use."""

    prob: pd.DataFrame
    nonprob: pd.DataFrame  # only the columns that prob has too
    counts: Floats  # of the rows of nonprob
    nonprob_area: Ints
    area_data: pd.DataFrame
    modelled: tuple[str, ...]  # the columns that the model uses

    @classmethod
    def of(cls, cells: AreaSamples) -> "GroupColumns":
        """Keep all of the reference's columns, and the columns of nonprob that match them."""
        samples = cells.samples
        nonprob, prob = samples.frames
        shared = set(map(fold, prob.columns))
        columns = [place for place, name in enumerate(nonprob.columns) if fold(name) in shared]
        return cls(
            prob if len(prob) == len(samples.prob_rows) else prob.iloc[samples.prob_rows],
            nonprob.iloc[samples.nonprob_rows, columns].reset_index(drop=True),
            samples.counts,
            cells.area[cells.nonprob_cell],
            cells.area_data,
            cells.variables,
        )

    def groups(self, by: str | Sequence[str], cells: Poststratification) -> ReferenceGroups:
        """One group for each combination of the values of `by` that the reference has.

        `by` has columns of the reference or of `area_data`, or expressions in them.
        """
        names = Columns(with_names(Columns(self.prob, "prob"), self.area_data), "prob")
        factors, area = factors_of(by, names), cells.area[cells.row_cell]
        ways = [self._levels(factor, area) for factor in factors.values()]
        has_panel = all(len(way.values[1]) for way in ways)
        keys = [np.concatenate(way.values[: 1 + has_panel]) for way in ways]
        combination, combinations = joint_codes(keys)
        of_prob, of_nonprob = np.split(combination, [len(area)])
        complete = np.all([key[: len(area)] >= 0 for key in keys], axis=0)
        found, first = np.unique(of_prob[complete], return_index=True)
        if not len(found):
            raise DataError(f"No row of prob has a value for {' and '.join(factors)}.")
        group = np.full(combinations, len(found))
        group[found] = np.arange(len(found))
        examples = np.flatnonzero(complete)[first]
        labels = [
            pd.Index(way.levels, name=name)[way.values[0][examples]]
            for name, way in zip(factors, ways, strict=True)
        ]
        index = pd.MultiIndex.from_arrays(labels) if labels[1:] else labels[0]
        rows = None
        if has_panel:
            rows = np.bincount(group[of_nonprob], self.counts, len(found) + 1)[:-1]

        # A column that the model lacks gets a warning, unless it only sorts the areas into groups.
        modelled = set(map(fold, self.modelled))
        unmodelled = [
            name
            for (name, factor), way in zip(factors.items(), ways, strict=True)
            if not modelled.issuperset(map(fold, factor.variables))
            and joint_codes([area, way.values[0]])[1] > len(self.area_data)
        ]
        left_out = cells.row_weights @ ~complete / cells.row_weights.sum()
        notes = unmodelled_group_notes(unmodelled) + ungrouped_notes(list(factors), left_out)
        return ReferenceGroups(group[of_prob], index, rows, notes)

    def _levels(self, factor: Factor, prob_area: Ints) -> Variable:
        """A column or expression as a categorical variable. `prob_area` has each row's area.

        Unlike elsewhere, the first array of its values is the reference's. The second is nonprob's,
        and is empty if nonprob lacks a column.
        """
        pairs = {name: self._column(name, prob_area) for name in factor.variables}
        has_panel = all(own is not None for _, own in pairs.values())
        columns = {
            name: harmonise(name, theirs, own if has_panel else None, [])
            for name, (theirs, own) in pairs.items()
        }
        if factor.code is None:
            variable = columns[factor.label]
        else:
            gaps = [np.any([x.missing(i) for x in columns.values()], axis=0) for i in (0, 1)]
            known = np.flatnonzero(~gaps[0]), np.flatnonzero(~gaps[1])
            variable = evaluate(factor, {name: x.at(known) for name, x in columns.items()})
            is_condition = variable.boolean
            variable = variable.categorical() if is_condition else variable
            variable = variable.spread(known, (len(gaps[0]), len(gaps[1])))
        numbers = variable.values[0] if variable.levels is None else np.zeros(0)
        if variable.parts or len(pd.unique(numbers[numbers % 1 > 0])) > _MOST_FRACTIONS:
            raise DataError(f"{factor.label} is a quantity. To form groups, cut it into bands.")
        return variable.categorical()

    def _column(self, name: str, prob_area: Ints) -> tuple[pd.Series, pd.Series | None]:
        """A column on the reference's rows, and on those of nonprob if it can be had there."""
        if name not in self.prob.columns:
            by_area = self.area_data[name]
            return by_area.iloc[prob_area], by_area.iloc[self.nonprob_area]
        twins = Columns(self.nonprob, "nonprob").candidates(name)
        return self.prob[name], self.nonprob[twins[0]] if len(twins) == 1 else None
