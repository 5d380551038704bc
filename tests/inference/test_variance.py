"""Standard errors: by numerical derivatives, the papers' formulas, the bootstrap and coverage."""

import io
import sys
from functools import cache, partial

import joblib
import numpy as np
import pandas as pd
import pytest
from populations import EVERY, SMOOTH, TERMS, each, sampled

import integrativefpm as fpm
from integrativefpm import _progress as progress
from integrativefpm._inference import bootstrap
from integrativefpm._references.stratified import Stratified


@pytest.mark.parametrize(
    "options", [{}, {"hajek": False, "population_size": 6000}], ids=["hajek", "ht"]
)
@each(SMOOTH, but=["integrative_fpm", "ipw-odds", "ipw-pooled", "doubly_robust-odds"])
def test_v1_is_the_derivative_in_the_design_weights(pair, estimator, options):
    """One replicate, a small step from the weights, makes V1 a squared directional derivative."""
    prob, formula = pair["prob"], f"yes ~ {TERMS}"
    step = 1e-5 * prob.weight * np.random.default_rng(0).standard_normal(len(prob))
    both_ways = np.column_stack([prob.weight + step, prob.weight - step])
    design = fpm.SurveyDesign(prob, "weight", replicates=both_ways, scale=0.5, mse=True)
    fit = estimator(formula, pair["nonprob"], design, **options)
    up, down = (
        estimator(formula, pair["nonprob"], prob, weights=w, **options) for w in both_ways.T
    )
    assert np.sqrt(fit.v1) == pytest.approx(abs(up.est - down.est) / 2, rel=1e-3)
    first, second = (one.by("zone").est for one in (up, down))
    np.testing.assert_allclose(np.sqrt(fit.by("zone").v1), abs(first - second) / 2, rtol=2e-3)


@cache
def large_pair():
    return sampled(0, size=400_000)[0]


@pytest.mark.parametrize(
    ("estimator", "options"),
    [
        (fpm.ipw, {}),
        (fpm.ipw, {"hajek": False, "population_size": 400_000}),
        (fpm.doubly_robust, {}),
        (fpm.integrative_fpm, {"penalty": None}),
    ],
)
def test_default_approaches_the_published_formula(estimator, options):
    default, paper = (
        estimator(f"y ~ {TERMS}", **large_pair(), **options, variance=kind, check=False).se
        for kind in ("analytic", "paper")
    )
    assert default == pytest.approx(paper, rel=0.01)


# Half of a population, in so few distinct rows that every derivative can be taken numerically.
COUNTED = pd.DataFrame(
    {
        "a": [0.0, 0, 1, 1, 3, 3],
        "y": [1000.0, 1002, 1001, 1006, 1003, 1004],
        "n": np.array([3, 2, 5, 2, 4, 7]) * 1e6,
    }
)
CENSUS = fpm.Census(pd.DataFrame({"a": [0.0, 1, 3], "n": [16e6, 14e6, 17e6]}), "n")


@each(SMOOTH, but=["integrative_fpm", "ipw-odds", "ipw-pooled", "doubly_robust-odds"])
def test_v2_is_the_derivative_in_the_counts_for_a_large_mean_and_half_the_population(estimator):
    """V2 is Σ (1 - π) (∂μ/∂count)² over the units, where 1/π is N times a unit's ∂μ/∂y."""

    def fit(**changes):
        table = COUNTED.assign(**changes)
        return estimator("y ~ a", table, CENSUS, freq_weights="n", family="gaussian", check=False)

    base, size = fit(), 47e6
    in_counts = [(fit(n=COUNTED.n + 100 * row).est - base.est) / 100 for row in np.eye(6)]
    cells = [COUNTED.a == a for a in (0, 1, 3)]
    in_y = [(fit(y=COUNTED.y + cell).est - base.est) / (COUNTED.n @ cell) for cell in cells]
    v2 = COUNTED.n @ ((1 - 1 / (size * np.repeat(in_y, 2))) * np.square(in_counts))
    assert [base.v1, base.v2] == pytest.approx([0, v2], rel=1e-3, abs=1e-15)
    assert base.total.se == pytest.approx(size * np.sqrt(v2), rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [{}, {"population_size": 7000}, {"hajek": False, "population_size": 6000}],
    ids=["estimated", "rescaled", "known"],
)
@each(SMOOTH, but=["integrative_fpm", "ipw-odds", "ipw-pooled", "doubly_robust-odds"])
def test_a_bootstrap_replicate_is_the_estimator_on_reweighted_samples(
    pair, estimator, options, monkeypatch
):
    """With whole multipliers, each replicate can be fitted as a user would fit it."""
    nonprob, prob = pair["nonprob"], pair["prob"].assign(a=lambda f: f.a.mask(f.c > 1))
    rng = np.random.default_rng(0)
    counts = rng.integers(1, 3, (2, len(nonprob))).astype(float)
    weights = prob.weight.to_numpy() * rng.uniform(0.5, 1.5, (2, len(prob)))
    draws = iter(counts), iter(weights)
    monkeypatch.setattr(bootstrap, "gamma_counts", lambda *_: next(draws[0]))
    monkeypatch.setattr(Stratified, "resample", lambda *_: next(draws[1]))
    fit = partial(estimator, "y ~ a", nonprob, check=False, **options)
    drawn = fit(fpm.SurveyDesign(prob, "weight"), variance=fpm.Bootstrap(2))
    if "hajek" not in options and options:  # one factor rescales the weights of every replicate
        used = prob.a.notna()
        fit = partial(estimator, "y ~ a", nonprob, check=False)
        weights *= 7000 / prob.weight[used].sum()
    refits = [fit(prob, weights=d, freq_weights=n) for n, d in zip(counts, weights, strict=True)]
    assert drawn.se == pytest.approx(np.std([one.est for one in refits], ddof=1), rel=1e-5)
    totals = [7000 * one.est if len(options) == 1 else one.total.est for one in refits]
    assert drawn.total.se == pytest.approx(np.std(totals, ddof=1), rel=1e-5)


def test_bootstrap_multipliers_have_the_variance_of_joining(pair, monkeypatch):
    asked = []
    monkeypatch.setattr(bootstrap, "gamma_counts", lambda _, n, spread: asked.append(spread) or n)
    fit = fpm.calibration("y ~ a + kind", **pair, method="raking", variance=fpm.Bootstrap(2))
    np.testing.assert_allclose(asked[0], 1 - 1 / fit.weights, rtol=1e-8)


def test_bootstrap_agrees_for_a_large_mean_and_half_the_population():
    pair = sampled(0, size=2000, intercept=-0.1, fraction=0.35)[0]
    fit = partial(fpm.calibration, "I(y + 1000) ~ a + b", **pair)
    analytic, resampled = fit(), fit(variance=fpm.Bootstrap(500))
    assert resampled.se == pytest.approx(analytic.se, rel=0.1)
    assert resampled.total.se == pytest.approx(analytic.total.se, rel=0.1)


def bootstrapped(pair, seed=0, **settings):
    variance = fpm.Bootstrap(12, **settings)
    return fpm.integrative_fpm(f"yes ~ {TERMS}", **pair, variance=variance, seed=seed).se


def test_bootstrap_is_the_same_for_any_number_of_workers(pair):
    assert bootstrapped(pair) == bootstrapped(pair, n_jobs=2) != bootstrapped(pair, seed=1)


def test_bootstrap_on_a_dask_cluster(pair):
    distributed = pytest.importorskip("distributed")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": False,  # the test above sends the work to other processes
        "host": "127.0.0.1",
        "protocol": "tcp",
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(**settings) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        remote = bootstrapped(pair, n_jobs=-1)
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert remote == bootstrapped(pair)


def test_bootstrap_can_repeat_the_selection(pair):
    fixed, repeated = bootstrapped(pair), bootstrapped(pair, reselect=True)
    assert repeated != fixed
    assert repeated == pytest.approx(fixed, rel=0.25)
    with pytest.raises(fpm.DataError, match="needs a penalty"):
        fpm.ipw("y ~ a", **pair, variance=fpm.Bootstrap(reselect=True))


def test_failed_replicates_are_counted(pair):
    for name, rows in (("nonprob", 20), ("prob", 3)):  # a cell that three rows must cover
        pair[name] = pair[name].assign(rare=np.arange(len(pair[name])) < rows)
    with pytest.warns(fpm.IntegrativeFPMWarning, match=r"\d+ of 60 bootstrap replicates failed"):
        fit = fpm.ipw("y ~ rare", **pair, variance=fpm.Bootstrap(60))
    assert 0 < fit.failed_replicates < 30


@pytest.mark.parametrize(("failures", "refused"), [(5, False), (6, True)])
def test_half_of_the_replicates_must_have_a_solution(pair, monkeypatch, failures, refused):
    estimates = iter([np.nan] * failures + [1.0, 2.0, 4.0, 8.0, 16.0])
    monkeypatch.setattr(bootstrap, "point_estimate", lambda *_: next(estimates))
    fit = partial(fpm.calibration, "y ~ a", **pair, variance=fpm.Bootstrap(10))
    if refused:
        with pytest.raises(fpm.ConvergenceError, match="6 of 10 bootstrap replicates"):
            fit()
    else:
        assert fit().se == pytest.approx(np.std([1, 2, 4, 8, 16], ddof=1))


def test_bootstrap_settings():
    assert fpm.Bootstrap() == fpm.Bootstrap(500, None, False)
    for settings in ({"replicates": 1}, {"n_jobs": 0}, {"n_jobs": 1.5}, {"reselect": 1}):
        with pytest.raises(fpm.DataError, match=next(iter(settings))):
            fpm.Bootstrap(**settings)


@pytest.mark.parametrize(
    ("terminal", "wanted", "delay", "shown"),
    [
        (True, True, 0, True),
        (True, False, 0, False),
        (False, True, 0, False),
        (True, True, 1e6, False),
    ],
)
def test_progress_bar(pair, monkeypatch, terminal, wanted, delay, shown):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_DELAY", delay)
    fpm.ipw("y ~ a", **pair, variance=fpm.Bootstrap(4), progress=wanted)
    assert ("Bootstrap" in stream.getvalue()) == shown


def test_matching_intervals_cover():
    """A quick check; benchmarks/intervals.py has the long one. With 150 runs, the standard
    deviation of unit normal errors lies in these bounds in all but 1 of 2,000 trials."""
    names = "nearest", "pmm"
    errors = []
    for seed in range(150):
        pair, people = sampled(seed, size=3000, intercept=-1, fraction=0.15)
        fits = [EVERY[name]("y ~ a + I(kind == 'r')", **pair, check=False) for name in names]
        errors.append([(fit.est - people.y.mean()) / fit.se for fit in fits])
    spread = np.sqrt(np.mean(np.square(errors), axis=0))
    assert np.all((spread > 0.8) & (spread < 1.2)), dict(zip(names, spread, strict=True))


@each(
    EVERY, but=["integrative_fpm", "ipw-odds", "ipw-pooled", "doubly_robust-odds", "nearest", "pmm"]
)
def test_v1_counts_the_share_of_a_known_size_that_dropped_rows_take(pair, estimator):
    prob = pair["prob"].assign(a=lambda frame: frame.a.mask(frame.c > 1))
    step = 1e-5 * prob.weight * np.random.default_rng(0).standard_normal(len(prob))
    both_ways = np.column_stack([prob.weight + step, prob.weight - step])
    design = fpm.SurveyDesign(prob, "weight", replicates=both_ways, scale=0.5, mse=True)
    fit = partial(estimator, "y ~ a", pair["nonprob"], hajek=False, population_size=6000)
    up, down = (fit(prob, weights=weights) for weights in both_ways.T)
    assert np.sqrt(fit(design).v1) == pytest.approx(abs(up.est - down.est) / 2, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"hajek": False, "population_size": 6000}])
def test_bootstrap_agrees_after_trimming_and_dropped_rows(pair, options):
    design = fpm.SurveyDesign(pair["prob"].assign(a=lambda f: f.a.mask(f.c > 1)), "weight")
    fit = partial(fpm.ipw, "I(10 + 3 * a) ~ a", pair["nonprob"], design, trim=0.8, **options)
    analytic, resampled = fit(), fit(variance=fpm.Bootstrap(500))
    assert resampled.se == pytest.approx(analytic.se, rel=0.1)
    assert resampled.total.se == pytest.approx(analytic.total.se, rel=0.1)


def test_replicates_of_a_weighted_subgroup_in_few_clusters(pair):
    nonprob, prob = (pair[name].assign(few=lambda f: f.c > 1.3) for name in ("nonprob", "prob"))
    cluster = (prob.c.rank() - 1).to_numpy(int) * 40 // len(prob)
    draws = np.random.default_rng(0).multinomial(39, np.full(40, 1 / 40), 60).T * 40 / 39
    replicates = draws[cluster] * prob[["weight"]].to_numpy()
    design = fpm.SurveyDesign(prob, "weight", replicates=replicates, replicate_type="bootstrap")
    fit = partial(fpm.calibration, "y ~ a", nonprob)
    refits = [fit(prob, weights=weights + 1e-9).by("few").est[True] for weights in replicates.T]
    assert fit(design).by("few").v1[True] == pytest.approx(np.var(refits, ddof=1), rel=0.05)
