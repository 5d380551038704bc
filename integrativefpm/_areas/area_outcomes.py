"""The result of `mrp` for a formula with several outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .._display.layout import Layout
from .._results.collections import Results
from .._stored import stored


@stored(public=True)
class SmallAreasByOutcome(Results[Any]):
    """What ``mrp`` returns for several outcomes: a read-only mapping to each one's ``SmallAreas``.

    Each outcome has a model of its own. So the shares of a question's answers, if they are given as
    separate outcomes, add up to 1 only roughly.

    Parameters
    ----------
    members : mapping
        Each outcome's ``SmallAreas``, by name. Users need not construct this class.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.districts()
    >>> census = fpm.Census(data.population)
    >>> fits = fpm.mrp("vote + past_vote ~ degree", data.nonprob, census, area="district")
    >>> list(fits), round(fits["vote"].overall.est, 2)
    (['vote', 'past_vote'], 0.5)
    """

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every outcome's areas, one table below another.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by area, with ``outcome`` and then the columns of ``SmallAreas.to_frame``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> fits = fpm.mrp("vote + past_vote ~ degree", data.nonprob, census, area="district")
        >>> fits.to_frame().loc["D01"].est.round(2).tolist()
        [0.66, 0.74]
        """
        return _stacked({name: member.to_frame(alpha) for name, member in self.items()})

    def by(self, columns: str | Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """Every outcome's means in another grouping of the population.

        Parameters
        ----------
        columns : str or list of str
            Columns of the reference or of `area_data`, as for ``SmallAreas.by``.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by group, with ``outcome`` and then the columns of ``SmallAreas.by``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.districts()
        >>> census = fpm.Census(data.population)
        >>> fits = fpm.mrp("vote + past_vote ~ degree", data.nonprob, census, area="district")
        >>> fits.by("degree").est.round(2).tolist()
        [0.6, 0.35, 0.59, 0.35]
        """
        return _stacked({name: member.by(columns, alpha) for name, member in self.items()})

    def _layout(self, alpha: float = 0.05) -> Layout:
        """What the summary and a notebook show: each outcome's tables, and then all the notes."""
        tables = [table for member in self.values() for table in member._layout(alpha).tables]
        return Layout(tables, self.notes)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values()))


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The tables one below another, with each one's key in a first column, `outcome`."""
    stacked = pd.concat(table.assign(outcome=name) for name, table in tables.items())
    return stacked[["outcome", *stacked.columns.drop("outcome")]]
