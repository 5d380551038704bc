"""Time `read_table` against `pandas.read_csv`, and against itself on a tenth of the rows.

    python benchmarks/reading.py [largest number of rows]

The targets are at most 2 times pandas's time, and at most 12 times as long for 10 times the
rows. The exit status is 1 if one is missed. From version 3.1 pandas parses a file over 5 MB on
several cores, so both readers are also timed with that turned off.
"""

import contextlib
import csv
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from integrativefpm import read_table


def write_numeric(path: Path, rows: int) -> None:
    """Six measurements at full precision, two small integers and some missing values."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, 6)), columns=list("abcdef"))
    frame["age"] = rng.integers(18, 90, rows)
    frame["y"] = rng.integers(0, 2, rows)
    frame.loc[rng.random(rows) < 0.02, "f"] = np.nan
    frame.to_csv(path, index=False)


def write_mixed(path: Path, rows: int) -> None:
    """An identifier, labels, a code with leading zeros and a truth value, quoted as R does."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": [f"j_{row}" for row in range(rows)],
            "private": rng.integers(0, 2, rows),
            "size": rng.choice(["S", "M", "L"], rows),
            "nace": rng.choice(["C", "D.E", "F", "G", "H", "O", "P", "R.S"], rows),
            "region": rng.choice([f"{code:02}" for code in range(2, 34, 2)], rows),
            "single_shift": rng.random(rows) < 0.6,
        }
    )
    frame.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC)


def seconds(reader: Callable[[Path], pd.DataFrame], path: Path) -> float:
    start = time.perf_counter()
    reader(path)
    return time.perf_counter() - start


def medians(path: Path, rows: int) -> np.ndarray:
    """Ours and pandas's. Taking turns exposes both alike to other work on the machine."""
    turns = range(max(7, min(300, 4_000_000 // rows)))
    return np.median([(seconds(read_table, path), seconds(pd.read_csv, path)) for _ in turns], 0)


def one_core() -> contextlib.AbstractContextManager[None]:
    threads = hasattr(pd.options.mode, "max_threads")
    return pd.option_context("mode.max_threads", 1) if threads else contextlib.nullcontext()


def main(largest: int) -> int:
    sizes = [largest // 10**power for power in range(4, -1, -1) if largest // 10**power >= 100]
    missed = False
    print(f"pandas {pd.__version__}")
    print("file           rows   read_table     read_csv  ratio  one core  growth")
    with tempfile.TemporaryDirectory() as folder:
        for name, write in (("numeric", write_numeric), ("mixed", write_mixed)):
            previous = None
            for rows in sizes:
                path = Path(folder, f"{name}.csv")
                write(path, rows)
                ours, theirs = medians(path, rows)
                with one_core():
                    alone = np.divide(*medians(path, rows))
                growth = f"{ours / previous:8.1f}" if previous else ""
                print(
                    f"{name:8}{rows:11,}{1000 * ours:10.2f} ms{1000 * theirs:10.2f} ms"
                    f"{ours / theirs:7.2f}{alone:10.2f}{growth}"
                )
                missed |= ours > 2 * theirs or (previous is not None and ours > 12 * previous)
                previous = ours
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000))
