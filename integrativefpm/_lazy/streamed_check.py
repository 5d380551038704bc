"""The check of the formula on a streamed table, from its subsample and from its sums."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._inference.formula_check import MOST_ROWS, check
from .._inference.means import Domains, Estimates, Means
from .._messages import Note
from .._references.design import Poisson
from .._solvers.linalg import gram
from .._typing import Floats, Ints
from .streamed_means import StreamedMeans


@dataclass(frozen=True, eq=False)
class _SubsampleMeans(Means):
    """A fit on the subsample alone, with given effective `weights`. It is only for the check."""

    weights: Floats

    @cached_property
    def effective_weights(self) -> Floats:
        return self.weights

    def estimate(self, domains: Domains) -> Estimates:
        """Not available: the check needs only the weights and the fit."""
        raise TypeError("Only the check may look at the subsample alone.")


def streamed_check(means: StreamedMeans, columns: Ints, se: float) -> list[Note]:
    """A warning, if terms beyond the design `columns` would clearly move the estimate."""
    return check(_on_subsample(means), columns, se, MOST_ROWS) or _unselected(means, columns, se)


def _on_subsample(means: StreamedMeans) -> Means:
    """The fit as if the subsample were all the data, so that the check allows for its noise."""
    samples, d = means.samples, means.samples.design_weights
    own = samples.recounted(samples.counts / samples.row_sizes(0), d)
    if samples.is_lazy(1) and (samples.row_sizes(1) > 1).any():
        units = samples.prob_counts / samples.row_sizes(1)
        cells = replace(own.cells, prob_counts=own.by_prob_cell(units))
        design = Poisson(samples.on_design_rows(d))
        own = replace(own, cells=cells, prob_counts=units, design=design)
    weights = means.effective_weights * samples.cells.counts / own.cells.counts
    return _SubsampleMeans(own, means.fit, weights)


def _unselected(means: StreamedMeans, columns: Ints, se: float) -> list[Note]:
    """A warning, if the formula's terms that were not selected would move the estimate.

    Against a census the standard error is tiny, so an effect can matter although it is too weak to
    be selected on a subsample. This looks for one in the sums over every row.
    """
    samples, cells, sums = means.samples, means.samples.cells, means.figures
    left_out = np.setdiff1d(np.arange(len(cells.names)), columns)
    if len(left_out) == 0:
        return []
    # A column's move is its coefficient in a regression of the residuals on all the columns, times
    # the gap that the weights leave between its means in the two samples.
    weights = cells.counts * np.abs(means.effective_weights)
    inverse = np.linalg.pinv(gram(cells.x_nonprob, weights / weights.sum()), 1e-10, hermitian=True)
    gaps = sums["prob x"] / sums["prob x"][0] - sums["effective x"] / sums["effective x"][0]
    reach = inverse[:, left_out] @ gaps[left_out]
    moves = gaps[left_out] * (inverse[left_out] @ sums["influence x"])
    noise = np.sqrt(means.overall.v2.item() * max(reach[left_out] @ gaps[left_out], 0))
    # As in `check`, the move must be over half of the standard error, and 2.5 times its own.
    if abs(moves.sum()) <= max(se / 2, 2.5 * noise) + 1e-9 * samples.y_scale:
        return []
    ranked = left_out[np.argsort(-moves * moves.sum())]
    text = (
        f"The formula's terms were selected on a sample. In the whole table, those left out, such "
        f"as {cells.named(ranked[:3])}, would move the estimate of {samples.name} by about "
        f"{moves.sum():+.3g}, or {abs(moves.sum()) / se:.1f} standard errors. Use penalty=None."
    )
    return [Note(text, serious=True, kind="unselected_terms")]
