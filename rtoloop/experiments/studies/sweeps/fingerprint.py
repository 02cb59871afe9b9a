"""Tell whether the classes and objects of a notebook are still those that a sweep began with."""

import dis
import hashlib
import sys
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType, ModuleType
from typing import Any

_PLAIN = (str, bytes, int, float, complex, type(None), type(...))


def fingerprint(data: Any) -> str:
    """A checksum of the classes and objects in `data`, or "" if it is all plain.

    It covers their code and the global variables that the code reads. Unlike a pickle, it is the
    same in a new session, so that a sweep can resume there but not with other equations.
    """
    objects = list(_objects_in(data))
    if not objects:
        return ""
    return hashlib.sha256(repr(_Description().of(objects)).encode()).hexdigest()


def _objects_in(data: Any) -> Iterator[Any]:
    if isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from _objects_in(item)
    elif not isinstance(data, _PLAIN):
        yield data


class _Description:
    """Turns objects into nested lists of plain values, with no address and no file name."""

    def __init__(self) -> None:
        self._enclosing: set[int] = set()

    def of(self, value: Any) -> Any:
        if isinstance(value, _PLAIN):
            return value
        if id(value) in self._enclosing:
            return "itself"
        self._enclosing.add(id(value))
        try:
            return self._contents(value)
        finally:
            self._enclosing.remove(id(value))

    def _contents(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, type | FunctionType) and _is_importable(value):
            return [value.__module__, value.__qualname__]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.of(item)) for item in value)
        return [self.of(part) for part in _parts(value)]


def _is_importable(value: Any) -> bool:
    if value.__module__ == "builtins":
        return True
    module = None if value.__module__ == "__main__" else sys.modules.get(value.__module__)
    return module is not None and "<" not in value.__qualname__


def _parts(value: Any) -> list[Any]:
    """What makes an object the one it is."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, type):
        return _class_parts(value)
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _class_parts(cls: type) -> list[Any]:
    members = {}
    for name, member in sorted(vars(cls).items()):
        is_special = name.startswith("__") and not isinstance(member, FunctionType)
        if not is_special and not name.startswith("_abc_"):
            members[name] = member
    fields = getattr(cls, "model_fields", {})
    defaults = {name: [field.default, field.default_factory] for name, field in fields.items()}
    return [cls.__name__, cls.__bases__, members, defaults]


def _function_parts(function: FunctionType) -> list[Any]:
    names = sorted(_names_in(function.__code__) & function.__globals__.keys())
    global_values = {name: function.__globals__[name] for name in names}
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, defaults, enclosed, global_values]


def _names_in(code: CodeType) -> set[str]:
    """The global variables that code reads, with those of the functions within it."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names |= _names_in(constant)
    return names
