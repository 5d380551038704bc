"""The page, the workbook and the command's files, as a client gets them."""

import csv
import io
import lzma
import pickle
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from questionnaires import equally_weighted

import integrativefpm as fpm
from integrativefpm import Question
from integrativefpm._cli import main
from integrativefpm._display import excel_sheets
from integrativefpm._display.book_tables import Cell, Column, page_spans
from integrativefpm._display.writing import csv_text
from integrativefpm._questionnaire.wording import heading

POLL = pd.DataFrame(
    {
        "sex": [None, *np.resize(["f", "m", "m"], 239)],
        "q1": np.resize(["=1+1", "<b>", "#N/A", "a\x07\U0001f600"], 240),
        "q2": np.resize([1, 2, 3, 4, 5], 240),
        "q3": np.resize([5, 4, 3], 240),
        "zone": np.arange(240) // 20,
        "w": np.resize([0.5, 1.5], 240),
    }
)
POLL.attrs = {"labels": {"q1": "Q.1 How <i>often</i>?", "q2": "Trust", "zone": "Z1. Zone"}}
PANEL = fpm.weigh("~ sex", POLL, fpm.Totals({"sex": {"f": 5000, "m": 5000}}))
BOOK = PANEL.tabulate(
    ["q1", Question("q2", nets={"Top": [4, 5]}), Question(["q2", "q3"], "grid"), "q3 > 3"],
    by=["sex", "zone"],
    title="Wave <3> & more",
)


def sheets_of(book, folder, **options):
    book.to_excel(folder / "book.xlsx", **options)
    return openpyxl.load_workbook(folder / "book.xlsx")


@pytest.fixture(scope="module")
def sheets(tmp_path_factory):
    return sheets_of(BOOK, tmp_path_factory.mktemp("book"))


def test_labels_stay_text_and_figures_stay_numbers(sheets, tmp_path):
    cells = [cell for sheet in sheets for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", "#N/A")} == {"s"}
    first = next(row for row in sheets["Tables"].values if row[0] == "=1+1")
    assert first[1] == pytest.approx(PANEL.shares("q1").est["=1+1"])
    names, *rows = sheets["Figures"].values
    listed, frame = pd.DataFrame(rows, columns=names), BOOK.to_frame()
    assert list(listed) == list(frame) and list(listed.by) == list(frame.by)
    assert list(listed.est) == pytest.approx(list(frame.est))
    for title, link in list(sheets["Contents"].rows)[2:7]:
        assert sheets["Tables"][link.hyperlink.location.split("!")[1]].value == title.value
    page = BOOK.to_html(tmp_path / "book.html")
    assert "<th>&lt;b&gt;</th>" in page and "<h1>Wave &lt;3&gt; &amp; more</h1>" in page
    assert (tmp_path / "book.html").read_text(encoding="utf-8") == page
    with pytest.raises(fpm.DataError, match="does not exist"):
        BOOK.to_html(tmp_path / "absent" / "book.html")
    assert len(list(tmp_path.iterdir())) == 1


def test_a_client_gets_the_methodology_and_the_analyst_the_notes(sheets):
    rows = [*sheets["Contents"].values, *sheets["Tables"].values]
    workbook = " ".join(str(x) for row in rows for x in row)
    for text in (workbook, BOOK.to_html()):
        assert "The results are based on 240 respondents" in text and "Effective base" in text
        assert not re.search(r"nonprob|missing=|\[T\.|~ sex|ci_low|q3 (>|&gt;) 3|q1\. Q", text)
    assert any("nonprob" in note for note in BOOK.notes) and "nonprob" in BOOK._repr_html_()
    assert "Net: Top" in BOOK._repr_html_()
    assert "<p>Ours.</p>\n<p>In May.</p>" in BOOK.to_html(methodology="Ours.\n\nIn May.")


@pytest.mark.parametrize(
    ("name", "title", "expected"),
    [
        ("q1", "Own a car?", "q1. Own a car?"),
        ("q1", "Q.1 Own a car?", "Q.1 Own a car?"),
        ("Q4a", "q4a Own a car?", "q4a Own a car?"),
        ("CAR_W26", "CAR. Own a car?", "CAR. Own a car?"),
        ("F_SEX", "Sex", "Sex"),
    ],
)
def test_a_heading_has_its_number_once(name, title, expected):
    assert heading(name, title) == expected


def test_the_plain_layout_has_no_interval(tmp_path):
    book = PANEL.tabulate(["q2"])
    for intervals in (True, False):
        cells = sheets_of(book, tmp_path, intervals=intervals)["Tables"].values
        for text in (str(list(cells)), book.to_html(intervals=intervals)):
            assert bool(re.search(r"\d–\d", text)) == intervals


def test_a_wide_banner_is_printed_in_parts_that_keep_the_labels_and_the_total(sheets):
    parts = re.findall(r'<section class="printed"><h2>Q.1.*?</section>', BOOK.to_html(), re.DOTALL)
    assert [re.findall(r"<br>\((\w)\)", part) for part in parts] == [
        ["A", "B"],
        [*"CDEFGHIJKL"],
        ["M", "N"],
    ]
    assert all("<th>Total</th>" in part and "=1+1" in part for part in parts)
    tables = sheets["Tables"]
    assert [own.id for own in tables.col_breaks.brk] == [4, 14]
    assert tables.print_title_cols == "$A:$B" and tables.freeze_panes == "B1"
    columns = [Column(breakdown, "", "") for breakdown in np.repeat(range(4), [1, 4, 6, 1])]
    assert page_spans(columns) == [range(1, 11), range(11, 12)]


def test_a_rare_answer_does_not_read_as_none():
    assert [Cell(x, 0, True).text for x in (0, 0.004, 0.006)] == ["0%", "<1%", "1%"]


def test_a_mean_of_one_answer_is_shown_without_an_interval():
    book = equally_weighted(q=[3.5, *[None] * 119]).tabulate([Question("q", "number")])
    assert re.search(r"<b>3\.50*†</b></td>", book.to_html())


def test_a_book_survives_a_pickle():
    assert pickle.loads(pickle.dumps(BOOK)).to_html() == BOOK.to_html()


def test_a_workbook_keeps_within_excels_limits(tmp_path, monkeypatch):
    book = equally_weighted(q=["x" + "\U0001f600" * 20_000, "b"]).tabulate(["q"])
    cells = [x for sheet in sheets_of(book, tmp_path) for row in sheet.values for x in row]
    assert max(len(str(x).encode("utf-16-le")) // 2 for x in cells) == 32_766
    for limit, size in (("_MOST_COLUMNS", 15), ("_MOST_ROWS", 300)):
        with monkeypatch.context() as patch:
            patch.setattr(excel_sheets, limit, size)
            with pytest.raises(fpm.DataError, match="An Excel sheet has at most"):
                BOOK.to_excel(tmp_path / "large.xlsx")


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_no_label_starts_a_row_or_a_formula_in_a_csv(delimiter):
    labels = ["a\r=1+1", "\r=1", " =1", "\n@x", "a;=1", 'a;"+1', "a\t-1", "-1"]
    text = csv_text(pd.DataFrame({"n": 1, "=name": pd.Categorical(labels)}))
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
    assert not any(cell.strip().startswith(tuple("=+-@")) for row in rows for cell in row)
    assert delimiter != "," or len(rows) == len(labels) + 1


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    POLL.assign(q1=np.resize(["Ja", "Nein", "Weiß nicht"], 240)).to_csv("poll.csv", index=False)
    Path("margins.csv").write_text("variable,level,value\nsex,f,0.5\nsex,m,0.5\n")
    commands = {
        "weigh": ["weigh", "~ sex", "--nonprob", "poll.csv", "--totals", "margins.csv"],
        "tabulate": ["tabulate", "poll.csv", "--weights", "w"],
    }
    return lambda command, flags, *more: main([*commands[command], *flags.split(), *more])


@pytest.mark.parametrize(("command", "ending"), [("weigh", "csv"), ("tabulate", "xlsx")])
def test_a_rerun_is_one_command(run, command, ending):
    first = f"--write-codebook c.{ending} --tables first.csv --by sex sex:q3 --non-answers"
    assert run(command, first, "Weiß nicht") == 0
    codebook = fpm.read_table(f"c.{ending}").set_index("name")
    assert codebook.non_answers["q1"] == "Weiß nicht" and "w" not in codebook.index
    again = f"--codebook c.{ending} --tables again.csv --by sex sex:q3"
    assert run(command, again) == 0
    assert Path("again.csv").read_text("utf-8") == Path("first.csv").read_text("utf-8")
    assert (
        run(command, "--questions q2 --tables t.html --no-intervals --where q3>3 --title Poll") == 0
    )
    page = Path("t.html").read_text("utf-8")
    assert "<h1>Poll</h1>" in page and ">160<" in page and "<small>" not in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--title Poll", "--title needs --tables"),
        ("--codebook c.csv --questions q1 --tables t.csv", "Give one of them"),
        ("--codebook c.csv --tables c.csv", "is an input"),
        ("--write-codebook c.csv", "may hold your edits"),
        ("--write-codebook c.txt", ".xlsx or .csv"),
        ("--codebook absent.csv --tables t.csv", "Cannot read the codebook"),
        ("--codebook margins.csv --tables t.csv", "needs one column called 'columns'"),
        ("--tables t.csv --by sex,zone", "--by sex zone"),
    ],
)
def test_the_command_refuses_flags_that_cannot_take_effect(run, capsys, flags, message):
    Path("c.csv").write_text("columns\nq1\n")
    assert run("weigh", flags) == 1
    assert message in capsys.readouterr().err and not Path("t.csv").exists()


def test_a_book_that_release_1_1_stored_still_writes_its_page_and_workbook(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "catalogue_1.1.pickle.xz"
    book = pickle.loads(pickle.loads(lzma.decompress(stored.read_bytes()))["Book"][0])
    first = book.to_frame().iloc[0]
    assert f"<th>{first.answer}</th><td><b>{first.est:.0%}</b>" in book.to_html()
    rows = sheets_of(book, tmp_path)["Tables"].values
    assert next(row[1] for row in rows if row[0] == first.answer) == pytest.approx(first.est)
