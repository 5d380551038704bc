"""The covariance of any weighted totals, with the error of both samples.

Calibration makes the total ``Σ_B w U`` behave as a regression estimator. Let q be the derivative of
a weight in its index, and ``G = (Σ_B q x x')⁻¹ Σ_B q x U'`` the regression of U on the calibrated
columns. A row of nonprob then has the error ``w (U - G'x)``, and the reference adds the design
covariance of ``Σ_A d G'x``. Where gaps were filled, each x also carries the row's effect on the
filled values.

For a few totals those errors are computed row by row. For many, their squares are expanded into
sums, so that a table of a thousand sparse columns costs little more than one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._inference.influence import inflated, prob_covariance, unsampled
from .._inference.intervals import degrees_of_freedom
from .._inference.weighted_rows import Entries
from .._references.design import Complete
from .._samples.samples import Samples
from .._solvers.calibration.calibrate import WeightFunction
from .._solvers.fit import Equation, Fit
from .._solvers.inverse_moments import Inverse, invert
from .._solvers.linalg import totals
from .._solvers.split_matrix import Matrix, SplitMatrix, added, combine_rows, cross_products
from .._stored import stored
from .._stored.population_fills import calibration_fields
from .._typing import Floats, Ints

# Up to this many totals, a pass over the rows for each is quicker than preparing the sums.
_FEW_TOTALS = 2
# Up to this many design columns, the reference's covariance of them all is computed and kept.
FEW_COLUMNS = 300
# Squaring clusters that each span more dummies than this would pair most levels with each other.
_MOST_DUMMIES_IN_A_CLUSTER = 30


@dataclass(frozen=True, eq=False)
class _UnitErrors:
    """E, the (units, p) errors that independent units cause in the totals of the columns."""

    matrix: Matrix

    def covariance(self, slopes: Floats) -> Floats:
        """``G'E'EG``: the covariance that they give the k combinations with (p, k) `slopes` G."""
        if self._cross_products is not None:
            return slopes.T @ (self._cross_products @ slopes)
        combined = self.matrix @ slopes
        return combined.T @ combined

    @cached_property
    def _cross_products(self) -> Matrix | None:
        """``E'E``; or None where it would be a dense table of levels by levels."""
        errors = self.matrix
        wide = isinstance(errors, SplitMatrix) and errors.shape[1] > FEW_COLUMNS
        if wide and errors.sparse.nnz > _MOST_DUMMIES_IN_A_CLUSTER * len(errors):
            return None
        return cross_products(errors)


@stored(from_format_2=calibration_fields)
@dataclass(frozen=True, eq=False)
class Calibration:
    """Calibrated weights, with all that the variance of an estimate from them needs."""

    samples: Samples
    fit: Fit  # from `calibration_fit`
    clusters: Ints | None = None  # numbers the rows that joined together, from 0
    # The method, starting weights and bounds. Release 1.1 did not store them.
    weight_function: WeightFunction | None = None
    # Whether the filled values add no error of their own, as in a result of release 1.1.
    fixed_fills: bool = False
    # What nonprob's variance is multiplied by, for levels with a single row or cluster.
    lone_factor: float = 1.0

    @property
    def counts(self) -> Floats:
        """How many people each row in use is."""
        return self.samples.counts

    @property
    def given_size(self) -> float | None:
        """The population size that the user gave, which has no error; or None."""
        return self.samples.size if self.samples.rescaled else None

    @cached_property
    def weights(self) -> Floats:
        """The weight of each row in use, with all its copies."""
        return np.asarray(self.fit.weights)[self.samples.nonprob_cell] * self.counts

    @cached_property
    def slopes(self) -> Floats:
        """q: the derivative of each row's weight in its index, with all its copies."""
        return np.asarray(self.equation.weight_slope)[self.samples.nonprob_cell] * self.counts

    @cached_property
    def degrees(self) -> int:
        """The degrees of freedom of an interval: at most the clusters less one."""
        degrees = degrees_of_freedom(self.samples)
        return degrees if self.clusters is None else min(degrees, self._cluster_count - 1)

    @property
    def equation(self) -> Equation:
        return self.fit.equations["weights"]

    @cached_property
    def x(self) -> tuple[Matrix, Matrix]:
        """The calibrated columns, on the cells of nonprob and of prob."""
        return self.equation.matrices(self.samples.cells)

    @cached_property
    def noise(self) -> Floats:
        """For each row, the factor from its weighted residual to its share of the error.

        It is ``sqrt(1 - 1/w) / (1 - leverage)``. With m clusters it is also multiplied by
        ``sqrt(m / (m - 1))``. Without any, the copies of a counted row joined independently, so
        it is divided by the root of their number. The root of `lone_factor` multiplies it too.
        """
        leverage = np.asarray(self.equation.weight_slope) * self.inverse.quadratic_forms(self.x[0])
        scale = np.sqrt(self.lone_factor * unsampled(np.asarray(self.fit.weights)))
        of_rows = (scale * inflated(leverage))[self.samples.nonprob_cell]
        if self.clusters is None:
            return of_rows / np.sqrt(self.counts)
        return of_rows * np.sqrt(self._cluster_count / (self._cluster_count - 1))

    @cached_property
    def fill_effects(self) -> tuple[SplitMatrix, SplitMatrix] | None:
        """`Filling.effects` on the calibrated columns, or None if no value was filled."""
        filling = self.samples.filling
        if filling is None or self.fixed_fills:
            return None
        assert self.fit.alpha is not None
        weights, width = np.asarray(self.fit.weights), self.x[0].shape[1]
        return filling.effects(self.samples.cells, weights, self.fit.alpha.columns, width)

    def covariance(self, u: Any, relative: bool = True) -> Floats:
        """The covariance of the totals ``Σ_B w U``, for a (rows, k) matrix U, dense or sparse.

        The totals are `relative` if they linearise an estimate that divides by the population
        size, such as a mean. Only a reference with replicate weights treats those differently.
        """
        if u.shape[1] <= _FEW_TOTALS:
            return np.add(*self._by_rows(u if isinstance(u, np.ndarray) else u.toarray(), relative))
        errors = self._errors_by_unit @ u
        own = errors.T @ errors
        own = own if isinstance(own, np.ndarray) else own.toarray()
        return own + self._from_calibration(u, errors, relative)

    def totals(self, entries: Entries, relative: bool = True) -> tuple[Floats, Floats]:
        """The weighted totals of the columns of a sparse matrix, and their covariance."""
        from scipy import sparse

        rows, columns, values, width = entries
        shape = len(self.weights), width
        sums = np.bincount(columns, values * self.weights[rows], width)
        if width <= _FEW_TOTALS:
            u = np.bincount(rows * width + columns, values, shape[0] * width).reshape(shape)
            return sums, self.covariance(u, relative)
        if self.clusters is not None or not (rows[1:] > rows[:-1]).all():
            u = sparse.csr_array((values, (rows, columns)), shape)
            return sums, self.covariance(u, relative)
        # No two columns share a row, so before calibration the totals are uncorrelated.
        starts = np.cumsum(np.bincount(rows + 1, minlength=shape[0] + 1))
        scaled = values * self._weighted_noise[rows]
        u, errors = (sparse.csr_array((own, columns, starts), shape) for own in (values, scaled))
        own = np.diag(np.bincount(columns, scaled**2, width))
        return sums, own + self._from_calibration(u, errors, relative)

    def variance_parts(self, u: Floats) -> tuple[Floats, Floats]:
        """The variances of the totals of a dense (rows, k) U, from the reference and from nonprob.

        The two add up to the diagonal of `covariance`.
        """
        reference, nonprob = self._by_rows(u, relative=True)
        return reference.diagonal(), nonprob.diagonal()

    def reference_covariance(self, slopes: Floats, relative: bool) -> Floats:
        """The design covariance of the k totals ``Σ_A d G'x``, for (p, k) `slopes` G."""
        count = slopes.shape[1]
        if isinstance(self.samples.design, Complete):
            return np.zeros((count, count))
        if count <= _FEW_TOTALS:
            return self._design_covariance(self.prob_columns @ slopes, relative)
        if relative not in self._of_reference:
            self._of_reference[relative] = self._prepare_reference(relative)
        return self._of_reference[relative](slopes)

    def _prepare_reference(self, relative: bool) -> Callable[[Floats], Floats]:
        """`reference_covariance` as a function of the slopes, which repeats no pass over prob.

        The exception is thousands of columns under a design that is no sum of squares.
        """
        samples, x = self.samples, self.prob_columns
        used = samples.on_design_rows(np.ones(len(samples.prob_rows), dtype=bool))
        split = isinstance(x, SplitMatrix)
        if split and (squares := samples.design.sums_of_squares(used if relative else None)):
            scales = np.full(len(samples.prob_rows), samples.weight_scale)
            by_cell = self._summing(scales, None, samples.prob_cell)
            parts = [
                (sign, _UnitErrors(combine_rows(by_unit[:, samples.prob_rows] @ by_cell, x)))
                for sign, by_unit in squares
            ]
            return lambda slopes: np.sum([sign * e.covariance(slopes) for sign, e in parts], axis=0)
        if x.shape[1] > FEW_COLUMNS:
            return lambda slopes: self._design_covariance(x @ slopes, relative)
        whole = self._design_covariance(np.asarray(x), relative)
        return lambda slopes: slopes.T @ whole @ slopes

    def _by_rows(self, u: Floats, relative: bool) -> tuple[Floats, Floats]:
        """The reference's and nonprob's parts of `covariance`, from each row's own error."""
        cell = self.samples.nonprob_cell
        by_cell = self.samples.by_nonprob_cell(self.slopes[:, None] * u)
        slopes = self.inverse.solve(totals(by_cell.T, self.x[0]).T)
        errors = self.weights[:, None] * (u - (self.x[0] @ slopes)[cell])
        if self.fill_effects:
            errors += self.counts[:, None] * (self.fill_effects[0] @ slopes)[cell]
        errors *= self.noise[:, None]
        if self.clusters is not None:
            errors = np.array([np.bincount(self.clusters, own) for own in errors.T]).T
        return self.reference_covariance(slopes, relative), errors.T @ errors

    def _from_calibration(self, u: Any, errors: Any, relative: bool) -> Floats:
        """What calibration adds to the covariance of U's totals; most often it is negative.

        `errors` are the units' errors in U before calibration. With E for their errors in x, the
        errors after it are ``errors - E G``, and this expands the square of that difference.
        """
        slopes = self.inverse.solve(np.asarray(combine_rows(u.T, self._sloped_x)).T)
        crossed = np.asarray(combine_rows(errors.T, self._errors_in_x.matrix)) @ slopes
        of_nonprob = self._errors_in_x.covariance(slopes) - crossed - crossed.T
        return of_nonprob + self.reference_covariance(slopes, relative)

    def _design_covariance(self, values: Floats, relative: bool) -> Floats:
        """The design covariance of the totals of (cells, k) values on the cells of prob."""
        cell, count = self.samples.prob_cell, values.shape[1]
        within = np.ones((len(cell), count), dtype=bool) if relative else None
        return prob_covariance(self.samples, values[cell], within)

    @property
    def _cluster_count(self) -> int:
        """The number of clusters in nonprob, which must have some."""
        assert self.clusters is not None
        return int(self.clusters.max()) + 1

    @cached_property
    def inverse(self) -> Inverse:
        """``(Σ_B q x x')⁻¹``, with any ridge penalties on its diagonal."""
        slopes = self.samples.cells.counts * np.asarray(self.equation.weight_slope)
        return invert(self.x[0], slopes, self.equation.ridge)

    @cached_property
    def _weighted_noise(self) -> Floats:
        """For each row, the factor from its unweighted residual to its share of the error."""
        return self.noise * self.weights

    @cached_property
    def _errors_by_unit(self) -> Any:
        """The sparse (units, rows) matrix from the rows' residuals to the units' errors.

        A unit is what joined independently: a cluster, or else a row.
        """
        return self._summing(self._weighted_noise, self.clusters, None)

    @cached_property
    def _sloped_x(self) -> Matrix:
        """(rows, p) ``q x``: each row's calibrated columns, times the slope of its weight."""
        return combine_rows(self._summing(self.slopes, None, self.samples.nonprob_cell), self.x[0])

    @cached_property
    def _errors_in_x(self) -> _UnitErrors:
        """The error that each unit of nonprob causes in the totals of the calibrated columns."""
        cell = self.samples.nonprob_cell
        errors = combine_rows(self._summing(self._weighted_noise, self.clusters, cell), self.x[0])
        if self.fill_effects:
            summing = self._summing(-self.noise * self.counts, self.clusters, cell)
            errors = added(errors, combine_rows(summing, self.fill_effects[0]))
        return _UnitErrors(errors)

    @cached_property
    def prob_columns(self) -> Matrix:
        """The calibrated columns on the cells of prob, plus their effects through the fills."""
        return added(self.x[1], self.fill_effects[1]) if self.fill_effects else self.x[1]

    @cached_property
    def _of_reference(self) -> dict[bool, Callable[[Floats], Floats]]:
        """What `_prepare_reference` has returned, by `relative`."""
        return {}

    @staticmethod
    def _summing(values: Floats, into: Ints | None, out_of: Ints | None) -> Any:
        """A sparse matrix that multiplies by one of `values` for each row, and then adds up.

        It has ``values[i]`` at ``(into[i], out_of[i])``. So `out_of` picks each row's cell, and
        `into` sums the rows of each cluster. None, for either, is the row's own number.
        """
        from scipy import sparse

        rows = np.arange(len(values))
        columns = rows if out_of is None else out_of
        if into is None:
            return sparse.csr_array((values, columns, np.arange(len(values) + 1)))
        return sparse.csr_array((values, (into, columns)))
