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
    assert "a" in fit.alpha_selected


@pytest.mark.parametrize("share", [0.005, 0.04, 0.1])
def test_a_missing_code_is_found_in_rows_and_in_counts(share):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.integers(18, 90, 4000), "y": rng.integers(2, size=4000)})
    rows.loc[rng.random(4000) < share, "age"] = 999
    cells = rows.value_counts().reset_index()
    census = fpm.Census(cells, 10 * cells["count"])
    for frame, counts in ((rows, None), (cells, "count")):
        with pytest.warns(fpm.IntegrativeFPMWarning, match="extreme values"):
            fpm.ipw("y ~ age", frame, census, freq_weights=counts)


def test_splines_and_idle_skewed_columns_are_not_forced_in(pair):
    assert "extreme" not in " ".join(fpm.integrative_fpm("y ~ cr(a, df=6) * kind", **pair).notes)
    fit = fpm.integrative_fpm("y ~ a + b + exp(3 * c)", **pair)
    assert "extreme values hold" in " ".join(fit.notes)
    assert "also takes" not in " ".join(fit.notes)


def test_many_small_levels_that_nonprob_rarely_reaches():
    rng = np.random.default_rng(0)
    nonprob, prob = (
        pd.DataFrame({"region": np.repeat(range(13), [large] * 3 + [small] * 10)})
        for large, small in ((640, 4), (130, 10))
    )
    nonprob["y"] = (nonprob.region > 2) + rng.standard_normal(len(nonprob))
    fit = fpm.integrative_fpm("y ~ C(region)", nonprob, prob.assign(w=100), weights="w")
    assert np.average(nonprob.region > 2, weights=fit.weights) == pytest.approx(10 / 49)


def test_two_rows_for_a_tenth_of_the_population(pair):
    nonprob, prob = pair["nonprob"], pair["prob"]
    pair["nonprob"] = nonprob.assign(rare=np.arange(len(nonprob)) < 2)
    pair["prob"] = prob.assign(rare=np.arange(len(prob)) < 0.08 * len(prob))
    with pytest.warns(fpm.IntegrativeFPMWarning, match="A few rows carry"):
        fpm.integrative_fpm("y ~ rare", **pair)


def test_a_subgroup_that_the_models_lack_and_nonprob_overrepresents(pair):
    pair["nonprob"] = pair["nonprob"].assign(job=lambda f: f.c > 0, y=lambda f: 1.0 * (f.c > 0))
    pair["prob"] = pair["prob"].assign(job=lambda f: f.c > 1)
    assert fpm.integrative_fpm("y ~ 1", **pair).by("job").est.tolist() == pytest.approx([0, 1])


def test_a_cap_between_two_cells_is_reported(pair):
    pair["prob"] = pair["prob"].assign(weight=lambda f: f.weight * np.where(f.zone == 0, 3, 1))
    edge = (pair["nonprob"].zone != 0).mean()
    with pytest.warns(fpm.IntegrativeFPMWarning, match="falls at a jump"):
        fpm.ipw("y ~ C(zone)", **pair, trim=edge)
    assert "jump" not in " ".join(fpm.ipw("y ~ a", **pair, trim=edge).notes)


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


def test_few_events_are_flagged(pair):
    with pytest.warns(fpm.IntegrativeFPMWarning, match="under 5 events"):
        fpm.ipw("I(c > c.nlargest(4).min()) ~ a", **pair)
    assert fpm.ipw("I(yes * (zone > 0)) ~ a", **pair).by("zone").thin.tolist() == [1, 0, 0]


@pytest.mark.filterwarnings("error::integrativefpm.errors.IntegrativeFPMWarning")
@pytest.mark.parametrize("seed", range(20))
def test_healthy_real_data_raise_no_warning(seed):
    data = fpm.datasets.rand_health(seed)
    assert fpm.integrative_fpm("visits ~ .", data.nonprob, data.prob, weights="weight").notes == ()
