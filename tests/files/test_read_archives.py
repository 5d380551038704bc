"""Compressed files and zips, and the limits on what they expand to."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest

from integrativefpm import read_table
from integrativefpm._files import archives, sheets
from integrativefpm._files.read import options_of
from integrativefpm.errors import DataError

TABLE = pd.DataFrame({"a": range(500), "b": 7})
CSV = TABLE.to_csv(index=False).encode()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def workbook(before=b"", after=b""):
    pytest.importorskip("openpyxl")
    TABLE.to_excel(file := io.BytesIO(), index=False, engine="openpyxl")
    archive = zipfile.ZipFile(file)
    return zipped({name: archive.read(name).replace(before, after) for name in archive.namelist()})


def stata():
    pytest.importorskip("pyreadstat")
    TABLE.to_stata(file := io.BytesIO(), write_index=False)
    return file.getvalue()


CLUTTER = dict.fromkeys(["w/", "__MACOSX/w/._t.csv", ".DS_Store", "README.txt", "form.pdf"], b"")
PACKED = {
    "t.csv.gz": lambda: gzip.compress(CSV),
    "t.csv.bz2": lambda: bz2.compress(CSV),
    "t.csv.xz": lambda: lzma.compress(CSV),
    "t.zip": lambda: zipped(CLUTTER | {"w/t.csv": CSV}),
    "layers.zip": lambda: zipped({"t.csv.gz": gzip.compress(CSV)}),
    "book.zip": lambda: zipped({"t.xlsx": workbook()}),
    "book.xlsx": workbook,
    "book.xls": workbook,
    "t.dta.gz": lambda: gzip.compress(stata()),
    "stata.zip": lambda: zipped({"t.dta": stata()}),
}


@pytest.fixture
def read(tmp_path):
    def read(data, name="t.xlsx"):
        (tmp_path / name).write_bytes(data)
        return read_table(tmp_path / name)

    return read


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_table_is_read_up_to_the_limit(read, monkeypatch, name):
    data = PACKED[name]()
    pd.testing.assert_frame_equal(read(data, name), TABLE)
    with pytest.raises(DataError, match="cut short"):
        read(data[:-30], name)
    monkeypatch.setattr(archives, "MOST_BYTES", 2000)
    with pytest.raises(DataError, match=f"{name}: it expands to more than"):
        read(data, name)


def test_the_options_are_those_of_the_packed_table(tmp_path):
    (tmp_path / "t.zip").write_bytes(PACKED["book.zip"]())
    assert "sheet" in options_of(str(tmp_path / "t.zip"))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"a.csv": CSV, "b.txt": CSV}, "several tables: 'a.csv', 'b.txt'"),
        ({"a.pdf": b"", "b.png": b""}, "no table"),
        ({}, "empty"),
    ],
)
def test_a_zip_must_hold_one_table(read, members, message):
    with pytest.raises(DataError, match=message):
        read(zipped(members), "t.zip")


def test_cells_far_to_the_right_cost_nothing(read, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_SHEET_CELLS", 3 * 501)
    pd.testing.assert_frame_equal(read(workbook(b"</row>", b'<c r="XFD1" s="0"/></row>')), TABLE)
    stray = b'<c r="XFD9"><v>1</v></c></row><row r="10"'
    with pytest.raises(DataError, match="column 16384 has no name"):
        read(workbook(b'</row><row r="10"', stray))
    monkeypatch.setattr(sheets, "MOST_SHEET_CELLS", 1000)
    with pytest.raises(DataError, match="limit of 1,000 cells"):
        read(workbook())


def test_a_row_beyond_the_end_of_a_sheet(read):
    with pytest.raises(DataError, match="limit of 1,048,576 rows"):
        read(workbook(b'<row r="501"', b'<row r="2000000000"'))
