"""The simulated populations of the two papers."""

from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd

from .._messages import check_choice, check_count
from .._solvers.losses import expit
from .._typing import Floats
from ..errors import DataError
from ._dataset import Dataset, draw


def yang_kim_song(
    outcome_model: Literal["I", "II", "III", "IV"] = "I",
    sampling_model: Literal["I", "II"] = "I",
    seed: int = 0,
) -> Dataset:
    """The simulation in section 6 of Yang, Kim & Song (2020).

    The population has 10,000 units, with the outcome ``y`` and the covariates ``x1`` to ``x49``.

    Parameters
    ----------
    outcome_model : {"I", "II", "III", "IV"}
        I is linear and III is logistic, both in x3 to x6. II is continuous and IV is binary, and
        for these two a formula of main effects is wrong.
    sampling_model : {"I", "II"}
        I is logistic in x1 to x4. II depends on x3 to x6, and a formula of main effects is wrong.
    seed : int
        Each seed gives a new population and new samples.

    Returns
    -------
    Dataset
        The two samples, the population and its mean.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> fpm.datasets.yang_kim_song("III", "I", seed=1).population.shape
    (10000, 50)
    """
    check_choice("outcome_model", outcome_model, ["I", "II", "III", "IV"])
    check_choice("sampling_model", sampling_model, ["I", "II"])
    rng, size = np.random.default_rng(seed), 10_000
    x = rng.standard_normal((49, size))
    signal, tail = x[2:6].sum(axis=0), x[4] + x[5]
    y: Floats
    if outcome_model in ("I", "II"):
        mean = signal if outcome_model == "I" else np.exp(3 * np.sin(1 + signal)) + tail
        y = 1 + mean + rng.standard_normal(size)
    else:
        index = 1 + 3 * signal
        index = index if outcome_model == "III" else 2 - np.log(index**2) + 2 * tail
        y = (rng.random(size) < expit(index)).astype(float)
    if sampling_model == "I":
        index = -2 + x[:4].sum(axis=0)
    else:
        index = 3.5 + 3 * np.log(x[2:6] ** 2).sum(axis=0) - np.sin(x[2] + x[3]) - tail
    measure = 0.25 + np.abs(x[0]) + 0.03 * np.abs(y)
    names = ["y", *(f"x{number}" for number in range(1, 50))]
    population = pd.DataFrame(np.vstack([y, x]).T, columns=names)
    return draw(population, ["y"], expit(index), 500 * measure / measure.sum(), rng)


def chen_li_wu(
    rho: float = 0.5,
    n_nonprob: int = 500,
    n_prob: int = 1000,
    seed: int = 0,
    population_seed: int = 0,
) -> Dataset:
    """The simulation in section 5 of Chen, Li & Wu (2018).

    The population has 20,000 units, with the outcome ``y`` and the covariates ``x1`` to ``x4``.

    Parameters
    ----------
    rho : float
        The correlation of ``y`` with its linear predictor.
    n_nonprob, n_prob : int
        The expected sizes of the two samples, each at most 2,000.
    seed : int
        Each seed gives new samples from the same population.
    population_seed : int
        Each gives a new population.

    Returns
    -------
    Dataset
        The two samples, the population and its mean.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> list(fpm.datasets.chen_li_wu(rho=0.8).prob)
    ['x1', 'x2', 'x3', 'x4', 'weight']
    """
    check_count("n_nonprob", n_nonprob, 1)
    check_count("n_prob", n_prob, 1)
    if not 0 < rho <= 1 or max(n_nonprob, n_prob) > 2000:
        raise DataError("rho must be above 0 and at most 1, and the sample sizes at most 2,000.")
    population, score, measure = _chen_li_wu_population(rho, n_nonprob, population_seed)
    inclusion = np.minimum(n_prob * measure / measure.sum(), 1)
    return draw(population.copy(), ["y"], score, inclusion, np.random.default_rng([seed, 1]))


@lru_cache(maxsize=4)
def _chen_li_wu_population(rho: float, n: int, seed: int) -> tuple[pd.DataFrame, Floats, Floats]:
    """The population, each unit's chance of opting in, and its measure of size for the survey."""
    from scipy.optimize import brentq

    rng, size = np.random.default_rng(seed), 20_000
    x1 = rng.binomial(1, 0.5, size).astype(float)
    x2 = rng.uniform(0, 2, size) + 0.3 * x1
    x3 = rng.exponential(1, size) + 0.2 * (x1 + x2)
    x4 = rng.chisquare(4, size) + 0.1 * (x1 + x2 + x3)
    signal = x1 + x2 + x3 + x4
    y = 2 + signal + signal.std() * np.sqrt(1 / rho**2 - 1) * rng.standard_normal(size)
    index = 0.1 * x1 + 0.2 * x2 + 0.1 * x3 + 0.2 * x4
    intercept = brentq(lambda value: expit(value + index).sum() - n, -30, 30)
    measure = x3 + 0.03 * y
    measure += (measure.max() - 50 * measure.min()) / 49  # the largest is 50 times the smallest
    population = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "x3": x3, "x4": x4})
    return population, expit(intercept + index), measure
