"""Weights that came with a file, and are taken as fixed."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._frames.columns import Columns
from .._inference.weighted_rows import Entries
from .._references.design_columns import number_groups
from .._stored import stored
from .._typing import ColumnOrValues, Floats, Ints
from ..errors import DataError


@stored()
@dataclass(frozen=True, eq=False)
class FixedWeights:
    """`WeightedRows` whose variance is that of rows, or clusters, drawn with replacement.

    For m of them, with weighted totals z, that is ``m / (m - 1) Σ (z - mean(z))²``. It is the
    variance of R's ``svydesign(ids=, weights=)``.

    Attributes
    ----------
    rows
        The positions in the table of the rows whose weight is above zero.
    weights, clusters
        Each of those rows' weight, and the number of its cluster if there are clusters.
    """

    rows: Ints
    weights: Floats
    clusters: Ints | None

    @classmethod
    def read(
        cls, table: Columns, weights: ColumnOrValues, clusters: ColumnOrValues | None
    ) -> "FixedWeights":
        """Check the weights and the clusters, each of which is a column's name or its values."""
        values = table.weights(weights)[0]
        rows, numbers = np.flatnonzero(values), None
        if clusters is not None:
            numbers = number_groups(
                table.vector(clusters, "clusters")[0].iloc[rows].rename("clusters")
            )[0]
        made = cls(rows, values[rows], numbers)
        if made.degrees < 1:
            what = "row with a weight" if clusters is None else "cluster"
            raise DataError(f"The table has only one {what}, which gives no variance.")
        return made

    @cached_property
    def counts(self) -> Floats:
        return np.ones(len(self.rows))

    @cached_property
    def degrees(self) -> int:
        return len(self.rows) - 1 if self.clusters is None else int(self.clusters.max())

    @cached_property
    def noise(self) -> Floats:
        return np.full(len(self.rows), np.sqrt((self.degrees + 1) / self.degrees))

    @property
    def given_size(self) -> None:
        return None

    @cached_property
    def _to_units(self) -> Any:
        """The sparse (m, rows) matrix that gives each row's or cluster's weighted total."""
        from scipy import sparse

        rows = np.arange(len(self.rows))
        units = rows if self.clusters is None else self.clusters
        return sparse.csr_array((self.weights, (units, rows)))

    def covariance(self, u: Any, relative: bool = True) -> Floats:
        """As in `WeightedRows`. Fixed weights estimate no size apart, so `relative` is unused."""
        z, count = self._to_units @ u, self.degrees + 1
        sums = np.ravel(z.sum(axis=0))
        squares = z.T @ z if isinstance(u, np.ndarray) else (z.T @ z).toarray()
        squares -= np.outer(sums, sums / count)
        squares *= count / self.degrees
        return squares

    def totals(self, entries: Entries, relative: bool = True) -> tuple[Floats, Floats]:
        """The weighted totals of the columns, and their covariance."""
        from scipy import sparse

        rows, columns, values, width = entries
        u = sparse.csr_array((values, (rows, columns)), (len(self.rows), width))
        return u.T @ self.weights, self.covariance(u)
