"""A costly part of a message, which is computed only if a reader asks for it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Deferred(Generic[T]):
    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @cached_property
    def value(self) -> T:
        return self._compute()

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle holds the value, and not the solvers that lead to it."""
        return {"value": self.value}
