"""Which figures differ from those that a release gave: python benchmarks/against_release.py [1.1]

It repeats every call of tests/stored_catalogue.py. Only the corrections in CHANGELOG.md may differ.
"""

import lzma
import pickle
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np

TESTS = Path(__file__).resolve().parents[1] / "tests"
PRECISION = 1e-10


def main(release):
    catalogue = runpy.run_path(str(TESTS / "stored_catalogue.py"))
    path = TESTS / "stored" / f"catalogue_{release}.pickle.xz"
    calls, total, different = catalogue["calls"](), 0, 0
    for name, (_, _, expected) in pickle.loads(lzma.decompress(path.read_bytes())).items():
        found = catalogue["figures"](calls[name]())
        for question, answer in expected.items():
            old, new = np.array(answer), found.get(question)
            total += 1
            if new is None or new.shape != old.shape:
                gap = np.inf
            else:
                same = (new == old) | (np.isnan(new) & np.isnan(old))
                gap = np.where(same, 0, np.abs(new - old) / np.fmax(np.abs(old), 1)).max(initial=0)
            if not gap <= PRECISION:
                different += 1
                print(f"{name}: {question} differs by {gap:.1e}")
    print(f"{total - different:,} of {total:,} answers agree with {release} to {PRECISION:g}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1] if sys.argv[1:] else "1.1")
