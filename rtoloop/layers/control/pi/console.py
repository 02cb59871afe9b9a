"""What the layers above regulatory loops have in place of the sensors and actuators."""

from typing import Literal

import numpy as np

from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Conditions, Measurement, Message, Move, Setpoints
from rtoloop.hierarchy.named import Vector
from rtoloop.layers.control.pi.closed_loop import ClosedLoop
from rtoloop.layers.control.pi.diagram import Diagram
from rtoloop.plants.modelling.model import Model


class Console(Layer):
    """Shows regulatory loops to the layers above as one plant, and passes their moves down.

    It is added to a strategy that has a `pi` with `regulatory = true`. It reports each measurement,
    unless `every` is set. That is then the sample time of the layers above.
    """

    name = "console"
    stage = "measure"
    reads = (Measurement,)
    may_read = (Conditions, Move)
    writes = (Measurement, Setpoints)

    trigger: Literal["periodic", "once", "message"] = "message"

    def start(self, model: Model) -> None:
        if not isinstance(model.plant, ClosedLoop):
            raise InputError("a console needs loops beneath it: add a pi with regulatory = true")
        self._running = _RunningConsole(model, model.plant.diagram)

    def receive(self, message: Message) -> bool:
        self._running.receive(message)
        return isinstance(message, Move) or super().receive(message)

    def step(self, inbox: Inbox) -> list[Message]:
        return self._running.step()


class _RunningConsole:
    """`model` is the closed loop. Its inputs are held here, and its sensors include the valves."""

    def __init__(self, model: Model, diagram: Diagram) -> None:
        self._model = model
        self._diagram = diagram
        self._nothing = Vector(model.measurements, np.full(len(model.measurements), np.nan))
        self._readings = self._nothing
        """The newest of each sensor, since the last report."""
        self._taken: dict[str, int] = {}
        self._measurement: Measurement | None = None
        """The newest, until it is reported."""
        self._known = dict(model.guess.values.only(model.announced))
        """The first readings, and the prices."""
        self._held: Vector | None = None
        """None until each setpoint has its first value."""
        self._moves: dict[str, float] = {}
        self._moved_at: dict[str, int] = {}
        """The time of the newest move, by the layer that made it."""

    def receive(self, message: Message) -> None:
        if isinstance(message, Measurement):
            self._take_in(message)
        elif isinstance(message, Conditions):
            self._known |= message.values
        elif isinstance(message, Move) and message.time >= self._moved_at.get(message.source, 0):
            kind = f"input in the move of {message.source!r}:"
            require_known(kind, message.values, self._model.inputs)
            self._moved_at[message.source] = message.time
            self._moves |= message.values

    def step(self) -> list[Message]:
        """The report comes first, for it tells of the inputs that held up to this instant."""
        messages: list[Message] = []
        if self._held is None:
            return messages
        if self._measurement is not None:
            inputs = self._held.updated(self._measurement.inputs)
            under_way = self._measurement.under_way
            messages.append(Measurement(self._readings, inputs, self._taken, under_way))
            self._measurement, self._readings, self._taken = None, self._nothing, {}
        if self._moves:
            self._held, self._moves = self._held.updated(self._moves), {}
            names = [self._diagram.blocks[name].holds or name for name in self._held]
            messages.append(Setpoints(Vector(names, self._held.array)))
        return messages

    def _take_in(self, measurement: Measurement) -> None:
        self._measurement = measurement
        self._taken |= measurement.taken
        new = self._nothing.updated(measurement.inputs).updated(measurement.values).array
        newest = np.where(np.isnan(new), self._readings.array, new)
        self._readings = Vector(self._nothing.names, newest)
        if self._held is None:
            self._held = self._first_inputs(measurement)

    def _first_inputs(self, measurement: Measurement) -> Vector | None:
        """As the loops have them: each setpoint starts at the first reading of its variable."""
        known, blocks = self._known, self._diagram.blocks
        for name, value in {**measurement.inputs, **measurement.values}.items():
            if np.isfinite(value):
                known.setdefault(name, value)
        values = dict(known)
        for name in blocks:
            formula, start = blocks[name].formula, blocks[name].start
            if start is not None:
                values[name] = start
            elif name in self._diagram.signals and formula and values.keys() >= set(formula.names):
                values[name] = formula(values)
        first = [values.get(blocks[name].holds or name, np.nan) for name in self._model.inputs]
        return Vector(self._model.inputs, first) if np.isfinite(first).all() else None
