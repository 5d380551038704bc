"""Small simulated populations, and the estimators as a list to parametrise over."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import integrativefpm as fpm

TERMS = "a + b + c + kind"
SMOOTH = {
    "integrative_fpm": fpm.integrative_fpm,
    "joint": partial(fpm.integrative_fpm, penalty=None),
    **{
        f"ipw-{name}": partial(fpm.ipw, propensity=name)
        for name in ("pseudo_ml", "calibration", "pooled_weighted", "odds", "pooled")
    },
    "ipw-probit": partial(fpm.ipw, link="probit"),
    "ipw-cloglog-calibration": partial(fpm.ipw, link="cloglog", propensity="calibration"),
    "glm": fpm.mass_imputation,
    "doubly_robust": fpm.doubly_robust,
    "doubly_robust-odds": partial(fpm.doubly_robust, propensity="odds", link="probit"),
    **{name: partial(fpm.calibration, method=name) for name in ("linear", "raking", "model")},
}
EVERY = SMOOTH | {name: partial(fpm.mass_imputation, method=name) for name in ("nearest", "pmm")}


def each(estimators, but=()):
    names = [name for name in estimators if name not in but]
    return pytest.mark.parametrize("estimator", [estimators[name] for name in names], ids=names)


def sampled(seed, size=6000, intercept=-2.0, fraction=0.07):
    """An estimator's keyword arguments, and the population. Outcomes are y, yes and count."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.standard_normal((3, size))
    kind = rng.choice(["p", "q", "r"], size)
    signal = a + 0.5 * b + (kind == "q")
    people = pd.DataFrame(
        {"a": a, "b": b, "c": c, "kind": kind, "zone": rng.integers(3, size=size)}
    )
    inclusion = fraction * np.where(a > 0, 1.3, 0.7)
    prob = people.assign(weight=1 / inclusion)[rng.random(size) < inclusion]
    people["y"] = 3 + signal + rng.standard_normal(size)
    people["yes"] = (rng.random(size) < expit(signal)).astype(int)
    people["count"] = rng.poisson(np.exp(0.4 * signal))
    nonprob = people[rng.random(size) < expit(intercept + 0.5 * a + 0.4 * (kind == "r"))]
    return {"nonprob": nonprob, "prob": prob, "weights": "weight"}, people


def matrices(pair):
    """Both design matrices of TERMS, from patsy, and the design weights."""
    import patsy

    nonprob, prob = (np.asarray(patsy.dmatrix(TERMS, pair[name])) for name in ("nonprob", "prob"))
    order = [0, 3, 4, 5, 1, 2]  # patsy puts the categorical term first
    return nonprob[:, order], prob[:, order], pair["prob"].weight.to_numpy()


def figures(fit):
    return pytest.approx([fit.est, fit.se], rel=1e-7)
