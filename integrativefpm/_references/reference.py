"""Whatever the user gave as `prob`, in one form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._frames.columns import Columns, as_frame
from .._messages import Note
from .._typing import TableLike
from ..errors import DataError
from .census import Census
from .design import Complete, Design, Poisson
from .survey_design import SurveyDesign
from .totals import Totals

# One reference, and what the argument `prob` may be: one reference, or a list of them.
OneReference: TypeAlias = "TableLike | SurveyDesign | Census | Totals"
ReferenceLike: TypeAlias = "OneReference | Sequence[OneReference]"


@dataclass(frozen=True, eq=False)
class Reference:
    """One reference: its rows, their design, the columns that ``.`` leaves out, and its notes.

    For margins, `frame` lists their cells and the design's weights are those cells' shares.
    """

    frame: pd.DataFrame
    design: Design
    design_columns: frozenset[str]
    totals: Totals | None = None
    notes: tuple[Note, ...] = ()

    @cached_property
    def columns(self) -> Columns:
        """The frame's columns, which can be found by name."""
        return Columns(self.frame, "Totals" if self.totals else "prob")


def read_reference(prob: Any, weights: Any, nonprob: Columns | None = None) -> Reference:
    """One reference and its `weights` as a `Reference`.

    `nonprob` helps to tell a census's covariates from a column of counts that was not declared.
    """
    if _has_own_weights(prob):
        if weights is not None:
            raise DataError(
                f"weights is for a plain DataFrame; a {type(prob).__name__} carries its own. "
                "Leave it out."
            )
        if isinstance(prob, Totals):
            design = Complete(prob._row_shares(), "margins")
            return Reference(prob._table(), design, frozenset(), prob, prob._notes)
        if isinstance(prob, Census) and prob._lazy:
            as_frame(prob._lazy[0], "The census")  # it raises, and says what takes a lazy table
        notes = prob._doubts(nonprob) if isinstance(prob, Census) else prob._notes
        return Reference(prob._frame, prob._design, prob._columns, notes=notes)
    frame = as_frame(prob, "prob")
    if weights is None:
        raise DataError(
            "prob needs its design weights: pass weights='column', or a SurveyDesign. If it is "
            "the whole population, pass Census(frame), or Census(frame, counts='column') if each "
            "row is a cell with its count. If it is a table of margins, with a variable, a level "
            "and a value in each row, pass Totals.from_frame(frame)."
        )
    values, column = Columns(frame, "prob").weights(weights)
    return Reference(frame, Poisson(values), frozenset([column] if column else []))


def read_references(prob: Any, weights: Any, nonprob: Columns | None = None) -> list[Reference]:
    """The references in `prob`, which is one of them or a list, in the user's order."""
    pairs = with_weights(prob, weights)
    if len(pairs) == 1:
        return [read_reference(*pairs[0], nonprob)]
    references = []
    for place, (one, own_weights) in enumerate(pairs):
        try:
            if isinstance(one, Census) and one._lazy:
                raise DataError(
                    "A list takes no lazy census. Count its cells with a group-by, collect them, "
                    "and pass Census(cells, counts='column')."
                )
            references.append(read_reference(one, own_weights, nonprob))
        except DataError as error:
            raise DataError(about_reference(place, str(error))) from None
    return references


def with_weights(prob: Any, weights: Any) -> list[tuple[Any, Any]]:
    """Each reference in `prob`, paired with its own value of the argument `weights`.

    With a list of references, one value of `weights` serves every plain table among them. A list
    gives one value for each reference, with None for those that carry their own weights.
    """
    if not isinstance(prob, list | tuple):
        return [(prob, weights)]
    if not prob:
        raise DataError("prob is an empty list. Give at least one SurveyDesign, Census or Totals.")
    if isinstance(weights, list | tuple) and all(map(_could_be_weights, weights)):
        if len(weights) != len(prob):
            raise DataError(
                f"weights has {len(weights)} entries, but prob has {len(prob)} references. Give "
                "one for each, with None for a SurveyDesign, Census or Totals."
            )
        return list(zip(prob, weights, strict=True))
    if all(map(_has_own_weights, prob)):  # `read_reference` then refuses any weights
        return [(one, weights) for one in prob]
    return [(one, None if _has_own_weights(one) else weights) for one in prob]


def about_reference(place: int, text: str) -> str:
    """A message about the reference at this place (from 0) of a list, which says which it is."""
    return f"Reference {place + 1}: {text}"


def _has_own_weights(prob: Any) -> bool:
    """Whether this reference carries its weights, as a plain table does not."""
    return isinstance(prob, SurveyDesign | Census | Totals)


def _could_be_weights(entry: Any) -> bool:
    """Whether an entry of a list is one reference's weights, rather than one row's weight."""
    return entry is None or isinstance(entry, str) or np.ndim(entry) == 1
