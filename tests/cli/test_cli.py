"""The command, in process."""

import json
import shlex
from pathlib import Path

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


def test_flexible_sensitivity_and_combine(run, pair):
    pair["prob"] = pair["prob"].assign(y=pair["prob"].a + 3.3)
    pair["prob"].to_csv("survey.csv", index=False)
    flags = "--weights weight --flexible --sensitivity 1 2 --tipping-point 3 --combine --by zone"
    record = json.loads(run(f"{flags} --json --report report.html")[1])["results"][0]
    fit = fpm.integrative_fpm("y ~ a + kind", **pair, flexible=True)
    curve, (point,) = record["sensitivity"]["curve"], record["sensitivity"]["tipping_points"]
    assert [row["est"] for row in curve] == pytest.approx(
        fit.sensitivity([1, 2]).to_frame().est.tolist()
    )
    assert point["estimate"] == pytest.approx(fit.sensitivity().tipping_point(3).estimate)
    assert record["combined"]["est"] == pytest.approx(fit.combine().est)
    page = Path("report.html").read_text(encoding="utf-8")
    assert f"<strong>{fit.est:.2f}" in page and f"{fit.est:.5f}" not in page
    order = ["By zone", "s own answers", "twice the odds", "Diagnostics", "kind[T.q]"]
    assert sorted(order, key=page.index) == order
    assert "The estimate reaches 3 at an odds ratio of" in run(flags)[1]


MARGINS = (
    "variable,level,value\nkind,p,2000\nkind,q,1500\nkind,r,2500\nzone,0,.2\nzone,1,.3\nzone,2,.5\n"
)


def test_totals_from_a_file(run, pair, capsys):
    Path("margins.csv").write_text(MARGINS)
    flags = "--nonprob panel.csv --totals margins.csv --estimator calibration --json"
    assert main(["fit", "y ~ kind", *flags.split()]) == 0
    expected = pair["nonprob"].groupby("kind").y.mean() @ [2000, 1500, 2500] / 6000
    assert json.loads(capsys.readouterr().out)["results"][0]["est"] == pytest.approx(expected)
    assert main(["fit", "y ~ kind", *flags.split(), "--weights", "w"]) == 1


def test_weigh_writes_weights_tables_and_a_report(run, pair):
    panel = pair["nonprob"].assign(
        key=lambda t: "=" + t.index.astype(str), high=lambda t: 1 * (t.y > 4)
    )
    panel.to_csv("panel.csv", index=False)
    Path("margins.csv").write_text(MARGINS)
    flags = (
        "--nonprob panel.csv --totals margins.csv --method raking --bounds 0.3 3 --report r.html "
        "--write-weights w.csv --id key --replicate-weights 4 --tables t.xlsx t.html t.csv "
        "--questions y yes,high --by kind"
    )
    assert main(["weigh", "~ kind + zone", *flags.split()]) == 0
    weights = pd.read_csv("w.csv")
    assert list(weights) == ["key", "weight", "relative_weight", "rep_1", "rep_2", "rep_3", "rep_4"]
    assert list(weights.key) == list("'" + panel.key)
    by_zone = weights.weight.groupby(panel.zone.to_numpy()).sum()
    np.testing.assert_allclose(by_zone, [1200, 1800, 3000])
    tables = pd.read_csv("t.csv").query("by == 'Total'")
    np.testing.assert_allclose(
        tables.est, weights.weight @ panel[["y", "yes", "high"]].to_numpy() / 6000
    )
    assert all(Path(name).stat().st_size for name in ("t.xlsx", "t.html", "r.html"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--bounds 0.9 1.1", "can be met is --bounds"),
        ("--tables t.pdf --questions y", ".xlsx"),
        ("--tables t.csv --questions absent", "'absent'"),
        ("--tables panel.csv --questions y", "is an input"),
        ("--id zone", "repeated"),
    ],
)
def test_weigh_writes_nothing_after_an_error(run, capsys, flags, message):
    command = f"{FILES} --weights weight --write-weights w.csv {flags}"
    assert main(["weigh", "~ b + kind", *command.split()]) == 1
    assert message in capsys.readouterr().err and not Path("w.csv").exists()
