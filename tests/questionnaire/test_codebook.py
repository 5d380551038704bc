"""The codebook: what it lists, its stored format, and its journey through a spreadsheet."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from questionnaires import equally_weighted, totals

import integrativefpm as fpm
from integrativefpm import Question
from integrativefpm._display.excel_sheets import frame_workbook
from integrativefpm._display.writing import csv_text

TRAPS = ["1-2", "=A1", "-9", "007", "TRUE", "None", "May 5", "a | b", "x;=y", '"q"', "1,5", "é\nè"]
PANEL = equally_weighted(
    trap=TRAPS,
    flag=[True, False, False],
    score=[1, 2, 3, 4, 5, 99],
    lists=["tv web", "tv", "web radio", "radio tv"],
    m_1=[1, 0, 0],
    m_2=[1, 1, 0],
    age=list(range(18, 78)),
    attrs={
        "labels": {"flag": "- Well?", "age": "12/3"},
        "value_labels": {"score": {99: "Refused"}},
    },
)
QUESTIONS = [
    *(Question("trap", "single", exclude=[trap], title=trap, name=trap) for trap in TRAPS),
    Question("trap", "single", nets={"-x": TRAPS[:3], "a = b": ["a | b"]}, labels={"007": "+7"}),
    Question("flag", exclude=[True]),
    Question("score", scores={1: -1.5, 2: 0, 3: 1e-3}, where="(age > 30) | flag", non_answers=[]),
    Question("lists", separator=" "),
    *(["m_1", "m_2"], ["score"], "age"),
]
# A codebook of format 1, as a user may have saved it. Never change this text.
FORMAT_1 = '''name,columns,kind,title,base,where,order,exclude,nets,scores,ticked,separator,blank,\
non_answers,labels,guessed,format
s,score,single,Score,Over 47,age > 47,5 | 4,1,Top = 4 | 5; Low = 2,\
2 = -1; 5 = 2.5,,,,Refused,3 = Mid,kind,1
m,m_1 | m_2,multiple,"""=M""",,,,[],,,1,,skipped,,m_1 = One,,1
l,lists,multiple,,,,,,,,,""" """,,,,,1
'''


def saved_by_pandas(codebook, folder):
    return pd.read_csv(io.StringIO(codebook.to_csv()))


def saved_for_a_german_excel(codebook, folder):
    codebook.to_csv(folder / "c.csv", sep=";", index=False, encoding="cp1252")
    return str(folder / "c.csv")


def saved_as_our_csv(codebook, folder):
    (folder / "c.csv").write_bytes(csv_text(codebook).encode("utf-8-sig"))
    return folder / "c.csv"


def saved_as_our_workbook(codebook, folder):
    (folder / "c.xlsx").write_bytes(frame_workbook(codebook, "Codebook"))
    return folder / "c.xlsx"


def read_by_read_table(codebook, folder):
    codebook.to_excel(folder / "c.xlsx", index=False)
    return fpm.read_table(folder / "c.xlsx")


@pytest.fixture(scope="module")
def book():
    return PANEL.tabulate(QUESTIONS)


@pytest.mark.parametrize(
    "save",
    [
        saved_by_pandas,
        saved_for_a_german_excel,
        saved_as_our_csv,
        saved_as_our_workbook,
        read_by_read_table,
    ],
)
def test_a_saved_codebook_gives_the_same_book_without_a_doubt(book, tmp_path, save):
    saved = save(PANEL.codebook(QUESTIONS), tmp_path)
    with warnings.catch_warnings(action="error"):
        again = PANEL.tabulate(saved)
    assert book.to_frame().question.nunique() == len(QUESTIONS)
    pd.testing.assert_frame_equal(again.to_frame(), book.to_frame())
    assert again.to_html() == book.to_html()


def test_no_cell_is_one_that_a_spreadsheet_would_change():
    cells = set(PANEL.codebook(QUESTIONS).drop(columns="format").to_numpy().ravel())
    assert not cells & {*TRAPS[:7], "1,5", "12/3", "True"}
    assert not any(cell.startswith(tuple("=+-@ ")) for cell in cells)


def test_format_1_is_read():
    book = PANEL.tabulate(pd.read_csv(io.StringIO(FORMAT_1)))
    expected = dict.fromkeys([5, 4, 2, "Mid", "Refused"], 0.2) | {
        "Top": 0.4,
        "Low": 0.2,
        "Mean": 0.75,
    }
    expected |= {"One": 1 / 3, "m_2": 2 / 3, "radio": 0.5, "tv": 0.75, "web": 0.5}
    assert totals(book) == pytest.approx(expected) and list(totals(book)) == list(expected)
    assert list(book.to_frame().title.unique()) == ["Score", "=M", "lists"]
    with pytest.raises(fpm.DataError, match="A later integrativefpm"):
        PANEL.tabulate(pd.DataFrame({"columns": ["age"], "format": 2}))


def test_it_says_what_was_guessed_and_a_guess_can_be_removed():
    codebook = PANEL.codebook(
        [Question("score", "number"), Question("flag", title="F"), ["m_1", "m_2"]]
    )
    assert list(codebook.guessed) == [
        "non_answers",
        "kind | order",
        "kind | title | ticked | blank",
    ]
    assert totals(PANEL.tabulate(codebook[:1])) == pytest.approx({"Mean": 3})
    assert totals(PANEL.tabulate(codebook[:1].assign(non_answers="[]"))) == pytest.approx(
        {"Mean": 19}
    )


@pytest.mark.parametrize(
    ("given", "edit", "expected"),
    [
        (Question("score", exclude=[1]), {"kind": "number"}, {"Mean": 3.5}),
        (
            "lists",
            {"kind": "single"},
            dict.fromkeys(["tv web", "tv", "web radio", "radio tv"], 0.25),
        ),
        ("flag", {"separator": "|"}, {"True": 1 / 3, "False": 2 / 3}),
        (["m_1", "m_2"], {"ticked": "0"}, {"m_1": 2 / 3, "m_2": 1 / 3}),
        (["m_1", "m_2"], {"kind": "number"}, {"Mean": 2 / 3}),
    ],
)
def test_correcting_one_cell_drops_the_guesses_that_depended_on_it(given, edit, expected):
    assert totals(PANEL.tabulate(PANEL.codebook([given]).assign(**edit))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"columns": "scroe"}, "no column 'scroe'.*'score'"),
        ({"netz": "Top = 5"}, "Did you mean 'nets'"),
        ({"nets": "4 | 5"}, "column 'nets'.*must be a name"),
        ({"exclude": pd.Timestamp("2026-01-02")}, "took it for a date"),
        ({"kind": "scale"}, "kind must be"),
        ({"weighting": "x"}, "'weighting' is not one of"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_stay(cells, cause):
    codebook = pd.DataFrame([{"name": "Q9", "columns": "score"} | cells, {"columns": "age"}])
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"(?=.*question 'Q9').*{cause}"):
        assert "age" in set(PANEL.tabulate(codebook).to_frame().question)


def test_without_questions_every_column_that_is_one_is_taken():
    rng = np.random.default_rng(0)
    panel = equally_weighted(
        caseid=rng.permutation(120),
        StartDate=["2024-01-01", "2024-01-02"],
        q1=["Yes", "No"],
        q2_1=[1, 0, 0],
        q2_2=[1, 1, 0],
        q3_1=["Yes", "No"],
        q3_2=["No", "Yes"],
        why=[f"text {i}" for i in range(120)],
        income=rng.integers(1000, 99_999, 120),
        weight=rng.random(120),
        wave=[3],
    )
    codebook = panel.codebook()
    assert list(codebook.name) == ["q1", "q2", "q3_1", "q3_2", "income", "half"]
    assert list(codebook.kind[[1, 4]]) == ["multiple", "number"]
    book = panel.tabulate()
    assert list(book.to_frame().question.unique()) == list(codebook.name)
    for name in ("caseid", "StartDate", "why", "weight", "wave"):
        assert repr(name) in " ".join(book.notes)
