"""Fitting the multilevel models: one for each column of `known`, and one for the outcome."""

from dataclasses import dataclass

import numpy as np

from .._solvers.losses import BINOMIAL, GAUSSIAN, POISSON, Family
from .._solvers.multilevel.averaging import Posterior, average_over_variance
from .._solvers.multilevel.joint_mode import Likelihood, fit_variances
from .._solvers.multilevel.pooled_design import PooledDesign
from .._stored import stored
from .._typing import Floats, Ints
from .area_samples import AreaSamples

# The effect of the one extra level that keeps a pooled term's variance above zero. It is modest on
# each scale: 0.2 in log odds is 5 points of a share near a half, and 0.1 is a tenth of a standard
# deviation, or a tenth of a rate. Interactions are usually smaller than main effects.
_LOGIT_MAIN_EFFECT = 0.2
_OTHER_EFFECT = 0.1
# The scale of the half-normal prior on the areas' standard deviation. A standardised outcome has a
# standard deviation of 1 in all, which the areas' cannot exceed.
_AREA_PRIOR_SCALE = {BINOMIAL: 1.0, POISSON: 1.0, GAUSSIAN: 0.5}
# A model that fits exactly keeps this share of the outcome's variance, so that it has a likelihood.
_EXACT_FIT = 1e-8


@stored()
@dataclass(frozen=True, eq=False)
class AreaModel:
    """A fitted model, and the constant that is added to its predictor in each area."""

    name: str  # of the column that it predicts
    family: Family
    posterior: Posterior
    shifts: Floats  # (areas,)


def split_design(design: PooledDesign, cells: Ints, parts: Ints, known: int) -> PooledDesign:
    """The design with a row for each pair of `cells` and `parts`, and the known columns added.

    `known` is the number of known columns in the model. They split each cell into ``2**known``
    parts, which are numbered in binary: with two columns, part 0 has neither, 1 has the first, 2
    the second and 3 both. Each column enters the design as -1 for "no" and 1 for "yes".
    """
    design = design.at(cells)
    signs = [2.0 * (parts >> column & 1) - 1 for column in range(known)]
    return PooledDesign(design.terms, np.vstack([design.x.T, *signs]).T) if known else design


def parts_of_rows(cells: AreaSamples, known: int) -> Ints:
    """For each row of nonprob, the number of its part, as in `split_design`."""
    columns = [values.astype(int) for values, _ in cells.known.values()][:known]
    return sum((z << j for j, z in enumerate(columns)), np.zeros_like(cells.nonprob_cell))


def fit_model(cells: AreaSamples, name: str, y: Floats, family: Family, known: int) -> AreaModel:
    """Fit the multilevel model of `y`, which has a value for each row of nonprob.

    The covariates are the formula's terms and the first `known` of the known columns. The rows are
    first summed within each part of a cell, which leaves the likelihood as it is.
    """
    samples, size = cells.samples, len(cells.design.x)
    key = parts_of_rows(cells, known) * size + cells.nonprob_cell
    occupied, place = np.unique(key, return_inverse=True)
    counts = np.bincount(place, samples.counts)
    means = np.bincount(place, samples.counts * y) / counts
    likelihood = Likelihood(
        split_design(cells.design, occupied % size, occupied // size, known),
        family,
        counts,
        means,
        within=float(samples.counts @ (y - means[place]) ** 2),
        least_dispersion=_least_dispersion(cells, family),
    )
    small_effects = [
        _LOGIT_MAIN_EFFECT if family is BINOMIAL and not is_interaction else _OTHER_EFFECT
        for is_interaction in cells.interactions
    ]
    fitted = fit_variances(likelihood, np.array(small_effects))
    sizes = cells.area_sizes
    scale = _AREA_PRIOR_SCALE[family]
    posterior = average_over_variance(likelihood, fitted, cells.area_term, sizes, scale)
    return AreaModel(name, family, posterior, np.zeros(len(sizes)))


def _least_dispersion(cells: AreaSamples, family: Family) -> float:
    """The lower limit on the fitted dispersion, on the model's scale.

    Counts are taken to vary at least as much as Poisson counts, whose dispersion is 1. The model
    sees them divided by their mean, so their limit is 1 over that mean. Any other outcome, such as
    an amount that is not a whole number, only has its dispersion kept above 0.
    """
    samples = cells.samples
    is_count = family is POISSON and np.allclose(
        samples.outcome, samples.outcome.round(), rtol=1e-12, atol=1e-9
    )
    return 1 / samples.y_scale if is_count else _EXACT_FIT
