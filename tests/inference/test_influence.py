"""Every term of the means' variances, against derivatives of estimators that are written out here.

Each estimator below is a few lines of algebra that share no code with the package. A row's
influence is the derivative of the estimate in that row's count, weight or outcome. It is taken by
a complex step, which is exact to rounding.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import integrativefpm as fpm
from integrativefpm._inference.influence import (
    EstimatingFunction,
    Linearisation,
    inflated,
    unsampled,
)
from integrativefpm._inference.means import Domains, LinearisedMeans, point_estimate
from integrativefpm._solvers.fit import Equation, Fit, Ridge

RNG = np.random.default_rng(0)


def people(rows, shift):
    """x has few values, so that rows share cells. g forms subgroups that the models lack."""
    x = np.round(2 * RNG.normal(shift, 1, rows)).clip(-4, 5) / 2
    return pd.DataFrame({"x": x, "z": RNG.integers(2, size=rows), "g": RNG.integers(2, size=rows)})


B, A = people(160, 0.5), people(100, 0.0)
B["n"], A["d"] = RNG.integers(1, 4, len(B)), RNG.uniform(3, 12, len(A))
B["gaussian"] = 10 + 3 * B.x + B.x**2 + 2 * B.g + RNG.normal(size=len(B))
B["binomial"] = (RNG.random(len(B)) < 1 / (1 + np.exp(0.3 - 0.6 * B.x))) * 1
B["poisson"] = RNG.poisson(np.exp(0.8 + 0.3 * B.x + 0.3 * B.g))
XB, XA = (np.column_stack([np.ones(len(each)), each.x, each.z]) for each in (B, A))
C, D = B.n.to_numpy(float), A.d.to_numpy()
MEMBERS = {g: [(each.g == g).to_numpy() | (g is None) for each in (B, A)] for g in (None, 0, 1)}
MEANS = {"gaussian": lambda t: t, "binomial": lambda t: 1 / (1 + np.exp(-t)), "poisson": np.exp}
SLOPES = {"gaussian": np.ones_like, "binomial": lambda m: m * (1 - m), "poisson": lambda m: m}


def parts(name, family, theta, c, d, y):
    """An estimator's equations, w, m in both samples, and the weights behind its leverage."""
    alpha, beta, line = theta[:3], theta[3:6], theta[6:]
    m, m_a = MEANS[family](XB @ beta), MEANS[family](XA @ beta)
    slope, slope_a = SLOPES[family](m), SLOPES[family](m_a)
    w, outcome = 1 + np.exp(-XB @ alpha), (c * (y - m)) @ XB
    score, idle = c @ XB - (d / (1 + np.exp(-XA @ alpha))) @ XA, line  # the pseudo-likelihood's
    smoother, none = slope, (0 * m, 0 * m_a)
    if name == "joint":
        score, outcome = (c * w * slope) @ XB - (d * slope_a) @ XA, (c * (w - 1) * (y - m)) @ XB
        smoother = (w - 1) * slope
    elif name == "ipw":
        (m, m_a), smoother = none, None
    elif name == "odds":  # a regression on the stacked rows, times a model of the design weights
        rows = d / D  # more of a row's weight is more of that row
        score = (c * (1 - 1 / w)) @ XB - (rows / (1 + np.exp(-XA @ alpha))) @ XA
        outcome, w = (d - rows * np.exp(XA @ beta)) @ XA, (w - 1) * np.exp(XB @ beta)
        (m, m_a), smoother = none, None
    elif name in ("linear", "raking"):
        w = 1 + XB @ alpha if name == "linear" else np.exp(XB @ alpha)
        score, (m, m_a) = (c * w) @ XB - d @ XA, none
        smoother = np.ones(len(w)) if name == "linear" else w
    elif name == "model":
        w = line[0] + line[1] * m
        idle, (m, m_a) = [c @ w - d.sum(), c @ (w * m) - d @ m_a], none
    elif name == "imputation":
        w = 0 * w
    return np.concatenate([score, outcome, idle]), w, m, m_a, smoother


def estimates(name, family, theta, c, d, y, size):
    """The overall mean, each subgroup's, and the total."""
    _, w, m, m_a, _ = parts(name, family, theta, c, d, y)
    found = []
    for group, (in_b, in_a) in MEMBERS.items():
        n_a = d @ in_a
        n_b = n_a if name == "imputation" or (name == "joint" and group is None) else (c * w) @ in_b
        n_a, n_b = (size, size) if size and group is None else (n_a, n_b)
        found.append((c * w * (y - m)) @ in_b / n_b + (d * m_a) @ in_a / n_a)
    return np.array([*found, found[0] * (size or d.sum())])


def derivatives(function, at):
    return np.array([function(at + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(at))])


def independent(name, family, d=D, size=None):
    """The estimates; their derivatives in counts, design weights and outcomes; 1 / (1 - h); m."""
    data = [C, d, B[family].to_numpy(float)]

    def equations(theta, data=data):
        return parts(name, family, theta, *data)[0]

    start = np.zeros(8)
    if name == "joint":  # from zero, its equations lead to a false root
        start = root(lambda theta: parts("separate", family, theta, *data)[0], start).x
    theta = root(equations, start, tol=1e-14).x
    assert np.abs(equations(theta)).max() < 1e-8
    inverse = np.linalg.inv(derivatives(equations, theta).T)

    def moved(which, values):
        """The estimates after one Newton step, which is exact for so small a change."""
        changed = [values if place == which else each for place, each in enumerate(data)]
        return estimates(name, family, theta - inverse @ equations(theta, changed), *changed, size)

    slopes = [derivatives(lambda v, i=i: moved(i, v), data[i]) for i in range(3)]
    *_, m, _, s = parts(name, family, theta, *data)
    h = 0 * C if s is None else s * np.diag(XB @ np.linalg.solve(XB.T * (C * s) @ XB, XB.T))
    return estimates(name, family, theta, *data, size), *slopes, 1 / (1 - h), m


CALLS = {
    "joint": (fpm.integrative_fpm, {"penalty": None}),
    "separate": (fpm.doubly_robust, {}),
    "ipw": (fpm.ipw, {}),
    "odds": (fpm.ipw, {"propensity": "odds"}),
    "linear": (fpm.calibration, {}),
    "raking": (fpm.calibration, {"method": "raking"}),
    "model": (fpm.calibration, {"method": "model"}),
    "imputation": (fpm.mass_imputation, {}),
}


def fitted(name, family, prob=A, nonprob=B, **more):
    estimator, options = CALLS[name]
    options = options | more | {"weights": "d" if isinstance(prob, pd.DataFrame) else None}
    return estimator(
        f"{family} ~ x + z", nonprob, prob, family=family, freq_weights="n", check=False, **options
    )


def subgroups(fit):
    return fit._means.estimate(Domains(*(each.g.to_numpy()[:, None] == [0, 1] for each in (B, A))))


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "family", "size"),
    [
        ("joint", "gaussian", None),
        ("joint", "binomial", None),
        ("joint", "poisson", 800),
        ("separate", "poisson", None),
        ("separate", "gaussian", 800),
        ("ipw", "gaussian", None),
        ("ipw", "gaussian", 800),
        ("odds", "gaussian", None),
        ("linear", "gaussian", None),
        ("raking", "gaussian", None),
        ("model", "binomial", None),
        ("imputation", "gaussian", None),
        ("imputation", "poisson", None),
    ],
)
def test_the_mean_its_subgroups_and_the_total(name, family, size):
    fit = fitted(name, family, **({"population_size": size, "hajek": False} if size else {}))
    est, by_count, by_weight, by_outcome, inflation, m = independent(name, family, size=size)
    v1 = by_weight.T * (D**2 - D) @ by_weight
    population = size or D.sum()
    effective = population * by_outcome[:, 0] / C
    if name == "imputation":
        # The error is that of the predictions for the units outside nonprob, and of those units.
        sizes = np.array([population, *A.groupby("g").d.sum(), 1])
        members = np.column_stack([np.ones(len(B)), B.g == 0, B.g == 1, np.ones(len(B))])
        excess = by_outcome / C[:, None] - members / sizes
        squares = C * (inflation * (B[family].to_numpy() - m)) ** 2
        v2 = excess.T * squares @ excess + np.diag(squares @ excess / sizes)
    else:
        staying_out = np.where(effective < 0, 1, np.maximum(1 - 1 / effective, 0))
        v2 = by_count.T * (C * inflation**2 * staying_out) @ by_count
    close([fit.est, fit.v1, fit.v2], [est[0], v1[0, 0], v2[0, 0]])
    close(fit.se**2, v1[0, 0] + v2[0, 0])
    close(fit.total, [est[3], np.sqrt(v1[3, 3] + v2[3, 3])])
    means = fit._means
    close(point_estimate(means.samples, means.fit), est[0])
    close(means.effective_weights[means.samples.nonprob_cell], effective)
    found = subgroups(fit)
    close(found.est, est[1:3])
    close(found.v1, v1[1:3, 1:3])
    close(found.v2, v2[1:3, 1:3])
    close(fit.naive, np.average(B[family], weights=C))


def test_weights_that_are_scaled_to_a_population_size():
    fit, scale = fitted("joint", "gaussian", population_size=2000), 2000 / D.sum()
    est, _, by_weight, *_ = independent("joint", "gaussian", d=scale * D)
    close([fit.est, fit.v1], [est[0], ((scale * D) ** 2 - scale * D) @ by_weight[:, 0] ** 2])
    close(fit.total, [2000 * fit.est, 2000 * fit.se])


def test_a_known_size_is_cut_by_the_estimated_share_of_dropped_rows():
    dropped = np.array([20.0, 35.0])
    prob = pd.concat([A, pd.DataFrame({"z": 0, "g": 0, "d": dropped})], ignore_index=True)
    fit = fitted("joint", "gaussian", prob, population_size=900, hajek=False)
    every = np.append(D, dropped)
    size = 900 * D.sum() / every.sum()
    est, _, by_weight, *_ = independent("joint", "gaussian", size=size)
    through_size = derivatives(lambda d: est[0] * size / (900 * d[:-2].sum() / d.sum()), every)
    influence = np.append(by_weight[:, 0], [0, 0]) + through_size
    close([fit.est, fit.v1], [est[0], (every**2 - every) @ influence**2])


@pytest.mark.parametrize("name", ["imputation", "linear"])
def test_each_replicate_is_divided_by_its_size_among_the_rows_that_matter(name):
    replicates = D[:, None] * np.random.default_rng(1).uniform(0.2, 1.8, (len(A), 12))
    design = fpm.SurveyDesign(
        A, "d", replicates=replicates, replicate_type="other", scale=0.1, rscales=1, mse=True
    )
    fit, by_weight = fitted(name, "gaussian", design), independent(name, "gaussian")[2]
    found = [fit.v1, *subgroups(fit).v1.diagonal()]
    for place, group in enumerate([None, 0, 1]):
        # Calibration's subgroups depend on every row of the reference, through the totals.
        rows = (A.g == group).to_numpy() | (group is None or name == "linear")
        shifts = by_weight[:, place] @ (replicates - D[:, None]) * (rows @ D) / (rows @ replicates)
        close(found[place], 0.1 * shifts @ shifts)


def test_a_ridge_penalty_enters_the_jacobian_and_its_leverage_the_inflation():
    """Linear weights 1 + x'θ that meet the totals only up to -ridge·θ."""
    samples = fitted("linear", "gaussian")._means.samples
    cells, ridge, y = samples.cells, np.array([0.0, 40.0, 90.0]), samples.outcome
    x, x_prob = cells.x_nonprob[samples.nonprob_cell], cells.x_prob[samples.prob_cell]

    def theta(c, d):
        return np.linalg.solve(x.T * c @ x + np.diag(ridge), d @ x_prob - c @ x)

    w, ones = 1 + cells.x_nonprob @ theta(C, D), np.ones(len(cells.counts))
    slopes, in_prob = {"w": (-cells.counts, None)}, np.ones(len(cells.design_weights))
    equation = Equation(np.arange(3), slopes, -w, prob=in_prob, weight_slope=ones, ridge=ridge)
    engine = Linearisation(samples, Fit({"w": equation}, w))
    found = engine.influences(EstimatingFunction(y[:, None]))
    close(found.nonprob[:, 0], derivatives(lambda c: (c * (1 + x @ theta(c, D))) @ y, C))
    close(found.prob[:, 0], derivatives(lambda d: (C * (1 + x @ theta(C, d))) @ y, D))
    close(engine.inflation, 1)
    both = Fit(smoother=(np.arange(1), ones), ridge=Ridge((ones, ones), ones, 0.2 * ones))
    close(Linearisation(samples, both).inflation, 1 / (1 - 0.2 - 1 / C.sum()))


def test_the_cap_on_leverage_and_the_correction_for_a_finite_population():
    close(inflated(np.array([0, 0.5, 0.95, 1])), [1, 2, 20, 20])
    close(unsampled(np.array([-3, -0.5, 0, 0.5, 1, 1.25, 4])), [1, 1, 0, 0, 0, 0.2, 0.75])


def test_a_separated_row_keeps_an_equal_share_of_the_population():
    rows = B.assign(binomial=B.binomial * B.z)
    means = fitted("imputation", "binomial", nonprob=rows)._means
    weights = means.effective_weights[means.samples.nonprob_cell]
    close(weights[B.z == 0], D.sum() / C.sum())
    assert not np.isclose(weights[B.z == 1], D.sum() / C.sum()).any()


def test_the_prediction_of_missing_covariates_adds_to_both_variances():
    """`filling_influences` has its own tests. Here it must get the right terms, and be added."""
    nonprob, prob = (each.assign(x=each.x.mask(each.index % 5 == 0)) for each in (B, A))
    fit = fitted("raking", "gaussian", prob, nonprob, missing="keep")
    means, samples = fit._means, fit._means.samples
    plain = LinearisedMeans(replace(samples, filling=None), means.fit).overall
    terms = (B[["gaussian"]].to_numpy() - fit.est) / D.sum()
    in_b, in_a = samples.filling_influences(terms, means.fit.weights, np.arange(3))
    assert C @ in_b[:, 0] ** 2 > 1e-4 * fit.v2
    close(fit.v2 - plain.v2.item(), C @ in_b[:, 0] ** 2)
    close(fit.v1, (D**2 - D) @ (plain.prob_influence + in_a)[:, 0] ** 2)
