"""Every kind of object that users can store, and every figure that can be asked of one.

Run with a release's own code, this file makes that release's fixture in tests/stored:

    PYTHONPATH=<a checkout of the release> python tests/stored_catalogue.py <file>.pickle.xz

The fixture maps each name to two pickles, one made at once and one after use, and to the figures
that the release gave. Never remake a fixture: it stands for what users have stored.
"""

import lzma
import pickle
import sys
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import integrativefpm as fpm

TERMS = "a + kind + sex"
ESTIMATORS = {
    "integrative_fpm": fpm.integrative_fpm,
    "r_procedure": partial(fpm.integrative_fpm, lambda_a=0.01, lambda_b=0.01),
    "ipw": fpm.ipw,
    "glm": fpm.mass_imputation,
    "nearest": partial(fpm.mass_imputation, method="nearest"),
    "pmm": partial(fpm.mass_imputation, method="pmm"),
    "doubly_robust": fpm.doubly_robust,
    "linear": fpm.calibration,
    "raking": partial(fpm.calibration, method="raking"),
    "model": partial(fpm.calibration, method="model"),
}


@cache
def tables():
    """A panel of 300 rows, and a survey of 4 strata with 6 clusters of 5 rows."""
    rng = np.random.default_rng(0)

    def people(size, shift):
        a = rng.normal(shift, 1, size).round(1)
        kind = rng.choice(["p", "q", "r"], size)
        signal = a + (kind == "q")
        return pd.DataFrame(
            {
                "a": a,
                "kind": kind.astype(object),
                "sex": pd.Categorical(rng.choice(["f", "m"], size)),
                "zone": rng.integers(2, size=size),
                "y": (3 + signal + rng.normal(size=size)).round(2),
                "yes": 1 * (rng.logistic(size=size) < signal),
                "count": rng.poisson(np.exp(0.4 * signal)),
            }
        )

    panel, survey = people(300, 0.3), people(120, 0)
    panel["n"], panel["home"] = rng.integers(1, 4, 300), np.arange(300) // 3
    panel["media"] = rng.choice(["tv", "tv,web", "web,radio", "radio"], 300)
    survey["w"] = rng.uniform(60, 140, 120).round()
    survey["stratum"], survey["psu"] = np.arange(120) // 30, np.arange(120) // 5
    return panel, survey


def references(survey):
    """Each kind of reference, as an estimator's keyword arguments."""
    rng = np.random.default_rng(1)
    design = partial(fpm.SurveyDesign, survey, "w")
    w = survey.w.to_numpy()[:, None]
    signs = rng.choice([-1, 1], (120, 12))
    left_out = survey.psu.to_numpy()[:, None] == np.arange(24)
    joint = np.outer(1 / w, 1 / w)
    np.fill_diagonal(joint, 1 / w.ravel())
    margins = {name: survey.groupby(name, observed=True).w.sum() for name in ("kind", "sex")}
    stages = survey.assign(row=np.arange(120), psus=40, rows=60)
    probs = {
        "rows": design(),
        "strata": design(strata="stratum"),
        "clusters": design(strata="stratum", clusters="psu", fpc=np.full(120, 40)),
        "two stages": fpm.SurveyDesign(stages, "w", clusters=["psu", "row"], fpc=["psus", "rows"]),
        "lonely": design(strata=np.minimum(survey.psu, 2), clusters="psu", lonely="adjust"),
        "jackknife": design(replicates=w * ~left_out * 24 / 23, replicate_type="JK1"),
        "fay": design(replicates=w * (1 + 0.5 * signs), replicate_type="Fay", rho=0.5),
        "joint": design(joint_probabilities=joint),
        "census": fpm.Census(survey.drop(columns=["y", "yes", "count"]), counts="w"),
        "totals": fpm.Totals({"a": np.average(survey.a, weights=survey.w), **margins}),
    }
    return {"poisson": {"prob": survey, "weights": "w"}} | {
        k: {"prob": v} for k, v in probs.items()
    }


def calls():
    """name -> a call that makes the object. A release refuses some of them."""
    panel, survey = tables()
    probs = references(survey)
    variances = {"analytic": "analytic", "paper": "paper", "bootstrap": fpm.Bootstrap(4)}
    found = {}
    for reference, prob in probs.items():
        for name, estimator in ESTIMATORS.items():
            for label, variance in variances.items():
                call = partial(estimator, f"y ~ {TERMS}", panel, variance=variance, **prob)
                found[f"{name}, {reference}, {label}"] = call
    plain = {"nonprob": panel, **probs["clusters"]}
    gaps = {
        "nonprob": panel.assign(a=panel.a.mask(panel.index % 9 == 0)),
        "prob": survey.assign(kind=survey.kind.mask(survey.index % 11 == 0)),
        "weights": "w",
    }
    rare = plain | {"nonprob": panel.assign(kind=panel.kind.mask(panel.index < 4, "s"))}
    for name, estimator in ESTIMATORS.items():
        fit = partial(estimator, f"y ~ {TERMS}")
        found |= {
            f"{name}, binomial": partial(estimator, f"yes ~ {TERMS}", **plain),
            f"{name}, poisson": partial(estimator, f"count ~ {TERMS}", family="poisson", **plain),
            f"{name}, counted": partial(fit, freq_weights="n", **plain),
            f"{name}, dropped": partial(fit, **gaps),
            f"{name}, kept": partial(fit, missing="keep", **gaps),
            f"{name}, merged": partial(fit, unmatched="merge", **rare),
            f"{name}, known size": partial(fit, population_size=12_000, hajek=False, **plain),
        }
    fit = partial(fpm.integrative_fpm, f"y ~ {TERMS}", **plain)
    ipw = partial(fpm.ipw, f"y ~ {TERMS}", **plain)
    stacked = pd.concat([panel, survey])
    found |= {
        "flexible": partial(fit, flexible=True),
        "reselect": partial(fit, variance=fpm.Bootstrap(3, reselect=True)),
        "lasso": partial(fit, penalty=fpm.Penalty("lasso", folds=3), keep=["a"]),
        "transforms": partial(fpm.ipw, "y ~ poly(a, 2) + scale(zone) + C(kind) * sex", **plain),
        "trimmed": partial(ipw, trim=0.9),
        "probit": partial(ipw, link="probit"),
        **{
            f"ipw, {name}": partial(ipw, propensity=name)
            for name in ("calibration", "pooled_weighted", "odds", "pooled")
        },
        "Results": partial(fpm.doubly_robust, f"y + yes ~ {TERMS}", **plain),
        "Comparison": partial(fpm.compare, f"y ~ {TERMS}", **plain),
        "RResult": lambda: fpm.IntegrativeFPM(
            stacked.y.to_numpy(),
            stacked[["a", "zone"]].to_numpy(),
            1 * stacked.w.isna().to_numpy(),
            stacked.w.fillna(1).to_numpy(),
            "gaussian",
            0.01,
            0.01,
        ),
        "Estimate": lambda: fit().total,
        "Estimate of a difference": lambda: fit().difference("zone", 0, 1),
        "Penalty": lambda: fit().penalty,
        "Bootstrap": partial(fpm.Bootstrap, 7),
    }
    for reference in list(probs)[1:]:
        found[f"reference, {reference}"] = lambda name=reference: references(survey)[name]["prob"]
    if hasattr(fpm, "weigh"):
        found |= _calls_since_1_1(panel, probs, fit, plain, gaps, rare)
    return found


def _calls_since_1_1(panel, probs, fit, plain, gaps, rare):
    import polars

    weigh = partial(fpm.weigh, f"~ {TERMS}")
    shares = fpm.Totals({"sex": {"f": 0.5, "m": 0.5}, "kind": {"p": 30, "q": 30, "r": 40}})
    lazy = {"nonprob": polars.from_pandas(panel).lazy(), **probs["clusters"]}
    rng = np.random.default_rng(2)
    long = pd.DataFrame({"a": rng.normal(0.2, 1, 300_000), "zone": rng.integers(2, size=300_000)})
    long["y"] = long.a + rng.normal(size=len(long))
    streamed = {"nonprob": polars.from_pandas(long).lazy(), "population_size": 1e7}
    return {
        **{f"weigh, {name}": partial(weigh, panel, **prob) for name, prob in probs.items()},
        "weigh, raking": partial(weigh, method="raking", bounds=(0.5, 2), **plain),
        "weigh, linear": partial(weigh, method="linear", base_weights="n", **plain),
        "weigh, homes": partial(weigh, clusters="home", **plain),
        "weigh, flexible": partial(weigh, flexible=True, **plain),
        "weigh, counted": partial(weigh, freq_weights="n", **plain),
        "weigh, kept": partial(weigh, **gaps),
        "weigh, merged": partial(weigh, **rare),
        "weigh, shares": partial(fpm.weigh, "~ sex + kind", panel, shares),
        "Regression": lambda: weigh(**plain).regress("y ~ a + kind"),
        "Regression, logistic": lambda: weigh(**plain).regress("yes ~ a"),
        "Book": lambda: weigh(**plain).tabulate(["kind", "y", "media"], by=["sex", "zone"]),
        "IndependenceTest": lambda: weigh(**plain).test("yes", "zone"),
        "Sensitivity": lambda: fit().sensitivity(),
        "TippingPoint": lambda: fit().sensitivity().tipping_point(3.1),
        "Combined": lambda: fit().combine(),
        "Combined, bootstrap": lambda: fit(variance=fpm.Bootstrap(4)).combine(),
        "lazy, grouped": partial(fpm.calibration, "y ~ kind + sex", **lazy),
        "lazy, Results": partial(fpm.integrative_fpm, "y + yes ~ kind + sex", **lazy),
        "lazy, streamed": partial(fpm.calibration, "y ~ a", **streamed, **probs["clusters"]),
        "lazy, census": lambda: fpm.calibration(
            "y ~ kind", panel, fpm.Census(polars.from_pandas(probs["poisson"]["prob"]).lazy(), "w")
        ),
    }


def questions(value):
    """name -> a call that gives numbers, for whatever `value` can be asked."""
    kind = type(value).__name__
    both = ["est", "se"]
    if isinstance(value, fpm.Result):
        return {
            "estimate": lambda: [value.est, value.se, value.v1, value.v2, value.naive],
            "interval": value.conf_int,
            "total": lambda: value.total,
            "sizes": lambda: [value.n_nonprob, value.n_prob, value.population_size],
            "alpha": lambda: value.alpha,
            "beta": lambda: value.beta,
            "weights": lambda: value.weights,
            "score": lambda: value.sampling_score,
            "balance": lambda: value.balance().weighted,
            "subgroups": lambda: value.by("zone")[both],
            "other rows": lambda: value.weights_for(tables()[0][:9]),
        }
    if kind == "Weighted":
        return {
            "weights": lambda: value.weights,
            "mean": lambda: value.mean("y", by="zone")[[*both, "ci_low", "ci_high"]],
            "total": lambda: value.total("count")[both],
            "shares": lambda: value.shares("yes", by="sex")[[*both, "ci_low", "ci_high"]],
            "quantile": lambda: value.quantile("y", 0.5)[both],
            "regression": lambda: value.regress("y ~ zone").to_frame()[both],
            "test": lambda: value.test("yes", "zone"),
            "book": lambda: value.tabulate(["yes"], by="sex").to_frame()[both],
            "replicates": lambda: value.replicate_weights(2),
            "other rows": lambda: value.weights_for(tables()[0][:9]),
        }
    if kind in ("SurveyDesign", "Census", "Totals"):
        fit = partial(fpm.calibration, f"y ~ {TERMS}", tables()[0], value)
        return {
            "analytic": lambda: fit().to_frame()[both],
            "bootstrap": lambda: fit(variance=fpm.Bootstrap(4)).to_frame()[both],
        }
    if kind == "RResult":
        return {"estimate": lambda: [value.est, value.se, value.result.se, *value.beta_selected]}
    if kind == "Penalty":
        return {"settings": lambda: [value.folds, value.lambda_alpha, value.lambda_beta]}
    if kind == "Bootstrap":
        return {"settings": lambda: [value.replicates, value.reselect]}
    if isinstance(value, tuple):
        return {"fields": lambda: value}
    asked = {"table": lambda: value.to_frame()[both]}
    if kind == "Sensitivity":
        asked |= {"benchmarks": lambda: value.benchmarks, "tip": lambda: value.tipping_point(3.1)}
    return asked


def figures(value):
    """The answer to each question that this release can answer."""
    found = {}
    for name, ask in questions(value).items():
        try:
            answer = ask()
        except (fpm.IntegrativeFPMError, AttributeError):  # refused, or not in this release
            continue
        if answer is not None:
            found[name] = np.array(answer, dtype=float)
    return found


def make_fixture(path):
    fixture = {}
    for name, call in calls().items():
        try:
            value = call()
        except (fpm.IntegrativeFPMError, TypeError) as error:  # refused, or not in this release
            print(f"{name}: {str(error)[:70]}")
            continue
        fresh, answers = pickle.dumps(value), figures(value)
        if hasattr(value, "summary"):
            str(value.summary())
        fixture[name] = fresh, pickle.dumps(value), {k: v.tolist() for k, v in answers.items()}
    with lzma.open(path, "xb") as file:
        pickle.dump(fixture, file)
    print(f"{len(fixture)} objects of integrativefpm {fpm.__version__}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    make_fixture(sys.argv[1])
