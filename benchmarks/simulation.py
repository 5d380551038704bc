"""What the simulation scripts share: running seeds in parallel, and printing Markdown tables."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import integrativefpm as fpm


def command_line(description, runs, choices=()):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--jobs", type=int, default=-1)
    if choices:
        parser.add_argument("--only", nargs="+", choices=choices, default=choices)
    return parser.parse_args()


def _batch(once, seeds):
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", fpm.IntegrativeFPMWarning)
        return [row for seed in seeds for row in once(int(seed))]


def repeat(once, options):
    """The rows that `once(seed)` yields for the seeds 0, 1, 2, ..."""
    batches = np.array_split(np.arange(options.runs), min(options.runs, 20))
    parts = Parallel(options.jobs)(delayed(_batch)(once, seeds) for seeds in batches)
    return pd.DataFrame([row for part in parts for row in part])


def row(name, fit, truth, **more):
    return {"name": name, "error": fit.est - truth, "se": fit.se, **more}


def coverage(rows):
    rmse = np.sqrt(np.mean(rows.error**2))
    return {
        "runs": len(rows),
        "coverage": f"{100 * np.mean(rows.error.abs() <= 1.959964 * rows.se):.1f}",
        "mean se / rmse": f"{rows.se.mean() / rmse:.2f}",
        "bias / rmse": f"{rows.error.mean() / rmse:.2f}",
    }


def print_table(title, lines):
    headers = list(lines[0])
    print(f"\n{title}\n")
    for cells in (headers, ["---"] * len(headers), *(line.values() for line in lines)):
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
