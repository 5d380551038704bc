"""Calibrated weights as a `Fit`, with the estimating equation that their variance needs."""

import numpy as np

from ..._typing import Floats, Ints
from ..cells import Cells
from ..fit import Equation, Fit
from ..split_matrix import Matrix
from .calibrate import Solution


def calibration_fit(
    cells: Cells,
    columns: Ints,
    found: Solution,
    x: tuple[Matrix, Matrix] | None = None,
    ridge: Floats | None = None,
) -> Fit:
    """The `Fit` of weights that solve ``Σ_A d x - Σ_B w x - ridge·θ = 0``.

    x is these `columns` of the design matrices, unless the matrices `x` are given instead.
    """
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
