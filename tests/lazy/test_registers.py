"""Columns that real registers have."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest

import integrativefpm as fpm

RNG = np.random.default_rng(0)


def people(rows):
    return pd.DataFrame({"g": RNG.choice([*"abc"], rows), "v": RNG.integers(0, 11, rows)})


TABLE, SURVEY = people(5000), {"prob": people(800).assign(w=500.0), "weights": "w"}
ENGINES = pytest.mark.parametrize("lazy", [lambda t: pl.from_pandas(t).lazy(), duckdb.from_df])


@ENGINES
@pytest.mark.parametrize(
    ("outcome", "code"), [("I(v > 3)", 999), ("np.log1p(v)", 999), ("v", 999.9)]
)
def test_a_code_behind_the_outcome_is_counted(lazy, outcome, code):
    table = TABLE.assign(v=np.where(TABLE.index >= 4700, code, TABLE.v))
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"'v' is {code} in 300 rows"):
        fit = fpm.calibration(f"{outcome} ~ g", lazy(table), **SURVEY)
    expected = fpm.calibration(f"{outcome} ~ g", table, **SURVEY)
    assert [fit.est, fit.se] == pytest.approx([expected.est, expected.se], rel=1e-8)


@ENGINES
def test_subgroups_by_the_column_of_the_outcome(lazy):
    found, expected = (fpm.ipw("v ~ g", table, **SURVEY).by("v") for table in (lazy(TABLE), TABLE))
    np.testing.assert_allclose(
        found[["est", "n_nonprob"]], expected[["est", "n_nonprob"]], atol=1e-8
    )


def test_weights_for_leaves_the_other_columns_of_a_duckdb_table_alone():
    fit = fpm.calibration("v ~ g", TABLE, **SURVEY)
    others = (
        "date '2020-01-01' + v::int as day, (v / 3)::decimal(9, 2) as pay, nullif(v, 3) as gap, "
        "v / 7 as real, 'inf'::double as big, null::varchar as empty, '' as blank, [v, 1] as list"
    )
    table = duckdb.from_df(TABLE).project(f"g, {others}")
    weighted = fit.weights_for(table)
    assert weighted.types[:-1] == table.types
    rows = weighted.fetchall()
    assert [row[:-1] for row in rows] == table.fetchall()
    np.testing.assert_allclose([row[-1] for row in rows], fit.weights)
