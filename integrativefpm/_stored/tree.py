"""The stored form of a result: a tree of builtins and NumPy arrays.

A pickle is one call, ``load(FORMAT, tree)``. Each object in the tree is a tuple that starts with
its kind, such as ``("Estimate", {"est": 1.0, "se": 0.5})``. No module is named, so a class can
move to any file, and a pickle does not depend on the version of pandas or pyarrow.
"""

import copyreg
import sys
import zlib
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import DataError
from .plain_frames import put_together, take_apart

FORMAT = 3

State = dict[str, Any]
Migration = Callable[[State], State]
_Class = TypeVar("_Class", bound=type)

# Filled by `stored`, as the package is imported.
CLASSES: dict[str, type] = {}
_KINDS: dict[type, str] = {}
_MIGRATIONS: dict[str, Migration] = {}
# The outcome families are single objects, which are stored by name. _solvers/losses.py lists them.
FAMILIES: dict[str, Any] = {}

_CONTAINERS = {cls.__name__: cls for cls in (tuple, list, frozenset, set, dict)}


def stored(
    kind: str | None = None, *, public: bool = False, from_format_2: Migration | None = None
) -> Callable[[_Class], _Class]:
    """Mark a class whose objects are part of what users pickle.

    A stored class may move, and may gain a field with a default. Any other change to its fields
    needs a migration.

    Parameters
    ----------
    kind
        The class's name in a pickle, which never changes. By default it is the class's own name,
        so a renamed class must give its former name here.
    public
        Whether users hold objects of this class, and so may pickle one directly.
    from_format_2
        A function from the fields that formats 1 and 2 stored to today's fields. It must
        return today's fields unchanged, because copies of an object pass through it too.
    """

    def register(cls: _Class) -> _Class:
        name = kind or cls.__name__
        if CLASSES.setdefault(name, cls).__module__ != cls.__module__:
            raise TypeError(f"Two stored classes are called {name}.")
        CLASSES[name], _KINDS[cls] = cls, name
        if from_format_2:
            _MIGRATIONS[name] = from_format_2
        if not issubclass(cls, tuple):
            cls.__setstate__ = _set_state  # type: ignore[attr-defined]
        if public:
            copyreg.pickle(cls, lambda value: (load, (FORMAT, _Writer().write(value))))
        return cls

    return register


def _set_state(value: Any, state: State) -> None:
    """Fill an object that Python's own pickling made: one of format 1, or a copy."""
    cls = type(value)
    state = _without_caches(cls, state)
    vars(value).update(current_fields(_KINDS[cls], state, 1) if cls in _KINDS else state)


def _without_caches(cls: type, state: State) -> State:
    """The fields without the values of cached properties, which can be computed again."""
    return {
        name: field
        for name, field in state.items()
        if not isinstance(getattr(cls, name, None), cached_property)
    }


def load(version: int, tree: Any) -> Any:
    """The object that a pickle of format 2 or later holds."""
    if version > FORMAT:
        raise DataError("A later integrativefpm stored this result. Upgrade to open it.")
    return _Reader(version).read(tree)


# Pickles name this function by its package, which stays the same if the file is renamed.
load.__module__ = __package__


def _import_every_class() -> None:
    """Import the parts of the package that load on first use, so that their classes register."""
    package = sys.modules[__name__.partition(".")[0]]
    for name in package.__all__:
        getattr(package, name)


def build(kind: str, state: State, version: int) -> Any:
    """An object of this kind, from the fields that a pickle of that version holds."""
    cls: Any = CLASSES[kind]
    state = current_fields(kind, state, version)
    if hasattr(cls, "_fields"):  # a named tuple
        value = cls(**{name: state.pop(name) for name in cls._fields if name in state})
    else:
        value = object.__new__(cls)
    if state:
        vars(value).update(state)
    return value


def current_fields(kind: str, state: State, version: int) -> State:
    """Stored fields after any migration, with the defaults of the fields that were added since."""
    cls = CLASSES[kind]
    if version < FORMAT and kind in _MIGRATIONS:
        state = _MIGRATIONS[kind](state)
    # A field with a plain default needs nothing, because the class itself holds that value.
    for field in fields(cls) if is_dataclass(cls) else ():
        if field.name not in state and field.default_factory is not MISSING:
            state[field.name] = field.default_factory()
    return state


class _Writer:
    """Turns objects into a tree. A shared object, or an array equal to another, is stored once."""

    def __init__(self) -> None:
        # Each object is kept beside its tree, so that Python cannot reuse its id for another.
        self.written: dict[int, tuple[Any, Any]] = {}
        self.arrays: dict[Any, np.ndarray] = {}

    def write(self, value: Any) -> Any:
        if id(value) not in self.written:
            self.written[id(value)] = value, self._tree(value)
        return self.written[id(value)][1]

    def _tree(self, value: Any) -> Any:
        cls = type(value)
        if cls is dict:
            return ("dict", *map(self.write, value.items()))
        if cls in _CONTAINERS.values():
            return (cls.__name__, *map(self.write, value))
        if isinstance(value, np.ndarray) and value.dtype != object:
            return self._first_equal(value)
        if cls is pd.Interval:
            return "interval", self.write((value.left, value.right, value.closed))
        if isinstance(value, pd.DataFrame):
            return "frame", self.write(take_apart(value))
        if any(cls is type(family) for family in FAMILIES.values()):
            return "family", value.name
        if cls in _KINDS:
            return _KINDS[cls], self._fields(value)
        return value

    def _first_equal(self, array: np.ndarray) -> np.ndarray:
        key = array.dtype, array.shape, zlib.crc32(array.tobytes("A"))
        first = self.arrays.setdefault(key, array)
        return first if first is array or first.tobytes() == array.tobytes() else array

    def _fields(self, value: Any) -> State:
        state = _without_caches(type(value), value.__getstate__() or {})
        if isinstance(value, tuple):
            state |= value._asdict()  # type: ignore[attr-defined]
        return {name: self.write(field) for name, field in state.items()}


class _Reader:
    """Turns a tree back into objects. What was shared when it was stored is shared again."""

    def __init__(self, version: int) -> None:
        self.version = version
        self.done: dict[int, Any] = {}

    def read(self, tree: Any) -> Any:
        if type(tree) is not tuple:
            return tree
        if id(tree) not in self.done:
            self.done[id(tree)] = self._value(*tree)
        return self.done[id(tree)]

    def _value(self, kind: str, *parts: Any) -> Any:
        if kind in _CONTAINERS:
            return _CONTAINERS[kind](map(self.read, parts))
        if kind == "family":
            return FAMILIES[parts[0]]
        if kind == "interval":
            return pd.Interval(*self.read(parts[0]))
        if kind == "frame":
            return put_together(*self.read(parts[0]))
        if kind not in CLASSES:
            _import_every_class()
        state = {name: self.read(field) for name, field in parts[0].items()}
        return build(kind, state, self.version)
