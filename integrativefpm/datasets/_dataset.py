"""Two samples and the population that they came from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Floats


@dataclass(frozen=True, eq=False)
class Dataset:
    """Two samples from a population whose mean is known.

    Attributes
    ----------
    nonprob : DataFrame
        The opt-in sample, with the covariates and the outcomes.
    prob : DataFrame
        The probability sample, with the covariates and its design weights in the column
        ``"weight"``.
    population : DataFrame
        Every unit of the population.
    outcome : str
        The name of the main outcome.
    truth : float
        The population mean of that outcome.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.rand_health()
    >>> data.outcome, round(data.truth, 3)
    ('visits', 2.86)
    """

    nonprob: pd.DataFrame
    prob: pd.DataFrame
    population: pd.DataFrame
    outcome: str
    truth: float

    def __repr__(self) -> str:
        return (
            f"<Dataset: {len(self.nonprob):,} and {len(self.prob):,} rows from a population of "
            f"{len(self.population):,}; mean of {self.outcome} = {self.truth:.7g}>"
        )


def draw(
    population: pd.DataFrame,
    outcomes: list[str],
    sampling_score: Floats,
    inclusion: Floats,
    rng: np.random.Generator,
) -> Dataset:
    """Draw two independent Poisson samples, with the chances `sampling_score` and `inclusion`.

    The first is the opt-in sample. The second is the survey, which loses the `outcomes`.
    """
    in_nonprob = rng.random(len(population)) < sampling_score
    in_prob = rng.random(len(population)) < inclusion
    prob = population[in_prob].drop(columns=outcomes).assign(weight=1 / inclusion[in_prob])
    truth = float(population[outcomes[0]].mean())
    return Dataset(population[in_nonprob], prob, population, outcomes[0], truth)
