"""The mean of any group of the population, with its error.

The error is the distance to the true mean of the group's people, and has four sources:

1. The models' coefficients. With g the gradient of the mean in them, this is ``g'Cg``.
2. The people themselves, who vary around their cell's prediction. This matters in a small area.
3. The reference, if it is a survey, since it gives the group's mix of cells only roughly.
4. The figure that the areas are shifted to add up to, if it has a standard error.

People who are in nonprob need no prediction. So the first two sources count only the others, and
the known residuals of those in nonprob count as a known error.

A shift to `overall` takes away the error that all groups have in common. Each source then enters as
``error of the group - λ × error of the whole``, where λ is how far the group moves when the whole
is moved by one unit.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np

from .._references.design import Complete
from .._typing import Floats
from .group_gradients import Gradients, linearise
from .poststratification import Poststratification

# A survey's variances are found for this many groups at a time, which bounds the memory.
_GROUPS_AT_A_TIME = 8
# A share below this is taken for rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class GroupErrors:
    """The variances of k estimates by source of error, on the model's scale."""

    cells: Poststratification
    gradients: Gradients

    @property
    def est(self) -> Floats:
        return self.gradients.est

    @cached_property
    def model_variance(self) -> Floats:
        """(k,) each estimate's variance from the coefficients, and from the `overall` figure."""
        variance = (self._pull * (self.cells.overall_se or 0)) ** 2
        for own, whole in self._model_parts():
            squares = np.asarray((own * own).sum(axis=1)).ravel()
            if whole is not None:
                squares = self._less_common(squares, own @ whole, whole @ whole)
            variance = variance + squares
        return np.maximum(variance, 0)

    @cached_property
    def people_variance(self) -> Floats:
        """(k,) each estimate's variance from individuals, who vary around their prediction."""
        own, whole = self.gradients, self._whole
        if whole is None:
            return own.people_covariance(own.noise)
        shared = own.people_covariance(whole.noise[:, own.cell])
        parts = own.people_covariance(own.noise), shared, whole.people_covariance(whole.noise)
        return np.maximum(self._less_common(*parts), 0)

    @cached_property
    def reference_variance(self) -> Floats:
        """(k,) each estimate's variance from sampling the reference. It is 0 for a census."""
        if isinstance(self.cells.survey, Complete):
            return np.zeros_like(self.est)
        own = self.gradients
        influence, common = own.influence(), None
        if self._whole is not None:
            common = self._whole.influence().toarray()[self._whole.row_piece]
        variance = np.empty(len(self.est))
        for block in _blocks(len(variance)):
            values = influence[:, block].toarray()[own.row_piece]
            if common is not None:
                values -= common * self._pull[block]
            variance[block] = self._design_variances(values)
        return variance + self._missed_variance(variance)

    def draws(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """(count, k) normal draws of the models' errors, and of the other errors.

        The groups must be the areas. A survey's errors are drawn as independent between them.
        """
        model = np.zeros((count, len(self.est)))
        common = (self.cells.overall_se or 0) * rng.standard_normal(count)
        for own, whole in self._model_parts():
            normal = rng.standard_normal((own.shape[1], count))
            model += (own @ normal).T
            if whole is not None:
                common -= whole @ normal
        own = self.gradients
        people = np.sqrt(own.people_covariance(own.noise)) * rng.standard_normal(model.shape)
        if self._whole is not None:
            people -= np.outer(people @ own.sizes / own.sizes.sum(), self._pull)
        survey = np.sqrt(self.reference_variance) * rng.standard_normal(model.shape)
        return model + np.outer(common, self._pull), people + survey

    @cached_property
    def _whole(self) -> Gradients | None:
        """The gradients of the population's mean, if the areas add up to a given figure."""
        if self.cells.overall_se is None:
            return None
        return linearise(self.cells, np.zeros_like(self.cells.row_cell), 1)

    @cached_property
    def _pull(self) -> Floats:
        """(k,) λ: how far each estimate moves when `overall` moves by 1. Without it, λ is 0."""
        slopes = self.gradients.slopes
        return np.zeros_like(slopes) if self._whole is None else slopes / self._whole.slopes

    def _less_common(self, own: Floats, shared: Floats, whole: Floats) -> Floats:
        """The variance of ``group - λ whole``, from their variances and their covariance."""
        return own - 2 * self._pull * shared + self._pull**2 * whole

    def _model_parts(self) -> Iterator[tuple[Any, Floats | None]]:
        """The matrices of `Posterior.error_parts`, in pairs: the groups', and the population's.

        The population's has one row, and is given as a vector. It is None without `overall`.
        """
        whole = self._whole
        rows = repeat(None) if whole is None else map(_only_row, whole.model_parts(self.cells))
        return zip(self.gradients.model_parts(self.cells), rows, strict=False)

    def _design_variances(self, values: Floats) -> Floats:
        """The design variance of each column's weighted total. `values` has the rows in use."""
        survey, rows = self.cells.survey, self.cells.rows
        on_all_rows = np.zeros((len(survey.weights), values.shape[1]))
        on_all_rows[rows] = values * self._weight_scale
        return np.diag(survey.covariance(on_all_rows))

    @property
    def _weight_scale(self) -> float:
        """What `population_size` multiplied the design's weights by, or 1 if it was not given."""
        return float(self.cells.row_weights[0] / self.cells.survey.weights[self.cells.rows[0]])

    def _missed_variance(self, measured: Floats) -> Floats:
        """(k,) the variance to add to the `measured` one, for groups with few survey rows.

        A design variance measures how the rows vary around their own group's mean. It is therefore
        too small in a group of few rows or clusters, and 0 in a group of one. With n equal rows it
        misses 1/n of the truth. In general, the share that it misses is about the relative variance
        of the group's estimated size.

        That share is made up from the variance between rows, which is pooled over all the groups.
        It is estimated in two ways, and the larger is used.
        """
        own, cells = self.gradients, self.cells
        groups, sizes, count = own.row_group, own.sizes, len(own.sizes)
        missed = np.empty(count)
        for block in _blocks(count):
            members = groups[:, None] == np.arange(count)[block]
            missed[block] = np.minimum(self._design_variances(members / sizes[block]), 1)

        def relative(squares: Floats) -> Floats:
            """Each group's sum of the rows' `squares`, over the square of its size."""
            return np.bincount(groups, squares, count + 1)[:count] / sizes**2

        # The first way takes the rows as independent, and divides their sum of squares by its
        # degrees of freedom. If every group has one row, the spread of the groups has to stand in.
        free = sizes @ (1 - relative(cells.row_weights**2))
        of_rows = own.squares / free if free > _ROUNDING * sizes.sum() else own.group_means.var()
        # The second way counts any clustering. `factors` turn one row's variance into that of a
        # group's mean, so the measured variances over those factors estimate one row's variance.
        factors = relative(cells.survey.diagonal()[cells.rows] * self._weight_scale**2)
        whole = np.maximum(own.combined(factors, squared=True), np.finfo(float).tiny)
        caught = own.combined(factors * (1 - missed), squared=True) / whole
        of_design = np.sum(measured / whole, where=caught > 0) / max(caught.sum(), 1)
        return max(of_rows, of_design) * own.combined(factors * missed, squared=True)


def _blocks(count: int) -> list[slice]:
    """Slices that cover `count` groups, `_GROUPS_AT_A_TIME` in each."""
    return [slice(start, start + _GROUPS_AT_A_TIME) for start in range(0, count, _GROUPS_AT_A_TIME)]


def _only_row(part: Any) -> Floats:
    """The one row of a dense or sparse matrix, as a vector."""
    return np.ravel(part if isinstance(part, np.ndarray) else part.toarray())
