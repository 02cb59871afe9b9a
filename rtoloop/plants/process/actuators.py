"""From moves to the true plant's inputs."""

from collections.abc import Mapping

import numpy as np
from pydantic import PositiveFloat

from rtoloop.hierarchy.errors import require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Message, Move
from rtoloop.hierarchy.named import Vector
from rtoloop.hierarchy.options import Interval, Options, during
from rtoloop.plants.process.process import Process


class Actuator(Options):
    """How one actuator differs from a perfect one."""

    max_rate: PositiveFloat | None = None
    """Per the plant's time unit. It travels in steps, one at each sample of the sensors."""
    stuck: list[Interval] = []
    """It does not move in these intervals."""


class Actuators(Layer):
    """Inputs stop at their physical range. Keeping their operating limits is the controllers' job."""

    stage = "actuate"
    reads = (Move,)

    def attach(self, process: Process, actuators: Mapping[str, Actuator]) -> None:
        self._process, self._names = process, process.model.inputs
        self._faulty = {self._names.index(name): actuator for name, actuator in actuators.items()}
        self._low, self._high = process.model.ranges(self._names)
        self._demand = process.now.values.only(self._names)
        self._made: dict[str, int] = {}
        self._moved = -self.period

    def receive(self, message: Message) -> bool:
        assert isinstance(message, Move)
        if message.values.names != self._names:
            require_known(f"input in the move of {message.source!r}:", message.values, self._names)
        if message.time >= self._made.get(message.source, 0):
            self._demand, self._made[message.source] = (
                self._demand.updated(message.values),
                message.time,
            )
        return True

    def step(self, inbox: Inbox) -> None:
        process = self._process
        present = process.now.values.take(self._names)
        position = np.minimum(np.maximum(self._demand.array, self._low), self._high)
        elapsed, self._moved = (
            min(inbox.now - self._moved, self.period) / process.model.time_unit,
            inbox.now,
        )
        for i, actuator in self._faulty.items():
            reach = (
                0.0
                if during(actuator.stuck, inbox.now)
                else (actuator.max_rate or np.inf) * elapsed
            )
            position[i] = np.clip(position[i], present[i] - reach, present[i] + reach)
        if (position != present).any():
            process.advance(inbox.now)
            process.change(Vector(self._names, position))
