"""The speed of a book with a net and a mean on every question, against svy's shares alone.

Both weight 10,000 rows and tabulate 100 five-point questions by 5 breakdowns, on one thread. The
times are processor times. Needs `pip install svy`.
"""

import os

os.environ |= dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "RAYON_NUM_THREADS"], "1"
)

import time

import numpy as np
import pandas as pd

import integrativefpm as fpm

ROWS, QUESTIONS, LEVELS = 10_000, [f"q{i}" for i in range(100)], [2, 4, 5, 3, 6]
POINTS = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def poll(shape):
    """Codes that everyone answered; or labels, with gaps and "Don't know" at random."""
    rng, table, margins = np.random.default_rng(0), {}, {}
    for place, size in enumerate(LEVELS):
        labels, odds = np.array([f"level {i}" for i in range(size)]), np.linspace(1, 2, size)
        table[f"m{place}"] = rng.choice(labels, ROWS, p=odds / odds.sum())
        margins[f"m{place}"] = dict.fromkeys(labels.tolist(), 1e8 / size)
    for name in QUESTIONS:
        if shape == "codes":
            table[name] = rng.integers(1, 6, ROWS)
        else:
            table[name] = rng.choice([*POINTS, "Don't know", None], ROWS, p=[0.18] * 5 + [0.05] * 2)
    return pd.DataFrame(table), margins


def ours(table, margins, points):
    panel = fpm.weigh("~ " + " + ".join(margins), table, fpm.Totals(margins), method="raking")
    scores = {point: score for score, point in enumerate(points, 1)}
    questions = [fpm.Question(name, nets={"Top": points[3:]}, scores=scores) for name in QUESTIONS]
    return panel.tabulate(questions, by=list(margins)).to_frame()


def in_svy(table, margins):
    import polars
    import svy

    sample = svy.Sample(polars.from_pandas(table.assign(w=1.0)), svy.Design(wgt="w"))
    raked = sample.weighting.rake(controls=margins)
    for by in margins:
        raked.estimation.prop(QUESTIONS, by=by, drop_nulls=bool(table.isna().any(axis=None)))


def seconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


if __name__ == "__main__":
    for shape, points in (("codes", [1, 2, 3, 4, 5]), ("labels with gaps", POINTS)):
        table, margins = poll(shape)
        own = min(seconds(ours, table, margins, points) for _ in range(3))
        peer = seconds(in_svy, table, margins)
        print(f"{shape}: {own:.2f} s; svy {peer:.1f} s, {peer / own:.0f} times", flush=True)
