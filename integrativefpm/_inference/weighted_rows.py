"""What a table of estimates needs from a weighted sample, wherever its weights came from."""

from typing import Any, NamedTuple, Protocol

from .._typing import Floats, Ints


class Entries(NamedTuple):
    """A sparse matrix with a row for each row in use, and `width` columns.

    It has ``values[i]`` in row ``rows[i]`` and column ``columns[i]``, and is zero elsewhere.
    """

    rows: Ints
    columns: Ints
    values: Floats
    width: int


class WeightedRows(Protocol):
    """Rows with weights, which can give any weighted totals and their covariance.

    `Calibration` is the kind that `weigh` makes, and `FixedWeights` is a file's own.
    """

    @property
    def counts(self) -> Floats:
        """How many respondents each row in use stands for: 1, or its `freq_weights`."""

    @property
    def clusters(self) -> Ints | None:
        """The number of each row's cluster, or None if the rows joined independently."""

    @property
    def weights(self) -> Floats:
        """The weight of each row in use, summed over the respondents that it stands for."""

    @property
    def noise(self) -> Floats:
        """For each row, the factor that turns its weighted residual into its sampling error.

        It holds the corrections for leverage and for a finite population. Without clusters, the
        variance of a total is the sum of ``(noise * weight * residual)²``.
        """

    @property
    def degrees(self) -> int:
        """The degrees of freedom of an interval."""

    @property
    def given_size(self) -> float | None:
        """The population size, if the user gave it and the weights were rescaled to it."""

    def covariance(self, u: Any, relative: bool = True) -> Floats:
        """The covariance of the weighted totals of a (rows, k) matrix, dense or sparse.

        `relative` says that the totals serve an estimate, such as a mean, which would not change if
        all the weights were doubled. The error in the population's size then does not count.
        """

    def totals(self, entries: Entries, relative: bool = True) -> tuple[Floats, Floats]:
        """The weighted totals of the columns, and their covariance."""
