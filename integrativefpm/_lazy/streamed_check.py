"""The check, for any tables. A streamed one is judged by its sample, and by its sums."""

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
class _AsOwnSample(Means):
    weights: Floats

    @cached_property
    def effective_weights(self) -> Floats:
        return self.weights

    def estimate(self, domains: Domains) -> Estimates:
        raise TypeError("Only the check may look at the sample alone.")


def streamed_check(means: StreamedMeans, columns: Ints, se: float) -> list[Note]:
    """As `check`: a warning, if terms beyond `columns` would move the estimate."""
    return check(_as_own_sample(means), columns, se, MOST_ROWS) or _unselected(means, columns, se)


def _as_own_sample(means: StreamedMeans) -> Means:
    """The sampled rows as samples in their own right, so that the check allows for their error."""
    samples, d = means.samples, means.samples.design_weights
    own = samples.recounted(samples.counts / samples.stands_for(0), d)
    if samples.is_lazy(1) and (samples.stands_for(1) > 1).any():
        units = samples.prob_counts / samples.stands_for(1)
        cells = replace(own.cells, prob_counts=own.by_prob_cell(units))
        design = Poisson(samples.on_design_rows(d))
        own = replace(own, cells=cells, prob_counts=units, design=design)
    weights = means.effective_weights * samples.cells.counts / own.cells.counts
    return _AsOwnSample(own, means.fit, weights)


def _unselected(means: StreamedMeans, columns: Ints, se: float) -> list[Note]:
    """Against a census, the standard error can be below effects that no sample would select."""
    samples, cells, sums = means.samples, means.samples.cells, means.figures
    left_out = np.setdiff1d(np.arange(len(cells.names)), columns)
    if len(left_out) == 0:
        return []
    # Every row's residual, regressed on all the columns; and the gap that the weights leave.
    weights = cells.counts * np.abs(means.effective_weights)
    inverse = np.linalg.pinv(gram(cells.x_nonprob, weights / weights.sum()), 1e-10, hermitian=True)
    gaps = sums["prob x"] / sums["prob x"][0] - sums["effective x"] / sums["effective x"][0]
    reach = inverse[:, left_out] @ gaps[left_out]
    moves = samples.y_scale * gaps[left_out] * (inverse[left_out] @ sums["influence x"])
    noise = np.sqrt(means.overall.v2.item() * max(reach[left_out] @ gaps[left_out], 0))
    if abs(moves.sum()) <= max(se / 2, 2.5 * noise) + 1e-9 * samples.y_scale:
        return []
    ranked = left_out[np.argsort(-moves * moves.sum())]
    text = (
        f"The formula's terms were selected on a sample. In the whole table, those left out, such "
        f"as {cells.named(ranked[:3])}, would move the estimate of {samples.name} by about "
        f"{moves.sum():+.3g}, or {abs(moves.sum()) / se:.1f} standard errors. Use penalty=None."
    )
    return [Note(text, serious=True)]
