"""Writing files for the user: whole or not at all, never over an input, and with inert text."""

import os
import re
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from ..errors import DataError

# A spreadsheet runs a cell that starts with one of these signs, even after spaces.
_FORMULA_START = re.compile(r"\s*[=+@-]|[ ]*[\t\r]")
# Where a spreadsheet splits cells at semicolons or tabs, as in much of Europe, it ignores our
# quotation marks within a line. A cell or a row can then start in the middle of a label.
_INNER_START = re.compile(r"""([;\t\r\n][ "]*)(?=[=+@]|-(?! ))""")


def inert(text: str) -> str:
    """Text for a CSV cell, which can start neither a row nor a formula in a spreadsheet.

    Whatever could start a formula gets an apostrophe in front. A carriage return becomes a line
    feed, because Python's CSV writer quotes only the line ending that it writes itself.
    """
    start = "'" if _FORMULA_START.match(text) else ""
    return start + _INNER_START.sub(r"\1'", re.sub(r"\r\n?", "\n", text))


def without_apostrophes(cell: str) -> str:
    """A cell of a CSV that we wrote, without the apostrophes that `inert` put in."""
    return re.sub(r"""(^|[;\t\n][ "]*)'(?=[=+@-])""", r"\1", cell)


def csv_text(table: pd.DataFrame) -> str:
    """A table as CSV, without its index, and with every name and label made `inert`."""
    safe = table.rename(columns=inert)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        cells = [inert(cell) if isinstance(cell, str) else cell for cell in safe[name]]
        safe[name] = pd.Series(cells, safe.index, dtype=object)
    return safe.to_csv(index=False, lineterminator="\n")


def check_target(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of the `inputs`."""
    if any(path.exists() and source.exists() and path.samefile(source) for source in inputs):
        raise DataError(f"{path} is an input, and would be overwritten. Choose another name.")
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise DataError(f"Cannot write {path}: it {problem}.")


def write_files(files: Mapping[Path, str | bytes]) -> None:
    """Write each content to its path, so that a failure leaves no partial file.

    Each is first written under a temporary name, and renamed once all of them are whole.
    """
    partials = {path: path.with_name(f".{uuid.uuid4().hex}.partial") for path in files}
    try:
        for path, content in files.items():
            check_target(path)
            data = content.encode(errors="replace") if isinstance(content, str) else content
            partials[path].write_bytes(data)
        for path, partial in partials.items():
            os.replace(partial, path)
    except OSError as error:
        raise DataError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        for partial in filter(Path.exists, partials.values()):
            partial.unlink()
