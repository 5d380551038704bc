"""What stands in the design matrices for the missing values that ``missing="keep"`` leaves.

Each sample's gaps get that sample's own linear prediction from its other columns. If an outcome is
linear in the covariates, it is then linear in the filled columns too, with the same slopes. So
calibrating the filled columns corrects the rows with gaps as well, for any outcome, wherever values
are missing at random given the complete covariates.

There is no column for being missing. Its rate differs between the samples for reasons that say
nothing of the population.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .._formulas.expressions import Factor
from .._formulas.parsing import Model, Term
from .._solvers.cells import Cells
from .._solvers.inverse_moments import invert
from .._solvers.linalg import gram, take
from .._solvers.split_matrix import Matrix, SplitMatrix, added, combine_rows, with_rows_set
from .._stored import stored
from .._stored.population_fills import filling_fields
from .._typing import Bools, Floats, Ints

_NONPROB, _PROB = 0, 1
# A regression for gaps takes at most this many predictors, the most correlated, to stay quick.
_MOST_PREDICTORS = 100
# The residuals of more dummies than this take too much memory to write out.
_MOST_DENSE_RESIDUALS = 30
# A regression's ridge, as a share of the total weight, has two parts. The first is fixed, and copes
# with collinear predictors. The second is multiplied by (predictors / rows)², so it is negligible
# unless the predictors are nearly as many as the rows.
_LEAST_RIDGE = 1e-9
_RIDGE_WHEN_SATURATED = 0.1
# A variance below this, of standardised columns, is rounding.
_EXACT = 1e-9

# Design columns that are missing together, and for each pass the (predictors, coefficients) that
# fill them. The first pass uses the complete columns, and a second the other filled ones too.
Fill = tuple[Ints, tuple[tuple[Ints, Floats], ...]]


class _Regression(NamedTuple):
    """The regression of one block's columns, on the rows that have them."""

    predictors: Ints
    z: Floats  # (cells, predictors) their values
    coefs: Floats  # (predictors, columns of the block)
    inverse: Floats  # of the predictors' moments


@stored(from_format_2=filling_fields)
@dataclass(frozen=True, eq=False)
class Filling:
    """The gaps in the design matrices, by block.

    A block's columns use the same incomplete covariates, and so are missing in the same rows.
    """

    columns: tuple[Ints, ...]
    gaps: tuple[tuple[Bools, Bools], ...]  # each block's, on the cells of nonprob and of prob
    predictors: tuple[Ints, ...]  # the columns that are still known, or filled, in a block's gaps
    complete: Ints  # the columns that are never missing

    @classmethod
    def of(cls, terms: Sequence[Term], gaps: Mapping[Factor, tuple[Bools, Bools]]) -> "Filling":
        """Form the blocks, from each design column's term and the incomplete factors' gaps."""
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
            tuple((lacking(own[0], _NONPROB), lacking(own[0], _PROB)) for own in blocks.values()),
            tuple(np.flatnonzero([u < own or u.isdisjoint(own) for u in uses]) for own in blocks),
            complete,
        )

    def within(self, columns: Ints) -> "Filling | None":
        """The filling of matrices that have only these columns; None if those have no gaps."""

        def renumbered(own: Ints) -> Ints:
            return np.flatnonzero(np.isin(columns, own))

        left = [block for block, own in enumerate(self.columns) if len(renumbered(own))]
        if not left:
            return None
        return Filling(
            tuple(renumbered(self.columns[block]) for block in left),
            tuple(self.gaps[block] for block in left),
            tuple(renumbered(self.predictors[block]) for block in left),
            renumbered(self.complete),
        )

    def fill(
        self, x: tuple[Matrix, Matrix], weights: tuple[Floats, Floats]
    ) -> tuple[tuple[Matrix, Matrix], tuple[Fill, ...]]:
        """Both matrices with their gaps filled, and the regressions that filled nonprob's.

        Arrays are changed in place. `weights` are nonprob's counts and prob's design weights.
        """
        nonprob, fills = self._fill(x[_NONPROB], weights[_NONPROB], _NONPROB)
        if not self._has_gaps(_PROB):
            return (nonprob, x[_PROB]), fills
        return (nonprob, self._fill(x[_PROB], weights[_PROB], _PROB)[0]), fills

    def effects(
        self, cells: Cells, weights: Floats, columns: Ints, width: int
    ) -> tuple[SplitMatrix, SplitMatrix]:
        """How the filled values, being estimates, move the imbalance ``Σ_A d x - Σ_B w x``.

        For nonprob and for prob, it gives the (cells, width) effect of one more unit in a cell on
        the imbalance of these `columns`, followed by zeros. `weights` are the w of nonprob's cells.
        """
        from scipy import sparse

        ones, shape = np.ones(len(columns)), (len(cells.names), width)
        placing = sparse.csr_array((ones, (columns, np.arange(len(columns)))), shape)
        counts, d = cells.counts, cells.design_weights
        return (
            self._effects(cells.x_nonprob, counts, -counts * weights, _NONPROB, placing),
            self._effects(cells.x_prob, d, d, _PROB, placing),
        )

    def influences(self, cells: Cells, weights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """(cells, k) effects on k estimates, through the filled values, of one more unit in a cell.

        To first order an estimate is ``Σ_B w u + slopes'(Σ_A d x - Σ_B w x)``, where `weights` are
        the w of nonprob's cells and `slopes` is (p, k). The pair is nonprob's, then prob's.
        """
        nonprob, prob = self.effects(cells, weights, np.arange(len(slopes)), len(slopes))
        return nonprob @ slopes, prob @ slopes

    def _has_gaps(self, sample: int) -> bool:
        """Whether any value is missing in nonprob (0) or in prob (1)."""
        return any(gaps[sample].any() for gaps in self.gaps)

    def _fill(self, x: Matrix, weights: Floats, sample: int) -> tuple[Matrix, tuple[Fill, ...]]:
        """One sample's matrix with its gaps filled, and the regressions that did it."""
        passes: list[list[tuple[Ints, Floats]]] = []
        for from_filled in [False, True] if len(self.columns) > 1 else [False]:
            # Every block is predicted from the values that the pass began with.
            regressions = self._regressions(x, weights, sample, from_filled)
            found = [
                (fit.predictors, fit.coefs, fit.z[gaps[sample]])
                for gaps, fit in zip(self.gaps, regressions, strict=True)
            ]
            for columns, gaps, (_, coefs, z) in zip(self.columns, self.gaps, found, strict=True):
                x = with_rows_set(x, np.flatnonzero(gaps[sample]), columns, z, coefs)
            passes.append([(predictors, coefs) for predictors, coefs, _ in found])
        return x, tuple(zip(self.columns, zip(*passes, strict=True), strict=True))

    def _regressions(
        self, x: Matrix, weights: Floats, sample: int, from_filled: bool
    ) -> Iterator[_Regression]:
        """Each block's regression on the complete columns, and if `from_filled` on filled ones."""
        for columns, gaps, predictors in zip(self.columns, self.gaps, self.predictors, strict=True):
            # The block is taken with the intercept, so that it spans its baseline level too.
            known, block = weights * ~gaps[sample], take(x, np.append(0, columns))
            predictors = _strongest(x, predictors if from_filled else self.complete, block, known)
            z = np.asarray(take(x, predictors))
            moments, cross = gram(z, known), gram(z, known, block)
            rows = known.sum() if sample == _NONPROB else np.count_nonzero(known)
            shrunk = np.diag(np.where(predictors == 0, 0.0, 1.0))  # all but the intercept
            penalties = _LEAST_RIDGE * shrunk
            if rows > len(predictors):
                shrunk -= _determined(moments, cross @ invert(block, known).solve(cross.T))
            penalties += _RIDGE_WHEN_SATURATED * (len(predictors) / max(rows, 1)) ** 2 * shrunk
            inverse = np.linalg.pinv(moments + known.sum() * penalties, hermitian=True)
            yield _Regression(predictors, z, inverse @ cross[:, 1:], inverse)

    def _effects(
        self, x: Matrix, weights: Floats, summed_with: Floats, sample: int, placing: Any
    ) -> SplitMatrix:
        """The effect of one more unit in each cell on ``summed_with @ x @ placing``, via the fills.

        A row that has a block's values pulls the regression towards its own residual. The effect
        is that residual times the row's pull on the sum of the predictions for the gaps.
        """
        from scipy import sparse

        width = placing.shape[1]
        empty = sparse.csr_array((len(x), width))
        total = SplitMatrix(empty, np.zeros((len(x), 0)), np.zeros((0, width)))
        if not self._has_gaps(sample):
            return total
        regressions = self._regressions(x, weights, sample, from_filled=len(self.columns) > 1)
        for columns, gaps, fit in zip(self.columns, self.gaps, regressions, strict=True):
            gap, block, places = gaps[sample], take(x, columns), placing[columns]
            pull = ~gap * (fit.z @ (fit.inverse @ ((summed_with * gap) @ fit.z)))
            if isinstance(block, np.ndarray) or len(columns) <= _MOST_DENSE_RESIDUALS:
                residuals = np.asarray(block) - fit.z @ fit.coefs
                effect = SplitMatrix(empty, pull[:, None] * residuals, places.toarray())
            else:  # the residuals of many dummies are kept as the dummies less their predictions
                pulled = combine_rows(sparse.diags_array(pull), block)
                effect = SplitMatrix(
                    pulled.sparse @ places,
                    np.hstack([pulled.dense, pull[:, None] * fit.z]),
                    np.vstack([pulled.mixing, -fit.coefs]) @ places,
                )
            total = added(total, effect)
        return total


def fill_one(
    x: Floats, weights: Floats, terms: Sequence[Term], gaps: Mapping[Factor, Bools]
) -> Floats:
    """Fill the gaps of one survey's design matrix in place, as those of prob are filled.

    `terms` has each column's term. Returns the (rows, p) effect on the totals ``weights @ x``,
    through the filled values, of one more unit of each row's weight.
    """
    from scipy import sparse

    filling = Filling.of(terms, {factor: (gap, gap) for factor, gap in gaps.items()})
    filling._fill(x, weights, _PROB)
    unmoved = sparse.eye_array(len(terms), format="csr")
    return np.asarray(filling._effects(x, weights, weights, _PROB, unmoved))


def with_implied_margins(model: Model, incomplete: Collection[Factor]) -> Model:
    """The model with a term for each margin that an interaction with gaps only implies.

    ``region:sex`` implies the margin of region. But all of its columns are missing wherever sex
    is, so filling them would forget a region that is known. ``region + region:sex`` is the same
    model, with complete columns for region. `incomplete` are the categorical factors with gaps.
    """

    def expanded(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        result: dict[frozenset[Factor], Term] = {}
        for term in terms:
            with_gaps = [factor for factor in term if factor in incomplete]
            for count in range(len(with_gaps), -1, -1):
                for dropped in combinations(with_gaps, count):
                    if margin := tuple(factor for factor in term if factor not in dropped):
                        result.setdefault(frozenset(margin), margin)
        return tuple(result.values())

    return replace(
        model,
        terms=expanded(model.terms),
        sampling_terms=expanded(model.sampling_terms),
        keep=expanded(model.keep),
    )


def _determined(moments: Floats, explained: Floats) -> Floats:
    """The projection onto the combinations of predictors that a block's columns determine exactly.

    A region is determined by its divisions, so a filled division must lie wholly in the row's own
    region. The ridge leaves those combinations alone. If it shrank them, the two margins would
    differ slightly in the gaps alone, and calibration would force that difference to zero.

    `moments` are the predictors', with the intercept first, and `explained` is the part of them
    that the block explains.
    """
    size, means = moments[0, 0], moments[0, 1:] / moments[0, 0]
    variances, axes = np.linalg.eigh(moments[1:, 1:] / size - np.outer(means, means))
    varying = variances > _EXACT
    whitening = axes[:, varying] / np.sqrt(variances[varying])
    left, directions = np.linalg.eigh(
        whitening.T @ (moments - explained)[1:, 1:] @ whitening / size
    )
    basis = np.linalg.qr(whitening @ directions[:, left < _EXACT])[0]
    return np.pad(basis @ basis.T, [(1, 0), (1, 0)])


def _strongest(x: Matrix, predictors: Ints, block: Matrix, weights: Floats) -> Ints:
    """All the predictors; or of too many, those that covary most with some column of the block."""
    if len(predictors) <= _MOST_PREDICTORS:
        return predictors
    z, shares = take(x, predictors), weights / weights.sum()
    strength = np.abs(gram(z, shares, block) - np.outer(shares @ z, shares @ block)).max(axis=1)
    strength[0] = np.inf  # the intercept
    return np.sort(predictors[np.argsort(-strength)[:_MOST_PREDICTORS]])
