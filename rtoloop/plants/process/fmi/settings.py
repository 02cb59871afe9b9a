"""The values of an FMU's inputs and parameters: its own start values, and those set since."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.process.fmi.variables import Value, Variable

_SUBSCRIPTED = re.compile(r"(.+)\[(\d+(?:, ?\d+)*)\]")


def _split_subscripts(name: str) -> tuple[str, tuple[int, ...]]:
    """From "A[1,2]", the pair "A" and (1, 2). Any other name has no subscripts."""
    match = _SUBSCRIPTED.fullmatch(name)
    if match is None:
        return name, ()
    return match[1], tuple(int(number) for number in match[2].split(","))


@dataclass(frozen=True)
class Element:
    """One number in an FMU: a scalar variable, or an entry of an array in row-major order."""

    variable: Variable
    index: int = 0


class Settings:
    """FMI exchanges an array only as a whole, so this keeps every entry of those that are set."""

    def __init__(self, variables: Mapping[str, Variable]) -> None:
        self._variables = variables
        self.changed: dict[Variable, list[Value]] = {}

    def shape(self, variable: Variable) -> tuple[int, ...]:
        sizes = []
        for dimension in variable.dimensions:
            if isinstance(dimension, str):
                sizes.append(int(self.of(self._variables[dimension])[0]))
            else:
                sizes.append(dimension)
        return tuple(sizes)

    def size(self, variable: Variable) -> int:
        return math.prod(self.shape(variable))

    def element(self, name: str) -> Element | None:
        """The number of this name, if there is one. Subscripts count from 1."""
        if name in self._variables:
            variable, subscripts = self._variables[name], None
        else:
            array, subscripts = _split_subscripts(name)
            if array not in self._variables:
                return None
            variable = self._variables[array]
        if subscripts is None and self.size(variable) == 1:
            return Element(variable)
        shape = self.shape(variable)
        if not shape:
            return None
        try:
            from_zero = [subscript - 1 for subscript in subscripts or ()]
            return Element(variable, int(np.ravel_multi_index(from_zero, shape)))
        except ValueError:
            first = ",".join("1" for _ in shape)
            last = ",".join(map(str, shape))
            raise InputError(
                f"the FMU's {variable.name} is an array, and {name} is no single element of it: "
                f"name one from {variable.name}[{first}] to {variable.name}[{last}]"
            ) from None

    def element_names(self, array: str) -> list[str]:
        """In row-major order. There are none if it is no array."""
        if array not in self._variables:  # In FMI 2, each element is a variable.
            names = [name for name in self._variables if name.startswith(f"{array}[")]
            names = [name for name in names if _split_subscripts(name)[0] == array]
            return sorted(names, key=_split_subscripts)
        shape = self.shape(self._variables[array])
        if not shape:
            return []
        subscripts = product(*(range(1, size + 1) for size in shape))
        return [f"{array}[{','.join(map(str, each))}]" for each in subscripts]

    def of(self, variable: Variable) -> list[Value]:
        """Every entry. One start value in the model description stands for all."""
        if variable in self.changed:
            return self.changed[variable]
        size = self.size(variable)
        if len(variable.start) == 1:
            return list(variable.start) * size
        if len(variable.start) != size:
            raise InputError(
                f"the FMU has no start value for each of the {size} elements of {variable.name}: "
                "give them all in the plant's `parameters`"
            )
        return list(variable.start)

    def set(self, element: Element, value: Any) -> None:
        variable = element.variable
        checked = variable.checked(value)
        entries = [checked] if self.size(variable) == 1 else self.of(variable)
        entries[element.index] = checked
        self.changed[variable] = entries

    def set_all(self, variable: Variable, values: Any) -> None:
        entries = one_each(variable.name, values, self.size(variable))
        self.changed[variable] = [variable.checked(value) for value in entries]


def one_each(array: str, values: Any, size: int) -> list[Any]:
    """An array's entries from a list, which may be nested, or from one value for all."""
    given = np.array(values, dtype=object)
    if given.ndim > 0 and given.size != size:
        raise InputError(f"the FMU's {array} takes {size} value(s), not {given.size}")
    return list(np.broadcast_to(given.ravel(), size))
