"""Tables 1 and 2 of Chen, Li & Wu (2018), beside the published figures in brackets."""

from functools import cache, partial

import numpy as np
from simulation import command_line, print_table, repeat, row

import integrativefpm as fpm

RHOS = 0.3, 0.5, 0.8
RIGHT, WRONG = "x1 + x2 + x3 + x4", "x1 + x2 + x3"
# The outcome model's terms, then the propensity model's.
SCENARIOS = {"TT": (RIGHT, RIGHT), "FT": (WRONG, RIGHT), "TF": (RIGHT, WRONG)}

# Relative bias in percent and mean squared error, for each rho.
_BOTH_RIGHT = {
    "naive": (28.27, 7.01, 28.16, 6.84, 28.08, 6.78),
    "C1": (-91.21, 70.49, -91.06, 70.56, -90.88, 70.49),
    "C2": (14.23, 1.99, 15.49, 2.14, 16.84, 2.46),
    "IPW1": (0.49, 0.41, 0.49, 0.20, 0.48, 0.13),
    "IPW2": (-0.17, 0.33, -0.16, 0.12, -0.16, 0.05),
    "REG": (0.13, 0.29, 0.09, 0.10, 0.06, 0.03),
    "DR2": (0.05, 0.31, 0.04, 0.10, 0.04, 0.03),
}
TABLE_1 = {
    "TT": _BOTH_RIGHT,
    "FT": {
        "REG": (24.53, 5.35, 24.50, 5.21, 24.48, 5.16),
        "DR2": (-0.05, 0.33, -0.05, 0.12, -0.05, 0.05),
    },
    "TF": {
        "C1": (-89.91, 68.49, -89.75, 68.55, -89.55, 68.44),
        "C2": (30.80, 8.29, 31.83, 8.73, 32.98, 9.35),
        "IPW1": (24.61, 5.52, 24.57, 5.38, 24.53, 5.33),
        "IPW2": (24.56, 5.36, 24.51, 5.21, 24.48, 5.16),
        "DR2": (0.18, 0.29, 0.12, 0.09, 0.07, 0.03),
    },
}
# The variance estimator's relative bias and the coverage, both in percent, for each rho.
TABLE_2 = {
    "TT": {
        "IPW1": (1.03, 95.18, 0.84, 95.06, 0.09, 94.64),
        "IPW2": (2.82, 94.97, 2.21, 94.96, 0.58, 94.73),
        "DR2": (2.81, 94.95, 2.45, 95.08, 1.50, 94.87),
        "KH": (-0.18, 94.97, -0.41, 94.65, -1.37, 94.73),
    },
    "FT": {"DR2": (2.64, 94.87, 1.60, 95.06, -0.91, 94.53)},
    "TF": {
        "IPW1": (1.47, 3.35, 1.51, 0.14, 0.84, 0.02),
        "IPW2": (2.97, 0.62, 5.03, 0.00, 8.75, 0.00),
        "DR2": (-20.62, 91.74, -18.81, 91.92, -11.93, 93.53),
    },
}


@cache
def truth(rho):
    return fpm.datasets.chen_li_wu(rho).truth


def once(seed):
    """The three values of rho share their covariates and nonprob, but each has its own survey."""
    for rho in RHOS:
        data = fpm.datasets.chen_li_wu(rho, seed=seed)
        samples = {"nonprob": data.nonprob, "prob": data.prob, "weights": "weight"}
        known = {"hajek": False, "population_size": len(data.population)}
        for scenario, (outcome, propensity) in SCENARIOS.items():
            weighting = partial(fpm.ipw, f"y ~ {propensity}", **samples)
            formula, paper = f"y ~ {outcome}", {"variance": "paper"}
            estimators = {
                "C1": partial(weighting, propensity="pooled", **known),
                "C2": partial(weighting, propensity="pooled"),
                "IPW1": partial(weighting, **paper, **known),
                "IPW2": partial(weighting, **paper),
                "REG": partial(fpm.mass_imputation, formula, **samples),
                "DR2": partial(
                    fpm.doubly_robust, formula, **samples, sampling_formula=propensity, **paper
                ),
                "KH": partial(fpm.integrative_fpm, formula, **samples, penalty=None, **known),
            }
            for name in (TABLE_1[scenario] | TABLE_2[scenario]).keys() & estimators.keys():
                yield row(name, estimators[name](), data.truth, rho=rho, scenario=scenario)
        naive = fpm.Estimate(data.nonprob.y.mean(), 0)
        yield row("naive", naive, data.truth, rho=rho, scenario="TT")


def point(rows, rho):
    return {"%RB": 100 * rows.error.mean() / truth(rho), "MSE": np.mean(rows.error**2)}


def variance(rows, rho):
    bias = 100 * (np.mean(rows.se**2) / rows.error.var() - 1)
    return {"%RB": bias, "%CP": 100 * np.mean(rows.error.abs() <= 1.96 * rows.se)}


def beside(groups, published, measure):
    for scenario, estimators in published.items():
        for name, figures in estimators.items():
            line, paper = {"models": scenario, "estimator": name}, iter(figures)
            for rho in RHOS:
                for key, value in measure(groups.get_group((scenario, name, rho)), rho).items():
                    line[f"ρ {rho}: {key}"] = f"{value:.2f} ({next(paper):.2f})"
            yield line


if __name__ == "__main__":
    groups = repeat(once, command_line(__doc__, 2000)).groupby(["scenario", "name", "rho"])
    print("A row that would repeat TT's, since its own model is unchanged, is left out.")
    print_table("Table 1: point estimators", list(beside(groups, TABLE_1, point)))
    print_table("Table 2: variance estimators", list(beside(groups, TABLE_2, variance)))
