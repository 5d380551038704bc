"""The flags that name the files and describe the reference, which all commands share."""

import argparse
from pathlib import Path
from typing import Any

LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}  # a repeated flag adds to its list
SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def add_data_flags(command: argparse.ArgumentParser, defaults: tuple[str, str]) -> None:
    data = command.add_argument_group("data")
    add = data.add_argument
    add("--nonprob", type=Path, required=True, metavar="FILE", help="the sample with the outcomes")
    either = data.add_mutually_exclusive_group(required=True).add_argument
    either("--prob", type=Path, metavar="FILE", help="the reference survey or census")
    either("--totals", type=Path, metavar="FILE", help="margins: a table of variable, level, value")
    add("--weights", metavar="COLUMN", help="the reference's design weights")
    add("--freq-weights", metavar="COLUMN", help="counts for the rows of --nonprob")
    add("--population-size", type=float, metavar="N", help="rescale the weights to sum to N")
    text = f"rows with a missing covariate (default: {defaults[0]})"
    add("--missing", choices=["drop", "keep", "raise"], help=text)
    text = f"levels in one sample only (default: {defaults[1]})"
    add("--unmatched", choices=["raise", "merge", "drop"], help=text)
    for name in ("encoding", "delimiter", "decimal", "sheet"):
        text = f"the {name} of both files, or of each in turn ('auto' to detect it)"
        add(f"--{name}", **LIST, metavar="X", help=text)
    add("--no-labels", action="store_true", help="keep the codes of R, Stata, SPSS and SAS files")

    add = command.add_argument_group("design (Poisson, unless one of these is given)").add_argument
    add("--strata", **LIST, metavar="COLUMN")
    add("--clusters", **LIST, metavar="COLUMN", help="one column for each stage")
    add("--fpc", **LIST, metavar="COLUMN", help="population counts or sampling fractions")
    add("--lonely", metavar="POLICY", help="for a stratum with one cluster, as in R's survey")
    add("--replicates", **LIST, metavar="COLUMN", help="replicate weights, or one pattern")
    add("--replicate-type", metavar="TYPE", help="JK1, JKn, BRR, Fay, ACS, bootstrap or other")
    add("--rho", type=float, help="Fay's coefficient")
    add("--scale", type=float, help="the replicate variance's overall factor")
    add("--rscales", type=float, **LIST, metavar="X", help="a factor for each replicate")
    add("--mse", action=argparse.BooleanOptionalAction, help="centre replicates on the estimate")
    add("--census", action="store_true", help="--prob is the whole population")
    add("--counts", metavar="COLUMN", help="--prob is a census table with these cell counts")
