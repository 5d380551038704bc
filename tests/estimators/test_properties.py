"""Invariances that every estimator must have."""

import numpy as np
import pandas as pd
import pytest
from populations import EVERY, TERMS, each, figures

import integrativefpm as fpm

OUTCOMES = pytest.mark.parametrize(
    ("outcome", "family"), [("y", "auto"), ("yes", "auto"), ("count", "poisson")]
)


@each(EVERY)
def test_units_of_covariates_change_nothing(pair, estimator):
    moved = {
        name: pair[name].assign(a=lambda f: 1e6 + 300 * f.a, b=lambda f: -1e-5 * f.b)
        for name in ("nonprob", "prob")
    }
    fit, other = (estimator(f"yes ~ {TERMS}", **data) for data in (pair, pair | moved))
    assert [other.est, other.se] == figures(fit)
    assert (other.alpha_selected, other.beta_selected) == (fit.alpha_selected, fit.beta_selected)


@each(EVERY)
def test_units_of_the_outcome_carry_through(pair, estimator):
    fit, cents = (estimator(f"{y} ~ {TERMS}", **pair) for y in ("y", "I(1e7 + 100 * y)"))
    assert [(cents.est - 1e7) / 100, cents.se / 100] == figures(fit)


def test_units_of_a_count_carry_through(pair):
    fit, dozens = (
        fpm.integrative_fpm(f"{y} ~ {TERMS}", **pair, family="poisson")
        for y in ("count", "I(count / 12)")
    )
    assert [12 * dozens.est, 12 * dozens.se] == figures(fit)


@each(EVERY)
def test_complement_of_a_binary_outcome(pair, estimator):
    fit, no = (estimator(f"{y} ~ {TERMS}", **pair) for y in ("yes", "I(1 - yes)"))
    assert [1 - no.est, no.se] == figures(fit)


@OUTCOMES
@each(EVERY, but=["glm"])
def test_weights_reproduce_the_estimate(pair, estimator, outcome, family):
    fit = estimator(f"{outcome} ~ {TERMS}", **pair, family=family)
    assert fit.weights.index.equals(pair["nonprob"].index)
    assert np.average(pair["nonprob"][outcome], weights=fit.weights) == pytest.approx(fit.est, 1e-8)
    assert fit.se**2 == pytest.approx(fit.v1 + fit.v2)


@each(EVERY, but=["glm"])
def test_weights_with_a_known_size(pair, estimator):
    fit = estimator(f"yes ~ {TERMS}", **pair, hajek=False, population_size=6000)
    assert fit.weights @ pair["nonprob"].yes / 6000 == pytest.approx(fit.est, 1e-8)
    assert fit.total == pytest.approx((6000 * fit.est, 6000 * fit.se))


@pytest.mark.parametrize("formula", [f"y ~ {TERMS}", "yes ~ kind + zone"])
@each(EVERY, but=["integrative_fpm"])
def test_a_count_equals_copies(pair, estimator, formula):
    nonprob = pair["nonprob"].iloc[:300]
    counts = np.arange(300) % 4
    counted = estimator(formula, **pair | {"nonprob": nonprob}, freq_weights=counts)
    copied = estimator(formula, **pair | {"nonprob": nonprob.iloc[np.arange(300).repeat(counts)]})
    assert [counted.est, counted.se] == figures(copied)
    assert counted.n_nonprob == 450


@each(EVERY, but=["integrative_fpm"])
def test_row_order_changes_nothing(pair, estimator):
    turned = {name: pair[name].iloc[::-1] for name in ("nonprob", "prob")}
    fit, other = (estimator("y ~ kind + zone", **data) for data in (pair, pair | turned))
    assert [other.est, other.se] == figures(fit)


@each(EVERY)
def test_population_size_rescales_the_weights(pair, estimator):
    prob = pair["prob"]
    shares, scaled = (
        pair | {"prob": prob.assign(weight=prob.weight * size / prob.weight.sum())}
        for size in (len(prob), 9000)
    )
    fit = estimator(f"y ~ {TERMS}", **shares, population_size=9000)
    assert [fit.est, fit.se] == figures(estimator(f"y ~ {TERMS}", **scaled))


def test_a_seed_repeats_exactly_and_leaves_global_state_alone(pair):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    fits = [fpm.integrative_fpm(f"yes ~ {TERMS}", **pair, seed=seed) for seed in (1, 1, 2, 3, 4)]
    assert (fits[0].est, fits[0].se, fits[0].penalty) == (fits[1].est, fits[1].se, fits[1].penalty)
    assert len({fit.penalty for fit in fits}) > 1
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@each(EVERY)
def test_each_outcome_gets_the_answer_that_it_gets_alone(pair, estimator):
    nonprob = pair["nonprob"]
    pair = pair | {"nonprob": nonprob.assign(patchy=nonprob.y.mask(nonprob.c > 1))}
    together = estimator(f"y + patchy + yes ~ {TERMS}", **pair)
    assert list(together) == ["y", "patchy", "yes"]
    alone = pd.concat([estimator(f"{name} ~ {TERMS}", **pair).to_frame() for name in together])
    pd.testing.assert_frame_equal(
        together.to_frame(), alone.reset_index(drop=True), check_exact=True
    )
