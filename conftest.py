"""Settings for the tests and for the docstrings' examples."""

import os
import sys

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(autouse=True)
def _leave_nothing_behind(request, monkeypatch):
    """An example writes its files to a scratch folder, and no test leaves a figure open."""
    if isinstance(request.node, pytest.DoctestItem):
        monkeypatch.chdir(request.getfixturevalue("tmp_path"))
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
