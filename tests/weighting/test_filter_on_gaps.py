"""A filter may ask who answered a question."""

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

RNG = np.random.default_rng(0)
POLL = pd.DataFrame(
    {
        "y": RNG.normal(size=400),
        "w": RNG.uniform(1, 3, 400),
        "car": RNG.choice([None, "_0.isna()", "van"], 400),
        "age": np.where(RNG.random(400) < 0.2, np.nan, RNG.uniform(18, 80, 400)),
    }
)
FILTERS = {
    "car.notna()": POLL.car.notna(),
    "age.isnull() | (age > 50)": POLL.age.isna() | (POLL.age > 50),
    "car.isna() & (age > 30)": POLL.car.isna() & (POLL.age > 30),
    "age.notna() and car == '_0.isna()'": POLL.age.notna() & (POLL.car == "_0.isna()"),
}


@pytest.mark.parametrize("where", FILTERS)
def test_a_filter_on_missing_answers(where):
    found, rows = fpm.Weighted.from_weights(POLL, "w").mean("y", where=where), POLL[FILTERS[where]]
    assert found.n.item() == len(rows)
    assert found.est.item() == pytest.approx(np.average(rows.y, weights=rows.w))
