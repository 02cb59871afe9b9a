"""Plants without equations: anything that can take a step."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from rtoloop.hierarchy.clock import SECOND, ticks
from rtoloop.hierarchy.errors import InputError, SolveError
from rtoloop.hierarchy.named import Names, Vector, locate
from rtoloop.hierarchy.options import Options, Period, Time
from rtoloop.plants.modelling.model import Model
from rtoloop.plants.process.process import Process, Snapshot


class BlackBox(Options):
    """A simulator. The experiment's model gives the names, limits and sensors, and is what the layers see."""

    name: ClassVar[str] = ""
    stand_in: ClassVar[str] = ""

    max_step: Period | None = None
    """The longest step, over which profit is integrated by the trapezoid rule. By default, a sample."""
    warm_up: Time = "0 s"
    """How long it runs at the starting inputs before time zero."""

    def open(self, model: Model, values: Mapping[str, float]) -> Any:
        """A fresh object with a method `step(values, seconds)`, and optionally `close()`."""
        raise NotImplementedError


class Stepper(BlackBox):
    """Wraps an object with `step(values, seconds)`.

    `values` holds every input and condition. The step may last zero seconds. It returns variables by the
    model's names, and "profit" unless the model's profit follows from them. Each run steps a deep copy.
    """

    simulator: Any
    options: dict[str, Any] = {}
    """What an experiment file built it with, for the record."""

    @classmethod
    def of_class(cls, simulator: type, options: Mapping[str, Any]) -> "Stepper":
        """Options that are not a black box's go to the simulator's constructor."""
        keywords = dict(options)
        own = {key: keywords.pop(key) for key in BlackBox.model_fields if key in keywords}
        return cls(simulator=simulator(**keywords), options=keywords, **own)

    def open(self, model: Model, values: Mapping[str, float]) -> Any:
        return copy.deepcopy(self.simulator)


class BlackBoxProcess(Process):
    def __init__(self, box: BlackBox, model: Model, drivers: Vector) -> None:
        self.model, self._drivers = model, drivers
        self._max_step = ticks(box.max_step) if box.max_step else model.sample_time
        self._blank = Vector(model.names, np.full(len(model.names), np.nan))
        self._limited = locate(
            model.names, tuple(limit.variable for limit in model.limits.values())
        )
        self._signs = np.array([limit.sign for limit in model.limits.values()])
        self._simulator = box.open(model, drivers)
        for _ in range(ticks(box.warm_up) // self._max_step):
            self._simulator.step(dict(drivers), self._max_step / SECOND)
        super().__init__(model, self._stepped(None, 0))

    @property
    def sensors(self) -> Names:
        return tuple(name for name in self.model.measurements if np.isfinite(self.now.values[name]))

    def peek(self, time: int) -> Snapshot:
        """A simulator cannot step back, so this is its last state."""
        return self.now

    def close(self) -> None:
        getattr(self._simulator, "close", lambda: None)()

    def _advanced(self, time: int) -> Snapshot:
        while self.now.time < time:
            self._commit(self._stepped(self.now, min(self._max_step, time - self.now.time)))
        return self.now

    def _changed(self, values: Mapping[str, float]) -> Snapshot:
        self._drivers = self._drivers.updated(values)
        return self._stepped(self.now, 0)

    def _stepped(self, before: Snapshot | None, length: int) -> Snapshot:
        model, answer = self.model, self._simulator.step(dict(self._drivers), length / SECOND)
        if not isinstance(answer, Mapping):
            raise InputError("a black box's step must return a dict from variable names to values")
        reported = Vector.of(answer)
        if broken := [name for name, value in reported.items() if not np.isfinite(value)]:
            raise SolveError(f"the black box gave no finite value for {', '.join(broken)}")
        point = model.point(self._blank.updated(reported).updated(self._drivers))
        values, rate = point.values.updated(reported), reported.get("profit", point.profit)
        if np.isnan(rate):
            raise InputError(
                'the black box must report "profit", or every state on which the model\'s profit depends'
            )
        excess = self._signs * (values.array[self._limited] - values.take(model.limits))
        if before is None:
            return Snapshot(0, values, rate, excess, 0.0, np.zeros(len(excess)))
        half = length / model.time_unit / 2
        violation = before.violation + half * (np.maximum(before.excess, 0) + np.maximum(excess, 0))
        return Snapshot(
            before.time + length,
            values,
            rate,
            excess,
            before.profit + half * (before.profit_rate + rate),
            violation,
        )
