"""Opening what a gzip, bzip2, xz or zip file holds, up to a limit on its size."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any, NamedTuple

from .._messages import listing
from ..errors import DataError
from .formats import SUFFIXES, ZIP, damaged

MOST_BYTES = 10**9  # A small compressed file can expand until it fills the memory.
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xls", *SUFFIXES)
_COMPANION = re.compile(r"read.?me|code.?book|dictionary|licen[cs]e|^notes?\b", re.IGNORECASE)
_LAYERS = 3  # A compressed .rds in a zip has two.


class Content(NamedTuple):
    """An open file that holds one table, after any compression has been taken off.

    Attributes
    ----------
    name
        The file's name without ``.gz`` or the like, whose suffix may tell its format.
    start
        Its first bytes, which may also tell its format.
    stream
        Gives all of its bytes.
    packed
        Whether it came out of an archive.
    beside
        Any SAS catalogues of value labels in the same archive, by file name.
    """

    name: str
    start: bytes
    stream: IO[bytes]
    packed: bool
    beside: dict[str, bytes]

    def read(self) -> bytes:
        """All of the table's bytes. A packed file that expands beyond the limit is refused."""
        return _expand(self.stream) if self.packed else self.stream.read()


@contextmanager
def opened(path: str) -> Iterator[Content]:
    """Open the file at `path`. If it is compressed or is a zip, open the one table inside it."""
    name, beside = os.path.basename(path), {}
    with ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(open(path, "rb", buffering=0))
        for layer in range(_LAYERS + 1):
            with damaged("a known compressed"):
                start = stream.read(64)
                stream.seek(0)
                inner = None
                if module := next((m for s, m in _STREAMS.items() if re.match(s, start)), None):
                    inner = module.open(stream)
                    name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
                elif _is_archive(name, start):
                    # A zip's index is at its end, so a zip inside an archive is expanded whole.
                    archive = zipfile.ZipFile(io.BytesIO(_expand(stream)) if layer else stream)
                    if "[Content_Types].xml" not in archive.namelist():  # Only workbooks have it.
                        member = _only_table(archive)
                        inner, name = open_member(archive, member), os.path.basename(member)
                        beside = _catalogues(archive) if name.lower().endswith("7bdat") else {}
                    else:
                        stream.seek(0)
            if inner is None:
                yield Content(name, start, stream, layer > 0, beside)
                return
            stream = stack.enter_context(inner)
    raise DataError("it holds archives within archives. Unpack it first.")


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Open one file of a zip, unless the size that the zip declares for it is over the limit.

    The declared size can be trusted, because zipfile never reads more than that.
    """
    check_size(archive.getinfo(name).file_size)
    return archive.open(name)


def check_size(size: int) -> None:
    """Refuse an expanded size that is over the limit."""
    if size > MOST_BYTES:
        raise DataError(
            f"it expands to more than {MOST_BYTES / 1e9:g} GB, the limit for a compressed file. "
            "If the table is really that large, unpack it or save it as plain CSV or Parquet."
        )


def _expand(stream: IO[bytes]) -> bytes:
    """Read a decompressing stream to its end, and stop as soon as it passes the limit."""
    whole = io.BytesIO()
    with damaged("a known compressed"):
        while piece := stream.read(1 << 20):
            check_size(whole.tell() + len(piece))
            whole.write(piece)
    return whole.getvalue()


def _is_archive(name: str, start: bytes) -> bool:
    """Whether the file is a zip of other files. Spreadsheets are zips too, but do not count."""
    documents = (".xlsx", ".xlsm", ".xlsb", ".ods")
    return start.startswith((ZIP, b"PK\x05\x06")) and not name.lower().endswith(documents)


def _files(archive: zipfile.ZipFile) -> list[str]:
    """The names in a zip, without folders and the hidden files that macOS and Office add."""
    hidden = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)|/$")
    return [name for name in archive.namelist() if not hidden.search(name)]


def _only_table(archive: zipfile.ZipFile) -> str:
    """The name of the one table in a zip. Several tables, or none, are an error.

    A read-me, codebook or licence beside the data does not count as a second table.
    """
    files = _files(archive)
    tables = [f for f in files if re.sub(r"\.(gz|bz2|xz)$", "", f.lower()).endswith(_TABLES)]
    data = [name for name in tables if not _COMPANION.search(os.path.basename(name))]
    found = data or tables or (files if len(files) == 1 else [])
    if len(found) > 1:
        raise DataError(f"it holds several tables: {listing(found)}. Unpack the one to be read.")
    if not found:
        raise DataError(f"it holds no table, only {listing(files)}." if files else "it is empty.")
    return found[0]


def _catalogues(archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The SAS catalogues in a zip, which hold a SAS table's value labels, by file name."""
    names = [name for name in _files(archive) if name.lower().endswith(".sas7bcat")]
    check_size(sum(archive.getinfo(name).file_size for name in names))
    return {os.path.basename(name): archive.read(name) for name in names}
