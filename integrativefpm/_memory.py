"""How much memory this process may use, and refusing work that cannot fit in it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import DataError

# Where the system does not say (Windows), nothing under 128 GiB is refused in advance.
_UNKNOWN = 2.0**37
# Asking the system takes a few file reads, which is wasted on work of under 32 MiB.
_ALWAYS_FITS = 2.0**25

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")


def available_memory() -> float:
    """The bytes that this process can still take, under the tightest limit that applies to it.

    The limits are the computer's memory, a container's limit, and ``ulimit -v`` and ``-d``.
    """
    try:
        import resource

        page = os.sysconf("SC_PAGE_SIZE")
        physical = page * os.sysconf("SC_PHYS_PAGES")
    except (ImportError, AttributeError, ValueError, OSError):
        return _UNKNOWN
    try:
        pages = [int(number) for number in (_PROCESS / "statm").read_text().split()]
        virtual, resident, data = page * pages[0], page * pages[1], page * pages[5]
    except OSError:  # only Linux has this file
        virtual = resident = data = 0
    room = [limit - resident for limit in (physical, *_container_limits())]
    for kind, used in ((resource.RLIMIT_AS, virtual), (resource.RLIMIT_DATA, data)):
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            room.append(limit - used)
    return float(max(min(room), 0))


def _container_limits() -> Iterator[int]:
    """The memory limits of this process's control group and its parents, in either version."""
    groups = ["/"]
    with suppress(OSError):
        groups += [line.split(":", 2)[2] for line in (_PROCESS / "cgroup").read_text().splitlines()]
    folders = {folder for group in groups for folder in (Path(group), *Path(group).parents)}
    for root, name in ((_CGROUPS, "memory.max"), (_CGROUPS / "memory", "memory.limit_in_bytes")):
        for folder in folders:
            with suppress(OSError, ValueError):  # no such file, or "max" for no limit
                yield int((root / folder.relative_to("/") / name).read_text())


def require_memory(needed: float, what: str, fix: str) -> None:
    """Refuse `what`, before it is allocated, if its `needed` bytes cannot fit.

    `what` starts the message, such as "500 replicates of 1,000,000 rows", and `fix` ends it.
    """
    if needed > _ALWAYS_FITS and needed > (available := available_memory()):
        raise DataError(
            f"{what} would need about {_in_units(needed)} of memory, and "
            f"{_in_units(available)} is available. {fix}"
        )


def _in_units(size: float) -> str:
    """A number of bytes as text, such as "3.5 GiB" or "40 MiB"."""
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.0f} MiB"


@contextmanager
def within_memory(fix: str = "Use fewer rows, terms or levels.") -> Iterator[None]:
    """A decorator for public calls, which turns a `MemoryError` into a `DataError`.

    It is the last resort. Where the size is known in advance, call `require_memory` too.
    """
    try:
        yield
    except MemoryError as error:
        raise DataError(f"This call needs more memory than is available. {fix}") from error
