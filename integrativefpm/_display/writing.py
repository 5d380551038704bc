"""Writing files for the user: whole or not at all, never over an input, and with inert text."""

import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..errors import DataError


def inert(text: str) -> str:
    """Text for a CSV cell, which a spreadsheet will not run as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(tuple("=+-@\t\r")) else text


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    if any(path.exists() and source.exists() and path.samefile(source) for source in inputs):
        raise DataError(f"{path} is an input, and would be overwritten. Choose another name.")
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise DataError(f"Cannot write {path}: it {problem}.")


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Each is written beside its place, and moved there only once all of them are whole."""
    partials = {path: path.with_name(f".{uuid.uuid4().hex}.partial") for path in files}
    try:
        for path, content in files.items():
            check_target(path)
            partials[path].write_bytes(content.encode() if isinstance(content, str) else content)
        for path, partial in partials.items():
            os.replace(partial, path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        for partial in filter(Path.exists, partials.values()):
            partial.unlink()
