"""The dimensions of a search. Each turns one number of the optimiser into values of options."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from rtoloop.hierarchy.clock import format_rounded_time, ticks
from rtoloop.hierarchy.errors import InputError

Place = tuple[str, ...]
"""Of a value in a strategy: a layer's label, an option, and any keys within the option."""
_DIGITS = 3
"""Of a value that is tried. A tuning that needs more would not survive a change of the plant."""
_LOG_RATIO = 10
"""A range whose ends differ by this factor is searched on a logarithmic scale."""


@dataclass(frozen=True)
class Dimension(ABC):
    place: Place
    """It may hold "*", for every entry of a table."""

    @abstractmethod
    def distribution(self) -> BaseDistribution:
        """The numbers that the optimiser may pick."""

    @abstractmethod
    def default(self) -> float | None:
        """The number that leaves the options as they are, if there is one."""

    @abstractmethod
    def values(self, number: float) -> dict[Place, Any]:
        """The values that this number stands for."""

    @abstractmethod
    def description(self) -> str:
        """The range, in words."""


@dataclass(frozen=True)
class Factor(Dimension):
    """One factor on some positive numbers or times, which keeps their ratios."""

    present: dict[Place, float | str]
    least: float
    most: float

    def distribution(self) -> BaseDistribution:
        return FloatDistribution(self.least, self.most, log=True)

    def default(self) -> float:
        return 1.0

    def values(self, number: float) -> dict[Place, Any]:
        return {
            place: _like(value, number * _amount(value)) for place, value in self.present.items()
        }

    def description(self) -> str:
        return f"{self.least:.3g} to {self.most:.3g} times the default"


@dataclass(frozen=True)
class Interval(Dimension):
    """A number or a time between two ends."""

    present: Any
    low: float | str
    high: float | str
    whole: bool
    """Whether it takes integers only."""

    def distribution(self) -> BaseDistribution:
        low, high = _amount(self.low), _amount(self.high)
        log = 0 < _LOG_RATIO * low <= high
        if self.whole:
            return IntDistribution(int(low), int(high), log=log)
        return FloatDistribution(low, high, log=log)

    def default(self) -> float | None:
        try:
            present = _amount(self.present)
        except InputError:
            return None
        return present if _amount(self.low) <= present <= _amount(self.high) else None

    def values(self, number: float) -> dict[Place, Any]:
        if self.whole:
            return {self.place: int(number)}
        low, high = _amount(self.low), _amount(self.high)
        # A range such as 350 to 351 takes more digits than one from 1 to 100.
        digits = _DIGITS + len(str(int(max(abs(low), abs(high)) / (high - low)))) - 1
        value = _like(self.low, number, digits)
        return {self.place: sorted([self.low, value, self.high], key=_amount)[1]}

    def description(self) -> str:
        return f"{self.low} to {self.high}"


@dataclass(frozen=True)
class Choice(Dimension):
    """The option as it is, or one of some other values."""

    others: Sequence[Any]

    def distribution(self) -> BaseDistribution:
        return CategoricalDistribution(range(1 + len(self.others)))

    def default(self) -> float:
        return 0

    def values(self, number: float) -> dict[Place, Any]:
        return {self.place: self.others[int(number) - 1]} if number else {}

    def description(self) -> str:
        return " or ".join(["the default", *map(str, self.others)])


def _amount(value: Any) -> float:
    """A number as it is, and a time in ticks."""
    return value if isinstance(value, int | float) else ticks(value)


def _like(example: float | str, amount: float, digits: int = _DIGITS) -> float | str:
    """The amount, rounded. It is a time if the example is."""
    if not isinstance(example, str):
        return float(f"{amount:.{digits}g}")
    return format_rounded_time(amount, digits)
