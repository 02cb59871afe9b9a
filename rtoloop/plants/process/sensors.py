"""From the true plant to measurements."""

from collections import deque
from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np
from pydantic import Field, NonNegativeFloat

from rtoloop.hierarchy.clock import UNITS, ticks
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Vector
from rtoloop.hierarchy.options import Interval, Options, Period, Time, during
from rtoloop.hierarchy.randomness import TimedStream
from rtoloop.plants.process.process import Process


class Sensor(Options):
    """How one sensor differs from a perfect one."""

    noise: NonNegativeFloat | None = None
    """The standard deviation of a reading, whatever the experiment's `noise` says."""
    every: Period | None = None
    """It gives no reading in between."""
    dead_time: Time = "0 s"
    """How much later a reading arrives."""
    bias: float = 0.0
    """Added to each reading."""
    drift_per_hour: float = 0.0
    """How fast the bias grows."""
    since: Time = "0 s"
    """When bias and drift begin."""
    frozen: list[Interval] = []
    """It repeats its last reading in these intervals."""
    missing: float = Field(default=0.0, ge=0, le=1)
    """The chance that a reading is missing."""

    def clocks(self) -> list[Iterator[int]]:
        """When it samples and when it reports, if it has a period of its own."""
        return (
            [count(start, ticks(self.every)) for start in (0, ticks(self.dead_time))]
            if self.every
            else []
        )


class _Imperfect:
    def __init__(self, sensor: Sensor, randomness: TimedStream) -> None:
        self._sensor, self._randomness = sensor, randomness
        self._under_way: deque[tuple[int, float]] = deque()
        self._last = np.nan

    def read(self, now: int, value: float) -> float:
        sensor, reading = self._sensor, np.nan
        if sensor.every is None or now % ticks(sensor.every) == 0:
            if (elapsed := now - ticks(sensor.since)) >= 0:
                value += sensor.bias + sensor.drift_per_hour * elapsed / UNITS["h"]
            if np.isnan(self._last) or not during(sensor.frozen, now):
                self._last = value
            if not sensor.missing or self._randomness.at(now).random() >= sensor.missing:
                self._under_way.append((now + ticks(sensor.dead_time), self._last))
        while self._under_way and self._under_way[0][0] <= now:
            reading = self._under_way.popleft()[1]
        return reading


class Sensors(Layer):
    stage = "measure"
    writes = (Measurement,)

    def attach(
        self, process: Process, sensors: Mapping[str, Sensor], noise: float, seed: int
    ) -> None:
        self._process, self._names = process, process.sensors
        stated = {
            name: sensor.noise for name, sensor in sensors.items() if sensor.noise is not None
        }
        self._noise = (
            Vector(self._names, noise * process.model.noise.take(self._names)).updated(stated).array
        )
        self._randomness = TimedStream(seed, "noise") if self._noise.any() else None
        self._imperfect = {
            self._names.index(name): _Imperfect(sensor, TimedStream(seed, f"sensor {name}"))
            for name, sensor in sensors.items()
        }

    def step(self, inbox: Inbox) -> Measurement:
        true = self._process.advance(inbox.now).values
        readings = true.take(self._names)
        if self._randomness:
            readings += self._noise * self._randomness.at(inbox.now).standard_normal(len(readings))
        for i, sensor in self._imperfect.items():
            readings[i] = sensor.read(inbox.now, readings[i])
        return Measurement(Vector(self._names, readings), true.only(self._process.model.inputs))
