"""Coverage of 95% intervals in populations whose mean is known, and the bootstrap's agreement."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from simulation import command_line, coverage, print_table, repeat, row

import integrativefpm as fpm


def draw(people, score, inclusion, rng):
    """Poisson samples, as the keyword arguments of an estimator."""
    inclusion = np.broadcast_to(inclusion, len(people))
    chosen = rng.random(len(people)) < inclusion
    prob = people[chosen].drop(columns="y").assign(weight=1 / inclusion[chosen])
    nonprob = people[rng.random(len(people)) < score]
    return {"nonprob": nonprob, "prob": prob, "weights": "weight"}


def covariates(rng, size, width):
    return pd.DataFrame(rng.standard_normal((size, width))).add_prefix("x")


def demo(seed):
    data = fpm.datasets.rand_health(seed)
    fits = fpm.integrative_fpm("visits + any_visit ~ .", data.nonprob, data.prob, weights="weight")
    for name, fit in fits.items():
        yield row(f"RAND population: {name}", fit, data.population[name].mean())


def register(seed):
    """70% of the population, with a negative binomial count."""
    rng = np.random.default_rng(seed)
    people = covariates(rng, 10_000, 6)
    people["y"] = rng.poisson(
        np.exp(0.5 + 0.5 * people.x0 + 0.3 * people.x1) * rng.gamma(1, 1, 10_000)
    )
    samples = draw(people, expit(0.93 + 0.6 * people.x0 - 0.3 * people.x2), 0.15, rng)
    for family in ("auto", "poisson"):
        fit = fpm.integrative_fpm("y ~ .", **samples, family=family)
        yield row(f"Register of 70%, overdispersed count, family {family}", fit, people.y.mean())


def exhausted(seed):
    """A tenth of the population is 95% inside nonprob, and shifted in y."""
    rng = np.random.default_rng(seed)
    people = covariates(rng, 10_000, 5).assign(group=rng.random(10_000) < 0.1)
    people["y"] = people.x0 + people.x1 + 2 * people.group + rng.standard_normal(10_000)
    samples = draw(people, np.where(people.group, 0.95, expit(-2 + 0.5 * people.x0)), 0.05, rng)
    fit = fpm.integrative_fpm("y ~ .", **samples)
    yield row("A group nearly exhausted", fit, people.y.mean())
    if any("no solution" in note for note in fit.notes):
        yield row("The same: runs with no root", fit, people.y.mean())


def hard(seed):
    """Where selection needs its safeguards, and where even they do not suffice."""
    rng = np.random.default_rng(seed)
    people = covariates(rng, 20_000, 5).assign(group=rng.random(20_000) < 0.15)
    people["y"] = people.x0 + 2 * people.group + rng.standard_normal(20_000)
    for rows in (3, 10):
        score = np.where(people.group, 0, 0.1)
        score[np.flatnonzero(people.group)[:rows]] = 1
        fit = fpm.integrative_fpm("y ~ .", **draw(people, score, 0.05, rng))
        yield row(f"15% of the population has {rows} rows of 1,700", fit, people.y.mean())
    people["x0"] = np.exp(2.5 * people.x0)
    people["y"] = rng.random(20_000) < expit(0.3 * people.x0 - 1)
    samples = draw(people, expit(-2 - 0.05 * people.x0.clip(upper=40)), 0.04, rng)
    fit = fpm.integrative_fpm("y ~ .", **samples)
    yield row("A lognormal confounder, σ = 2.5", fit, people.y.mean())
    people = covariates(rng, 4000, 150)
    people["y"] = rng.random(4000) < expit(people.x0 + people.x1)
    fit = fpm.integrative_fpm("y ~ .", **draw(people, expit(0.5 * people.x0 - 3.8), 0.025, rng))
    yield row("100 rows in each sample, 150 covariates, binary", fit, people.y.mean())


def estimators(seed):
    """Each under its own assumptions: a weighting estimator gets a curved outcome."""
    rng, size = np.random.default_rng(seed), 40_000
    people = pd.DataFrame({"x0": rng.uniform(-1.7, 1.7, size), "x1": rng.random(size) < 0.4})
    signal, noise = people.x0 + people.x1, rng.standard_normal(size) * (1 + 0.3 * people.x0)
    linear, curved = 5 + signal + noise, 5 + signal + people.x0**2 + noise
    binary = (rng.random(size) < expit(signal)) * 1.0
    count = rng.poisson(np.exp(0.5 * signal))
    index, inclusion = 0.5 * people.x0 - 0.4 * people.x1, 0.02 * np.exp(0.5 * people.x1)
    logit, wrong = expit(index - 3), expit(index - 2.7 - 0.4 * people.x0**2)
    known = {"hajek": False, "population_size": size}
    ipw, robust, imputed = fpm.ipw, fpm.doubly_robust, fpm.mass_imputation
    cases = {
        "ipw": (ipw, curved, logit, {}),
        "ipw, hajek=False": (ipw, curved, logit, known),
        "ipw, probit": (ipw, curved, ndtr(index / 2 - 1.7), {"link": "probit"}),
        "ipw, cloglog": (ipw, curved, -np.expm1(-np.exp(index - 3)), {"link": "cloglog"}),
        "ipw, calibration": (ipw, curved, logit, {"propensity": "calibration"}),
        "ipw, odds": (ipw, curved, np.exp(index - 3), {"propensity": "odds"}),
        "ipw, pooled_weighted, 1% sampled": (
            ipw,
            curved,
            np.exp(index - 4.6),
            {"propensity": "pooled_weighted"},
        ),
        "mass_imputation, linear": (imputed, linear, wrong, {}),
        "mass_imputation, logistic": (imputed, binary, wrong, {}),
        "mass_imputation, Poisson": (imputed, count, wrong, {"family": "poisson"}),
        "mass_imputation, nearest": (imputed, curved, wrong, {"method": "nearest"}),
        "mass_imputation, nearest, k=5, binary": (
            imputed,
            binary,
            wrong,
            {"method": "nearest", "k": 5},
        ),
        "mass_imputation, pmm": (imputed, linear, wrong, {"method": "pmm"}),
        "doubly_robust, outcome model wrong": (robust, curved, logit, {}),
        "doubly_robust, sampling score wrong": (robust, binary, wrong, {}),
        "doubly_robust, hajek=False": (robust, curved, logit, known),
        "calibration, linear": (fpm.calibration, linear, wrong, {}),
        "calibration, raking": (fpm.calibration, curved, np.exp(index - 3), {"method": "raking"}),
        "calibration, model": (fpm.calibration, binary, wrong, {"method": "model"}),
    }
    for name, (estimator, y, score, options) in cases.items():
        samples = draw(people.assign(y=y), score, inclusion, rng)
        yield row(name, estimator("y ~ x0 + x1", **samples, **options), y.mean())


def clustered_population():
    """20 strata of 100 clusters of 50 people. A subgroup is a tenth of them."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(2000), 50)
    people = covariates(rng, len(cluster), 2).assign(cluster=cluster, stratum=cluster // 100)
    people["x0"] = 0.7 * people.x0 + 0.7 * rng.standard_normal(2000)[cluster] + people.stratum / 40
    people["group"] = rng.integers(10, size=len(people))
    people["y"] = 2 * people.x0 + people.x1 + people.group / 5 + rng.standard_normal(len(people))
    return people


def clustered(seed):
    rng, people = np.random.default_rng([seed, 1]), clustered_population()
    taken = 5 + np.arange(20) % 4
    clusters = [100 * h + rng.choice(100, n, replace=False) for h, n in enumerate(taken)]
    prob = people[people.cluster.isin(np.concatenate(clusters))].drop(columns="y")
    prob = prob.assign(weight=100 / taken[prob.stratum], clusters=100)
    nonprob = people[rng.random(len(people)) < expit(-3.2 + 0.4 * people.x0 - 0.3 * people.x1)]
    design = fpm.SurveyDesign(prob, "weight", strata="stratum", clusters="cluster", fpc="clusters")
    means, formula = people.groupby("group").y.mean(), "y ~ x0 + x1"
    for name, fit in {
        "integrative_fpm": fpm.integrative_fpm(formula, nonprob, design),
        "integrative_fpm, design ignored": fpm.integrative_fpm(
            formula, nonprob, prob, weights="weight"
        ),
        "doubly_robust": fpm.doubly_robust(formula, nonprob, design),
        "ipw": fpm.ipw(formula, nonprob, design),
        "calibration": fpm.calibration(formula, nonprob, design),
        "mass_imputation": fpm.mass_imputation(formula + " + C(group)", nonprob, design),
        "mass_imputation, pmm": fpm.mass_imputation(
            formula + " + C(group)", nonprob, design, method="pmm"
        ),
    }.items():
        group, other = seed % 10, (seed + 3) % 10
        yield row(f"{name}: mean", fit, people.y.mean())
        yield row(f"{name}: subgroup", fit.by("group").loc[group], means[group])
        gap = fit.difference("group", group, other)
        yield row(f"{name}: difference", gap, means[group] - means[other])


def bootstrap(options):
    """The ratio of the bootstrap's standard error to the analytic one, on one data set each."""
    rng = np.random.default_rng(0)
    people = covariates(rng, 20_000, 3)
    people["y"] = people.x0 + people.x1 + 2 * rng.standard_normal(len(people))
    settings = {
        "ordinary": draw(people, expit(-2.5 + 0.5 * people.x0), 0.05, rng),
        "mean of 1,000": draw(
            people.assign(y=people.y + 1000), expit(-2.5 + 0.5 * people.x0), 0.05, rng
        ),
        "register of half": draw(people, expit(0.5 * people.x0), 0.25, rng),
    }
    variance = fpm.Bootstrap(options.runs, options.jobs)
    for estimator in (
        fpm.integrative_fpm,
        fpm.doubly_robust,
        fpm.ipw,
        fpm.mass_imputation,
        fpm.calibration,
    ):
        line = {"estimator": estimator.__name__}
        for name, samples in settings.items():
            fit = partial(estimator, "y ~ .", **samples)
            line[name] = f"{fit(variance=variance).se / fit().se:.2f}"
        yield line


if __name__ == "__main__":
    studies = {
        study.__name__: study for study in (demo, register, exhausted, hard, estimators, clustered)
    }
    options = command_line(__doc__, 2000, [*studies, "bootstrap"])
    for title in options.only:
        if title == "bootstrap":
            print_table("Bootstrap over analytic standard error", list(bootstrap(options)))
            continue
        groups = repeat(studies[title], options).groupby("name", sort=False)
        print_table(title, [{"case": name} | coverage(rows) for name, rows in groups])
