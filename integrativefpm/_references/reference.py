"""Whatever the user gave as `prob`, in one form."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from .._frames.columns import Columns, as_frame
from .._messages import Note
from .._typing import TableLike
from ..errors import DataError
from .census import Census
from .design import Complete, Design, Poisson
from .survey_design import SurveyDesign
from .totals import Totals

# What the argument `prob` may be.
ReferenceLike: TypeAlias = "TableLike | SurveyDesign | Census | Totals"


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference's rows and design, the columns that ``.`` leaves out, and its notes.

    For margins, `frame` lists their cells and the design's weights are those cells' shares.
    """

    frame: pd.DataFrame
    design: Design
    design_columns: frozenset[str]
    totals: Totals | None = None
    notes: tuple[Note, ...] = ()


def read_reference(prob: Any, weights: Any, nonprob: Columns | None = None) -> Reference:
    """`prob` and `weights` as a `Reference`. `nonprob` helps to tell covariates from counts."""
    if isinstance(prob, SurveyDesign | Census | Totals):
        if weights is not None:
            raise DataError(
                f"weights is for a plain DataFrame; a {type(prob).__name__} carries its own. "
                "Leave it out."
            )
        if isinstance(prob, Totals):
            design = Complete(prob._row_shares(), "margins")
            return Reference(prob._table(), design, frozenset(), prob, prob._notes)
        if isinstance(prob, Census) and prob._lazy:
            as_frame(prob._lazy[0], "The census")  # it says what takes a lazy table
        notes = prob._doubts(nonprob) if isinstance(prob, Census) else prob._notes
        return Reference(prob._frame, prob._design, prob._columns, notes=notes)
    frame = as_frame(prob, "prob")
    if weights is None:
        raise DataError(
            "prob needs its design weights: pass weights='column', or a SurveyDesign. If it is "
            "the whole population, pass Census(frame), or Census(frame, counts='column') if each "
            "row is a cell with its count."
        )
    values, column = Columns(frame, "prob").weights(weights)
    return Reference(frame, Poisson(values), frozenset([column] if column else []))
