"""The influence engine: how much each row of either sample moves an estimate.

The notation is that of Yang, Kim & Song. A is the reference, whose design weights are d. B is
nonprob, whose fitted weights are w. The outcome model's prediction is m.

An estimate is the root of an estimating function, ``Σ_B w U_B + Σ_A d U_A = 0``, which is scaled so
that its derivative in the estimate is -1. A row's influence has two parts. One is its own term in
that sum. The other is its effect on the coefficients behind w and m, whose equations are in the
`Fit`. That effect is the row's term in those equations times the *adjoints*, which say how much the
estimate moves for a unit change in each equation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._samples.samples import Samples
from .._solvers.cells import Cells
from .._solvers.fit import Equation, Fit
from .._solvers.inverse_moments import leverage
from .._solvers.linalg import gram, times, totals
from .._typing import Bools, Floats, Ints
from ..errors import ConvergenceError

# A row that is alone in its level has a leverage of 1. The cap keeps its variance finite.
_MAX_LEVERAGE = 0.95


@dataclass(frozen=True, eq=False)
class EstimatingFunction:
    """k estimating functions at their solution, as (rows, k) arrays."""

    nonprob: Floats  # U_B
    prob: Floats | None = None  # U_A
    # The derivatives of U_B and U_A in the outcome model's prediction, where they use it.
    in_prediction: tuple[Floats, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Influences:
    """The first-order effect of each row on each of k estimates."""

    nonprob: Floats  # (rows, k), of one more copy of the row
    prob: Floats  # (rows, k), of one more unit of the row's design weight
    outcome: Floats  # (cells, k), of one more unit of a row's outcome, through the models alone


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A fit's stacked estimating equations, linearised at their root."""

    samples: Samples
    fit: Fit

    def influences(self, u: EstimatingFunction, adjoints: Floats | None = None) -> Influences:
        """Each row's effect on the estimates that solve `u`.

        If `samples` is only a block of a larger table, pass that whole table's `adjoints`.
        """
        samples, cells, equations = self.samples, self.samples.cells, self.fit.equations
        if adjoints is None:
            adjoints = solve_adjoints(self.jacobian, self._gradient(u))
        ends = np.cumsum([len(equation.columns) for equation in equations.values()])
        cell, prob_cell = row_cells(samples)
        k = u.nonprob.shape[1]
        # Through the coefficients: in B the effect of a row with its cell's mean outcome, and its
        # slope in the outcome; in A the effects of a unit of design weight, and of a row as such.
        level, slope = (np.zeros((len(cells.counts), k)) for _ in range(2))
        per_unit, per_row = np.zeros((2, len(cells.design_weights), k))
        for equation, adjoint in zip(
            equations.values(), np.split(adjoints, ends[:-1]), strict=True
        ):
            in_b, in_a = (times(x, adjoint) for x in equation.matrices(cells))
            for total, index, score in (
                (level, in_b, equation.nonprob),
                (slope, in_b, equation.outcome),
                (per_unit, in_a, equation.prob),
                (per_row, in_a, equation.prob_row),
            ):
                if score is not None:
                    total += index * score[:, None]
        # The equations hold each cell's mean outcome, and are linear in a row's distance from it.
        nonprob = self.weights[cell, None] * u.nonprob + level[cell]
        nonprob += slope[cell] * (samples.y - cells.y[cell])[:, None]
        rows_per_unit = (samples.prob_counts / samples.design_weights)[:, None]
        prob = per_unit[prob_cell] + per_row[prob_cell] * rows_per_unit
        return Influences(
            nonprob, prob if u.prob is None else u.prob + prob, slope / samples.y_scale
        )

    @cached_property
    def weights(self) -> Floats:
        """w in each cell, which is 0 for a pure prediction."""
        weights = self.fit.weights
        return np.zeros_like(self.samples.cells.counts) if weights is None else weights

    @cached_property
    def inflation(self) -> Floats:
        """``1 / (1 - h)`` in each cell, where h is one row's leverage in the fit's regressions."""
        cells, smoother = self.samples.cells, self.fit.smoother
        hat = np.zeros_like(cells.counts) if self.fit.ridge is None else self.fit.ridge.leverage
        if smoother is not None and len(smoother[0]):
            hat = hat + leverage(cells.both(smoother[0])[0], smoother[1], cells.counts)
        return inflated(hat)

    def _gradient(self, u: EstimatingFunction) -> Floats:
        """The (coefficients, k) derivatives of the summed estimating functions, through w and m."""
        samples, cells = self.samples, self.samples.cells
        counts = samples.counts[:, None]
        by_weight = samples.by_nonprob_cell(counts * u.nonprob)
        gradients = []
        for equation in self.fit.equations.values():
            x_nonprob, x_prob = equation.matrices(cells)
            gradient = np.zeros((len(equation.columns), by_weight.shape[1]))
            if equation.weight_slope is not None:
                gradient += totals(equation.weight_slope * by_weight.T, x_nonprob).T
            if equation.mean_slope is not None and u.in_prediction is not None:
                in_b = self.weights[:, None] * samples.by_nonprob_cell(counts * u.in_prediction[0])
                in_a = samples.by_prob_cell(samples.design_weights[:, None] * u.in_prediction[1])
                slopes = [samples.y_scale * part[:, None] for part in equation.mean_slope]
                gradient += totals((slopes[0] * in_b).T, x_nonprob).T
                gradient += totals((slopes[1] * in_a).T, x_prob).T
            gradients.append(gradient)
        return np.vstack(gradients)

    @cached_property
    def jacobian(self) -> Floats:
        """The derivatives of all the fit's equations in all of its coefficients."""
        return jacobian(self.samples.cells, self.fit.equations)


def solve_adjoints(jacobian: Floats, gradient: Floats) -> Floats:
    """The (coefficients, k) change in k estimates for a unit change in each of the fit's equations.

    `jacobian` has the equations' derivatives in the coefficients, and `gradient` the estimates'.
    """
    try:
        return -np.linalg.solve(jacobian.T, gradient)
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            "The estimating equations are singular at their solution, so there is no standard "
            "error. Use fewer terms, or merge rare levels."
        ) from None


def row_cells(samples: Samples) -> tuple[Ints | slice, Ints | slice]:
    """The cell of each row of nonprob, and of each row of prob, for use as an index.

    Where every row is a cell of its own, the index is a slice, which saves a copy.
    """
    cells, whole = samples.cells, slice(None)
    return (
        whole if len(cells.counts) == len(samples.nonprob_cell) else samples.nonprob_cell,
        whole if len(cells.design_weights) == len(samples.prob_cell) else samples.prob_cell,
    )


def jacobian(cells: Cells, equations: Mapping[str, Equation]) -> Floats:
    """The derivatives of the stacked equations in the stacked coefficients, summed over `cells`."""
    rows = []
    for equation in equations.values():
        row = []
        for name, other in equations.items():
            block = np.zeros((len(equation.columns), len(other.columns)))
            same = equation.x is other.x and np.array_equal(equation.columns, other.columns)
            for sample, slope in enumerate(equation.slopes.get(name, ())):
                if slope is not None and block.size:
                    right = None if same else other.matrices(cells)[sample]
                    block += gram(equation.matrices(cells)[sample], slope, right)
            if other is equation and equation.ridge is not None:
                block -= np.diag(equation.ridge)
            row.append(block)
        rows.append(row)
    return np.block(rows)


def prob_covariance(samples: Samples, influence: Floats, within: Bools | None = None) -> Floats:
    """V1: the (k, k) design covariance of the reference's (rows, k) influences.

    `within` marks the rows whose weights each estimate divides by, as in `Design.covariance`.
    """
    values = samples.on_design_rows(influence * samples.weight_scale)
    return samples.design.covariance(
        values, None if within is None else samples.on_design_rows(within)
    )


def inflated(leverage: Floats) -> Floats:
    """``1 / (1 - h)``, which undoes the shrinking of a residual by its leverage."""
    return 1 / (1 - np.minimum(leverage, _MAX_LEVERAGE))


def unsampled(weights: Floats) -> Floats:
    """``1 - π``, the finite population correction of rows whose `weights` are ``1 / π``.

    It is 0 for a weight from 0 to 1, since a unit that is sure to join adds no variance. A
    negative weight is no inverse probability, and gets no correction.
    """
    return np.where(weights < 0, 1.0, 1 - 1 / np.maximum(weights, 1))
