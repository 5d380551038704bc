"""Data on which selection or Newton's method could lose a confounder without a word."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from populations import TERMS, figures
from scipy.special import expit

import integrativefpm as fpm


def scarce(label, others):
    """15% of the population, with 3 of 2,000 rows and an outcome higher by 2. The mean is 0.3."""
    rng = np.random.default_rng(0)
    nonprob, prob = (
        pd.DataFrame(rng.standard_normal((size, 5)))
        .add_prefix("x")
        .assign(age=np.where(np.arange(size) < rows, label, rng.choice(list(others), size)))
        for size, rows in ((2000, 3), (1000, 150))
    )
    nonprob["y"] = nonprob.x0 + 2 * (nonprob.age == label) + rng.standard_normal(2000)
    return {"nonprob": nonprob, "prob": prob.assign(weight=1000.0), "weights": "weight"}


@pytest.mark.parametrize(("label", "others"), [("z", "b"), ("a", "bcdefg")], ids=["dummy", "base"])
def test_a_large_group_with_few_rows_is_kept(label, others):
    pair = scarce(label, others)
    fit = fpm.integrative_fpm("y ~ .", **pair)
    assert np.average(pair["nonprob"].age == label, weights=fit.weights) == pytest.approx(0.15)
    assert [fit.est, fit.se] == figures(fpm.integrative_fpm("y ~ .", **pair, penalty=fit.penalty))


def test_the_safeguard_can_be_turned_off_or_on():
    def selected(**options):
        penalty = fpm.Penalty(lambda_alpha=100, lambda_beta=100, **options)
        return fpm.integrative_fpm("y ~ .", **scarce("z", "b"), penalty=penalty).alpha_selected

    assert selected() == selected(safeguard=False) == []
    assert selected(safeguard=True) == ["age[T.z]"]


@pytest.mark.parametrize("sample", ["nonprob", "prob"])
@pytest.mark.parametrize("outcome", ["y", "yes"])
def test_one_extreme_value_is_named_and_its_column_kept(pair, sample, outcome):
    pair[sample] = pair[sample].assign(a=np.r_[99_999, pair[sample].a.iloc[1:]])
    with pytest.warns(fpm.IntegrativeFPMWarning, match="extreme values hold most .* of a,"):
        fit = fpm.integrative_fpm(f"{outcome} ~ {TERMS}", **pair)
    assert "a" in fit.beta_selected


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # statsmodels overflows on the way
@pytest.mark.parametrize("seed", range(6))
def test_a_heavy_tail_is_not_taken_for_separation(seed):
    rng = np.random.default_rng(seed)
    x = np.exp(3 * rng.standard_normal(2000))
    nonprob = pd.DataFrame({"x": x, "y": (rng.random(2000) < expit(0.3 * x - 1)) * 1})
    fit = fpm.mass_imputation("y ~ x", nonprob, nonprob.assign(w=50), weights="w")
    expected = sm.GLM(nonprob.y, sm.add_constant(x), sm.families.Binomial()).fit(tol=1e-12)
    np.testing.assert_allclose(fit.beta, expected.params, rtol=1e-5)


def test_selection_says_when_it_has_little_to_go_on(pair):
    short = fpm.integrative_fpm(f"y ~ {TERMS}", **pair, penalty=fpm.Penalty(min_ratio=0.9))
    assert "ended before its validation loss had turned" in " ".join(short.notes)
    data = fpm.datasets.yang_kim_song()
    with pytest.warns(fpm.IntegrativeFPMWarning, match="selection can miss a confounder"):
        fpm.integrative_fpm("y ~ .", data.nonprob[:100], data.prob, weights="weight")


def test_keep_must_be_in_the_estimators_model(pair):
    with pytest.raises(fpm.DataError, match="keep has a, which is not in this estimator's model"):
        fpm.ipw("y ~ a", **pair, penalty="scad", keep="a", sampling_formula="~ b")


def test_a_subgroup_without_events_is_thin(pair):
    assert fpm.ipw("I(yes * (zone > 0)) ~ a", **pair).by("zone").thin.tolist() == [1, 0, 0]
