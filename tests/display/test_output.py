"""Names stay text in every output; the R export; the plots."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from populations import TERMS

import integrativefpm as fpm

NASTY = '=1+1<script>$\\x{%_&");stop("'


@pytest.fixture
def nasty(pair):
    frames = {name: pair[name].rename(columns={"a": NASTY}) for name in ("nonprob", "prob")}
    return {"formula": "y ~ .", **pair, **frames}


def test_summary_formats_escape_names(nasty):
    summary = fpm.integrative_fpm(**nasty).summary()
    assert NASTY in summary.as_text()
    assert "<script>" not in summary.as_html()
    assert "&lt;script&gt;" in summary._repr_html_()
    assert r"\textless{}script\textgreater{}\$\textbackslash{}x\{\%\_\&" in summary.as_latex()
    assert f"'{NASTY}" in [row[0] for row in csv.reader(io.StringIO(summary.as_csv())) if row]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_export_holds_what_r_needs_to_repeat_the_fit(nasty, tmp_path, family):
    nasty["formula"] = "yes ~ ."
    fit = fpm.integrative_fpm(**nasty, family=family, lambda_a=0.3, lambda_b=0.03)
    fit.export_r(tmp_path)
    script = fit.export_r(tmp_path).read_text()
    assert "<script>" not in script
    assert f'"{family}"' in script
    rows = pd.read_csv(tmp_path / "integrativefpm_data.csv")
    np.testing.assert_allclose(rows.x1[rows.deltaB == 1], nasty["nonprob"][NASTY], atol=1e-13)
    again = fpm.IntegrativeFPM(rows.y, rows.iloc[:, 3:], rows.deltaB, rows.sw, family, 0.3, 0.03)
    assert [again.est, again.se] == pytest.approx([fit.est, fit.se], rel=1e-10)
    assert pd.read_csv(tmp_path / "integrativefpm_columns.csv").term[0] == f"'{NASTY}"


def test_export_refuses_another_procedure_and_another_file(pair, tmp_path):
    with pytest.raises(fpm.DataError, match="lambda_a"):
        fpm.ipw("y ~ a", **pair).export_r(tmp_path)
    (tmp_path / "integrativefpm_data.csv").write_text("mine")
    with pytest.raises(fpm.DataError, match="not an earlier export"):
        fpm.integrative_fpm("y ~ a", **pair, lambda_a=1, lambda_b=1).export_r(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_plots_draw_on_the_given_axes_with_labels(nasty):
    compared = fpm.compare(**nasty)
    fit = compared["integrative_fpm"]
    draws = [fit.plot_balance, fit.plot_overlap, fit.plot_weights, fit.plot_path, fit.plot_cv]
    for draw in (*draws, compared.plot, lambda ax: fit.plot_by(["kind", "zone"], ax)):
        ax = Figure().subplots()
        assert draw(ax=ax) is ax
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        ax.figure.savefig(io.BytesIO(), dpi=20)


def test_plots_show_the_tables_figures(pair):
    fit = fpm.ipw(f"y ~ {TERMS}", **pair)
    lines = {line.get_label(): line for line in fit.plot_balance(Figure().subplots()).lines}
    assert sorted(lines["raw"].get_xdata()) == sorted(fit.balance().std_diff_raw)
    lines = {line.get_label(): line for line in fit.plot_by("kind", Figure().subplots()).lines}
    assert list(lines["adjusted"].get_xdata()) == list(fit.by("kind").est)


def test_a_plot_that_a_fit_lacks(pair):
    fit = fpm.calibration("y ~ a", **pair)
    for draw, message in ((fit.plot_overlap, "sampling score"), (fit.plot_cv, "with a penalty")):
        with pytest.raises(fpm.DataError, match=message):
            draw()


def test_latex_keeps_headers_above_their_numbers(pair):
    tables = fpm.ipw("y ~ a", **pair).summary().as_latex().split(r"\begin{tabular}")
    assert ["Adjusted mean" in table for table in tables if "std err" in table] == [True]


def test_subgroups_of_several_results(pair):
    table = fpm.ipw("y + yes ~ a", **pair).by("kind")
    alone = fpm.ipw("yes ~ a", **pair).by("kind")
    assert table[table.outcome == "yes"].drop(columns="estimator").equals(alone)


def test_a_path_plot_takes_the_model_that_the_fit_has(pair):
    fit = fpm.ipw("y ~ a + b", **pair, penalty="scad")
    assert "sampling score" in fit.plot_path(ax=Figure().subplots()).get_xlabel()
    assert "sampling score" in fit.plot_cv(ax=Figure().subplots()).get_xlabel()
