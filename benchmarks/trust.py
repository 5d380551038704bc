"""How often the check warns in the paper's scenarios; and whether sensitivity and combine cover."""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import rankdata
from simulation import command_line, coverage, print_table, repeat, row

import integrativefpm as fpm


def check(seed):
    for outcome in ("I", "II", "III", "IV"):
        for sampling in ("I", "II"):
            data = fpm.datasets.yang_kim_song(outcome, sampling, seed)
            fit = fpm.integrative_fpm(
                f"{data.outcome} ~ .", data.nonprob, data.prob, weights="weight"
            )
            warned = any(note.kind == "missed terms" for note in fit._warnings)
            yield row(f"OM {outcome}, PSM {sampling}", fit, data.truth, flagged=warned)


def sensitivity(seed, size=30_000):
    """Joining depends on the outcome, by a known odds ratio."""
    rng = np.random.default_rng(seed)
    people = pd.DataFrame({"x": rng.normal(size=size), "z": rng.integers(2, size=size)})
    signal = 0.6 * people.x + 0.5 * people.z
    survey = people[rng.random(size) < 0.05].assign(weight=20.0)
    outcomes = {
        "binary": 1.0 * (rng.random(size) < expit(signal - 0.5)),
        "lognormal": np.exp(0.5 * signal + 0.7 * rng.normal(size=size)),
    }
    for name, y in outcomes.items():
        for ratio in (0.6, 2.0):
            index, t = -3 + 0.5 * people.x - 0.4 * people.z, y
            if name != "binary":  # t is twice the rank among those who join, so iterate to it
                t, order = 2 * rankdata(y) / size, np.argsort(y.to_numpy())
                for _ in range(5):
                    chance = expit(index + t * np.log(ratio)).to_numpy()[order]
                    t[order] = 2 * (np.cumsum(chance) - chance / 2) / chance.sum()
            panel = people.assign(y=y)[rng.random(size) < expit(index + t * np.log(ratio))]
            fit = fpm.integrative_fpm("y ~ x + z", panel, survey, weights="weight", penalty=None)
            for found in fit.sensitivity([1, ratio]).to_frame().itertuples():
                yield row(f"{name}, true ratio {ratio:g}, at {found.Index:g}", found, y.mean())


def combine(seed, clusters=2000, size=25):
    """The survey takes 8 of 200 clusters in each of 10 strata; clusters differ in x and in y."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(clusters).repeat(size)
    people = pd.DataFrame({"cluster": cluster, "stratum": cluster // 200})
    people["x"] = 0.5 * rng.normal(size=clusters)[cluster] + rng.normal(size=len(cluster))
    signal = people.x + 0.3 * rng.normal(size=clusters)[cluster]
    people["continuous"] = signal + rng.normal(size=len(cluster))
    people["binary"] = 1 * (rng.random(len(cluster)) < expit(signal))
    drawn = np.concatenate([200 * s + rng.choice(200, 8, replace=False) for s in range(10)])
    survey = people[people.cluster.isin(drawn)]
    design = fpm.SurveyDesign(survey, strata="stratum", clusters="cluster", fpc=200)
    panel = people[rng.random(len(cluster)) < expit(-3.3 + 0.5 * people.x)]
    for name, fit in fpm.integrative_fpm(
        "continuous + binary ~ x", panel, design, penalty=None
    ).items():
        both, truth = fit.combine(), people[name].mean()
        yield row(f"{name}: the fit", fit, truth)
        yield row(f"{name}: the survey", both.direct, truth)
        yield row(f"{name}: combined", both, truth, flagged=both.p_value < 0.05)


def main():
    studies = {study.__name__: study for study in (check, sensitivity, combine)}
    options = command_line(__doc__, 1000, list(studies))
    for name in options.only:
        lines = []
        for label, rows in repeat(studies[name], options).groupby("name", sort=False):
            lines.append({"case": label, **coverage(rows), "mean se": f"{rows.se.mean():.3g}"})
            if "flagged" in rows:
                lines[-1]["warns or rejects, %"] = f"{100 * rows.flagged.astype(float).mean():.1f}"
        print_table(name, lines)


if __name__ == "__main__":
    main()
