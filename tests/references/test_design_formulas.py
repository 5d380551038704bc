"""The designs' resampling and effective degrees of freedom, against exact calculations."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from survey_cases import load_case

import integrativefpm as fpm
from integrativefpm import _memory
from integrativefpm._references.design import Poisson, gamma_counts, satterthwaite

# Two strata, of two clusters and of three.
FRAME = pd.DataFrame(
    {
        "x": [1.0, 4, 2, 8, 5, 7, 3, 9],
        "w": [10.0, 12, 14, 16, 18, 20, 22, 24],
        "s": list("nnnsssss"),
        "c": [1, 1, 2, 3, 4, 4, 5, 5],
        "N": [5, 5, 5, 8, 8, 8, 8, 8],
    }
)


class Given:
    """A generator whose draws are given, so that every possible draw can be gone through."""

    def __init__(self, draws):
        self.draws = np.array(draws, dtype=float)

    def random(self, *_):
        return self.draws

    choice = standard_normal = random


def assert_moments(design, draws, scale=1.0):
    """Over these equally likely draws, resampled weights have the design's mean and covariance."""
    changes = np.array([design.resample(Given(draw)) for draw in draws]) - design.weights
    assert_allclose(changes.mean(axis=0), 0, atol=1e-9 * design.weights.max())
    expected = design.covariance(np.eye(len(design.weights)))
    assert_allclose(
        scale * changes.T @ changes / len(changes), expected, atol=1e-9 * expected.max()
    )


def test_poisson():
    design, values = Poisson(np.array([0.0, 0.5, 1, 4, 10])), np.arange(10.0).reshape(5, 2)
    expected = 12 * np.outer(values[3], values[3]) + 90 * np.outer(values[4], values[4])
    assert_allclose(design.covariance(values), expected)
    many = Poisson(np.repeat(design.weights, 100_000)).resample(np.random.default_rng(0))
    assert_allclose(many.reshape(5, -1).mean(axis=1), design.weights, rtol=0.015)
    assert_allclose(many.reshape(5, -1).var(axis=1), [0, 0, 0, 12, 90], rtol=0.04)


def test_gamma_counts_sum_a_multiplier_for_each_copy():
    counts, variances = np.array([[1.0], [7], [3]]), np.array([[0.2], [0.9], [0]])
    drawn = gamma_counts(np.random.default_rng(0), counts.repeat(100_000, axis=1), variances)
    assert_allclose(drawn.mean(axis=1), counts[:, 0], rtol=0.007)
    assert_allclose(drawn.var(axis=1), (counts * variances)[:, 0], rtol=0.03)


@pytest.mark.parametrize("fpc", [None, "N"])
def test_rao_wu_over_every_possible_draw(fpc):
    design = fpm.SurveyDesign(FRAME, "w", strata="s", clusters="c", fpc=fpc)._design
    thirds = [1 / 6, 1 / 2, 5 / 6]
    assert_moments(design, itertools.product([1 / 4, 3 / 4], thirds, thirds))


@pytest.mark.parametrize("mse", [False, True])
def test_replicates_over_every_choice_of_signs(mse):
    matrix = FRAME[["w"]].to_numpy() * np.random.default_rng(0).uniform(0.2, 1.8, (8, 5))
    options = {"scale": 0.3, "rscales": [1, 2, 0, 0.5, 1], "mse": mse}
    design = fpm.SurveyDesign(FRAME, "w", replicates=matrix, **options)._design
    totals = FRAME.x @ matrix
    centre = FRAME.x @ FRAME.w if mse else totals[[0, 1, 3, 4]].mean()
    expected = 0.3 * (totals - centre) ** 2 @ options["rscales"]
    assert design.covariance(FRAME[["x"]].to_numpy()).item() == pytest.approx(expected)
    assert_moments(design, itertools.product([-1, 1], repeat=5))


def test_joint_probabilities_over_a_basis_of_normal_draws():
    single = np.linspace(0.1, 0.4, 8)
    joint = np.where(np.eye(8), single, 0.97 * np.outer(single, single))
    design = fpm.SurveyDesign(FRAME, joint_probabilities=joint)._design
    expanded = FRAME.x.to_numpy() / single
    expected = expanded @ ((joint - np.outer(single, single)) / joint) @ expanded
    assert design.covariance(FRAME[["x"]].to_numpy()).item() == pytest.approx(expected)
    assert_moments(design, [*np.eye(8), *-np.eye(8)], scale=8)


def test_satterthwaite():
    sizes, even = np.array([6.0, 2, 1, 1, 0]), np.ones(5)
    assert satterthwaite(sizes, even, 9) == pytest.approx(100 / 42)
    assert satterthwaite(sizes, even, 3) == pytest.approx(100 / 42 * 3 / 4)
    assert satterthwaite(even, np.array([9.0, 1, 0, 0, 0]), 9) == pytest.approx(100 / 82)
    assert satterthwaite(even, np.array([7.0, 3, 0, 0, 0]), 9) == pytest.approx(5)
    assert satterthwaite(even, 0 * even, 9) is None


def test_effective_degrees_of_clusters_by_their_labels_or_by_their_replicates():
    sizes = np.array([30, 10, 10, 5, 5, 5, 5, 5, 5, 5])
    cluster = np.repeat(np.arange(10), sizes)
    frame = pd.DataFrame({"c": cluster, "w": 3.0})
    values = (-1.0) ** cluster / sizes[cluster]
    by_size = np.sum(sizes**2) ** 2 / np.sum(sizes**4) * 9 / 10
    jackknife = 3 * (cluster[:, None] != np.arange(10)) * 10 / 9
    for options in ({"clusters": "c"}, {"replicates": jackknife, "replicate_type": "JK1"}):
        design = fpm.SurveyDesign(frame, "w", **options)._design
        assert design.effective_degrees(values) == pytest.approx(by_size)
        # One cluster that is 9 from the mean, and nine that are 1 from it.
        assert design.effective_degrees(1e-9 + (cluster == 9)) == pytest.approx(90**2 / (81**2 + 9))
    assert fpm.SurveyDesign(frame, "w")._design.effective_degrees(values) is None


def test_a_list_combines_the_degrees_of_freedom_of_its_surveys():
    rng = np.random.default_rng(0)
    panel = pd.DataFrame(rng.standard_normal((300, 3)), columns=["p", "q", "y"])
    panel = panel.assign(y=panel.y + panel.p + 2 * panel.q)
    slopes = np.linalg.lstsq(panel.assign(y=1), panel.y, rcond=None)[0]
    surveys, variances, degrees = [], [], []
    for name, clusters, slope in zip("pq", (12, 20), slopes[:2], strict=True):
        table = pd.DataFrame({name: rng.standard_normal(240), "c": np.arange(240) % clusters})
        surveys.append(fpm.SurveyDesign(table, np.full(240, 50.0), clusters="c"))
        variances.append(slope**2 * table.groupby("c")[name].mean().var() / clusters)
        degrees.append(clusters - 1)
    fit = fpm.calibration("y ~ p + q", panel, surveys)
    design, influence = fit._means.samples.design, fit._means.overall.prob_influence[:, 0]
    assert fit.v1 == pytest.approx(sum(variances))
    assert design.degrees_of_freedom == 11
    expected = sum(variances) ** 2 / np.sum(np.square(variances) / degrees)
    assert design.effective_degrees(influence) == pytest.approx(expected)


def test_large_designs_are_refused_before_they_are_allocated(monkeypatch):
    joint = load_case("joint").design._design
    monkeypatch.setattr(_memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(_memory, "available_memory", lambda: 100.0)
    with pytest.raises(fpm.DataError, match=r"joint probabilities of 8 rows would need"):
        fpm.SurveyDesign(FRAME, joint_probabilities=np.full((8, 8), 0.1))
    with pytest.raises(fpm.DataError, match=r"2 replicates of 8 rows would need"):
        fpm.SurveyDesign(FRAME, "w", replicates=["x", "N"], scale=1)
    with pytest.raises(fpm.DataError, match=r"bootstrap from the joint probabilities"):
        joint.resample(np.random.default_rng(0))


def test_a_list_resamples_the_size_with_its_first_survey_alone():
    first = fpm.SurveyDesign(FRAME.rename(columns={"x": "p"}), FRAME.w * 9, clusters="s")
    second = fpm.SurveyDesign(FRAME.rename(columns={"x": "q"}), "w", clusters="s")
    panel = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (40, 3)), columns=[*"pqy"])
    design = fpm.calibration("y ~ p + q", panel, [first, second])._means.samples.design
    for draw, cluster_total in ((0.25, 36), (0.75, 100)):  # the cluster that is drawn counts twice
        weights = design.resample(Given([draw]))
        assert_allclose([weights[:8].sum(), weights[8:].sum()], 9 * cluster_total)
