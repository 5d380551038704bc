"""Nearest neighbours with ties shared, in memory proportional to the rows."""

from dataclasses import dataclass

import numpy as np

from .._stored import stored
from .._typing import Floats, Ints


@stored()
@dataclass(frozen=True, eq=False)
class Shares:
    """A sparse (recipients, donors) matrix whose rows sum to 1."""

    recipient: Ints
    donor: Ints
    share: Floats
    shape: tuple[int, int]

    def impute(self, values: Floats, power: int = 1) -> Floats:
        """Each recipient's mean of the donors' `values`; with power 2, of independent variances."""
        return np.bincount(self.recipient, self.share**power * values[self.donor], self.shape[0])

    def donated(self, weights: Floats) -> Floats:
        """How much of the recipients' `weights` each donor carries."""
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
    """Distinct points, each standing for `counts` rows."""

    def __init__(self, points: Floats, counts: Floats) -> None:
        from scipy.spatial import KDTree

        self.tree = KDTree(points, balanced_tree=False)
        self.counts = counts

    def nearest(self, queries: Floats, k: int) -> Shares:
        """The k nearest rows to each query. All those tied for the last place share it equally."""
        pieces = []
        pending, depth = np.arange(len(queries)), k + 1
        while len(pending):
            depth = min(depth, len(self.counts))
            unsettled = []
            for chunk in np.array_split(pending, 1 + len(pending) * depth // 500_000):
                distance, donor = self.tree.query(queries[chunk], np.arange(1, depth + 1))
                counts = self.counts[donor]
                last = np.minimum((counts.cumsum(axis=1) < k).sum(axis=1), depth - 1)
                edge = distance[np.arange(len(chunk)), last, None]
                tied = np.abs(distance - edge) <= 1e-9 * (1 + edge)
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
