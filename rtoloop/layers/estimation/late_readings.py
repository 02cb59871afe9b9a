"""Tell readings of the present from readings of the past, and count each of them once."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Array, Names

_MOST_AWAITED = 200
"""Samples. Each is a row of the covariance, and this many cost about a millisecond a step."""


class Arrivals(NamedTuple):
    """What one measurement brings. Sensors are given by their rows."""

    prompt: Array
    """For each sensor, its reading of the present, or NaN."""
    late: Array
    """The readings of earlier samples."""
    late_sensors: list[int]
    late_samples: list[int]
    """For each of those, where its sample stands among the awaited ones."""
    kept: list[int]
    """The same for the samples that are still awaited."""
    sampled: list[int]
    """The sensors that have just taken a sample. These samples follow the kept ones."""


class SampleRegister:
    """Lists the samples that have been taken, and whose readings have yet to arrive."""

    def __init__(self, sensors: Names) -> None:
        self._rows = {name: row for row, name in enumerate(sensors)}
        self._awaited: list[tuple[int, int]] = []
        """The sensor and the time of each, oldest first."""
        self._last_counted: dict[int, int] = {}
        """For each sensor, when the last of its stamped readings was taken."""
        self._last_awaited: dict[int, int] = {}
        """For each sensor, when the last sample that was put on the list was taken."""
        self._spacing: dict[int, int] = {}
        """The least time between two listed samples, for a sensor that takes too many."""

    def arrivals(self, measurement: Measurement, readings: Array) -> Arrivals:
        """Sort the `readings` of this measurement, and bring the list up to date."""
        if not (measurement.taken or measurement.under_way or self._awaited):
            return Arrivals(readings, readings[:0], [], [], [], [])

        prompt = readings.copy()
        arrived: dict[int, int] = {}
        for sensor, time in self._by_row(measurement.taken).items():
            if time <= self._last_counted.get(sensor, -1):  # It holds its reading.
                prompt[sensor] = np.nan
            elif math.isfinite(readings[sensor]):
                self._last_counted[sensor] = time
                if sensor in self._last_awaited and time < measurement.time:
                    prompt[sensor] = np.nan
                    arrived[sensor] = time

        late_sensors, late_samples, kept = [], [], []
        for place, (sensor, time) in enumerate(self._awaited):
            if time == arrived.get(sensor):
                late_sensors.append(sensor)
                late_samples.append(place)
            elif time > self._last_counted.get(sensor, -1):  # Or else its reading was lost.
                kept.append(place)
        if len(kept) > _MOST_AWAITED:
            kept = self._thinned(kept)
        self._awaited = [self._awaited[place] for place in kept]
        sampled = self._list_new_samples(measurement.under_way)
        return Arrivals(prompt, readings[late_sensors], late_sensors, late_samples, kept, sampled)

    def forget(self) -> None:
        """Await nothing. The readings that are under way will be skipped."""
        self._awaited.clear()

    def _list_new_samples(self, under_way: Mapping[str, int]) -> list[int]:
        sampled = []
        for sensor, time in self._by_row(under_way).items():
            if time > self._last_awaited.get(sensor, -math.inf) + self._spacing.get(sensor, 0):
                self._last_awaited[sensor] = time
                self._awaited.append((sensor, time))
                sampled.append(sensor)
        return sampled

    def _thinned(self, kept: list[int]) -> list[int]:
        """Give up every second sample of the sensor that has the most, now and from now on."""
        [(busiest, count)] = Counter(self._awaited[place][0] for place in kept).most_common(1)
        if count == 1:
            return kept
        own = [place for place in kept if self._awaited[place][0] == busiest]
        oldest, newest = self._awaited[own[0]][1], self._awaited[own[-1]][1]
        self._spacing[busiest] = 2 * (newest - oldest) // (count - 1) - 1
        given_up = set(own[1::2])
        return [place for place in kept if place not in given_up]

    def _by_row(self, times: Mapping[str, int]) -> dict[int, int]:
        return {self._rows[name]: time for name, time in times.items() if name in self._rows}
