"""The speed of two references, against one of the same total size and against nonprobsampling.

The work is raking and one mean with its standard error, from designs that are already built. Times
are processor times on one thread. nonprobsampling is left out with --no-r, or if R lacks it.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import integrativefpm as fpm

SHARED, OF_FIRST, OF_SECOND = ["a", "b", "c"], ["d", "e"], ["f", "g"]
# The rows of the panel and of each survey, and whether the covariates are text or numbers.
SHAPES = [
    (2_400, 3_500, 35_000, "text"),
    (2_000, 1_500, 1_500, "text"),
    (2_000, 1_500, 1_500, "numbers"),
    (20_000, 100_000, 50_000, "text"),
    (20_000, 100_000, 50_000, "numbers"),
    (300_000, 5_000, 5_000, "text"),
]


def people(rows, kind, rng, shift=0.0):
    values = rng.standard_normal((7, rows)) + shift
    columns = (
        np.array(list("pqrs"))[np.digitize(values, [-0.7, 0, 0.7])] if kind == "text" else values
    )
    table = pd.DataFrame(dict(zip(SHARED + OF_FIRST + OF_SECOND, columns, strict=True)))
    psu = rng.integers(200, size=rows)
    weights = rng.uniform(0.5, 1.5, rows) * 1e8 / rows
    return table.assign(y=values.sum(axis=0), psu=psu, stratum=psu % 50, w=weights)


def seconds(panel, *lists):
    """The best time with each list of tables. They take turns, so that all meet the same noise."""
    formula = "~ " + " + ".join(SHARED + OF_FIRST + OF_SECOND)
    designs = [
        [fpm.SurveyDesign(table, "w", strata="stratum", clusters="psu") for table in tables]
        for tables in lists
    ]
    best = [np.inf] * len(lists)
    for _ in range(10):
        for place, references in enumerate(designs):
            start = time.process_time()
            fpm.weigh(formula, panel, references, method="raking").mean("y")
            best[place] = min(best[place], time.process_time() - start)
    return best


def seconds_in_r(panel, tables):
    if "--no-r" in sys.argv or not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        for name, table in zip(("panel", "first", "second"), (panel, *tables), strict=True):
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        script = Path(__file__).with_suffix(".R")
        done = subprocess.run(["Rscript", script, folder], capture_output=True, text=True)
    return float(done.stdout) if done.returncode == 0 else np.nan


if __name__ == "__main__":
    warnings.simplefilter("ignore", fpm.IntegrativeFPMWarning)
    rng = np.random.default_rng(0)
    print("| Panel | Surveys | Covariates | Two, ms | Two over one | nonprobsampling over two |")
    print("| --- " * 6 + "|")
    for rows, first_rows, second_rows, kind in SHAPES:
        panel = people(rows, kind, rng, shift=0.2).drop(columns=["psu", "stratum", "w"])
        first, second = (people(n, kind, rng).drop(columns="y") for n in (first_rows, second_rows))
        pair = [first.drop(columns=OF_SECOND), second.drop(columns=OF_FIRST)]
        two, one = seconds(panel, pair, [pd.concat([first, second]).eval("w = w / 2")])
        print(
            f"| {rows:,} | {first_rows:,} and {second_rows:,} | {kind} | {1000 * two:.0f} | "
            f"{two / one:.2f} | {seconds_in_r(panel, pair) / two:.0f} |",
            flush=True,
        )
