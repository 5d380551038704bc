"""Refusing a Delta, Iceberg or Hudi table whose Parquet files are not simply its rows.

Such a table keeps its old files after a delete or an update, and a log says which rows still
count. Reading every file would bring back deleted rows, and count updated ones twice.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from ..errors import DataError


def check_no_old_rows(folder: Path, files: Sequence[Path]) -> None:
    """Raise an error if the `files` under `folder` may hold rows that a table's log has deleted.

    The folder may be the table itself, or a part of it such as ``table/data/region=north``.
    """
    table = folder.resolve()
    paths = {table / file.relative_to(folder) for file in files}
    while ("=" in table.name or table.name == "data") and not _format_of(table):
        table = table.parent
    kind = _format_of(table)
    if kind and not (kind == "Delta" and paths <= _whole_delta_files(table)):
        raise DataError(
            f"{table} is a table in {kind} format, whose files can hold rows that were deleted or "
            f"replaced. Read it with a tool that knows {kind}, and write its rows to a new folder "
            "of plain Parquet files."
        )


def _format_of(folder: Path) -> str | None:
    """The table format whose log is in this folder, or None if it has no log."""
    logs = {"Delta": "_delta_log/*", "Iceberg": "metadata/*.metadata.json*", "Hudi": ".hoodie/*"}
    return next((kind for kind, pattern in logs.items() if any(folder.glob(pattern))), None)


def _whole_delta_files(table: Path) -> set[Path]:
    """The files that a Delta table's log shows to have been added, and never to have lost a row.

    So a table that was only ever appended to can be read as a plain folder. If the log has been
    shortened or cannot be read, some files are not listed, and the table is refused.
    """
    added, changed = set[Path](), set[Path]()
    try:
        for commit in table.glob("_delta_log/*.json"):
            for action in map(json.loads, filter(None, commit.read_bytes().splitlines())):
                if file := action.get("add") or action.get("remove"):
                    whole = action.get("add") and not file.get("deletionVector")
                    (added if whole else changed).add(table / unquote(file["path"]))
    except (ValueError, KeyError, AttributeError):
        return set()
    return added - changed
