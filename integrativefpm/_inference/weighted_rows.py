"""What a table of estimates needs from a weighted sample, wherever its weights came from."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._samples.samples import Samples
from .._typing import Floats, Ints


class Entries(NamedTuple):
    """A sparse (rows, k) matrix of nonprob."""

    rows: Ints
    columns: Ints
    values: Floats
    width: int


class WeightedRows(Protocol):
    """Rows with weights, which can give any weighted totals and their covariance."""

    @property
    def samples(self) -> Samples:
        """The rows in use, and how many people each stands for."""

    @property
    def clusters(self) -> Ints | None:
        """The number of each row's cluster, or None if the rows joined independently."""

    @property
    def weights(self) -> Floats:
        """The weight of each row in use, with all its copies."""

    @property
    def noise(self) -> Floats:
        """For each row, the factor from its weighted residual to its share of the error."""

    @property
    def degrees(self) -> int:
        """The degrees of freedom of an interval."""

    def covariance(self, u: Any, relative: bool = True) -> Floats:
        """The covariance of the weighted totals of a (rows, k) matrix, dense or sparse."""

    def totals(self, entries: Entries, relative: bool = True) -> tuple[Floats, Floats]:
        """The weighted totals of the columns, and their covariance."""


def ratios_of(totals: Floats, covariance: Floats, below: Floats) -> tuple[Floats, Floats]:
    """The first k totals, each over a sum of totals that a row of the (k, all) `below` marks."""
    sizes = below @ totals
    est = totals[: len(below)] / sizes
    slopes = (np.eye(*below.shape) - est[:, None] * below) / sizes[:, None]
    return est, slopes @ covariance @ slopes.T
