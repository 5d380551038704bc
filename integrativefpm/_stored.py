"""What a pickle holds, and how older ones open.

A pickle of format 2 is one call, ``load(2, tree)``. The tree holds only builtins and NumPy arrays,
and each object in it is a tuple that starts with its kind. So classes can move, and neither pandas'
version nor pyarrow matters. A field may be added with a default; any other change to the fields of
a class in `_KINDS` needs a new format, and its migration here.
"""

import copyreg
import sys
import zlib
from dataclasses import MISSING, fields, is_dataclass
from functools import cached_property
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from .errors import DataError

FORMAT = 2
_PACKAGE = __name__.partition(".")[0]

# The module that each stored class is in today. A class's name is its kind, and never changes.
_KINDS = {
    kind: module
    for module, kinds in {
        "_estimators.r_signature": "RResult",
        "_results.result": "Result",
        "_results.collections": "Results Comparison",
        "_results.book": "Book",
        "_results.combined": "Combined",
        "_results.display.banner": "Banner",
        "_results.lazy": "LazyResult",
        "_results.regression": "Regression",
        "_results.sensitivity": "Sensitivity TippingPoint",
        "_results.weighted": "Weighted",
        "_lazy.means": "StreamedMeans",
        "_lazy.samples": "LazySamples",
        "_inference.calibrated": "Calibration",
        "_inference.bootstrap": "Bootstrap",
        "_inference.intervals": "Estimate",
        "_inference.matching": "MatchedMeans",
        "_inference.means": "LinearisedMeans",
        "_inference.significance": "IndependenceTest",
        "_samples.coding": "Coding",
        "_samples.filling": "Filling",
        "_samples.samples": "Samples",
        "_references.census": "Census",
        "_references.design": "Poisson Complete",
        "_references.pairwise": "Pairwise",
        "_references.replicates": "Replicates",
        "_references.stratified": "Stratified Stage",
        "_references.survey_design": "SurveyDesign",
        "_references.totals": "Totals _Margin",
        "_solvers.cells": "Cells Covariate",
        "_solvers.fit": "Fit Equation Coefficients Ridge Selection WeightRule",
        "_solvers.neighbours": "Shares",
        "_solvers.outcome": "OutcomeModel",
        "_solvers.penalties": "Penalty",
        "_solvers.selection": "Path",
        "_messages": "Note",
    }.items()
    for kind in kinds.split()
}


def register(*classes: type) -> None:
    """Make these public classes pickle through this module."""
    for cls in classes:
        copyreg.pickle(cls, lambda value: (load, (FORMAT, _Writer().write(value))))


def load(version: int, tree: Any) -> Any:
    """The object that a pickle of format 2 or later holds."""
    if version > FORMAT:
        raise DataError("A later integrativefpm stored this result. Upgrade to open it.")
    return _read(tree, {})


def _module(name: str) -> ModuleType:
    return import_module(f"{_PACKAGE}.{name}")


class _Writer:
    """Objects to a tree. Whatever is shared, or is an equal array, is in it once."""

    def __init__(self) -> None:
        self.written: dict[int, tuple[Any, Any]] = {}  # it keeps each object alive, and so its id
        self.arrays: dict[Any, np.ndarray] = {}

    def write(self, value: Any) -> Any:
        if id(value) not in self.written:
            self.written[id(value)] = value, self._tree(value)
        return self.written[id(value)][1]

    def _tree(self, value: Any) -> Any:
        cls = type(value)
        if cls in (tuple, list, frozenset, set):
            return (cls.__name__, *map(self.write, value))
        if cls is dict:
            return ("dict", *(self.write(pair) for pair in value.items()))
        if isinstance(value, np.ndarray) and value.dtype != object:
            key = value.dtype, value.shape, zlib.crc32(value.tobytes("A"))
            known = self.arrays.setdefault(key, value)
            return known if known is value or known.tobytes() == value.tobytes() else value
        if cls is pd.Interval:
            return "interval", self.write((value.left, value.right, value.closed))
        if isinstance(value, pd.DataFrame):
            columns = [_plain(column) for _, column in value.items()]
            return "frame", self.write((list(value), columns, _index(value.index), value.attrs))
        if cls.__module__ == f"{_PACKAGE}._solvers.losses":
            return "family", value.name
        if cls.__module__ != f"{_PACKAGE}.{_KINDS.get(cls.__name__)}":
            return value
        state = (value.__getstate__() or {}) | getattr(value, "_asdict", dict)()
        derived = {name for name in state if isinstance(getattr(cls, name, None), cached_property)}
        return cls.__name__, {
            name: self.write(state[name]) for name in state if name not in derived
        }


def _read(tree: Any, done: dict[int, Any]) -> Any:
    if type(tree) is not tuple:
        return tree
    if id(tree) not in done:
        kind, *parts = tree
        if kind in _KINDS:
            value = _build(kind, {name: _read(part, done) for name, part in parts[0].items()})
        elif kind == "family":
            value = _module("_solvers.losses").FAMILIES[parts[0]]
        elif kind == "interval":
            value = pd.Interval(*_read(parts[0], done))
        elif kind == "frame":
            value = _frame(*_read(parts[0], done))
        else:
            container = {cls.__name__: cls for cls in (tuple, list, frozenset, set, dict)}[kind]
            value = container(_read(part, done) for part in parts)
        done[id(tree)] = value
    return done[id(tree)]


def _build(kind: str, state: dict[str, Any]) -> Any:
    """An object with these fields, and the defaults of any that were added since."""
    cls = getattr(_module(_KINDS[kind]), kind)
    if issubclass(cls, tuple):
        value = cls(**{name: state.pop(name) for name in cls._fields if name in state})
    else:
        value = object.__new__(cls)
    for field in fields(cls) if is_dataclass(cls) else ():
        if field.name not in state and field.default_factory is not MISSING:
            state[field.name] = field.default_factory()
    if state:
        vars(value).update(state)
    return value


# Frames


def _plain(column: pd.Series | pd.Index) -> Any:
    """A column as a NumPy array, or as a tuple that `_column` reads."""
    dtype, values = column.dtype, column.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return column.to_numpy()
    if isinstance(dtype, pd.ArrowDtype) and "dictionary" in str(dtype):
        import pyarrow

        return _plain(pyarrow.chunked_array(pyarrow.array(column)).to_pandas())
    if isinstance(dtype, pd.CategoricalDtype):
        return "categories", values.codes, _plain(dtype.categories), bool(dtype.ordered)
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", _plain(values.left), _plain(values.right), values.closed
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "times", np.asarray(values.tz_convert(None)), str(dtype.tz)
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", values.asi8, str(dtype)
    try:
        codes, labels = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists, which no estimate can use
        codes, labels = np.arange(len(column)), column
    plain = [x.to_pydatetime() if isinstance(x, pd.Timestamp) else x for x in labels.tolist()]
    return "labels", codes.astype(np.min_scalar_type(-len(plain) - 1)), plain


def _column(stored: Any) -> Any:
    if isinstance(stored, np.ndarray):
        return stored
    kind, first, second, *rest = stored
    if kind == "categories":
        return pd.Categorical.from_codes(first, _column(second), ordered=rest[0])
    if kind == "intervals":
        return pd.IntervalIndex.from_arrays(_column(first), _column(second), rest[0]).array
    if kind == "times":
        return pd.DatetimeIndex(first, tz="UTC").tz_convert(second).array
    if kind == "periods":
        return pd.arrays.PeriodArray(first, dtype=pd.api.types.pandas_dtype(second))
    labels = np.fromiter([*second, None], dtype=object)
    return pd.Series(labels[first]).infer_objects().values


def _index(index: pd.Index) -> Any:
    return [_plain(index.get_level_values(i)) for i in range(index.nlevels)], list(index.names)


def _frame(names: list[str], columns: list[Any], index: Any, attrs: dict[str, Any]) -> pd.DataFrame:
    levels = [_column(level) for level in index[0]]
    rows = pd.MultiIndex.from_arrays(levels) if levels[1:] else pd.Index(levels[0])
    frame = pd.DataFrame(dict(enumerate(map(_column, columns))), index=rows.set_names(index[1]))
    frame = frame.set_axis(names, axis=1)
    frame.attrs = attrs
    return frame


# Format 1 named each class by the module that it was in. An importer stands in for those modules.

_FORMER_MODULES = {
    "_data": "",
    "_data.census": "Census",
    "_data.study": "Study",
    "_data.survey_design": "SurveyDesign",
    "_data.totals": "Totals _Margin",
    "_estimators.bootstrap": "Bootstrap",
    "_results.estimate": "Estimate",
    "_results.record": "Choice Record",
    "_survey": "",
    "_survey.design": "Poisson Complete",
    "_survey.linearise": "Linearised Estimates",
    "_survey.matching": "Matched",
    "_survey.pairwise": "Pairwise",
    "_survey.replicates": "Replicates",
    "_survey.samples": "Samples",
    "_survey.stratified": "Stratified Stage",
}


class _FormerModules:
    """Classes that have only moved are themselves; the others hold their fields for `upgraded`."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, module = name.partition(".")
        if package != _PACKAGE or module not in _FORMER_MODULES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name in _FORMER_MODULES[module.__name__.partition(".")[2]].split():
            moved = name in _KINDS and name != "Samples"
            setattr(
                module, name, getattr(_module(_KINDS[name]), name) if moved else SimpleNamespace
            )


# Ahead of the usual importers, which would take a folder left by an upgrade for the old package.
sys.meta_path.insert(0, _FormerModules())


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Result`, from those of format 1."""
    result = dict(state["fields"])
    record = result.pop("_record")
    study, old = dict(vars(record.study)), vars(record.estimator)
    samples = _build("Samples", vars(study.pop("samples")) | {"name": study.pop("outcome")} | study)
    fit = _build("Fit", vars(old["fit"]) | {"imputed_from": record.imputed_from})
    matching = ("model", "predictive", "place", "shares", "error_variance") * ("shares" in old)
    means = {"samples": samples, "fit": fit} | {name: old[name] for name in matching}
    return result | {
        "failed_replicates": record.failed_replicates,
        "_means": _build("MatchedMeans" if matching else "LinearisedMeans", means),
        "_selection": _build("Selection", dict(vars(record.choice))),
        "_procedure": record.procedure,
        "_variance": record.variance,
    }
