"""Compiling a function with numba, with a cache on disk that can only ever cost time.

numba's own cache raises an error when its files are damaged or cannot be written, for example on a
full disk. It would also run machine code in which some bytes had changed. Here any such failure
means that the function is compiled again.
"""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract"},  # sums may be reordered, so that loops vectorise
    "error_model": "numpy",
    "nogil": True,
    # No loop allocates memory or is called from C. Without that code they compile a third faster.
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """A decorator that compiles `function` at its first call. It then runs without the GIL."""
    try:
        cached = numba.njit(cache=True, **_OPTIONS)(function)
        cache = cached._cache
        cache._cache_file = _CheckedFile(cache._cache_file)
        cache.load_overload = _or_none(cache.load_overload, cache.flush)
        cache.save_overload = _or_none(cache.save_overload, cache.flush)
    except (RuntimeError, AttributeError):  # no folder is writable, or numba's cache has changed
        return numba.njit(**_OPTIONS)(function)
    return cached


def _or_none(action: Callable[..., Any], empty_cache: Callable[[], None]) -> Callable[..., Any]:
    """`action`, but on any failure it tries to empty the cache, and returns None."""

    def attempt(*arguments: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise almost anything
            return action(*arguments)
        with suppress(OSError):
            empty_cache()
        return None

    return attempt


class _CheckedFile:
    """numba's cache file, with a checksum on each piece of compiled code."""

    def __init__(self, file: Any) -> None:
        self.file, self.flush = file, file.flush

    def save(self, key: Any, code: Any) -> None:
        data = self.file._dump(code)
        self.file.save(key, (zlib.crc32(data), data))

    def load(self, key: Any) -> Any:
        if (saved := self.file.load(key)) is None:
            return None
        checksum, data = saved
        if zlib.crc32(data) != checksum:
            raise OSError("The compiled code is damaged.")
        return pickle.loads(data)
