"""Cross-validated selection, its options, and the default call on hard data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from populations import EVERY, TERMS, each, figures, sampled
from scipy.special import expit

import integrativefpm as fpm


def on(data, **options):
    return fpm.integrative_fpm("y ~ .", data.nonprob, data.prob, weights="weight", **options)


@pytest.mark.parametrize("penalty", ["scad", "mcp", "lasso"])
@pytest.mark.parametrize("model", ["I", "III"])
def test_finds_the_true_variables_and_its_penalty_repeats_the_fit(model, penalty):
    data = fpm.datasets.yang_kim_song(model, "I")
    fit = on(data, penalty=penalty)
    assert {"x1", "x2", "x3", "x4"} <= set(fit.alpha_selected)
    assert {"x3", "x4", "x5", "x6"} <= set(fit.beta_selected)
    assert abs(fit.est - data.truth) < 3 * fit.se
    again = on(data, penalty=fit.penalty, seed=9)
    assert (again.alpha_selected, again.beta_selected) == (fit.alpha_selected, fit.beta_selected)
    assert (again.est, again.se) == (fit.est, fit.se)


def test_the_refit_is_the_joint_fit_on_the_union(pair):
    fit = fpm.integrative_fpm("yes ~ a + b + c + zone", **pair)
    union = sorted({*fit.alpha_selected, *fit.beta_selected})
    assert [fit.est, fit.se] == figures(
        fpm.integrative_fpm("yes ~ " + "+".join(union), **pair, penalty=None)
    )


def test_grid_folds_and_one_standard_error_rule_take_effect():
    data = fpm.datasets.yang_kim_song("II", "I")
    usual = on(data).penalty
    assert on(data, penalty=fpm.Penalty(one_se=True)).penalty.lambda_beta > usual.lambda_beta
    coarse = on(data, penalty=fpm.Penalty(n_lambdas=2, min_ratio=0.9)).penalty
    assert coarse.lambda_beta > usual.lambda_beta
    paths = [on(data, penalty=fpm.Penalty(folds=k))._selection.paths for k in (3, 10)]
    assert paths[0]["outcome model"].loss_se[0] != paths[1]["outcome model"].loss_se[0]


def test_fixed_penalties_reach_both_extremes(pair):
    fit = partial(fpm.integrative_fpm, f"y ~ {TERMS}", **pair)
    nothing = fit(penalty=fpm.Penalty(lambda_alpha=50, lambda_beta=50))
    assert nothing.est == pytest.approx(pair["nonprob"].y.mean())
    everything = fit(penalty=fpm.Penalty(lambda_alpha=0, lambda_beta=0))
    assert [everything.est, everything.se] == figures(fit(penalty=None))


def test_keep_and_sampling_formula(pair):
    huge = fpm.Penalty(lambda_alpha=50, lambda_beta=50)
    kept = fpm.integrative_fpm(f"y ~ {TERMS}", **pair, penalty=huge, keep=["c", "kind"])
    assert kept.alpha_selected == kept.beta_selected == ["c", "kind[T.q]", "kind[T.r]"]
    apart = fpm.integrative_fpm("y ~ b", **pair, sampling_formula="~ a")
    assert (apart.alpha_selected, apart.beta_selected) == (["a"], ["b"])
    assert list(apart.alpha.index) == ["Intercept", "b", "a"]


@each(EVERY, but=["joint", "ipw-pooled"])
def test_every_estimator_can_select(estimator):
    pair, people = sampled(1, size=20_000, intercept=-4)
    fit = estimator(f"y ~ {TERMS}", **pair, penalty="scad")
    assert "a" in fit.alpha_selected + fit.beta_selected
    assert estimator(f"y ~ {TERMS}", **pair, penalty=fit.penalty).est == fit.est
    assert abs(fit.est - people.y.mean()) < abs(fit.naive - people.y.mean())


@pytest.mark.parametrize(
    "settings",
    [{"kind": "ridge"}, {"folds": 1}, {"n_lambdas": 2.5}, {"min_ratio": 1}, {"lambda_beta": -1},
     {"lambda_alpha": 1, "lambda_beta": 1, "one_se": True}],
    ids=str,
)  # fmt: skip
def test_bad_penalty(settings):
    with pytest.raises(fpm.DataError):
        fpm.Penalty(**settings)


@pytest.mark.parametrize("outcome", ["y", "yes"])
@pytest.mark.parametrize("exhausted", ["p", "q"], ids=["baseline", "other level"])
def test_an_exhausted_group_stays_in_the_outcome_model(exhausted, outcome):
    pair, people = sampled(2)
    nonprob = pd.concat(
        [pair["nonprob"].query("kind != @exhausted"), people.query("kind == @exhausted")]
    )
    prob = pair["prob"]
    inside = prob.kind == exhausted
    shrink = 0.97 * (people.kind == exhausted).sum() / prob.weight[inside].sum()
    prob = prob.assign(weight=prob.weight * np.where(inside, shrink, 1))
    fit = partial(fpm.integrative_fpm, f"{outcome} ~ {TERMS}", nonprob, prob, weights="weight")
    with pytest.warns(fpm.IntegrativeFPMWarning, match=f"'{exhausted}'.*outcome model alone"):
        found = fit()
    assert "kind[T.q]" in found.beta
    assert abs(found.est - people[outcome].mean()) < 3 * found.se
    assert np.average(nonprob[outcome], weights=found.weights) == pytest.approx(found.est)
    for options in ({"penalty": None}, {"variance": "paper"}):
        with pytest.raises(fpm.ConvergenceError, match=f"at fault are kind = '{exhausted}'"):
            fit(**options)


@pytest.mark.parametrize("outcome", ["y", "yes"])
def test_rare_levels_that_a_fold_lacks(outcome):
    pair, people = sampled(3)
    for name in ("nonprob", "prob"):
        rare = np.maximum(8 - np.arange(len(pair[name])), 0).astype(str)
        pair[name] = pair[name].assign(rare=rare)
    fit = fpm.integrative_fpm(f"{outcome} ~ {TERMS} + rare", **pair)
    assert "a" in fit.alpha_selected
    assert abs(fit.est - people[outcome].mean()) < 3 * fit.se


@pytest.mark.parametrize("binary", [False, True])
def test_more_columns_than_rows(binary):
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.standard_normal((2000, 450))).add_prefix("x")
    y = people.x0 + people.x1 + rng.standard_normal(2000)
    y = (y > 0) * 1.0 if binary else y
    nonprob = pd.concat([people, y.rename("y")], axis=1)[rng.random(2000) < expit(-2.5 + people.x0)]
    fit = fpm.integrative_fpm("y ~ .", nonprob, people.iloc[:200], weights=np.full(200, 10))
    assert {"x0", "x1"} <= set(fit.beta_selected)
    assert abs(fit.est - y.mean()) < 3 * fit.se


@pytest.mark.parametrize("binary", [False, True])
def test_a_sampling_fraction_of_one_in_100_000(binary):
    rng = np.random.default_rng(0)
    nonprob, prob = (pd.DataFrame(rng.standard_normal((1500, 8))).add_prefix("x") for _ in "ab")
    nonprob["x0"] += 0.5  # so the score is exp(0.5 x0), up to a constant
    y = nonprob.x0 + rng.standard_normal(1500)
    nonprob["y"] = y > 0 if binary else y
    fit = fpm.integrative_fpm("y ~ .", nonprob, prob, weights=np.full(1500, 1e5))
    assert fit.alpha["x0"] == pytest.approx(0.5, abs=0.15)
    assert abs(fit.est - 0.5 * binary) < 3 * fit.se
