"""Each estimator against statsmodels, SciPy's root finder, or its formula."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from populations import TERMS, figures, matrices, sampled
from scipy.optimize import root
from scipy.spatial.distance import cdist
from scipy.special import expit

import integrativefpm as fpm

KNOWN = {"hajek": False, "population_size": 6000}
MEANS = {"y": lambda eta: eta, "yes": expit, "count": np.exp}
SLOPES = {"y": np.ones_like, "yes": lambda m: m * (1 - m), "count": lambda m: m}
FAMILIES = {"y": "gaussian", "yes": "binomial", "count": "poisson"}


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("outcome", MEANS)
def test_joint_equations_and_their_variances(pair, outcome, known):
    """With a known N this is Chen, Li & Wu's Kim-Haziza estimator, their eq. 4.1 to 4.3."""
    (xb, xa, d), y = matrices(pair), pair["nonprob"][outcome].to_numpy()
    mean, slope = MEANS[outcome], SLOPES[outcome]

    def parts(theta):
        return 1 + np.exp(-xb @ theta[:6]), mean(xb @ theta[6:]), mean(xa @ theta[6:])

    def equations(theta):
        w, mb, ma = parts(theta)
        return np.r_[((w - 1) * (y - mb)) @ xb, (w * slope(mb)) @ xb - (d * slope(ma)) @ xa] / 6000

    solved = root(equations, np.r_[-2, np.zeros(11)], tol=1e-13)
    assert np.abs(solved.fun).max() < 1e-10
    (w, mb, ma), size = parts(solved.x), 6000 if known else d.sum()
    est = (w @ (y - mb) + d @ ma) / size
    v1 = (d * (d - 1)) @ (ma - (0 if known else est)) ** 2 / size**2
    curvature = (w - 1) * slope(mb)
    hat = curvature * np.einsum("ij,ji->i", xb, np.linalg.solve((xb.T * curvature) @ xb, xb.T))
    v2 = (w * (w - 1)) @ ((y - mb) / (1 - hat)) ** 2 / size**2
    sigma = np.mean((y - mb) ** 2) * np.ones_like(ma) if outcome == "y" else slope(ma)
    paper_v2 = ((w * (w - 2)) @ (y - mb) ** 2 + d @ sigma) / size**2

    options = {"penalty": None, "family": FAMILIES[outcome], **(KNOWN if known else {})}
    fit = fpm.integrative_fpm(f"{outcome} ~ {TERMS}", **pair, **options)
    assert [fit.est, fit.v1, fit.v2] == pytest.approx([est, v1, v2], rel=1e-7)
    np.testing.assert_allclose(np.r_[fit.alpha, fit.beta], solved.x, atol=1e-7)
    np.testing.assert_allclose(fit.sampling_score, 1 / w, rtol=1e-7)
    paper = fpm.integrative_fpm(f"{outcome} ~ {TERMS}", **pair, **options, variance="paper")
    assert [paper.v1, paper.v2] == pytest.approx([v1, paper_v2], rel=1e-7)


def test_a_negative_published_variance_is_an_error():
    rng = np.random.default_rng(0)
    nonprob = pd.DataFrame({"x": rng.standard_normal(900)})
    nonprob["y"] = rng.poisson(2 * rng.gamma(0.3, 1 / 0.3, 900))
    with pytest.raises(fpm.DataError, match="negative V2"):
        fpm.integrative_fpm(
            "y ~ 1",
            nonprob,
            nonprob[["x"]][:250],
            weights=[5] * 250,
            family="poisson",
            variance="paper",
        )


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("propensity", ["pooled", "pooled_weighted", "odds"])
def test_stacked_propensities_match_statsmodels(pair, propensity, link):
    (xb, xa, d), y = matrices(pair), pair["nonprob"].y
    weights = np.r_[np.ones(len(xb)), d if propensity == "pooled_weighted" else np.ones(len(xa))]
    function = {"logit": "Logit", "probit": "Probit", "cloglog": "CLogLog"}[link]
    family = sm.families.Binomial(getattr(sm.families.links, function)())
    model = sm.GLM(np.r_[np.ones(len(xb)), 0 * d], np.vstack([xb, xa]), family, var_weights=weights)
    score = model.fit(tol=1e-13).predict(xb)
    if propensity == "odds":
        score = (
            score / (1 - score) / sm.GLM(d, xa, sm.families.Poisson()).fit(tol=1e-13).predict(xb)
        )
    fit = fpm.ipw(f"y ~ {TERMS}", **pair, propensity=propensity, link=link)
    np.testing.assert_allclose(fit.sampling_score, score, rtol=1e-6)
    assert fit.est == pytest.approx(np.average(y, weights=1 / score))


@pytest.mark.parametrize("propensity", ["pooled", "pooled_weighted"])
@pytest.mark.parametrize("estimator", [fpm.ipw, fpm.doubly_robust])
def test_biased_propensities_say_so(pair, estimator, propensity):
    with pytest.warns(fpm.IntegrativeFPMWarning, match="bias"):
        estimator(f"y ~ {TERMS}", **pair, propensity=propensity)


@pytest.mark.parametrize("outcome", MEANS)
def test_prediction_and_doubly_robust_match_statsmodels(pair, outcome):
    (xb, xa, d), y = matrices(pair), pair["nonprob"][outcome].to_numpy()
    model = sm.GLM(y, xb, getattr(sm.families, FAMILIES[outcome].title())()).fit(tol=1e-13)
    options = {"formula": f"{outcome} ~ {TERMS}", "family": FAMILIES[outcome], **pair}
    imputed = fpm.mass_imputation(**options)
    np.testing.assert_allclose(imputed.beta, model.params, atol=1e-8)
    assert imputed.est == pytest.approx(np.average(model.predict(xa), weights=d))
    assert imputed.weights is imputed.sampling_score is imputed.alpha is None

    theta = root(lambda t: xb.sum(axis=0) - (d * expit(xa @ t)) @ xa, np.zeros(6), tol=1e-13).x
    w, residual = 1 / expit(xb @ theta), y - model.predict(xb)
    assert fpm.ipw(**options, **KNOWN).est == pytest.approx(w @ y / 6000)
    assert fpm.doubly_robust(**options).est == pytest.approx(imputed.est + w @ residual / w.sum())
    dr1 = (w @ residual + d @ model.predict(xa)) / 6000
    assert fpm.doubly_robust(**options, **KNOWN).est == pytest.approx(dr1)

    line = np.polyfit(model.predict(xb), y, 1)
    assert fpm.calibration(**options, method="model").est == pytest.approx(
        np.polyval(line, imputed.est)
    )


def test_trimming(pair):
    plain = fpm.ipw(f"y ~ {TERMS}", **pair).weights
    capped = plain.clip(upper=np.quantile(plain, 0.9, method="inverted_cdf"))
    fit = fpm.ipw(f"y ~ {TERMS}", **pair, trim=0.9)
    np.testing.assert_allclose(fit.weights, capped * plain.sum() / capped.sum())
    assert f"weights of {(capped < plain).sum()} rows" in " ".join(fit.notes)


@pytest.mark.parametrize("k", [1, 4])
@pytest.mark.parametrize("method", ["nearest", "pmm"])
def test_matching_against_brute_force(pair, method, k):
    (xb, xa, d), y = matrices(pair), pair["nonprob"].y.to_numpy()
    if method == "pmm":
        beta = np.linalg.lstsq(xb, y, rcond=None)[0]
        distance = np.abs((xa @ beta)[:, None] - xb @ beta)
    else:
        mixture = np.r_[np.full(len(xb), 1 / len(xb)), d / d.sum()]
        covariance = np.cov(np.vstack([xb, xa])[:, 1:].T, aweights=mixture)
        distance = cdist(xa[:, 1:], xb[:, 1:], "mahalanobis", VI=np.linalg.inv(covariance))
    expected = np.average(y[distance.argsort(axis=1)[:, :k]].mean(axis=1), weights=d)
    assert fpm.mass_imputation(f"y ~ {TERMS}", **pair, method=method, k=k).est == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("k", "expected"), [(1, 4.0), (2, 4.0), (5, (16 + 100) / 5)])
def test_ties_are_shared_by_rows(k, expected):
    nonprob = pd.DataFrame({"x": [-1, 1, 1, 1, 5, 9], "y": [1, 3, 5, 7, 100, 1000]})
    prob = pd.DataFrame({"x": [0, 0], "weight": [50, 70]})
    fit = fpm.mass_imputation("y ~ x", nonprob, prob, weights="weight", method="nearest", k=k)
    assert fit.est == pytest.approx(expected)


def test_inexact_matches_are_reported():
    data = fpm.datasets.yang_kim_song()
    with pytest.warns(fpm.IntegrativeFPMWarning, match="Inexact matches"):
        fpm.mass_imputation("y ~ .", data.nonprob, data.prob, weights="weight", method="nearest")


@pytest.mark.parametrize("estimator", [fpm.integrative_fpm, fpm.doubly_robust, fpm.mass_imputation])
@pytest.mark.parametrize("level", ["p", "q"])
def test_separation_gives_the_limit(pair, estimator, level):
    nonprob, prob = pair["nonprob"], pair["prob"]
    pair["nonprob"] = nonprob.assign(yes=nonprob.yes.mask(nonprob.kind == level, 1))
    fit = estimator("yes ~ kind", **pair, penalty=None)
    shares = prob.groupby("kind").weight.sum() / prob.weight.sum()
    assert fit.est == pytest.approx(shares @ pair["nonprob"].groupby("kind").yes.mean())
    assert "separated by kind = " in " ".join(fit.notes)


def test_unreachable_totals_name_the_column(pair):
    pair["prob"] = pair["prob"].assign(b=lambda frame: frame.b + 10)
    with pytest.raises(fpm.ConvergenceError, match="at fault are b:"):
        fpm.calibration(f"y ~ {TERMS}", **pair, method="raking")


@pytest.mark.parametrize(
    "estimator", [fpm.ipw, fpm.doubly_robust, fpm.mass_imputation, fpm.calibration]
)
def test_a_cell_that_nonprob_lacks(pair, estimator):
    pair["nonprob"] = pair["nonprob"].query("not (kind == 'r' and zone == 2)")
    with pytest.raises(fpm.ConvergenceError, match="kind = 'r' with zone = 2"):
        estimator("y ~ kind * C(zone)", **pair)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (fpm.ipw, {"propensity": "forest"}, "propensity must be one of"),
        (fpm.ipw, {"link": "log"}, "link must be one of"),
        (fpm.ipw, {"trim": 5}, "quantile"),
        (fpm.ipw, {"link": "probit", "variance": "paper"}, "no published variance"),
        (fpm.ipw, {"keep": "a"}, "keep has no effect"),
        (fpm.ipw, {"hajek": False}, "needs population_size"),
        (fpm.ipw, {"penalty": fpm.Penalty(lambda_beta=1)}, "lambda_alpha"),
        (fpm.doubly_robust, {"variance": "paper", **KNOWN}, "for DR2"),
        (fpm.mass_imputation, {"k": 3}, "has none"),
        (fpm.mass_imputation, {"method": "pmm", "k": 10**6}, "only"),
        (fpm.mass_imputation, {"sampling_formula": "~ a"}, "no sampling score"),
        (fpm.mass_imputation, {"link": "probit"}, "no sampling score"),
        (fpm.mass_imputation, {"method": "pmm", "variance": fpm.Bootstrap()}, "not valid"),
        (fpm.calibration, {"variance": "paper"}, "no published variance"),
        (fpm.calibration, {"lambda_a": 1}, "integrative_fpm"),
        (fpm.compare, {"variance": "paper"}, "published variance"),
    ],
)
def test_a_choice_that_cannot_apply(pair, estimator, options, message):
    with pytest.raises(fpm.DataError, match=message):
        estimator(f"y ~ {TERMS}", **pair, **options)


def test_compare_is_each_default_on_one_matrix(pair):
    compared = fpm.compare(f"yes ~ {TERMS}", **pair)
    for name, fit in compared.items():
        alone = (
            partial(fpm.integrative_fpm, flexible=True)
            if name == "flexible"
            else getattr(fpm, name)
        )
        assert [fit.est, fit.se] == figures(alone(f"yes ~ {TERMS}", **pair))
    assert len({id(fit._means.samples) for fit in compared.values()}) == 1
    table, yes = compared.to_frame(), pair["nonprob"].yes
    assert list(table.estimator) == ["naive", *compared]
    assert list(table.loc[0, ["est", "se"]]) == pytest.approx([yes.mean(), yes.sem()])
    assert len(fpm.compare(f"y + yes ~ {TERMS}", **pair).to_frame()) == 14
    assert len(fpm.compare(f"y + yes ~ {TERMS}", **pair, flexible=False).to_frame()) == 12


def test_compare_says_why_an_estimator_is_absent():
    pair, people = sampled(0)
    margins = fpm.Totals({"kind": people.kind.value_counts()})
    with pytest.warns(fpm.IntegrativeFPMWarning, match="ipw is left out"):
        compared = fpm.compare("y ~ kind", pair["nonprob"], margins)
    assert list(compared) == ["integrative_fpm", "mass_imputation", "calibration"]


def test_a_separating_slope(pair):
    formula = f"I(a + b > 0) ~ {TERMS}"
    with pytest.warns(fpm.IntegrativeFPMWarning, match="refit uses a linear one"):
        fit = fpm.integrative_fpm(formula, **pair)
    assert abs(fit.est - 0.5) < 3 * fit.se
    with pytest.raises(fpm.ConvergenceError, match="separated along a, b"):
        fpm.mass_imputation(formula, **pair)


def test_an_outcome_that_is_a_covariate_in_disguise(pair):
    pair["nonprob"] = pair["nonprob"].assign(yes=lambda frame: frame.kind == "q")
    share = np.average(pair["prob"].kind == "q", weights=pair["prob"].weight)
    for fit in (
        fpm.mass_imputation("yes ~ kind + a", **pair),
        fpm.integrative_fpm("yes ~ kind", **pair),
    ):
        assert [fit.est, fit.v2] == pytest.approx([share, 0], abs=1e-8)
        assert np.isfinite(fit.to_frame().select_dtypes("number")).all(axis=None)
