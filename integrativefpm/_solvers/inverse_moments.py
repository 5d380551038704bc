"""The inverse of a design matrix's weighted moments, ``H = x' diag(weights) x + diag(ridge)``.

Calibration needs it for Newton's steps, for the regression behind every variance, and for
leverages. With a factor of many levels H is never formed: that factor is eliminated instead.
"""

from dataclasses import dataclass

import numpy as np

from .._memory import require_memory
from .._typing import Bools, Floats
from .elimination import Elimination
from .linalg import fill_blocks, gram, independent
from .split_matrix import LargestFactor, Matrix

# A direction whose moment is under this share of the largest is taken to have none. That happens
# when all the rows of a level are held at a bound.
_SINGULAR = 1e-13
# While it is inverted, a dense matrix of moments is held about this many times.
_COPIES = 6


@dataclass(frozen=True, eq=False)
class DenseInverse:
    """H⁻¹ as an ordinary (p, p) matrix."""

    matrix: Floats

    def solve(self, right: Floats) -> Floats:
        """``H⁻¹ right``, for right (p,) or (p, k)."""
        return self.matrix @ right

    def quadratic_forms(self, x: Matrix) -> Floats:
        """``x_i' H⁻¹ x_i`` for each row of x. Times the row's weight, it is its leverage."""

        def block(rows: slice) -> Floats:
            columns = np.asarray(x[rows]).T
            return np.einsum("ij,ij->j", self.matrix @ columns, columns)

        return fill_blocks(np.empty(len(x)), block, x.shape[1])


@dataclass(frozen=True, eq=False)
class EliminatedInverse:
    """H⁻¹ in memory proportional to the levels of the largest factor.

    `Elimination` needs plain indicators of the levels, whose moments are a diagonal matrix D. The
    design's dummies are not plain: each was centred, and may have filled gaps. So each is its
    indicator plus a combination, with loadings F, of g dense columns that all of them share (see
    `LargestFactor`). With coefficients θ for the dummies, the index therefore has θ on the plain
    indicators and ``φ = F θ`` on the shared columns.

    So H is inverted as the moments of [indicators, shared columns, other columns], under the linear
    constraint ``φ = F θ``:

    1. Rotate the shared columns so that ``F D⁻¹ F' = I``, and put ``W = D⁻¹ F'``.
    2. Find M, the means of the shared and other columns within each level, and S, their moments
       around those means. Let Q be ``M' F'`` plus the identity in the rows of φ.
    3. Solving for the constraint's Lagrange multipliers leaves an ordinary elimination, with the
       means ``M - W Q'`` and the moments ``S + Q Q'``.
    4. Its inverse is too large by ``W W'`` in the block of the levels, which is subtracted.
    """

    factor: LargestFactor
    rotation: Floats  # from the columns of `factor.others` to those of the elimination
    elimination: Elimination  # with a spare last level, of no weight, for rows without a dummy
    excess: Floats  # W

    @classmethod
    def of(cls, factor: LargestFactor, weights: Floats, ridge: Floats) -> "EliminatedInverse":
        """Factor H. The `ridge` must be zero for the dummies of the factor."""
        levels, shared = len(factor.columns), len(factor.loadings)
        diagonal = np.bincount(factor.codes, weights, levels + 1)
        cross = factor.others.totals_by(factor.codes, levels + 1, weights)
        diagonal[-1] = cross[-1] = 0
        moments = factor.others.gram(weights)
        moments[shared:, shared:] += np.diag(ridge[factor.other_columns])

        reciprocals = np.divide(1, diagonal, out=np.zeros(levels + 1), where=diagonal > 0)
        loadings, of_shared = _whitened(np.pad(factor.loadings, [(0, 0), (0, 1)]), reciprocals)
        rotation = np.zeros((len(moments), len(loadings) + len(factor.other_columns)))
        rotation[:shared, : len(loadings)] = of_shared
        rotation[shared:, len(loadings) :] = np.eye(len(factor.other_columns))
        cross, moments = cross @ rotation, rotation.T @ moments @ rotation

        means, excess = reciprocals[:, None] * cross, reciprocals[:, None] * loadings.T
        q = means.T @ loadings.T + np.eye(len(moments), len(loadings))
        within = moments - cross.T @ means + q @ q.T
        means -= excess @ q.T
        cross = diagonal[:, None] * means
        elimination = Elimination.of(diagonal, cross, within + cross.T @ means)
        return cls(factor, rotation, elimination, excess)

    def solve(self, right: Floats) -> Floats:
        """``H⁻¹ right``, for right (p,) or (p, k)."""
        factor, levels = self.factor, len(self.factor.columns)
        first_other = levels + 1 + self.excess.shape[1]
        arranged = np.zeros((first_other + len(factor.other_columns), *right.shape[1:]))
        arranged[:levels] = (right[factor.columns].T / factor.heights).T
        arranged[first_other:] = right[factor.other_columns]
        solved = self.elimination.solve(arranged)
        solved[: levels + 1] -= self.excess @ (self.excess.T @ arranged[: levels + 1])
        result = np.empty(right.shape)
        result[factor.columns] = (solved[:levels].T / factor.heights).T
        result[factor.other_columns] = solved[first_other:]
        return result

    def quadratic_forms(self, x: Matrix) -> Floats:
        """``x_i' H⁻¹ x_i`` for each row of x, which must be the matrix that H was made from."""
        codes, others = self.factor.codes, self.factor.others

        def block(rows: slice) -> Floats:
            return self.elimination.leverages(codes[rows], np.asarray(others[rows]) @ self.rotation)

        forms = fill_blocks(np.empty(len(x)), block, others.shape[1])
        return forms - (self.excess**2).sum(axis=1)[codes]

    @property
    def independent(self) -> Bools:
        """Which columns of x were used: levels with rows, and others that those do not span."""
        factor, elimination = self.factor, self.elimination
        used = np.empty(len(factor.columns) + len(factor.other_columns), dtype=bool)
        used[factor.columns] = elimination.reciprocals[:-1] > 0
        used[factor.other_columns] = np.diag(elimination.root)[self.excess.shape[1] :] > 0
        return used


Inverse = DenseInverse | EliminatedInverse


def invert(
    x: Matrix, weights: Floats, ridge: Floats | None = None, tolerance: float = _SINGULAR
) -> Inverse:
    """The inverse of H, or a generalised inverse where H is singular.

    With a `tolerance` of 0 the caller expects H to be regular. That is quicker, and may raise
    NumPy's `LinAlgError`.
    """
    ridge = np.zeros(x.shape[1]) if ridge is None else ridge
    factor = None if isinstance(x, np.ndarray) else x.largest_factor
    width = len(factor.other_columns) if factor else x.shape[1]
    what = f"Solving for {width:,} design columns{' besides the largest margin' if factor else ''}"
    require_memory(_COPIES * 8 * x.shape[1] * width, what, "Use fewer terms, or merge levels.")
    if factor:
        return EliminatedInverse.of(factor, weights, ridge)
    moments = gram(x, weights) + np.diag(ridge)
    if tolerance == 0:
        return DenseInverse(np.linalg.inv(moments))
    return DenseInverse(np.linalg.pinv(moments, tolerance, hermitian=True))


def leverage(x: Matrix, curvature: Floats, counts: Floats) -> Floats:
    """(n,) the leverage of one copy of each row, in the fit with weights ``counts * curvature``."""
    return curvature * invert(x, counts * curvature, tolerance=_SINGULAR / 10).quadratic_forms(x)


def independent_columns(x: Matrix, counts: Floats) -> Bools:
    """Which standardised columns the others do not span, on rows with these counts.

    Of two that are alike the earlier stays, except that a factor of many levels always comes first.
    """
    inverse = None if isinstance(x, np.ndarray) or not x.largest_factor else invert(x, counts)
    if isinstance(inverse, EliminatedInverse):
        return inverse.independent
    return independent(gram(x, counts) / counts.sum())


def _whitened(loadings: Floats, reciprocals: Floats) -> tuple[Floats, Floats]:
    """Factor the loadings as ``R @ F`` with ``F diag(reciprocals) F' = I``; return F and R.

    F has fewer rows than `loadings` if those are linearly dependent.
    """
    moments = loadings * reciprocals @ loadings.T
    scales = np.sqrt(np.where(np.diag(moments) > 0, np.diag(moments), 1))
    values, vectors = np.linalg.eigh(moments / np.outer(scales, scales))
    kept = values > _SINGULAR
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return (vectors / roots).T @ (loadings / scales[:, None]), scales[:, None] * vectors * roots
