"""Two samples and the population that they came from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Floats


@dataclass(frozen=True, eq=False)
class Dataset:
    """`prob` has the covariates and the column "weight"; `truth` is the mean of `outcome`."""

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
    """Two independent Poisson samples."""
    in_nonprob = rng.random(len(population)) < sampling_score
    in_prob = rng.random(len(population)) < inclusion
    prob = population[in_prob].drop(columns=outcomes).assign(weight=1 / inclusion[in_prob])
    truth = float(population[outcomes[0]].mean())
    return Dataset(population[in_nonprob], prob, population, outcomes[0], truth)
