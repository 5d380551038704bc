"""Every route to the same rows gives the same numbers, notes, warnings and refusals."""

import re

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from lazy_cases import CENSUS, FEW, MANY, NONPROB, PROB, assert_frames, assert_same, lazy, warned
from lazy_routes import ROUTES, compare_routes, on_engine

import integrativefpm as fpm
from integrativefpm._lazy import computed_keys, passes
from integrativefpm.errors import DataError


def fit(formula, nonprob, prob=PROB, estimator=fpm.integrative_fpm, **options):
    options = {"weights": "weight" if prob is PROB else None, "penalty": None} | options
    return estimator(formula, nonprob, prob, **options)


@pytest.mark.parametrize("seed", range(20))  # each of the four routes, five times
def test_a_generated_table(seed, tmp_path):
    # Dask 2024 reads this setting only when it computes, and would then turn decimals into text.
    with dask.config.set({"dataframe.convert-string": False}):
        assert compare_routes(seed, ROUTES[seed % 4], tmp_path)[0] == []


@pytest.mark.parametrize("covariates", ["region + sex", "x1 + region + sex"])
@pytest.mark.parametrize("reference", ["margins", "list", "lazy census"])
def test_refusals_and_a_zero_target_with_counted_rows_and_two_outcomes(covariates, reference):
    rows = NONPROB[:2500].assign(n=lambda rows: rows.index % 3, area=lambda rows: rows.index % 700)
    rows = rows.assign(region=rows.region.mask(rows.index % 40 == 1, "Refused"))
    rows = rows.assign(voted=rows.voted.mask(rows.index % 7 == 0), area=np.sqrt(rows.area) // 5)
    regions = {"east": 30_000, "north": 20_000, "south": 10_000, "west": 0}
    people = CENSUS[:2500].assign(area=lambda rows: rows.index % 6)
    people["people"] = 24 * (people.region != "west")
    references = {
        "margins": [fpm.Totals({"region": regions, "sex": 0.5, "x1": 0.0})] * 2,
        "list": [[fpm.Totals({"region": regions}), fpm.SurveyDesign(PROB, "weight")]] * 2,
        "lazy census": [fpm.Census(each, "people") for each in (lazy(people, "duckdb"), people)],
    }
    options = {"unmatched": "merge", "freq_weights": "n", "check": False}
    (found, texts), (expected, expected_texts) = (
        warned(fit, f"y + voted ~ {covariates}", table, prob, fpm.calibration, **options)
        for table, prob in zip((lazy(rows, "polars"), rows), references[reference], strict=True)
    )
    assert texts == expected_texts and any("Refused" in text for text in texts)
    for outcome in ("y", "voted"):
        assert found[outcome].notes == expected[outcome].notes
        assert_same(found[outcome], expected[outcome], by="area")  # its first level is thin


def test_duckdb_columns_that_differ_in_case(tmp_path):
    import duckdb

    rows = NONPROB.assign(Y=3 * NONPROB.y + 5)
    rows.to_parquet(tmp_path / "a.parquet")
    renamed, expected = duckdb.read_parquet(str(tmp_path / "a.parquet")), fit("Y ~ sex", rows).est
    with pytest.raises(DataError, match="may have renamed that one 'Y_1'"):
        fit("Y ~ sex", renamed)
    assert fit("Y_1 ~ sex", renamed).est == pytest.approx(expected)
    twins = renamed.project('sex, y, Y_1 AS "Y"')
    assert fit("Y ~ sex", twins).est == pytest.approx(expected)


@pytest.mark.parametrize("engine", ["polars", "duckdb"])
@pytest.mark.parametrize("covariates", [FEW, "x1 + band"])
def test_128_bit_integers(engine, covariates):
    rows = NONPROB[:2500]
    table, _ = on_engine(engine, pa.table(rows), [0, len(rows)], wide=["band", "visits"])
    found, expected = (fit(f"visits ~ {covariates}", each) for each in (table, rows))
    assert_frames(found.to_frame(), expected.to_frame())


def test_many_blocks_in_a_row_without_a_usable_row(monkeypatch):
    monkeypatch.setattr(passes, "BLOCK_ROWS", 250)
    rows = NONPROB[:3000].assign(y=NONPROB.y.mask(NONPROB.index < 2300))
    found, expected = (fit("y ~ x1", each) for each in (lazy(rows, "duckdb", ()), rows))
    assert_frames(found.to_frame(), expected.to_frame())


@pytest.mark.parametrize("counted", [False, True])
def test_a_streamed_warning_counts_scattered_rows_exactly(counted):
    rng = np.random.default_rng(0)
    rows = NONPROB.assign(n=rng.integers(1, 4, len(NONPROB)), x1=NONPROB.x1.round(6))
    scattered = rng.permutation(len(rows))
    rows.loc[scattered[:300], "x1"], rows.loc[scattered[300:800], "region"] = 99.999, "isles"
    options = {"unmatched": "drop", "check": False, "freq_weights": "n" if counted else None}
    found, expected = (
        re.findall(r"[\d,]+ rows of nonprob", " ".join(fit(f"y ~ {MANY}", each, **options).notes))
        for each in (lazy(rows, "polars"), rows)
    )
    assert found == expected and len(expected) == 3  # all the rows, those dropped, and the codes


@pytest.mark.parametrize("covariates", [FEW, MANY])
def test_subgroups_by_an_expression_in_a_continuous_column(covariates, monkeypatch):
    monkeypatch.setattr(computed_keys, "MOST_VALUES", 100)
    monkeypatch.setattr(passes, "_MOST_GROUPS", 200)
    found, expected = (fit(f"y ~ {covariates}", each) for each in (lazy(NONPROB, "dask"), NONPROB))
    by = ["x2 > 55", "band > median(band)"]
    assert_frames(found.by(by), expected.by(by))


@pytest.mark.parametrize("covariates", ["sex", "x1"])
def test_rows_where_an_expression_is_undefined_are_in_no_subgroup(covariates, monkeypatch):
    monkeypatch.setattr(computed_keys, "MOST_VALUES", 100)
    rows = NONPROB[:3000].sort_values("x2")  # so that it is undefined in the whole of a partition
    (found, texts), (expected, expected_texts) = (
        warned(fit(f"y ~ {covariates}", each, check=False).by, "sqrt(x2 - 50) // 2")
        for each in (lazy(rows, "dask"), rows)
    )
    assert_frames(found, expected)
    assert texts == expected_texts


@pytest.mark.parametrize("where", ["34 rows of the first 1,000 of nonprob", "100 rows of nonprob"])
def test_a_code_behind_a_subgroups_expression_gets_its_warning(where, monkeypatch):
    monkeypatch.setattr(computed_keys, "MOST_VALUES", 100)
    rows = NONPROB[:3000].assign(x2=NONPROB.x2.mask(NONPROB.index % 30 == 0, 999))
    census = fpm.Census(lazy(CENSUS[:9000], "polars"))
    found = fit("y ~ sex", lazy(rows, "polars") if "first" in where else rows, census)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"'x2' is 999 in {where}"):
        found.by("x2 > 50")


def test_subgroups_of_a_top_coded_outcome_are_thin_where_they_are_in_memory():
    rows = NONPROB.assign(y=NONPROB.y.clip(upper=1.5), area=NONPROB.index % 20)
    prob = fpm.SurveyDesign(PROB.assign(area=PROB.index % 20), "weight")
    found, expected = (
        warned(fit("y ~ sex", each, prob).by, "area")[0] for each in (lazy(rows, "duckdb"), rows)
    )
    assert_frames(found, expected)
    assert 0 < expected.thin.sum() < 20


def test_a_table_that_ends_within_its_first_rows_is_read_whole():
    """So it takes any estimator, repeats the selection, and gets the warning on a census."""
    rows = NONPROB[:1200]
    options = {"estimator": fpm.ipw, "penalty": "scad"}
    found, expected = (fit(f"y ~ {MANY}", each, **options) for each in (lazy(rows, "polars"), rows))
    assert (found.est, found.se, found.notes) == (expected.est, expected.se, expected.notes)
    assert "small, so read whole" in str(found.summary())
    cells = PROB.groupby(["region", "band", "sex", "party"]).weight.sum().reset_index(name="n")
    with pytest.warns(fpm.IntegrativeFPMWarning, match="counts='n'"):
        fit("y ~ sex", rows[:50], fpm.Census(lazy(cells, "duckdb")), estimator=fpm.calibration)


def test_a_large_census_of_cells_without_their_counts_gets_its_warning():
    levels = [range(1, 6), range(20), [False, True], range(10)]
    cells = pd.MultiIndex.from_product(levels, names=["band", "age", "sex", "area"]).to_frame()
    cells = cells.sample(frac=1, random_state=0).assign(people=np.arange(2000) % 70)
    rows = NONPROB[:300].assign(age=1, area=1)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="counts='people'"):
        fit("y ~ sex", rows, fpm.Census(lazy(cells, "polars")), estimator=fpm.calibration)


@pytest.mark.parametrize("means", [False, True])
def test_counted_rows_are_taken_for_cell_means_only_if_they_look_so(means):
    rows = NONPROB.assign(n=2 + NONPROB.index % 3)
    rows = rows.assign(y=(rows.visits + rows.band * 20) / (rows.n if means else 1))
    _, texts = warned(fit, f"y ~ {FEW}", lazy(rows, "polars"), freq_weights="n")
    assert any("looks like cell means" in text for text in texts) == means


def test_an_outcome_that_changes_its_type_between_partitions_is_refused():
    import dask.dataframe

    parts = [NONPROB[:2000], NONPROB[2000:].assign(y="high")]
    table = dask.dataframe.from_map(lambda i: parts[i], [0, 1], enforce_metadata=False)
    with pytest.raises(DataError, match="one type in every partition"):
        fit("y ~ sex", table)


def test_a_computed_outcome_gets_the_notes_of_its_inputs():
    rows = NONPROB.assign(visits=NONPROB.visits.mask(NONPROB.index % 9 == 0))
    rows.loc[pd.RangeIndex(3000, 3040), "visits"] = 99
    found, expected = (
        warned(fit, "I(visits > 1) + I(visits + 0) ~ sex", each)[0]
        for each in (lazy(rows, "polars"), rows)
    )
    assert found.notes == expected.notes
