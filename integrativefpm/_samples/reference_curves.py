"""Curves and pairs for ``flexible=True``, when the references are a list.

A curve or a pair is treated as a term of the formula is: its total comes from the first survey or
census that has its covariates, once that reference is calibrated to the earlier ones. A pair whose
covariates no one reference has is left out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._solvers.cells import Cells
from .._solvers.curves import terms as curves
from .._solvers.curves.terms import Terms
from .._solvers.linalg import take
from .._typing import Floats, Ints
from .samples import ReferenceCells, Samples

_EVERY = slice(None), slice(None)
# It takes cells and the design columns that are already in use, and gives the further terms.
Choose = Callable[[Cells, Ints], Terms]


@dataclass(frozen=True, eq=False)
class FurtherTerms:
    """The terms beyond a fit's columns.

    `own` are built from the samples' own cells. For a list, those are only the formula's
    unselected columns, and `by_reference` has the curves and pairs of each survey or census.
    """

    own: Terms
    by_reference: tuple[Terms, ...] = ()

    @property
    def kinds(self) -> Ints:
        """The kind of each term, as in `Terms`."""
        return np.concatenate([terms.kinds for terms in (self.own, *self.by_reference)])

    def values(self, samples: Samples) -> Floats:
        """(terms, cells): their values on the cells of nonprob, and then on the reference side."""
        cells, split = samples.cells, len(samples.cells.counts)
        blocks = [curves.matrices(cells, self.own, _EVERY, cells.design_weights)]
        for reference, terms in zip(samples.reference_cells, self.by_reference, strict=True):
            view, shared = _beside_nonprob(samples, reference), reference.adjustment.shared
            values = curves.matrices(view, terms, _EVERY, view.design_weights)
            fixed = samples.centre[shared] + samples.scale[shared] * take(cells.x_prob, shared)
            z, adjustment = values[:, split:].T, reference.adjustment
            means = adjustment.shares @ z
            contributions = adjustment.contributions(means, z - means, fixed)
            blocks.append(np.hstack([values[:, :split], contributions.T]))
        return np.vstack(blocks) if self.by_reference else blocks[0]


def further_terms(samples: Samples, columns: Ints, choose: Choose) -> FurtherTerms:
    """The terms that `choose` picks beyond the design `columns`, from one reference or a list."""
    if not samples.reference_cells:
        return FurtherTerms(choose(samples.cells, columns))
    every_column, by_reference = np.arange(len(samples.cells.names)), []
    earlier: list[set[str]] = []
    for reference in samples.reference_cells:
        view = _beside_nonprob(samples, reference)
        terms = choose(view, every_column)
        names = [view.covariates[place].name for place in terms.covariates]
        needs = [{names[a], names[b]} for a, b in zip(terms.first, terms.second, strict=True)]
        new = np.flatnonzero([not any(own <= known for known in earlier) for own in needs])
        by_reference.append(
            replace(terms, kinds=terms.kinds[new], first=terms.first[new], second=terms.second[new])
        )
        earlier.append({covariate.name for covariate in view.covariates})
    unselected = choose(replace(samples.cells, covariates=()), columns)
    return FurtherTerms(unselected, tuple(by_reference))


def _beside_nonprob(samples: Samples, reference: ReferenceCells) -> Cells:
    """The cells of nonprob and of one calibrated reference, with the covariates that it has."""
    cells, adjustment = samples.cells, reference.adjustment
    theirs = {covariate.name: covariate for covariate in reference.covariates}
    covariates = tuple(
        replace(own, values=(own.values[0], theirs[own.name].values[1]))
        for own in cells.covariates
        if own.name in theirs and own.levels == theirs[own.name].levels
    )
    return replace(
        cells,
        x_prob=(adjustment.centred + (adjustment.means - samples.centre)) / samples.scale,
        design_weights=cells.population * adjustment.shares * adjustment.factors,
        prob_counts=reference.units,
        covariates=covariates,
    )
