"""A simulated electorate in districts, for small-area estimates."""

import numpy as np
import pandas as pd

from .._messages import check_count
from .._solvers.losses import expit
from ._dataset import Dataset, draw

_DISTRICTS = 60
_AGES = ["18-29", "30-44", "45-64", "65+"]
_REGIONS = ["East", "North", "South", "West"]


def districts(seed: int = 0) -> Dataset:
    """A simulated electorate of about 65,000 people in 60 districts of unequal size.

    The covariates are ``district``, ``region``, ``sex``, ``age`` and ``degree``. The outcomes, each
    0 or 1, are ``vote``, for a party at the coming election, and ``past_vote``, for it at the last.
    ``last_result`` is the district's share of ``past_vote``. Older people and graduates are the
    likeliest to join the panel, which has about 1,500 rows. The survey has about 6,000.

    Parameters
    ----------
    seed : int
        Each seed gives a new population and new samples.

    Returns
    -------
    Dataset
        The two samples, the population and its mean of ``vote``.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> data = fpm.datasets.districts()
    >>> data.population.district.nunique(), round(data.truth, 3)
    (60, 0.477)
    """
    check_count("seed", seed, 0)
    rng = np.random.default_rng(seed)
    sizes = 50 + rng.lognormal(6.6, 0.8, _DISTRICTS).astype(int)
    district = np.repeat(np.arange(_DISTRICTS), sizes)
    people = len(district)
    education, old_lean, swing = rng.normal(0, [[0.5], [0.5], [0.2]], (3, _DISTRICTS))[:, district]
    sex, age = rng.integers(2, size=people), rng.integers(len(_AGES), size=people)
    degree = rng.random(people) < expit(education - 0.3 * age)
    lean = 0.3 * sex + 0.3 * age - 0.9 * degree - 0.3
    past_vote = rng.random(people) < expit(lean + old_lean)
    vote = rng.random(people) < expit(0.6 * lean + swing + 3 * past_vote - 1.5)
    names = [f"D{number:02}" for number in range(1, _DISTRICTS + 1)]
    population = pd.DataFrame(
        {
            "district": pd.Categorical.from_codes(district, names),
            "region": pd.Categorical.from_codes(district % len(_REGIONS), _REGIONS),
            "last_result": (np.bincount(district, past_vote) / sizes)[district],
            "sex": pd.Categorical.from_codes(sex, ["female", "male"]),
            "age": pd.Categorical.from_codes(age, _AGES),
            "degree": pd.Categorical.from_codes(degree.astype(int), ["no", "yes"]),
            "past_vote": past_vote.astype(int),
            "vote": vote.astype(int),
        }
    )
    keenness = np.exp(0.25 * age + 1.1 * degree)
    joining, inclusion = 1500 * keenness / keenness.sum(), np.full(people, 6000 / people)
    return draw(population, ["vote", "past_vote"], joining, inclusion, rng)
