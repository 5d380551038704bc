"""Several results together: one for each outcome, or one for each estimator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from .._display import plots
from .._display.layout import Layout, ShownAsSummary
from .._inference.intervals import estimate, is_proportion, root
from .._stored import stored
from .result import Result
from .result_tables import several_means_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

Member = TypeVar("Member", Result, "Comparison")


@stored(public=True)
class Results(ShownAsSummary, Mapping[str, Member], Generic[Member]):
    """The results for a formula with several outcomes, such as ``y1 + y2 ~ age``.

    It is a read-only mapping from each outcome's name to its ``Result``, or to its ``Comparison``
    if ``compare`` made it.

    Parameters
    ----------
    members : mapping
        Each outcome's result, by name. Estimators supply it; users need not construct this class.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> formula = "visits + any_visit ~ diseases"
    >>> fits = fpm.ipw(formula, data.nonprob, data.prob, weights="weight")
    >>> list(fits), round(fits["any_visit"].est, 2)
    (['visits', 'any_visit'], 0.71)
    """

    def __init__(self, members: Mapping[str, Member]) -> None:
        self._members: dict[str, Member] = dict(members)

    def __getitem__(self, name: str) -> Member:
        return self._members[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the members, each once.

        Returns
        -------
        tuple of str
            A note that only some members have starts with their names.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits + any_visit ~ diseases"
        >>> fits = fpm.ipw(formula, data.nonprob, data.prob, weights="weight")
        >>> len(fits.notes)
        1
        """
        owners: dict[str, list[str]] = {}
        for name, member in self.items():
            for note in member.notes:
                owners.setdefault(note, []).append(name)
        return tuple(
            note if len(names) == len(self) else f"{', '.join(names)}: {note}"
            for note, names in owners.items()
        )

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each estimate.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            With the columns of ``Result.to_frame``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits + any_visit ~ diseases"
        >>> fits = fpm.ipw(formula, data.nonprob, data.prob, weights="weight")
        >>> fits.to_frame()[["outcome", "est", "se"]].round(2)
             outcome   est    se
        0     visits  3.00  0.08
        1  any_visit  0.71  0.01
        """
        return pd.concat([member.to_frame(alpha) for member in self.values()], ignore_index=True)

    def by(self, columns: str | Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """Every estimate's subgroup means.

        Parameters
        ----------
        columns : str or list of str
            The columns that form the subgroups, or expressions such as ``"age > 65"``. Both
            samples must have them, but they need not be in the formula.
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            The tables of ``Result.by``, one below another, with a further column, ``estimator``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits + any_visit ~ diseases"
        >>> fits = fpm.ipw(formula, data.nonprob, data.prob, weights="weight")
        >>> fits.by("deductible").est.round(2).tolist()
        [3.17, 2.49, 0.74, 0.6]
        """
        return pd.concat(
            result.by(columns, alpha).assign(estimator=result.estimator) for result in flatten(self)
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """A table with a line for each estimate, and the notes.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> formula = "visits + any_visit ~ diseases"
        >>> fits = fpm.ipw(formula, data.nonprob, data.prob, weights="weight")
        >>> str(fits.summary()).splitlines()[0].strip()
        'Population means, by ipw'
        """
        return self._layout(alpha).summary()

    def _layout(self, alpha: float = 0.05) -> Layout:
        """What the summary and a notebook show."""
        return Layout([several_means_table(self.to_frame(alpha), alpha)], self.notes)


@stored(public=True)
class Comparison(Results[Result]):
    """Several estimators' results for one outcome. ``compare`` returns it.

    It is a read-only mapping from each estimator's name to its ``Result``.

    Parameters
    ----------
    members : mapping
        Each estimator's result, by name. Users need not construct this class.
    omissions : sequence of str, optional
        For each estimator that could not be used, a sentence that says why.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> census = fpm.Census(data.population)
    >>> fits = fpm.compare("any_visit ~ health", data.nonprob, census, flexible=False)
    >>> round(fits["ipw"].est, 2)
    0.74
    """

    def __init__(self, members: Mapping[str, Result], omissions: Sequence[str] = ()) -> None:
        super().__init__(members)
        self._omissions = tuple(omissions)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why any estimator is absent, and then the notes of the others.

        Returns
        -------
        tuple of str
            A note that only some estimators have starts with their names.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> census = fpm.Census(data.population)
        >>> fits = fpm.compare("any_visit ~ health", data.nonprob, census, flexible=False)
        >>> any("counts True as 1" in note for note in fits.notes)
        True
        """
        return self._omissions + super().notes

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A row for the naive mean, and then one for each estimator.

        The naive mean has the standard error that a simple random sample would give it.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level: 0.05 gives 95% intervals.

        Returns
        -------
        pandas.DataFrame
            With the columns of ``Result.to_frame``, and ``estimator`` first.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> census = fpm.Census(data.population)
        >>> fits = fpm.compare("any_visit ~ health", data.nonprob, census, flexible=False)
        >>> fits.to_frame().estimator.head(3).tolist()
        ['naive', 'integrative_fpm', 'doubly_robust']
        """
        frame = super().to_frame(alpha)
        first = next(iter(self.values()))
        samples, size = first._means.samples, first.n_nonprob
        variance = first._outcome_variance()
        naive = estimate(first.naive, root(variance / (size - 1)), None, is_proportion(samples))
        low, high = naive.conf_int(alpha)
        row = frame.iloc[:1].assign(estimator="naive", est=naive.est, se=naive.se)
        row = row.assign(ci_low=low, ci_high=high, v1=0.0, v2=naive.se**2)
        frame = pd.concat([row.assign(effective_sample_size=float(size)), frame], ignore_index=True)
        return frame[["estimator", *frame.columns.drop("estimator")]]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the estimates one below another, with their 95% intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> import integrativefpm as fpm
        >>> data = fpm.datasets.rand_health()
        >>> census = fpm.Census(data.population)
        >>> fits = fpm.compare("any_visit ~ health", data.nonprob, census, flexible=False)
        >>> ax = fits.plot()
        >>> ax.get_xlabel()
        'Mean of any_visit, with its 95% interval'
        """
        table = self.to_frame().set_index("estimator")
        return plots.forest(table, (table.index.to_series() == "naive", "unadjusted"), None, ax)


def flatten(fitted: Result | Results[Any]) -> list[Result]:
    """Every single result in what an estimator or `compare` returned."""
    if isinstance(fitted, Result):
        return [fitted]
    return [result for member in fitted.values() for result in flatten(member)]
