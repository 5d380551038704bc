"""From 100,000 rows the solvers take steps on a sample. Their answers must hold on every row."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from threadpoolctl import threadpool_limits

import integrativefpm as fpm
from integrativefpm._solvers.losses import BINOMIAL
from integrativefpm._solvers.newton import Part, minimise
from integrativefpm._solvers.selection import cross_validation as selection
from integrativefpm._solvers.selection import large_tables as sampled

ROWS = 120_000


def tables(group=(0.0, 0.0)):
    """x0 is a strong confounder and x1 a weak one, whose effect 20,000 rows cannot show.

    `group` is a dummy's share of nonprob and of the population.
    """
    rng = np.random.default_rng(5)
    nonprob, prob = (
        pd.DataFrame(rng.standard_normal((rows, 5)))
        .add_prefix("x")
        .assign(x4=rng.random(rows) < share)
        for rows, share in zip((ROWS, 4000), group, strict=True)
    )
    nonprob[["x0", "x1"]] += [0.5, 0.02]
    index = 0.5 * nonprob.x0 + 0.035 * nonprob.x1 + 2 * nonprob.x4
    return nonprob.assign(y=rng.random(ROWS) < expit(index)), prob.assign(weight=600.0)


def fit(frames, **options):
    return fpm.integrative_fpm("y ~ .", *frames, weights="weight", check=False, **options)


def fit_on_every_row(frames, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(selection, "safe_to_subsample", lambda cells: False)
        return fit(frames)


@pytest.fixture(scope="module")
def small_group():
    frames = tables((0.002, 0.004))
    with threadpool_limits(1):
        return frames, fit(frames)


def test_sampled_steps_find_a_weak_confounder_and_a_small_group(small_group, monkeypatch):
    frames, found = small_group
    assert sampled.safe_to_subsample(found._means.samples.cells)
    assert {"x0", "x1", "x4"} <= set(found.beta_selected)
    exact = fit_on_every_row(frames, monkeypatch)
    assert found.est == pytest.approx(exact.est, abs=0.1 * exact.se)
    assert found.se == pytest.approx(exact.se, rel=0.01)


def test_every_point_of_a_sampled_path_is_optimal_on_all_the_rows(small_group):
    found = small_group[1]
    cells = found._means.samples.cells
    x, reference = cells.x_nonprob, cells.design_weights @ cells.x_prob
    scores = {
        "sampling score": lambda eta: ((1 + np.exp(-eta)) @ x - reference) / cells.population,
        "outcome model": lambda eta: (cells.y - expit(eta)) @ x / ROWS,
    }
    for name, path in found._selection.paths.items():
        for lam, coef in zip(path.lambdas, path.coefs, strict=True):
            score = scores[name](x @ coef)
            slope = np.clip((3.7 * lam - np.abs(coef)) / 2.7, 0, lam) * (np.arange(6) > 0)
            off = np.where(coef == 0, np.abs(score) - lam, np.abs(score - slope * np.sign(coef)))
            assert off.max() <= 0.01 * lam


def test_the_chosen_penalties_repeat_the_fit(small_group):
    frames, found = small_group
    assert fit(frames, penalty=found.penalty).est == pytest.approx(found.est, abs=1e-12)


def test_two_threads_give_the_same_digits(small_group):
    frames, found = small_group
    with threadpool_limits(2):
        shared = fit(frames)
    assert (shared.est, shared.se, shared.penalty) == (found.est, found.se, found.penalty)


def test_a_path_that_fails_on_the_sample_is_run_again_on_every_row(small_group, monkeypatch):
    exact = fit_on_every_row(small_group[0], monkeypatch)
    monkeypatch.setattr(sampled.SubsampledObjective, "rounds", 1)
    found = fit(small_group[0])
    assert (found.est, found.penalty, found.notes) == (exact.est, exact.penalty, exact.notes)


def test_no_sample_is_used_where_nonprob_all_but_lacks_a_group():
    found = fit(tables((0.0003, 0.03)), penalty=None)
    assert not sampled.safe_to_subsample(found._means.samples.cells)


def test_the_sample_holds_a_rare_baseline_level_and_weights_up_to_the_table():
    level = np.where(np.arange(ROWS) < 40, 0, 1 + np.arange(ROWS) % 3)
    x = np.asfortranarray(np.column_stack([np.ones(ROWS), level[:, None] == [1, 2, 3]]))
    sample = sampled.draw(x, np.ones(ROWS))
    assert np.array_equal(sample.rows[:40], np.arange(40)) and len(sample.rows) < ROWS / 3
    np.testing.assert_allclose(1 / sample.chances @ sample.x, x.sum(axis=0), rtol=0.05)


@pytest.mark.parametrize("rare_rows", [5000, 4], ids=["thinned start", "thinned copy lacks it"])
def test_newton_on_a_large_table_matches_statsmodels(rare_rows):
    rng = np.random.default_rng(2)
    rare = (np.arange(ROWS) > 0) & (np.arange(ROWS) <= rare_rows)
    x = np.column_stack([np.ones(ROWS), rng.standard_normal(ROWS), rare])
    y = np.where(rare, np.arange(ROWS) % 2, rng.random(ROWS) < expit(x[:, 1] - 1))
    found = minimise([Part(x, np.ones(ROWS), BINOMIAL.derivatives)], y @ x, 0.0)
    assert found.status == "root"
    np.testing.assert_allclose(found.coef, sm.Logit(y, x).fit(disp=0).params, atol=1e-7)
