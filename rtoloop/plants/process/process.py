"""The true plant during a run. Only the field layers and the accounts hold it; no strategy does."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rtoloop.hierarchy.clock import format_time
from rtoloop.hierarchy.errors import SolveError
from rtoloop.hierarchy.named import Array, Names, Vector
from rtoloop.hierarchy.scheduler import HaltError
from rtoloop.plants.modelling.model import Model, Point
from rtoloop.plants.simulation.simulator import simulator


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


class Process:
    """`model` gives the names, limits and sensors. It holds the true equations only if `Snapshot.point` is set."""

    def __init__(self, model: Model, start: Snapshot) -> None:
        self.model, self.now = model, start
        self.worst = np.maximum(start.excess, 0)
        """The largest violation of each limit at any event so far."""
        self.note: Callable[[int, str, str, str], None] = lambda time, source, kind, text: None
        """Writes in the run's event log."""

    @property
    def sensors(self) -> Names:
        return self.model.measurements

    def advance(self, time: int) -> Snapshot:
        if time > self.now.time:
            self._commit(self._guarded(time))
        return self.now

    def peek(self, time: int) -> Snapshot:
        """Look ahead without moving, so that logging cannot change a result."""
        return self._guarded(time) if time > self.now.time else self.now

    def change(self, values: Mapping[str, float]) -> None:
        """Set inputs or conditions, from now on."""
        try:
            self.now = self._changed(values)
        except SolveError as error:
            raise HaltError(f"at {format_time(self.now.time)}, {error}") from None

    def close(self) -> None:
        """Release whatever the plant holds."""

    def _commit(self, snapshot: Snapshot) -> None:
        self.now, self.worst = snapshot, np.maximum(self.worst, snapshot.excess)

    def _guarded(self, time: int) -> Snapshot:
        try:
            return self._advanced(time)
        except SolveError as error:
            raise HaltError(f"after {format_time(self.now.time)}, {error}") from None

    def _advanced(self, time: int) -> Snapshot:
        raise NotImplementedError

    def _changed(self, values: Mapping[str, float]) -> Snapshot:
        raise NotImplementedError


class DeclaredProcess(Process):
    """A plant given by its equations."""

    def __init__(self, start: Point) -> None:
        super().__init__(start.model, _snapshot(0, start, 0.0, np.zeros(len(start.excess))))
        self._simulator, self._fell_back = simulator(start.model), False
        model = start.model
        (low, high), margin = model.ranges(model.internals), model.scale.take(model.internals) / 10
        self._low, self._high = low - margin, high + margin

    def _advanced(self, time: int) -> Snapshot:
        now = self.now
        assert now.point is not None
        stretch = self._simulator.advance(now.point, (time - now.time) / self.model.time_unit)
        if stretch.fallback and not self._fell_back:
            self._fell_back = True
            self.note(
                now.time,
                "plant",
                "fallback",
                f"{stretch.fallback}, so the slower SUNDIALS stands in",
            )
        if (outside := (stretch.end.w < self._low) | (stretch.end.w > self._high)).any():
            name = self.model.internals[outside.argmax()]
            raise SolveError(
                f"{name} left its physical range, so the plant's equations no longer hold"
            )
        return _snapshot(
            time, stretch.end, now.profit + stretch.profit, now.violation + stretch.violation
        )

    def _changed(self, values: Mapping[str, float]) -> Snapshot:
        now, model = self.now, self.model
        assert now.point is not None
        if type(values) is Vector and values.names is model.inputs:
            point = Point(model, now.point.w, values.array, now.point.theta)
        else:
            drivers = now.values.updated(values)
            point = Point(
                model, now.point.w, drivers.take(model.inputs), drivers.take(model.conditions)
            )
        point = self._simulator.advance(point, 0).end if model.algebraics else point
        return _snapshot(now.time, point, now.profit, now.violation)


def _snapshot(time: int, point: Point, profit: float, violation: Array) -> Snapshot:
    return Snapshot(time, point.values, point.profit, point.excess, profit, violation, point)
