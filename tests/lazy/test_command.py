"""The command streams a folder or a large file, and reads it whole where it must."""

import json

import pandas as pd
import pytest
from lazy_cases import CENSUS, MANY, NONPROB, PROB

import integrativefpm as fpm
from integrativefpm._cli import main, streaming

pytest.importorskip("pyarrow")
FORMULA = f"y ~ {MANY}"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    NONPROB.to_parquet("folder", partition_cols=["region"], index=False)
    (tmp_path / "folder" / "_SUCCESS").touch()
    NONPROB.to_parquet("panel[1].parquet")
    PROB.to_csv("survey.csv", index=False)

    def run(nonprob, *flags, reference=("--prob", "survey.csv", "--weights", "weight")):
        status = main(["fit", FORMULA, "--nonprob", nonprob, *reference, "--penalty=none", *flags])
        return status, *capsys.readouterr()

    return run


def estimate(estimator=fpm.integrative_fpm, prob=PROB):
    weights = "weight" if prob is PROB else None
    return f"{estimator(FORMULA, NONPROB, prob, weights=weights, penalty=None).est:#.7g}"


def test_a_folder_is_streamed_with_pyarrow_alone(run, monkeypatch):
    monkeypatch.setattr(streaming, "find_spec", lambda name: None)
    status, text, _ = run("folder", "--by", "party")
    assert status == 0 and estimate() in text and "green" in text and "passes" in text


def test_only_a_large_file_is_streamed(run, monkeypatch, tmp_path):
    assert "Lazy" not in run("panel[1].parquet")[1]
    monkeypatch.setattr(streaming, "MOST_VALUES", 1000)
    CENSUS.to_parquet("census.parquet")
    census = "--prob", "census.parquet", "--census"
    _, text, _ = run("panel[1].parquet", "--report", "report.html", reference=census)
    assert "passes" in text and estimate(prob=fpm.Census(CENSUS)) in text
    assert "passes" in (tmp_path / "report.html").read_text()
    assert json.loads(run("panel[1].parquet", "--json")[1])


def test_what_cannot_be_streamed_is_read_whole_if_it_fits(run, monkeypatch):
    status, text, warning = run("folder", "--estimator", "ipw")
    assert status == 0 and estimate(fpm.ipw) in text and "read whole instead" in warning
    assert run("folder", "--write-weights", "weights.csv")[0] == 0
    assert len(pd.read_csv("weights.csv")) == len(NONPROB)
    monkeypatch.setattr(streaming, "available_memory", lambda: 1000)
    status, _, error = run("folder", "--estimator", "ipw")
    assert status == 1 and "integrative_fpm and calibration can" in error


def test_bad_folders(run, tmp_path):
    assert "inside the input" in run("folder", "--report", "folder/report.html")[2]
    NONPROB[["y"]].to_parquet("folder/other.parquet")
    assert "differ in the columns" in run("folder")[2]
    (tmp_path / "folder" / "other.parquet").write_text("y\n1\n")
    assert "only Parquet files" in run("folder")[2]
    (tmp_path / "empty").mkdir()
    assert "no Parquet files" in run("empty")[2]
