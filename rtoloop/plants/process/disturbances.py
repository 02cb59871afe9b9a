"""How conditions change over a run.

Conditions hold between events, as inputs do, so that the optimum they are scored against is exact. Smooth
signals are therefore staircases, each step at the signal's value in its middle.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from heapq import merge
from itertools import count, groupby, takewhile
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, NonNegativeFloat

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.options import Options, Period, Time
from rtoloop.hierarchy.randomness import stream
from rtoloop.plants.modelling.model import Model

_STEPS = 50
"""In a ramp, and in one period of a sine, unless `every` is set."""


@dataclass(frozen=True)
class Change:
    """Moves levels by the share `blend` of their way to `values`. With no `blend`, sets its source's offsets."""

    time: int
    values: Mapping[str, float]
    blend: float | None = 1.0


class Disturbance(Options):
    """A signal's value is its level, which steps and ramps move, plus the offsets of sines and random walks."""

    key: ClassVar[str]
    """The option that tells this kind from the others in an experiment file."""
    clipped: ClassVar[bool] = False
    """Whether its offsets stop at the physical range, where others are refused."""

    at: Time = "0 s"
    """When it begins."""

    def __init__(self, at: str = "0 s", **options: Any) -> None:
        """In Python, the values may be keywords: `Step("8 min", z_benzene=0.36)`."""
        if self.key not in options:
            values = {
                name: options.pop(name)
                for name in list(options)
                if name not in type(self).model_fields
            }
            options[self.key] = values
        super().__init__(at=at, **options)

    def names(self) -> Iterable[str]:
        """The conditions that it changes."""
        return getattr(self, self.key)

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        """In order of time. There may be no end to them."""
        raise NotImplementedError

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

    def events(self, duration: int) -> int:
        return math.ceil(ticks(self.over) / ticks(self.every)) if self.every else _STEPS

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        steps, done = self.events(0), 0.0
        for step in range(steps + 1):
            share = min((step + 0.5) / steps, 1.0)
            yield Change(
                ticks(self.at) + ticks(self.over) * step // steps,
                self.ramp,
                (share - done) / (1 - done),
            )
            done = share


class Sine(Disturbance):
    """Adds a sine of these amplitudes."""

    key = "sine"

    sine: dict[str, float] = Field(min_length=1)
    period: Period
    every: Period | None = None
    """The length of one step of the staircase."""

    @property
    def _stride(self) -> int:
        return ticks(self.every) if self.every else max(ticks(self.period) // _STEPS, 1)

    def events(self, duration: int) -> int:
        return duration // self._stride

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        for elapsed in count(0, self._stride):
            height = math.sin(math.tau * (elapsed + self._stride / 2) / ticks(self.period))
            yield Change(
                ticks(self.at) + elapsed,
                {name: size * height for name, size in self.sine.items()},
                None,
            )


class RandomWalk(Disturbance):
    """Adds a random walk whose steps have these standard deviations."""

    key = "walk"
    clipped = True

    walk: dict[str, NonNegativeFloat] = Field(min_length=1)
    every: Period

    def events(self, duration: int) -> int:
        return duration // ticks(self.every)

    def changes(self, randomness: np.random.Generator) -> Iterator[Change]:
        offsets = dict.fromkeys(self.walk, 0.0)
        for time in count(ticks(self.at) + ticks(self.every), ticks(self.every)):
            offsets = {
                name: offset + self.walk[name] * randomness.normal()
                for name, offset in offsets.items()
            }
            yield Change(time, offsets, None)


def timeline(
    disturbances: Sequence[Disturbance], model: Model, seed: int, duration: int
) -> Iterator[tuple[int, dict[str, float]]]:
    """Each time at which something changes, with the values from then on of all that has changed so far."""

    def tagged(number: int, source: Disturbance) -> Iterator[tuple[int, Change]]:
        twins = sum(
            list(other.names()) == list(source.names()) and other.key == source.key
            for other in disturbances[:number]
        )
        randomness = stream(seed, f"{source.key} {' '.join(source.names())} {twins}")
        return ((number, change) for change in source.changes(randomness))

    levels: dict[str, float] = {}
    offsets: dict[int, Mapping[str, float]] = {}
    clipped = {name for source in disturbances if source.clipped for name in source.names()}
    changes = merge(
        *(tagged(*pair) for pair in enumerate(disturbances)), key=lambda pair: pair[1].time
    )
    for time, group in groupby(
        takewhile(lambda pair: pair[1].time < duration, changes), lambda pair: pair[1].time
    ):
        for number, change in group:
            for name, value in change.values.items():
                level = levels.setdefault(name, model.guess[name])
                if change.blend is not None:
                    levels[name] = value + (1 - change.blend) * (level - value)
            if change.blend is None:
                offsets[number] = change.values
        values = {
            name: level + sum(o.get(name, 0.0) for o in offsets.values())
            for name, level in levels.items()
        }
        for name in clipped & values.keys():
            values[name] = float(np.clip(values[name], *model.variables[name].range))
        yield time, values
