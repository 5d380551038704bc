"""Text files: each untidy form gives the clean table, and each ambiguous one an error."""

import csv
import gzip
import io
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from integrativefpm import read_table
from integrativefpm.errors import DataError, IntegrativeFPMWarning

pytestmark = pytest.mark.filterwarnings("error::integrativefpm.errors.IntegrativeFPMWarning")

CLEAN = (
    "region,cover,age,weight,works\n"
    "04,None,31,1250.5,TRUE\n"
    "14,Full,NA,80.25,FALSE\n"
    "30,N/A,58,3.125,TRUE\n"
    "14,null,44,12000,FALSE\n"
)
TABLE = pd.DataFrame(
    {
        "region": ["04", "14", "30", "14"],
        "cover": ["None", "Full", "N/A", "null"],
        "age": [31, np.nan, 58, 44],
        "weight": [1250.5, 80.25, 3.125, 12000],
        "works": [True, False, True, False],
    }
)
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
REAL = Path(__file__).parents[3] / "shared" / "real_data"


def quoted(delimiter):
    return [delimiter.join(f'"{cell}"' for cell in line.split(",")) for line in LINES]


def with_row_names(first, delimiter):
    header, *rows = quoted(delimiter)
    return "\n".join([first + header, *(f'"{n}"{delimiter}{r}' for n, r in enumerate(rows, 1))])


@pytest.fixture
def read(tmp_path):
    def read(content, name="sample.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r "),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "points for thousands": EUROPEAN.replace("1250", "1.250").replace("12000", "12.000"),
    "spaces for thousands": EUROPEAN.replace("1250", "1\xa0250").replace("12000", "12 000"),
    "commas for thousands": CLEAN.replace("1250.5", '"1,250.5"').replace("12000", '"12,000"'),
    "quoted decimal commas": "\n".join(quoted(",")).replace(".", ","),
    "title": "Vacancy survey\n\n" + CLEAN,
    "title with commas": "Vacancies, 2024\nWave 1, final\n" + EUROPEAN,
    "title with a quote": '"Vacancies" survey\n' + CLEAN,
    "padded title": "Vacancy survey,,,,\nYear:,2024,,,\n,,,,\n" + CLEAN,
    "comments": "# a, b\n" * 5 + "# note\n" * 60 + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "blank lines": "\n\n" + CLEAN.replace("\n", "\n \n"),
    "rows of delimiters": CLEAN.replace("\n", "\n,,,,\n"),
    "one row of delimiters": CLEAN.replace("30,", ",,,,\n30,"),
    "padding": CLEAN.replace(",", " , "),
    "wide padding": CLEAN.replace("Full", "Full\xa0").replace("None", "\u2003None"),
    "padded quotes": "\n".join(quoted(" , ")),
    "delimiter ends each line": CLEAN.replace("\n", ",\n"),
    "delimiter ends each row": LINES[0] + "\n" + ",\n".join(LINES[1:]) + ",\n",
    "empty first columns": "".join(f",,{line}\n" for line in LINES),
    "write.csv": with_row_names('"",', ","),
    "write.table": with_row_names("", " "),
    "write.table with tabs": with_row_names("", "\t"),
    "write.table with commas": with_row_names("", ","),
    **{f"missing as {sign!r}": CLEAN.replace("NA", sign) for sign in ("", ".", "n/a", "NULL")},
    "full-width digits": CLEAN.replace("80.25", "８０．２５"),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(FORMS[form]), TABLE, check_index_type=True)


def test_aligned_columns_in_a_txt_file(read):
    pd.testing.assert_frame_equal(read(CLEAN.replace(",", "   "), "sample.txt"), TABLE)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("y\n1\n2\n", {"y": [1, 2]}),
        ("home town\nNew York\nSan Jose\n", {"home town": ["New York", "San Jose"]}),
        ('"","y"\n"1",5\n"2",6\n', {"y": [5, 6]}),
        ('"y"\n"1" 5\n"2" 6\n', {"y": [5, 6]}),
        ("Survey, 2024\n\na,b\n1,2\n3,4\n", {"a": [1, 3], "b": [2, 4]}),
        ("area,2019,2020\nN,1,2\nS,3,4\n", {"area": ["N", "S"], "2019": [1, 3], "2020": [2, 4]}),
        ("a,b\n1,x;y\n2,y;z\n", {"a": [1, 2], "b": ["x;y", "y;z"]}),
        ('a,b\n1,"x\n""y"", z"\n2,w\n', {"a": [1, 2], "b": ['x\n"y", z', "w"]}),
        ('a,b\n1,5" disk\n2,3" disk\n', {"a": [1, 2], "b": ['5" disk', '3" disk']}),
        ("a,kids\n1,None\n2,1\n3,2\n", {"a": [1, 2, 3], "kids": ["None", "1", "2"]}),
        ("a,b\n1,TRUE\n2,NA\n3,false\n", {"a": [1, 2, 3], "b": [True, None, False]}),
        ("a,b\n1,2\nNA,NA\n3,4\n", {"a": [1, None, 3], "b": [2, None, 4]}),
        ("id,b\nx,2\ny,3\nz,\n", {"id": ["x", "y", "z"], "b": [2, 3, None]}),
        ("a,b\n9007199254740993,1\n,2\n", {"a": ["9007199254740993", None], "b": [1, 2]}),
        ("a;b\n1.234;0,5\n12.000;2\n", {"a": [1234, 12000], "b": [0.5, 2]}),
        ("a;b\n1.234;0.5\n12.000;2\n", {"a": [1.234, 12], "b": [0.5, 2]}),
        ("a,b\n1.234,−5\n2.500,1e3\n", {"a": [1.234, 2.5], "b": [-5, 1000]}),
    ],
)
def test_small_tables(read, content, expected):
    frame = read(content)
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == expected


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Zürich Genève", "cp1252"),
        ("São Paulo", "cp1252"),
        ("Łódź śląskie", "cp1250"),
        ("Łódź śląskie", "iso8859-2"),
        ("Plzeň Středočeský", "cp1250"),
        ("Eskişehir Ağrı", "cp1254"),
        ("Köln München", "mac-roman"),
        ("Köln München", "cp850"),
        ("Московская область и город Москва", "cp1251"),
    ],
)
def test_a_legacy_code_page_is_guessed_aloud_or_given(read, word, encoding):
    content = f"place,n\n{word},1\nx,2\n".encode(encoding)
    with pytest.warns(IntegrativeFPMWarning, match="not UTF-8"):
        assert read(content)["place"][0] == word
    assert read(content, encoding=encoding)["place"][0] == word


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a;b\nx;2\ny;1.234\n", {}, r"'1.234' \(line 3, column 'b'\) could be 1234.*decimal="),
        ("a\tb\nx\t1,234\ny\t2\n", {}, "could be 1234 or 1.234"),
        ("a\tb\nx\t1.234\ny\t987\n", {}, "could be 1234 or 1.234"),
        ("nace;w\n10.1;1,234\n10.2;2,500\n", {}, "could be 1234 or 1.234"),
        ("a;b\nx;1.5\ny;2,5\n", {}, "'2,5' .line 3.*'1.5' .line 2"),
        (CLEAN + "14,Full,4", {}, "line 6 has 3 cells.*cut short"),
        (CLEAN.replace("80.25", "80,25"), {}, "line 3 has 6 cells"),
        ("a,b\n1,2\n3\n4,5,6\n7,8\n", {}, "line 3 has 1 cell"),
        ("id,x\n1,2,5\n2,3,7\n", {}, "line 2 has 3 cells"),
        (CLEAN + '14,"Full', {}, "line 6.*quotation mark"),
        (CLEAN.replace("cover", "age"), {}, "columns 2, 3 are all named 'age'"),
        (CLEAN.replace("cover", ""), {}, "column 2 has no name"),
        ("a,,c\nx,y,z\nu,v,w\np,q,r\n", {}, "column 2 has no name"),
        (CLEAN + "Total,,133,13333.875,\n", {}, "line 6 looks like a row of totals"),
        (CLEAN + ",,,13333.875,\n", {}, "line 6 looks like a row of totals"),
        (CLEAN + "\nSource: a survey,,,,\n", {}, "line 7 looks like a note"),
        (CLEAN + CLEAN, {}, "header is repeated.*line 6"),
        (CLEAN.replace("works\n", "works\n,,years,,\n"), {}, "lines 1 and 2"),
        ("\n".join(LINES[1:]), {}, "looks like data"),
        (LINES[0], {}, "no rows"),
        (b"", {}, "empty"),
        ("\n \n", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        ("<html><table>", {}, "HTML"),
        (gzip.compress(CLEAN.encode())[:-12], {}, "cut short"),
        (CLEAN.encode("utf-16")[:-1], {}, "cut short"),
        ("a,b\nŁódź,1\n".encode() + b"\xe9,2\n", {}, "line 3.*mixes encodings"),
        (CLEAN, {"encoding": "klingon"}, "unknown"),
        (CLEAN.encode("utf-16"), {"encoding": "cp1252"}, "byte-order mark"),
        (CLEAN, {"delimiter": ";"}, "does not split"),
        (CLEAN, {"delimiter": ";;"}, "one character"),
        (CLEAN, {"decimal": ","}, "'1250.5'.*decimal=','"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"sheet": "Data"}, "does not apply"),
    ],
)
def test_an_ambiguous_or_damaged_file_is_refused(read, content, options, message):
    with pytest.raises(DataError, match=f"sample.csv: .*{message}"):
        read(content, **options)


def test_options_settle_ambiguity(read):
    assert read("a;b\nx;2\ny;1.234\n", decimal=".")["b"].tolist() == [2, 1.234]
    assert read("a;b\nx;2\ny;1.234\n", decimal=",")["b"].tolist() == [2, 1234]
    assert read("y\n1,5\n2,5\n", delimiter=";")["y"].tolist() == [1.5, 2.5]
    assert read("a:b\n1:2\n", delimiter=":").to_dict("list") == {"a": [1], "b": [2]}
    with pytest.warns(IntegrativeFPMWarning, match="'nace' stays text"):
        frame = read("nace;w\n10.1;1,234\n10.2;2,500\n", decimal=",")
    assert frame.to_dict("list") == {"nace": ["10.1", "10.2"], "w": [1.234, 2.5]}


@pytest.mark.parametrize(
    ("content", "expected"),
    [('a,b\nx,"1,234"\n', 1234), ("a;b\nx;1,234\n", 1.234), ("a\tb\nx\t1.234\n", 1.234)],
)
def test_a_mark_inferred_from_the_delimiter_is_announced(read, content, expected):
    with pytest.warns(IntegrativeFPMWarning, match="no cell proves it"):
        assert read(content)["b"][0] == expected


def test_a_word_among_numbers_is_announced(read):
    with pytest.warns(IntegrativeFPMWarning, match="'income'.*'refused'"):
        frame = read("income\n" + "".join(f"{n}00\n" for n in range(1, 9)) + "refused\n")
    assert frame["income"].tolist()[-2:] == ["800", "refused"]


def test_cells_deep_in_a_long_file_decide_its_types(read):
    rows = 140_000  # More than pandas types at once.
    frame = read("code,label,n,flag\n" + "14,1,7,TRUE\n" * rows + "04,x,NULL,\n")
    assert frame.iloc[0].tolist() == ["14", "1", 7, True]
    assert frame.iloc[-1].tolist()[:2] == ["04", "x"]
    assert frame.iloc[-1].isna().tolist() == [False, False, True, True]


@pytest.mark.parametrize("late", ["abc", "04", "True"])
def test_a_file_that_pandas_splits_among_cores_keeps_its_cells(read, late):
    rows, pad = 100_000, "p" * 30  # Over 5 MB in all.
    frame = read("x,pad\n" + f"1.50,{pad}\n" * rows + f"{late},{pad}\n" * rows)
    assert frame["x"].value_counts().to_dict() == {"1.50": rows, late: rows}


def test_quoted_line_breaks_throughout_a_long_file(read):
    rows = [[f"{n % 20:02}", f'says\n"{n}",\n' * 40 + "end", n] for n in range(1500)]
    text = io.StringIO()
    csv.writer(text).writerows([["code", "remark", "n"], *rows])
    assert read(text.getvalue()).to_numpy().tolist() == rows


@pytest.mark.parametrize("style", ["{!r}", "{:.30f}"])
def test_floats_keep_their_digits(read, style):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=500) * 10.0 ** rng.integers(-9, 9, 500)).tolist()
    frame = read("x\n" + "\n".join(map(style.format, values)))
    np.testing.assert_allclose(frame["x"], values, rtol=1.5e-15)


def test_only_a_local_file_is_read(tmp_path):
    for path, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "folder with no Parquet files"),
        (f"file://{tmp_path}/sample.csv", "URL"),
        (sys.stdin, "path of a file"),
    ]:
        with pytest.raises(DataError, match=message):
            read_table(path)


@pytest.mark.skipif(not REAL.is_dir(), reason="the job vacancy data are not distributed")
def test_the_job_vacancy_data():
    admin, jvs = read_table(REAL / "admin.csv"), read_table(REAL / "jvs.csv")
    assert (len(admin), len(jvs), jvs["weight"].sum()) == (9344, 6523, 51870)
    assert admin["single_shift"].mean() == pytest.approx(0.6605308)
    assert admin["region"].tolist()[:3] == ["30", "14", "04"]


def test_quotation_marks_as_write_table_escapes_them(read):
    frame = read('"y"\t"note"\n"1"\t1\t"said \\"no\\""\n"2"\t2\t"ok"\n')
    assert frame.to_dict("list") == {"y": [1, 2], "note": ['said "no"', "ok"]}
    assert read('y,folder\n1,"C:\\"\n2,"D:\\"\n')["folder"].tolist() == ["C:\\", "D:\\"]


@pytest.mark.parametrize("row", [0, 50])
def test_a_very_long_cell(read, row):
    rows = ["y,2\n"] * 100
    rows.insert(row, "x" * 140_000 + ",1\n")
    assert read("a,b\n" + "".join(rows))["a"].str.len().tolist()[row] == 140_000
    assert csv.field_size_limit() == 131_072


def test_lists_of_codes_do_not_prove_a_decimal_comma(read):
    content = 'media,pay\n1,"12,500"\n"1,2","13,500"\n3,"14,500"\n"2,5","15,500"\n'
    with pytest.warns(IntegrativeFPMWarning, match="thousands separator"):
        frame = read(content)
    assert frame.iloc[1].tolist() == ["1,2", 13500]
    pd.testing.assert_frame_equal(read(content, decimal="."), frame)


def test_lists_of_codes_beside_decimal_commas(read):
    content = "media;hours;w\n1;1,5;0,75\n1,2;2;1,2\n3;2,5;1,1\n2,3;1;2\n"
    with pytest.warns(IntegrativeFPMWarning, match="'media' stays text.*decimal=','"):
        assert read(content).iloc[1].tolist() == ["1,2", 2, 1.2]
    with pytest.warns(IntegrativeFPMWarning, match="looks like lists"):
        assert read(content, decimal=",")["media"][1] == 1.2


def test_halves_between_commas_are_announced(read):
    content = 'id,hours\n1,"1,5"\n2,2\n3,"2,5"\n'
    with pytest.warns(IntegrativeFPMWarning, match="read as a number.*decimal='.'"):
        assert read(content)["hours"][0] == 1.5
    assert read(content, decimal=".")["hours"][0] == "1,5"
    assert read(content, decimal=",")["hours"][0] == 1.5


@pytest.mark.parametrize("rows", [12, 100])
@pytest.mark.parametrize(
    "foot",
    [
        "Total,{n}\nNote: rounded.,\nSource: the census.,",
        "All areas,{n}\n,\n* Rounded,\n** Revised,",
        "Total,{n}\nMean,100",
        "Total,{n}\nSource:,the census",
        "Total,{n}\n" + "Provisional,\n" * 8,
        ",{n}\nRounded,",
        "Note: rounded.,\nSource: the census.,",
        "Note: rounded, and revised",
    ],
)
def test_totals_and_notes_below_the_data_are_refused(read, foot, rows):
    body = "".join(f"Area {row},100\n" for row in range(rows))
    with pytest.raises(DataError, match="looks like a (note|row of totals)"):
        read("area,n\n" + body + foot.format(n=100 * rows))


def test_totals_above_or_among_the_data_are_refused(read):
    with pytest.raises(DataError, match="line 2 looks like a row of totals"):
        read("sex,n\nTotal,1000\nf,510\nm,490\n")
    with pytest.raises(DataError, match="line 7 looks like a row of totals"):
        read("area,sex,n\nN,f,51\nN,m,49\nN,Total,100\nS,f,30\nS,m,40\nS,Total,70\n")


def test_total_can_be_an_answer(read):
    assert (
        len(read("brand,visits\n" + "Total,2\nShell,1\nEsso,1\nTotal,2\nBP,2\n" * 9 + "Total,1"))
        == 46
    )


def test_the_advice_on_decimal_marks_says_what_each_gives(read):
    content = "a;b\nx;2\ny;1.234\n"
    with pytest.raises(DataError) as caught:
        read(content)
    advice = re.findall(r"decimal='(.)' for ([0-9.]*[0-9])", str(caught.value))
    assert [read(content, decimal=mark)["b"][1] for mark, _ in advice] == [1234, 1.234]
    assert [number for _, number in advice] == ["1234", "1.234"]


def test_an_option_that_suits_one_column_or_file_but_not_another(read):
    with pytest.warns(IntegrativeFPMWarning, match="'1.234' in column 'w' was read as 1234"):
        read('hours,w\n"1,5",1.234\n"2,5",2.500\n', decimal=",")
    with pytest.warns(IntegrativeFPMWarning, match="looks like UTF-8"):
        read("town,n\nKöln,1\n", encoding="cp1252")


def test_answers_in_the_order_of_ticking(read):
    table = read('media,n\n"2,1",4\n1,5\n"3,2",6\n')
    assert table["media"].tolist() == ["2,1", "1", "3,2"]


def test_what_may_be_lists_never_decides_in_silence(read):
    with pytest.warns(IntegrativeFPMWarning, match="'12,500'.*decimal='.' for 12500"):
        read("media\tincome\n1\t12,500\n1,5\t13,500\n2,5\t14,500\n")
    with pytest.warns(IntegrativeFPMWarning, match="'2,7'.*If it is a number"):
        read('id,score\n1,"2,7"\n2,"1,8"\n3,"3,6"\n')
