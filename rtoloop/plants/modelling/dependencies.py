"""A snapshot of all that a plant's `declare` can read, to tell cheaply that nothing has changed.

Running `declare` again always tells, but costs a hundred times as much as a steady state. So the
snapshot is only a short cut, and there is none wherever it might miss something: for code that
may read a file or draw random numbers, and for any kind of object that is not listed here.
"""

import dis
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

_PURE_PACKAGES = {"casadi", "numpy", "math", "itertools", "operator", "builtins", "abc", "typing"}
"""Their functions depend on their arguments alone, but for the names below."""
_IMPURE_NAMES = {
    *("open", "eval", "exec", "globals", "__import__"),
    *("load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "random"),
    *("from_file", "external"),
}
_FRAMEWORK = ("pydantic.", "rtoloop.hierarchy.", "rtoloop.plants.modelling.plant")
"""The modules of every plant's base classes, which read nothing of their own."""
_BOOKKEEPING = {"model_config", "_abc_impl", "__repr__"}
"""What pydantic and dataclasses add to a class."""
_SCALARS = {type(None), bool, int, float, complex, str, bytes, range, slice}
_LIBRARY_CALLABLES = (BuiltinFunctionType, np.ufunc, type(np.sum))


class _UnknownError(Exception):
    """This could change without the snapshot showing it."""


def snapshot(plant: object) -> Hashable | None:
    """Equal for two plants only if they declare the same. None if that cannot be known."""
    try:
        return _Walk().of(plant)
    except (_UnknownError, RecursionError):
        return None


class _Walk:
    """From the plant to its class, its methods, the globals that they name, and so on."""

    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, object]] = {}
        """The order in which objects were met. Each is held, so that no id is used twice."""

    def of(self, value: Any) -> Any:
        if type(value) in _SCALARS or isinstance(value, np.number | np.bool_):
            return type(value), repr(value)
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        return type(value), self._contents(value)

    def _contents(self, value: Any) -> Hashable:
        if type(value) in (list, tuple, set, frozenset):
            return tuple([self.of(item) for item in value])
        if type(value) is dict:
            return self._items(value)
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return value.dtype, value.shape, value.tobytes()
        if type(value) is ca.DM:
            return value.serialize()
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, staticmethod | classmethod):
            return self.of(value.__func__)
        if isinstance(value, property):
            return self.of(value.fget)
        if isinstance(value, cached_property):
            return self.of(value.func)
        if isinstance(value, type):
            return tuple([self._class(base) for base in value.__mro__])
        if isinstance(value, ModuleType):
            return _pure(value, value.__name__)
        if isinstance(value, _LIBRARY_CALLABLES):
            return _pure(value, f"{getattr(value, '__module__', 'numpy')}.{value.__name__}")
        return self._instance(value)

    def _items(self, mapping: Mapping[Any, Any]) -> Hashable:
        return tuple([(self.of(key), self.of(item)) for key, item in mapping.items()])

    def _function(self, function: FunctionType) -> Hashable:
        module = function.__globals__.get("__name__", "")
        if _package(module) in _PURE_PACKAGES:
            return _pure(function, f"{module}.{function.__name__}")
        if module.startswith("rtoloop.plants.builtin."):
            return function
        names = dict.fromkeys(_names(function.__code__))
        if _IMPURE_NAMES.intersection(names):
            raise _UnknownError
        scope = function.__globals__
        global_values = {name: scope[name] for name in names if name in scope}
        try:
            enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        except ValueError:  # A variable that has no value yet.
            raise _UnknownError from None
        defaults = function.__defaults__, function.__kwdefaults__
        return function.__code__, self.of([global_values, enclosed, defaults, vars(function)])

    def _class(self, cls: type) -> Hashable:
        if _package(cls.__module__) in _PURE_PACKAGES:
            return _pure(cls, f"{cls.__module__}.{cls.__name__}")
        if cls.__module__.startswith(_FRAMEWORK):
            return cls
        attributes = {}
        for name, attribute in vars(cls).items():
            is_metadata = name.startswith("__") and not isinstance(attribute, FunctionType)
            if not is_metadata and name not in _BOOKKEEPING:
                attributes[name] = attribute
        return cls, self._items(attributes)

    def _instance(self, value: Any) -> Hashable:
        """Of a class written in Python, whose state is all in its attributes."""
        if type(value) is SimpleNamespace:
            return self._items(vars(value))
        bases = type(value).__mro__[:-1]
        is_from_library = any(_package(base.__module__) in _PURE_PACKAGES for base in bases)
        if is_from_library or not hasattr(value, "__dict__"):
            raise _UnknownError
        private = getattr(value, "__pydantic_private__", None)
        extra = getattr(value, "__pydantic_extra__", None)
        return self.of([type(value), vars(value), private, extra])


def _names(code: CodeType) -> Iterator[str]:
    """Of the globals and attributes that this code, and the code nested in it, refers to."""
    if dis.opmap["IMPORT_NAME"] in code.co_code[::2]:
        raise _UnknownError
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _pure(member: Hashable, dotted_name: str) -> Hashable:
    """A module, class or function of a library stands for itself."""
    parts = dotted_name.split(".")
    if parts[0] not in _PURE_PACKAGES or _IMPURE_NAMES.intersection(parts):
        raise _UnknownError
    return member


def _package(module: str) -> str:
    return module.partition(".")[0]
