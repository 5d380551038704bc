"""The memory guard sees each kind of limit."""

import numpy as np
import pytest

import integrativefpm as fpm
from integrativefpm import _memory

resource = pytest.importorskip("resource")
GIB = 2**30


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A computer of 64 GiB, whose process has 2 GiB of addresses and 1 GiB resident."""
    sizes = {"SC_PAGE_SIZE": 1024, "SC_PHYS_PAGES": 64 * 2**20}
    monkeypatch.setattr(_memory.os, "sysconf", sizes.get)
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (resource.RLIM_INFINITY,) * 2)
    monkeypatch.setattr(_memory, "_PROCESS", tmp_path)
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path / "groups")
    (tmp_path / "statm").write_text(f"{2 * 2**20} {2**20} 0 0 0 {2**19} 0")
    (tmp_path / "cgroup").write_text("0::/jobs/ours\n")
    return tmp_path


def test_without_limits_the_computer_decides(system):
    assert _memory.available_memory() == 63 * GIB


@pytest.mark.parametrize(("name", "left"), [("RLIMIT_AS", 1), ("RLIMIT_DATA", 2.5)])
def test_ulimit(system, monkeypatch, name, left):
    limits = {getattr(resource, name): (3 * GIB, 3 * GIB)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, [resource.RLIM_INFINITY]))
    assert _memory.available_memory() == left * GIB


@pytest.mark.parametrize(
    "file",
    ["memory.max", "jobs/memory.max", "jobs/ours/memory.max", "memory/memory.limit_in_bytes"],
)
def test_a_containers_limit(system, file):
    for name, text in (("jobs/ours/memory.max", "max"), (file, str(4 * GIB))):
        (system / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
        (system / "groups" / name).write_text(text + "\n")
    _memory.require_memory(3 * GIB, "This", "Do less.")
    with pytest.raises(fpm.DataError, match=r"This would need about 3\.5 GiB.*3\.0 GiB.*Do less"):
        _memory.require_memory(3.5 * GIB, "This", "Do less.")


def test_a_memory_error_becomes_a_data_error():
    with pytest.raises(fpm.DataError, match="Use fewer"), _memory.within_memory():
        np.empty(2**58)
