"""The flags of `integrativefpm weigh`."""

import argparse
from pathlib import Path

from .._solvers.calibration.calibrate import METHODS
from .audit_flags import add_audit_flags
from .book_output import add_book_flags
from .data_flags import SWITCH


def add_weigh_flags(weigh: argparse.ArgumentParser) -> None:
    add = weigh.add_argument_group("weights").add_argument
    add("--method", choices=METHODS, help="default: logistic")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="on a weight over its start")
    add("--base-weights", metavar="COLUMN", help="starting weights in --nonprob")
    add("--panel-clusters", metavar="COLUMN", help="marks rows of --nonprob that joined together")
    add("--flexible", **SWITCH, help="also balance curves and pairs of the covariates")

    add = weigh.add_argument_group("output").add_argument
    add("--write-weights", type=Path, metavar="FILE", help="a CSV of the weights, row for row")
    add("--id", metavar="COLUMN", help="the identifier to write beside the weights")
    add("--replicate-weights", type=int, metavar="N", help="add N bootstrap weights to that file")
    add("--seed", type=int, help="for the replicate weights")
    add("--report", type=Path, metavar="FILE", help="a self-contained HTML report of the weighting")
    add_book_flags(weigh)
    add_audit_flags(weigh)
