import pytest

from integrativefpm._lazy import first_pass as sample
from integrativefpm._lazy import stand_ins as prepare


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """The first rows and the sample are a part of these small tables, as of a large one."""
    monkeypatch.setattr(prepare, "HEAD_ROWS", 1500)
    monkeypatch.setattr(sample, "SAMPLE_ROWS", 1000)
