"""Several results together: one for each outcome, or one for each estimator."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd

from .._display import plots
from .._inference.intervals import estimate, is_proportion, root
from .._stored import stored
from .result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

Member = TypeVar("Member", Result, "Comparison")


@stored(public=True)
class Results(Mapping[str, Member], Generic[Member]):
    """A read-only mapping from each outcome's name to its result."""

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
        """Every member's notes; one that not all of them have says whose it is."""
        owners: dict[str, list[str]] = {}
        for name, member in self.items():
            for note in member.notes:
                owners.setdefault(note, []).append(name)
        return tuple(
            note if len(names) == len(self) else f"{', '.join(names)}: {note}"
            for note, names in owners.items()
        )

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """One tidy row for each estimate."""
        return pd.concat([member.to_frame(alpha) for member in self.values()], ignore_index=True)

    def by(self, columns: str | Sequence[str], alpha: float = 0.05) -> pd.DataFrame:
        """Every estimate's subgroup means, one table below another, with an `estimator` column."""
        return pd.concat(
            result.by(columns, alpha).assign(estimator=result.estimator) for result in flatten(self)
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """A statsmodels table with one line for each estimate."""
        from .._display.summary import summarise_many

        return summarise_many(self.to_frame(alpha), self.notes, alpha)

    def __repr__(self) -> str:
        return str(self.summary())


@stored(public=True)
class Comparison(Results[Result]):
    """A read-only mapping from each estimator's name to its `Result`, for one outcome."""

    def __init__(self, members: Mapping[str, Result], omissions: Sequence[str] = ()) -> None:
        super().__init__(members)
        self._omissions = tuple(omissions)

    @property
    def notes(self) -> tuple[str, ...]:
        """Why any estimator is absent, then the notes of the others."""
        return self._omissions + super().notes

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The naive mean, with the standard error of a random sample, then each estimator."""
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
        """A forest plot of the estimates."""
        table = self.to_frame().set_index("estimator")
        return plots.forest(table, (table.index.to_series() == "naive", "unadjusted"), None, ax)


def flatten(fitted: Result | Results[Any]) -> list[Result]:
    """Every single result in what an estimator or `compare` returned."""
    if isinstance(fitted, Result):
        return [fitted]
    return [result for member in fitted.values() for result in flatten(member)]
