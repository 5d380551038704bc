"""Excel, Parquet, Stata, SPSS and SAS files."""

import sys
from datetime import datetime
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from integrativefpm import read_table
from integrativefpm.errors import DataError, IntegrativeFPMWarning

pytestmark = pytest.mark.filterwarnings("error::integrativefpm.errors.IntegrativeFPMWarning")

ROWS = [["region", "weight", "works"], ["04", 1.234, True], ["14", 2, False], ["30", None, True]]
TABLE = pd.DataFrame(
    {"region": ["04", "14", "30"], "weight": [1.234, 2, np.nan], "works": [True, False, True]}
)


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def write(edit=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


@pytest.fixture
def readstat():
    return pytest.importorskip("pyreadstat")


def test_an_untidy_sheet_gives_the_clean_table(workbook):
    rows = [
        ["Vacancy survey"],
        [],
        [None, " region ", "weight", "works"],
        [None, "04 ", 1.234, "TRUE"],
        [None, " "],
        [None, 14, " 2,0", False],
        [None, 30, "#N/A", True],
    ]
    path = workbook(notes=[["About"], ["Collected in May."]], data=rows)
    pd.testing.assert_frame_equal(read_table(path), TABLE, check_index_type=True)


def test_a_sheet_reads_as_it_is_shown(workbook):
    def edit(book):
        book["data"]["A2"].number_format = "00"
        book["data"].merge_cells("B2:B3")

    day = datetime(2024, 5, 1)
    path = workbook(edit, data=[["code", "group", "day"], [4, "a", day], [14, None, day]])
    expected = {"code": ["04", "14"], "group": ["a", "a"], "day": [day, day]}
    assert read_table(path).to_dict("list") == expected


def test_several_sheets_need_a_name(workbook):
    path = workbook(first=[["a", "b"], [1, 2]], second=ROWS)
    with pytest.raises(DataError, match="'first', 'second' all have data.*sheet="):
        read_table(path)
    with pytest.raises(DataError, match="no sheet named 'third'"):
        read_table(path, sheet="third")
    with pytest.raises(DataError, match="delimiter=';' does not apply"):
        read_table(path, delimiter=";")
    pd.testing.assert_frame_equal(read_table(path, sheet="second"), TABLE)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        (["Total", 3.234], "row 5 looks like a row of totals"),
        (["16", "=B2*2", True], "cell B5 .* no stored result"),
        (["16", "1,500", True], r"'1,500' \(row 5, column 'weight'\) could be"),
        (["16", 1, True, "check"], "column 4 has no name"),
    ],
)
def test_an_ambiguous_sheet_is_refused(workbook, last, message):
    with pytest.raises(DataError, match=message):
        read_table(workbook(data=[*ROWS, last]))


def test_text_with_the_suffix_xls(tmp_path):
    (tmp_path / "export.xls").write_text("a\tb\n1\t2\n")
    assert read_table(tmp_path / "export.xls").to_dict("list") == {"a": [1], "b": [2]}


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "sample.parquet"
    TABLE.set_axis([7, 3, 5]).to_parquet(path)
    pd.testing.assert_frame_equal(read_table(path), TABLE, check_index_type=True)
    stored = TABLE.assign(weight=[Decimal("1.234"), Decimal(2), None]).set_index("region")
    stored.to_parquet(path)
    pd.testing.assert_frame_equal(read_table(path), TABLE)


def test_spss_labels_and_declared_missing_values(tmp_path, readstat):
    frame = pd.DataFrame(
        {
            "size": [3, 1, 9, 2, 1],
            "age": [97, 30, -1, 45, 52],
            "trust": [1, 2, 3, 4, 5],
            "party": [1, 2, 3, 7, 1],
            "area": ["N", "S", "X", "", "N"],
        }
    )
    labels = {
        "size": {1: "Small", 2: "Medium", 3: "Large", 9: "Refused"},
        "age": {97: "97 or older", -1: "Refused"},
        "trust": {1: "None", 3: "Some", 5: "Full"},
        "party": {1: "Red", 2: "Other", 3: "Other"},
        "area": {"N": "North", "S": "South"},
    }
    missing = {"size": [9], "age": [{"lo": -9, "hi": -1}], "area": ["X"]}
    path = tmp_path / "sample.sav"
    readstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges=missing)
    expected = {
        "size": pd.Categorical.from_codes([2, 0, -1, 1, 0], ["Small", "Medium", "Large"]),
        "age": [97, 30, np.nan, 45, 52],
        "trust": [1, 2, 3, 4, 5],
        "party": pd.Categorical.from_codes([0, 1, 2, 3, 0], ["Red", "Other (2)", "Other (3)", "7"]),
        "area": pd.Categorical(["North", "South", None, None, "North"]),
    }
    pd.testing.assert_frame_equal(read_table(path), pd.DataFrame(expected))


def test_stata_labels_and_special_missing_values(tmp_path, readstat):
    frame = pd.DataFrame({"sex": [2, "a", 1], "pay": [10.5, 20.0, "b"]})
    path = tmp_path / "sample.dta"
    readstat.write_dta(
        frame,
        str(path),
        variable_value_labels={"sex": {1: "Male", 2: "Female", "a": "Refused"}},
        missing_user_values={"sex": ["a"], "pay": ["b"]},
    )
    sex = pd.Categorical.from_codes([1, -1, 0], ["Male", "Female"])
    expected = pd.DataFrame({"sex": sex, "pay": [10.5, 20, np.nan]})
    pd.testing.assert_frame_equal(read_table(path), expected)


def test_a_labelled_code_that_is_not_declared_missing_is_announced(tmp_path, readstat):
    path = tmp_path / "sample.dta"
    pd.DataFrame({"age": [30, 41, 999]}).to_stata(path, value_labels={"age": {999: "Refused"}})
    with pytest.warns(IntegrativeFPMWarning, match="999 = Refused"):
        assert read_table(path)["age"].tolist() == [30, 41, 999]


def test_sas_transport(tmp_path, readstat):
    table = TABLE[["region", "weight"]]
    readstat.write_xport(table, str(tmp_path / "sample.xpt"))
    pd.testing.assert_frame_equal(read_table(tmp_path / "sample.xpt"), table)


@pytest.mark.parametrize("suffix", ["sav", "dta", "xpt"])
def test_a_file_cut_short_is_refused(tmp_path, readstat, suffix):
    path = tmp_path / f"sample.{suffix}"
    write = getattr(readstat, "write_" + suffix.replace("xpt", "xport"))
    write(pd.DataFrame({"x": np.arange(1000) / 7}), str(path))
    path.write_bytes(path.read_bytes()[:-3001])
    with pytest.raises(DataError, match="cut short"):
        read_table(path)


FORMATS = [
    ("xlsx", b"PK\x03\x04", "openpyxl"),
    ("xls", b"\xd0\xcf\x11\xe0", "xlrd"),
    ("parquet", b"", "pyarrow"),
    ("dta", b"", "pyreadstat"),
    ("sav", b"", "pyreadstat"),
    ("sas7bdat", b"", "pyreadstat"),
]


@pytest.mark.parametrize(("suffix", "start", "package"), FORMATS)
def test_a_damaged_file_or_a_missing_reader(tmp_path, monkeypatch, suffix, start, package):
    pytest.importorskip(package)
    path = tmp_path / f"sample.{suffix}"
    path.write_bytes(start + b"not a table" * 99)
    with pytest.raises(DataError, match="damaged"):
        read_table(path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(DataError, match=f"pip install {package}"):
        read_table(path)


def test_question_texts_and_the_labels_of_codes(tmp_path, readstat):
    path = tmp_path / "sample.sav"
    labels = {"sex": {1: "Male", 2: "Female"}, "trust": {1: "None", 5: "Full"}}
    frame = pd.DataFrame({"sex": [1, 2, 1, 2, 1], "trust": [1, 2, 3, 4, 5]})
    readstat.write_sav(frame, str(path), column_labels=["Sex?", None], variable_value_labels=labels)
    expected = {"labels": {"sex": "Sex?"}, "value_labels": {"trust": labels["trust"]}}
    expected["codes"] = {"sex": labels["sex"]}
    assert repr(read_table(path).attrs) == repr(expected)
    assert read_table(path, labels=False).attrs["value_labels"] == labels


@pytest.mark.parametrize(
    ("suffix", "form", "day"),
    [
        ("sav", "DATETIME20", (datetime(2024, 5, 1) - datetime(1582, 10, 14)).total_seconds()),
        ("dta", "%td", (datetime(2024, 5, 1) - datetime(1960, 1, 1)).days),
        ("xpt", "DATE9", (datetime(2024, 5, 1) - datetime(1960, 1, 1)).days),
    ],
)
@pytest.mark.parametrize("far", [6.3e12, -1e18])
def test_a_date_out_of_range_is_missing(tmp_path, readstat, suffix, form, day, far):
    path = tmp_path / f"sample.{suffix}"
    write = getattr(readstat, "write_" + suffix.replace("xpt", "xport"))
    write(pd.DataFrame({"when": [day, far]}), str(path), variable_format={"when": form})
    with pytest.warns(IntegrativeFPMWarning, match="outside the years"):
        assert read_table(path)["when"].tolist() == [datetime(2024, 5, 1), pd.NaT]


@pytest.mark.parametrize(
    "encoding", ["latin-1", "iso8859_15", "windows_1252", "mac_roman", "utf_8"]
)
def test_pythons_names_for_encodings(tmp_path, readstat, encoding):
    path = tmp_path / "sample.xpt"
    word = "Köln".encode(encoding)
    readstat.write_xport(pd.DataFrame({"A": ["#" * len(word)] * 20}), str(path))
    path.write_bytes(path.read_bytes().replace(b"#" * len(word), word))
    assert read_table(path, encoding=encoding)["A"][0] == "Köln"
    with pytest.raises(DataError, match="'klingon' is unknown"):
        read_table(path, encoding="klingon")


@pytest.mark.parametrize("key", ["SEXF", "SEXF."])
def test_a_sas_catalogue_labels_the_data_beside_it(tmp_path, readstat, monkeypatch, key):
    # Only SAS can write a catalogue. Versions of pyreadstat differ in the dot.
    meta = SimpleNamespace(value_labels={key: {1.0: "Male", 2.0: "Female"}})
    monkeypatch.setattr(readstat, "read_sas7bcat", lambda path: (None, meta))
    (tmp_path / "FORMATS.sas7bcat").touch()
    path = tmp_path / "sample.xpt"
    readstat.write_xport(pd.DataFrame({"sex": [2, 1]}), str(path), variable_format={"sex": "SEXF8"})
    assert read_table(path)["sex"].tolist() == ["Female", "Male"]
