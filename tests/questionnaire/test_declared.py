"""`Question`: what is declared takes effect, and what is wrong is named."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from questionnaires import equally_weighted, spss_file, totals

import integrativefpm as fpm
from integrativefpm import Question
from integrativefpm._frames.natural_order import natural_order

POINTS = ["Bad", "Poor", "Fair", "Good", "Great", "Don't know"]
LABELS = dict(zip([1, 2, 3, 4, 5, 99], POINTS, strict=True))
PANEL = equally_weighted(
    q=POINTS, n=[1, 2, 3, 4], car=["Yes", "Yes", "No"], essay=[f"text {i}" for i in range(120)],
    attrs={"labels": {"car": "Q6. Do you own a car?"}},
)  # fmt: skip


@pytest.mark.parametrize("labels", [True, False])
def test_a_files_answers_go_by_code_or_label_and_its_non_answers_enter_no_mean(tmp_path, labels):
    frame = pd.DataFrame({"q": np.resize([1.0, 2, 3, 4, 5, 99], 120)})
    path = spss_file(tmp_path, frame, variable_value_labels={"q": LABELS})
    panel = equally_weighted(fpm.read_table(path, labels=labels))
    question = Question("q", nets={"Top": [4, "Great"]}, scores={code: code for code in LABELS})
    with pytest.warns(fpm.IntegrativeFPMWarning, match="its score is not used"):
        book = panel.tabulate([question])
    expected = dict.fromkeys(POINTS, 1 / 6) | {"Top": 1 / 3, "Mean": 3}
    assert list(totals(book)) == list(expected) and totals(book) == pytest.approx(expected)
    assert "leaves out 20 respondents who answered “Don&#x27;t know”" in book.to_html()
    assert totals(panel.tabulate([Question("q", "number")])) == pytest.approx({"Mean": 3})


def test_a_number_that_a_label_states_wins_over_a_code():
    names = ["0 - Not at all", *map(str, range(1, 10)), "10 - Very", "Refused"]
    codes = {"codes": {"q": dict(enumerate(names, 1))}}
    panel = equally_weighted(q=pd.Categorical(names, names), attrs=codes)
    question = Question("q", nets={"Top": [10]}, scores={i: i for i in range(11)}, exclude=[12])
    found = totals(panel.tabulate([question]))
    assert (found["Top"], found["Mean"]) == pytest.approx((1 / 11, 5))
    assert totals(panel.tabulate([Question("q", "number")])) == pytest.approx({"Mean": 5})


def test_one_label_that_starts_with_a_number_does_not_displace_a_code():
    names = ["None", "High school", "Some college", "2-year", "4-year", "Postgraduate"]
    codes = {"codes": {"q": dict(enumerate(names, 1))}}
    panel = equally_weighted(q=pd.Categorical(names, names), attrs=codes)
    page = panel.tabulate([Question("q", nets={"Some": [2, 4]})]).to_html()
    assert "“Some” counts “High school” or “2-year”." in page


@pytest.mark.parametrize(
    ("refusal", "labels", "options"),
    [
        (99, {99: "Refused"}, {}),
        (99, {99: "Weiß nicht"}, {"non_answers": ["weiß nicht"]}),
        (99, {}, {"non_answers": [99]}),
        ("Refused", {}, {}),
        ("Don't know", {}, {}),
    ],
)
def test_a_quantity_leaves_out_its_non_answers_and_says_so(refusal, labels, options):
    ages = [*range(18, 98, 2), *[refusal] * 20]
    ages = list(map(str, ages)) if refusal == "Refused" else ages
    panel = equally_weighted(age=ages, attrs={"value_labels": {"age": labels}})
    book = panel.tabulate(["age"], **options)
    assert totals(book) == pytest.approx({"Mean": 57})
    assert "The mean leaves out 40 respondents" in book.to_html()


@pytest.mark.parametrize("labels", [{}, {999: "Keine Angabe"}])
def test_a_suspect_code_gets_the_question_that_settles_it(labels):
    panel = equally_weighted(age=[*range(20, 79), 999], attrs={"value_labels": {"age": labels}})
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"kind='number', exclude=\[999\]\)"):
        panel.tabulate(["age"])
    with warnings.catch_warnings(action="error"):
        book = panel.tabulate([Question("age", "number", exclude=[999])])
    assert totals(book) == pytest.approx({"Mean": 49})


def test_declaring_one_code_does_not_hide_the_others():
    labels = {"value_labels": {"age": {-1: "Refused"}}}
    panel = equally_weighted(age=[*range(20, 77), -1, 998, 999], attrs=labels)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"exclude=\[999, 998\]"):
        panel.tabulate([Question("age", exclude=[999])])
    book = panel.tabulate([Question("age", non_answers=[998, 999])])
    assert totals(book) == pytest.approx({"Mean": 48})


def test_an_expression_says_how_many_non_answers_it_leaves_out():
    panel = equally_weighted(a=[*range(1, 20), 99], attrs={"value_labels": {"a": {99: "Refused"}}})
    with pytest.warns(fpm.IntegrativeFPMWarning, match="leaves out 6 non-answers"):
        assert totals(panel.tabulate(["2 * a"])) == pytest.approx({"Mean": 20})


def test_a_grid_that_the_file_declares_stays_one():
    panel = equally_weighted(a=["Yes", "No"], b=["No"], attrs={"grids": {"q": ["a", "b"]}})
    assert list(panel.codebook(["q", Question("q", ticked=["Yes"])]).kind) == ["grid", "multiple"]


def test_not_sure_is_an_answer_only_in_the_middle_of_a_scale():
    panel = equally_weighted(q=["Yes", "Yes", "Not sure", "No"])
    for score, mean in ((1, 5 / 4), (9, 4 / 3)):
        book = panel.tabulate([Question("q", scores={"Yes": 2, "Not sure": score, "No": 0})])
        assert totals(book)["Mean"] == pytest.approx(mean)


def test_labels_merge_answers_and_the_order_and_exclusions_follow():
    question = Question(
        "q", labels={"Bad": "Low", "Poor": "Low"}, order=["Great", "Bad"], exclude="Don't know"
    )
    found = totals(PANEL.tabulate([question]))
    assert list(found)[:2] == ["Great", "Low"]
    assert found == pytest.approx({"Great": 0.2, "Low": 0.4, "Fair": 0.2, "Good": 0.2})


def test_a_point_of_a_scale_that_nobody_chose_is_a_row_with_a_warning():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="'n', the order names 5, which nobody"):
        book = PANEL.tabulate([Question("n", order=[5, 4, 3, 2, 1], nets={"Top": [4, 5]})])
    assert totals(book) == pytest.approx({5: 0} | dict.fromkeys([4, 3, 2, 1, "Top"], 0.25))


@pytest.mark.parametrize(
    ("where", "words", "n"),
    [
        ("car == 'Yes'", "the answer to “Do you own a car?” is “Yes”", 80),
        ("(n >= 3) & (q != 'Bad')", "n is 3 or more and q is other than “Bad”", 50),
        ("n.isin([1, 2]) | (n > 3)", "n is 1 or 2 or n is more than 3", 90),
        ("n %in% c(1, 2, 3)", "n is 1, 2 or 3", 90),
    ],
)
def test_a_filter_is_put_in_words(where, words, n):
    frame = PANEL.tabulate([Question("half", where=where)]).to_frame()
    assert set(frame.base) == {f"Those for whom {words}"} and set(frame.n) == {n}


def test_a_filter_without_words_asks_for_them_and_is_not_shown_as_code():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="cannot be put in words"):
        assert "log" not in PANEL.tabulate(
            [Question("q", where="log(n) > 1")]
        ).to_html().lower().replace("methodolog", "")
    book = PANEL.tabulate([Question("q", where="log(n) > 1", base="Large homes")])
    assert "Base: Large homes." in book.to_html()


@pytest.mark.parametrize(
    ("question", "cause"),
    [
        (Question("q", nets={"Top": ["Good", "Graet"]}), "net 'Top' names 'Graet'"),
        (Question("q", nets={"Top": []}), "names no answer"),
        (Question("n", nets={"Top": [8, 9]}), "names 8, 9"),
        (Question("q", order=["Graet"]), "order names 'Graet'"),
        (Question("q", scores={1: 1}), "scores names 1"),
        (Question("q", where="n > 9"), "No row meets"),
        (Question("q", where="absent == 1"), "no column 'absent'"),
        (Question("q", where="q == 'Bad'", exclude=["Bad"]), "No row that its filter picks"),
        (Question("q", "number"), "not numbers"),
        (Question("q", "single", ticked=["Good"]), "'ticked' does not apply"),
        (Question("n", "multiple", scores={1: 1}), "'scores' does not apply"),
        (Question(["q", "car"], "single", name="q"), "one column"),
        (Question(["q", "n"], name="q"), "nor on one scale"),
        (Question("essay", name="q"), "free text"),
        (Question("absent", name="q"), "no column 'absent'"),
    ],
)
def test_a_bad_question_is_named_and_the_rest_stay(question, cause):
    name = question.name or question.columns
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"question '{name}' is left out.*{cause}"):
        assert set(PANEL.tabulate([question, "car"]).to_frame().question) == {"car"}
    with pytest.raises(fpm.DataError, match=cause):
        PANEL.codebook([question])


@pytest.mark.parametrize(
    "fields",
    [{"kind": "scale"}, {"nets": [4, 5]}, {"scores": {1: "a"}}, {"title": 3}, {"order": {1: 2}}],
)
def test_a_field_of_the_wrong_form_is_refused_at_once(fields):
    with pytest.raises(fpm.DataError, match=f"question 'q', {next(iter(fields))} must be"):
        Question("q", **fields)


@pytest.mark.parametrize(
    ("by", "cause"),
    [
        ("absent", "no column"),
        ("n:n", "joins"),
        (["car", "car"], "taken"),
        ([["q", "n"]], "scale"),
    ],
)
def test_a_bad_breakdown_is_an_error(by, cause):
    with pytest.raises(fpm.DataError, match=cause):
        PANEL.tabulate(["q"], by)


def test_a_breakdown_takes_the_wording_of_its_question():
    question = Question("n", labels={1: "Low", 2: "Low", 3: "High", 4: "High"}, nets={"x": ["Low"]})
    assert list(PANEL.tabulate([question], "n").to_frame().group.unique()) == [
        "Total",
        "Low",
        "High",
    ]


def test_two_titles_for_one_column_give_two_tables():
    frame = PANEL.tabulate({"First": "car", "Second": "car"}).to_frame()
    assert frame.groupby("question").title.first().to_dict() == {
        "car": "First",
        "car (2)": "Second",
    }


def test_a_question_survives_a_pickle():
    question = Question(["a", "b"], "grid", nets={"Top": np.array([4, 5])}, scores={1: 0.5})
    assert pickle.loads(pickle.dumps(question)) == question == eval(repr(question))


@pytest.mark.parametrize(
    "answers",
    [
        "$0 - $19,999|$20,000 - $99,999|$100,000+|Prefer not to say",
        "Less than $10,000|10 to under $20,000|$30-$74,999|$75k or more",
        "None|1|2-4|5 to 10|More than 10",
        "<1|1|2|5+|do not watch",
        "Under 18|18-29|30-44|> 60",
        "Bis 999 €|1.000 bis 1.999 €|10.000 € und mehr",
        "Less than 6 months|6 to 11 months|1-2 years|Over 2 years",
        "Strongly agree|Somewhat agree|Neither agree nor disagree|Disagree|Strongly disagree",
        "Agree, strongly|Agree|Neither|Disagree|Disagree, strongly|Don't know",
        "Extremely safe|Very safe|Somewhat safe|Not too safe|Not at all safe",
        "Very satisfied|Satisfied|Neutral|Dissatisfied|Very dissatisfied",
        "Strongly support|Tend to support|Tend to oppose|Strongly oppose",
        "Much better|A little better|About the same|A little worse|Much worse",
        "Definitely yes|Probably yes|Might or might not|Probably not|Definitely not",
        "Always|Often|Sometimes|Rarely|Never",
        "Several times a day|Daily|2-3 times a week|Weekly|Monthly|Less than once a month|Never",
        "Excellent|Very good|Good|Fair|Poor",
        "Yes|No|Refused",
        "Area 10|Zone 2|Zone 10|Other",
    ],
)
def test_text_answers_come_in_their_natural_order(answers):
    assert natural_order(sorted(answers.split("|"))) == answers.split("|")


def test_a_declared_order_is_kept_and_a_merely_sorted_one_is_not():
    declared = ["Never", "Always", "Often"]
    panel = equally_weighted(a=pd.Categorical(declared, declared), b=pd.Categorical(declared))
    assert list(totals(panel.tabulate(["a"]))) == declared
    assert list(totals(panel.tabulate(["b"]))) == ["Always", "Often", "Never"]
