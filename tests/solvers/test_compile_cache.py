"""A damaged or unwritable cache of compiled code only costs time."""

import runpy

import numba
import pytest

SOURCE = """
from integrativefpm._solvers.selection.compile_cache import compiled

@compiled
def triple(x):
    return 3 * x
"""
DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "changed": lambda data: data[:900] + bytes(b ^ 1 for b in data[900:-900]) + data[-900:],
}


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function anew at each call, as a new process would see it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "small.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "small.py"), run_name="builtins")["triple"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_replaced(fresh, tmp_path, suffix, damage):
    assert fresh()(2.0) == 6
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert fresh()(2.0) == 6
    again = fresh()
    assert again(2.0) == 6 and sum(again.stats.cache_hits.values()) == 1


def test_a_full_disk(fresh, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", full)
    assert fresh()(2.0) == 6
