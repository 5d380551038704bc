"""R's .rds and .RData files, as r_samples/write.R wrote them."""

from datetime import datetime
from pathlib import Path

import pytest

from integrativefpm import read_table
from integrativefpm.errors import DataError, IntegrativeFPMWarning

pytest.importorskip("rdata")
pytestmark = pytest.mark.filterwarnings("error")
SAMPLES = Path(__file__).parent / "r_samples"


def cells(frame):
    return frame.astype(object).where(frame.notna(), None).to_dict("list")


@pytest.mark.parametrize("name", [".rds", "_xz.rds", "_plain.rds", ".RData"])
def test_a_data_frame(name):
    frame = read_table(SAMPLES / f"people{name}")
    assert cells(frame) == {
        "id": [1, 2, 3, 4],
        "size": ["small", "large", None, "small"],
        "school": ["low", "high", "high", "low"],
        "age": [31, None, 58, 44],
        "pay": [1.5, None, 3, 4],
        "works": [True, None, False, True],
        "town": ["Łódź", None, "NA", "Köln"],
        "code": ["4", None, "100000", "7"],
        "day": [datetime(2024, 5, 1), None, datetime(1950, 1, 1), datetime(2024, 5, 1)],
        "time": [datetime(2024, 5, 1, 10, 30), None, None, None],
    }
    assert list(frame["size"].cat.categories) == ["small", "medium", "large"]
    assert frame["school"].cat.ordered and not frame["size"].cat.ordered
    assert frame["works"].dtype == "boolean" and (frame["pay"] * 2).sum() == 17


def test_the_codes_of_a_factor():
    frame = read_table(SAMPLES / "people.rds", labels=False)
    assert cells(frame)["size"] == [1, 3, None, 1]
    assert frame.attrs["value_labels"]["size"] == {1: "small", 2: "medium", 3: "large"}


def test_a_tibble_with_havens_labels():
    with pytest.warns(IntegrativeFPMWarning, match="left out: 'nested'"):
        frame = read_table(SAMPLES / "both.rda", sheet="panel")
    assert cells(frame) == {
        "sex": ["Female", "Male", None, "Male"],
        "trust": [1, 2, 3, None],
        "key": [9007199254740993, 1, 2, 3],
        "z": [-1, -1, 1, 1],
    }
    assert frame.attrs["labels"] == {"sex": "Sex?"}
    assert frame.attrs["value_labels"] == {"trust": {1: "None", 5: "Full"}}


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("both.rda", {}, "'people', 'panel' all have data.*sheet='people'"),
        ("both.rda", {"sheet": "poll"}, "no data frame named 'poll'"),
        ("people.rds", {"sheet": "people"}, "Leave sheet out"),
        ("vector.rds", {}, "no data frame"),
        ("long.rds", {}, "1 GB"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(DataError, match=message):
        read_table(SAMPLES / name, **options)


@pytest.mark.parametrize("name", ["people.rds", "people_plain.rds"])
def test_a_file_cut_short(tmp_path, name):
    (tmp_path / name).write_bytes((SAMPLES / name).read_bytes()[:-40])
    with pytest.raises(DataError, match="cut short"):
        read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "sheet"),
    [("design.rds", "variables"), ("design.rda", "variables"), ("design.rda", "poll")],
)
def test_a_survey_design_gives_its_data_when_asked(name, sheet):
    with pytest.raises(DataError, match="sheet='variables'"):
        read_table(SAMPLES / name)
    assert read_table(SAMPLES / name, sheet=sheet).shape == (4, 10)
