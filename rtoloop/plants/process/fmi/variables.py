"""An FMU's variables, and the values that each can take."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known

Value = float | int | str

_FLOATS = ("Real", "Float32", "Float64")
_TRUTH_VALUES = {"true": 1, "1": 1, "false": 0, "0": 0}
_NUMPY_TYPES = {"Real": "float64", "Integer": "int32"}
"""Where NumPy's name is not the FMI name in lower case."""


@dataclass(frozen=True)
class Variable:
    """One variable of a model description. Aliases, which share their storage, are equal."""

    type: str
    """As in the names of the functions that get and set it, such as "Float64"."""
    reference: int
    name: str = field(compare=False)
    causality: str = field(compare=False)
    variability: str = field(compare=False)
    initial: str | None = field(compare=False)
    dimensions: tuple[int | str, ...] = field(compare=False)
    """Of an array: each a size, or the name of the variable that holds the size."""
    start: tuple[Value, ...] = field(compare=False)
    range: tuple[float, float] = field(compare=False)
    items: dict[str, int] = field(compare=False)
    """Of an enumeration."""
    clocked: bool = field(compare=False)

    @property
    def is_signal(self) -> bool:
        """Whether it is a number that can be exchanged between steps."""
        return self.type not in ("String", "Binary", "Clock") and not self.clocked

    @property
    def is_given(self) -> bool:
        """Whether its value comes from outside, where others are computed by the FMU."""
        return self.causality in ("input", "parameter", "structuralParameter")

    @property
    def is_settable_at_start(self) -> bool:
        if self.type in ("Binary", "Clock") or self.clocked or self.variability == "constant":
            return False
        return self.is_given or self.initial in ("exact", "approx")

    @property
    def is_settable_in_run(self) -> bool:
        is_tunable = self.causality == "parameter" and self.variability == "tunable"
        return self.causality == "input" or is_tunable

    @property
    def role(self) -> str:
        """For messages."""
        return f'causality "{self.causality}" and variability "{self.variability}"'

    def nearest(self, number: float) -> float | int:
        """The closest value that it can take."""
        if self.items:
            return min(self.items.values(), key=lambda item: abs(item - number))
        low, high = self.range
        number = min(max(number, low), high)
        return float(number) if self.type in _FLOATS else round(number)

    def checked(self, value: Any) -> Value:
        """The value as the FMU takes it. An enumeration's item may be given by its name."""
        if self.type == "String":
            if not isinstance(value, str):
                raise InputError(f"the FMU's {self.name} is text, not {value!r}: put it in quotes")
            return value
        if self.items and isinstance(value, str):
            require_known(f"item of {self.name}:", [value], self.items)
            return self.items[value]
        is_number = isinstance(value, int | float | np.number) and math.isfinite(value)
        if not is_number or self.nearest(value) != value:
            raise InputError(f"the FMU's {self.name} cannot be {value!r}: give {self._choices()}")
        return self.nearest(value)

    def _choices(self) -> str:
        if self.items:
            return "one of " + ", ".join(f"{name} ({value})" for name, value in self.items.items())
        if self.type == "Boolean":
            return "0 or 1"
        kind = "a number" if self.type in _FLOATS else "a whole number"
        low, high = self.range
        return kind if self.range == _range_of_type(self.type) else f"{kind} in [{low:g}, {high:g}]"


def variable_from(described: Any, major_version: int) -> Variable:
    """From FMPy's record of it."""
    type_name = described.type
    if type_name == "Enumeration":
        type_name = "Integer" if major_version == 2 else "Int64"
    declared_items = described.declaredType.items if described.declaredType else ()
    return Variable(
        type=type_name,
        reference=described.valueReference,
        name=described.name,
        causality=described.causality,
        variability=described.variability,
        initial=described.initial,
        dimensions=tuple(d.variable.name if d.variable else d.start for d in described.dimensions),
        start=_start(described.start, type_name),
        range=_range(described, type_name),
        items={item.name: int(item.value) for item in declared_items},
        clocked=bool(described.clocks),
    )


def _start(text: str | None, type_name: str) -> tuple[Value, ...]:
    if text is None:
        return ()
    if type_name in ("String", "Binary"):
        return (text,)
    if type_name == "Boolean":
        return tuple(_TRUTH_VALUES[word.lower()] for word in text.split())
    return tuple(map(float if type_name in _FLOATS else int, text.split()))


def _range(described: Any, type_name: str) -> tuple[float, float]:
    """Its own `min` and `max`, or else those of its declared type, or else what its type holds."""
    low, high = _range_of_type(type_name)
    for source in (described.declaredType, described):
        if source is not None and source.min is not None:
            low = float(source.min)
        if source is not None and source.max is not None:
            high = float(source.max)
    return low, high


def _range_of_type(type_name: str) -> tuple[float, float]:
    if type_name in ("Boolean", "String", "Binary", "Clock"):
        return 0, 1
    numpy_type = _NUMPY_TYPES.get(type_name, type_name.lower())
    if type_name in _FLOATS:
        largest = float(np.finfo(numpy_type).max)
        return -largest, largest
    return np.iinfo(numpy_type).min, np.iinfo(numpy_type).max
