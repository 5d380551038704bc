"""Imports point down the layers, and tables stop at the data layer."""

import ast
from pathlib import Path

import integrativefpm

ROOT = Path(integrativefpm.__file__).parent
LAYERS = ["_cli", "datasets", "_estimators", "_results", "_data", "_survey", "_solvers"]


def imported_layers(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module and node.level in (0, depth):
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)


def test_imports_point_down():
    upward = [
        (path.name, name)
        for place, layer in enumerate(LAYERS)
        for path in (ROOT / layer).rglob("*.py")
        for name in imported_layers(path)
        if name in LAYERS[:place] or (layer in LAYERS[-2:] and name in ("pandas", "formulaic"))
    ]
    assert upward == []
