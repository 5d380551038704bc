"""The flags that name the files and describe the reference, which all commands share."""

import argparse
from pathlib import Path
from typing import Any

LIST: dict[str, Any] = {"nargs": "+", "action": "extend"}  # a repeated flag adds to its list
SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


# The flags that describe one reference, under their names in the parsed options.
DESIGN = "strata clusters fpc lonely replicates replicate_type rho scale rscales mse"
_OF_A_REFERENCE = f"prob totals weights census counts {DESIGN}".split()


class _FirstReference(argparse.Action):
    """--prob and --totals, which name the first reference."""

    def __call__(self, parser: Any, options: Any, path: Any, flag: str | None = None) -> None:
        if options.earlier_references:
            parser.error(f"{flag} names the first reference, so it must come before --also")
        setattr(options, self.dest, path)


class _FurtherReference(argparse.Action):
    """--also and --also-totals. They set aside the reference so far, and begin the next one."""

    def __call__(self, parser: Any, options: Any, path: Any, flag: str | None = None) -> None:
        if options.prob is None and options.totals is None:
            parser.error(f"{flag} adds a reference, so it must come after --prob or --totals")
        options.earlier_references = described_references(options)
        for name in _OF_A_REFERENCE:
            setattr(options, name, parser.get_default(name))
        setattr(options, self.const, path)


def described_references(options: argparse.Namespace) -> list[argparse.Namespace]:
    """The flags of each reference, in order. `options` itself holds those of the last one."""
    last = argparse.Namespace(**{name: getattr(options, name) for name in _OF_A_REFERENCE})
    return [*options.earlier_references, last]


def add_data_flags(command: argparse.ArgumentParser, defaults: tuple[str, str]) -> None:
    """Add the flags to one command. `defaults` are its policies for --missing and --unmatched."""
    command.set_defaults(earlier_references=[])
    data = command.add_argument_group("data")
    add = data.add_argument
    add("--nonprob", type=Path, required=True, metavar="FILE", help="the sample with the outcomes")
    either = data.add_mutually_exclusive_group(required=True).add_argument
    first: dict[str, Any] = {"type": Path, "metavar": "FILE", "action": _FirstReference}
    either("--prob", **first, help="the reference survey or census")
    either("--totals", **first, help="margins: a table of variable, level, value")
    further: dict[str, Any] = first | {"action": _FurtherReference}
    text = "a further survey or census; the --weights and design flags after it describe it"
    add("--also", **further, const="prob", help=text)
    add("--also-totals", **further, const="totals", help="a further reference that is margins")
    add("--weights", metavar="COLUMN", help="the reference's design weights")
    add("--freq-weights", metavar="COLUMN", help="counts for the rows of --nonprob")
    add("--population-size", type=float, metavar="N", help="rescale the weights to sum to N")
    text = f"rows with a missing covariate (default: {defaults[0]})"
    add("--missing", choices=["drop", "keep", "raise"], help=text)
    text = f"levels in one sample only (default: {defaults[1]})"
    add("--unmatched", choices=["raise", "merge", "drop"], help=text)
    for name in ("encoding", "delimiter", "decimal", "sheet"):
        text = f"the {name} of all the files, or of each in turn ('auto' to detect it)"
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
