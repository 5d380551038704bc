"""The estimators against R's survey package, for every kind of design."""

import numpy as np
import pytest
from survey_cases import FORMULA, NAMES, STORED, load_case, read_input

import integrativefpm as fpm


def stored(figures):
    return pytest.approx([figures["est"], figures["se"]], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "estimator"),
    [(name, fpm.integrative_fpm) for name in NAMES]
    + [(name, other) for name in NAMES[::5] for other in (fpm.doubly_robust, fpm.mass_imputation)],
)
def test_noise_free_outcome_gives_svymean_and_svyby(name, estimator):
    _, _, design, expected = load_case(name)
    penalty = "scad" if estimator is fpm.integrative_fpm else None
    fit = estimator(FORMULA, read_input("nonprob"), design, penalty=penalty)
    assert [fit.est, np.sqrt(fit.v1)] == stored(expected["mean"])
    assert list(fit.total) == stored(expected["total"])
    groups = fit.by("group")
    for level, figures in expected["by"].items():
        assert list(groups.loc[level, ["est", "se"]]) == stored(figures)
    if expected["difference"]["se"] is not None:
        assert list(fit.difference("group", "a", "b")) == stored(expected["difference"])


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_calibration_matches_calibrate(method):
    case = STORED["calibration"]
    frames = read_input("nonprob"), read_input(case["input"])
    fit = fpm.calibration(case["formula"], *frames, weights=case["weights"], method=method)
    np.testing.assert_allclose(fit.weights, case[method]["weights"], rtol=1e-8)
    assert fit.est == pytest.approx(case[method]["mean"], rel=1e-10)
