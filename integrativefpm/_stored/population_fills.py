"""Opening a `Weighted` of release 1.1 whose covariates had gaps.

That release filled the gaps of both samples with the population's mean. The filled values are in
the stored matrices, so the weights and estimates need nothing. The variance does: the error of
those means came from the reference alone, and is added here to the reference's rows once for all.
"""

from dataclasses import replace

import numpy as np

from .tree import State


def filling_fields(state: State) -> State:
    """The fields of a `Filling`, without the flag that chose between two ways to fill."""
    return {name: field for name, field in state.items() if name != "from_population"}


def calibration_fields(state: State) -> State:
    """The fields of a `Calibration`, from those of format 2. Later ones are unchanged."""
    samples, fit = state["samples"], state["fit"]
    if "fixed_fills" in state or samples.filling is None:
        return state
    cells, d = samples.cells, samples.cells.design_weights
    effects = np.zeros_like(cells.x_prob)
    for columns, gaps in zip(samples.filling.columns, samples.filling.gaps, strict=True):
        known = d * ~gaps[1]
        deviations = cells.x_prob[:, columns] - known @ cells.x_prob[:, columns] / known.sum()
        # The mean stands in the gaps of both samples, on opposite sides of the equations.
        unanswered = d @ gaps[1] - (cells.counts * fit.weights) @ gaps[0]
        effects[:, columns] = ~gaps[1][:, None] * deviations * unanswered / known.sum()
    equation = fit.equations["weights"]
    nonprob, prob = equation.matrices(cells)
    prob = prob.copy()
    prob[:, : len(fit.alpha.columns)] += effects[:, fit.alpha.columns]
    equations = {"weights": replace(equation, x=(nonprob, prob))}
    return state | {"fit": replace(fit, equations=equations), "fixed_fills": True}
