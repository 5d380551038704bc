"""Small polls and files for the tests of questions and of the book."""

import struct

import numpy as np
import pandas as pd

import integrativefpm as fpm


def spss_file(folder, frame, sets="", **metadata):
    """An SPSS file. `sets` is the text of its record of multiple-response sets."""
    import pyreadstat

    path = folder / "poll.sav"
    pyreadstat.write_sav(frame, str(path), **metadata)
    if sets:
        content = path.read_bytes()
        end = content.index(struct.pack("<ii", 999, 0))
        record = struct.pack("<4i", 7, 7, 1, len(sets)) + sets.encode()
        path.write_bytes(content[:end] + record + content[end:])
    return path


def equally_weighted(table=None, attrs=None, **columns):
    """A poll of 120 rows, or of `table`, whose weights are all 1. Each column is repeated."""
    if table is None:
        table = pd.DataFrame({name: _repeated(own) for name, own in columns.items()})
    table["half"] = np.repeat(["first", "second"], len(table) // 2)
    table.attrs |= attrs or {}
    return fpm.weigh("~ half", table, fpm.Totals({"half": {"first": 0.5, "second": 0.5}}))


def _repeated(values):
    return pd.Series(values).iloc[np.arange(120) % len(values)].reset_index(drop=True)


def totals(book):
    """The figure of each answer, for everyone."""
    frame = book.to_frame().query("by == 'Total'")
    return dict(zip(frame.answer, frame.est, strict=True))
