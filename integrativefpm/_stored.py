"""What a pickle holds, and how older ones open."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "_data": "_samples",
    "_data.study": "_samples.prepare",
    "_results.estimate": "_inference.intervals",
    "_survey": "_samples",
    "_survey.design": "_references.design",
    "_survey.linearise": "_inference.means",
    "_survey.matching": "_inference.matching",
    "_survey.pairwise": "_references.pairwise",
    "_survey.replicates": "_references.replicates",
    "_survey.samples": "_samples.samples",
    "_survey.stratified": "_references.stratified",
}


class _FormerModules:
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        moved = name.removeprefix("integrativefpm.") in _MOVED
        return ModuleSpec(name, self, is_package=True) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module("integrativefpm." + _MOVED[module.__name__.partition(".")[2]])
        vars(module).update({k: v for k, v in vars(home).items() if isinstance(v, type)})


sys.meta_path.append(_FormerModules())
