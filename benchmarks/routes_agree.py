"""Compare lazy tables and Parquet folders with the same rows in memory, on generated cases.

    python benchmarks/routes_agree.py [--seeds 0 150] [--routes dask polars duckdb folder]

Each seed gives a table with its own column types, names, levels, gaps and partitions, and a call.
Numbers, notes, warnings and refusals must agree. The exit status is 1 if any differ.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from lazy_routes import ROUTES, compare_routes, generate  # noqa: E402


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, nargs=2, default=[0, 150], metavar=("FROM", "TO"))
    parser.add_argument("--routes", nargs="+", default=ROUTES, choices=ROUTES)
    parser.add_argument("--rotate", action="store_true", help="one route for each seed, in turn")
    options, counts = parser.parse_args(), Counter()
    for seed in range(*options.seeds):
        path, turn = generate(seed).path, seed % len(options.routes)
        for route in options.routes[turn : turn + 1] if options.rotate else options.routes:
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    found, answered = compare_routes(seed, route, Path(scratch))
                except Exception as error:  # a crash is a difference too
                    found, answered = [repr(error)], False
            counts[path, "differ" if found else "agree" if answered else "refuse alike"] += 1
            if found:
                print(f"seed {seed}, {route}, {path}: {len(found)}; {found[0][:700]}", flush=True)
    for (path, outcome), count in sorted(counts.items()):
        print(f"{path:10}{outcome:14}{count:6}")
    return int(any(outcome == "differ" for _, outcome in counts))


if __name__ == "__main__":
    sys.exit(main())
