"""Linear algebra for a design whose largest factor has thousands of levels.

No row belongs to two levels of a factor. So if the design has one indicator for each of the L
levels, followed by p other columns, its weighted moments have a diagonal corner::

    H = [ diag(d)   B ]        d (L,), B (L, p), A (p, p)
        [   B'      A ]

Eliminating the levels leaves the small matrix ``S = A - B' diag(1/d) B``, the moments of the other
columns around their means within levels. With ``M = diag(1/d) B``, which holds those means, and any
vector g split into its L entries for the levels and its p others,

    g' H⁻¹ g = Σ g_levels² / d + r' S⁻¹ r,        r = g_others - M' g_levels.

Everything here follows from that identity, in time and memory that are linear in L. Calibration to
a margin of many levels uses it, and so does the multilevel model of small areas.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Floats, Ints
from .linalg import ALIASED, fill_blocks, independent


@dataclass(frozen=True, eq=False)
class Elimination:
    """The matrix H in factored form. In every vector the L levels come first, then the p others.

    H may be singular. A level of no weight is left out, and so is any other column that the levels
    and the earlier columns span, such as an intercept. "The inverse" then has zeros in those rows
    and columns, which is a generalised inverse: it solves every system that has a solution.
    """

    reciprocals: Floats  # (L,) 1/d, and 0 for a level of no weight
    means: Floats  # (L, p) M
    root: Floats  # (p, p) upper triangular, with ``root @ root.T`` the inverse of S

    @classmethod
    def of(cls, diagonal: Floats, cross: Floats, others: Floats) -> "Elimination":
        """Factor the positive semi-definite H with the blocks d, B and A. L or p may be 0."""
        reciprocals = np.divide(1.0, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
        means = cross * reciprocals[:, None]
        return cls(reciprocals, means, _inverse_root(others - cross.T @ means, np.diag(others)))

    @property
    def levels(self) -> int:
        """L, the number of levels that were eliminated."""
        return len(self.reciprocals)

    def solve(self, right: Floats) -> Floats:
        """``H⁻¹ right``, for a vector (L + p,) or for several as the columns of (L + p, k)."""
        of_levels, of_others = right[: self.levels], right[self.levels :]
        others = self.root @ (self.root.T @ (of_others - self.means.T @ of_levels))
        return np.concatenate([(of_levels.T * self.reciprocals).T - self.means @ others, others])

    def inverse_diagonal(self) -> Floats:
        """(L + p,) the diagonal of H⁻¹."""
        of_levels = self.reciprocals + _row_squares(self.means @ self.root)
        return np.concatenate([of_levels, _row_squares(self.root)])

    def log_determinant(self) -> float:
        """The log of the determinant of H, without any rows and columns that were left out."""
        pivots = np.diag(self.root)
        of_levels = np.log(self.reciprocals[self.reciprocals > 0]).sum()
        return float(-of_levels - 2 * np.log(pivots[pivots > 0]).sum())

    def shared_root(self, of_levels: Any, of_others: Floats) -> Floats:
        """For the k vectors G = [of_levels, of_others], a (k, p) matrix V for which

            G H⁻¹ G' = of_levels diag(1/d) of_levels' + V V'.

        `of_levels` is (k, L), dense or a sparse array, and `of_others` is (k, p). This gives
        variances, and draws with that covariance, without its k by k matrix.
        """
        return np.asarray((of_others - of_levels @ self.means) @ self.root)

    def leverages(self, codes: Ints, x: Floats) -> Floats:
        """(n,) ``z' H⁻¹ z`` for each row z of the design, given as its level and its (n, p) others.

        Times the row's weight, that is its leverage.
        """

        def block(rows: slice) -> Floats:
            within = x[rows] - self.means[codes[rows]]
            return self.reciprocals[codes[rows]] + _row_squares(within @ self.root)

        return fill_blocks(np.empty(len(x)), block, x.shape[1])


def _row_squares(matrix: Floats) -> Floats:
    """The sum of the squares in each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


def _inverse_root(within: Floats, squares: Floats) -> Floats:
    """An upper triangular R for which ``R R'`` inverts S, given as `within`.

    `squares` is the diagonal of A. A column is left out if the levels and the earlier columns leave
    less than `ALIASED` of that sum of squares, so the decision does not depend on its units.
    """
    from scipy.linalg.lapack import dpotrf, dtrtri

    root = np.zeros_like(within, dtype=float)
    scales = np.sqrt(np.where(squares > 0, squares, 1.0))
    scaled = within / np.outer(scales, scales)
    kept = np.arange(len(within))
    upper, failed = dpotrf(scaled)
    if failed or not np.all(np.diag(upper) ** 2 > ALIASED):
        kept = np.flatnonzero(independent(scaled))
        upper, failed = dpotrf(scaled[np.ix_(kept, kept)])
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive semi-definite.")
    if len(kept):
        root[np.ix_(kept, kept)] = dtrtri(upper)[0] / scales[kept, None]
    return root
