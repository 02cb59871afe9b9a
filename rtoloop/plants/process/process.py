"""The true plant during a run. Only its own side and the accounts hold it. No strategy does."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.process.trips import ShutdownSystem, TripError
from rtoloop.plants.simulation.simulator import simulator

_RANGE_MARGIN = 0.1
"""In scales: how far integration error may carry a variable beyond its physical range."""
_TRIP_HALVINGS = 16
"""The time of a trip is found to one part in 2^16 of a sample."""


@dataclass(frozen=True)
class Snapshot:
    """The plant at one time. `profit` and `violation` are integrals since the start."""

    time: int
    values: Vector
    profit_rate: float
    excess: Array
    profit: float
    violation: Array
    point: Point | None = None
    """None where the plant is a black box."""


def _warn_without_log(time: int, source: str, kind: str, text: str) -> None:
    if kind == "warning":
        warnings.warn(text, stacklevel=2)


class Process(ABC):
    """`model` gives the names, limits and sensors.

    It holds the true equations only where `Snapshot.point` is set.
    """

    def __init__(self, model: Model, start: Snapshot) -> None:
        self.model = model
        self.now = start
        self._shutdown = ShutdownSystem(model)
        self.worst = np.maximum(start.excess, 0)
        """The largest violation of each limit at any event so far."""
        self.note: Callable[[int, str, str, str], None] = _warn_without_log
        """Takes the time, source, kind and text of an event. A run puts its event log here."""

    @property
    def sensors(self) -> Names:
        """The variables that can be read."""
        return self.model.measurements

    def advance(self, time: int) -> Snapshot:
        """Move on to this time, in ticks, with the inputs and conditions held.

        If the plant trips on the way, it stays at that instant, and this raises a `TripError`.
        """
        if time > self.now.time:
            self._commit(self._advanced_or_halt(time))
        return self.now

    def peek(self, time: int) -> Snapshot:
        """Look ahead without moving, so that logging cannot change a result. A trip counts."""
        if time <= self.now.time:
            return self.now
        ahead = self._advanced_or_halt(time)
        if self._shutdown.crossed(ahead.values):
            self._commit(ahead)
        return ahead

    def change(self, values: Mapping[str, float]) -> None:
        """Set inputs or conditions, from now on."""
        try:
            changed = self._changed(values)
        except SolveError as error:
            raise HaltError(f"at {format_time(self.now.time)}, {error}") from None
        self._commit(changed)

    def close(self) -> None:
        """Release whatever the plant holds. A failure is only a warning: the run is over."""
        try:
            self._release()
        except Exception as error:
            cause = str(error) or type(error).__name__
            text = f"the plant could not be closed ({cause}), which changes no result"
            self.note(self.now.time, "plant.close", "warning", text)

    def _commit(self, snapshot: Snapshot) -> None:
        self.now = snapshot
        self.worst = np.maximum(self.worst, snapshot.excess)
        if trip := self._shutdown.crossed(snapshot.values):
            raise TripError(self._shutdown.cause(trip), trip)

    def _advanced_or_halt(self, time: int) -> Snapshot:
        try:
            return self._advanced(time)
        except HaltError:
            raise
        except SolveError as error:
            raise HaltError(f"after {format_time(self.now.time)}, {error}") from None

    @abstractmethod
    def _advanced(self, time: int) -> Snapshot:
        """The plant at a later time, or where it trips before that."""

    @abstractmethod
    def _changed(self, values: Mapping[str, float]) -> Snapshot:
        """The plant now, just after these inputs or conditions have changed."""

    @abstractmethod
    def _release(self) -> None:
        """What `close` does."""


class DeclaredProcess(Process):
    """A plant given by its equations."""

    def __init__(self, start: Point) -> None:
        model = start.model
        super().__init__(model, _snapshot(0, start, 0.0, np.zeros(len(start.excess))))
        self._simulator = simulator(model)
        self._has_fallen_back = False
        low, high = model.ranges(model.internals)
        margin = _RANGE_MARGIN * model.scale.take(model.internals)
        self._low = low - margin
        self._high = high + margin

    def _advanced(self, time: int) -> Snapshot:
        if not self.model.trips:
            return self._integrated(self.now, time)
        now = self.now  # However far apart events are, trips are looked for at every sample.
        while now.time < time and not self._shutdown.crossed(now.values):
            now = self._integrated_until_trip(now, min(now.time + self.model.sample_time, time))
        return now

    def _integrated_until_trip(self, now: Snapshot, time: int) -> Snapshot:
        try:
            end = self._integrated(now, time)
        except SolveError:  # A runaway may trip first, and then leave the equations' range.
            if tripped := self._first_tripped(now, time):
                return tripped
            raise
        if self._shutdown.crossed(end.values):
            return self._first_tripped(now, time) or end
        return end

    def _first_tripped(self, safe: Snapshot, lost: int) -> Snapshot | None:
        """By bisection, between the plant while it is `safe` and a time at which it is `lost`."""
        tripped = None
        for _ in range(_TRIP_HALVINGS):
            middle = (safe.time + lost) // 2
            try:
                trial = self._integrated(safe, middle)
            except SolveError:
                lost = middle
                continue
            if self._shutdown.crossed(trial.values):
                tripped, lost = trial, middle
            else:
                safe = trial
        return tripped

    def _integrated(self, now: Snapshot, time: int) -> Snapshot:
        assert now.point is not None
        stretch = self._simulator.advance(now.point, (time - now.time) / self.model.time_unit)
        if stretch.fallback and not self._has_fallen_back:
            self._has_fallen_back = True
            text = f"{stretch.fallback}, so the slower SUNDIALS stands in"
            self.note(now.time, "plant", "fallback", text)
        self._require_physical(stretch.end)
        profit = now.profit + stretch.profit
        violation = now.violation + stretch.violation
        return _snapshot(time, stretch.end, profit, violation)

    def _require_physical(self, point: Point) -> None:
        outside = (point.w < self._low) | (point.w > self._high)
        if np.count_nonzero(outside):
            name = self.model.internals[outside.argmax()]
            raise SolveError(
                f"{name} left its physical range, so the plant's equations no longer hold"
            )

    def _changed(self, values: Mapping[str, float]) -> Snapshot:
        now, model = self.now, self.model
        assert now.point is not None
        if type(values) is Vector and values.names is model.inputs:  # The actuators, each sample.
            u, theta = values.array, now.point.theta
        else:
            updated = now.values.updated(values)
            u, theta = updated.take(model.inputs), updated.take(model.conditions)
        point = Point(model, now.point.w, u, theta)
        if model.algebraics:  # They jump with the inputs.
            point = self._simulator.advance(point, 0).end
        return _snapshot(now.time, point, now.profit, now.violation)

    def _release(self) -> None:
        """Equations hold nothing."""


def _snapshot(time: int, point: Point, profit: float, violation: Array) -> Snapshot:
    return Snapshot(time, point.values, point.profit, point.excess, profit, violation, point)
