"""A survey's weights in other units, with the population's size given, change no figure."""

import numpy as np
import pandas as pd
from populations import EVERY, TERMS, each, sampled

import integrativefpm as fpm

PAIR = sampled(0, size=3000)[0]
SURVEY = PAIR["prob"].assign(psu=np.arange(len(PAIR["prob"])) // 3)
SIZE = SURVEY.weight.sum()
DESIGNS = [fpm.SurveyDesign(SURVEY, SURVEY.weight / unit, clusters="psu") for unit in (1, 7)]


def assert_same(ask):
    first, second = (pd.DataFrame(ask(design))[["est", "se"]] for design in DESIGNS)
    pd.testing.assert_frame_equal(first, second, rtol=1e-7)


@each({name: EVERY[name] for name in ("joint", "ipw-pseudo_ml", "glm", "raking", "nearest", "pmm")})
def test_an_estimator_and_its_subgroups(estimator):
    def ask(design):
        fit = estimator(f"y ~ {TERMS}", PAIR["nonprob"], design, population_size=SIZE, check=False)
        return pd.concat([fit.to_frame(), fit.by("zone")])

    assert_same(ask)


def test_the_bootstrap():
    call = {"nonprob": PAIR["nonprob"], "population_size": SIZE, "variance": fpm.Bootstrap(5)}
    assert_same(lambda design: fpm.doubly_robust("y ~ a", prob=design, **call).to_frame())


def test_weights_and_small_areas():
    call = {"nonprob": PAIR["nonprob"], "population_size": SIZE}
    assert_same(lambda design: fpm.weigh("~ a", prob=design, **call).total("y", by="kind"))
    assert_same(lambda design: fpm.mrp("y ~ a", prob=design, area="kind", **call).to_frame())
