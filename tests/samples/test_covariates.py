"""The user's own columns, as `Samples` keeps them."""

import numpy as np
import pandas as pd
import pytest

from integrativefpm._samples.arguments import DataArguments
from integrativefpm._samples.prepare import prepare


def table(rng, rows):
    columns = {"age": rng.integers(18, 80, rows), "k": rng.integers(1, 4, rows)}
    return pd.DataFrame(columns).assign(
        sex=rng.choice(["f", "m"], rows), y=rng.normal(size=rows), w=50
    )


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("age + I(age^2) + sex", {"age": (None, [1, 2]), "sex": (("f", "m"), [3])}),
        ("log(age) * sex", {"age": (None, [1, 3]), "sex": (("f", "m"), [2, 3])}),
        ("poly(age, 2) + C(k)", {"age": (None, [1, 2]), "k": ((1, 2, 3), [3, 4])}),
        ("I(age > 40)", {"I(age > 40)": ((False, True), [1])}),
        ("age + I(age > 40)", {"age": (None, [1, 2])}),
        ("pmin(age, 50)", {"pmin(age, 50)": (None, [1])}),
    ],
)
def test_one_covariate_for_each_column(terms, expected):
    rng = np.random.default_rng(0)
    tables = table(rng, 900), table(rng, 800)
    [samples] = prepare(f"y ~ {terms}", *tables, DataArguments(weights="w"))
    assert {c.name: (c.levels, c.columns.tolist()) for c in samples.covariates} == expected
    for covariate in (c for c in samples.covariates if c.name in tables[0]):
        cells = samples.nonprob_cell, samples.prob_cell
        for frame, values, cell in zip(tables, covariate.values, cells, strict=True):
            shown = values if covariate.levels is None else np.array(covariate.levels)[values]
            assert shown[cell].tolist() == frame[covariate.name].tolist()
