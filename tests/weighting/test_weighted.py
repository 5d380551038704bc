import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from populations import TERMS, sampled
from scipy import stats

import integrativefpm as fpm

PAIR = sampled(0)[0]
RNG, ROWS = np.random.default_rng(0), len(PAIR["nonprob"])
FRAME = PAIR["nonprob"].assign(
    scale=pd.cut(
        PAIR["nonprob"].y, [-9, 2.5, 4, 20, 30], labels=["=1+1", "<b>", "high", "unheard"]
    ),
    voters=lambda t: t.y.where(t.yes == 1),
    essay=[f"answer {i}" for i in range(ROWS)],
    code=RNG.integers(1, 4, ROWS),
)
FRAME.attrs = {
    "labels": {"code": "How <i>often</i>?"},
    "value_labels": {"code": {1: "Never", 3: "Always"}},
}
PANEL = fpm.weigh(f"~ {TERMS}", FRAME, PAIR["prob"], weights="weight")
W = PANEL.weights


def test_estimates_are_the_weighted_ones_among_those_who_answered():
    voted = FRAME.yes == 1
    found = PANEL.mean("voters")
    assert found.est.item() == pytest.approx(np.average(FRAME.y[voted], weights=W[voted]))
    assert found.n.item() == voted.sum()
    assert PANEL.total("y^2 / 10").est.item() == pytest.approx(W @ FRAME.y**2 / 10)
    table = pd.crosstab([FRAME.kind, FRAME.zone], FRAME.scale, W, aggfunc="sum", normalize="index")
    shares = PANEL.shares("scale", by=["kind", "zone"]).est.unstack()
    np.testing.assert_allclose(shares[table.columns], table)
    assert list(PANEL.shares("scale").index) == list(FRAME.scale.cat.categories)


def test_a_share_is_the_mean_of_its_indicator_and_stays_inside_0_and_1():
    shares = PANEL.shares("scale")
    np.testing.assert_allclose(
        shares.loc["high"].astype(float), PANEL.mean("scale == 'high'").iloc[0].astype(float)
    )
    assert shares.ci_low["unheard"] == 0 < shares.ci_high["unheard"] < 0.01


def test_a_shift_of_a_billion_changes_no_standard_error():
    np.testing.assert_allclose(
        PANEL.mean("y + 1e9", "kind").se, PANEL.mean("y", "kind").se, rtol=1e-5
    )


def test_a_difference_is_the_slope_of_a_dummy():
    difference, fit = PANEL.difference("y", "yes", 1, 0), PANEL.regress("y ~ yes")
    assert difference.est == pytest.approx(fit.params["yes"])
    assert difference.se == pytest.approx(fit.bse["yes"], rel=0.02)
    assert difference.conf_int() == pytest.approx(
        stats.t.interval(0.95, len(PAIR["prob"]) - 1, *difference)
    )


def test_regression_is_weighted_least_squares():
    expected = smf.wls("y ~ kind * a + I(b ** 2)", FRAME, weights=W).fit().params
    fit = PANEL.regress("y ~ kind * a + I(b ** 2)")
    pd.testing.assert_series_equal(fit.params[expected.index], expected, check_names=False)
    assert "kind[T.q]:a" in str(fit.summary())


def test_the_test_of_independence_tells_a_link_from_none():
    assert PANEL.test("scale", "yes").p_value < 1e-6
    assert PANEL.test("code", "zone") == pytest.approx(PANEL.test("zone", "code"))
    assert PANEL.test("code", "zone").p_value > 1e-3


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: PANEL.mean("yy"), "no column 'yy'"),
        (lambda: PANEL.mean("y", by="zones"), "Did you mean 'zone'"),
        (lambda: PANEL.mean("scale"), "have no mean"),
        (lambda: PANEL.mean("log(count)"), "infinite"),
        (lambda: PANEL.shares("essay"), "'essay'.*free text"),
        (lambda: PANEL.shares("y"), "a quantity"),
        (lambda: PANEL.difference("y", "scale", "high", "unheard"), "'unheard' is not"),
        (lambda: PANEL.quantile("y", 50), "between 0 and 1"),
        (lambda: PANEL.ratio("y", "yes", by="yes"), "totals zero"),
        (lambda: PANEL.regress("I(y > 4) ~ scale"), "separated by scale"),
        (lambda: PANEL.regress("y ~ essay"), "'essay'"),
        (lambda: PANEL.regress("y ~ a", "binomial"), "does not suit"),
    ],
)
def test_bad_questions_are_named(ask, cause):
    with pytest.raises(fpm.IntegrativeFPMError, match=cause):
        ask()


def test_a_level_with_no_rows_is_named():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'unheard'"):
        assert len(PANEL.mean("y", by="scale")) == 3


def test_all_of_it_can_be_stored():
    panel, fit = pickle.loads(pickle.dumps((PANEL, PANEL.regress("y ~ a"))))
    assert str(panel.summary()) == str(PANEL.summary())
    pd.testing.assert_frame_equal(panel.shares("scale", "code"), PANEL.shares("scale", "code"))
    assert str(fit) == str(PANEL.regress("y ~ a"))


def asking(**columns):
    return fpm.weigh("~ a", FRAME.assign(**columns), PAIR["prob"], weights="weight")


def test_a_rare_answer_in_a_small_group_is_seldom_significant():
    rng = np.random.default_rng(1)
    rare = {f"r{i}": 1 * (rng.random(ROWS) < 0.02) for i in range(150)}
    frame = pd.concat([FRAME, pd.DataFrame(rare, FRAME.index)], axis=1)
    panel = fpm.weigh(
        "~ a", frame.assign(small=np.arange(ROWS) < 60), PAIR["prob"], weights="weight"
    )
    assert np.mean([panel.test(name, "small").p_value < 0.05 for name in rare]) < 0.1


def test_an_expression_cannot_ask_about_the_rows_that_it_leaves_out():
    with pytest.raises(fpm.DataError, match="asks about missing values"):
        PANEL.mean("voters.fillna(0)")


def test_few_clusters_and_few_rows_behind_a_coefficient_are_thin():
    house = np.arange(ROWS) // 20
    panel = fpm.weigh(
        "~ a", FRAME.assign(few=house < 4), PAIR["prob"], weights="weight", clusters=house
    )
    assert panel.mean("y", by="few").thin[True]
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"decide g\[T.lone\]"):
        fit = asking(g=np.where(np.arange(ROWS) == 0, "lone", "all")).regress("c ~ g")
    assert list(fit.to_frame().thin) == [False, True] and fit.pvalues.iloc[1] > 0.05


def test_a_regression_warns_of_a_code_for_a_missing_answer():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="-99"):
        asking(v=FRAME.code.mask(FRAME.c > 1.7, -99)).regress("v ~ kind")


@pytest.mark.parametrize(
    ("expression", "without_gaps"),
    [
        ("(yes == 1) & (voters > 4)", "(yes == 1) & (y > 4)"),
        ("(yes == 0) | ~(voters > 4)", "(yes == 0) | (y <= 4)"),
        ("ifelse(yes == 1, voters, 0)", "yes * y"),
        ("(yes == 1) & (voters > 4) & (party == 'q')", "(yes == 1) & (y > 4) & (kind == 'q')"),
    ],
)
def test_a_skipped_question_does_not_hide_a_value_that_is_known(expression, without_gaps):
    panel = asking(party=FRAME.kind.where(FRAME.yes == 1))
    np.testing.assert_allclose(
        panel.mean(expression).astype(float), panel.mean(without_gaps).astype(float)
    )
    unknown = (FRAME.yes == 0) & (FRAME.a > 0)
    assert panel.mean("(a > 0) & (voters > 4)").n.item() == ROWS - unknown.sum()


def test_habits_from_r_are_caught():
    with pytest.raises(fpm.DataError, match="without the '~'"):
        PANEL.mean("~yes")
    with pytest.warns(fpm.IntegrativeFPMWarning, match="a 5% interval"):
        PANEL.mean("y", alpha=0.95)
    with pytest.warns(fpm.IntegrativeFPMWarning, match="is 99 in"):
        asking(v=FRAME.code.mask(FRAME.c > 1.7, 99)).mean("v >= 3")


def test_levels_under_other_names_are_not_merged_and_labelled_codes_are_questioned():
    margins = fpm.Totals({"kind": {"p": 0.3, "queue": 0.3, "r": 0.4}})
    with pytest.raises(fpm.DataError, match="one spelling"):
        fpm.weigh("~ kind", FRAME, margins)
    frame = FRAME.copy()
    frame.attrs = {"value_labels": {"zone": {0: "North", 1: "South", 2: "Islands"}}}
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"write C\(zone\)"):
        fpm.weigh("~ zone", frame, PAIR["prob"], weights="weight")


def test_a_mean_of_mostly_zeros_is_thin():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="unreliable"):
        assert PANEL.mean("y * (c > 2.2)").thin.item()
    assert not PANEL.mean("y * (c > 1)").thin.item()


def small(**columns):
    table = pd.DataFrame(columns | {"h": ["u"] * 100 + ["v"] * 100})
    return fpm.weigh("~ h", table, fpm.Totals({"h": {"u": 5000, "v": 5000}}))


def test_the_logic_of_skips_holds_in_a_regression_and_is_never_switched_off():
    panel = small(s=[1, 1, 1, 0, 0] * 40, cig=[10, 20, 30, None, None] * 40)
    assert panel.regress("ifelse(s == 1, cig, 0) ~ h").params.iloc[0] == pytest.approx(12)
    assert panel.mean("ifelse(s == 1, cig, np.nan)").est.item() == pytest.approx(20)
    assert panel.mean("~(s == 1) | (cig > 20)").est.item() == pytest.approx(0.6)
    with pytest.raises(fpm.DataError, match="takes a summary"):
        panel.mean("(s == 1) & (cig > cig.median())")


def test_a_sparse_factor_is_merged():
    rng = np.random.default_rng(0)
    panel, survey = (
        pd.DataFrame({"zip": rng.integers(250, size=400)}).astype("category") for _ in "ab"
    )
    with pytest.warns(fpm.IntegrativeFPMWarning, match="were merged"):
        assert fpm.weigh(
            "~ zip", panel, survey, weights=np.full(400, 50)
        ).weights.sum() == pytest.approx(20_000)


@pytest.mark.parametrize("text", ["~I(age > 70)", "~(age > 70)", "~ age > 70", "~log(age)"])
def test_an_r_formula_is_not_read_as_its_opposite(text):
    panel = small(age=[20, 40, 60, 80] * 50)
    with pytest.raises(fpm.DataError, match="without the '~'"):
        panel.mean(text)
    assert panel.mean("1 - (I(age > 70))").est.item() == pytest.approx(0.75)


@pytest.mark.parametrize("margins", [False, True])
def test_many_small_levels_spelt_two_ways_are_not_merged(margins):
    panel = pd.DataFrame({"state": [f"S{i}" for i in range(30)] * 100})
    names = [f"State {i}" if i < 15 else f"S{i}" for i in range(30)]
    prob = {"prob": pd.DataFrame({"state": names * 100}), "weights": np.full(3000, 50)}
    if margins:
        prob = {"prob": fpm.Totals({"state": dict.fromkeys(names, 5000)})}
    with pytest.raises(fpm.DataError, match="one spelling"):
        fpm.weigh("~ state", panel, **prob)
