"""Every term of the published variances, of matching's and of the formula's check, by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from populations import TERMS, matrices, sampled
from scipy.optimize import root
from scipy.special import expit

import integrativefpm as fpm
from integrativefpm._checks.missed_terms import missed_term_notes
from integrativefpm._inference import formula_check
from integrativefpm._solvers.curves import ridge

pytestmark = pytest.mark.filterwarnings("ignore::integrativefpm.IntegrativeFPMWarning")
FAMILIES = {"y": "gaussian", "yes": "binomial", "count": "poisson"}


def poisson_variance(d, values):
    return (d * (d - 1)) @ values**2


@pytest.mark.parametrize("form", ["IPW1", "IPW2", "DR2"])
def test_chen_li_wu(pair, form):
    xb, xa, d = matrices(pair)
    y = pair["nonprob"].y.to_numpy()
    alpha = root(lambda a: xb.sum(axis=0) - (d * expit(xa @ a)) @ xa, np.zeros(6), tol=1e-13).x
    pi_b, pi_a = expit(xb @ alpha), expit(xa @ alpha)
    beta = np.linalg.lstsq(xb, y, rcond=None)[0] * (form == "DR2")
    size, r, m = np.sum(1 / pi_b), y - xb @ beta, xa @ beta
    if form == "IPW1":
        size = 6000
    else:
        r, m = r - np.average(r, weights=1 / pi_b), m - np.average(m, weights=d)
    b = np.linalg.solve(xa.T @ ((d * pi_a * (1 - pi_a))[:, None] * xa), ((1 / pi_b - 1) * r) @ xb)
    v1 = poisson_variance(d, pi_a * (xa @ b) + m) / size**2
    v2 = (1 - pi_b) @ (r / pi_b - xb @ b) ** 2 / size**2

    estimator = fpm.doubly_robust if form == "DR2" else fpm.ipw
    options = {"hajek": False, "population_size": 6000} if form == "IPW1" else {}
    fit = estimator(f"y ~ {TERMS}", **pair, **options, variance="paper")
    assert [fit.v1, fit.v2, fit.se] == pytest.approx([v1, v2, np.sqrt(v1 + v2)], rel=1e-6)
    analytic = estimator(f"y ~ {TERMS}", **pair, **options)
    change = (6000 if options else d.sum()) ** 2 * (fit.se**2 - analytic.se**2)
    assert fit.total.se**2 == pytest.approx(analytic.total.se**2 + change)
    assert any(f"standard error is {analytic.se:.4g}" in note for note in fit.notes)


@pytest.mark.parametrize(("outcome", "scale"), [("y", 1), ("yes", 1), ("yes", 3), ("count", 1)])
def test_yang_kim_song_and_the_r_package(pair, outcome, scale):
    """`scale` makes a two-valued outcome 0 or 3."""
    xb, xa, d = matrices(pair)
    pair["nonprob"] = pair["nonprob"].assign(z=scale * pair["nonprob"][outcome])
    y, family, size = pair["nonprob"].z.to_numpy(), FAMILIES[outcome], d.sum()
    inverse = {"gaussian": lambda eta: eta, "binomial": expit, "poisson": np.exp}[family]

    def parts(fit):
        alpha, beta = (
            own.reindex(fit.balance().index.insert(0, "Intercept"), fill_value=0.0)
            for own in (fit.alpha, fit.beta)
        )
        w, m = 1 + np.exp(-xb @ alpha), scale * inverse(xa @ beta)
        squares = (y - scale * inverse(xb @ beta)) ** 2
        sigma = {"gaussian": squares.mean(), "binomial": m * (scale - m), "poisson": m}[family]
        return w * (w - 2), squares, m, np.sum(d * sigma)

    fit = fpm.integrative_fpm(f"z ~ {TERMS}", **pair, family=family, penalty=None, variance="paper")
    factors, squares, m, errors = parts(fit)
    expected = np.array([poisson_variance(d, m - fit.est), factors @ squares + errors])
    assert [fit.v1, fit.v2] == pytest.approx(expected / size**2, rel=1e-6)
    if family != "poisson":
        fit = fpm.integrative_fpm(f"z ~ {TERMS}", **pair, lambda_a=0.01, lambda_b=0.01)
        factors, squares, m, errors = parts(fit)
        pooled = factors.sum() * squares.mean() if family == "gaussian" else factors @ squares
        expected = np.array([poisson_variance(d, m), pooled + errors])
        assert [fit.v1, fit.v2] == pytest.approx(expected / size**2, rel=1e-6)
        assert fit.total.se == pytest.approx(np.sqrt(expected.sum()), rel=1e-6)


def neighbours(queries, points, k):
    """(queries, points): 1/k for the k nearest points. Those that tie for last share its place."""
    distances = np.linalg.norm(queries[:, None] - points, axis=2).round(9)
    last = np.sort(distances, axis=1)[:, [k - 1]]
    nearer, tied = distances < last, distances == last
    return (nearer + tied * (k - nearer.sum(1, keepdims=True)) / tied.sum(1, keepdims=True)) / k


@pytest.mark.parametrize("size", [None, 1500], ids=["estimated", "rescaled"])
@pytest.mark.parametrize(
    ("method", "outcome", "k"), [("nearest", "y", 1), ("nearest", "y", 3), ("pmm", "yes", 5)]
)
def test_matching(method, outcome, k, size):
    pair = sampled(1, size=1200, intercept=-1.5, fraction=0.1)[0]
    nonprob, prob = (pair[name].round({"a": 0, "b": 1}) for name in ("nonprob", "prob"))  # ties
    xb, xa = (sm.add_constant(table[["a", "b"]].to_numpy()) for table in (nonprob, prob))
    y, d = nonprob[outcome].to_numpy(float), prob.weight.to_numpy()
    d = d * (size or d.sum()) / d.sum()
    family = sm.families.Binomial() if method == "pmm" else sm.families.Gaussian()
    model = sm.GLM(y, xb, family).fit(tol=1e-12)
    mb, ma = model.predict(xb), model.predict(xa)
    if method == "pmm":
        points = mb[:, None], ma[:, None]
    else:
        mixture = np.append(np.full(len(y), 1 / len(y)), d / d.sum())
        spread = np.cov(np.vstack([xb, xa])[:, 1:].T, aweights=mixture, ddof=0)
        points = [x[:, 1:] @ np.linalg.cholesky(np.linalg.inv(spread)) for x in (xb, xa)]
    donors = neighbours(points[1], points[0], k)
    # Each row's error variance, from the distance between its residual and its neighbours'.
    contrast = np.eye(len(y)) - neighbours(points[0], points[0], 4)
    sigma = (contrast @ (y - mb)) ** 2 / (contrast**2).sum(axis=1)
    # A row that donates to no one acts only through the model, and keeps its plain residual.
    sigma = np.where(donors.any(axis=0), sigma, (y - mb) ** 2)

    def expected(in_prob, in_nonprob):
        shares, total = d * in_prob / (d @ in_prob), d @ in_prob
        est = shares @ donors @ y
        noise = poisson_variance(d, in_prob * np.sqrt(donors**2 @ sigma)) / total**2
        v1 = poisson_variance(d, in_prob * (donors @ y - est)) / total**2 - noise
        effect = shares @ donors
        if method == "pmm":
            slopes = mb * (1 - mb), ma * (1 - ma)
            gap = (shares * slopes[1]) @ xa - (effect * slopes[0]) @ xb
            effect = effect + xb @ np.linalg.solve(xb.T @ (slopes[0][:, None] * xb), gap)
        excess = effect - in_nonprob / total
        return est, max(v1, 0), sigma @ excess**2 + max(sigma @ excess / total, 0), noise

    fit = fpm.mass_imputation(
        f"{outcome} ~ a + b",
        nonprob,
        prob,
        weights="weight",
        method=method,
        k=k,
        population_size=size,
    )
    est, v1, v2, noise = expected(np.ones(len(d)), 1)
    assert [fit.est, fit.v1, fit.v2] == pytest.approx([est, v1, v2], rel=1e-6)
    of_total = poisson_variance(d, donors @ y) / d.sum() ** 2 - noise if size is None else v1
    assert fit.total.se == pytest.approx(d.sum() * np.sqrt(of_total + v2), rel=1e-6)
    zone = expected((prob.zone == 1).to_numpy(), (nonprob.zone == 1).to_numpy())[:3]
    assert fit.by("zone").loc[1, ["est", "v1", "v2"]].tolist() == pytest.approx(zone, rel=1e-6)
    bias = d @ (donors @ mb - ma) / d.sum()
    assert fit._means.discrepancy() == pytest.approx(bias, rel=1e-6)


@pytest.mark.parametrize("most", [10_000, 150], ids=["all cells", "a sample of cells"])
@pytest.mark.parametrize("estimator", [fpm.integrative_fpm, fpm.calibration])
def test_the_move_that_the_check_measures(monkeypatch, estimator, most):
    """With two-valued covariates, the one further term is their product. Its penalty is fixed."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(rng.integers(2, size=(9000, 2)), columns=["p", "q"])
    people = people.assign(y=5 * people.p * people.q + people.p + rng.standard_normal(9000))
    nonprob = people[rng.random(9000) < 0.03 + 0.06 * (people.p == people.q)]
    prob = people.iloc[:400].assign(weight=rng.uniform(15, 30, 400))
    # A covariate of pure noise keeps every row in a cell of its own. It is not offered as a term.
    nonprob, prob = (table.assign(u=rng.standard_normal(len(table))) for table in (nonprob, prob))
    fit = estimator("y ~ p + q + u", nonprob, prob, weights="weight", penalty=None, check=False)
    samples, asked = fit._means.samples, []
    object.__setattr__(samples.cells, "covariates", samples.cells.covariates[:2])
    monkeypatch.setattr(ridge, "penalties", lambda *given: asked.extend(given) or np.array([20.0]))
    move = formula_check.measure_move(fit._means, np.arange(4), most, 0.0)

    rows, pb = formula_check.sample_cells(np.ones(len(nonprob)), most)
    prob_rows, pa = formula_check.sample_cells(prob.weight.to_numpy(), most)
    np.testing.assert_allclose(pb, min(most / len(nonprob), 1))
    np.testing.assert_allclose(pa, np.minimum(most * prob.weight / prob.weight.sum(), 1)[prob_rows])
    b, a = nonprob.iloc[rows], prob.iloc[prob_rows]
    w, d, size = fit.weights.to_numpy()[rows], a.weight.to_numpy(), prob.weight.sum()
    e = (w - 1) / np.average(w - 1, weights=1 / pb) * pb.mean() / pb
    xb, xa = (sm.add_constant(table[["p", "q", "u"]].to_numpy()) for table in (b, a))
    hb, ha = (4.0 * (table.p * table.q).to_numpy() for table in (b, a))
    on_x = sm.WLS(hb, xb, e).fit()
    hb, ha, r = on_x.resid, ha - on_x.predict(xa), sm.WLS(b.y.to_numpy(), xb, e).fit().resid
    gap, moments = d / pa @ ha - w / pb @ hb, e @ hb**2 + 20
    c = e @ (hb * r) / moments
    variance = poisson_variance(d, c * ha / pa) + (1 - pa) @ (c * ha * d / pa) ** 2
    variance += (w * (w - 1) / pb + (1 - pb) * (w / pb) ** 2) @ (c * hb) ** 2
    variance += (1 - pb) @ (e * hb * r * gap / moments) ** 2
    assert move.parts == pytest.approx({"p by q": gap * c / size}, rel=1e-6)
    assert move.se == pytest.approx(np.sqrt(variance) / size, rel=1e-6)
    r = r / samples.y_scale
    assert asked[2] == pytest.approx(e @ r**2, rel=1e-6)
    np.testing.assert_allclose(asked[3], (e * r) ** 2, rtol=1e-5)
    assert (
        formula_check.measure_move(fit._means, np.arange(4), most, 1.01 * abs(gap * c) / size)
        is None
    )


def test_squares_within_cells(pair):
    samples = fpm.calibration("y ~ kind", **pair)._means.samples
    by_kind = pair["nonprob"].groupby("kind", sort=False).y
    expected = by_kind.var(ddof=0) * by_kind.size() / samples.y_scale**2
    np.testing.assert_allclose(formula_check.within_squares(samples), expected)


@pytest.mark.parametrize(
    ("move_se", "se", "warns"), [(0.39, 1.9, True), (0.41, 1.9, False), (0.39, 2.1, False)]
)
def test_the_check_warns_beyond_half_a_standard_error_and_beyond_chance(move_se, se, warns):
    notes = missed_term_notes("y", {"c": -0.1, "b": -0.2, "a": -0.7}, move_se, se)
    assert ["Adjusting for a, b and the like" in note.text for note in notes] == [True] * warns
