"""Speed and memory, as ratios in one run: python benchmarks/speed.py [section ...]

The sections are in SECTIONS, and all of them take about seven minutes, mostly in R. Fits go through
the formula, warm, with one BLAS thread here and in R, except in `threads`. The real data are the
files admin.csv and jvs.csv of nonprobsvy, in the folder that INTEGRATIVEFPM_REAL_DATA names.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import integrativefpm as fpm

ROOT = Path(__file__).resolve().parents[1]
REAL = Path(os.environ.get("INTEGRATIVEFPM_REAL_DATA", ROOT.parent / "shared" / "real_data"))


def seconds(work, repeats=7):
    """The best of several runs, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(label, ratio, target, detail):
    print(f"{label:<52}{ratio:>8.2f}  target {target:<7} {detail}", flush=True)


def published():
    table = pd.read_csv(ROOT / "reference_r_outputs" / "inputs" / "published.csv.gz")
    names = list(table.filter(regex="^x"))
    prob = table[table.deltaB == 0][[*names, "sw"]].rename(columns={"sw": "weight"})
    return "y ~ " + " + ".join(names), table[table.deltaB == 1][["y", *names]], prob


def real():
    if not REAL.exists():
        print(f"The real data are not in {REAL}, so that comparison is skipped.")
        return None
    nonprob = fpm.read_table(REAL / "admin.csv").astype({"single_shift": int})
    return (
        "single_shift ~ private + size + nace + region",
        nonprob,
        fpm.read_table(REAL / "jvs.csv"),
    )


def beside_r(label, target, task, data, estimator, repeats=1, **options):
    if data is None:
        return
    work = partial(estimator, *data, weights="weight", **options)
    ours, fit = seconds(work, 1 if task == "bootstrap" else 15), work()
    if not shutil.which("Rscript"):
        print(f"{label}: {ours:.3f} s here. R is absent, so there is no ratio.")
        return
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("nonprob.csv", "prob.csv")]
        for frame, path in zip(data[1:], paths, strict=True):
            frame.to_csv(path, index=False)
        command = [ROOT / "benchmarks" / "peers.R", task, data[0], fit.family, *paths, str(repeats)]
        done = subprocess.run(["Rscript", *command], capture_output=True, text=True)
    if done.returncode:
        print(f"{label}: {ours:.3f} s here. R's package is absent or failed: {done.stderr[-300:]}")
        return
    theirs, estimate = map(float, done.stdout.split()[-2:])
    detail = f"{ours:.3f} s against {theirs:.2f} s; estimates {fit.est:.6f}, {estimate:.6f}"
    show(f"{label}: times faster", theirs / ours, target, detail)


def r_package():
    options = {"lambda_a": 1.25, "lambda_b": 0.25}
    task = "IntegrativeFPM"
    beside_r("R procedure, published", ">= 100", task, published(), fpm.integrative_fpm, **options)


def default():
    beside_r("Default, published", ">= 400", "selection", published(), fpm.integrative_fpm)
    beside_r("Default, real data", ">= 800", "selection", real(), fpm.integrative_fpm)


def estimators():
    data = real()
    for task, estimator, options in (
        ("logit", fpm.ipw, {}),
        ("probit", fpm.ipw, {"link": "probit"}),
        ("cloglog", fpm.ipw, {"link": "cloglog"}),
        ("calibrated", fpm.ipw, {"propensity": "calibration"}),
        ("glm", fpm.mass_imputation, {}),
        ("nearest", fpm.mass_imputation, {"method": "nearest", "k": 5}),
        ("pmm", fpm.mass_imputation, {"method": "pmm", "k": 5}),
        ("doubly_robust", fpm.doubly_robust, {}),
    ):
        repeats = 1 if task == "cloglog" else 2  # R takes half a minute over that one
        beside_r(f"{estimator.__name__}, {task}", ">= 1", task, data, estimator, repeats, **options)


def bootstrap():
    variance = fpm.Bootstrap(500)
    beside_r("Bootstrap, 500", ">= 30", "bootstrap", real(), fpm.doubly_robust, variance=variance)


def simulated(n_nonprob, n_prob, width, shifts=(0.3,) * 4, units=20.0):
    """Normal covariates, of which the first are shifted in nonprob and drive the outcome.

    The population has `units` for each row of nonprob.
    """
    rng = np.random.default_rng(0)
    names = [f"x{number}" for number in range(width)]
    nonprob, prob = (
        pd.DataFrame(rng.standard_normal((width, rows)).T, columns=names)
        for rows in (n_nonprob, n_prob)
    )
    nonprob[names[: len(shifts)]] += list(shifts)
    y = nonprob[names[: len(shifts)]].sum(axis=1) + rng.standard_normal(n_nonprob)
    weight = pd.Series(units * n_nonprob / n_prob, prob.index)
    return pd.concat([nonprob, y.rename("y")], axis=1), pd.concat(
        [prob, weight.rename("weight")], axis=1
    )


def fitting(frames, formula="y ~ .", estimator=fpm.integrative_fpm, **options):
    return partial(estimator, formula, *frames, weights="weight", progress=False, **options)


def register(rows=1_000_000):
    return simulated(rows, 5000, 50, (0.3, 0.35, 0.4), 5e7 / rows)


def two_large_samples(rows=1_000_000):
    return simulated(7 * rows // 10, 3 * rows // 10, 50)


SHAPES = {"1,000,000 + 5,000": register, "700,000 + 300,000": two_large_samples}


def tall():
    for shape, make in SHAPES.items():
        frames = make()
        x = np.vstack([frame.iloc[:, :50] for frame in frames])
        product = seconds(partial(np.matmul, x.T, x))
        large, binary = (seconds(fitting(frames, f"{y} ~ ."), 2) for y in ("y", "I(y > 1)"))
        small, peak = seconds(fitting(make(100_000)), 3), peak_bytes(fitting(frames))
        show(f"{shape}: times X.T @ X", large / product, "<= 40", f"{large:.2f} s, {product:.3f} s")
        show(f"{shape}, binary: times X.T @ X", binary / product, "<= 55", f"{binary:.2f} s")
        show(f"{shape}: times a tenth of the rows", large / small, "<= 12", f"{small:.3f} s")
        show(f"{shape}: peak over the data", peak / x.nbytes, "<= 2.5", f"{peak / 1e6:.0f} MB")


def threads():
    for shape, make in SHAPES.items():
        work, times, answers = fitting(make()), [], set()
        for count in (1, 2):
            with threadpool_limits(count, user_api="blas"):
                times.append(seconds(partial(_record, work, answers), 3))
        same = "the same answer" if len(answers) == 1 else f"ANSWERS DIFFER: {answers}"
        detail = f"{times[1]:.2f} s against {times[0]:.2f} s; {same}"
        show(f"{shape}: two threads, times faster", times[0] / times[1], ">= 1.5", detail)


def _record(work, answers):
    fit = work()
    answers.add((fit.est, fit.se))


def check_and_flexible():
    tables = {"published": published(), "real data": real()}
    for shape in (
        (300, 300, 2),
        (3000, 3000, 10),
        (20_000, 3000, 50),
        (200_000, 3000, 3),
        (4000, 1000, 2000),
    ):
        tables["{:,} + {:,} x {:,}".format(*shape)] = "y ~ .", *simulated(*shape, shifts=(0.3, 0.3))
    for label, (formula, *frames) in ((k, v) for k, v in tables.items() if v):
        options = {"check": False}, {}, {"flexible": True}
        works = [fitting(frames, formula, **own) for own in options]
        unchecked, checked, flexible = (seconds(work, 5) for work in works)
        show(f"{label}: with the check", checked / unchecked, "<= 1.3", f"{checked:.3f} s")
        peak = f"{peak_bytes(works[2]) / 1e6:,.0f} MB at the peak"
        show(f"{label}: flexible, times the default", flexible / checked, "<= 3", peak)


def wide():
    frames = simulated(3000, 1000, 2000, [0.3] * 10)
    narrow = [frame.iloc[:, [*range(50), -1]] for frame in frames]
    large, small = seconds(fitting(frames), 3), seconds(fitting(narrow))
    show("4,000 x 2,000: times 50 columns", large / small, "<= 40", f"{large:.2f} s, {small:.3f} s")


def design():
    nonprob, prob = simulated(9301, 441_456, 19)
    rng, formula = np.random.default_rng(1), "y ~ " + " + ".join(nonprob.columns[:-1])
    prob = prob.assign(
        weight=500.0,
        stratum=rng.integers(1000, size=len(prob)),
        psu=rng.integers(30, size=len(prob)),
    )

    def clustered():
        survey = fpm.SurveyDesign(prob, "weight", strata="stratum", clusters="psu")
        return fpm.integrative_fpm(formula, nonprob, survey)

    full, plain = seconds(clustered), seconds(fitting((nonprob, prob), formula))
    show(
        "Strata and clusters: times weights alone",
        full / plain,
        "<= 1.3",
        f"{full:.2f} s, {plain:.2f} s",
    )


def matching():
    peaks = [
        peak_bytes(
            fitting(
                simulated(rows, rows // 10, 3, [0.3] * 3),
                "y ~ .",
                fpm.mass_imputation,
                method="nearest",
            )
        )
        for rows in (100_000, 1_000_000)
    ]
    detail = f"{peaks[1] / 1e6:.0f} MB for 100,000 matched to 1,000,000"
    show("Matching: memory for ten times both samples", peaks[1] / peaks[0], "<= 12", detail)


def cold():
    def python(code, **environment):
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | environment,
            check=True,
            capture_output=True,
        )

    ours, pandas = (
        seconds(partial(python, f"import {name}")) for name in ("integrativefpm", "pandas")
    )
    show("Import: times pandas", ours / pandas, "<= 1.5", f"{ours:.2f} s, {pandas:.2f} s")
    script = (
        "import integrativefpm as fpm; d = fpm.datasets.yang_kim_song(); "
        "print(fpm.integrative_fpm('y ~ .', d.nonprob, d.prob, weights='weight').summary())"
    )
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        python(script, NUMBA_CACHE_DIR=cache)
        first = time.perf_counter() - start
        later = seconds(partial(python, script, NUMBA_CACHE_DIR=cache), 3)
    print(f"A cold script, to its printed summary: {first:.1f} s at first, {later:.1f} s later")


SECTIONS = (
    r_package,
    default,
    estimators,
    bootstrap,
    tall,
    threads,
    check_and_flexible,
    wide,
    design,
    matching,
    cold,
)

if __name__ == "__main__":
    warnings.simplefilter("ignore", fpm.IntegrativeFPMWarning)
    sections = {section.__name__: section for section in SECTIONS}
    if not set(sys.argv[1:]) <= set(sections):
        sys.exit(f"The sections are {', '.join(sections)}.")
    for name in sys.argv[1:] or sections:
        sections[name]()
