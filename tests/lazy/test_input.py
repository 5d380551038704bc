"""Bad input in the last partition alone is treated as in memory, and the rest is refused."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from lazy_cases import CENSUS, ENGINES, FEW, MANY, NONPROB, PROB, assert_frames, lazy, warned

import integrativefpm as fpm
from integrativefpm._lazy import grouped as cells
from integrativefpm.errors import DataError


def fit(formula, nonprob, estimator=fpm.calibration, prob=PROB, **options):
    return estimator(formula, nonprob, prob, weights="weight", **options)


def ending_in(rows=2, **values):
    """nonprob, whose last rows have these values."""
    last = NONPROB.index >= len(NONPROB) - rows
    frame = NONPROB.assign(n=1.0, band=NONPROB.band.astype(float))
    return frame.assign(**{name: frame[name].mask(last, value) for name, value in values.items()})


@pytest.mark.parametrize("covariates", [FEW, MANY + " + band"])
@pytest.mark.parametrize(
    ("engine", "values", "formula", "options"),
    [
        *((engine, {"region": "isles"}, "y ~", {}) for engine in ENGINES),
        *((engine, {"y": np.inf}, "y ~", {}) for engine in ENGINES),
        ("duckdb", {"band": -np.inf}, "y ~", {}),
        ("polars", {"band": -1}, "y ~ log(band) +", {}),
        ("polars", {"x2": -1}, "log(x2) ~", {}),
        ("polars", {"region": None}, "y ~", {"missing": "raise"}),
        ("duckdb", {"n": -1}, "y ~", {"freq_weights": "n"}),
        ("duckdb", {"n": 1.5}, "y ~", {"freq_weights": "n"}),
        ("polars", {"visits": -1}, "visits ~", {"family": "poisson"}),
        ("polars", {}, "y ~ regoin +", {}),
    ],
)
def test_errors_are_those_in_memory(covariates, engine, values, formula, options):
    rows = ending_in(**values)
    with pytest.raises(DataError) as expected:
        fit(f"{formula} {covariates}", rows, **options)
    with pytest.raises(DataError) as found:
        fit(f"{formula} {covariates}", lazy(rows, engine), **options)
    assert str(found.value) == re.sub(r" \(index .*?\)", "", str(expected.value))


@pytest.mark.parametrize("covariates", [FEW, MANY])
@pytest.mark.parametrize(
    ("engine", "values", "options"),
    [
        *((engine, {"region": None, "y": np.nan, "rows": 700}, {}) for engine in ENGINES),
        ("polars", {"region": "isles", "rows": 400}, {"unmatched": "drop"}),
        ("duckdb", {"region": "isles"}, {"unmatched": "merge"}),
        ("polars", {"region": " East"}, {}),
        ("polars", {"band": 99, "rows": 3}, {}),
    ],
)
def test_dropped_and_merged_rows_are_those_in_memory(covariates, engine, values, options):
    rows, formula = ending_in(**values), f"y ~ {covariates} + band"
    options = options | {"check": False}
    found, expected = (fit(formula, each, **options) for each in (lazy(rows, engine), rows))
    assert found.notes == expected.notes
    assert_frames(found.to_frame(), expected.to_frame())
    assert_frames(found.by("region"), expected.by("region"))


@pytest.mark.parametrize("covariates", [FEW, MANY])
@pytest.mark.parametrize(("outcome", "code"), [("y", 999), ("visits", -9)])
def test_a_code_for_missing_answers_is_found(covariates, outcome, code):
    table = lazy(ending_in(150, **{outcome: code}), "duckdb")
    _, texts = warned(fit, f"{outcome} ~ {covariates}", table)
    assert any(f"'{outcome}' is {code} in 150 rows of nonprob" in text for text in texts)


def test_cell_proportions():
    rows = NONPROB.groupby(["region", "band", "sex", "party"]).voted.agg(["mean", "size"])
    rows, options = rows.reset_index(), {"family": "binomial", "freq_weights": "size"}
    found, expected = (fit("mean ~ region", each, **options) for each in (lazy(rows, "dask"), rows))
    assert_frames(found.to_frame(), expected.to_frame())
    assert_frames(found.by("party"), expected.by("party"))


def test_kept_rows_with_few_cells():
    rows, formula = ending_in(300, region=None), f"y ~ {FEW}"
    found, expected = (fit(formula, each, missing="keep") for each in (lazy(rows, "polars"), rows))
    assert_frames(found.to_frame(), expected.to_frame())
    assert warned(found.by, "region")[1] == warned(expected.by, "region")[1]
    assert_frames(found.by("party"), expected.by("party"))


@pytest.mark.parametrize("covariates", [FEW, MANY])
def test_a_third_value_in_the_last_row_makes_the_family_gaussian(covariates):
    rows = ending_in(1, voted=0.5).astype({"voted": float})
    found, expected = (fit(f"voted ~ {covariates}", each) for each in (lazy(rows, "polars"), rows))
    assert found.family == "gaussian"
    assert_frames(found.to_frame(), expected.to_frame())


@pytest.mark.parametrize("engine", ENGINES)
def test_declared_levels_odd_names_and_the_dot(engine):
    names = {"band": 'the "band"', "x1": "^x.*$", "region": "Region"}
    rows = NONPROB[["y", "region", "band", "x1"]].rename(columns=names)
    rows["Region"] = pd.Categorical(rows.Region, ["east", "north", "south", "west", "unused"])
    prob = PROB.rename(columns=names | {"region": "region"})
    for formula in ("y ~ .", "y ~ . - `^x.*$`"):
        found, expected = (
            fit(formula, each, fpm.integrative_fpm, prob, penalty=None)
            for each in (lazy(rows, engine), rows)
        )
        pd.testing.assert_series_equal(found.beta, expected.beta, rtol=1e-7)
        assert found.notes == expected.notes


@pytest.mark.parametrize("engine", ["dask", "duckdb"])
def test_cells_that_the_first_rows_hide_lead_to_streaming(engine, monkeypatch):
    monkeypatch.setattr(cells, "MOST_CELLS", 200)
    rows = NONPROB.assign(x1=(NONPROB.x1 * 1000).round().astype(int) * (NONPROB.index > 2000))
    prob = PROB.assign(x1=PROB.x1 * 1000)
    found, expected = (fit("y ~ x1 + sex", each, prob=prob) for each in (lazy(rows, engine), rows))
    assert_frames(found.to_frame(), expected.to_frame())
    assert "passes" in str(found.summary())


@pytest.mark.parametrize("engine", ENGINES)
def test_weights_for_a_lazy_table_are_lazy(engine):
    rows = ending_in(region=None)
    expected = fit(f"y ~ {MANY}", rows, fpm.integrative_fpm, penalty=None).weights_for(rows)
    table = lazy(rows, engine)
    weights = fit(f"y ~ {MANY}", table, fpm.integrative_fpm, penalty=None).weights_for(table)
    assert type(weights).__module__.strip("_").startswith(engine)
    collect = {"dask": "compute", "polars": "collect", "duckdb": "df"}[engine]
    found = getattr(weights, collect)()
    found = found if engine == "dask" else found["weights"]
    assert np.allclose(found.to_numpy(), expected, rtol=1e-7, equal_nan=True)
    assert expected.isna().sum() == 2


@pytest.mark.parametrize("covariates", [FEW, MANY])
def test_a_stored_result_keeps_its_figures_without_the_table(covariates):
    found = fit(f"voted ~ {covariates}", lazy(NONPROB, "duckdb"), fpm.integrative_fpm)
    opened = pickle.loads(pickle.dumps(found))
    assert str(opened.summary()) == str(found.summary())
    assert_frames(opened.balance(), found.balance())
    assert np.allclose(opened.weights_for(PROB), found.weights_for(PROB))
    with pytest.raises(DataError, match="stored result does not hold"):
        opened.by("party")


def test_what_is_unsupported_says_what_works():
    table = lazy(ending_in(region=None), "polars")
    few, many = f"y ~ {FEW}", f"y ~ {MANY}"
    streamed, grouped = fit(many, table), fit(few, table)
    calls = {
        "this estimator.*integrative_fpm and calibration": lambda: fit(many, table, fpm.ipw),
        "the bootstrap": lambda: fit(many, table, variance=fpm.Bootstrap()),
        "which flexible": lambda: fit(many, table, fpm.integrative_fpm, flexible=True),
        "which missing='keep'": lambda: fit(many, table, missing="keep"),
        "Matching.*method='glm'": lambda: fit(few, table, fpm.mass_imputation, method="pmm"),
        "weights_for": lambda: grouped.weights,
        "would collect": lambda: streamed.weights,
        "two values": grouped.sensitivity,
        "few cells": streamed.sensitivity,
        "into bands": lambda: streamed.by("x1"),
        "name of one of its columns": lambda: fit(few, table, freq_weights=np.ones(len(NONPROB))),
        "as a column": lambda: fit(f"scale(y) ~ {FEW}", table),
        "nonprob is a lazy table": lambda: fpm.weigh(f"~ {FEW}", table, PROB, weights="weight"),
        "prob is a lazy table": lambda: fit(few, NONPROB, prob=lazy(PROB, "duckdb")),
        "cannot stream it": lambda: fpm.weigh("~ x1", NONPROB, fpm.Census(lazy(CENSUS, "polars"))),
        "nonprob is empty": lambda: fit(few, lazy(NONPROB[:0], "dask")),
    }
    for message, call in calls.items():
        with pytest.raises(DataError, match=message):
            call()
    compared, texts = warned(fit, many, table, fpm.compare)
    assert list(compared) == ["integrative_fpm", "calibration"]
    assert any("ipw is left out" in text for text in texts)


def test_a_table_that_changes_between_passes_is_refused():
    import dask.dataframe

    reads = iter(range(100))
    table = dask.dataframe.from_map(lambda _: NONPROB[next(reads) :], [0], meta=NONPROB[:0])
    with pytest.raises(DataError, match="other rows than it did before"):
        fit(f"y ~ {MANY}", table)
