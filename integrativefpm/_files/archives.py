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

MOST_BYTES = 10**9
_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xls", *SUFFIXES)
_COMPANION = re.compile(r"read.?me|code.?book|dictionary|licen[cs]e|^notes?\b", re.IGNORECASE)
_LAYERS = 3  # A compressed .rds in a zip has two.


class Content(NamedTuple):
    """A table's bytes, of which `start` has the first, and its name without ``.gz`` or the like.

    If it came out of an archive it is `packed`, and `beside` has any SAS catalogues there.
    """

    name: str
    start: bytes
    stream: IO[bytes]
    packed: bool
    beside: dict[str, bytes]

    def read(self) -> bytes:
        """All the bytes."""
        return _expand(self.stream) if self.packed else self.stream.read()


@contextmanager
def opened(path: str) -> Iterator[Content]:
    """The file itself, or the one table that is packed in it."""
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
                    # A zip is read from its end, which a packed stream reaches only by expanding.
                    archive = zipfile.ZipFile(io.BytesIO(_expand(stream)) if layer else stream)
                    if "[Content_Types].xml" not in archive.namelist():  # Else it is a workbook.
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
    """A file in a zip. zipfile reads no more of it than its declared size."""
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
    whole = io.BytesIO()
    with damaged("a known compressed"):
        while piece := stream.read(1 << 20):
            check_size(whole.tell() + len(piece))
            whole.write(piece)
    return whole.getvalue()


def _is_archive(name: str, start: bytes) -> bool:
    documents = (".xlsx", ".xlsm", ".xlsb", ".ods")
    return start.startswith((ZIP, b"PK\x05\x06")) and not name.lower().endswith(documents)


def _files(archive: zipfile.ZipFile) -> list[str]:
    """The members, without folders and what macOS and Office leave beside a file."""
    hidden = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$)|/$")
    return [name for name in archive.namelist() if not hidden.search(name)]


def _only_table(archive: zipfile.ZipFile) -> str:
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
    names = [name for name in _files(archive) if name.lower().endswith(".sas7bcat")]
    check_size(sum(archive.getinfo(name).file_size for name in names))
    return {os.path.basename(name): archive.read(name) for name in names}
