"""Imports point down the layers, no modules import each other, and solvers see no tables."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import integrativefpm

ROOT = Path(integrativefpm.__file__).parent
# From the top down, as in docs/architecture.md.
LAYERS = ["_cli", "datasets", "_areas", "_weighting", "_questionnaire", "_estimators", "_results"]
LAYERS += ["_display", "_lazy", "_inference", "_samples", "_references", "_checks", "_formulas"]
LAYERS += ["_files", "_frames", "_solvers", "_memory", "_progress", "_messages", "_stored"]
LAYERS += ["errors", "_typing", "_version"]
DEPTHS = {package: depth for depth, package in enumerate(LAYERS)}
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports(path):
    """Every import in a file, be it in a function or for type checkers alone."""
    package = ".".join(path.parent.relative_to(ROOT.parent).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{source}.{alias.name}" if f"{source}.{alias.name}" in MODULES else source
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


GRAPH = {name: set(imports(path)) for name, path in MODULES.items()}


def depth(module):
    return DEPTHS.get(module.removeprefix("integrativefpm.").partition(".")[0])


def test_imports_point_down():
    pairs = [(a, b) for a in GRAPH for b in GRAPH[a] & MODULES.keys() if depth(a) is not None]
    assert [(a, b) for a, b in pairs if depth(b) is not None and depth(b) < depth(a)] == []


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(MODULES)  # a cycle raises


def test_solvers_see_only_arrays():
    used = {name for module in GRAPH if "._solvers" in module for name in GRAPH[module]}
    assert not {name.partition(".")[0] for name in used} & {"pandas", "formulaic"}


def test_every_package_has_its_layer():
    top = {"integrativefpm", "integrativefpm.__main__"}
    assert [name for name in MODULES.keys() - top if depth(name) is None] == []


def test_no_two_files_have_one_name():
    names = [path.name for path in MODULES.values() if path.name != "__init__.py"]
    assert len(names) == len(set(names))
