"""The result's members, its summary, its diagnostics, and storing it."""

import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from populations import TERMS
from statsmodels.iolib.summary import Summary

import integrativefpm as fpm


def test_interval_row_and_immutability(pair):
    fit = fpm.integrative_fpm(f"y ~ {TERMS}", **pair)
    assert fit.conf_int() == pytest.approx(
        (fit.est - 1.959964 * fit.se, fit.est + 1.959964 * fit.se)
    )
    row = fit.to_frame(alpha=0.2).iloc[0]
    assert list(row.iloc[:5]) == ["y", fit.est, fit.se, *fit.conf_int(0.2)]
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.est = 0
    weights = fit.weights
    weights.iloc[:] = 0
    fit.alpha_selected.clear()
    assert fit.weights.all()
    assert fit.alpha_selected


def test_summary_has_what_a_report_needs(pair):
    fit = fpm.integrative_fpm(f"y ~ {TERMS}", **pair)
    assert isinstance(fit.summary(), Summary)
    text, weights = str(fit.summary()), fit.weights
    expected = [
        f"{len(pair['nonprob']):,}",
        f"{len(pair['prob']):,}",
        f"{pair['prob'].weight.sum():,.0f}",
        f"{weights.sum() ** 2 / (weights**2).sum():,.0f}",
        f"{weights.max():.2f}",
        *(
            f"{value:#.7g}"
            for value in (pair["nonprob"].y.mean(), fit.est, fit.se, *fit.conf_int())
        ),
        *(f"{value:.4g}" for value in (fit.v1, fit.v2)),
        "Yang, Kim & Song",
        *fit.beta_selected,
    ]
    assert [part for part in expected if part not in text] == []


def test_balance(pair):
    nonprob, prob = pair["nonprob"], pair["prob"]
    fit = fpm.ipw(f"y ~ {TERMS}", **pair)
    population = np.average(prob.a, weights=prob.weight)
    means = np.array([nonprob.a.mean(), np.average(nonprob.a, weights=fit.weights)])
    deviation = np.sqrt(np.average((prob.a - population) ** 2, weights=prob.weight))
    expected = [population, *means, *(means - population) / deviation]
    np.testing.assert_allclose(fit.balance().loc["a"], expected)
    for exact in (fpm.calibration, fpm.mass_imputation):
        np.testing.assert_allclose(
            exact(f"y ~ {TERMS}", **pair).balance().std_diff_weighted, 0, atol=1e-9
        )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_quiet_on_the_demo(seed):
    data = fpm.datasets.rand_health(seed)
    compared = fpm.compare("visits + any_visit ~ .", data.nonprob, data.prob, weights="weight")
    fit = compared["visits"]["integrative_fpm"]
    assert abs(fit.est - data.truth) < 3 * fit.se < abs(fit.naive - data.truth)


@pytest.mark.parametrize("estimator", [fpm.integrative_fpm, fpm.mass_imputation, fpm.calibration])
@pytest.mark.parametrize(
    ("rows", "where"),
    [("a > -0.8", "in a"), ("abs(b) > 0.3", "in b"), ("kind != 'p' or zone != 1", "kind by")],
)
def test_warns_where_nonprob_has_no_one(pair, estimator, rows, where):
    pair["nonprob"] = pair["nonprob"].query(rows)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"Poor overlap.*{where}"):
        estimator(f"y ~ {TERMS} + C(zone)", **pair)


@pytest.mark.parametrize("estimator", [fpm.integrative_fpm, fpm.ipw, fpm.mass_imputation])
def test_warns_when_a_few_rows_carry_the_estimate(pair, estimator):
    nonprob = pair["nonprob"]
    pair["nonprob"] = pd.concat([nonprob.query("kind != 'q'"), nonprob.query("kind == 'q'")[:3]])
    with pytest.warns(fpm.IntegrativeFPMWarning, match="A few rows carry"):
        estimator("y ~ kind", **pair, penalty=None)


def test_import_loads_nothing_heavy():
    heavy = "formulaic joblib matplotlib numba scipy statsmodels tqdm"
    code = f"import sys, integrativefpm; print(*set({heavy.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_simulated_populations_are_as_published():
    sizes = [len(fpm.datasets.yang_kim_song("I", model).nonprob) for model in ("I", "II")]
    assert sizes == pytest.approx([2250, 1900], rel=0.07)
    data = fpm.datasets.chen_li_wu(rho=0.5)
    people = data.population
    assert people.y.corr(people.drop(columns="y").sum(axis=1)) == pytest.approx(0.5, abs=0.02)
    assert [len(data.nonprob), len(data.prob)] == pytest.approx([500, 1000], rel=0.15)
    assert data.nonprob.y.mean() / data.truth == pytest.approx(1.28, abs=0.1)


def test_notebooks_show_the_summarys_tables(pair):
    pair["prob"] = pair["prob"].assign(y=3 + pair["prob"].a + pair["prob"].c)
    fits = fpm.ipw("y + yes ~ a", **pair)
    for shown in (fits, fits["y"], fits["y"].sensitivity([2]), fits["y"].combine()):
        assert shown._repr_html_() == shown.summary().as_html()
        assert "std err</th>" in shown._repr_html_()


def test_one_result_is_indexed_by_its_outcome_like_several(pair):
    fit = fpm.ipw("y ~ a", **pair)
    assert fit["y"] is fit
    with pytest.raises(KeyError, match="'y', not 'yes'"):
        fit["yes"]
    with pytest.raises(TypeError, match="not iterable"):
        list(fit)


def test_negative_weights_get_a_warning(pair):
    pair["nonprob"] = pair["nonprob"].query("a > -0.5")
    with pytest.warns(fpm.IntegrativeFPMWarning) as caught:
        fit = fpm.calibration("y ~ a", **pair)
    said = f"{(fit.weights < 0).sum()} rows have negative weights"
    assert any(str(warning.message).startswith(said) for warning in caught)
