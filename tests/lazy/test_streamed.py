"""With continuous covariates, passes of sums give what a fit in memory gives."""

import re

import numpy as np
import pandas as pd
import pytest
from lazy_cases import (
    CENSUS,
    ENGINES,
    MANY,
    NONPROB,
    PROB,
    assert_frames,
    assert_same,
    lazy,
    warned,
)

import integrativefpm as fpm
from integrativefpm._lazy import refit


def both(estimator, formula, engine, nonprob=NONPROB, prob=PROB, **options):
    options = {"weights": "weight" if prob is PROB else None, "penalty": None} | options
    found, expected = (
        estimator(formula, each, prob, **options) for each in (lazy(nonprob, engine), nonprob)
    )
    assert len(found._means.samples.y) < len(nonprob) / 2 and found._passes <= 10
    return found, expected


@pytest.mark.parametrize(
    ("engine", "outcome"), [("dask", "y"), ("polars", "y"), ("duckdb", "voted")]
)
def test_each_engine_equals_memory(engine, outcome):
    found, expected = both(fpm.integrative_fpm, f"{outcome} ~ {MANY}", engine)
    assert_same(found, expected, by=["party", "sex"])
    assert found.notes == expected.notes


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (fpm.integrative_fpm, {"family": "poisson"}),
        (fpm.integrative_fpm, {"population_size": 61_000}),
        (fpm.integrative_fpm, {"population_size": 61_000, "hajek": False}),
        (fpm.calibration, {"population_size": 61_000, "hajek": False}),
        (fpm.calibration, {"method": "raking"}),
        (fpm.calibration, {"method": "model", "family": "poisson"}),
    ],
)
def test_families_and_methods(estimator, options):
    formula = "visits ~ x1 * region + log(x2) + C(band)"
    found, expected = both(estimator, formula, "polars", **options)
    assert_same(found, expected, by="party")
    pair = "party", "red", "blue"
    assert found.difference(*pair) == pytest.approx(expected.difference(*pair), rel=1e-8)


def test_the_summary_has_every_rows_figures():
    found, expected = both(fpm.integrative_fpm, f"voted ~ {MANY}", "duckdb")
    lines = [line.split() for line in str(found.summary()).splitlines() if "Lazy" not in line]
    wanted = [line.split() for line in str(expected.summary()).splitlines()]
    assert [line for line in lines if line[1:]] == [line for line in wanted if line[1:]]


@pytest.mark.parametrize("engine", ENGINES)
def test_sorted_rows_with_a_mean_of_a_billion(engine):
    rows = NONPROB.assign(y=NONPROB.y + 1e9).sort_values(["region", "y"])
    found, expected = both(fpm.integrative_fpm, f"y ~ {MANY}", engine, rows)
    assert found.est == pytest.approx(expected.est, abs=1e-6)
    assert found.se == pytest.approx(expected.se, abs=1e-8)
    assert np.allclose(found.by("party").se, expected.by("party").se, rtol=0, atol=1e-8)


def test_a_clustered_survey():
    prob = PROB.assign(cluster=PROB.index // 10, stratum=PROB.index // 300)
    design = fpm.SurveyDesign(prob, "weight", strata="stratum", clusters="cluster")
    assert_same(*both(fpm.integrative_fpm, f"y ~ {MANY}", "polars", prob=design), by="party")


def test_margins():
    totals = fpm.Totals({"region": CENSUS.region.value_counts().to_dict(), "x1": CENSUS.x1.mean()})
    assert_same(*both(fpm.calibration, "y ~ region + x1", "duckdb", prob=totals), by="party")


def test_counted_rows_and_a_worded_outcome():
    rows = NONPROB.assign(n=NONPROB.index % 3, said=np.where(NONPROB.voted, "yes", "no"))
    formula = f"I(said == 'yes') ~ {MANY}"
    assert_same(*both(fpm.integrative_fpm, formula, "polars", rows, freq_weights="n"), by="party")


@pytest.mark.parametrize("size", [None, 70_000])
def test_a_lazy_census(size):
    options = {"penalty": None, "population_size": size}
    census, formula = fpm.Census(lazy(CENSUS, "polars")), f"voted ~ {MANY}"
    expected = fpm.integrative_fpm(formula, NONPROB, fpm.Census(CENSUS), **options)
    found = fpm.integrative_fpm(
        formula, lazy(NONPROB, "duckdb") if size else NONPROB, census, **options
    )
    assert_same(found, expected, by="party")
    if size is None:
        pd.testing.assert_series_equal(found.weights, expected.weights, rtol=1e-7)


def test_a_rare_level_with_no_events_and_a_rare_pair_of_levels():
    rows, prob = NONPROB.copy(), PROB.copy()
    rows.loc[rows.index[-8:], ["region", "voted"]] = "isles", 0
    prob.loc[:2, "region"] = "isles"
    found, expected = both(
        fpm.integrative_fpm, f"voted ~ {MANY}", "duckdb", rows, prob, weights="weight"
    )
    assert (found.est, found.se) == pytest.approx((expected.est, expected.se), rel=1e-8)
    assert_frames(found.by("party"), expected.by("party"))
    rows = NONPROB[~((NONPROB.region == "west") & (NONPROB.party == "red") & (NONPROB.index > 150))]
    assert_same(*both(fpm.calibration, "y ~ x1 + region * party", "polars", rows))


def test_the_selection_does_not_depend_on_the_partitions_and_is_near_memorys():
    formula = f"y ~ {MANY} + band + party"
    tables = lazy(NONPROB, "dask"), lazy(NONPROB, "dask", [0.5]), lazy(NONPROB, "duckdb"), NONPROB
    *fits, expected = (fpm.integrative_fpm(formula, t, PROB, weights="weight") for t in tables)
    for fit in fits[1:]:
        assert_frames(fit.to_frame(), fits[0].to_frame())
        assert fit.penalty.lambda_beta == pytest.approx(fits[0].penalty.lambda_beta)
    assert fits[0]._passes <= 10
    assert abs(fits[0].est - expected.est) < 0.5 * expected.se


def test_the_safeguard_sees_every_rows_totals():
    fit = fpm.calibration(f"y ~ {MANY}", lazy(NONPROB, "polars"), PROB, weights="weight")
    samples = fit._means.samples
    cells = refit.with_exact_totals(samples, np.arange(1))
    means = samples.centre + samples.scale * (cells.counts @ cells.x_nonprob) / cells.counts.sum()
    assert means[1:3] == pytest.approx(NONPROB[["x1", "x2"]].mean().to_numpy(), rel=1e-9)


def test_the_check_finds_a_missing_curve_and_no_other():
    rows = NONPROB[NONPROB.x1.abs() < 1 + 2 * (NONPROB.index % 4 == 0)]
    for curve in (0, 1):
        table = lazy(rows.assign(y=rows.y + curve * rows.x1**2), "polars")
        _, texts = warned(fpm.calibration, f"y ~ {MANY} + band", table, PROB, weights="weight")
        assert any("misses something" in text for text in texts) == bool(curve)


def test_a_weak_confounder_that_selection_left_out_is_reported():
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.normal(size=(300_000, 2)), columns=["x", "z"])
    rows = people[rng.random(len(people)) < 1 / (1 + np.exp(-0.5 * people.x - 0.1 * people.z))]
    rows = rows.assign(y=rows.x + 0.05 * rows.z + rng.normal(size=len(rows)))
    census, penalty = fpm.Census(people), fpm.Penalty(lambda_alpha=0.1, lambda_beta=0.3)
    fit, texts = warned(
        fpm.integrative_fpm, "y ~ x + z", lazy(rows, "polars"), census, penalty=penalty
    )
    move = float(re.search(r"such as z, would move the estimate of y by about (\S+),", texts[0])[1])
    full = fpm.integrative_fpm("y ~ x + z", rows, census, penalty=None)
    assert move == pytest.approx(full.est - fit.est, rel=0.1)


def test_compare_has_every_rows_naive_mean():
    found, expected = (
        fpm.compare(f"y ~ {MANY}", each, PROB, weights="weight", penalty=None).to_frame()
        for each in (lazy(NONPROB, "polars"), NONPROB)
    )
    assert_frames(found[:2], expected[:2])


def test_warnings_about_weights_count_every_row():
    rows = NONPROB[NONPROB.x1 > 0.5]
    found, expected = both(fpm.calibration, "y ~ x1 + x2", "polars", rows, check=False)
    assert [note for note in found.notes if "negative weights" in note] == [expected.notes[-1]]
