"""The flags of `integrativefpm mrp`."""

import argparse
from pathlib import Path

from .._solvers.losses import FAMILIES


def add_mrp_flags(mrp: argparse.ArgumentParser) -> None:
    """Add the flags that only this command has."""
    add = mrp.add_argument_group("areas").add_argument
    add("--area", required=True, metavar="COLUMN", help="the column whose levels get an estimate")
    text = "a table with one row for each area, whose columns the formula may use"
    add("--area-data", type=Path, metavar="FILE", help=text)
    text = "[OUTCOME] MEAN [SE]: the population mean that the areas must add up to"
    add("--overall", action="append", nargs="+", metavar="X", help=text)
    text = "a 0/1 column of --nonprob, and the column of --area-data with its true share"
    add("--known", action="append", nargs=2, metavar=("COLUMN", "SHARES"), help=text)
    add("--family", choices=["auto", *FAMILIES], help="default: auto")

    add = mrp.add_argument_group("output").add_argument
    add("--by", action="append", nargs="+", metavar="COLUMN", help="other groups; may be repeated")
    add("--table", type=Path, metavar="FILE", help="a CSV with a line for each area")
    add("--json", action="store_true", help="print JSON instead of the summary")
    add("--report", type=Path, metavar="FILE", help="a self-contained HTML report")
    mrp.set_defaults(write_weights=None)  # the shared reading of files asks for it
