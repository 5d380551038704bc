"""The flags with which `integrativefpm weigh` audits its weights."""

import argparse
from pathlib import Path

from .data_flags import LIST


def add_audit_flags(weigh: argparse.ArgumentParser) -> None:
    """Add the group of flags that auditing.py acts on."""
    title = "audit (the tables then have total-error intervals)"
    add = weigh.add_argument_group(title).add_argument
    text = "known values: a table of variable and value, and optionally level and se"
    add("--audit", type=Path, metavar="FILE", help=text)
    text = "a survey that has some of the questions of --nonprob"
    add("--audit-survey", type=Path, metavar="FILE", help=text)
    add("--audit-weights", metavar="COLUMN", help="that survey's design weights")
    add("--audit-strata", metavar="COLUMN", help="that survey's strata")
    add("--audit-clusters", metavar="COLUMN", help="that survey's clusters")
    text = "a file of the whole population that has some of the questions"
    add("--audit-census", type=Path, metavar="FILE", help=text)
    add("--audit-counts", metavar="COLUMN", help="that file's counts, if its rows are cells")
    text = "the columns or expressions to audit on (default: all that are known)"
    add("--audit-questions", **LIST, metavar="COLUMN", help=text)
