"""The vignettes and the README print what they say that they print."""

import re
import runpy
from pathlib import Path

import pytest

BUILD = runpy.run_path(str(Path(__file__).resolve().parents[1] / "vignettes" / "build.py"))
NUMBER = re.compile(r"-?\d+\.\d+(?:e[+-]\d+)?")


@pytest.mark.parametrize("page", BUILD["PAGES"], ids=lambda page: page.stem)
def test_output_is_current(page):
    stored, fresh = page.read_text(encoding="utf-8"), BUILD["render"](page, save_figures=False)
    assert NUMBER.sub("#", fresh).split() == NUMBER.sub("#", stored).split()
    # Another BLAS may change a last digit.
    numbers = [[float(number) for number in NUMBER.findall(text)] for text in (fresh, stored)]
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-5, abs=1e-9)
    images = re.findall(r"!\[.*?\]\((.*?)\)", stored)
    assert all((page.parent / image).exists() for image in images)
