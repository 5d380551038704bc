"""Everything public is explained and typed, and the docs name only files that exist."""

import inspect
import re
from pathlib import Path

import pytest

import integrativefpm as fpm

ROOT = Path(__file__).resolve().parents[1]
PUBLIC = {name: getattr(fpm, name) for name in fpm.__all__ if name != "datasets" and name[0] != "_"}
PUBLIC |= {f"datasets.{name}": getattr(fpm.datasets, name) for name in fpm.datasets.__all__}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if not inspect.isclass(value)}
FUNCTIONS |= {
    f"{name}.{member}": method
    for name, cls in PUBLIC.items()
    if inspect.isclass(cls)
    for member, method in inspect.getmembers(cls, inspect.isroutine)
    if member[0] != "_" and getattr(method, "__module__", "").startswith("integrativefpm")
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_explains_its_arguments_and_has_an_example(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    explained = ", ".join(re.findall(r"^([\w*, ]+?)(?: : .*)?\n    ", text, re.MULTILINE))
    for argument in signature.parameters.values():
        if argument.name != "self":
            assert argument.name in re.findall(r"\w+", explained)
            assert argument.annotation is not argument.empty
    assert "Returns\n---" in text or signature.return_annotation in (None, "None")
    assert "Examples\n---" in text and ">>> " in text


def test_the_reference_lists_everything_public():
    page = (ROOT / "docs" / "reference.rst").read_text(encoding="utf-8")
    assert set(re.findall(r"^   ([\w.]+)$", page, re.MULTILINE)) == set(PUBLIC)


def test_the_docs_name_only_files_that_exist():
    folders = ("integrativefpm", "tests", "benchmarks", "vignettes", "docs")
    files = [
        f"/{path.relative_to(ROOT).as_posix()}" for f in folders for path in (ROOT / f).rglob("*")
    ]
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("integrativefpm/**/*.py")]
    named = {
        (page.name, name)
        for page in pages
        for name in re.findall(r"[\w/-]*\w\.py\b|docs/[\w-]+\.md", page.read_text(encoding="utf-8"))
    }
    assert {pair for pair in named if not any(f.endswith(f"/{pair[1]}") for f in files)} == set()
