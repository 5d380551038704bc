"""The whole method again, on single rows and with dense matrices, as docs/method.md states it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from scipy.stats import norm

import integrativefpm as fpm
from integrativefpm._solvers.multilevel import joint_mode

# For each family: the mean, its slope, the cumulant and the link.
FAMILIES = {
    "binomial": (expit, lambda x: expit(x) * expit(-x), lambda x: np.logaddexp(0, x), logit),
    "poisson": (np.exp, np.exp, np.exp, np.log),
    "gaussian": (lambda x: x, np.ones_like, lambda x: x * x / 2, lambda x: x),
}


def simulate(family, areas, seed):
    """A census of people, and a panel that has a third of them and nobody in the last area."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), rng.integers(20, 200, areas) * 8 // areas + 20)
    size = len(area)
    people = pd.DataFrame({"area": area, "sex": rng.integers(2, size=size)})
    people["age"], people["x"] = rng.choice(list("abc"), size), rng.integers(4, size=size)
    predictor = rng.normal(0, 0.6, areas)[area] + (people.age == "a") - 0.3 * people.x + people.sex
    outcomes = {
        "binomial": rng.random(size) < expit(predictor - 1),
        "poisson": rng.poisson(np.exp(predictor) * rng.gamma(4, 0.25, size)),
        "gaussian": 10 + 3 * rng.normal(predictor, 1.5),
    }
    seen = (rng.random(size) < 0.25 + 0.2 * people.sex) & (area < areas - 1)
    return people.assign(y=outcomes[family].astype(float)), seen.to_numpy()


def dense_design(people, seen):
    """The blocks of y ~ sex + x + age + sex:age + x:age: area, age, sex:age, x:age, unpooled."""

    def dummies(*names):
        return pd.get_dummies(people.groupby(list(names)).ngroup()).to_numpy(float)

    numbers = people[["sex", "x"]].to_numpy(float)
    mixture = (seen / seen.sum() + 1 / len(people)) / 2
    centred = numbers - mixture @ numbers
    unpooled = np.column_stack([np.ones(len(people)), centred / np.sqrt(mixture @ centred**2)])
    slopes = (
        dummies("age") * ((numbers[:, 1] - numbers[:, 1].mean()) / numbers[:, 1].std())[:, None]
    )
    blocks = [dummies("area"), dummies("age"), dummies("sex", "age"), slopes, unpooled]
    return np.hstack(blocks), np.repeat(range(5), [block.shape[1] for block in blocks])


def dense_mrp(people, seen, family):
    """Each area's estimate, its variances from the model and from people, and the terms' sds."""
    mean, slope, cumulant, link = FAMILIES[family]
    everyone, term = dense_design(people, seen)
    z, y = everyone[seen], people.y[seen].to_numpy()
    offset, scale = {"binomial": (0, 1), "poisson": (0, y.mean())}.get(family, (y.mean(), y.std()))
    y = (y - offset) / scale
    centre = link(y.mean()) * (np.arange(len(term)) == np.argmax(term == 4))

    def hessian(coefs, prior, dispersion):
        return z.T * slope(z @ coefs) @ z / dispersion + np.diag(1 / prior)

    def mode(coefs, prior, dispersion, steps):
        for _ in range(steps):
            score = z.T @ (y - mean(z @ coefs)) / dispersion - (coefs - centre) / prior
            step = np.linalg.solve(hessian(coefs, prior, dispersion), score)
            coefs = coefs + step / max(1, np.abs(step).max())
        return coefs

    extra = np.array([0.2, 0.2, 0.1, 0.1] if family == "binomial" else [0.1] * 4)
    coefs, variances, dispersion, prior = centre, (2 * extra) ** 2, 1.0, 0
    while np.abs(prior / np.append(variances, 2.5**2)[term] - 1).max() > 1e-5:
        prior = np.append(variances, 2.5**2)[term]
        coefs = mode(coefs, prior, dispersion, 1)
        gamma = 1 - np.diag(np.linalg.inv(hessian(coefs, prior, dispersion))) / prior
        variances = (np.bincount(term, coefs**2)[:4] + extra**2) / (
            np.bincount(term, gamma)[:4] + 1
        )
        if family != "binomial":
            squares = np.sum((y - mean(z @ coefs)) ** 2) / slope(z @ coefs).sum()
            dispersion = squares * len(y) / (len(y) - gamma.sum())

    # The coefficients' response to each other term's log variance, by refitting.
    responses = []
    for other in (1, 2, 3):
        up, down = (
            mode(coefs, prior * np.exp(h * (term == other)), dispersion, 3) for h in (1e-3, -1e-3)
        )
        responses.append((up - down) / 2e-3 * np.sqrt(4 / (np.sum(gamma[term == other] ** 2) + 1)))

    sizes, gamma = np.bincount(people.area), gamma[term == 0]
    relative = sizes / np.exp(gamma @ np.log(sizes) / gamma.sum())
    step = min(1.3 / np.sqrt(2 * gamma @ gamma + 1), 0.6)

    def refit(position, law):
        sd, own = np.sqrt(variances[0]) * np.exp(step * position), prior.copy()
        own[term == 0] = sd**2 * law
        found = mode(coefs, own, dispersion, 5)
        weight = np.sum(y * (z @ found) - cumulant(z @ found)) / dispersion
        weight += norm.logpdf(found, centre, np.sqrt(own)).sum()
        weight -= np.linalg.slogdet(hessian(found, own, dispersion))[1] / 2
        weight += norm.logpdf(sd, 0, 0.5 if family == "gaussian" else 1) + np.log(sd)
        return {
            "sd": sd,
            "weight": weight,
            "wider": weight + np.log(sd) / 2,
            "coefs": found,
            "prior": own,
        }

    def walk(law):
        fits = []
        for positions, key in ((range(99), "wider"), (range(-1, -99, -1), "weight")):
            for position in positions:
                fits.append(refit(position, law))
                if fits[-1][key] < max(fit[key] for fit in fits) - 3:
                    break
        return pd.DataFrame(fits)

    def shares(logs):
        weights = np.exp(logs - logs.max()).to_numpy()
        return weights / weights.sum()

    equal = walk(1.0)
    both = pd.concat([equal, walk(1.1 / (relative + 0.1))])
    coefs = shares(equal.weight) @ np.vstack(equal.coefs)
    members = pd.get_dummies(people.area).to_numpy(float).T / sizes[:, None]
    means, slopes = mean(everyone @ coefs), slope(everyone @ coefs)
    gradient, known = members * slopes * ~seen @ everyone, members[:, seen] @ (y - means[seen])
    of_model = sum((gradient @ response) ** 2 for response in responses)
    for share, fit in zip(shares(both.wider), both.itertuples(), strict=True):
        covariance = np.linalg.inv(hessian(coefs, fit.prior, dispersion))
        bias = gradient @ (fit.coefs - coefs) + known
        of_model += share * (np.diag(gradient @ covariance @ gradient.T) + bias**2)
    of_people = members**2 @ (dispersion * slopes * ~seen)
    sds = np.append(shares(equal.weight) @ equal.sd, np.sqrt(variances[1:]))
    sds *= scale if family == "gaussian" else 1
    return offset + scale * members @ means, scale**2 * of_model, scale**2 * of_people, sds


@pytest.mark.parametrize(
    ("family", "areas"), [("binomial", 8), ("binomial", 3), ("poisson", 8), ("gaussian", 12)]
)
def test_estimates_errors_and_intervals_equal_the_dense_calculation(family, areas, monkeypatch):
    """With three areas, the largest term is not the area's."""
    monkeypatch.setattr(joint_mode, "_SETTLED", 1e-5)
    people, seen = simulate(family, areas, seed=areas)
    formula = "y ~ sex + age + sex:age + x:age"
    fit = fpm.mrp(formula, people[seen], fpm.Census(people), area="area", family=family)
    table = fit.to_frame(alpha=0.1)
    est, of_model, of_people, sds = dense_mrp(people, seen, family)
    assert_allclose(table.est, est, 1e-4)
    assert_allclose(table.se, np.sqrt(of_model + of_people), 1e-3)
    assert_allclose(fit.pooled_sd[["area", "age", "sex:age", "x:age"]], sds, 1e-3)
    assert table.n.tolist() == np.bincount(people.area, seen).tolist()

    mean, slope, _, link = FAMILIES[family]
    for sign, limit in ((-1, table.ci_low), (1, table.ci_high)):
        reach = mean(link(est) + sign * 1.644854 * np.sqrt(of_model) / slope(link(est))) - est
        expected = est + sign * np.sqrt(reach**2 + 1.644854**2 * of_people)
        assert_allclose(limit, expected, 1e-3)


def test_stopping_early_moves_nothing_that_matters(monkeypatch):
    people, seen = simulate("binomial", 8, seed=0)
    arguments = "y ~ sex + age", people[seen], fpm.Census(people)
    usual = fpm.mrp(*arguments, area="area").to_frame()
    monkeypatch.setattr(joint_mode, "_SETTLED", 1e-9)
    assert_allclose(usual, fpm.mrp(*arguments, area="area").to_frame(), 2e-3)


def test_counts_vary_at_least_as_much_as_poisson_counts_but_amounts_need_not():
    people, seen = simulate("gaussian", 8, seed=1)
    people["y"] = 20 + np.arange(len(people)) % 2
    dispersions = []
    for unit in (1, 0.37):
        panel = people[seen].assign(y=unit * people.y[seen])
        fit = fpm.mrp("y ~ sex", panel, fpm.Census(people), area="area", family="poisson")
        dispersions.append(fit._population.models[0].posterior.dispersion * panel.y.mean() / unit)
    assert dispersions == pytest.approx([1, 0.25 / 20.5], rel=0.02)
