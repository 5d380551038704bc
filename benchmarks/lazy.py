"""Time fits on Parquet folders that are too large for memory, on each engine.

    python benchmarks/lazy.py [--size 0.01] [--engines duckdb polars dask] [--tables cells passes]

At size 1 the tables are 100,000,000 rows of eight categorical covariates, and 30,000,000 rows of
20 continuous ones, which take 5 GB of disk. They are written to a temporary folder, one at a time.
The targets are at most 1.5 times the engine's own group-by for the first, at most 10 passes for
the second, under 2 GB for both, and at most 11 times as long for 10 times the rows. The exit status
is 1 if one is missed. Each measurement has a process of its own, whose peak memory is reported.
"""

import argparse
import multiprocessing
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import integrativefpm as fpm

ROWS = {"cells": 100_000_000, "passes": 30_000_000}
LEVELS = dict(zip("abcdefgh", (2, 3, 3, 4, 4, 5, 6, 7), strict=True))  # 60,480 cells
FILES = 100


def draw(table: str, rows: int, seed: int, shift: float) -> pd.DataFrame:
    """Covariates, three of them shifted from the population's, and an outcome."""
    rng = np.random.default_rng(seed)
    if table == "passes":
        x = rng.normal(size=(20, rows))
        x[:3] += shift
        frame = pd.DataFrame(x.T).add_prefix("x")
        return frame.assign(y=x[1:5].sum(axis=0) + rng.normal(size=rows))
    frame, y = pd.DataFrame(), rng.normal(size=rows)
    for place, (name, count) in enumerate(LEVELS.items()):
        codes = (count * rng.random(rows) ** (1 + shift * (place < 3))).astype(np.int8)
        frame[name] = pd.Categorical.from_codes(codes, [f"{name}{code}" for code in range(count)])
        y += codes * (0 < place < 5)
    return frame.assign(y=y)


def scan(engine: str, files: list[str]):
    if engine == "duckdb":
        import duckdb

        return duckdb.read_parquet(files)
    if engine == "polars":
        import polars

        return polars.scan_parquet(files)
    import dask.dataframe

    return dask.dataframe.read_parquet(files)


def group_by(engine: str, table) -> None:
    """Each cell's count, mean and variance, as a user of the engine would write it."""
    keys = list(LEVELS)
    if engine == "duckdb":
        table.aggregate(f"{', '.join(keys)}, count(*), avg(y), var_pop(y)", ", ".join(keys)).df()
    elif engine == "polars":
        import polars as pl

        sums = {"n": pl.len(), "mean": pl.col("y").mean(), "var": pl.col("y").var()}
        table.group_by(keys).agg(**sums).collect(engine="streaming")
    else:
        table.groupby(keys, observed=True).y.agg(["count", "mean", "var"]).compute()


def peak_memory() -> float:
    """This process's own, in GB. `getrusage` would count that of the process that started it."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) * 1024 / 1e9


def measure(table: str, engine: str, files: list[str], work: str) -> dict[str, float]:
    warnings.simplefilter("ignore")
    prob = draw(table, 5000, FILES, 0.0).drop(columns="y").assign(weight=400_000)
    options = {"weights": "weight", "progress": False}
    # Imports and compiled code are loaded first.
    fpm.integrative_fpm("y ~ .", draw(table, 2000, 0, 0.3), prob, **options)
    lazy, passes = scan(engine, files), 1
    wall, cpu = time.perf_counter(), time.process_time()
    if work == "fit":
        passes = fpm.integrative_fpm("y ~ .", lazy, prob, **options)._passes
    else:
        group_by(engine, lazy)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return {"wall": wall, "cpu": cpu, "passes": passes, "GB": peak_memory()}


def apart(*arguments) -> dict[str, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=float, default=1.0, help="a share of the full rows")
    parser.add_argument("--engines", nargs="+", default=["duckdb", "polars", "dask"])
    parser.add_argument("--tables", nargs="+", default=list(ROWS), choices=list(ROWS))
    parser.add_argument("--clock", default="wall", choices=["wall", "cpu"], help="for the ratios")
    options, missed = parser.parse_args(), False
    print("table   engine         rows  wall s   CPU s  passes    GB  x a tenth  x group-by")
    for table in options.tables:
        rows = round(ROWS[table] * options.size / FILES)
        with tempfile.TemporaryDirectory() as folder:
            files = [f"{folder}/{place:03}.parquet" for place in range(FILES)]
            for seed, path in enumerate(files):
                draw(table, rows, seed, 0.3).to_parquet(path, index=False)
            for engine in options.engines:
                fit = apart(table, engine, files, "fit")
                tenth = apart(table, engine, files[: FILES // 10], "fit")
                growth, ratio = fit[options.clock] / tenth[options.clock], np.nan
                if table == "cells":
                    ratio = fit[options.clock] / apart(table, engine, files, "own")[options.clock]
                missed |= ratio > 1.5 or growth > 11 or fit["passes"] > 10 or fit["GB"] >= 2
                print(
                    f"{table:8}{engine:7}{rows * FILES:12,}{fit['wall']:8.1f}{fit['cpu']:8.1f}"
                    f"{fit['passes']:8}{fit['GB']:6.2f}{growth:11.1f}{ratio:12.2f}",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
