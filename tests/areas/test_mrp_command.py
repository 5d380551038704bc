"""`integrativefpm mrp` gives what the function gives."""

import json

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import integrativefpm as fpm
from integrativefpm._cli import main

DATA = fpm.datasets.districts()
NAMES = {"D01": "=D01<b>"}
PEOPLE = DATA.population[DATA.population.district.cat.codes < 8].astype({"district": str})
PEOPLE["district"] = PEOPLE.district.replace(NAMES)
PANEL = PEOPLE.loc[PEOPLE.index.isin(DATA.nonprob.index), ["district", "age", "vote", "past_vote"]]
CELLS = PEOPLE.groupby(["district", "age"], observed=True).size().reset_index(name="n")
AREA_DATA = PEOPLE.groupby("district", as_index=False)[["region", "last_result"]].first()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in {"panel": PANEL, "cells": CELLS, "areas": AREA_DATA}.items():
        table.to_csv(f"{name}.csv", index=False)

    def command(flags, formula="vote ~ age"):
        files = "--nonprob panel.csv --prob cells.csv --counts n --area district"
        return main(["mrp", formula, *files.split(), *flags.split()]), *capsys.readouterr()

    return command


def test_the_table_the_json_and_the_report_have_the_functions_figures(run, tmp_path):
    status, out, _ = run(
        "--area-data areas.csv --known past_vote last_result --overall 0.5 0.01 --by region age "
        "--table out.csv --report out.html --json"
    )
    options = {
        "area_data": AREA_DATA,
        "known": {"past_vote": "last_result"},
        "overall": (0.5, 0.01),
    }
    fit = fpm.mrp("vote ~ age", PANEL, fpm.Census(CELLS, "n"), area="district", **options)
    content, table, expected = json.loads(out), pd.read_csv("out.csv"), fit.to_frame()
    (record,) = content.pop("results")
    assert (status, content) == (0, {"format": "mrp", "format_version": 1})
    assert list(record) == [
        "outcome",
        "area",
        "family",
        "overall",
        "areas",
        "groups",
        "pooled_sd",
        "notes",
    ]
    assert_allclose(pd.DataFrame(record["areas"]).set_index("area").loc[expected.index], expected)
    assert record["overall"]["se"] == 0.01 and record["pooled_sd"] == pytest.approx(
        fit.pooled_sd.to_dict()
    )
    group = record["groups"][0]
    assert group["est"] == pytest.approx(fit.by(group["by"]).est[tuple(group["level"])])
    assert table.columns.tolist() == ["outcome", "area", *expected.columns]
    assert_allclose(table[expected.columns], expected)
    assert table.area[0] == "'=D01<b>"
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert (
        "selection bias" in page
        and "<img" in page
        and "D01&lt;b&gt;" in page
        and "D01<b>" not in page
    )


def test_several_outcomes_print_a_summary_each(run):
    status, out, _ = run("--overall vote 0.4 --by age", "vote + past_vote ~ age")
    assert status == 0 and "Mean of past_vote by district" in out and "Mean of vote by age" in out
    assert "0.4000000" in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--known past_vote last_result", "--known needs --area-data"),
        ("--area-data areas.csv --known past_vote a --known past_vote b", "twice"),
        ("--area-data areas.csv --table areas.csv", "is an input"),
        ("--table out.xlsx", "plain CSV"),
        ("--overall 48%", "Cannot read --overall 48%"),
        ("--overall 0.4 --overall 0.5", "once for each outcome"),
    ],
)
def test_bad_flags_are_named(run, flags, message):
    status, _, error = run(flags)
    assert status == 1 and message in error
