"""Qualtrics and SurveyMonkey exports, in each format that they come in."""

import csv
import json

import pytest

from integrativefpm import read_table
from integrativefpm.errors import DataError, IntegrativeFPMWarning

pytestmark = pytest.mark.filterwarnings("error::integrativefpm.errors.IntegrativeFPMWarning")


@pytest.fixture(params=["csv", "tsv", "xlsx"])
def read(request, tmp_path):
    path = tmp_path / f"export.{request.param}"

    def read(rows):
        if request.param == "xlsx":
            book = pytest.importorskip("openpyxl").Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        else:
            encoding, sign = ("utf-16", "\t") if request.param == "tsv" else ("utf-8-sig", ",")
            with open(path, "w", newline="", encoding=encoding) as file:
                csv.writer(file, delimiter=sign).writerows(rows)
        return read_table(path)

    return read


NAMES = ["StartDate", "ResponseId", "Q1", "Q2_1", "Q2_2", "Q3_1", "Q3_2"]
TEXTS = ["Start Date", "Response ID", "Rate\n" * 40, "Use - TV", "Use - Radio", "Is - A", "Is - B"]
IDS = [json.dumps({"ImportId": name}) for name in ("startDate", "_recordId", "QID1")]
IDS += [json.dumps({"ImportId": "QID2", "choiceId": choice}) for choice in "12"]
IDS += [json.dumps({"ImportId": name}) for name in ("QID3_1", "QID3_2")]
HEADERS = {
    "current": [NAMES, TEXTS, IDS],
    "two rows": [NAMES, TEXTS],
    "German": [NAMES, ["Startdatum", "Antwort-ID", *TEXTS[2:]]],
    "older identifiers": [NAMES, TEXTS, [str({"ImportId": name}) for name in NAMES]],
    "legacy": [["V1", "V2", *NAMES[2:]], ["ResponseID", "ResponseSet", *TEXTS[2:]]],
    "title": [["Wave 3"], NAMES, TEXTS, IDS],
}


def answers(rows, tv=1, radio=1):
    return [
        ["2024-05-01 10:00", f"R_{n}x", n % 5, [tv, ""][n % 2], [radio, ""][n % 3 > 0], n % 4, n]
        for n in range(rows)
    ]


@pytest.mark.parametrize("ticks", [(1, 1), ("TV", "Radio")])
@pytest.mark.parametrize("header", HEADERS)
def test_qualtrics(read, header, ticks):
    frame = read(HEADERS[header] + answers(40, *ticks))
    assert frame["Q1"].tolist() == [n % 5 for n in range(40)]
    assert frame["Q2_1"].count() == 20
    assert frame.attrs["labels"]["Q2_2"] == "Use - Radio"
    assert frame.attrs["sets"] == {"Q2": ["Q2_1", "Q2_2"]}


def test_an_export_with_one_response_or_none(read):
    assert len(read(HEADERS["current"] + answers(1))) == 1
    with pytest.raises(DataError, match="no rows"):
        read(HEADERS["current"])


def test_previews_and_shared_names_are_announced(read):
    rows = [["Status", "Finished", "Q1", "Q1"], ["Response Type", "Finished", "Age", "Sex"]]
    rows += [["Survey Preview", 1, 30, "f"], ["IP Address", 1, 40, "m"]]
    with pytest.warns(IntegrativeFPMWarning) as caught:
        frame = read(rows)
    assert "share a name" in str(caught[0].message) and "1 of its rows" in str(caught[1].message)
    assert frame["Q1.1"].tolist() == [30, 40] and frame.attrs["labels"]["Q1.2"] == "Sex"


@pytest.mark.parametrize("ticks", [(1, 2), ("TV", "Radio")])
@pytest.mark.parametrize("own", [["Respondent ID", "Collector ID"], ["respondent_id"], []])
def test_survey_monkey(read, own, ticks):
    rows = [
        [*own, "Car?", "Age?", "Use?", "", "", "Rate", ""],
        [""] * len(own)
        + ["Response", "Open-Ended Response", "TV", "Radio", "Other", "Bus", "Rail"],
    ]
    for n, row in enumerate(answers(40, *ticks)):
        rows += [[10**11 + n] * len(own) + ["Yes", 20 + n, *row[3:5], f"web {n}", *row[5:]]]
    frame = read(rows)
    options = ["Use? - TV", "Use? - Radio"]
    assert list(frame) == [
        *own,
        "Car?",
        "Age?",
        *options,
        "Use? - Other",
        "Rate - Bus",
        "Rate - Rail",
    ]
    assert frame["Age?"].tolist() == list(range(20, 60))
    assert frame.attrs["sets"] == {"Use?": options}


@pytest.mark.parametrize(
    "rows",
    [
        [NAMES, *answers(5)],
        [["Respondent ID", "y"], ["", 1], [2, 0], [3, 1]],
        [["StartDate", "EndDate", "y"], ["unknown", "unknown", 1], ["1 May", "2 May", 0]],
        [["arm", "result"], ["a", "Response"], ["b", "None"], ["a", "None"]],
    ],
)
def test_a_first_respondent_is_not_taken_for_a_header(read, rows):
    frame = read(rows)
    assert len(frame) == len(rows) - 1 and not frame.attrs


@pytest.mark.filterwarnings("ignore:.*(no cell proves it|list of answers)")
@pytest.mark.parametrize("export", [False, True])
@pytest.mark.parametrize(
    "media",
    [
        [1, "1,2", 3, "2,5"],
        [1, "1,2,5", 3, "2,5"],
        [1, 2, "2,1", "1,12"],
        ["1,2", "2,3", "1,3"],
        [1] * 35 + [2, "1,2"],
    ],
)
def test_several_answers_in_a_cell_stay_text(read, media, export):
    header = [["ResponseId", "media", "pay", "w"]] + [["Response ID", "Use", "Pay", "W"]] * export
    media = (media * 20)[:40]
    frame = read(header + [[f"R_{n}", m, f"{12 + n},500", "0.5"] for n, m in enumerate(media)])
    assert frame["media"].tolist() == list(map(str, media))
    assert frame["pay"].tolist()[:2] == [12500, 13500]


def test_an_export_may_list_any_codes(read):
    rows = [["ResponseId", "Q1"], ["Response ID", "Use"], ["R_1", "0,5"], ["R_2", "104,7"]]
    assert read(rows)["Q1"].tolist() == ["0,5", "104,7"]


@pytest.mark.parametrize("titles", [1, 2])
@pytest.mark.parametrize("first", [["f", "m"] * 20, range(40), [f"R_{n}" for n in range(40)]])
def test_a_title_in_the_second_column(read, first, titles):
    body = [[cell, ["yes", "no"][n % 2]] for n, cell in enumerate(first)]
    frame = read([["", "Wave 3"], ["", "May"]][:titles] + [["who", "vote"], *body])
    assert list(frame) == ["who", "vote"] and len(frame) == 40


def test_what_respondents_type_does_not_stop_an_export(read):
    rows = [["ResponseId", "Q1", "Q2"], ["Response ID", "Hours", "Score"]]
    with pytest.warns(IntegrativeFPMWarning, match="'Q1' stays text"):
        frame = read([*rows, ["R_1", "1.5", "1.234"], ["R_2", "2,5", "987"]])
    assert frame["Q1"].tolist() == ["1.5", "2,5"] and frame["Q2"].tolist() == [1.234, 987]


def test_qualtrics_without_its_own_columns(read):
    body = [[["Yes", "No"][n % 2], n] for n in range(20)]
    frame = read([["Q1", "Q2"], ["Own a car?", "Age"], *body])
    assert frame.to_numpy().tolist() == body and frame.attrs["labels"]["Q2"] == "Age"
    assert len(read([["Q1", "Q2"], ["Why?", "Yes"], *[[f"as {n}", "No"] for n in range(20)]])) == 21


def test_survey_monkey_after_pandas_has_named_the_blanks(read):
    rows = [
        ["Respondent ID", "Use?", "Unnamed: 2"],
        ["", "TV", "Radio"],
        [1, "TV", ""],
        [2, "", "Radio"],
    ]
    assert read(rows).attrs["sets"] == {"Use?": ["Use? - TV", "Use? - Radio"]}
