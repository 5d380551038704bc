"""Effective degrees of freedom, against Satterthwaite's formula, and the warning on them."""

import numpy as np
import pandas as pd
import pytest

from integrativefpm import SurveyDesign
from integrativefpm._checks.few_clusters import few_cluster_notes
from integrativefpm._references.design import Complete, Poisson

EQUAL, UNEQUAL = np.full(40, 10), np.array([100, 80, 60] + [5] * 37)


def sample(sizes, jackknife=False):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    frame = pd.DataFrame({"cluster": cluster, "w": 50.0})
    options = {"clusters": "cluster"}
    if jackknife:
        options = {"replicates": 50 * 40 / 39 * (1 - np.eye(40))[cluster], "replicate_type": "JK1"}
    values = np.random.default_rng(0).normal(size=len(frame))
    return SurveyDesign(frame, "w", **options)._design, values


@pytest.mark.parametrize("jackknife", [False, True])
def test_degrees_follow_the_clusters_sizes(jackknife):
    design, values = sample(EQUAL, jackknife)
    assert design.effective_degrees(values) == pytest.approx(39)
    assert few_cluster_notes(design, values, 1, 0) == []
    design, values = sample(UNEQUAL, jackknife)
    expected = 39 / 40 * np.sum(UNEQUAL**2.0) ** 2 / np.sum(UNEQUAL**4.0)
    assert design.effective_degrees(1e-9 * values) == pytest.approx(expected)
    assert few_cluster_notes(design, values, 1, 1)[0].serious
    assert few_cluster_notes(design, values, 1, 20) == []


@pytest.mark.parametrize("jackknife", [False, True])
def test_one_cluster_apart_from_the_rest(jackknife):
    design, values = sample(EQUAL, jackknife)
    assert design.effective_degrees(values + 50 * (np.arange(400) < 10)) < 1.5
    assert design.effective_degrees(0 * values) is None


def test_designs_without_clusters():
    weights = np.arange(2.0, 50)
    rows = SurveyDesign(pd.DataFrame({"w": weights}), "w")._design
    for design in (Poisson(weights), Complete(weights), rows):
        assert design.effective_degrees(weights) is None
