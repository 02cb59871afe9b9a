"""Let a user's layer or plant have an `__init__` of its own, as any Python class may.

Pydantic expects to build the object itself, from keywords. A user's constructor may take
positional arguments, set plain attributes, and call `super().__init__` early, late or never.
"""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known

_Parameter = inspect.Parameter
_BY_KEYWORD = (_Parameter.POSITIONAL_OR_KEYWORD, _Parameter.KEYWORD_ONLY)


def has_own_constructor(cls: type[object]) -> bool:
    """Whether its `__init__` was written outside rtoloop."""
    return not cls.__init__.__module__.startswith("rtoloop.")


@dataclass(frozen=True)
class Call:
    """How an object with its own constructor was built, so that it can be built again."""

    positional: tuple[Any, ...]
    """Only those arguments that have no keyword."""
    keywords: dict[str, Any]
    options: dict[str, Any]
    """The value of every option when the call had ended."""


class Constructor:
    """What the `__init__` of a class accepts."""

    def __init__(self, cls: type[object]) -> None:
        self._class_name = cls.__name__
        self._parameters: list[inspect.Parameter] = []
        if cls.__init__ is not object.__init__:
            _, *self._parameters = inspect.signature(cls.__init__).parameters.values()
        self.names = [p.name for p in self._parameters if p.kind in _BY_KEYWORD]
        """The keywords that it names."""
        self.defaults = {p.name: p.default for p in self._parameters if p.default is not p.empty}
        self.takes_any_keyword = any(p.kind is p.VAR_KEYWORD for p in self._parameters)

    def takes(self, keyword: str) -> bool:
        return self.takes_any_keyword or keyword in self.names

    def check(self, positional: tuple[Any, ...], keywords: Mapping[str, Any]) -> None:
        """Raise `InputError` where the call would fail for its arguments."""
        if not self.takes_any_keyword:
            require_known(f"argument of {self._class_name}:", keywords, self.names)
        try:
            inspect.Signature(self._parameters).bind(*positional, **keywords)
        except TypeError as error:
            expected = ", ".join(p.name for p in self._parameters) or "no arguments"
            raise InputError(
                f"cannot build {self._class_name} ({error}): its __init__ takes {expected}"
            ) from None

    def by_keyword(self, positional: tuple[Any, ...]) -> dict[str, Any] | None:
        """Positional arguments by their names, or None if one cannot be given by name."""
        receivers = self._parameters[: len(positional)]
        if any(p.kind is not p.POSITIONAL_OR_KEYWORD for p in receivers):
            return None
        return {p.name: value for p, value in zip(receivers, positional, strict=True)}


def same_value(one: Any, other: Any) -> bool:
    """Equality that is always a plain truth value, also where arrays are involved."""
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(same_value(one[k], other[k]) for k in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same_value, one, other))
    return (one == other) is True
