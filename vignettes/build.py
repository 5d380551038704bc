"""Runs each vignette's code, and rewrites its output and figures: python vignettes/build.py

A python block is followed by a text block with what it prints or warns, and by its figure.
"""

import contextlib
import io
import re
import warnings
from pathlib import Path

import matplotlib
import pandas as pd

import integrativefpm as fpm

FOLDER = Path(__file__).resolve().parent
PAGES = [*sorted(FOLDER.glob("*.md")), FOLDER.parent / "README.md"]
BLOCK = re.compile(
    r"```python\n(?P<code>.*?)```\n(\n```text\n.*?```\n)?(\n!\[(?P<alt>[^\n]*?)\]\((?P<image>[^\n]*?)\)\n)?",
    re.DOTALL,
)


def render(page, save_figures):
    """The page's text with fresh output. Its code runs in the project's root."""
    matplotlib.use("agg")
    from matplotlib import pyplot

    scope = {}

    def run(block):
        out = io.StringIO()
        with (
            contextlib.chdir(FOLDER.parent),
            contextlib.redirect_stdout(out),
            pd.option_context("display.width", 100, "display.max_columns", 20),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", fpm.IntegrativeFPMWarning)
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}")
            exec(block["code"], scope)
        text = f"```python\n{block['code']}```\n"
        if out.getvalue():
            text += f"\n```text\n{out.getvalue()}```\n"
        if bool(pyplot.get_fignums()) != bool(block["image"]):
            raise ValueError(f"A figure and its link must come together, after:\n{block['code']}")
        if block["image"]:
            if save_figures:
                pyplot.savefig(page.parent / block["image"], dpi=90, metadata={"Software": None})
            pyplot.close("all")
            text += f"\n![{block['alt']}]({block['image']})\n"
        return text

    return BLOCK.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(render(page, save_figures=True), encoding="utf-8")
