"""The recent measurements, for layers that work on averages."""

from collections import deque

import numpy as np

from rtoloop.hierarchy.messages import Measurement
from rtoloop.hierarchy.named import Array, Names, Vector


class Window:
    """Keeps the measurements of the last `length` ticks."""

    def __init__(self, names: Names, length: int) -> None:
        self.names, self._length = names, length
        self._blank = Vector(names, np.full(len(names), np.nan))
        self._kept: deque[Measurement] = deque()

    def add(self, measurement: Measurement) -> None:
        self._kept.append(measurement)
        while self._kept[0].time <= measurement.time - max(self._length, 1):
            self._kept.popleft()

    def table(self) -> tuple[Array, Array]:
        """Times in ticks, and a row of readings for each. NaN marks a missing one."""
        times = np.array([measurement.time for measurement in self._kept], dtype=float)
        return times, np.array(
            [self._blank.updated(measurement.values).array for measurement in self._kept]
        )

    def mean(self) -> Vector:
        """The mean reading of each sensor that has any."""
        columns = zip(self.names, self.table()[1].T, strict=True)
        return Vector.of(
            {name: np.nanmean(column) for name, column in columns if np.isfinite(column).any()}
        )

    def mean_inputs(self) -> Vector:
        return Vector(
            self._kept[0].inputs.names, np.mean([m.inputs.array for m in self._kept], axis=0)
        )
