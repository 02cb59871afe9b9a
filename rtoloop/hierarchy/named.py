"""Read-only vectors and matrices whose entries carry variable names."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import lru_cache, wraps
from itertools import count, takewhile
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtoloop.hierarchy.errors import require_known

Array = NDArray[Any]
Names = tuple[str, ...]
T = TypeVar("T")


_CACHE_SIZE = 1024
"""Pairs of name tuples. A run uses a few dozen."""


def _cached(function: Callable[[Names, Names], T]) -> Callable[[Names, Names], T]:
    """Cache by identity first, for hashing hundreds of names costs more than the arithmetic.

    Threads may share the cache. An entry is read and written in one operation. It holds on to
    both tuples, so their ids cannot pass to other objects. And what it returns is read-only.
    """
    by_value = lru_cache(maxsize=2 * _CACHE_SIZE)(function)
    by_identity: dict[tuple[int, int], tuple[T, Names, Names]] = {}

    @wraps(function)
    def cached(names: Names, others: Names) -> T:
        key = (id(names), id(others))
        entry = by_identity.get(key)
        if entry is None:
            if len(by_identity) >= _CACHE_SIZE:
                by_identity.clear()
            entry = (by_value(names, others), names, others)
            by_identity[key] = entry
        return entry[0]

    return cached


@lru_cache(maxsize=_CACHE_SIZE)
def _positions(names: Names) -> Mapping[str, int]:
    return {name: i for i, name in enumerate(names)}


@_cached
def locate(names: Names, wanted: Names) -> Array:
    """Where each of `wanted` stands in `names`."""
    positions = _positions(names)
    require_known("variable", wanted, positions)
    indices = np.array([positions[name] for name in wanted], dtype=int)
    indices.setflags(write=False)
    return indices


def _frozen(values: ArrayLike, *shape: int) -> Array:
    array = np.array(values, float)
    if array.shape != shape:
        array = array.reshape(shape)
    array.setflags(write=False)
    return array


class Vector(Mapping[str, float]):
    """A mapping from names to numbers, backed by one array."""

    __slots__ = ("array", "names")

    def __init__(self, names: Iterable[str], values: ArrayLike) -> None:
        self.names = tuple(names)
        self.array = _frozen(values, len(self.names))

    @staticmethod
    def of(values: Mapping[str, float]) -> Vector:
        """The mapping itself if it is a vector, or else a vector with its entries."""
        if type(values) is Vector:
            return values
        return Vector(values, [float(value) for value in values.values()])

    def take(self, names: Iterable[str]) -> Array:
        """The values of `names`, in that order."""
        return self.array[locate(self.names, tuple(names))]

    def only(self, names: Iterable[str]) -> Vector:
        """The vector of `names` alone, in that order."""
        names = tuple(names)
        return Vector(names, self.take(names))

    def updated(self, values: Mapping[str, float]) -> Vector:
        """A copy that takes from `values` the names that both have."""
        other = Vector.of(values)
        here, there = overlap(self.names, other.names)
        array = self.array.copy()
        array[here] = other.array[there]
        return Vector(self.names, array)

    def __getitem__(self, name: str) -> float:
        return float(self.array[_positions(self.names)[name]])

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Vector({dict(self)})"


@_cached
def shared(names: Names, others: Names) -> Names:
    """Those of `names` that `others` has too."""
    positions = _positions(others)
    return tuple(name for name in names if name in positions)


@_cached
def overlap(names: Names, others: Names) -> tuple[Array, Array]:
    """Where the shared names stand in `names`, and in `others`."""
    common = shared(names, others)
    return locate(names, common), locate(others, common)


def vector_entries(vector: str, names: Container[str]) -> Names:
    """The entries of a declared vector x among `names`: x_0, x_1 and so on."""
    candidates = (f"{vector}_{i}" for i in count())
    return tuple(takewhile(lambda name: name in names, candidates))


class Matrix:
    """An array with named rows and columns."""

    __slots__ = ("array", "columns", "rows")

    def __init__(self, rows: Iterable[str], columns: Iterable[str], values: ArrayLike) -> None:
        self.rows = tuple(rows)
        self.columns = tuple(columns)
        self.array = _frozen(values, len(self.rows), len(self.columns))

    def take(self, rows: Iterable[str], columns: Iterable[str]) -> Array:
        """The block at `rows` and `columns`, in that order."""
        row_indices = locate(self.rows, tuple(rows))
        column_indices = locate(self.columns, tuple(columns))
        return self.array[np.ix_(row_indices, column_indices)]

    def __getitem__(self, entry: tuple[str, str]) -> float:
        row, column = entry
        return float(self.take([row], [column])[0, 0])

    def __repr__(self) -> str:
        return f"Matrix(rows={self.rows}, columns={self.columns})"
