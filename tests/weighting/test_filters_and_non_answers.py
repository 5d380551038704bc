"""where=, refusals and don't-knows, and what expressions say when they fail."""

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

RNG = np.random.default_rng(0)
POLL = pd.DataFrame(
    {
        "sex": ["f", "m"] * 300,
        "age": RNG.integers(18, 90, 600),
        "score": np.r_[np.repeat(np.arange(1, 11), 50), np.full(100, 11)],
        "vote": pd.Categorical(
            RNG.choice(["red", "blue", "Refused"], 600), ["red", "blue", "Refused"]
        ),
        "owns": RNG.choice(["Yes", "No", "Weiß nicht"], 600),
        "ticket": RNG.permutation(600),
        "agree": np.resize([1, 2, 3, 4, 5, 5], 600),
    }
)
POLL.attrs["value_labels"] = {"score": {1: "Worst", 11: "Don't know"}, "agree": {3: "Not sure"}}
MARGINS = fpm.Totals({"sex": {"f": 4e5, "m": 6e5}})
PANEL = fpm.weigh("~ sex", POLL, MARGINS)
BLANKED = fpm.weigh("~ sex", POLL.assign(score=POLL.score.where(POLL.score < 11)), MARGINS)
TABLES = {
    "mean": lambda p, **more: p.mean("score", **more),
    "top box": lambda p, **more: p.mean("score >= 8", **more),
    "total": lambda p, **more: p.total("10 * score", **more),
    "ratio": lambda p, **more: p.ratio("age", "score", **more),
    "quantile": lambda p, **more: p.quantile("score", 0.9, **more),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_non_answer_is_no_number_and_the_table_counts_it(name):
    found = TABLES[name](PANEL, by="sex")
    assert list(found.pop("non_answers")) == [50, 50]
    pd.testing.assert_frame_equal(found, TABLES[name](BLANKED, by="sex"))


def test_differences_and_regressions_say_what_they_left_out():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="leaves out 100 non-answers"):
        gap = PANEL.difference("score", "sex", "f", "m")
    assert gap == BLANKED.difference("score", "sex", "f", "m")
    for formula in ("score ~ age", "age ~ score"):
        fit = PANEL.regress(formula)
        pd.testing.assert_frame_equal(fit.to_frame(), BLANKED.regress(formula).to_frame())
        assert "leaves out 100 non-answers" in fit.notes[0]
    assert PANEL.regress("age ~ C(score) + vote").n == 600


def test_a_non_answer_stays_among_shares_and_where_it_is_named():
    shares = PANEL.shares("score").est
    assert shares[11] == pytest.approx(1 / 6)
    assert PANEL.mean("score == 3").est.item() == pytest.approx(shares[3])
    assert PANEL.mean("vote == 'red'").est.item() == pytest.approx(PANEL.shares("vote").est["red"])
    for text in ("ifelse(score == 11, 5.5, score)", "score.replace(11, 5.5)"):
        assert PANEL.mean(text)[["est", "n"]].iloc[0].tolist() == pytest.approx([5.5, 600])
    assert PANEL.mean("age", where="score >= 8").n.item() == 150
    assert PANEL.mean("age", where="score == 11").n.item() == 100


def test_a_non_answer_is_not_in_the_top_box_of_shares_or_of_the_book():
    for ask in (
        lambda p: p.shares("score >= 8").est,
        lambda p: p.tabulate(["score >= 8", "score * age"]).to_frame().est,
        lambda p: pd.Series(p.test("score >= 8", "owns")),
    ):
        with pytest.warns(fpm.IntegrativeFPMWarning, match="leaves out 100 non-answers"):
            pd.testing.assert_series_equal(ask(PANEL), ask(BLANKED))
    for text, label in (
        ("ifelse(sex == 'f', score, NA)", 11),
        ("score.replace(1, 2)", 11),
        ("ifelse(age > 30, vote, 'young')", "Refused"),
    ):
        assert label in PANEL.shares(text).index and label in PANEL.mean("age", by=text).index


def test_a_filter_may_start_with_a_negation():
    found = PANEL.mean("age", where="~(score >= 8)")
    pd.testing.assert_frame_equal(found, PANEL.mean("age", where="score < 8"))


def test_dk_among_countries_is_denmark():
    table = POLL.assign(land=np.where(POLL.ticket < 200, "DK", "SE"), w=1)
    assert fpm.Weighted.from_weights(table, "w").regress("land ~ age").n == 600


def test_not_sure_in_the_middle_of_a_scale_is_an_answer():
    assert PANEL.mean("agree").n.item() == 600


def test_other_languages_and_bare_codes_can_be_declared():
    with pytest.raises(fpm.DataError, match="list them in non_answers") as refusal:
        PANEL.mean("owns")
    assert "~" not in str(refusal.value)
    panel = fpm.weigh("~ sex", POLL, MARGINS, non_answers=["weiß nicht", 89])
    answered = POLL.owns != "Weiß nicht"
    found = panel.mean("owns").iloc[0]
    share = np.average(POLL.owns[answered] == "Yes", weights=panel.weights[answered])
    assert [found.est, found.non_answers] == pytest.approx([share, 600 - answered.sum()])
    assert panel.mean("age").non_answers.item() == (POLL.age == 89).sum()


def test_the_advice_for_the_mean_of_labels_runs():
    with pytest.raises(fpm.DataError, match="have no mean") as refusal:
        PANEL.mean("vote")
    assert 0 < PANEL.mean(str(refusal.value).split('"')[1]).est.item() < 1


def test_two_labels_and_a_refusal_make_a_logistic_regression():
    fit = PANEL.regress("vote ~ sex")
    counts = pd.crosstab(POLL.sex, POLL.vote)
    odds = np.log(counts.blue / counts.red)
    assert list(fit.params) == pytest.approx([odds["f"], odds["m"] - odds["f"]])
    assert "chance of 'blue' rather than 'red'" in str(fit) and "blue" in fit._repr_html_()


@pytest.mark.parametrize("name", [*TABLES, "shares"])
@pytest.mark.parametrize("limit", [16, 300])
def test_a_filter_gives_the_figures_of_the_same_subgroup(name, limit):
    ask = TABLES.get(name, lambda p, **more: p.shares("vote", **more))
    whole = ask(BLANKED, by=[f"ticket < {limit}", "sex"]).loc[True]
    pd.testing.assert_frame_equal(ask(BLANKED, by="sex", where=f"ticket < {limit}"), whole)


def test_a_filter_is_a_domain_for_differences_tests_and_regressions():
    young = POLL.age < 50
    blanked = POLL.assign(agree=POLL.agree.where(young))
    other, where = fpm.weigh("~ sex", blanked, MARGINS), "age < 50"
    pair = "agree", "sex", "f", "m"
    assert PANEL.difference(*pair, where=where) == pytest.approx(other.difference(*pair))
    assert PANEL.test("agree", "vote", where=where) == pytest.approx(other.test("agree", "vote"))
    assert list(PANEL.regress("agree ~ age", where=where).bse) == pytest.approx(
        list(other.regress("agree ~ age").bse)
    )


@pytest.mark.filterwarnings("error")
def test_a_filter_keeps_bad_values_out_and_empties_subgroups_in_silence():
    coded = fpm.weigh("~ sex", POLL.assign(age=POLL.age.mask(POLL.index < 9, 9999)), MARGINS)
    blank = fpm.weigh("~ sex", POLL.assign(age=POLL.age.mask(POLL.index < 9)), MARGINS)
    pd.testing.assert_frame_equal(coded.mean("age", where="age < 200"), blank.mean("age"))
    with pytest.warns(fpm.IntegrativeFPMWarning, match="is 9999 in 9 rows"):
        coded.mean("agree", where="age >= 65")
    assert PANEL.mean("log(age - 30)", where="age > 30").n.item() == (POLL.age > 30).sum()
    assert list(PANEL.mean("age", "sex", where="sex == 'f'").index) == ["f"]


@pytest.mark.parametrize(
    "where",
    [
        "30 <= age < 50 and sex == 'f'",
        "age in c(30:49) and \n not sex == 'm'",
        "sex not in ['m'] and age %in% 30:49",
        "not (age < 30 or age >= 50 or sex != 'F')",
    ],
)
def test_a_filter_may_be_written_as_in_pandas(where):
    assert PANEL.mean("agree", where=where).n.item() == len(
        POLL.query("30 <= age < 50 and sex == 'f'")
    )


@pytest.mark.parametrize("gap", ["np.nan", "NA", "None"])
def test_ifelse_can_make_a_gap(gap):
    found = PANEL.shares(f"ifelse(sex == 'f', vote, {gap})")
    assert list(found.index) == ["red", "blue", "Refused"]
    np.testing.assert_allclose(found.est, PANEL.shares("vote", where="sex == 'f'").est)
    assert PANEL.mean(f"ifelse(sex == 'f', age, {gap})").n.item() == 300
    assert list(PANEL.shares(f"ifelse(sex == 'f', 'woman', {gap})").index) == ["woman"]


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("age", "not true or false"),
        ("vote", "not true or false"),
        ("age > 200", "No row meets"),
        ("sex = 'f'", "== to test"),
        ("sex == 'x'", "compares with 'x'"),
        ("sex, age", "lists several"),
        ("I(sex, age)", "text or categorical"),
        ("vote > 1", "'vote' is text or categorical"),
        ("log(age, 2, 3) > 1", "arguments that it cannot take"),
        ("age.meen() > 1", "no 'meen'"),
        (True, "as text"),
    ],
)
def test_a_bad_filter_is_explained_without_pythons_own_words(where, cause):
    with pytest.raises(fpm.DataError, match=cause) as refusal:
        PANEL.mean("age", where=where)
    assert not any(word in str(refusal.value) for word in ("positional", "Series", "operand", "_0"))


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: fpm.weigh("~ sex + offset(age)", POLL, MARGINS), "only for Weighted.regress"),
        (lambda: fpm.ipw("age ~ sex + offset(age)", POLL, MARGINS), "only for Weighted.regress"),
        (lambda: PANEL.regress("age ~ sex - offset(agree)"), "term of its own"),
        (lambda: PANEL.regress("age ~ sex * offset(agree)"), "term of its own"),
        (lambda: PANEL.regress("age ~ sex + offset(vote)"), "one number for each row"),
        (lambda: PANEL.regress("age ~ offset(log(agree - 1))"), "offset.*infinite"),
        (lambda: PANEL.regress("owns ~ sex"), "numbers or two labels"),
    ],
)
def test_a_misplaced_offset_or_outcome_is_named(ask, cause):
    with pytest.raises(fpm.DataError, match=cause):
        ask()


def test_a_name_with_spaces_needs_backticks_in_an_expression():
    panel = fpm.Weighted.from_weights(POLL.rename(columns={"age": "Your age"}), np.ones(600))
    with pytest.raises(fpm.DataError, match="backticks around the column's name: `Your age`"):
        panel.mean("agree", where="Your age > 30")
