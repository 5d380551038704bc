"""Writing files for the user: whole or not at all, never over an input, and with inert text."""

import os
import uuid
from collections.abc import Iterable
from pathlib import Path

from ...errors import DataError


def inert(text: str) -> str:
    """Text for a CSV cell, which a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(tuple("=+-@\t\r")) else text


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    if any(path.exists() and source.exists() and path.samefile(source) for source in inputs):
        raise DataError(f"{path} is an input, and would be overwritten. Choose another name.")
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise DataError(f"Cannot write {path}: it {problem}.")


def write_text(path: Path, text: str, inputs: Iterable[Path] = ()) -> None:
    check_target(path, inputs)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        os.replace(partial, path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        if partial.exists():
            partial.unlink()
