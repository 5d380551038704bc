"""What stands in the design matrices for the missing values that ``missing="keep"`` leaves.

There is no column for being missing: its rate differs between the samples for reasons that say
nothing of the population. Each sample's gaps instead get that sample's own linear prediction from
its other columns. A regression on the filled columns then keeps its slopes, and their means stay
unbiased, wherever values are missing at random given the complete covariates.

Weights for any outcome cannot know how far to correct the rows with gaps. There the gaps of both
samples get the population's mean, so that balancing a column balances the rows that have it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._formulas.expressions import Factor
from .._formulas.parsing import Term
from .._solvers.cells import Cells
from .._solvers.linalg import gram, take
from .._stored import stored
from .._typing import Bools, Floats, Ints

_MOST_PREDICTORS = 100

# Design columns that are missing together, and the (predictors, coefficients) that fill them: first
# from the complete columns, then from the other incomplete ones too.
Fill = tuple[Ints, tuple[tuple[Ints, Floats], ...]]


@stored()
@dataclass(frozen=True, eq=False)
class Filling:
    """Blocks of design columns that use the same incomplete covariates."""

    columns: tuple[Ints, ...]
    gaps: tuple[tuple[Bools, Bools], ...]  # each block's, on the cells of nonprob and of prob
    predictors: tuple[Ints, ...]  # the columns that are still known, or filled, in a block's gaps
    complete: Ints
    from_population: bool

    @classmethod
    def of(
        cls,
        terms: Sequence[Term],
        gaps: Mapping[Factor, tuple[Bools, Bools]],
        from_population: bool,
    ) -> "Filling":
        """From each design column's term, and the gaps of the incomplete factors."""
        factors = [[factor for factor in term if factor in gaps] for term in terms]
        uses = [frozenset(name for f in own for name in f.variables) for own in factors]
        blocks: dict[frozenset[str], list[int]] = {frozenset(): []}
        for column, names in enumerate(uses):
            blocks.setdefault(names, []).append(column)
        complete = np.array(blocks.pop(frozenset()))

        def lacking(column: int, sample: int) -> Bools:
            return np.asarray(np.any([gaps[f][sample] for f in factors[column]], axis=0))

        return cls(
            tuple(map(np.array, blocks.values())),
            tuple((lacking(own[0], 0), lacking(own[0], 1)) for own in blocks.values()),
            tuple(np.flatnonzero([u < own or u.isdisjoint(own) for u in uses]) for own in blocks),
            complete,
            from_population,
        )

    def fill(self, x: tuple[Floats, Floats], weights: tuple[Floats, Floats]) -> tuple[Fill, ...]:
        """Fill the gaps of both matrices in place; return how nonprob's were filled."""
        steps: list[list[tuple[Ints, Floats]]] = [[] for _ in self.columns]
        for sample in (1, 0):
            for last in self._passes():
                found = list(self._regressions(x, weights, sample, last))
                filled = [
                    x[sample][np.ix_(gap[sample], among)] @ coef
                    for gap, (among, coef, _) in zip(self.gaps, found, strict=True)
                ]
                for block, (columns, gap) in enumerate(zip(self.columns, self.gaps, strict=True)):
                    x[sample][np.ix_(gap[sample], columns)] = filled[block]
                    steps[block] += [found[block][:2]] if sample == 0 else []
        return tuple(zip(self.columns, map(tuple, steps), strict=True))

    def _passes(self) -> list[bool]:
        """Whether each pass predicts from the incomplete columns too."""
        return [False, True] if len(self.columns) > 1 and not self.from_population else [False]

    def _regressions(
        self, x: tuple[Floats, Floats], weights: tuple[Floats, Floats], sample: int, wide: bool
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each block: its predictors, their coefficients, and their inverse moments."""
        source = 1 if self.from_population else sample
        rows, weight = x[source], weights[source]
        for columns, gaps, among in zip(self.columns, self.gaps, self.predictors, strict=True):
            among = among if wide else self.complete[: 1 if self.from_population else None]
            known = weight * ~gaps[source]
            own = take(rows, columns)
            if len(among) > _MOST_PREDICTORS:
                shares = known / known.sum()
                strength = np.abs(rows.T @ (shares[:, None] * (own - shares @ own))).max(axis=1)
                strength[0] = np.inf
                among = np.sort(among[np.argsort(-strength[among])[:_MOST_PREDICTORS]])
            z = take(rows, among)
            # The ridge is negligible unless the predictors are nearly as many as the rows.
            units = known.sum() if source == 0 else np.count_nonzero(known)
            ridge = known.sum() * (1e-9 + (len(among) / max(units, 1)) ** 2 / 10)
            inverse = np.linalg.pinv(gram(z, known) + np.diag(ridge * (among > 0)), hermitian=True)
            yield among, inverse @ gram(z, known, own), inverse

    def influences(self, cells: Cells, weights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """(cells, k) effects on k estimates, through the filled values, of one more unit in a cell.

        To first order an estimate is ``Σ_B w u + slopes'(Σ_A d x - Σ_B w x)``, where `weights` are
        the w of nonprob's cells and `slopes` is (p, k).
        """
        x, own_weights = (cells.x_nonprob, cells.x_prob), (cells.counts, cells.design_weights)
        signed = -cells.counts * weights, cells.design_weights
        effects = [np.zeros((len(matrix), slopes.shape[1])) for matrix in x]
        for sample in (0, 1):
            source = 1 if self.from_population else sample
            found = self._regressions(x, own_weights, sample, self._passes()[-1])
            for columns, gaps, (among, coef, inverse) in zip(
                self.columns, self.gaps, found, strict=True
            ):
                reach = inverse @ ((signed[sample] * gaps[sample]) @ take(x[sample], among))
                z = take(x[source], among)
                residuals = (take(x[source], columns) - z @ coef) @ slopes[columns]
                effects[source] += (~gaps[source] * (z @ reach))[:, None] * residuals
        return effects[0], effects[1]
