"""Adding a constant to a linear predictor, so that the mean prediction is a known figure."""

import numpy as np

from ..._typing import Floats, Ints
from ...errors import ConvergenceError
from ..losses import Family

_MOST_STEPS = 200
# A target is met once a further step would move the predictor by less than this.
_MET = 1e-11


def shifts_to_targets(
    family: Family, predictor: Floats, sizes: Floats, groups: Ints, targets: Floats
) -> Floats:
    """For each group of cells, the constant δ for which ``Σ sizes m(predictor + δ) / Σ sizes`` is
    its target.

    The mean rises with δ, so Newton's method is kept inside a bracket that holds the root.
    """
    count, linked = len(targets), family.intercept(targets)
    shares = sizes / np.bincount(groups, sizes, count)[groups]
    low, high = linked - predictor.max(), linked - predictor.min()
    shifts = linked - np.bincount(groups, shares * predictor, count)
    for _ in range(_MOST_STEPS):
        means, slopes = family.derivatives(predictor + shifts[groups])
        gaps = targets - np.bincount(groups, shares * means, count)
        steps = gaps / np.maximum(np.bincount(groups, shares * slopes, count), 1e-300)
        met = (np.abs(steps) < _MET) | (np.abs(gaps) < 1e-14 * np.abs(targets))
        if met.all():
            return shifts
        low, high = np.where(gaps > 0, shifts, low), np.where(gaps < 0, shifts, high)
        inside = (low < shifts + steps) & (shifts + steps < high)
        shifts = np.where(met, shifts, np.where(inside, shifts + steps, (low + high) / 2))
    raise ConvergenceError(
        "No shift of the predictions meets the known figure. Check that overall and known are on "
        "the scale of the panel's columns."
    )
