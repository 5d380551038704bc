"""The command's flags. One that is not given is None, so that the library's default applies."""

import argparse
from pathlib import Path
from typing import Any

from .._solvers.links import LINKS
from .._solvers.losses import FAMILIES
from .._solvers.propensity import PROPENSITIES
from .._version import __version__

ESTIMATORS = (
    "integrative_fpm",
    "ipw",
    "mass_imputation",
    "doubly_robust",
    "calibration",
    "compare",
)
_LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}  # a repeated flag adds to its list
_EXAMPLE = """examples:
  integrativefpm demo
  integrativefpm fit "y ~ age + sex" --nonprob panel.csv --prob survey.sav --weights weight
  integrativefpm fit "y ~ ." --nonprob panel.csv --prob survey.csv --weights weight \\
      --strata stratum --clusters psu --by region --report report.html
"""


def build_parser() -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "integrativefpm",
        description="A population mean from a non-probability sample and a probability survey.",
        epilog=_EXAMPLE,
        formatter_class=style,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="estimate a known mean from real data; needs no files")
    fit = commands.add_parser(
        "fit",
        help="estimate a mean from two files",
        usage="integrativefpm fit FORMULA --nonprob FILE --prob FILE --weights COLUMN [options]",
        epilog=_EXAMPLE,
        formatter_class=style,
        allow_abbrev=False,
    )
    fit.add_argument("formula", help='such as "y ~ age + sex"; "." is every shared column')

    add = fit.add_argument_group("data").add_argument
    add("--nonprob", type=Path, required=True, metavar="FILE", help="the sample with the outcome")
    add("--prob", type=Path, required=True, metavar="FILE", help="the reference survey or census")
    add("--weights", metavar="COLUMN", help="the reference's design weights")
    add("--freq-weights", metavar="COLUMN", help="counts for the rows of --nonprob")
    add("--population-size", type=float, metavar="N", help="rescale the weights to sum to N")
    add("--missing", choices=["drop", "raise"], help="rows with a missing value (default: drop)")
    add("--unmatched", choices=["raise", "drop"], help="levels in one sample only (default: raise)")
    for name in ("encoding", "delimiter", "decimal", "sheet"):
        text = f"the {name} of both files, or of each in turn ('auto' to detect it)"
        add(f"--{name}", **_LIST, metavar="X", help=text)
    add("--no-labels", action="store_true", help="keep the codes of Stata, SPSS and SAS files")

    add = fit.add_argument_group("design (Poisson, unless one of these is given)").add_argument
    add("--strata", **_LIST, metavar="COLUMN")
    add("--clusters", **_LIST, metavar="COLUMN", help="one column for each stage")
    add("--fpc", **_LIST, metavar="COLUMN", help="population counts or sampling fractions")
    add("--lonely", metavar="POLICY", help="for a stratum with one cluster, as in R's survey")
    add("--replicates", **_LIST, metavar="COLUMN", help="replicate weights, or one pattern")
    add("--replicate-type", metavar="TYPE", help="JK1, JKn, BRR, Fay, ACS, bootstrap or other")
    add("--rho", type=float, help="Fay's coefficient")
    add("--scale", type=float, help="the replicate variance's overall factor")
    add("--rscales", type=float, **_LIST, metavar="X", help="a factor for each replicate")
    add("--mse", action="store_true", default=None, help="centre replicates on the estimate")
    add("--census", action="store_true", help="--prob is the whole population")
    add("--counts", metavar="COLUMN", help="--prob is a census table with these cell counts")

    add = fit.add_argument_group("estimator").add_argument
    add("--estimator", choices=ESTIMATORS, default=ESTIMATORS[0], help="default: %(default)s")
    add("--family", choices=["auto", *FAMILIES])
    add("--penalty", choices=["scad", "mcp", "lasso", "none"])
    add("--keep", **_LIST, metavar="TERM", help="terms that are never penalised")
    add("--sampling-formula", metavar="'~ TERMS'", help="the sampling score's own candidates")
    add("--lambda-a", type=float, metavar="X", help="with --lambda-b: the R package's procedure")
    add("--lambda-b", type=float, metavar="X")
    add("--propensity", choices=PROPENSITIES, help="for ipw and doubly_robust")
    add("--link", choices=LINKS, help="for ipw and doubly_robust")
    add("--trim", type=float, metavar="QUANTILE", help="for ipw: cap the weights there")
    add("--method", help="mass_imputation: glm, nearest, pmm; calibration: linear, raking, model")
    add("--k", type=int, help="neighbours, for nearest and pmm")
    add("--no-hajek", dest="hajek", action="store_false", default=None, help="divide by N")
    add("--variance", choices=["analytic", "paper"])
    add("--bootstrap", type=int, metavar="REPLICATES", help="a bootstrap standard error")
    add("--jobs", type=int, metavar="N", help="workers for the bootstrap")
    add("--seed", type=int)

    add = fit.add_argument_group("output").add_argument
    add("--by", action="append", nargs="+", metavar="COLUMN", help="subgroups; may be repeated")
    add("--json", action="store_true", help="print JSON instead of the summary")
    add("--write-weights", type=Path, metavar="FILE", help="a CSV of the weights, row for row")
    add("--report", type=Path, metavar="FILE", help="a self-contained HTML report")
    return parser
