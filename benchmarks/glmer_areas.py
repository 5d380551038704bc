"""Running lme4's glmer on the grouped cells of a panel. It needs R with lme4."""

import subprocess
import tempfile
from pathlib import Path

import pandas as pd


def glmer(problems, limit=None):
    """For each pair (panel, census), a table of glmer's estimates by area.

    A census has the covariates, "area", and columns of counts whose names start with "people". A
    panel has the covariates, "area" and "y". The table has a column of estimates for each column of
    counts, the fit's processor "seconds", and whether it was "singular". If R takes over `limit`
    processor seconds in all, it is stopped and the answer is None.
    """

    def set_limit():
        import resource

        resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))

    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(number)) for number in range(len(problems))]
        for folder, (panel, census) in zip(folders, problems, strict=True):
            folder.mkdir()
            columns = [name for name in census if not name.startswith("people")]
            cells = panel.groupby(columns).y.agg(ones="sum", n="size")
            cells.assign(zeros=cells.n - cells.ones).to_csv(folder / "cells.csv")
            census.to_csv(folder / "census.csv", index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), *folders]
        run = subprocess.run(command, capture_output=True, preexec_fn=set_limit if limit else None)
        if limit and run.returncode < 0:
            return None
        run.check_returncode()
        return [pd.read_csv(folder / "estimates.csv", index_col=0) for folder in folders]
