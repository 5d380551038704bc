"""The command, in process."""

import json
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import integrativefpm as fpm
from integrativefpm._cli import main

FILES = "--nonprob panel.csv --prob survey.csv"


@pytest.fixture
def run(pair, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pair["nonprob"] = pair["nonprob"].assign(a=lambda frame: frame.a.mask(frame.c > 2.5))
    pair["prob"] = pair["prob"].assign(psu=lambda frame: frame.index % 40)
    pair["nonprob"].to_csv("panel.csv", index=False)
    pair["prob"].to_csv("survey.csv", index=False, sep=";", decimal=",")

    def run(flags, formula="y ~ a + kind"):
        status = main(["fit", formula, *shlex.split(f"{FILES} {flags}")])
        return status, *capsys.readouterr()

    return run


def test_demo_and_help(capsys):
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert "True mean      2.8604" in out
    assert "Adjusted mean" in out
    assert err == ""
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert 'integrativefpm fit "y ~ age + sex"' in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "estimator", "options"),
    [
        ("", fpm.integrative_fpm, {}),
        ("--lambda-a 0.3 --lambda-b 0.1", fpm.integrative_fpm, {"lambda_a": 0.3, "lambda_b": 0.1}),
        (
            "--penalty none --variance paper",
            fpm.integrative_fpm,
            {"penalty": None, "variance": "paper"},
        ),
        ("--estimator ipw --link probit --trim 0.9", fpm.ipw, {"link": "probit", "trim": 0.9}),
        (
            "--estimator mass_imputation --method pmm --k 2",
            fpm.mass_imputation,
            {"method": "pmm", "k": 2},
        ),
        (
            "--estimator doubly_robust --no-hajek --population-size 6000 --bootstrap 5 --seed 2",
            fpm.doubly_robust,
            {"hajek": False, "population_size": 6000, "variance": fpm.Bootstrap(5), "seed": 2},
        ),
    ],
)
def test_flags_give_the_librarys_answer(run, pair, flags, estimator, options):
    status, out, err = run(f"--weights weight --json {flags}")
    (record,), fit = json.loads(out)["results"], estimator("y ~ a + kind", **pair, **options)
    assert status == 0
    assert [record["est"], record["se"]] == pytest.approx([fit.est, fit.se])
    assert err.startswith("warning: Missing values in 'a'")


def test_design_subgroups_and_format_1(run, pair):
    flags = "--weights weight --strata kind --clusters psu --by zone --by kind zone --json"
    document = json.loads(run(flags)[1])
    design = fpm.SurveyDesign(pair["prob"], "weight", strata="kind", clusters="psu")
    fit, (record,) = (
        fpm.integrative_fpm("y ~ a + kind", pair["nonprob"], design),
        document["results"],
    )
    assert document["format_version"] == 1
    common = "est se ci_low ci_high v1 v2 naive n_nonprob n_prob population_size"
    own = "outcome effective_sample_size estimator family total alpha_selected beta_selected notes"
    assert set(record) >= set(f"{common} {own} subgroups".split())
    assert set(record["subgroups"][0]) >= set(f"{common} by level thin".split())
    assert [group["se"] for group in record["subgroups"][:3]] == pytest.approx(
        list(fit.by("zone").se)
    )
    assert record["subgroups"][-1]["level"] == ["r", 2]


def test_weights_and_report(run, pair, tmp_path):
    status, out, _ = run("--weights weight --by kind --write-weights w.csv --report r.html")
    assert status == 0
    assert "Mean of y by kind" in out
    weights, nonprob = pd.read_csv("w.csv"), pair["nonprob"]
    assert list(weights.row) == list(range(1, len(nonprob) + 1))
    assert list(weights.weight.isna()) == list(nonprob.a.isna())
    assert f"{np.average(nonprob.y, weights=weights.weight.fillna(0)):#.7g}" in out
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 8


def test_compare_of_two_outcomes_against_a_census(run, pair):
    pair["prob"].assign(n=pair["prob"].weight).to_csv("survey.csv", index=False)
    records = json.loads(run("--counts n --estimator compare --json", "y + yes ~ kind")[1])[
        "results"
    ]
    assert [(record["outcome"], record["v1"]) for record in records] == [("y", 0)] * 6 + [
        ("yes", 0)
    ] * 6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--weights COLUMN"),
        ("--weights wieght", "Did you mean 'weight'"),
        ("--weights weight --prob absent.csv", "absent.csv"),
        ("--weights weight --link probit", "--link does not apply"),
        ("--weights weight --jobs 2", "--bootstrap"),
        ("--weights weight --no-hajek", "--population-size"),
        ("--weights weight --missing raise", "--missing drop"),
        ("--weights weight --census", "--weights does not apply"),
        ("--weights weight --sheet 1", "sheet"),
        ("--weights weight --write-weights ./panel.csv", "is an input"),
        ("--weights weight --write-weights w.xlsx", "plain CSV"),
        ("--weights weight --lonely adjust", "no effect without strata"),
        ("--weights weight --no-labels", "--no-labels does not apply"),
        ("--weights weight --report absent/r.html", "does not exist"),
        ("--weights weight --estimator mass_imputation --write-weights w.csv", "no weights"),
    ],
)
def test_errors_are_a_few_lines(run, tmp_path, flags, message):
    status, out, err = run(flags)
    assert (status, out) == (1, "")
    assert err.splitlines()[-1].startswith("error: ")
    assert message in err.splitlines()[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["panel.csv", "survey.csv"]


def test_a_repeated_flag_adds_to_its_list(run):
    repeated = run("--weights weight --strata kind --strata zone")
    assert repeated == run("--weights weight --strata kind zone")
    assert repeated != run("--weights weight --strata zone")


def test_blank_rows_are_reported_where_rows_are_numbered(run, tmp_path):
    lines = (tmp_path / "panel.csv").read_text().splitlines()
    assert "blank rows" not in run("--weights weight --write-weights w.csv")[2]
    lines.insert(5, "," * lines[0].count(","))
    (tmp_path / "panel.csv").write_text("\n".join(lines))
    assert "blank rows" in run("--weights weight --write-weights w.csv")[2]
    assert "blank rows" not in run("--weights weight")[2]


def test_codes_in_one_file_and_their_labels_in_the_other(run, pair):
    labels = {"zone": {0: "North", 1: "South", 2: "West"}}
    pyreadstat.write_sav(pair["prob"], "survey.sav", variable_value_labels=labels)
    flags = "--weights weight --prob survey.sav"
    assert "--no-labels" in run(flags, "y ~ zone")[2]
    assert run(f"{flags} --no-labels", "y ~ C(zone)") == run("--weights weight", "y ~ C(zone)")
