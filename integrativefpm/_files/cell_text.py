"""What the text of a single cell can mean."""

import re
from collections.abc import Iterable
from string import ascii_lowercase, ascii_uppercase

# These mean a missing value in any column.
MISSING = frozenset(["", "NA", ".", "NaN", "nan", "<NA>", "#N/A"])
# These mean a missing value only among numbers. Among labels they are answers like any other.
# "None" and "-" are not listed, because among numbers they often mean zero.
MISSING_NUMBER = frozenset(
    ["N/A", "n/a", "N.A.", "n.a.", "na", "NAN", "NULL", "null", "Null", "\\N", ".."]
    + ["#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"]
    + [f".{letter}" for letter in ascii_lowercase + ascii_uppercase]
)
BOOLEANS = {"true": True, "false": False}

# A leading zero marks a code, which must stay text.
CODE = re.compile(r"0[0-9]")
WHOLE = re.compile(r"[-+−]?[0-9]+")
# The spaces and apostrophes that separate thousands under either decimal mark.
GROUPING = " \xa0\u202f\u2009'’"


def _number(decimal: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number that is written with this decimal mark and thousands separator."""
    group = f"[{thousands}{GROUPING}]"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+"
    if thousands == ",":  # also the Indian form, 12,34,567
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    digits = rf"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[-+−]?(?:(?:{digits})(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))")


# By decimal mark.
NUMBER = {".": _number(".", ","), ",": _number(",", ".")}


def is_table_of_margins(names: Iterable[str]) -> bool:
    """Whether these column names are those of a file of margins: variable, level and value."""
    return {"variable", "level", "value"} <= {name.strip().lower() for name in names}


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return bool(NUMBER["."].fullmatch(text) or NUMBER[","].fullmatch(text))


def is_word(text: str) -> bool:
    """Whether `text` is a label: not a number, a truth value or a sign for missing."""
    # A short cut: the only letters that are not labels spell NA, NaN, null, inf, true or false.
    if text.isalpha() and text[0] not in "nNiItTfF":
        return True
    return not (
        text in MISSING or text in MISSING_NUMBER or is_number(text) or text.lower() in BOOLEANS
    )


def proves(text: str, mark: str) -> bool:
    """Whether `text` is a number only if `mark` is the decimal mark."""
    other = "," if mark == "." else "."
    return bool(NUMBER[mark].fullmatch(text) and not NUMBER[other].fullmatch(text))
