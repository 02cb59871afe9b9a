"""The recent measurements, for layers that work on averages."""

from collections import deque

import numpy as np

from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Array, Names, Vector, locate


class Window:
    """Keeps the measurements of the sensors `names` over the last `length` ticks."""

    def __init__(self, names: Names, length: int) -> None:
        self.names = names
        self.length = length
        self.ignored: Names = ()
        """Sensors whose readings count as missing."""
        self._missing = Vector(names, np.full(len(names), np.nan))
        self._kept: deque[Measurement] = deque()

    def add(self, measurement: Measurement) -> None:
        """Keep this measurement, and drop those that have become too old."""
        self._kept.append(measurement)
        expired = measurement.time - max(self.length, 1)
        while self._kept[0].time <= expired:
            self._kept.popleft()

    def table(self) -> tuple[Array, Array]:
        """Times in ticks, and a row of readings for each. NaN marks a missing one."""
        times = [measurement.time for measurement in self._kept]
        rows = [self._missing.updated(measurement.values).array for measurement in self._kept]
        readings = np.reshape(rows, (len(rows), len(self.names)))
        readings[:, locate(self.names, self.ignored)] = np.nan
        return np.array(times, dtype=float), readings

    def mean(self) -> Vector:
        """The mean reading of each sensor that has any."""
        _, readings = self.table()
        means = {}
        for name, column in zip(self.names, readings.T, strict=True):
            if np.isfinite(column).any():
                means[name] = np.nanmean(column)
        return Vector.of(means)

    def mean_inputs(self) -> Vector:
        """The mean of each input that the plant held."""
        rows = [measurement.inputs.array for measurement in self._kept]
        return Vector(self._kept[0].inputs.names, np.mean(rows, axis=0))
