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
    """Its own period. It gives no reading in between, unless it holds."""
    hold: bool = False
    """It repeats each reading until the next arrives, as an analyser does."""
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
        taken, under_way = {}, {}
        for i, sensor in self._imperfect.items():
            time, readings[i] = sensor.read(now, readings[i])
            if time is not None:
                taken[self._names[i]] = time
            if sensor.under_way:
                under_way[self._names[i]], _ = sensor.under_way[-1]
        inputs = true.only(self._process.model.inputs)
        return Measurement(Vector(self._names, readings), inputs, taken, under_way)


class _ImperfectSensor:
    def __init__(self, sensor: Sensor, randomness: TimedStream) -> None:
        self._sensor = sensor
        self._randomness = randomness
        self._period = ticks(sensor.every) if sensor.every else 1
        self._dead_time = ticks(sensor.dead_time)
        self._last_sample = np.nan
        self._shown: tuple[int | None, float] = (None, np.nan)
        self.under_way: deque[tuple[int, float]] = deque()
        """The samples that it has yet to report: when each was taken, and its reading."""

    def read(self, now: int, value: float) -> tuple[int | None, float]:
        """The newest reading that has arrived since the last call, or the one held, or NaN.

        Before it stands the time of its sample, if the sensor reports late or holds.
        """
        if now % self._period == 0:
            self._sample(now, value)
        if not self._sensor.hold:
            self._shown = (None, np.nan)
        while self.under_way and self.under_way[0][0] + self._dead_time <= now:
            self._shown = self.under_way.popleft()
        taken, reading = self._shown
        return (taken if self._dead_time or self._sensor.hold else None), reading

    def _sample(self, now: int, value: float) -> None:
        sensor = self._sensor
        elapsed = now - ticks(sensor.since)
        if elapsed >= 0:
            value += sensor.bias + sensor.drift_per_hour * elapsed / UNITS["h"]
        if np.isnan(self._last_sample) or not during(sensor.frozen, now):
            self._last_sample = value
        is_missing = sensor.missing > 0 and self._randomness.at(now).random() < sensor.missing
        if not is_missing:
            self.under_way.append((now, self._last_sample))
