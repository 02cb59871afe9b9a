"""The true plant's course through a run, as far as the verdict needs it.

It is taken at the plant's own events, and not from the log, so the logging rate cannot change it.
"""

from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.named import Array, locate
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.process import Snapshot

_MOST_SAMPLES = 50_000
"""In a longer run some events are passed over. Violations are integrals, so none of them is."""


@dataclass(frozen=True)
class Trajectory:
    """The run, cut into intervals at `times`, which are in the plant's time unit."""

    times: Array
    inputs: Array
    """A row for each time."""
    violations: Array
    """A row for each interval: the mean violation of each limit. It is zero where unknown."""
    conditions: dict[int, Array]
    """Theta, by the first interval in which it holds."""


class TrajectoryRecorder:
    """Keeps the last snapshot of each instant: the one after its disturbances and moves."""

    def __init__(self, model: Model, start: Snapshot, duration: int) -> None:
        self._time_unit = model.time_unit
        self._input_places = locate(model.names, model.inputs)
        self._condition_places = locate(model.names, model.conditions)
        self._spacing = duration // _MOST_SAMPLES
        self._next_time = 0
        self._latest = start
        self._times: list[int] = []
        self._inputs: list[Array] = []
        self._integrals: list[Array] = []
        self._conditions: dict[int, Array] = {}
        self._last_theta: bytes | None = None

    def observe(self, now: Snapshot) -> None:
        """Call it after each event, whether or not the plant has moved."""
        if now.time > self._latest.time >= self._next_time:
            self._keep(self._latest)
        self._latest = now

    def finish(self, end: Snapshot) -> Trajectory:
        self.observe(end)
        self._keep(end)
        times = np.array(self._times) / self._time_unit
        violations = np.diff(self._integrals, axis=0) / np.diff(times)[:, np.newaxis]
        self._conditions.pop(len(violations), None)  # No interval begins at the end.
        return Trajectory(
            times, np.array(self._inputs), np.nan_to_num(violations), self._conditions
        )

    def _keep(self, snapshot: Snapshot) -> None:
        values = snapshot.values.array
        theta = values[self._condition_places]
        if theta.tobytes() != self._last_theta:
            self._conditions[len(self._times)] = theta
            self._last_theta = theta.tobytes()
        self._times.append(snapshot.time)
        self._inputs.append(values[self._input_places])
        self._integrals.append(snapshot.violation)
        self._next_time = snapshot.time + self._spacing
