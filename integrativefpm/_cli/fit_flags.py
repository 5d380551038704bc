"""The flags of `integrativefpm fit`."""

import argparse
from pathlib import Path

from .._solvers.calibration.propensity import PROPENSITIES
from .._solvers.links import LINKS
from .._solvers.losses import FAMILIES
from .data_flags import LIST, SWITCH

ESTIMATORS = (
    "integrative_fpm",
    "ipw",
    "mass_imputation",
    "doubly_robust",
    "calibration",
    "compare",
)


def add_fit_flags(fit: argparse.ArgumentParser) -> None:
    """Add the flags that choose the estimator and the output. `data_flags` has the others."""
    add = fit.add_argument_group("estimator").add_argument
    add("--estimator", choices=ESTIMATORS, default=ESTIMATORS[0], help="default: %(default)s")
    add("--family", choices=["auto", *FAMILIES])
    add("--flexible", **SWITCH, help="also adjust for curves and pairs of the covariates")
    add(
        "--no-check",
        dest="check",
        action="store_false",
        default=None,
        help="skip the formula's check",
    )
    add("--penalty", choices=["scad", "mcp", "lasso", "none"])
    add("--keep", **LIST, metavar="TERM", help="terms that are never penalised")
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
    add("--tipping-point", type=float, **LIST, metavar="VALUE", help=text)
    add(
        "--combine",
        action="store_true",
        help="combine with the outcome in --prob, and test the gap",
    )
    add("--json", action="store_true", help="print JSON instead of the summary")
    add("--write-weights", type=Path, metavar="FILE", help="a CSV of the weights, row for row")
    add("--report", type=Path, metavar="FILE", help="a self-contained HTML report")
