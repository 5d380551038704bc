"""From a matrix of joint inclusion probabilities to a design."""

from typing import Any

import numpy as np
import pandas as pd

from .._survey.pairwise import Pairwise
from .._typing import Bools, Floats
from ..errors import DataError
from .tables import listing, name_rows

_ROUNDING = 1e-6
# Published weights often have two decimals.
_WEIGHT_ROUNDING = 0.005


def pairwise_design(index: pd.Index, weights: Floats | None, given: Any) -> Pairwise:
    """Check that `given` can be the joint inclusion probabilities of these rows."""
    joint = _matrix(index, given)

    def refuse(where: Bools, fault: str) -> None:
        if where.any():
            row, column = divmod(int(where.argmax()), len(index))
            raise DataError(
                f"joint_probabilities {fault}: the entry for the rows "
                f"{listing(index[[row, column]])} is {joint[row, column]:g}."
            )

    single = joint.diagonal()
    refuse(
        ~((joint > 0) & (joint <= 1 + _ROUNDING)),
        "must be above 0 and at most 1, since every pair of rows was sampled together",
    )
    refuse(np.abs(joint - joint.T) > _ROUNDING * joint, "must be symmetric")
    refuse(
        joint > single * (1 + _ROUNDING),
        "cannot exceed either row's own probability, which belongs on the diagonal",
    )
    refuse(
        joint < single + single[:, None] - 1 - _ROUNDING,
        "cannot be below the sum of the two rows' own probabilities less 1",
    )
    if weights is None:
        weights = 1 / single
    differs = (weights > 0) & (np.abs(weights * single - 1) > _WEIGHT_ROUNDING)
    if differs.any():
        row = int(differs.argmax())
        raise DataError(
            f"weights are not 1 over the diagonal of joint_probabilities in "
            f"{name_rows(index, differs)}, such as {weights[row]:g} against {1 / single[row]:g}. "
            "Put the matrix in the row order of frame, or leave weights out."
        )
    kernel = 1 - np.outer(single, single) / ((joint + joint.T) / 2)
    np.fill_diagonal(kernel, np.maximum(1 - single, 0))
    return Pairwise(weights, kernel)


def _matrix(index: pd.Index, given: Any) -> Floats:
    wanted = f"joint_probabilities must be a {len(index):,} by {len(index):,} matrix of numbers"
    try:
        joint = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{wanted}, none of them missing.") from error
    if joint.shape != (len(index), len(index)):
        raise DataError(f"{wanted}, one for each pair of rows; its shape is {joint.shape}.")
    if isinstance(given, pd.DataFrame):
        labels = given.index
        if not labels.equals(index) and labels.isin(index).all():
            raise DataError(
                "joint_probabilities has the row labels of frame in another order, so it could "
                "be matched by label or by position. Pass an array in the row order of frame."
            )
    return joint
