"""The command's flags. One that is not given is None, so that the library's default applies."""

import argparse
from pathlib import Path
from typing import Any

from .._solvers.links import LINKS
from .._solvers.losses import FAMILIES
from .._solvers.propensity import PROPENSITIES
from .._solvers.weights import METHODS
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
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}
_EXAMPLE = """examples:
  integrativefpm demo
  integrativefpm fit "y ~ age + sex" --nonprob panel.csv --prob survey.sav --weights weight
  integrativefpm fit "y ~ ." --nonprob panel.csv --prob survey.csv --weights weight \\
      --strata stratum --clusters psu --by region --report report.html
  integrativefpm weigh "~ age + sex" --nonprob panel.sav --totals margins.csv --bounds 0.3 4 \\
      --write-weights weights.csv --id caseid --tables tables.xlsx --questions q1 q2 --by sex
"""


def build_parser() -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "integrativefpm",
        description="Population figures from a non-probability sample and a probability survey.",
        epilog=_EXAMPLE,
        formatter_class=style,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="estimate a known mean from real data; needs no files")
    for name, text, example, add_own in (
        ("fit", "estimate a mean from two files", "y ~ age + sex", _fit_flags),
        (
            "weigh",
            "write weights and tables for a whole questionnaire",
            "~ age + sex",
            _weigh_flags,
        ),
    ):
        command = commands.add_parser(
            name,
            help=text,
            usage=f"integrativefpm {name} FORMULA --nonprob FILE --prob FILE [options]",
            epilog=_EXAMPLE,
            formatter_class=style,
            allow_abbrev=False,
        )
        command.add_argument("formula", help=f'such as "{example}"; "." is every shared column')
        _data_flags(command, defaults=("drop", "raise") if name == "fit" else ("keep", "merge"))
        add_own(command)
    return parser


def _data_flags(command: argparse.ArgumentParser, defaults: tuple[str, str]) -> None:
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
        add(f"--{name}", **_LIST, metavar="X", help=text)
    add("--no-labels", action="store_true", help="keep the codes of R, Stata, SPSS and SAS files")

    add = command.add_argument_group("design (Poisson, unless one of these is given)").add_argument
    add("--strata", **_LIST, metavar="COLUMN")
    add("--clusters", **_LIST, metavar="COLUMN", help="one column for each stage")
    add("--fpc", **_LIST, metavar="COLUMN", help="population counts or sampling fractions")
    add("--lonely", metavar="POLICY", help="for a stratum with one cluster, as in R's survey")
    add("--replicates", **_LIST, metavar="COLUMN", help="replicate weights, or one pattern")
    add("--replicate-type", metavar="TYPE", help="JK1, JKn, BRR, Fay, ACS, bootstrap or other")
    add("--rho", type=float, help="Fay's coefficient")
    add("--scale", type=float, help="the replicate variance's overall factor")
    add("--rscales", type=float, **_LIST, metavar="X", help="a factor for each replicate")
    add("--mse", action=argparse.BooleanOptionalAction, help="centre replicates on the estimate")
    add("--census", action="store_true", help="--prob is the whole population")
    add("--counts", metavar="COLUMN", help="--prob is a census table with these cell counts")


def _fit_flags(fit: argparse.ArgumentParser) -> None:
    add = fit.add_argument_group("estimator").add_argument
    add("--estimator", choices=ESTIMATORS, default=ESTIMATORS[0], help="default: %(default)s")
    add("--family", choices=["auto", *FAMILIES])
    add("--flexible", **_SWITCH, help="also adjust for curves and pairs of the covariates")
    add(
        "--no-check",
        dest="check",
        action="store_false",
        default=None,
        help="skip the formula's check",
    )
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
    text = "the estimate at these odds ratios of joining, or else at a range of them"
    add("--sensitivity", type=float, nargs="*", metavar="RATIO", help=text)
    text = "the odds ratio of joining at which the estimate reaches this value"
    add("--tipping-point", type=float, **_LIST, metavar="VALUE", help=text)
    add(
        "--combine",
        action="store_true",
        help="combine with the outcome in --prob, and test the gap",
    )
    add("--json", action="store_true", help="print JSON instead of the summary")
    add("--write-weights", type=Path, metavar="FILE", help="a CSV of the weights, row for row")
    add("--report", type=Path, metavar="FILE", help="a self-contained HTML report")


def _weigh_flags(weigh: argparse.ArgumentParser) -> None:
    add = weigh.add_argument_group("weights").add_argument
    add("--method", choices=METHODS, help="default: logistic")
    add("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"), help="on a weight over its start")
    add("--base-weights", metavar="COLUMN", help="starting weights in --nonprob")
    add("--panel-clusters", metavar="COLUMN", help="marks rows of --nonprob that joined together")
    add("--flexible", **_SWITCH, help="also balance curves and pairs of the covariates")

    add = weigh.add_argument_group("output").add_argument
    add("--write-weights", type=Path, metavar="FILE", help="a CSV of the weights, row for row")
    add("--id", metavar="COLUMN", help="the identifier to write beside the weights")
    add("--replicate-weights", type=int, metavar="N", help="add N bootstrap weights to that file")
    add("--seed", type=int, help="for the replicate weights")
    add("--tables", type=Path, **_LIST, metavar="FILE", help="the book, as .xlsx, .html or .csv")
    add("--questions", **_LIST, metavar="COLUMN", help="join a select-all's columns with commas")
    add("--by", **_LIST, metavar="COLUMN", help="the breakdowns of the tables")
    add("--report", type=Path, metavar="FILE", help="a self-contained HTML report of the weighting")
