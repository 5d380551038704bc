"""The audit's flags of `integrativefpm weigh`."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from populations import sampled

import integrativefpm as fpm
from integrativefpm._cli import main

PAIR, PEOPLE = sampled(0)
WEIGH = "weigh '~ b + kind' --nonprob panel.csv --prob survey.csv --weights weight"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PAIR["nonprob"].to_csv("panel.csv", index=False)
    PAIR["prob"].assign(psu=PAIR["prob"].index % 40).to_csv("survey.csv", index=False)
    PEOPLE.value_counts(["yes"]).rename("n").to_csv("census.csv")
    Path("known.csv").write_text("variable;level;value;se\ny;;3,3;0,02\nzone;1;0,33;\nb;;0;\n")
    return lambda flags: (main(shlex.split(f"{WEIGH} {flags}")), *capsys.readouterr())


def test_the_summary_the_tables_and_the_report_are_the_audits(run):
    status, out, _ = run(
        "--audit known.csv --audit-census census.csv --audit-counts n --audit-survey survey.csv "
        "--audit-weights weight --audit-clusters psu --audit-questions y zone b yes 'a > 1' "
        "--tables book.csv --questions count --report report.html"
    )
    survey = fpm.SurveyDesign(pd.read_csv("survey.csv"), "weight", clusters="psu")
    known = [{"y": (3.3, 0.02), "zone": {1: 0.33}, "b": 0, "yes": PEOPLE.yes.mean()}, survey]
    questions = ["y", "zone", "b", "yes", "a > 1"]
    audit = fpm.weigh("~ b + kind", **PAIR).audit(known, questions=questions)
    assert status == 0 and str(audit.summary()) in out
    np.testing.assert_allclose(pd.read_csv("book.csv").se[:3], audit.shares("count").se[:3])
    page = Path("report.html").read_text()
    assert "<td" in page and f"{50 * audit.bias:.1f} points" in page
    assert "a &gt; 1" in page and "kind: p" in page and "total-error" in page


def test_the_report_sets_the_audits_warnings_apart(run):
    run("--audit known.csv --report report.html")
    assert '<p class="warning">The audit has only 3' in Path("report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--audit-survey survey.csv", "needs --audit-weights"),
        ("--audit-counts n", "needs --audit-census"),
        ("--audit-questions y", "needs --audit,"),
        ("--audit known.csv --write-weights known.csv", "is an input"),
        ("--audit census.csv", "variable and value"),
    ],
)
def test_flags_that_cannot_take_effect(run, flags, message):
    status, _, err = run(flags)
    assert status != 0 and message in err
