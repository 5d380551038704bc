"""How many faults in the inference and the solvers the tests catch: python benchmarks/mutations.py

It changes one operator or constant at a time, drawn at random, in a copy of the checkout. Then it
runs the tests that reach that line, the quickest first, until one fails or the time is up. Read
each survivor: many change no result, such as a block size or the tolerance of a solver.
"""

import argparse
import ast
import copy
import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from coverage import CoverageData

ROOT = Path(__file__).resolve().parents[1]
TARGETS = ["_inference/*.py", "_solvers/**/*.py", "_weighting/variance.py"]
SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
SWAPS |= {ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE}
SWAPS |= {ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.And: ast.Or, ast.Or: ast.And}
# These compare with exact calculations, so they are the likeliest to fail, and run first.
EXACT = ("tests/inference/test_influence", "tests/inference/test_closed_forms", "tests/solvers/")
PYTEST = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider"]
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": "."}


def mutated(node):
    """The node with its operator swapped or its constant changed; None for any other node."""
    if isinstance(node, ast.BinOp | ast.AugAssign | ast.BoolOp) and type(node.op) in SWAPS:
        changed = copy.copy(node)
        changed.op = SWAPS[type(node.op)]()
        return changed
    if isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        return ast.Compare(node.left, [SWAPS[type(node.ops[0])](), *node.ops[1:]], node.comparators)
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        return ast.Constant(node.value + 1 if type(node.value) is int else 2 * node.value + 1e-3)
    return None


def sites(folder):
    """(path, node) for everything that can be mutated."""
    paths = sorted({p for pattern in TARGETS for p in (folder / "integrativefpm").glob(pattern)})
    return [(p, n) for p in paths for n in ast.walk(ast.parse(p.read_bytes())) if mutated(n)]


def with_mutation(source, node):
    lines = source.splitlines(keepends=True)
    start = sum(map(len, lines[: node.lineno - 1])) + node.col_offset
    end = sum(map(len, lines[: node.end_lineno - 1])) + node.end_col_offset
    text = ast.unparse(mutated(node))
    text = text if isinstance(node, ast.AugAssign) else f"({text})"
    return source[:start] + text.encode() + source[end:]


def measure(folder, jobs):
    """Run the tests once, for the lines that each reaches and the seconds that it takes."""
    if not (folder / "times.xml").exists():
        flags = [
            "--cov",
            "--cov-fail-under=0",
            "--cov-context=test",
            "--cov-report=",
            "--junitxml=times.xml",
        ]
        subprocess.run([*PYTEST, "tests", f"-n{jobs}", *flags], cwd=folder, env=ENVIRONMENT)
    reached = CoverageData(str(folder / ".coverage"))
    reached.read()
    seconds = {
        f"{case.get('classname').replace('.', '/')}.py::{case.get('name')}": float(case.get("time"))
        for case in ElementTree.parse(folder / "times.xml").iter("testcase")
        if not len(case)  # it passed
    }
    return reached, seconds


def tests_for(path, line, reached, seconds, budget):
    """The tests that reach a line. Each test function's quickest case comes before any second."""
    by_line = reached.contexts_by_lineno(str(path))
    contexts = next((by_line[at] for at in range(line, 0, -1) if by_line.get(at)), [])
    # A constant runs only at the import, and compiled code is never traced. Either then shows one
    # test at most for each worker, so take all the tests that reach its file, or its folder.
    if len(contexts) <= 2:
        kin = path.parent.glob("*.py") if b"@compiled" in path.read_bytes() else [path]
        contexts = [
            c for p in kin for own in reached.contexts_by_lineno(str(p)).values() for c in own
        ]
    tests = sorted({c.rpartition("|")[0] for c in contexts} & seconds.keys(), key=seconds.get)
    cases, turns = {}, {}
    for test in tests:
        function = test.partition("[")[0]
        turns[test] = cases[function] = cases.get(function, 0) + 1
    chosen = []
    costs = {test: (seconds[test] + 0.01) * turns[test] for test in tests}
    for test in sorted(tests, key=lambda test: (not test.startswith(EXACT), costs[test])):
        budget -= seconds[test] + 0.01
        if budget > 0:
            chosen.append(test)
    return chosen


def caught(folder, tests, budget):
    if not tests:
        return False
    (folder / "chosen.txt").write_text("\n".join(tests), encoding="utf-8")
    command = [*PYTEST, "-x", "--tb=no", "@chosen.txt"]
    try:
        done = subprocess.run(
            command, cwd=folder, env=ENVIRONMENT, capture_output=True, timeout=10 * budget + 60
        )
    except subprocess.TimeoutExpired:  # the fault made a loop endless
        return True
    if done.returncode == 4 and b"not found" in done.stderr and b"Error" not in done.stdout:
        raise RuntimeError(done.stderr.decode())
    return done.returncode != 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=30, help="of tests for each mutation")
    parser.add_argument("--jobs", type=int, default=2, help="for the first run of the tests")
    parser.add_argument("--folder", type=Path, help="keep the copy here, and reuse it")
    options = parser.parse_args()
    folder = options.folder or Path(tempfile.mkdtemp(), "copy")
    if not folder.exists():
        shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "build"))
    reached, seconds = measure(folder, options.jobs)
    total = 0
    for path, node in random.Random(options.seed).sample(sites(folder), options.count):
        source = path.read_bytes()
        tests = tests_for(path, node.lineno, reached, seconds, options.seconds)
        path.write_bytes(with_mutation(source, node))
        try:
            found = caught(folder, tests, options.seconds)
        finally:
            path.write_bytes(source)
        total += found
        place = f"{path.relative_to(folder / 'integrativefpm')}:{node.lineno}"
        change = " -> ".join(ast.unparse(own)[:60] for own in (node, mutated(node)))
        print("caught  " if found else "SURVIVED", place, change, flush=True)
    print(f"The tests caught {total} of {options.count}.")


if __name__ == "__main__":
    main()
