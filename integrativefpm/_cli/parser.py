"""The list of commands. A flag that is not given is None, so that the library's default applies."""

import argparse
from collections.abc import Callable
from typing import NamedTuple

from .._version import __version__
from .data_flags import add_data_flags
from .fit_command import demo, fit
from .fit_flags import add_fit_flags
from .mrp_command import mrp
from .mrp_flags import add_mrp_flags
from .tabulate_command import add_tabulate_flags, tabulate
from .weigh_command import weigh
from .weigh_flags import add_weigh_flags

_EXAMPLES = """examples:
  integrativefpm demo
  integrativefpm fit "y ~ age + sex" --nonprob panel.csv --prob survey.sav --weights weight
  integrativefpm fit "y ~ ." --nonprob panel.csv --prob survey.csv --weights weight \\
      --strata stratum --clusters psu --by region --report report.html
  integrativefpm weigh "~ age + sex" --nonprob panel.sav --totals margins.csv --bounds 0.3 4 \\
      --write-weights weights.csv --id caseid --tables tables.xlsx --questions q1 q2 --by sex
  integrativefpm tabulate poll.sav --weights weight --tables tables.xlsx --by sex
  integrativefpm mrp "vote ~ age + sex" --nonprob panel.csv --prob cells.csv --counts n --area state
"""


class _Command(NamedTuple):
    """One command: its line of help, the function that runs it, and the one that adds its flags.

    A command that takes a formula and two samples has an `example` of that formula. Its `defaults`
    are those of ``--missing`` and ``--unmatched``, for the help to show.
    """

    help: str
    run: Callable[[argparse.Namespace], str]
    add_flags: Callable[[argparse.ArgumentParser], None]
    example: str | None = None
    defaults: tuple[str, str] = ("drop", "raise")


_COMMANDS = {
    "fit": _Command("estimate a mean from two files", fit, add_fit_flags, "y ~ age + sex"),
    "weigh": _Command(
        "write weights and tables for a whole questionnaire",
        weigh,
        add_weigh_flags,
        "~ age + sex",
        ("keep", "merge"),
    ),
    "mrp": _Command(
        "estimate a mean in every state or district", mrp, add_mrp_flags, "y ~ age + sex"
    ),
    "tabulate": _Command(
        "write tables from a file that already has its weights", tabulate, add_tabulate_flags
    ),
}


def build_parser() -> argparse.ArgumentParser:
    """The parser of the command line. Its options' `run` is the function of the chosen command."""
    style = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "integrativefpm",
        description="Population figures from a non-probability sample and a probability survey.",
        epilog=_EXAMPLES,
        formatter_class=style,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    own = commands.add_parser("demo", help="estimate a known mean from real data; needs no files")
    own.set_defaults(run=lambda options: demo())
    for name, command in _COMMANDS.items():
        own = commands.add_parser(
            name, help=command.help, epilog=_EXAMPLES, formatter_class=style, allow_abbrev=False
        )
        own.set_defaults(run=command.run)
        if command.example:
            own.usage = f"integrativefpm {name} FORMULA --nonprob FILE --prob FILE [options]"
            text = f'such as "{command.example}"; "." is every shared column'
            own.add_argument("formula", help=text)
            add_data_flags(own, command.defaults)
        command.add_flags(own)
    return parser
