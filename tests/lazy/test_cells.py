"""With few cells, every estimator but matching gives what it gives in memory."""

import numpy as np
import pytest
from lazy_cases import CENSUS, ENGINES, FEW, NONPROB, PROB, assert_frames, assert_same, lazy

import integrativefpm as fpm


def both(estimator, formula, engine, nonprob=NONPROB, **options):
    options = {"weights": "weight", "penalty": None} | options
    return [estimator(formula, each, PROB, **options) for each in (lazy(nonprob, engine), nonprob)]


@pytest.mark.parametrize(
    ("engine", "outcome"), [("dask", "y"), ("polars", "y"), ("duckdb", "voted")]
)
def test_each_engine_equals_memory(engine, outcome):
    found, expected = both(fpm.integrative_fpm, f"{outcome} ~ {FEW}", engine)
    assert "grouped into cells" in str(found.summary())
    assert found.notes == expected.notes
    assert_same(found, expected, by=["party", "sex"])
    assert_frames(found.by("region"), expected.by("region"))
    pair = "party", "red", "blue"
    assert found.difference(*pair) == pytest.approx(expected.difference(*pair), rel=1e-8)


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (fpm.doubly_robust, {}),
        (fpm.ipw, {"trim": 0.9}),
        (fpm.ipw, {"propensity": "odds"}),
        (fpm.mass_imputation, {"family": "poisson"}),
        (fpm.calibration, {"method": "raking"}),
        (fpm.integrative_fpm, {"variance": "paper"}),
        (fpm.integrative_fpm, {"flexible": True}),
        (fpm.integrative_fpm, {"population_size": 61_000, "hajek": False}),
        (fpm.integrative_fpm, {"lambda_a": 0.01, "lambda_b": 0.05, "penalty": "scad"}),
    ],
)
def test_every_estimator_equals_memory(estimator, options):
    assert_same(*both(estimator, f"visits ~ {FEW}", "polars", **options), by="party")


@pytest.mark.parametrize("engine", ENGINES)
def test_sorted_rows_with_a_mean_of_a_billion(engine):
    rows = NONPROB.assign(y=NONPROB.y + 1e9).sort_values(["region", "band", "y"])
    found, expected = both(fpm.integrative_fpm, f"y ~ {FEW}", engine, rows)
    assert found.est == pytest.approx(expected.est, abs=1e-6)
    assert found.se == pytest.approx(expected.se, abs=1e-8)
    assert np.allclose(found.by("party").se, expected.by("party").se, rtol=0, atol=1e-8)


def test_outcomes_that_are_computed_worded_or_missing_on_other_rows():
    rows = NONPROB.assign(said=np.where(NONPROB.voted, "Yes", "no"))
    rows = rows.assign(y=rows.y.mask(rows.index % 7 == 0)).sort_values("voted")
    formula = f"y + I(x1 > 0.5) + said + voted + log(x2) ~ {FEW}"
    found, expected = both(fpm.calibration, formula, "polars", rows)
    assert_frames(found.to_frame(), expected.to_frame())
    assert_frames(found.by("party"), expected.by("party"))


def test_counted_rows():
    rows = NONPROB.assign(n=NONPROB.index % 3)
    found, expected = both(fpm.integrative_fpm, f"y ~ {FEW}", "duckdb", rows, freq_weights="n")
    assert_same(found, expected, by="party")


def test_a_lazy_census():
    census = fpm.Census(lazy(CENSUS, "dask"))
    expected = fpm.doubly_robust(f"y ~ {FEW}", NONPROB, fpm.Census(CENSUS))
    found = fpm.doubly_robust(f"y ~ {FEW}", lazy(NONPROB, "duckdb"), census)
    assert_same(found, expected, by="party")


def test_nonprob_in_memory_keeps_its_weights():
    found, expected = (
        fpm.ipw(f"y ~ {FEW}", NONPROB, fpm.Census(frame))
        for frame in (lazy(CENSUS, "polars"), CENSUS)
    )
    assert np.allclose(found.weights, expected.weights, rtol=1e-8)


def test_rows_that_are_nearly_all_cells():
    """Here cells have one row or two, and the design matrix is not collapsed."""
    rows = NONPROB.assign(x2=NONPROB.x2.round(2))[:3000]
    found, expected = both(fpm.ipw, "y ~ x2 + sex", "polars", rows)
    assert_same(found, expected, by="party")


def test_the_bootstrap_and_the_default_selection_work():
    table, formula = lazy(NONPROB, "duckdb"), f"y ~ {FEW} + party"
    analytic = fpm.integrative_fpm(formula, table, PROB, weights="weight")
    expected = fpm.integrative_fpm(formula, NONPROB, PROB, weights="weight")
    assert abs(analytic.est - expected.est) < 0.1 * expected.se
    resampled = fpm.calibration(formula, table, PROB, weights="weight", variance=fpm.Bootstrap(200))
    assert resampled.se == pytest.approx(np.sqrt(resampled.v1 + resampled.v2), rel=0.15)


def test_sensitivity_of_a_binary_outcome():
    found, expected = both(fpm.integrative_fpm, f"voted ~ {FEW}", "polars")
    assert_frames(found.sensitivity([2]).to_frame(), expected.sensitivity([2]).to_frame())


def test_weigh_takes_a_lazy_census():
    found, expected = (
        fpm.weigh(f"~ {FEW}", NONPROB, fpm.Census(frame))
        for frame in (lazy(CENSUS, "duckdb"), CENSUS)
    )
    assert_frames(found.mean("y", by="party"), expected.mean("y", by="party"))
    assert found.notes == expected.notes
