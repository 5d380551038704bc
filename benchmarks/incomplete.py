"""Coverage under missing="keep" and unmatched="merge".

Every covariate is a confounder. Values go missing at different rates in the two samples, either
completely at random or more often in one sex. Set WEIGH_ONLY=1 to leave out the estimators.
"""

import os
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit
from simulation import command_line, coverage, print_table, repeat, row

import integrativefpm as fpm
from integrativefpm._samples.arguments import DataArguments
from integrativefpm._samples.prepare import prepare

SIZE, SURVEY = 40_000, 700
ESTIMATORS = {
    "integrative_fpm": partial(fpm.integrative_fpm, penalty=None),
    "doubly_robust": fpm.doubly_robust,
    "ipw": fpm.ipw,
    "raking": partial(fpm.calibration, method="raking"),
    "regression": fpm.mass_imputation,
    "pmm": partial(fpm.mass_imputation, method="pmm"),
}
# The formula, the rates of missing values in nonprob and in prob, and whether they depend on sex.
SETTINGS = {
    "number": ("y ~ income + school + sex", {"income": (0.1, 0.3)}, False),
    "two": ("y ~ income + school + sex", {"income": (0.3, 0.1), "school": (0.2, 0.05)}, True),
    "binary": ("yes ~ income * sex + school", {"income": (0.25, 0.05), "school": (0, 0.2)}, True),
    "margins": ("y ~ income + school + sex", {"income": (0.2, 0), "school": (0.1, 0)}, False),
    "merge": ("y ~ income + school + sex + job", {"income": (0.1, 0.2)}, False),
}


@cache
def population():
    rng = np.random.default_rng(0)
    school, male = rng.choice(3, SIZE, p=[0.3, 0.45, 0.25]), rng.random(SIZE) < 0.5
    income = 0.4 * school + 0.3 * male + rng.normal(0, 0.9, SIZE)
    job = rng.choice(6, SIZE, p=[0.4, 0.3, 0.2, 0.07, 0.024, 0.006])
    mean = 0.7 * income + 0.3 * school + 0.3 * male
    table = pd.DataFrame({"income": income, "y": mean + rng.normal(size=SIZE)})
    table["yes"] = 1.0 * (rng.random(SIZE) < expit(mean - 1))
    for name, codes in {"school": school, "sex": male.astype(int), "job": job}.items():
        table[name] = pd.Categorical.from_codes(codes, [*"abcdef"[: codes.max() + 1]])
    return table, expit(-4.7 + 0.4 * income + 0.3 * school - 0.3 * male - 2 * (job == 5))


def once(setting, estimators, seed):
    """One pair of samples: the row of `weigh`, after those of these estimators."""
    formula, rates, by_sex = SETTINGS[setting]
    (table, chance), rng = population(), np.random.default_rng([1, seed])
    samples = [table[rng.random(SIZE) < p].copy() for p in (chance, SURVEY / SIZE)]
    for name, pair in rates.items():
        for sample, rate in zip(samples, pair, strict=True):
            tilt = np.where(sample.sex == "a", 1.5, 0.5) if by_sex else 1
            sample[name] = sample[name].mask(rng.random(len(sample)) < rate * tilt)
    prob = {"prob": samples[1].assign(w=SIZE / SURVEY), "weights": "w"}
    if setting == "margins":
        counts = {name: table[name].value_counts() for name in ("school", "sex")}
        prob = {"prob": fpm.Totals(counts | {"income": table.income.mean()})}
    outcome, terms = formula.split(" ~ ")
    truth = table[outcome].mean()
    # The estimators share one preparation, as they do in compare.
    arguments = DataArguments(weights=prob.get("weights"), missing="keep", unmatched="merge")
    [ready] = prepare(formula, samples[0], prob["prob"], arguments) if estimators else [None]
    for name, estimator in estimators.items():
        if setting != "margins" or name in ("integrative_fpm", "raking", "regression"):
            yield row(name, estimator(formula, ready, None, check=False), truth)
    weighted = fpm.weigh(f"~ {terms}", samples[0], **prob)
    yield row("weigh", weighted.mean(outcome).iloc[0], truth)


if __name__ == "__main__":
    estimators = {} if os.environ.get("WEIGH_ONLY") else ESTIMATORS
    options = command_line(__doc__, 1000, list(SETTINGS))
    for setting in options.only:
        rows = repeat(partial(once, setting, estimators), options)
        lines = [{"estimator": n, **coverage(own)} for n, own in rows.groupby("name", sort=False)]
        print_table(setting, lines)
