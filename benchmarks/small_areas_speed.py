"""The speed of `mrp`, from DataFrames to intervals, against glmer's fit on the grouped cells.

Times are processor seconds on one thread. glmer takes many minutes on the large problem, so
--limit can stop it, and the ratio is then a lower bound.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import resource
import shutil
import time

import numpy as np
import pandas as pd
from glmer_areas import glmer
from scipy.special import expit
from simulation import print_table

import integrativefpm as fpm

FACTORS = {"sex": 2, "age": 6, "race": 4, "education": 5}
FORMULA = "y ~ " + " + ".join(FACTORS)


def problem(rows, areas):
    """A panel, and a census of 240 cells in each area. All the labels are text."""
    rng, sizes = np.random.default_rng(0), {"area": areas, **FACTORS}
    codes = dict(zip(sizes, np.indices(sizes.values()).reshape(len(sizes), -1), strict=True))
    people = rng.lognormal(6, 1, areas)[codes["area"]] * rng.gamma(2, 0.5, len(codes["area"]))
    census = pd.DataFrame(
        {
            name: pd.Index([f"{name} {i}" for i in range(sizes[name])])[own]
            for name, own in codes.items()
        }
    ).assign(people=np.ceil(people))
    chances = expit(sum(rng.normal(0, 0.4, sizes[name])[own] for name, own in codes.items()))
    chosen = rng.choice(len(census), rows, p=people / people.sum())
    panel = census.iloc[chosen].drop(columns="people")
    return panel.assign(y=(rng.random(rows) < chances[chosen]).astype(int)), census


def ours(panel, census, repeats, more=""):
    """The least of several timings."""
    timings = []
    for _ in range(repeats):
        start = time.process_time()
        fpm.mrp(FORMULA + more, panel, fpm.Census(census, "people"), area="area").to_frame()
        timings.append(time.process_time() - start)
    return min(timings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=int, help="glmer's processor seconds; 0 leaves it out")
    limit = parser.parse_args().limit
    lines, seconds = [], {}
    for rows, areas, with_peer in ((5000, 50, True), (20_000, 300, False), (200_000, 3000, True)):
        panel, census = problem(rows, areas)
        seconds[areas] = ours(panel, census, 2 if areas > 1000 else 5)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20  # Linux counts KiB
        theirs = ratio = ""
        if with_peer and limit != 0 and shutil.which("Rscript"):
            found = glmer([(panel, census)], limit)
            peer, bound = (found[0].seconds.iloc[0], "") if found else (limit, "over ")
            theirs, ratio = f"{bound}{peer:.1f}", f"{bound}{peer / seconds[areas]:.0f}"
        sizes = {"rows": f"{rows:,}", "areas": f"{areas:,}", "cells": f"{len(census):,}"}
        timings = {"mrp, s": f"{seconds[areas]:.3f}", "glmer, s": theirs, "ratio": ratio}
        lines.append(sizes | timings | {"process's peak, GiB": f"{peak:.2f}"})
    print_table("mrp against glmer", lines)
    print(f"\nTen times the problem takes {seconds[3000] / seconds[300]:.1f} times as long.")
    for rows, areas in ((5000, 50), (20_000, 300)):
        taken = ours(*problem(rows, areas), 1, " + area:race + age:education")
        print(f"With area:race and age:education, {areas} areas take {taken:.2f} s.")
