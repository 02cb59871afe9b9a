"""How conditions change over a run.

Conditions hold between events, as inputs do, so that the optimum they are scored against is exact.
Smooth signals are therefore staircases, each step at the signal's value in its middle.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import count, groupby
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.options import Options, Period, Time
from rtoloop.hierarchy.randomness import stream
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.modelling.plant import Plant

_STEPS = 50
"""In a ramp, and in one period of a sine, unless `every` is set."""


@dataclass(frozen=True)
class Change:
    """Moves levels by the share `blend` of their way to `values`.

    With no `blend`, `values` are the new offsets of the disturbance that it comes from.
    """

    time: int
    values: Mapping[str, float]
    blend: float | None = 1.0


class Disturbance(Options):
    """A signal is a level, which steps and ramps move, plus the offsets of sines and walks."""

    key: ClassVar[str]
    """The option that tells this kind from the others in an experiment file."""
    clipped: ClassVar[bool] = False
    """Whether its offsets stop at the physical range, where others are refused."""
    random: ClassVar[bool] = False
    """Whether it depends on the seed."""

    at: Time = "0 s"
    """When it begins."""

    def __init__(self, at: str = "0 s", **options: Any) -> None:
        """In Python, the values may be keywords: `Step("8 min", z_benzene=0.36)`."""
        if self.key not in options:
            names = [name for name in options if name not in type(self).model_fields]
            options[self.key] = {name: options.pop(name) for name in names}
        super().__init__(at=at, **options)

    def on(self, model: Model) -> Self:
        """As it acts on this plant. A kind that leaves something to the plant settles it here."""
        return self

    def names(self) -> Iterable[str]:
        """The conditions that it changes."""
        return getattr(self, self.key)

    def parts(self, plant: Plant) -> Sequence["Disturbance"]:
        """What it stands for on this plant: itself, unless it is only a name."""
        return [self]

    @abstractmethod
    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        """In order of time. There may be no end to them."""

    def events(self, duration: int) -> int:
        """About how many changes fall within `duration` ticks."""
        return 1

    def remarks(self, duration: int) -> list[str]:
        """What the user should know about its data. Each is recorded as an event."""
        return []


class Step(Disturbance):
    """Sets disturbances, parameters, prices or limits."""

    key = "set"

    set: dict[str, float] = Field(min_length=1)

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        yield Change(ticks(self.at), self.set)


class Ramp(Disturbance):
    """Moves them in a straight line to new values."""

    key = "ramp"

    ramp: dict[str, float] = Field(min_length=1)
    over: Period
    """How long it takes."""
    every: Period | None = None
    """The length of one step of the staircase."""

    @property
    def _steps(self) -> int:
        return math.ceil(ticks(self.over) / ticks(self.every)) if self.every else _STEPS

    def events(self, duration: int) -> int:
        return self._steps

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        """Each step goes a share of the way that is left, since the start is not known here."""
        steps = self._steps
        covered = 0.0
        for step in range(steps + 1):
            time = ticks(self.at) + ticks(self.over) * step // steps
            goal = min((step + 0.5) / steps, 1.0)
            yield Change(time, self.ramp, blend=(goal - covered) / (1 - covered))
            covered = goal


class Sine(Disturbance):
    """Adds a sine of these amplitudes."""

    key = "sine"

    sine: dict[str, float] = Field(min_length=1)
    period: Period
    every: Period | None = None
    """The length of one step of the staircase."""

    @property
    def _step_length(self) -> int:
        return ticks(self.every) if self.every else max(ticks(self.period) // _STEPS, 1)

    def events(self, duration: int) -> int:
        return duration // self._step_length

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        for elapsed in count(0, self._step_length):
            middle = elapsed + self._step_length / 2
            height = math.sin(math.tau * middle / ticks(self.period))
            offsets = {name: amplitude * height for name, amplitude in self.sine.items()}
            yield Change(ticks(self.at) + elapsed, offsets, blend=None)


class RandomWalk(Disturbance):
    """Adds a random walk whose steps have these standard deviations."""

    key = "walk"
    clipped = True
    random = True

    walk: dict[str, NonNegativeFloat] = Field(min_length=1)
    every: Period

    def events(self, duration: int) -> int:
        return duration // ticks(self.every)

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        offsets = dict.fromkeys(self.walk, 0.0)
        period = ticks(self.every)
        for time in count(ticks(self.at) + period, period):
            for name, deviation in self.walk.items():
                offsets[name] += deviation * randomness.normal()
            yield Change(time, dict(offsets), blend=None)


def timeline(
    disturbances: Sequence[Disturbance], model: Model, seed: int, duration: int
) -> Iterator[tuple[int, dict[str, float]]]:
    """Each time at which something changes, with the values of all that has changed so far."""
    disturbances = [source.on(model) for source in disturbances]
    levels: dict[str, float] = {}
    offsets: dict[int, Mapping[str, float]] = {}  # By the number of the disturbance.
    clipped = {name for source in disturbances if source.clipped for name in source.names()}
    streams = [_events(disturbances, number, seed) for number in range(len(disturbances))]
    by_time = attrgetter("change.time")
    for time, simultaneous in groupby(merge(*streams, key=by_time), by_time):
        if time >= duration:
            return
        for number, change in simultaneous:
            for name, value in change.values.items():
                level = levels.setdefault(name, model.guess[name])
                if change.blend is not None:
                    levels[name] = value + (1 - change.blend) * (level - value)
            if change.blend is None:
                offsets[number] = change.values
        values = {}
        for name, level in levels.items():
            values[name] = level + sum(offset.get(name, 0.0) for offset in offsets.values())
            if name in clipped:
                values[name] = float(np.clip(values[name], *model.variables[name].range))
        yield time, values


class _Event(NamedTuple):
    number: int
    """Of the disturbance that it comes from."""
    change: Change


def _events(disturbances: Sequence[Disturbance], number: int, seed: int) -> Iterator[_Event]:
    """A random stream is named for what it moves, so adding another disturbance leaves it alone."""
    source = disturbances[number]
    names = list(source.names())
    earlier_alike = [
        other
        for other in disturbances[:number]
        if other.key == source.key and list(other.names()) == names
    ]
    randomness = stream(seed, f"{source.key} {' '.join(names)} {len(earlier_alike)}")
    for change in source.changes(randomness):
        yield _Event(number, change)
