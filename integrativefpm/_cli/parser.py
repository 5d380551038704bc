"""The command's flags. One that is not given is None, so that the library's default applies."""

import argparse

from .._version import __version__
from .data_flags import add_data_flags
from .fit_flags import add_fit_flags
from .weigh_flags import add_weigh_flags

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
        ("fit", "estimate a mean from two files", "y ~ age + sex", add_fit_flags),
        (
            "weigh",
            "write weights and tables for a whole questionnaire",
            "~ age + sex",
            add_weigh_flags,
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
        add_data_flags(command, defaults=("drop", "raise") if name == "fit" else ("keep", "merge"))
        add_own(command)
    return parser
