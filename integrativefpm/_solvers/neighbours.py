"""Nearest neighbours with ties shared, in memory proportional to the rows."""

from dataclasses import dataclass

import numpy as np

from .._stored import stored
from .._typing import Floats, Ints

# Neighbours are looked up for at most this many (query, donor) pairs at once, to bound the memory.
_MOST_PAIRS = 500_000
# Distances that agree to this relative precision differ only by rounding, and count as tied.
_TIED = 1e-9


@stored()
@dataclass(frozen=True, eq=False)
class Shares:
    """Each donor's share in each recipient's imputed value, as a sparse (recipients, donors)
    matrix.

    Entry i says that ``donor[i]`` gives ``share[i]`` of the value of ``recipient[i]``. A
    recipient's shares sum to 1.
    """

    recipient: Ints
    donor: Ints
    share: Floats
    shape: tuple[int, int]

    def impute(self, values: Floats, power: int = 1) -> Floats:
        """Each recipient's average of its donors' `values`.

        With ``power=2`` the shares are squared. If `values` are the donors' variances, that gives
        the variance of the average.
        """
        return np.bincount(self.recipient, self.share**power * values[self.donor], self.shape[0])

    def donated(self, weights: Floats) -> Floats:
        """For each donor, the total of the recipients' `weights` that it stands in for."""
        return np.bincount(self.donor, self.share * weights[self.recipient], self.shape[1])


def distinct(points: Floats) -> tuple[Floats, Ints]:
    """The distinct rows of (n, q) `points`, and which of them each row is."""
    order = np.argsort(points @ np.sqrt(np.arange(2, points.shape[1] + 2)), kind="stable")
    ordered = points[order]
    first = np.append(True, (np.abs(ordered[1:] - ordered[:-1]) > 1e-12).any(axis=1))
    place = np.empty(len(points), dtype=int)
    place[order] = np.cumsum(first) - 1
    return ordered[first], place


class Donors:
    """The rows that can give their outcome: distinct `points`, each with its number of rows."""

    def __init__(self, points: Floats, counts: Floats) -> None:
        from scipy.spatial import KDTree

        self.tree = KDTree(points, balanced_tree=False)
        self.counts = counts

    def nearest(self, queries: Floats, k: int) -> Shares:
        """The `k` nearest rows to each query. Rows that tie for the last place share it equally.

        A query whose tie may go on beyond the neighbours found is looked up again, with four times
        as many.
        """
        pieces = []
        pending, depth = np.arange(len(queries)), k + 1
        while len(pending):
            depth = min(depth, len(self.counts))
            unsettled = []
            for chunk in np.array_split(pending, 1 + len(pending) * depth // _MOST_PAIRS):
                distance, donor = self.tree.query(queries[chunk], np.arange(1, depth + 1))
                counts = self.counts[donor]
                last = np.minimum((counts.cumsum(axis=1) < k).sum(axis=1), depth - 1)
                edge = distance[np.arange(len(chunk)), last, None]
                tied = np.abs(distance - edge) <= _TIED * (1 + edge)
                closer = counts * ((distance < edge) & ~tied)
                left = (k - closer.sum(axis=1)) / (counts * tied).sum(axis=1)
                share = (closer + counts * tied * left[:, None]) / k
                settled = ~tied[:, -1] | (depth == len(self.counts))
                rows, places = np.nonzero((share > 0) & settled[:, None])
                pieces.append((chunk[rows], donor[rows, places], share[rows, places]))
                unsettled.append(chunk[~settled])
            pending, depth = np.concatenate(unsettled), 4 * depth
        recipient, donor, share = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return Shares(recipient, donor, share, (len(queries), len(self.counts)))
