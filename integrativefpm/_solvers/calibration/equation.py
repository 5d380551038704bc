"""Calibrated weights as a `Fit`, with the estimating equation that their variance needs."""

import numpy as np

from ..._typing import Floats, Ints
from ..cells import Cells
from ..fit import Equation, Fit
from .calibrate import Calibrated


def calibration_fit(
    cells: Cells,
    columns: Ints,
    found: Calibrated,
    x: tuple[Floats, Floats] | None = None,
    ridge: Floats | None = None,
) -> Fit:
    """The `Fit` of weights calibrated on `columns`, or on matrices `x` with a `ridge` penalty."""
    equation = Equation(
        columns,
        {"weights": (-cells.counts * found.slopes, None)},
        nonprob=-found.weights,
        prob=np.ones_like(cells.design_weights),
        weight_slope=found.slopes,
        x=x,
        ridge=ridge,
    )
    return Fit({"weights": equation}, found.weights, own_size=True)
