"""Figures for the job vacancy data, from IntegrativeFPM, nonprobsvy and independent NumPy code."""

import pytest

import integrativefpm as fpm

KNOWN = {"hajek": False, "population_size": 51870}
PAPER = {"variance": "paper"}


@pytest.mark.parametrize(
    ("family", "est", "se", "beta"),
    [
        ("gaussian", 0.7031367985, 0.0408344099, [*range(1, 12), 13, 14, 15, 16, 18, 27]),
        ("binomial", 0.7020828236, 0.0402702362, [1, 2, 3, *range(5, 14), 15, 16, 18, 27]),
    ],
)
def test_r_procedure(real, family, est, se, beta):
    fit = fpm.integrative_fpm(**real, family=family, lambda_a=0.05, lambda_b=0.01)
    names = ["Intercept", *fit.balance().index]
    assert [fit.est, fit.se] == pytest.approx([est, se], abs=1e-9)
    assert fit.naive == pytest.approx(0.6605308, abs=1e-7)
    alpha = [2, 3, 5, 6, 7, 8, 14, 17, 21, 22, 24, 27, 30]
    assert fit.alpha_selected == [names[number] for number in alpha]
    assert fit.beta_selected == [names[number] for number in beta]


@pytest.mark.parametrize(
    ("estimator", "options", "est", "se"),
    [
        (fpm.integrative_fpm, {"penalty": None}, 0.7043846, 0.0113861),
        (fpm.ipw, PAPER, 0.7083229, 0.0097744),
        (fpm.ipw, KNOWN, 0.7223628, None),
        (fpm.ipw, {"link": "probit"}, 0.7088042, None),
        (fpm.ipw, {"link": "probit", **KNOWN}, 0.7239538, None),
        (fpm.ipw, {"link": "cloglog"}, 0.7084868, None),
        (fpm.ipw, {"link": "cloglog", **KNOWN}, 0.7221507, None),
        (fpm.ipw, {"propensity": "calibration"}, 0.7041796, None),
        (fpm.mass_imputation, {}, 0.7032089, None),
        (fpm.mass_imputation, {"family": "gaussian"}, 0.7038587, None),
        (fpm.doubly_robust, KNOWN, 0.7034695, None),
        (fpm.doubly_robust, PAPER, 0.7034644, 0.0112328),
    ],
)
def test_figure(real, estimator, options, est, se):
    fit = estimator(**real, **options)
    assert fit.est == pytest.approx(est, abs=1e-7)
    assert se is None or fit.se == pytest.approx(se, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_default_is_near_the_full_model(real, seed):
    assert fpm.integrative_fpm(**real, seed=seed).est == pytest.approx(0.7043846, abs=0.002)


def test_interaction_without_a_root(real):
    hard = real | {"formula": "single_shift ~ private + size + nace*region"}
    with pytest.warns(fpm.IntegrativeFPMWarning, match="rests on the outcome model"):
        assert fpm.integrative_fpm(**hard).est == pytest.approx(0.7043846, abs=0.0113861)
    with pytest.raises(fpm.ConvergenceError, match="nace = 'J' with region = '08'"):
        fpm.integrative_fpm(**hard, penalty=None)
