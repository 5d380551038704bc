"""Select-all questions in each of their forms. Every expected share is a count."""

import warnings

import numpy as np
import pandas as pd
import pytest
from questionnaires import equally_weighted, spss_file, totals

import integrativefpm as fpm
from integrativefpm import Question

LISTS = [["radio"], ["radio", "tv"], ["tv", "web"], ["radio", "web"]]
SHARES = {"radio": 0.75, "tv": 0.5, "web": 0.5}


def quietly(panel, question):
    with warnings.catch_warnings(action="error"):
        return totals(panel.tabulate([question]))


@pytest.mark.parametrize(
    "cell",
    [*(sign.join for sign in (",", ", ", ";", "; ", " | ", " ")), list, np.array, str,
     lambda own: str(np.array(own))],
)  # fmt: skip
def test_lists_in_one_column(cell):
    panel = equally_weighted(q=[cell(own) for own in LISTS])
    assert totals(panel.tabulate(["q"])) == pytest.approx(SHARES)
    assert quietly(panel, ["q"]) == pytest.approx(SHARES)


@pytest.mark.parametrize("cell", [list, str])
def test_an_empty_list_chose_nothing_and_an_empty_cell_did_not_answer(cell):
    panel = equally_weighted(q=[cell(["tv"]), cell(["tv", "web"]), cell([]), None])
    assert quietly(panel, "q") == pytest.approx({"tv": 2 / 3, "web": 1 / 3})
    assert quietly(panel, Question("q", blank="not chosen")) == pytest.approx(
        {"tv": 0.5, "web": 0.25}
    )


@pytest.mark.parametrize(
    ("option", "sign"),
    [
        ("Online (news, blogs)", ", "),
        ("Radio, or podcasts", ", "),
        ("Books, Papers", ","),
        ("Prize of $1,000", ","),
    ],
)
def test_an_option_may_hold_the_separator(option, sign):
    cells = ["TV", "Web", f"TV{sign}Web", option, f"TV{sign}{option}", f"{option}{sign}Web"]
    assert totals(equally_weighted(q=cells).tabulate(["q"])) == pytest.approx(
        dict.fromkeys(["TV", "Web", option], 0.5)
    )


def test_the_order_keeps_an_option_whole():
    panel = equally_weighted(q=["TV", "TV, Books, Papers"])
    question = Question("q", separator=",", order=["Books, Papers"])
    assert quietly(panel, question) == pytest.approx({"Books, Papers": 0.5, "TV": 1})


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["Agree, strongly", "Agree", "Neither", "Disagree", "Disagree, strongly"], None),
        (["Yes, often", "Yes, rarely", "No, never", "No", "$1,000", "$2,000"], None),
        (["0", "500", "1,000", "1,500", "2,000", "2,500", "5,000"], None),
        (["North", "East", "North East", "South", "South East"], None),
        (["very good", "good", "not very good", "bad", "very bad"], None),
        (["White, non-Hispanic", "White, Hispanic", "Black, non-Hispanic", "Hispanic"], None),
        (["TV", "TV,Radio", "TV,Web", "TV,Paper"], ["Paper", "Radio", "TV", "Web"]),
        (["1", "1,2", "3", "2,10", "2", "1,3"], ["1", "2", "3", "10"]),
        (["1", "1,2", "2,101", "1,2,101", "101", "2"], ["1", "2", "101"]),
        (["101", "102", "101,102"], ["101", "102"]),
        (["101", "102", "101,102", "102,101", "1,000 points"], ["101", "102", "1,000 points"]),
        (["101", "102", "101,102", "102,101", "101,102,Other"], ["101", "102", "Other"]),
        (["a; b", "b", "a", "b; c", "c"], ["a", "b", "c"]),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_lists_are_told_from_single_answers(labels, options, dtype):
    found = totals(equally_weighted(q=pd.Series(labels, dtype=dtype)).tabulate("q"))
    assert list(found) == options if options else set(found) == set(labels)


@pytest.mark.parametrize(
    ("yes", "no"),
    [(1, 0), (1, -9), (4, 0), (True, False), ("TV", "Not TV"), ("Yes", "Don't know"),
     ("Mentioned", "Not mentioned"), ("Not sure", "0"), ("Don't know", "-99"), ("No", None),
     ("Skipped meals", None), ("Not applicable", None), ("Ja", "Nein")],
)  # fmt: skip
def test_a_column_for_each_option(yes, no):
    panel = equally_weighted(a=[yes, no, no, no], b=["Walk", "Walk", "Walk", "Not selected"])
    assert list(totals(panel.tabulate([["a", "b"]])).values()) == pytest.approx([0.25, 0.75])


def test_an_option_that_nobody_chose_has_no_share():
    panel = equally_weighted(a=["Yes", "No"], b=["No"], c=["Not ticked"], d=[None])
    assert quietly(panel, list("abcd")) == pytest.approx({"a": 0.5, "b": 0, "c": 0, "d": 0})


@pytest.mark.parametrize("skip", ["Not asked (routed out)", "Item not applicable", "N/A"])
def test_those_not_asked_are_outside_the_base(skip):
    panel = equally_weighted(a=["Yes", "No", skip, skip], b=["Yes", "Yes", "No", skip])
    assert quietly(panel, ["a", "b"]) == pytest.approx({"a": 1 / 2, "b": 2 / 3})


@pytest.mark.parametrize(
    ("columns", "guessed", "blank", "declared"),
    [
        ({"a": [1, 0, 1, 0], "b": [1, 0, None, None]}, [1 / 2, 1 / 2], "skipped", [1 / 2, 1 / 4]),
        ({"a": [1, 1, None, None], "b": [1, None, 1, None]}, [2 / 3] * 2, "not chosen", [0.5] * 2),
        (
            {"a": ["Y", None, None, "N/A"], "b": [None, "Y", None, "N/A"]},
            [1 / 3] * 2,
            "skipped",
            [0.5] * 2,
        ),
    ],
)
def test_a_guess_about_empty_cells_is_shown_and_can_be_corrected(columns, guessed, blank, declared):
    panel = equally_weighted(**columns)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"blank='{blank}'"):
        book = panel.tabulate([["a", "b"]])
    assert list(totals(book).values()) == pytest.approx(guessed)
    assert any(words in book.to_html() for words in ("its own base", "who chose no option"))
    assert list(quietly(panel, Question(["a", "b"], blank=blank)).values()) == pytest.approx(
        declared
    )


def test_ticks_of_two_types_survive_the_codebook_and_an_undeclared_one_is_doubted():
    panel = equally_weighted(a=[True, False], b=[1, 0, 0], c=["Y", "N"])
    assert totals(panel.tabulate(panel.codebook([["a", "b"]]))) == pytest.approx(
        {"a": 0.5, "b": 1 / 3}
    )
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"ticked=\[1, 'Y'\]"):
        panel.tabulate([Question(["b", "c"], ticked=[1])])


def test_nets_count_each_respondent_once_and_exclusions_leave_the_base():
    panel = equally_weighted(a=[1, 1, 0, 0, 0], b=[1, 0, 1, 0, 0], c=[0, 0, 0, 0, 1])
    question = Question(list("abc"), labels={"a": "TV"}, nets={"Any": ["TV", "b"]}, exclude=["c"])
    assert quietly(panel, question) == pytest.approx({"TV": 0.5, "b": 0.5, "Any": 0.75})


def test_mentions_are_told_from_a_grid_and_a_ranking():
    panel = equally_weighted(
        m1=[1, 2, 3, 1], m2=[None, 1, 2, 3], g1=[1, 2, 3], g2=[1, 3, 2], r1=[2, 3, 1], r2=[3, 1, 2]
    )
    with pytest.warns(fpm.IntegrativeFPMWarning, match="kind='grid'"):
        assert totals(panel.tabulate([["m1", "m2"]])) == pytest.approx({1: 0.75, 2: 0.5, 3: 0.5})
    assert list(panel.codebook([["g1", "g2"], ["g1", "r1", "r2"]]).kind) == ["grid", "grid"]
    found = quietly(panel, Question(["g1", "g2"], separator=""))
    assert found == pytest.approx({1: 1 / 3, 2: 2 / 3, 3: 2 / 3})


@pytest.mark.parametrize("labels", [True, False])
def test_spss_sets_are_read_as_the_file_declares(tmp_path, labels):
    frame = pd.DataFrame(
        {"d1": [2, 2, 2, 1], "d2": [1, 2, 1, 1], "m1": [1, 2, 1, 1], "m2": [2, 9, 1, 9]}
    )
    reasons = {1: "Price", 2: "Speed", 9: "No further mention"}
    path = spss_file(
        tmp_path,
        pd.concat([frame.astype(float)] * 30),
        "$had=D1 2 6 Drinks d1 d2\n$why=C 7 Reasons m1 m2\n",
        column_labels={"d1": "Tea", "d2": "Milk"},
        variable_value_labels={"d1": {1: "Never", 2: "Today"}, "m1": reasons, "m2": reasons},
    )
    book = equally_weighted(fpm.read_table(path, labels=labels)).tabulate()
    assert list(book.to_frame().title.unique()) == ["Drinks", "Reasons", "half"]
    expected = {"Tea": 0.75, "Milk": 0.25, "Price": 0.75, "Speed": 0.5, "first": 0.5, "second": 0.5}
    assert totals(book) == pytest.approx(expected)
