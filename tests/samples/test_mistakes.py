"""Ordinary mistakes get a warning or an error that names the cause, and advice that works."""

import itertools
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm
from integrativefpm._checks.missing_codes import code_notes

Warned = partial(pytest.warns, fpm.IntegrativeFPMWarning)
COLUMNS = {
    "normal": lambda rng: rng.normal(size=2000),
    "age": lambda rng: rng.integers(18, 86, 2000),
    "scale": lambda rng: rng.integers(1, 6, 2000),
    "eleven": lambda rng: rng.integers(0, 11, 2000),
    "dummy": lambda rng: rng.integers(0, 2, 2000),
    "income": lambda rng: rng.lognormal(10, 1, 2000).round(),
    "visits": lambda rng: rng.negative_binomial(0.5, 0.2, 2000),
    "illnesses": lambda rng: np.append(rng.poisson(0.6, 2000).clip(0, 5), [5, 9]),
    "top-coded": lambda rng: rng.lognormal(3, 1, 2000).round().clip(0, 99),
    "midpoints": lambda rng: rng.choice([21, 30, 42, 57, 77], 2000),
    "difference": lambda rng: rng.poisson(3, 2000) - rng.poisson(2, 2000),
    "sides": lambda rng: rng.integers(-1, 2, 2000),
    "effects": lambda rng: rng.choice([-1, 1], 2000),
    "experience": lambda rng: rng.integers(-1, 45, 2000),
}


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        *[("normal", [code]) for code in (-99, -9, 999, 9999, 99.9)],
        *[("age", codes) for codes in ([-1], [99], [998, 999], [-9, 999])],
        *[("scale", codes) for codes in ([9], [8, 9], [98, 99], [-1], [-2, -1], [77, 99])],
        *[("eleven", codes) for codes in ([98, 99], [-1], [88])],
        *[("dummy", codes) for codes in ([9], [-1], [-99])],
        *[("income", codes) for codes in ([-1], [-99], [9999999])],
        *[("visits", codes) for codes in ([-1], [999])],
        ("difference", [-99]),
    ],
)
@pytest.mark.parametrize("rows", [1, 60])
def test_codes_are_found(kind, codes, rows):
    values = COLUMNS[kind](np.random.default_rng(0)).astype(float)
    values[: rows * len(codes)], values[-1] = codes * rows, np.nan
    [note] = code_notes("q", {"prob": values})
    assert f"'q' is {' or '.join(map(str, codes))} in {rows * len(codes)} row" in note.text


@pytest.mark.parametrize("kind", COLUMNS)
def test_honest_columns_stay_quiet(kind):
    rng = np.random.default_rng(0)
    assert not any(code_notes("q", {"prob": 1.0 * COLUMNS[kind](rng)}) for _ in range(50))


def pair(rows=600):
    rng = np.random.default_rng(0)
    panel, survey = (
        pd.DataFrame({"x": rng.normal(shift, 1, rows), "k": rng.integers(1, 4, rows), "w": 66.0})
        for shift in (0.4, 0)
    )
    return panel.assign(y=panel.x + rng.normal(size=rows)), survey


@pytest.mark.parametrize(("sample", "column"), [(0, "x"), (1, "x"), (0, "y")])
def test_one_code_in_either_sample(sample, column):
    frames = pair()
    frames[sample].loc[0, column] = -99
    notes = quietly(fpm.calibration, "y ~ x", *frames, weights="w").notes
    assert f"'{column}' is -99 in 1 row of {['nonprob', 'prob'][sample]}," in " ".join(notes)


@pytest.mark.parametrize("terms", ["C(k)", "k + I(k == 99)"])
def test_a_code_that_the_formula_deals_with(terms):
    frames = [frame.assign(k=frame.k.mask(frame.index < 50, 99)) for frame in pair()]
    notes = quietly(fpm.calibration, f"y ~ {terms}", *frames, weights="w").notes
    assert "is 99" not in " ".join(notes)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.IntegrativeFPMWarning)
        return function(*arguments, **options)


@pytest.mark.parametrize("reference", ["margins", "census", "weights"])
def test_quotas_taken_for_the_population(reference):
    panel = pd.DataFrame({"sex": np.repeat(["f", "m"], [495, 475]), "y": np.arange(970) % 2})

    def call(size, **options):
        cells = pd.DataFrame({"sex": ["f", "m"], "n": [0.51 * size, 0.49 * size]})
        survey = cells.loc[cells.index.repeat(200)].assign(n=lambda t: t.n / 200)
        prob = {
            "margins": fpm.Totals({"sex": cells.set_index("sex").n}),
            "census": fpm.Census(cells, counts="n"),
            "weights": fpm.SurveyDesign(survey, "n"),
        }
        return fpm.calibration("y ~ sex", panel, prob[reference], **options)

    with Warned(match="970 rows of nonprob are taken for 97%.*population_size=1000 confirms"):
        small = call(1000)
    assert call(1000, population_size=1000).se == pytest.approx(small.se)
    assert call(1000, population_size=1e7).se == pytest.approx(0.5 / 970**0.5, rel=0.01)
    assert not call(1437).notes
    if reference != "weights":
        with Warned(match="taken for 65%"):
            call(1500)


def test_a_census_is_not_offered_in_place_of_unequal_weights():
    panel, survey = pair()
    with pytest.raises(fpm.DataError, match=r"population_size\. Census.* would ignore them"):
        fpm.ipw("y ~ x", panel, survey.assign(w=survey.k / 2), weights="w")
    with pytest.raises(fpm.DataError, match=r"counts='column'"):
        fpm.ipw("y ~ k", panel, fpm.Census(pd.DataFrame({"k": [1, 2, 3]})))


def cells_and_rows():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame(itertools.product(range(6), "fm"), columns=["band", "sex"])
    cells["n"] = rng.integers(20, 90, 12)
    rows = cells.loc[cells.index.repeat(cells.n)].drop(columns="n")
    rows["y"] = 1.0 * (rng.random(len(rows)) < 0.19 * rows.band)
    rows["income"] = rng.normal(100 + rows.band, 10)
    census = fpm.Census(cells.assign(n=rng.integers(5000, 9000, 12)), counts="n")
    return cells.join(rows.groupby(level=0)[["y", "income"]].mean()), rows, census


@pytest.mark.parametrize(
    "estimator",
    [
        partial(fpm.integrative_fpm, penalty=None),
        fpm.doubly_robust,
        fpm.ipw,
        fpm.calibration,
        fpm.mass_imputation,
        partial(fpm.mass_imputation, method="nearest"),
    ],
)
def test_proportions_with_counts_equal_their_rows(estimator):
    cells, rows, census = cells_and_rows()
    fit = estimator("y ~ band + sex", cells, census, freq_weights="n", family="binomial")
    expected = estimator("y ~ band + sex", rows, census)
    assert (fit.est, fit.se, fit.naive) == pytest.approx(
        (expected.est, expected.se, expected.naive)
    )
    by, expected_by = (
        quietly(own.by, "sex")[["est", "se", "n_nonprob"]] for own in (fit, expected)
    )
    pd.testing.assert_frame_equal(by, expected_by)
    if fit.weights is not None:
        pd.testing.assert_series_equal(fit.weights, expected.weights.groupby(level=0).sum())
    assert fit.sampling_score is None or fit.sampling_score.index.equals(cells.index)


@pytest.mark.parametrize("formula", ["y ~ band + sex", "income ~ band + sex", "income ~ band"])
@pytest.mark.parametrize("digits", [2, 12])
def test_cell_means_warn(formula, digits):
    cells, _, census = cells_and_rows()
    with Warned(match="lacks the variation within cells"):
        fpm.calibration(formula, cells.round(digits), census, freq_weights="n")


def test_copies_of_real_rows_stay_quiet():
    _, rows, census = cells_and_rows()
    counted = rows.assign(y=(rows.income / 20).round() / 2).value_counts(["band", "sex", "y"])
    copied = rows.assign(count=np.arange(len(rows)) % 12 + 1)
    for formula, table in ("y ~ band + sex", counted.reset_index()), ("income ~ band", copied):
        assert not fpm.calibration(formula, table, census, freq_weights="count", check=False).notes


def lands():
    cells = pd.DataFrame(itertools.product("ABCD", ["large", "small"]), columns=["land", "size"])
    panel = cells.loc[cells.index.repeat(30)].reset_index(drop=True)
    return panel.assign(y=panel.index % 2), cells.assign(n=5000)


@pytest.mark.parametrize("cell", [("A", "large"), ("A", "small"), ("C", "large"), ("D", "small")])
@pytest.mark.parametrize("estimator", [fpm.calibration, fpm.ipw, fpm.mass_imputation])
def test_an_empty_cell_is_named(estimator, cell):
    panel, cells = lands()
    panel = panel[(panel.land != cell[0]) | (panel["size"] != cell[1])]
    name = r"cells at fault are land = '{}' with size = '{}' \(no rows in nonprob\):".format(*cell)
    with pytest.raises(fpm.ConvergenceError, match=name):
        estimator("y ~ land * size", panel, fpm.Census(cells, counts="n"))


@pytest.mark.parametrize("land", "AC")
def test_a_separating_or_exhausted_level_is_named(land):
    panel, cells = lands()
    separated = panel.assign(y=panel.y * (panel.land != land))
    fit = fpm.mass_imputation("y ~ land * size", separated, fpm.Census(cells, counts="n"))
    assert f"separated by land = '{land}':" in fit.notes[0]
    cells.loc[cells.land == land, "n"] = 20
    name = rf"cells at fault are land = '{land}' \(60 rows in nonprob, of 40 in the population\):"
    margins = fpm.Totals({"land": cells.groupby("land").n.sum()})
    for prob in fpm.Census(cells, counts="n"), margins:
        with pytest.raises(fpm.ConvergenceError, match=name):
            fpm.ipw("y ~ land", panel, prob, propensity="calibration")


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("propensity", ["pseudo_ml", "calibration", "pooled_weighted", "odds"])
def test_extreme_values_leak_no_numpy_warning(link, propensity):
    for sample, value in itertools.product((0, 1), (40, -1e6)):
        frames = pair(200)
        frames[sample].loc[0, "x"] = value
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            with suppress(fpm.ConvergenceError):
                fpm.ipw("y ~ x", *frames, weights="w", link=link, propensity=propensity)
        assert [w.message for w in caught if w.category is RuntimeWarning] == []


@pytest.mark.parametrize("factor", [0.9, 1.15])
def test_scaled_weights_that_no_longer_average_one(factor):
    panel, survey = pair()
    survey["w"] = factor * survey.k / 2
    with Warned(match="of the weights of prob are below 1.*population_size"):
        fpm.mass_imputation("y ~ x", panel[:100], survey, weights="w")


@pytest.mark.parametrize(("function", "left"), [(fpm.calibration, "y"), (fpm.weigh, "")])
def test_a_fit_that_fails_names_the_code(function, left):
    panel, survey = pair()
    survey.loc[:60, "x"] = 99
    with pytest.raises(fpm.ConvergenceError, match="'x' is 99 in 61 rows of prob"):
        function(f"{left} ~ x", panel, survey, weights="w", method="raking")


@pytest.mark.parametrize(("family", "code"), [("binomial", 9), ("poisson", -99)])
def test_no_indicator_is_advised_for_an_outcome_with_a_code(family, code):
    panel, survey = pair()
    panel["y"] = np.where(panel.index < 5, code, panel.y > 0)
    with pytest.raises(fpm.DataError, match=f"'y' is {code} in 5 rows.*NaN[^(]*$"):
        fpm.doubly_robust("y ~ x", panel, survey, weights="w", family=family)


def test_a_large_count_of_trials_does_not_refuse_a_proportion():
    cells = pd.DataFrame({"g": [*"ab"] * 50, "f": [2, 3, 4, 5] * 24 + [99] * 4, "c": 1})
    margins = fpm.Totals({"g": {"a": 5e5, "b": 5e5}})
    fit = fpm.calibration("I(c / f) ~ g", cells, margins, family="binomial", freq_weights="f")
    sums = cells.groupby("g").sum()
    assert fit.est == pytest.approx((sums.c / sums.f).mean())
