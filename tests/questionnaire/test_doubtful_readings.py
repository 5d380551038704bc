"""Forms of real files in which a wrong guess would print a plausible number or heading."""

import numpy as np
import pandas as pd
import pytest
from questionnaires import equally_weighted, totals

import integrativefpm as fpm
from integrativefpm import Question
from integrativefpm._frames.natural_order import natural_order
from integrativefpm._questionnaire.wording import heading

pytestmark = pytest.mark.filterwarnings("error::integrativefpm.IntegrativeFPMWarning")
# Every set of three options once, so that each option's share is a half.
SETS = [[x for bit, x in enumerate("ABC") if i >> bit & 1] for i in range(8)]


def doubted(panel, questions, match):
    with pytest.warns(fpm.IntegrativeFPMWarning, match=match):
        return totals(panel.tabulate(questions))


@pytest.mark.parametrize(("yes", "no", "third"), [(1, 0, -99), ("Yes", "No", "Not eligible")])
def test_a_third_value_beside_chosen_and_not_chosen_is_doubted(yes, no, third):
    panel = equally_weighted(a=[yes, no], b=[yes, no, third, third])
    assert doubted(panel, [["a", "b"]], rf"in 'b' as not chosen.*exclude=\[{third!r}")["b"] == 0.25
    assert totals(panel.tabulate([Question(["a", "b"], exclude=[third])]))["b"] == 0.5


def test_a_code_that_is_the_only_mark_of_not_chosen_is_not_doubted():
    book = equally_weighted(a=[1, -99], b=[1, -99, -99, -99]).tabulate([["a", "b"]])
    assert totals(book) == pytest.approx({"a": 0.5, "b": 0.25})


def test_refusals_among_ticks_are_counted_under_the_table():
    panel = equally_weighted(a=["Yes", "No", "Refused"], b=["Yes", "No"])
    assert (
        "includes 40 respondents who answered “Refused”" in panel.tabulate([["a", "b"]]).to_html()
    )


@pytest.mark.parametrize("name", ["Do you own a cat/dog? - {}", "owns_{}"])
def test_neighbouring_ticks_are_one_question_and_not_tables_of_100_percent(name):
    columns = {name.format("Cat"): ["Cat", "Cat", None], name.format("Dog"): [None, "Dog", "Dog"]}
    book = equally_weighted(**columns).tabulate()
    assert totals(book) == pytest.approx({"Cat": 2 / 3, "Dog": 2 / 3, "first": 0.5, "second": 0.5})


def test_a_lone_column_of_ticks_is_doubted_and_the_advice_runs():
    panel = equally_weighted(tv=["TV", None, None, None])
    assert doubted(panel, ["tv"], r"100%.*ticked=\['TV'\], blank='not chosen'") == {"TV": 1}
    advised = Question("tv", "multiple", ticked=["TV"], blank="not chosen")
    assert totals(panel.tabulate([advised])) == pytest.approx({"TV": 0.25})


def test_a_screening_question_that_everyone_passed_is_not_doubted():
    adult = pd.Categorical(["18 or older", None], ["Under 18", "18 or older"])
    assert totals(equally_weighted(q=adult).tabulate(["q"])) == {"Under 18": 0, "18 or older": 1}


def test_dates_and_constants_in_text_are_no_questions():
    panel = equally_weighted(day=["2018-09-01", "2018-09-02"], land=["GB"], on_panel=[1, None])
    assert list(panel.codebook().name) == ["half"]


def test_a_single_choice_that_is_spread_over_columns_is_not_called_select_all():
    book = equally_weighted(a=["Male", None, None], b=[None, "Female", None]).tabulate([["a", "b"]])
    assert totals(book) == pytest.approx({"Male": 0.5, "Female": 0.5})
    assert "Several answers" not in book.to_html()


@pytest.mark.parametrize(
    "write",
    [
        lambda own: "[" + ", ".join(f"np.str_({x!r})" for x in own) + "]",
        lambda own: str(set(own)),
        lambda own: "\n".join(own) or "None",
    ],
)
def test_further_forms_of_lists(write):
    shares = totals(equally_weighted(q=list(map(write, SETS))).tabulate(["q"]))
    shares.pop("None", None)
    assert shares == pytest.approx(dict.fromkeys("ABC", 0.5))


@pytest.mark.parametrize("separator", [", ", " / "])
def test_an_option_that_holds_a_comma_stays_whole(separator):
    cells = [separator.join(own).replace("B", "Facebook, Instagram") or "None" for own in SETS]
    shares = doubted(equally_weighted(q=cells), ["q"], "looks like a list")
    assert set(shares) == {"A", "Facebook, Instagram", "C", "None"}


def test_free_text_with_commas_is_no_list():
    cells = [f"dish {i},{'corn' if i % 2 else 'peas'}" for i in range(30)] + ["corn", "peas,corn"]
    cells += [f"pie {i}" for i in range(20)]
    with pytest.raises(fpm.DataError, match="free text"):
        equally_weighted(q=cells).tabulate(["q"])


def test_lists_inside_lists_do_not_lose_the_book():
    assert "first" in totals(equally_weighted(q=[[[1], [2]], [[1]]]).tabulate())


def test_a_code_that_pads_the_mentions_is_no_option():
    panel = equally_weighted(a=[1, 2, 97, 1], b=[2, 99, 99, 99])
    shares = doubted(panel, [Question(["a", "b"], separator="")], "takes 99 as no mention")
    assert shares == pytest.approx({1: 0.5, 2: 0.5, 97: 0.25})


@pytest.mark.parametrize("as_labels", [False, True])
@pytest.mark.parametrize(
    ("codes", "labels", "suspect"),
    [
        (range(1, 12), {11: "Weiß nicht"}, 11),
        (range(1, 12), {1: "Schlecht", 10: "Gut", 11: "Weiß nicht"}, 11),
        ([1, 2, 3, 9], {1: "Gut", 2: "Mittel", 3: "Schlecht", 9: "Weiß nicht"}, 9),
        (range(1, 11), {1: "Schlecht", 10: "Gut"}, None),
        (range(-5, 6), {-5: "Links", 5: "Rechts"}, None),
        (range(1, 9), {8: "Eight or more"}, None),
        (range(1, 8), dict(enumerate("abcdefg", 1)), None),
    ],
)
def test_a_label_that_is_off_its_scale_is_doubted_in_a_mean(codes, labels, suspect, as_labels):
    names = {code: labels.get(code, str(code)) for code in codes}
    if as_labels:
        column = pd.Categorical(list(names.values()), list(names.values()))
        panel = equally_weighted(q=column, attrs={"codes": {"q": names}})
    else:
        panel = equally_weighted(q=list(codes), attrs={"value_labels": {"q": labels}})
    if suspect:
        doubted(panel, [Question("q", "number")], rf"Weiß nicht.*exclude=\[{suspect}\]")
    values = np.resize(list(codes), 120)
    book = panel.tabulate([Question("q", "number", exclude=suspect)])
    assert totals(book) == pytest.approx({"Mean": values[values != suspect].mean()})


@pytest.mark.parametrize(
    "part", [{"nets": {"Far left": [1]}}, {"exclude": [1]}, {"scores": {1: -1, 3: 1}}]
)
def test_naming_only_a_part_of_merged_answers_is_refused(part):
    panel, labels = equally_weighted(q=[1, 2, 3]), {1: "Left", 2: "Left"}
    with pytest.raises(fpm.DataError, match="merges into 'Left', and not 2"):
        panel.tabulate([Question("q", labels=labels, **part)])
    book = panel.tabulate([Question("q", labels=labels, nets={"A": [1, 2], "B": ["Left"]})])
    assert totals(book) == pytest.approx({"Left": 2 / 3, 3: 1 / 3, "A": 2 / 3, "B": 2 / 3})


def test_a_questions_own_non_answers_come_last():
    book = equally_weighted(q=["Weiß", "Egal", "Rot"]).tabulate([Question("q", non_answers="Egal")])
    assert list(totals(book)) == ["Rot", "Weiß", "Egal"]


@pytest.mark.parametrize(
    ("name", "title"),
    [("qa1a", "Q.A1a Why?"), ("qe1", "E.1  Why?"), ("q5", "[Q5] Why?"), ("f5", "Frage 5: Warum?")],
)
def test_a_questions_number_is_not_doubled(name, title):
    assert heading(name, title) == title
    assert heading(name, "Were 5 enough?") == f"{name}. Were 5 enough?"


def test_a_heading_has_no_part_of_an_options_number():
    page = equally_weighted(q4_01=[0, 1], q4_02=[1, 1, 0]).tabulate().to_html()
    assert "<h2>q4</h2>" in page


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ("age > 20 and age in [30, 40]", "age is more than 20 and age is 30 or 40"),
        ("30 <= age < 40", "age is 30 or more and age is less than 40"),
        ("age.between(30, 39)", "age is 30 to 39"),
        ("age not in [20, 30]", "age is other than 20 or 30"),
    ],
)
def test_further_filters_in_words(where, words):
    book = equally_weighted(age=[20, 30, 40]).tabulate(["half"], where=where)
    assert book.to_frame().base[0] == f"Those for whom {words}"


def test_a_books_filter_without_words_gets_a_warning():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="does not say who is in it"):
        equally_weighted(age=[20, 30, 40]).tabulate(["half"], where="log(age) > 3")


def test_options_that_are_conditions_are_put_in_words():
    book = equally_weighted(age=[20, 30, 40]).tabulate([["age > 25", "age > 35"]])
    assert list(totals(book)) == ["Age is more than 25", "Age is more than 35"]
    assert "&gt;" not in book.to_html()


def test_a_codebook_that_was_edited_by_hand():
    texts = {"a": "Do you like? - Tea", "b": "Do you like? - Milk"}
    attrs = {"labels": texts, "value_labels": {"age": {999: "Refused"}}}
    panel = equally_weighted(a=[1, 2, 3], b=[1, 2, 3], age=[20, 999], car=["I don't"], attrs=attrs)
    codebook = panel.codebook(["a", Question("age", "number")])
    codebook.loc[0, ["columns", "kind", "where"]] = "a | b", "grid", "car == “I don't”"
    codebook.loc[1, "non_answers"] = ""
    frame = panel.tabulate(codebook).to_frame()
    assert frame.title[0] == "Do you like?" and frame.est.iloc[-1] == pytest.approx(20)


def test_a_net_of_numbers_is_spelt_out_and_may_be_empty_in_one_column():
    question = Question(["a", "b"], "number", nets={"Young": range(18, 30)})
    book = equally_weighted(a=[20, 40, 60], b=[40, 50]).tabulate([question])
    assert list(book.to_frame().est) == pytest.approx([1 / 3, 40, 0, 45])
    assert "The net “Young” counts 18 to 29." in book.to_html()


def test_a_nested_condition_reads_yes_and_no():
    book = equally_weighted(age=[20, 30, 40]).tabulate(["age"], by=[("half", "age > 25")])
    assert "first / Yes" in set(book.to_frame().group)


@pytest.mark.parametrize(
    "scale",
    [
        ["Often", "Sometimes", "Rarely", "Never, but open to it"],
        ["Every day", "A few times per week", "Once a year or less", "Not applicable to me"],
        ["Very comfortable", "Somewhat comfortable", "Not so comfortable", "I don't do this"],
        ["No HS", "HS", "Some college", "4-Year College", "Post-grad"],
    ],
)
def test_further_scales_in_their_natural_order(scale):
    assert natural_order(sorted(scale)) == scale
