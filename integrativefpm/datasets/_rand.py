"""The demo's population: the RAND Health Insurance Experiment, which is in the public domain."""

from functools import cache

import numpy as np
import pandas as pd

from .._solvers.losses import expit
from ._dataset import Dataset, draw


@cache
def _population() -> pd.DataFrame:
    """The experiment's records, under readable column names."""
    from statsmodels.datasets import randhie

    raw = randhie.load_pandas().data
    health = (raw.hlthg + 2 * raw.hlthf + 3 * raw.hlthp).astype(int)
    return pd.DataFrame(
        {
            "visits": raw.mdvis.astype(int),
            "any_visit": raw.mdvis > 0,
            "health": pd.Categorical.from_codes(health, ["excellent", "good", "fair", "poor"]),
            "diseases": raw.disea,
            "limitation": raw.physlm,
            "coinsurance": raw.lncoins,
            "deductible": raw.idp.astype(int),
            "incentive": raw.lpi,
            "spending_cap": raw.fmde,
        }
    )


def rand_health(seed: int = 0) -> Dataset:
    """A real population of 20,190 person-years, and two simulated samples from it.

    The data are from the RAND Health Insurance Experiment, as statsmodels ships them. Sicker and
    better insured people are likelier to join the panel, which has about 3,000 rows. The survey has
    about 1,500, and oversamples people in fair or poor health.

    The outcomes are ``visits`` to a doctor and ``any_visit``. The covariates are self-rated
    ``health``, an index of chronic ``diseases``, physical ``limitation``, an individual
    ``deductible``, and the logarithms of the ``coinsurance`` rate, the participation ``incentive``
    and the ``spending_cap``.

    Parameters
    ----------
    seed : int
        Each seed gives new samples from the same population.

    Returns
    -------
    Dataset
        The two samples, the population and its mean number of visits.

    Examples
    --------
    >>> import integrativefpm as fpm
    >>> fpm.datasets.rand_health()
    <Dataset: 2,948 and 1,524 rows from a population of 20,190; mean of visits = 2.860426>
    """
    people = _population().copy()
    unwell = people.health.isin(["fair", "poor"]).to_numpy()
    index = 0.06 * people.diseases + 0.7 * people.limitation - 0.2 * people.coinsurance
    index += 0.4 * unwell - 0.4 * people.deductible - 2.25
    size = 1.0 + unwell
    inclusion = 1500 * size / size.sum()
    rng = np.random.default_rng(seed)
    return draw(people, ["visits", "any_visit"], expit(index.to_numpy()), inclusion, rng)
