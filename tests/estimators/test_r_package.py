"""The R procedure against what IntegrativeFPM 0.1.0 returned."""

import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import integrativefpm as fpm

STORED = Path(__file__).resolve().parents[2] / "reference_r_outputs"
CASES = json.loads((STORED / "integrativefpm.json").read_text())["cases"]


@cache
def table(name):
    return pd.read_csv(STORED / "inputs" / f"{name}.csv.gz")


def by_formula(name, family, lambda_a, lambda_b, **options):
    rows = table(name)
    nonprob = rows[rows.deltaB == 1].drop(columns=["deltaB", "sw"])
    prob = rows[rows.deltaB == 0].drop(columns=["deltaB", "y", "yb"])
    formula = "y ~ ." if family == "gaussian" else "yb ~ ."
    options |= {"family": family, "lambda_a": lambda_a, "lambda_b": lambda_b}
    return fpm.integrative_fpm(formula, nonprob, prob, weights="sw", **options)


def by_signature(name, family, lambda_a, lambda_b):
    rows = table(name)
    y = rows.y if family == "gaussian" else rows.yb
    x = rows.filter(regex="^x").to_numpy()
    return fpm.IntegrativeFPM(y, x, rows.deltaB, rows.sw, family, lambda_a, lambda_b)


def setting(case):
    return case["input"], case["family"], case["lambda_a"], case["lambda_b"]


@pytest.mark.parametrize("call", [by_formula, by_signature])
@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, setting(case))))
def test_stored_case(case, call):
    expected = case if case["status"] == "ok" else case["restarted"]
    if expected["status"] != "ok":
        with pytest.raises(fpm.ConvergenceError, match="columns at fault are x"):
            call(*setting(case))
        return
    fit = call(*setting(case))
    label = "x{}".format if call is by_formula else int
    assert fit.alpha_selected == [label(number) for number in case["alpha_selected"]]
    assert fit.beta_selected == [label(number) for number in case["beta_selected"]]
    assert [fit.est, fit.se] == pytest.approx([expected["est"], expected["se"]], rel=1e-6)


def test_published_digits():
    gaussian = by_formula("published", "gaussian", 1.25, 0.25)
    binomial = by_formula("published", "binomial", 1.25, 0.02)
    assert f"{gaussian.est:.7g} {gaussian.se:.7g}" == "1.057844 0.09016443"
    assert f"{binomial.est:.7g} {binomial.se:.7g}" == "0.6618466 0.02876472"


def test_coefficients_are_in_the_users_units():
    case = next(case for case in CASES if case["input"] == "raw_units" and case["status"] == "ok")
    fit = by_formula(*setting(case))
    names = ["Intercept", *(f"x{number}" for number in case["refit_columns"])]
    np.testing.assert_allclose(fit.alpha[names], case["alpha"], rtol=1e-5)
    np.testing.assert_allclose(fit.beta[names], case["beta"], rtol=1e-5)


def test_warns_of_the_binomial_refit():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="drops x3, x5, x11, x15, x19") as caught:
        by_formula("published", "binomial", 0.3, 0.04)
    assert caught[0].filename == __file__


def test_warns_of_an_inflated_standard_error_and_gives_the_other():
    with pytest.warns(fpm.IntegrativeFPMWarning, match="more than twice"):
        fit = by_formula("large_mean", "gaussian", 1.2, 0.2)
    rows = table("large_mean")
    terms = " + ".join(fit.beta.index[1:])
    joint = fpm.integrative_fpm(
        f"y ~ {terms}", rows[rows.deltaB == 1], rows[rows.deltaB == 0], weights="sw", penalty=None
    )
    assert f"{joint.se:.7g}" in fit.summary().as_text()


def test_published_gaussian_example_is_quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(by_formula("published", "gaussian", 1.25, 0.25).notes) == 1


def test_keeps_the_variable_that_r_takes_for_a_vanished_intercept():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1200, 2)) * [10, 20_000] + [45, 90_000]
    inside = (np.arange(1200) < 800).astype(int)
    x[:800, 0] += 3
    with pytest.warns(fpm.IntegrativeFPMWarning, match="intercept rounds to zero"):
        fit = fpm.IntegrativeFPM(x[:, 0], x, inside, np.full(1200, 10), "gaussian", 0.1, 0.1)
    assert fit.alpha_selected == [1]


@pytest.mark.parametrize(
    "option",
    [
        {"penalty": None},
        {"keep": "x1"},
        {"sampling_formula": "~ x1"},
        {"population_size": 1000},
        {"hajek": False, "population_size": 1000},
        {"variance": "paper"},
        {"variance": fpm.Bootstrap(10)},
        {"freq_weights": "yb"},
    ],
    ids=str,
)
def test_refuses_options_that_r_lacks(option):
    with pytest.raises(fpm.DataError, match=f"has no {next(iter(option))}"):
        by_formula("small", "gaussian", 0.35, 0.08, **option)


@pytest.mark.parametrize("lambdas", [(0.3, None), (None, 0.3), (-1, 0.3), (0.3, np.nan), ("1", 1)])
def test_needs_two_proper_penalties(lambdas):
    with pytest.raises(fpm.DataError, match="lambda_"):
        by_formula("small", "gaussian", *lambdas)


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [(0, np.ones(3), "y has the shape"), (2, np.full(40, 2), "deltaB"), (4, "poisson", "family")],
)
def test_signature_checks_its_arguments(place, value, message):
    x = np.random.default_rng(0).standard_normal((40, 2))
    arguments = [x[:, 0], x, np.arange(40) % 2, np.full(40, 9), "gaussian", 1, 1]
    arguments[place] = value
    with pytest.raises(fpm.DataError, match=message):
        fpm.IntegrativeFPM(*arguments)
