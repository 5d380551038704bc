"""What `mrp` accepts, what it refuses, and what must not change its answer."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit, logit

import integrativefpm as fpm

rng = np.random.default_rng(0)
AREAS = list("ABCDEFGH")
LEVELS = {"area": AREAS, "sex": ["f", "m"], "age": ["mid", "old", "young"]}
CELLS = pd.MultiIndex.from_product(LEVELS.values(), names=list(LEVELS)).to_frame(index=False)
CELLS["n"] = rng.integers(100, 900, len(CELLS))
CENSUS = fpm.Census(CELLS, "n")
AREA_DATA = pd.DataFrame(
    {"area": AREAS, "last": rng.uniform(0.3, 0.7, 8), "side": list("nnnsssss")}
)
LAST = AREA_DATA.set_index("area")["last"]
PANEL = CELLS[CELLS.area != "H"].sample(400, replace=True, random_state=0, ignore_index=True)
PANEL = PANEL.drop(columns="n")
PANEL["past"] = (rng.random(400) < PANEL.area.map(LAST)).astype(int)
PANEL["y"] = (rng.random(400) < expit(2 * PANEL.past - 1 + (PANEL.age == "old"))).astype(int)
PANEL["score"] = rng.normal(3 * PANEL.y)
PANEL["x"] = rng.integers(5, size=400)


def fit(formula="y ~ sex + age", panel=PANEL, prob=CENSUS, **options):
    return fpm.mrp(formula, panel, prob, **{"area": "area"} | options)


@cache
def usual():
    return fit()


def same(first, second, rtol=1e-7):
    assert_allclose(first.to_frame(), second.to_frame(), rtol)


def kinds(result):
    return {note.kind: note.serious for note in result._notes}


def margins(*names, cells=CELLS):
    return {("area", x): cells.pivot_table("n", "area", x, aggfunc="sum") for x in names}


def test_every_area_has_a_row_and_an_empty_one_has_the_widest_interval():
    table = usual().to_frame()
    assert table.columns.tolist() == ["est", "se", "ci_low", "ci_high", "n"]
    assert (table.index.name, table.index.tolist()) == ("area", AREAS)
    assert table.n.tolist() == [(PANEL.area == area).sum() for area in AREAS]
    assert (table.ci_high - table.ci_low).idxmax() == "H"
    sizes = CELLS.groupby("area").n.sum()
    assert usual().overall.est == pytest.approx(table.est @ sizes / sizes.sum())
    assert kinds(usual()) == {"empty areas": False, "no area covariate": False}
    assert fit(panel=PANEL[PANEL.area != "B"]).to_frame().index.tolist() == AREAS


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ sex + (1 | age) + (1|area)",
        "y ~ (1 | sex) + age + (1 | `age`) + factor(area)",
        "y ~ .",
    ],
)
def test_lme4s_terms_mean_the_plain_ones(formula):
    same(fit(formula), usual())


def test_lme4s_interactions_and_nesting_mean_the_plain_ones():
    plain = fit("y ~ age + age:sex")
    same(fit("y ~ (1 | age) + (1 | age:sex)"), plain)
    same(fit("y ~ (1 | age/sex)"), plain)
    assert set(plain.pooled_sd.index) == {"area", "age", "age:sex"}


def test_numbers_are_levels_after_a_bar_and_a_bar_inside_a_call_means_or():
    codes = {"age": {"mid": 1, "old": 2, "young": 3}}
    panel, cells = (x.assign(age=x.age.map(codes["age"])) for x in (PANEL, CELLS))
    same(fit("y ~ sex + (1 | age)", panel, fpm.Census(cells, "n")), usual())
    either = fit("y ~ I((age == 'old') | (age == 'mid'))")
    same(either, fit("y ~ I(age != 'young')"))


def test_the_form_of_the_tables_changes_nothing():
    before = PANEL.copy(), CELLS.copy()
    counted = PANEL.groupby(["area", "sex", "age", "y"]).size().reset_index(name="copies")
    same(fit(panel=counted, freq_weights="copies"), usual())
    shares = PANEL.groupby(["area", "sex", "age"]).y.agg(y="mean", copies="size").reset_index()
    same(fit(panel=shares, freq_weights="copies", family="binomial"), usual())
    units = CELLS.loc[CELLS.index.repeat(CELLS.n)].drop(columns="n")
    same(fit(panel=PANEL[::-1], prob=[fpm.Census(units[::-1])]), usual())
    respelt = PANEL.assign(area=PANEL.area.str.lower() + " ").rename(columns={"area": "Area"})
    assert fit(panel=respelt).to_frame().index.tolist() == AREAS
    same(
        fit(prob=fpm.Census(CELLS.assign(n=CELLS.n / 1000), "n"), population_size=CELLS.n.sum()),
        usual(),
    )
    assert PANEL.equals(before[0]) and CELLS.equals(before[1])


def test_areas_may_be_numbers_in_one_table_and_codes_in_the_other():
    number = {area: 10 * place for place, area in enumerate(AREAS)}
    panel = PANEL.assign(area=PANEL.area.map(number))
    census = fpm.Census(CELLS.assign(area=CELLS.area.map(number).map("{:03}".format)), "n")
    found = fit("y ~ sex + age + area", panel, census)
    same(found, usual())
    assert found.difference(10, "020") == pytest.approx(usual().difference("B", "C"))


@pytest.mark.parametrize(
    ("outcome", "family", "offset"), [("score", "auto", -7), ("y", "auto", 1), ("x", "poisson", 0)]
)
def test_the_outcomes_units_carry_through(outcome, family, offset):
    panel = PANEL.assign(x=PANEL.x**3)
    plain = fit(f"{outcome} ~ age", panel, family=family)
    other = fit(f"I({offset} + 3 * {outcome}) ~ age", panel, family=family)
    for name in ("est", "ci_low", "ci_high"):
        assert_allclose(other.to_frame()[name], offset + 3 * plain.to_frame()[name], 1e-6)
    assert_allclose(other.overall, (offset + 3 * plain.overall.est, 3 * plain.overall.se), 1e-6)
    assert_allclose(other.difference("A", "B"), 3 * np.array(plain.difference("A", "B")), 1e-6)
    assert_allclose(other.draws(3), offset + 3 * plain.draws(3), 1e-6)


def test_several_outcomes_are_fitted_apart_each_on_its_own_rows():
    panel = PANEL.assign(score=PANEL.score.mask(PANEL.index < 30))
    both = fit("y + score ~ sex + age", panel, overall={"score": 2.0})
    assert isinstance(both, fpm.Results) and list(both) == ["y", "score"]
    same(both["y"], usual())
    same(both["score"], fit("score ~ sex + age", panel[30:], overall=2.0))
    assert both.to_frame().outcome.tolist() == ["y"] * 8 + ["score"] * 8
    assert both.by("sex").est["f"].tolist() == [both[name].by("sex").est["f"] for name in both]
    assert "Mean of score by area" in str(both.summary())


def test_area_data_is_the_same_as_its_columns_in_both_samples():
    joined = fit(
        "y ~ age + last + side", PANEL.merge(AREA_DATA), fpm.Census(CELLS.merge(AREA_DATA), "n")
    )
    surplus = pd.concat([AREA_DATA[::-1], pd.DataFrame({"area": ["Z"]})])
    for area_data in (surplus, AREA_DATA.set_index("area")):
        found = fit("y ~ age + last + side", area_data=area_data)
        same(found, joined)
    assert_frame_equal(found.by("side"), joined.by("side"))
    assert "no area covariate" not in kinds(found) | kinds(joined)


def test_overall_moves_every_area_by_one_constant_in_the_log_odds():
    plain, shifted = fit("y ~ 1"), fit("y ~ 1", overall=0.7)
    assert shifted.overall == pytest.approx((0.7, 0))
    assert np.ptp(logit(shifted.to_frame().est) - logit(plain.to_frame().est)) < 1e-9
    robust = fpm.doubly_robust("y ~ sex + age", PANEL, CENSUS)
    assert fit(overall=robust).overall == pytest.approx((robust.est, robust.se))
    means = fpm.weigh("~ sex + age", PANEL, CENSUS).mean("y")
    assert fit(overall=means).overall == pytest.approx((means.est["y"], means.se["y"]))


def test_an_outcome_that_copies_the_known_column_gets_the_known_shares():
    panel = PANEL.assign(copy=PANEL.past.astype(float), said=PANEL.past.map({0: "A", 1: "B"}))
    found = fit("copy ~ sex + age + past", panel, known={"past": LAST}, family="gaussian")
    assert_allclose(found.to_frame().est, LAST, atol=1e-5)
    by_series = fit(known={"past": LAST})
    same(fit(panel=panel, known={"said == 'B'": LAST.to_dict()}), by_series)
    same(fit(known={"past": "last"}, area_data=AREA_DATA), by_series)
    assert (by_series.to_frame().se < usual().to_frame().se).all()


def test_margins_by_area_are_raked_into_a_table_with_the_panels_odds_ratios():
    panel = PANEL.assign(sex=PANEL.sex.mask((PANEL.age == "old") & (PANEL.x > 0), "f"))
    found = fit(panel=panel, prob=fpm.Totals(margins("sex", "age")))
    table = found._columns.prob.assign(n=found._population.row_weights)
    for key, margin in margins("sex", "age", cells=table).items():
        assert_allclose(margin, margins("sex", "age")[key], 1e-6)
    seed = pd.crosstab(panel.sex, panel.age).to_numpy(float)
    smooth = [(seed.sum(axis) + 1) / (seed.sum(axis) + 1).sum() for axis in (1, 0)]
    ratios = np.log(table.n.to_numpy().reshape(8, 2, 3) / (seed + 6 * np.outer(*smooth)))
    assert_allclose(np.diff(np.diff(ratios, axis=1), axis=2), 0, atol=1e-6)
    joint = fpm.Totals(CELLS.set_index(list(LEVELS)).n)
    same(fit(prob=joint), usual())
    sizes = fpm.Totals({"area": CELLS.groupby("area").n.sum()})
    same(fit("y ~ last", prob=sizes, area_data=LAST), fit("y ~ last", area_data=LAST))


def test_a_list_of_census_tables_and_margins_is_raked_like_one_totals():
    by_sex = fpm.Census(CELLS.drop(columns="age").assign(unused=CELLS.index), "n")
    by_age = fpm.Totals(margins("age", cells=CELLS.assign(n=CELLS.n / CELLS.n.sum())))
    same(fit(prob=[by_age, by_sex]), fit(prob=fpm.Totals(margins("sex", "age"))))


def test_a_margin_by_region_is_met_by_the_areas_of_that_region():
    by_side = CELLS.merge(AREA_DATA).groupby(["side", "age"]).n.sum()
    totals = fpm.Totals(margins("sex") | {("side", "age"): by_side})
    found = fit("y ~ sex + age + side", prob=totals, area_data=AREA_DATA)
    table = found._columns.prob.assign(n=found._population.row_weights)
    assert_allclose(
        table.drop(columns="side").merge(AREA_DATA).groupby(["side", "age"]).n.sum(), by_side
    )
    with pytest.raises(fpm.DataError, match="area_data lacks 1 .* 'A'"):
        fit("y ~ sex + age + side", prob=totals, area_data=AREA_DATA[1:])


def test_kept_gaps_in_a_pooled_factor_are_a_level_with_nobody_in_the_population():
    panel = PANEL.assign(age=PANEL.age.mask(PANEL.index < 60), area=PANEL.area.mask(PANEL.x == 0))
    with pytest.warns(fpm.IntegrativeFPMWarning) as caught:
        kept = fit("y ~ sex + age + age:sex", panel, missing="keep")
    assert f"{(PANEL.x[:60] > 0).sum()} rows with a missing value in 'age'" in str(
        caught[1].message
    )
    next_to_nobody = CELLS[CELLS.age == "old"].assign(age="gap", n=1e-9)
    census = fpm.Census(pd.concat([CELLS, next_to_nobody]), "n")
    same(kept, fit("y ~ sex + age + age:sex", panel.fillna({"age": "gap"}), census))
    assert kept.by("age").n.tolist() == panel.dropna().groupby("age").size().tolist()


def test_kept_gaps_in_a_number_are_filled_with_its_prediction():
    panel, cells = (
        x.assign(years=x.age.map({"young": 1, "mid": 2, "old": 4})) for x in (PANEL, CELLS)
    )
    gaps, census = panel.assign(years=panel.years.mask(panel.index < 60)), fpm.Census(cells, "n")
    filled = gaps.fillna({"years": gaps.groupby("sex").years.transform("mean")})
    found = fit("y ~ sex + years", gaps, census, missing="keep").to_frame()
    assert_allclose(found.est, fit("y ~ sex + years", filled, census).to_frame().est, 1e-3)
    slopes = fit("y ~ np.log(years):area", gaps, census, missing="keep").to_frame()
    assert slopes.n.sum() == 400 and slopes.notna().all(axis=None)


def test_a_level_that_the_panel_lacks_is_predicted_with_a_wider_interval():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="no rows with age = 'old'"):
        ages = fit(panel=PANEL[PANEL.age != "old"]).by("age")
    assert ages.n["old"] == 0 and ages.se["old"] > 2 * ages.se.drop("old").max()


def test_unmatched_and_missing_rows_are_dropped_or_merged_on_request():
    strays = PANEL[:9].assign(area="Z")
    same(fit(panel=pd.concat([PANEL, strays]), unmatched="drop"), usual())
    same(
        fit(panel=pd.concat([PANEL, PANEL[:9].assign(age="Refused"), PANEL[:3].assign(area=None)])),
        usual(),
    )
    merged = fit(panel=PANEL.assign(age=PANEL.age.mask(PANEL.index < 9, "teen")), unmatched="merge")
    assert merged.to_frame().n.sum() == 400 and merged._spreads().levels["age"] == 3


def test_by_takes_crossings_and_expressions_and_counts_the_panels_rows():
    assert_frame_equal(usual().by("area"), usual().to_frame())
    crossed = usual().by(["sex", "age == 'old'"])
    assert crossed.n.tolist() == PANEL.groupby(["sex", PANEL.age == "old"]).size().tolist()
    assert crossed.est["m", True] == pytest.approx(usual().by(["sex", "age"]).est["m", "old"])
    cells = CELLS.assign(kind=np.where(CELLS.age == "mid", None, CELLS.sex))
    with pytest.warns(fpm.IntegrativeFPMWarning) as caught:
        table = fit("y ~ age", prob=fpm.Census(cells, "n")).by("kind")
    assert [
        "no effect for 'kind'" in str(caught[0].message),
        "no group" in str(caught[1].message),
    ] == [True] * 2
    assert table.n.isna().all() and table.index.tolist() == ["f", "m"]


@pytest.mark.parametrize(
    "y",
    [
        PANEL.index < 2,
        PANEL.area < "C",
        PANEL.sex == "m",
    ],
    ids=["rare", "areas of all zeros", "separated"],
)
def test_extreme_shares_stay_within_their_intervals_and_their_range(y):
    table = fit(panel=PANEL.assign(y=y)).to_frame()
    assert (
        np.diff(table.assign(zero=0, one=1)[["zero", "ci_low", "est", "ci_high", "one"]]) >= 0
    ).all()
    assert table.se.between(1e-6, np.sqrt(table.est * (1 - table.est)) + 1e-12).all()


def test_with_vast_samples_the_estimates_are_the_areas_own_means():
    panel = PANEL[PANEL.area < "C"].assign(copies=10**5)
    census = fpm.Census(pd.DataFrame({"area": ["A", "B"], "n": 1e12}), "n")
    table, own = (
        fit("y ~ 1", panel, census, freq_weights="copies").to_frame(),
        panel.groupby("area").y,
    )
    assert_allclose(table.est, own.mean(), 1e-5)
    assert_allclose(table.se, np.sqrt(own.var(ddof=0) / table.n), 1e-3)


WITHIN = CELLS.assign(n=CELLS.n / CELLS.groupby("area").n.transform("sum"))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("unused area data", {"area_data": AREA_DATA}),
        ("area labels", {"formula": "y ~ last", "area_data": LAST.map("{:.1%}".format)}),
        ("few events", {"panel": PANEL.assign(y=PANEL.index > 18)}),
        ("lone rows", {"formula": "score ~ 1", "panel": PANEL.groupby("area").head(3)}),
        ("empty areas", {"panel": PANEL[PANEL.area < "E"]}),
        ("unpopulated areas", {"prob": fpm.Census(CELLS, CELLS.n * (CELLS.area != "H"))}),
        ("overfull areas", {"prob": fpm.Census(CELLS, CELLS.n.mask(CELLS.area == "A", 2))}),
        ("shares within areas", {"prob": fpm.Census(WITHIN, "n"), "population_size": 1e5}),
        ("overall shift", {"formula": "score ~ age", "overall": 15}),
        ("known shift", {"panel": PANEL.assign(past=PANEL.x > 0), "known": {"past": LAST / 2}}),
        (
            "national margin",
            {"prob": fpm.Totals(margins("sex") | {"age": CELLS.groupby("age").n.sum()})},
        ),
    ],
)
def test_doubtful_input_gets_a_warning(kind, options):
    with pytest.warns(fpm.IntegrativeFPMWarning):
        assert kinds(fit(**options))[kind]


def with_last(area_data):
    return {"formula": "y ~ last", "area_data": area_data}


WITHOUT_A = fpm.Census(CELLS[CELLS.area != "A"], "n")


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("prob lacks 'A'.*unmatched='drop'", {"prob": WITHOUT_A}),
        ("prob lacks 'A'", {"prob": WITHOUT_A, "unmatched": "merge"}),
        (
            "prob lacks 'm'",
            {"prob": fpm.Census(CELLS, CELLS.n * (CELLS.sex == "f")), "unmatched": "merge"},
        ),
        ("nonprob lacks 'm'", {"panel": PANEL[PANEL.sex == "f"]}),
        ("only one area", {"prob": fpm.Census(CELLS[CELLS.area == "A"], "n")}),
        ("no area column 'aera'. Did you mean 'area'", {"area": "aera"}),
        ("name of one column", {"area": ["area", "sex"]}),
        ("prob has no column 'x'.*area_data", {"formula": "y ~ x"}),
        ("cannot be the area", {"formula": "area ~ sex"}),
        (r"\(sex \| area\) asks for random slopes", {"formula": "y ~ (sex | area)"}),
        ("random slopes", {"formula": "y ~ age + (0 + sex || area)"}),
        ("Cannot read", {"formula": "y ~ (1 | )"}),
        ("curve of several columns", {"formula": "y ~ poly(last, 2):age", "area_data": LAST}),
        ("'age' is missing in every row", {"missing": "keep", "panel": PANEL.assign(age=None)}),
        (r"use missing='drop'\.", {"missing": "raise", "panel": PANEL.mask(PANEL == "old")}),
        ("the same table", {"prob": [CENSUS, CENSUS]}),
        ("survey must be the only reference", {"prob": [CENSUS, CELLS], "weights": "n"}),
        ("Reference 2: It has none", {"prob": [CENSUS, fpm.Census(PANEL[["x"]])]}),
        ("carries its own", {"weights": "n"}),
        ("area_data lacks 1 of the 8 areas of prob: 'A'", with_last(AREA_DATA[1:])),
        ("area_data lists 'B' more than once", with_last(AREA_DATA.iloc[[*range(8), 1]])),
        ("missing or infinite for 'C'", with_last(LAST.mask(LAST.index == "C"))),
        ("area_data has no area column", with_last(AREA_DATA.drop(columns="area"))),
        ("both have a column 'last'", with_last(LAST) | {"panel": PANEL.assign(last=1)}),
        ("exactly 0 or 1 for 'B'", {"known": {"past": LAST.mask(LAST.index == "B", 0)}}),
        ("exactly 0 or 1 for 'D'", {"known": {"past": LAST.mask(LAST.index == "D", 1)}}),
        ("percentages", {"known": {"past": 100 * LAST}}),
        ("not a number for 'A'", {"known": {"past": LAST.mask(LAST.index == "A")}}),
        (r"known\['past'\] lacks 1 .*'H'", {"known": {"past": LAST[:7]}}),
        ("lists 'A' more than once", {"known": {"past": pd.concat([LAST, LAST[:1]])}}),
        ("Series or dict", {"known": {"past": LAST.to_numpy()}}),
        ("known must be a dict", {"known": LAST}),
        ("'sex' has 'f', 'm'. Say whose", {"known": {"sex": LAST}}),
        ("only one value", {"known": {"x > 9": LAST}}),
        ("cannot be a column of known", {"known": {"y": LAST}}),
        ("no interactions", {"formula": "y ~ past:age", "known": {"past": LAST}}),
        ("percentage", {"overall": 48}),
        ("strictly between", {"overall": 0}),
        ("above 0", {"formula": "x ~ age", "family": "poisson", "overall": 0}),
        ("not nan", {"overall": np.nan}),
        ("a pair", {"overall": (0.5, -1)}),
        ("overall is for 'past'", {"overall": {"past": 0.5, "y": 0.5}}),
        ("whose mean", {"formula": "y + past ~ age", "overall": 0.5}),
        ("only a mean of 'x'", {"formula": "y ~ x", "prob": fpm.Totals(margins("sex") | {"x": 2})}),
        (
            "population size",
            {"prob": fpm.Totals({"area": dict.fromkeys(AREAS, 0.125)}), "formula": "y ~ 1"},
        ),
    ],
)
def test_bad_input_is_named(message, options):
    with pytest.raises(fpm.DataError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("'Z' is not an area", lambda x: x.difference("A", "Z")),
        ("two different", lambda x: x.difference("A", "a")),
        ("no column 'past'", lambda x: x.by("past")),
        ("whole number", lambda x: x.draws(0)),
        ("memory", lambda x: x.draws(10**13)),
        ("alpha", lambda x: x.to_frame(95)),
    ],
)
def test_bad_questions_are_named(message, call):
    with pytest.raises(fpm.DataError, match=message):
        call(usual())


def test_unpooled_coefficients_are_those_of_least_squares_where_areas_do_not_differ():
    from statsmodels.formula.api import ols

    panel = PANEL.assign(score=50 + PANEL.past + 9 * (PANEL.sex == "m") + 2 * np.sin(PANEL.index))
    ours = fit("score ~ sex", panel, known={"past": LAST})._coefficients()
    theirs = ols("score ~ sex + past", panel).fit()
    assert ours.index.tolist() == ["sex[T.m]", "past"]
    assert_allclose(ours, pd.concat([theirs.params, theirs.bse], axis=1)[1:], 0.03)
    assert "unpooled" not in str(fit("y ~ 1").summary())


def test_the_summary_and_the_plot_show_the_estimates():
    text, table = " ".join(str(usual().summary()).split()), usual().to_frame()
    assert f"H {table.est['H']:#.7g}" in text and f"age 3 {usual().pooled_sd['age']:#.3g}" in text
    assert "leave out selection bias" in text and "selection bias" in usual()._repr_html_()
    ax = usual().plot(Figure().subplots())
    assert [x.get_text() for x in ax.get_yticklabels()] == table.est.sort_values().index[
        ::-1
    ].tolist()


def test_a_stored_result_answers_as_before():
    options = {"weights": "n", "known": {"past": "last"}, "area_data": AREA_DATA}
    fits = fit("y + score ~ age", prob=CELLS, overall={"y": (0.6, 0.01)}, **options)
    assert fits["score"].overall.se > 0  # a cached value must not be stored
    stored = pickle.dumps(fits)
    opened = pickle.loads(stored)
    assert b"integrativefpm._areas" not in stored and b"_solvers" not in stored
    assert type(opened) is type(fits) and str(opened.summary()) == str(fits.summary())
    assert_frame_equal(opened.by(["side", "age"]), fits.by(["side", "age"]))
    assert_frame_equal(opened["y"].draws(2), fits["y"].draws(2))


def test_margins_that_no_table_can_have_are_refused():
    tiny = CELLS.assign(n=CELLS.n * np.where(CELLS.area == "H", 1, 10**4))
    lacking = margins("sex", cells=tiny) | margins("age", cells=tiny[tiny.area != "H"])
    with pytest.raises(fpm.DataError, match="'H'"):
        fit(prob=fpm.Totals(lacking))
    # Every pair is unlike, which three columns of two levels cannot be.
    unlike = pd.DataFrame([[0, 5000], [5000, 0]])
    pairs = dict.fromkeys([("area", "y1"), ("area", "y2"), ("y1", "y2")], unlike)
    panel = PANEL.assign(area=PANEL.x % 2, y1=PANEL.past, y2=PANEL.index % 2)
    with pytest.raises(fpm.DataError, match="No table has all of these margins"):
        fit("y ~ y1 + y2", panel, fpm.Totals(pairs))
