"""The command. Whatever goes wrong, it ends in a few lines on standard error."""

import io
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from ..errors import IntegrativeFPMError
from .parser import build_parser

_SPELLINGS = {
    "integrative_fpm with flexible=True": "--flexible, with the default estimator",
    "flexible=True": "--flexible",
    "combine()": "--combine",
    "hajek=False": "--no-hajek",
    "labels=False": "--no-labels",
    "penalty=None": "--penalty none",
    "Census(frame)": "--census",
    "Census(frame, counts='column')": "--counts COLUMN",
    "Totals.from_frame(frame)": "it as --totals",
    ", or a SurveyDesign": "",
    "weights='column'": "--weights COLUMN",
}
_KEYWORD = re.compile(r"\b([a-z_]+)=['\"]([^'\"]+)['\"]")
_NAME = re.compile(
    r"(?<!['`])\b(population_size|area_data|lambda_[ab]|"
    r"freq_weights|base_weights|sampling_formula|replicate_type)\b"
)


def _in_flags(message: object) -> str:
    """Rewrite a message for a shell user, with flags in place of Python keywords."""
    text = str(message)
    for keyword, flag in _SPELLINGS.items():
        text = text.replace(keyword, flag)
    text = re.sub(r"bounds=\((\S+), (\S+)\)", r"--bounds \1 \2", text)
    if "Question(" not in text:  # a Question's fields are columns of the codebook, and not flags
        text = _KEYWORD.sub(lambda found: f"--{found[1].replace('_', '-')} {found[2]}", text)
    return _NAME.sub(lambda found: "--" + found[1].replace("_", "-"), text)


def _show_warning(message: object, *_: Any, **__: Any) -> None:
    """Print a warning as one line on standard error, without Python's file name and line number."""
    print(f"warning: {_in_flags(message)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a label's characters
            stream.reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            print(options.run(options), flush=True)
    except IntegrativeFPMError as error:
        print(f"error: {_in_flags(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # silences the last flush
        return 1
    except Exception as error:
        print(f"error: unexpected {type(error).__name__}: {error}", file=sys.stderr)
        return 1
    return 0
