import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logit

import integrativefpm as fpm


def rare(events=(0, 1, 2, 3, 4, 950), flip=False):
    panel = pd.DataFrame({"g": np.repeat(["a", "b"], [950, 50]), "y": 0})
    panel.loc[list(events), "y"] = 1
    panel["y"] = 1 - panel.y if flip else panel.y
    return fpm.calibration("y ~ g", panel, fpm.Totals({"g": {"a": 6e5, "b": 4e5}}))


def test_a_proportion_near_an_end_gets_logit_limits():
    fit = rare()
    reach = stats.norm.ppf([0.025, 0.975]) * fit.se / (fit.est * (1 - fit.est))
    assert fit.conf_int() == pytest.approx(expit(logit(fit.est) + reach))
    assert fit.conf_int() == pytest.approx((0.0026, 0.046), rel=0.02)
    assert fit.conf_int(method="normal")[0] < 0
    assert rare(flip=True).conf_int() == pytest.approx(1 - np.array(fit.conf_int())[::-1])
    assert fit.to_frame().ci_low[0] == fit.conf_int()[0]
    assert (fit.by("g").ci_low > 0).all()


def test_other_intervals_stay_normal_unless_asked(pair):
    fit = fpm.ipw("yes ~ a", **pair)
    assert fit.conf_int() == pytest.approx(stats.norm.interval(0.95, fit.est, fit.se))
    assert logit(fit.conf_int(method="logit")).mean() == pytest.approx(logit(fit.est))


def test_t_is_on_the_degrees_of_freedom_of_the_design(pair):
    rows = np.arange(len(pair["prob"]))
    design = fpm.SurveyDesign(pair["prob"], "weight", strata=rows % 3, clusters=rows % 12)
    fit = fpm.integrative_fpm("y ~ a", pair["nonprob"], design)
    for found in (fit, fit.total, fit.difference("kind", "p", "q")):
        expected = stats.t.interval(0.9, 12 - 3, found.est, found.se)
        assert found.conf_int(0.1, method="t") == pytest.approx(expected)


@pytest.mark.parametrize(("method", "cause"), [("logit", "for a proportion"), ("wald", "one of")])
def test_a_method_that_does_not_apply_is_refused(pair, method, cause):
    with pytest.raises(fpm.DataError, match=cause):
        fpm.ipw("y ~ a", **pair).conf_int(method=method)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_the_bootstrap_runs_on_any_joblib_backend(pair, backend):
    serial = fpm.ipw("y ~ a", **pair, variance=fpm.Bootstrap(8))
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert fpm.ipw("y ~ a", **pair, variance=fpm.Bootstrap(8)).se == serial.se
