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
        if not self.every:
            return []
        period = ticks(self.every)
        return [count(0, period), count(ticks(self.dead_time), period)]


class Sensors(Layer):
    """Reads the true plant, with noise and with each sensor's faults."""

    stage = "measure"
    writes = (Measurement,)

    def attach(
        self, process: Process, sensors: Mapping[str, Sensor], noise: float, seed: int
    ) -> None:
        """`noise` multiplies the declared noise of the sensors that state none of their own."""
        self._running = _RunningSensors(process, sensors, noise, seed)

    def step(self, inbox: Inbox) -> Measurement:
        return self._running.read(inbox.now)


class _RunningSensors:
    def __init__(
        self, process: Process, sensors: Mapping[str, Sensor], noise: float, seed: int
    ) -> None:
        self._process = process
        self._names = process.sensors
        self._noise = noise * process.model.noise.take(self._names)
        self._imperfect: dict[int, _ImperfectSensor] = {}
        for name, sensor in sensors.items():
            i = self._names.index(name)
            self._imperfect[i] = _ImperfectSensor(sensor, TimedStream(seed, f"sensor {name}"))
            if sensor.noise is not None:
                self._noise[i] = sensor.noise
        self._randomness = TimedStream(seed, "noise") if self._noise.any() else None

    def read(self, now: int) -> Measurement:
        true = self._process.advance(now).values
        readings = true.take(self._names)
        if self._randomness:
            readings += self._noise * self._randomness.at(now).standard_normal(len(readings))
        for i, sensor in self._imperfect.items():
            readings[i] = sensor.read(now, readings[i])
        return Measurement(Vector(self._names, readings), true.only(self._process.model.inputs))


class _ImperfectSensor:
    def __init__(self, sensor: Sensor, randomness: TimedStream) -> None:
        self._sensor = sensor
        self._randomness = randomness
        self._last_sample = np.nan
        self._under_way: deque[tuple[int, float]] = deque()
        """Readings, each with the time at which it arrives."""

    def read(self, now: int, value: float) -> float:
        """The newest reading that has arrived since the last call, or NaN."""
        every = self._sensor.every
        if every is None or now % ticks(every) == 0:
            self._sample(now, value)
        reading = np.nan
        while self._under_way and self._under_way[0][0] <= now:
            _, reading = self._under_way.popleft()
        return reading

    def _sample(self, now: int, value: float) -> None:
        sensor = self._sensor
        elapsed = now - ticks(sensor.since)
        if elapsed >= 0:
            value += sensor.bias + sensor.drift_per_hour * elapsed / UNITS["h"]
        if np.isnan(self._last_sample) or not during(sensor.frozen, now):
            self._last_sample = value
        is_missing = sensor.missing > 0 and self._randomness.at(now).random() < sensor.missing
        if not is_missing:
            self._under_way.append((now + ticks(sensor.dead_time), self._last_sample))
