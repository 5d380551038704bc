"""The population's cells, and what the fitted models predict in them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._memory import require_memory
from .._references.design import Design
from .._solvers.multilevel.pooled_design import PooledDesign
from .._solvers.multilevel.shifts import shifts_to_targets
from .._stored import stored
from .._typing import Floats, Ints
from .area_models import AreaModel, parts_of_rows, split_design
from .area_samples import AreaSamples

# Predicting a part of a cell, and its error, takes about this many numbers beside its design row.
_NUMBERS_FOR_A_PART = 20


class Prediction(NamedTuple):
    """One model's predictions in the population.

    Each array is (parts, cells). The parts are those into which the known columns that are
    covariates of this model split a cell.
    """

    shares: Floats  # each part's share of its cell's people
    predictor: Floats  # on the scale of the link, with the model's shifts
    means: Floats  # the predicted mean
    slopes: Floats  # the mean's derivative in the predictor, which is also the family's variance


@stored()
@dataclass(frozen=True, eq=False)
class Poststratification:
    """The reference as cells, and the models that are applied to them, in order.

    Every model but the last predicts a column of `known`, and splits each cell by it. The last
    predicts the outcome, on the scale of `Samples.y`.
    """

    design: PooledDesign
    area: Ints  # (cells,)
    survey: Design  # how the reference was sampled; `Complete` for a census
    rows: Ints  # the positions of the reference's rows that are in use
    row_cell: Ints  # the cell of each of those rows
    row_weights: Floats  # the number of people that each of those rows stands for
    seen: Floats  # (cells,) the share of the cell's people who are in nonprob
    residuals: Floats  # (cells,) those people's mean residual in the outcome's model
    models: tuple[AreaModel, ...] = ()
    # The standard error of the figure that the areas add up to; None if there is no such figure.
    overall_se: float | None = None

    @classmethod
    def of(cls, cells: AreaSamples) -> "Poststratification":
        """The cells that the reference has, as yet without any model."""
        samples = cells.samples
        sizes = np.bincount(cells.prob_cell, samples.design_weights, len(cells.area))
        in_nonprob = np.bincount(cells.nonprob_cell, samples.counts, len(cells.area))
        populated = np.flatnonzero(sizes)
        parts = len(populated) * 2 ** len(cells.known)
        require_memory(
            8 * parts * (len(cells.term_names) + 2 * cells.design.x.shape[1] + _NUMBERS_FOR_A_PART),
            f"Predicting {parts:,} cells",
            "Use fewer covariates, or fewer columns in known, each of which doubles the cells.",
        )
        return cls(
            cells.design.at(populated),
            cells.area[populated],
            samples.design,
            samples.prob_rows,
            (np.cumsum(sizes > 0) - 1)[cells.prob_cell],
            samples.design_weights,
            np.minimum(in_nonprob[populated] / sizes[populated], 1),
            np.zeros(len(populated)),
        )

    @cached_property
    def sizes(self) -> Floats:
        """(cells,) the number of people."""
        return np.bincount(self.row_cell, self.row_weights)

    @cached_property
    def predictions(self) -> list[Prediction]:
        """Each model's predictions, in the order of `models`.

        A known column's predicted share divides every part in two for the next model.
        """
        found, shares = [], np.ones((1, len(self.area)))
        for known, model in enumerate(self.models):
            coefs = model.posterior.coefs
            split = len(coefs) - known
            predictor = self.design.times(coefs[:split]) + model.shifts[self.area]
            predictor = predictor[None]
            for effect in coefs[split:]:
                predictor = np.vstack([predictor - effect, predictor + effect])
            means, slopes = model.family.derivatives(predictor)
            found.append(Prediction(shares, predictor, means, slopes))
            shares = np.vstack([shares * (1 - means), shares * means])
        return found

    def means(self, groups: Ints, model: int = -1) -> Floats:
        """The population's mean prediction in each group. `groups` has each cell's group.

        `model` is a position in `models`, and by default the last.
        """
        prediction = self.predictions[model]
        totals = self.sizes * (prediction.shares * prediction.means).sum(axis=0)
        return np.bincount(groups, totals) / np.bincount(groups, self.sizes)

    def with_model(self, model: AreaModel) -> "Poststratification":
        """A copy with one more model. What the earlier ones predict are its covariates."""
        return replace(self, models=(*self.models, model))

    def with_residuals(self, cells: AreaSamples) -> "Poststratification":
        """A copy with `residuals` filled in, from the last model and the rows of nonprob."""
        model, known, samples = self.models[-1], len(self.models) - 1, cells.samples
        design = split_design(cells.design, cells.nonprob_cell, parts_of_rows(cells, known), known)
        residuals = samples.y - model.family.gradient(design.times(model.posterior.coefs))
        sums, counts = (
            np.bincount(cells.nonprob_cell, samples.counts * own, len(cells.area))
            for own in (residuals, 1)
        )
        means = np.empty(len(self.area))
        means[self.row_cell] = (sums / np.maximum(counts, 1e-300))[cells.prob_cell]
        return replace(self, residuals=means)

    def shifted(self, group_of_area: Ints, targets: Floats) -> "Poststratification":
        """A copy in which the last model's mean in each group of areas is that group's target.

        One constant for each group is added to the predictor. For `known` every area is a group by
        itself, and for `overall` all areas form one group.
        """
        model, last = self.models[-1], self.predictions[-1]
        groups = np.broadcast_to(group_of_area[self.area], last.predictor.shape).ravel()
        sizes = (self.sizes * last.shares).ravel()
        shifts = shifts_to_targets(model.family, last.predictor.ravel(), sizes, groups, targets)
        moved = replace(model, shifts=model.shifts + shifts[group_of_area])
        return replace(self, models=(*self.models[:-1], moved))

    def adding_up_to(self, mean: float, se: float) -> "Poststratification":
        """A copy that is shifted to have this overall `mean`, whose standard error is `se`."""
        one_group = np.zeros(len(self.models[-1].shifts), dtype=int)
        return replace(self.shifted(one_group, np.array([mean])), overall_se=se)
