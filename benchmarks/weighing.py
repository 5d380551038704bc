"""The speed of `weigh` and `tabulate` against R survey and svy, as ratios in one run.

Needs `pip install svy`, and R with survey; a peer that is absent is left out. All use one thread.
"""

import os

os.environ |= dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS"], "1"
)

import argparse
import importlib.util
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from speed import peak_bytes, seconds

import integrativefpm as fpm


def panel(rows, levels, questions=0):
    """Text margins m0, m1, ... with so many levels, and five-point questions q0, q1, ..."""
    rng, table, margins = np.random.default_rng(0), {}, {}
    for place, size in enumerate(levels):
        labels, odds = np.array([f"level {i}" for i in range(size)]), np.linspace(1, 2, size)
        table[f"m{place}"] = rng.choice(labels, rows, p=odds / odds.sum())
        margins[f"m{place}"] = dict.fromkeys(labels.tolist(), 1e8 / size)
    table |= {f"q{place}": rng.integers(1, 6, rows) for place in range(questions)}
    return pd.DataFrame(table), margins


def ours(table, margins):
    found = fpm.weigh("~ " + " + ".join(margins), table, fpm.Totals(margins), method="raking")
    questions = list(table.filter(like="q"))
    return found.tabulate(questions, by=list(margins)).to_frame() if questions else found.weights


def in_svy(table, margins):
    import polars
    import svy

    sample = svy.Sample(polars.from_pandas(table.assign(w=1.0)), svy.Design(wgt="w"))

    def work():
        raked = sample.weighting.rake(controls=margins)
        for by in margins if "q0" in table else ():
            raked.estimation.prop(list(table.filter(like="q")), by=by)

    return seconds(work, 1) if "q0" not in table else once(work)


def once(work):
    start = os.times().elapsed
    work()
    return os.times().elapsed - start


def in_r(table, margins):
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/panel.csv", index=False)
        command = ["Rscript", Path(__file__).with_name("weighing.R"), f"{folder}/panel.csv"]
        return float(subprocess.run(command, check=True, capture_output=True).stdout)


def against_peers(label, table, margins):
    own = seconds(partial(ours, table, margins), 3)
    peers = {"svy": in_svy} if importlib.util.find_spec("svy") else {}
    peers |= {"R survey": in_r} if shutil.which("Rscript") else {}
    times = {name: peer(table, margins) for name, peer in peers.items()}
    ratios = [f"{name} {time:.2f} s, {time / own:.1f} times" for name, time in times.items()]
    print(f"{label}: {own:.3f} s; {'; '.join(ratios)}", flush=True)


def tables():
    against_peers("100 questions by 5 breakdowns", *panel(10_000, [2, 4, 5, 3, 6], 100))


def raking():
    """Each shape has 60 levels in all."""
    for levels in ([2, 3, 4, 5, 6, 6, 7, 8, 9, 10], [3] * 20, [10] * 6, [2, 3, 4, 51], [30, 30]):
        against_peers(f"Raking 1,000,000 rows on margins of {levels}", *panel(1_000_000, levels))


def references(margins):
    """The same population as margins, as a census of cells, and as a survey of 100,000 rows."""
    cells = pd.MultiIndex.from_product(margins.values(), names=list(margins)).to_frame(index=False)
    survey = cells.sample(100_000, replace=True, random_state=0).assign(w=1000.0)
    return {
        "Totals": fpm.Totals(margins),
        "Census": fpm.Census(cells.assign(n=1e8 / len(cells)), counts="n"),
        "survey": fpm.SurveyDesign(survey, weights="w"),
    }


def weigh_and_mean(table, reference):
    return fpm.weigh("~ " + " + ".join(table.filter(like="m")), table, reference).mean("q0")


def levels():
    """A margin of 3,000 levels against one of 30, beside few other margins and beside more."""
    for others in ([2], [2, 4, 5]):
        few, many = (panel(300_000, [size, *others], 1) for size in (30, 3000))
        for name in references(few[1]):
            works = [
                partial(weigh_and_mean, own[0], references(own[1])[name]) for own in (few, many)
            ]
            short, long = (seconds(work, 3) for work in works)
            print(
                f"{name}, other margins of {others}: {short:.2f} s with 30 levels and {long:.2f} s "
                f"with 3,000, {long / short:.1f} times, in {peak_bytes(works[1]) / 1e6:,.0f} MB",
                flush=True,
            )


def growth():
    figures = {}
    for rows, questions in ((10_000, 100), (100_000, 100), (10_000, 1000)):
        work = partial(ours, *panel(rows, [2, 4, 5, 3, 6], questions))
        figures[rows, questions] = np.array([seconds(work, 1), peak_bytes(work)])
        ratios = figures[rows, questions] / figures[10_000, 100]
        print(
            f"{rows:,} rows, {questions:,} questions: time x {ratios[0]:.1f}, memory x "
            f"{ratios[1]:.1f}"
        )


if __name__ == "__main__":
    sections = {section.__name__: section for section in (tables, raking, levels, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    for name in parser.parse_args().only:
        sections[name]()
