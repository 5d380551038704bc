"""Any estimate from calibrated weights, with the error of both samples.

For totals ``Σ_B w U``, the influence engine gives ``w (U - G'x)`` in nonprob and ``G'x`` in the
reference, where G regresses U on the calibrated columns. Here the squares of those influences are
expanded into sums, so that a table of a thousand sparse columns costs little more than one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._inference.influence import Linearisation, inflated, prob_covariance, unsampled
from .._inference.intervals import degrees_of_freedom
from .._inference.weighted_rows import Entries
from .._samples.samples import Samples
from .._solvers.fit import Equation, Fit
from .._stored import stored
from .._typing import Floats, Ints


@stored()
@dataclass(frozen=True, eq=False)
class Calibration:
    """Weights from `calibration_fit`. `clusters` numbers the rows that joined together."""

    samples: Samples
    fit: Fit
    clusters: Ints | None = None

    @cached_property
    def weights(self) -> Floats:
        """Of each row in use, with all its copies."""
        return np.asarray(self.fit.weights)[self.samples.nonprob_cell] * self.samples.counts

    @cached_property
    def degrees(self) -> int:
        degrees = degrees_of_freedom(self.samples)
        return degrees if self.clusters is None else min(degrees, max(int(self.clusters.max()), 1))

    @cached_property
    def equation(self) -> Equation:
        return self.fit.equations["weights"]

    @cached_property
    def inverse(self) -> Floats:
        """``(Σ_B q x x')⁻¹``, where q is the weight's derivative in its index."""
        return np.linalg.pinv(
            -Linearisation(self.samples, self.fit).jacobian, 1e-13, hermitian=True
        )

    @cached_property
    def noise(self) -> Floats:
        """For each row, the factor from its weighted residual to its share of the error."""
        samples, cell = self.samples, self.samples.nonprob_cell
        x, slopes = self.equation.matrices(samples.cells)[0], np.asarray(self.equation.weight_slope)
        inflation = inflated(slopes * np.einsum("ij,ij->j", self.inverse @ x.T, x.T))
        factors = (np.sqrt(unsampled(np.asarray(self.fit.weights))) * inflation)[cell]
        if self.clusters is None:  # the copies of a row joined independently
            return factors / np.sqrt(samples.counts)
        return factors * np.sqrt(1 + 1 / max(self.clusters.max(), 1))

    @cached_property
    def _errors(self) -> Floats:
        return self.noise * self.weights

    @cached_property
    def _units(self) -> Any:
        """The sparse (units, rows) matrix that sums weighted residuals within clusters."""
        from scipy import sparse

        rows = np.arange(len(self.weights))
        units = rows if self.clusters is None else self.clusters
        return sparse.csr_array((self._errors, (units, rows)))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """What a row's U multiplies, for G and for its covariance with x; and x's own moments."""
        samples, cell = self.samples, self.samples.nonprob_cell
        x = np.ascontiguousarray(self.equation.matrices(samples.cells)[0][cell])
        slopes = np.asarray(self.equation.weight_slope)[cell] * samples.counts
        summed = self._units @ x
        return np.hstack([slopes[:, None] * x, self._units.T @ summed]), summed.T @ summed

    @cached_property
    def _of_reference(self) -> dict[bool, Floats]:
        return {}

    def reference_covariance(self, relative: bool) -> Floats:
        """Of the totals of x. For estimates that are `relative` to N, replicates rescale to it."""
        if relative not in self._of_reference:
            cells, filling = self.samples.cells, self.samples.filling
            x = self.equation.matrices(cells)[1]
            if filling and self.fit.alpha:  # the means that fill gaps come from the reference too
                columns = self.fit.alpha.columns
                slopes = np.zeros((len(cells.names), x.shape[1]))
                slopes[columns, np.arange(len(columns))] = 1
                x = x + filling.influences(cells, np.asarray(self.fit.weights), slopes)[1]
            x = x[self.samples.prob_cell]
            within = np.ones(x.shape, dtype=bool) if relative else None
            self._of_reference[relative] = prob_covariance(self.samples, x, within)
        return self._of_reference[relative]

    def covariance(self, u: Any, relative: bool = True, own: Floats | None = None) -> Floats:
        """V1 + V2 of the totals ``Σ_B w U``, for a (rows, k) matrix U, dense or sparse.

        `own` is their covariance without any calibration, for a caller that has it cheaply.
        """
        multipliers, squares = self._moments
        sums = u.T @ multipliers
        slopes, products = sums[:, : len(squares)] @ self.inverse, sums[:, len(squares) :]
        if own is None:
            summed = self._units @ u
            own = summed.T @ summed if isinstance(u, np.ndarray) else (summed.T @ summed).toarray()
        crossed = products @ slopes.T
        through_x = slopes @ (squares + self.reference_covariance(relative)) @ slopes.T
        return own - crossed - crossed.T + through_x

    def totals(self, entries: Entries, relative: bool = True) -> tuple[Floats, Floats]:
        """The weighted totals of the columns, and their covariance."""
        from scipy import sparse

        rows, columns, values, width = entries
        shape, own = (len(self.weights), width), None
        if self.clusters is None and (rows[1:] > rows[:-1]).all():  # no two columns share a row
            starts = np.cumsum(np.bincount(rows + 1, minlength=shape[0] + 1))
            u = sparse.csr_array((values, columns, starts), shape)
            own = np.diag(np.bincount(columns, (values * self._errors[rows]) ** 2, width))
        else:
            u = sparse.csr_array((values, (rows, columns)), shape)
        totals = np.bincount(columns, values * self.weights[rows], width)
        return totals, self.covariance(u, relative, own)
