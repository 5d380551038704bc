"""Opening the pickles of release 1.0.

They are ordinary Python pickles, which name each class by the module that it was in. Most of those
modules have moved, so this file makes the former names importable again.
"""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

from .tree import CLASSES, State, build

_PACKAGE = __name__.partition(".")[0]

# Each module of 1.0 that a pickle can name, with its classes.
_FORMER_MODULES = {
    "_data": "",
    "_data.census": "Census",
    "_data.study": "Study",
    "_data.survey_design": "SurveyDesign",
    "_data.totals": "Totals _Margin",
    "_estimators.bootstrap": "Bootstrap",
    "_estimators.r_signature": "RResult",
    "_results.collections": "Results Comparison",
    "_results.estimate": "Estimate",
    "_results.record": "Choice Record",
    "_results.result": "Result",
    "_solvers.cells": "Cells",
    "_solvers.fit": "Note Coefficients Equation Fit",
    "_solvers.neighbours": "Shares",
    "_solvers.outcome": "OutcomeModel",
    "_solvers.penalties": "Penalty",
    "_solvers.selection": "Path",
    "_survey": "",
    "_survey.design": "Poisson Complete",
    "_survey.linearise": "Linearised Estimates",
    "_survey.matching": "Matched",
    "_survey.pairwise": "Pairwise",
    "_survey.replicates": "Replicates",
    "_survey.samples": "Samples",
    "_survey.stratified": "Stratified Stage _RaoWu",
}
# These classes no longer exist in that form. Their fields open in a plain namespace, from which
# `result_fields` builds today's objects. `_RaoWu` was only a cache, and is dropped.
_REPLACED = {"Study", "Choice", "Record", "Linearised", "Estimates", "Matched", "Samples", "_RaoWu"}


def restore_former_names() -> None:
    """Make each class of 1.0 importable by its former name. Call it once all are registered."""
    for name in _FORMER_MODULES:
        if module := sys.modules.get(f"{_PACKAGE}.{name}"):
            _add_classes(module)
    # This goes first, or a folder left by an upgrade would be taken for the former package.
    sys.meta_path.insert(0, _FormerModules())


def _add_classes(module: ModuleType) -> None:
    for name in _FORMER_MODULES[module.__name__.partition(".")[2]].split():
        vars(module).setdefault(name, SimpleNamespace if name in _REPLACED else CLASSES[name])


class _FormerModules:
    """An importer that makes a former module when a pickle asks for it."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        if package != _PACKAGE or module not in _FORMER_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _add_classes(module)


def result_fields(state: State) -> State:
    """The fields of a `Result`, from those of format 1. Those of later formats are unchanged."""
    if "fields" not in state:
        return state
    result = dict(state["fields"])
    record = result.pop("_record")
    study, estimator = dict(vars(record.study)), vars(record.estimator)
    samples = vars(study.pop("samples")) | {"name": study.pop("outcome")} | study
    fit = vars(estimator["fit"]) | {"imputed_from": record.imputed_from}
    means = {"samples": build("Samples", samples, 1), "fit": build("Fit", fit, 1)}
    kind = "LinearisedMeans"
    if "shares" in estimator:  # the estimator imputed from nearest neighbours
        kind = "MatchedMeans"
        for name in ("model", "predictive", "place", "shares", "error_variance"):
            means[name] = estimator[name]
    return result | {
        "failed_replicates": record.failed_replicates,
        "_means": build(kind, means, 1),
        "_selection": build("Selection", dict(vars(record.choice)), 1),
        "_procedure": record.procedure,
        "_variance": record.variance,
    }
