"""What a file declares about its questions reaches ``attrs``."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest
from questionnaires import spss_file

from integrativefpm import IntegrativeFPMWarning, read_table


def from_rows(folder, rows):
    with open(folder / "export.csv", "w", newline="") as file:
        csv.writer(file).writerows(rows)
    return read_table(folder / "export.csv")


def test_surveymonkey_sets_survive_double_spaces_and_grids_are_declared(tmp_path):
    rows = [
        ["RespondentID", "Drink?", "", "Rate", "", ""],
        ["", "Green  tea", "No", "Bus", "Tram", "Why"],
    ]
    scale = ["Good", "Fair", "Poor"]
    for i in range(30):
        ticks = "Green  tea" * (i % 2), "No" * (i % 3 > 0)
        rows.append([900 + i, *ticks, scale[i % 3], scale[i % 2], f"text {i}"])
    attrs = from_rows(tmp_path, rows).attrs
    assert attrs["sets"] == {"Drink?": ["Drink? - Green tea", "Drink? - No"]}
    assert attrs["grids"] == {"Rate": ["Rate - Bus", "Rate - Tram"]}


def test_previews_are_seen_in_a_numeric_qualtrics_export(tmp_path):
    rows = [["StartDate", "Status", "ResponseId"], ["Start Date", "Response Type", "Response ID"]]
    rows += [[f'{{"ImportId":"{key}"}}' for key in ("startDate", "status", "_recordId")]]
    rows += [["2024-01-01", status, f"R_{i}"] for i, status in enumerate([0, 1, 2, 4, 8, 16, 0])]
    with pytest.warns(IntegrativeFPMWarning, match="3 of its rows are previews"):
        from_rows(tmp_path, rows)


def test_spss_sets_keep_their_label_and_their_counted_value(tmp_path):
    frame = pd.DataFrame(dict.fromkeys(["d1", "d2", "m1", "m2"], [1.0, 2.0]))
    sets = "$had=D1 2 6 Drinks d1 d2\n$why=C 7 Reasons m1 m2\n"
    attrs = read_table(spss_file(tmp_path, frame, sets)).attrs
    assert attrs["sets"] == {"had": ["d1", "d2"], "why": ["m1", "m2"]}
    assert attrs["set_details"] == {
        "had": {"label": "Drinks", "ticked": [2]},
        "why": {"label": "Reasons", "separator": ""},
    }


@pytest.mark.parametrize(("first", "warned"), [("Male", False), ("Refused", True)])
def test_a_stray_code_does_not_make_the_labelled_ones_suspect(tmp_path, first, warned):
    frame = pd.DataFrame({"gender": np.repeat([1.0, 2.0, 3.0], [14, 15, 1])})
    path = spss_file(tmp_path, frame, variable_value_labels={"gender": {1: first, 2: "Female"}})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_table(path, labels=False)
    assert any(first in str(own.message) for own in caught) == warned
