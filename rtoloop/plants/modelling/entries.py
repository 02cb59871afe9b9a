"""Vectors in a declaration. Each entry becomes a scalar variable with a name of its own."""

import math
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.modelling.mistakes import NO_MX
from rtoloop.plants.modelling.variables import Expression, Range, column

Name = str | Sequence[str]
"""One name, or one for each entry of a vector."""
Numbers = Any
"""A number, or a vector with one for each entry."""


class SymbolVector(ca.SX):  # type: ignore[misc]
    """A CasADi column of declared variables, which also unpacks and iterates like a list."""

    def __init__(self, symbols: list[Expression]) -> None:
        super().__init__(column(symbols))
        self._symbols = symbols

    def __len__(self) -> int:
        return len(self._symbols)

    def __iter__(self) -> Iterator[Expression]:
        return iter(self._symbols)

    def __getitem__(self, index: Any) -> Expression:
        if isinstance(index, int | np.integer):
            return self._symbols[index]
        if isinstance(index, slice):
            return SymbolVector(self._symbols[index])
        return super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        raise InputError("a declared vector cannot be changed: assign to a copy, casadi.SX(vector)")


class Entries:
    """The scalars that one call is about. An option holds for all, or gives a value for each."""

    def __init__(self, names: Sequence[str], is_vector: bool = False) -> None:
        self.names = list(names)
        self._is_vector = is_vector or len(names) != 1

    @staticmethod
    def named(name: Name, values: Any) -> "Entries":
        """The entries of "x" are x_0, x_1, ..., as Python counts. A lone one is plain x."""
        if isinstance(name, list | tuple) and all(isinstance(part, str) for part in name):
            return Entries(name, is_vector=True)
        if not isinstance(name, str):
            raise InputError(f'the name comes first, as text such as "T", not {name!s:.60}')
        items = _items(values, repr(name))
        if items is None:
            return Entries([name])
        if not items:
            raise InputError(f"{name!r} has no entries: give it a number, or a vector of them")
        if len(items) == 1:
            return Entries([name], is_vector=not isinstance(values, ca.SX | ca.DM))
        return Entries([f"{name}_{i}" for i in range(len(items))])

    def gathered(self, symbols: list[Expression]) -> Expression:
        """What the call returns."""
        return SymbolVector(symbols) if self._is_vector else symbols[0]

    def each(self, option: str, given: Any) -> list[Any]:
        items = _items(given, option)
        if items is None:
            return [given] * len(self.names)
        return self.one_each(option, items)

    def one_each(self, option: str, items: list[Any]) -> list[Any]:
        if len(items) != len(self.names):
            raise InputError(
                f"the {option} has length {len(items)}, but there must be one entry for each of: "
                f"{', '.join(self.names):.100}"
            )
        return items

    def numbers(self, option: str, given: Numbers) -> list[float]:
        items = zip(self.names, self.each(option, given), strict=True)
        return [_number(item, option, name) for name, item in items]

    def optional_numbers(self, option: str, given: Numbers) -> list[float | None]:
        items = zip(self.names, self.each(option, given), strict=True)
        return [None if item is None else _number(item, option, name) for name, item in items]

    def bounds(self, side: str, given: Numbers) -> list[float | None]:
        """An infinite limit is no limit."""
        unlimited = math.inf if side == "max" else -math.inf
        bounds = self.optional_numbers(side, given)
        return [None if bound == unlimited else bound for bound in bounds]

    def pairs(self, option: str, given: Any) -> list[Range]:
        """From (low, high), where an end may be a vector or None, or from a list of pairs."""
        if _is_list_of_pairs(given):
            given = [pair[0] for pair in given], [pair[1] for pair in given]
        if not (isinstance(given, list | tuple | np.ndarray) and len(given) == 2):
            raise InputError(
                f"the {option} of {self.names[0]!r} must be a pair (low, high), not {given!r:.60}"
            )
        lows = self.numbers(option, -math.inf if given[0] is None else given[0])
        highs = self.numbers(option, math.inf if given[1] is None else given[1])
        return list(zip(lows, highs, strict=True))


def scalars(expression: Any, what: str) -> list[ca.SX]:
    """The entries of an expression, or of a vector or a list of them."""
    if isinstance(expression, SymbolVector):
        expression = ca.SX(expression)
    if isinstance(expression, list | tuple | np.ndarray) and _items(expression, what) is not None:
        return [entry for item in expression for entry in scalars(item, what)]
    if isinstance(expression, ca.MX):
        raise InputError(f"{what} is an MX expression, but {NO_MX}")
    try:
        dense = ca.densify(ca.SX(expression))
    except NotImplementedError:
        raise InputError(
            f"{what} must be a number or an expression in declared variables, "
            f"not {expression!r:.60}"
        ) from None
    if dense.numel() == 1:
        return [dense]
    return _items(dense, what) or []


def _items(given: Any, what: str) -> list[Any] | None:
    """The entries of a vector, or None for anything else."""
    if isinstance(given, list | tuple):
        return list(given)
    shape = getattr(given, "shape", ())
    if not shape:
        return None
    if sum(size > 1 for size in shape) > 1:
        raise InputError(
            f"{what} has the shape {shape}, but must be a scalar or a vector: "
            "declare its entries one by one, or as a vector for casadi.reshape"
        )
    if isinstance(given, ca.SX | ca.DM | ca.MX):
        return [given[i] for i in range(given.numel())]
    return list(np.ravel(given))


def _is_list_of_pairs(given: Any) -> bool:
    """Two by two numbers are two pairs, unless they stand as a tuple of two lists or arrays."""
    if not isinstance(given, list | tuple | np.ndarray):
        return False
    if not all(isinstance(row, list | tuple | np.ndarray) and len(row) == 2 for row in given):
        return False
    if isinstance(given, tuple) and len(given) == 2:
        return all(isinstance(row, tuple) for row in given)
    return True


def _number(given: Any, option: str, name: str) -> float:
    if isinstance(given, ca.SX) and not given.is_constant():
        remedy = "give a number"
        if option in ("min", "max"):
            remedy = "name the difference of the two with m.output(), and limit that"
        raise InputError(f"the {option} of {name!r} cannot depend on a variable: {remedy}")
    if not (isinstance(given, Real) or hasattr(given, "__float__")) or math.isnan(given):
        raise InputError(f"the {option} of {name!r} must be a number, not {given!r:.60}")
    return float(given)
