"""The design of several independent surveys, whose rows stand one below another."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._stored import stored
from .._typing import Bools, Floats, Ints
from .design import Design


@stored()
@dataclass(frozen=True, eq=False)
class SurveyRows:
    """The rows of one survey that are in use, with the design of all its rows."""

    design: Design
    rows: Ints

    @cached_property
    def weights(self) -> Floats:
        """The design weights of the rows in use."""
        return self.design.weights[self.rows]

    def covariance(self, values: Floats, relative: bool) -> Floats:
        """The design covariance of the totals of (rows in use, k) values.

        With `relative`, each total is divided by the sum of the weights in every replicate.
        """
        on_all_rows = partial(self.design.on_all_rows, self.rows)
        within = on_all_rows(np.ones(values.shape, dtype=bool)) if relative else None
        return self.design.covariance(on_all_rows(values), within)


@stored()
@dataclass(frozen=True, eq=False)
class CombinedDesign(Design):
    """Independent surveys of one population. Variances add, and each is resampled by itself.

    `weights` has the rows in use of each survey in turn, scaled so that every survey carries an
    equal share of the population. Only one survey, the one at the place `gives_size`, estimates
    the size of the population. Each of the others is scaled to that size, so it adds the variance
    of a mean and not that of a total. `gives_size` is None if the size comes from elsewhere.
    """

    surveys: tuple[SurveyRows, ...]
    gives_size: int | None
    label: str
    degrees: int | None

    @property
    def description(self) -> str:
        return self.label

    @property
    def degrees_of_freedom(self) -> int | None:
        return self.degrees

    def covariance(self, values: Floats, within: Bools | None = None) -> Floats:
        """The sum of the surveys' covariances. Only the one that gives the size adds a total's."""
        covariances = (
            survey.covariance(own, relative=within is not None or place != self.gives_size)
            for place, (survey, own) in enumerate(self._on_own_weights(values))
        )
        return np.asarray(sum(covariances))

    def effective_degrees(self, values: Floats) -> float | None:
        """Satterthwaite's rule for a sum of independent variances."""
        total = uncertainty = 0.0
        for survey, own in self._on_own_weights(values[:, None]):
            variance = survey.covariance(own, relative=False).item()
            degrees = survey.design.effective_degrees(
                survey.design.on_all_rows(survey.rows, own[:, 0])
            )
            total += variance
            uncertainty += variance**2 / degrees if degrees else 0.0
        return total**2 / uncertainty if uncertainty else None

    def diagonal(self) -> Floats:
        """Never needed: it serves estimators that predict for each person of the reference."""
        raise NotImplementedError("The rows of a list of references have no values of their own.")

    def resample(self, rng: np.random.Generator) -> Floats:
        """Resample each survey by its own design, and scale all to the resampled size."""
        drawn = [survey.design.resample(rng)[survey.rows] for survey in self.surveys]
        size = self.weights.sum()
        if self.gives_size is not None:
            size *= drawn[self.gives_size].sum() / self.surveys[self.gives_size].weights.sum()
        return np.concatenate([own * (size / len(drawn) / own.sum()) for own in drawn])

    def _on_own_weights(self, values: Floats) -> Iterator[tuple[SurveyRows, Floats]]:
        """Each survey, with values whose totals under its own weights have its part of the error.

        A survey's values are centred at their mean, because its weights are scaled to a size that
        it does not estimate. The survey that does estimate the size carries that mean for all.
        """
        size, count, start = self.weights.sum(), len(self.surveys), 0
        for place, survey in enumerate(self.surveys):
            weights = survey.weights
            own = values[start : start + len(weights)]
            start += len(weights)
            mean = weights @ own / weights.sum()
            # For that one survey, this is (own - mean) / count + mean.
            centred = own - mean * (1 - count if place == self.gives_size else 1)
            centred *= size / count / weights.sum()
            yield survey, centred
