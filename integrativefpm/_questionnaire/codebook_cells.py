"""The text of a codebook's cells, which a spreadsheet must give back unchanged.

A spreadsheet turns ``1-2`` into a date, ``007`` into 7 and ``=A`` into a formula. Any such text is
written in double quotes, as a JSON string, and so is an item that holds one of our own signs.
"""

import ast
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._frames.labels import as_number, tidy_label
from ..errors import DataError

EMPTY = "[]"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_SMALL_WHOLE_NUMBER = re.compile(r"0|[1-9]\d{0,8}")
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?)"
)
# Text that a spreadsheet or pandas would read as a number, a date, a time, a truth value, a gap,
# an error or a formula; and text that we ourselves would read as something else.
_FRAGILE = re.compile(
    rf"([\W\d_]|{_MONTH}|[ap]m|[et]|kr|zł)*|true|false|n/?a|none|null|nan|<na>|inf(inity)?"
    r"""|[\s=+@#'"“\[{-].*|.*\s|.*[\x00-\x1f\x7f].*""",
    re.IGNORECASE | re.DOTALL,
)


def write_text(text: str) -> str:
    """A cell for a title, a filter or the like."""
    return json.dumps(text, ensure_ascii=False) if _FRAGILE.fullmatch(text) else text


def _write_item(item: Any) -> str:
    """An answer or a name inside a list or an entry, in quotes if it needs them."""
    text = str(item)
    if not isinstance(item, str) and _SMALL_WHOLE_NUMBER.fullmatch(text):
        return text
    return json.dumps(text, ensure_ascii=False) if re.search(r'[|;="“]', text) else write_text(text)


def write_list(items: Sequence[Any]) -> str:
    """A cell such as ``Agree | Disagree | 99``."""
    return " | ".join(map(_write_item, items)) or EMPTY


def write_mapping(mapping: Mapping[Any, Any]) -> str:
    """A cell such as ``Satisfied = 4 | 5; Dissatisfied = 1 | 2``."""

    def write_value(value: Any) -> str:
        if isinstance(value, list):
            return write_list(value)
        return _write_item(value) if isinstance(value, str) else repr(value)

    return "; ".join(f"{_write_item(k)} = {write_value(v)}" for k, v in mapping.items()) or EMPTY


def is_empty(cell: Any) -> bool:
    """Whether a cell is missing, or holds only spaces."""
    if isinstance(cell, str):
        return not cell.strip()
    return not pd.api.types.is_list_like(cell) and bool(pd.isna(cell))


def read_text(cell: Any) -> str:
    """The text that a cell stands for, though a spreadsheet made a number or the like of it."""
    if not isinstance(cell, str | int | float | np.number | np.bool_):
        raise DataError(
            f"the cell {cell!s} is not text, perhaps because a spreadsheet took it for a date. Put "
            "it in double quotes."
        )
    text = cell.strip() if isinstance(cell, str) else str(tidy_label(cell))
    if re.fullmatch(r"[“„].*[”“]", text) and not re.search("[“”]", text[1:-1]):
        return text[1:-1]  # quotes that a spreadsheet curled as they were typed
    if re.fullmatch(_QUOTED, text, re.DOTALL):
        with suppress(ValueError):
            return str(json.loads(text, strict=False))
        return text[1:-1]
    return text


def _split(text: str, signs: str) -> list[str]:
    """The parts of a cell between any of the `signs`, which do not count inside quotes."""
    parts = re.findall(rf"(?:{_QUOTED}|“[^”]*”|[^{signs}])+", text, re.DOTALL)
    return [part.strip() for part in parts if part.strip()]


def _read_item(text: str) -> Any:
    """One item of a list: a whole number, or text without its quotes."""
    return int(text) if _SMALL_WHOLE_NUMBER.fullmatch(text) else read_text(text)


def _python_value(cell: Any) -> Any:
    """The list or dict that a cell holds, or spells as Python would; otherwise None."""
    if isinstance(cell, str) and cell.lstrip().startswith(("[", "{")):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return ast.literal_eval(cell.strip())
    return cell if pd.api.types.is_list_like(cell) else None


def read_list(cell: Any) -> list[Any]:
    """The items of a cell that `write_list` or a user wrote."""
    if (value := _python_value(cell)) is not None:
        return list(value)
    return list(map(_read_item, _split(cell if isinstance(cell, str) else read_text(cell), "|\n")))


def read_mapping(cell: Any, field: str) -> dict[Any, Any]:
    """The `field`, which is "nets", "scores" or "labels", from its cell."""
    value = _python_value(cell)
    if isinstance(value, Mapping) or value == []:
        return dict(value)
    mapping: dict[Any, Any] = {}
    for entry in _split(cell if isinstance(cell, str) else read_text(cell), ";\n"):
        sides = _split(entry, "=")
        if len(sides) != 2:
            raise DataError(
                f"{entry!r} must be a name, '=' and a value, with ';' before the next. Put a name "
                "that holds such a sign in double quotes."
            )
        key, text = _read_item(sides[0]), sides[1]
        if field == "scores":
            number = as_number(read_text(text).replace(",", "."))
            mapping[key] = text if number is None else number
        else:
            mapping[key] = read_list(text) if field == "nets" else read_text(text)
    return mapping
