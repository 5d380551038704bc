"""`mrp` against glmer on the 2018 Cooperative Congressional Election Study.

Each panel is a random part of the study, and its estimates for the 50 states are judged against the
remaining rows. Name a folder with cces_all_clean_2.csv (from the repository JakubReha/misterP), and
poststrat_df.csv and statelevel_predictors.csv (from JuanLopezMartin/MRPCaseStudy).
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from glmer_areas import glmer
from simulation import print_table

import integrativefpm as fpm

CELL = ["area", "eth", "male", "age", "educ"]
REFERENCES = {"people_census": "census", "people_remaining": "remaining rows"}


def read(folder):
    names = {"state": "area", "abortion": "y", "n": "people_census"}
    files = "cces_all_clean_2", "poststrat_df", "statelevel_predictors"
    study, census, states = (pd.read_csv(folder / f"{x}.csv").rename(columns=names) for x in files)
    return study[["y", *CELL]].dropna(), census, states


def compare(study, census, states, rows, runs):
    """A record for each state, run and reference."""
    problems, truths = [], []
    for seed in range(runs):
        panel = study.sample(rows, random_state=seed)
        rest = study.drop(panel.index)
        counts = rest.groupby(CELL).size().reset_index(name="people_remaining")
        cells = census.merge(counts, how="left").fillna({"people_remaining": 0})
        problems.append((panel.merge(states), cells.merge(states)))
        truths.append(rest.groupby("area").y.mean())
    formula = "y ~ " + " + ".join([*CELL, *states.columns.drop("area")])
    for (panel, cells), truth, theirs in zip(problems, truths, glmer(problems), strict=True):
        for counts, name in REFERENCES.items():
            ours = fpm.mrp(formula, panel, fpm.Census(cells, counts), area="area").to_frame()
            gaps = ((ours.est - theirs[counts]).abs() / ours.se).mask(theirs.singular)
            errors = {"mrp": ours.est - truth, "glmer": theirs[counts] - truth}
            yield pd.DataFrame(errors).abs().assign(gap=gaps, reference=name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=40)
    options = parser.parse_args()
    study, census, states = read(options.folder)
    lines = []
    for rows in (1500, 5000):
        for described in (states[["area"]], states):
            found = pd.concat(compare(study, census, described, rows, options.runs))
            for name, own in found.groupby("reference"):
                lines.append(
                    {
                        "rows": f"{rows:,}",
                        "state covariates": "yes" if described is states else "no",
                        "reference": name,
                        "mrp's error, points": f"{100 * own.mrp.mean():.2f}",
                        "glmer's": f"{100 * own.glmer.mean():.2f}",
                        "ratio": f"{own.mrp.mean() / own.glmer.mean():.3f}",
                        "singular fits": f"{own.gap.isna().mean():.0%}",
                        "gap in the others, se: median": f"{np.nanmedian(own.gap):.2f}",
                        "largest": f"{own.gap.max():.2f}",
                    }
                )
    print_table(f"Mean absolute error in a state, {options.runs} runs", lines)
