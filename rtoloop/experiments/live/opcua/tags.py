"""What the server shows, and what its clients' writes mean to the run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtoloop.experiments.live.opcua.clients import Clients
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.messages import Conditions, Measurement, Message, Move, Setpoints
from rtoloop.hierarchy.named import Names
from rtoloop.plants.analysis.steady import nominal_state

TIME = "time"
ANSWERED = "time:answered"
"""In lockstep, a client writes the time of a sample here once it has made its moves."""
Folder = Literal["Clock", "Sensors", "Inputs", "Setpoints", "Conditions"]


@dataclass(frozen=True)
class Tag:
    """One node, whose id is "ns=2;s=" and the name."""

    name: str
    folder: Folder
    unit: str
    is_writable: bool = False


@dataclass(frozen=True)
class Sample:
    """All that changes in the server from one turn to the next, by tag."""

    values: dict[str, float]
    """The time comes last, so that a client who sees it change has all the rest."""
    overdue: Names
    """The sensors that should have given a new reading, and did not."""
    limits: dict[str, tuple[float, float]]
    """The least and the greatest value that each writable tag accepts."""


def setpoint_tag(name: str) -> str:
    """The same as the column of a result's series."""
    return f"setpoint:{name}"


class Tags:
    """Clients see what a layer in their place would: no true state, and no hidden disturbance."""

    def __init__(
        self, scenario: Scenario, clients: Clients, setpoints: Names, lockstep: bool
    ) -> None:
        self._model = scenario.model
        self._plant = plant = scenario.plant
        self._clients = clients
        self._free = tuple(clients.inputs or ())
        self._writable_setpoints = setpoints
        self._lockstep = lockstep
        self._sensors = tuple(name for name in plant.measurements if name not in plant.inputs)
        self._shown_setpoints = (*plant.inputs, *self._sensors) if clients.source else ()
        self._own_periods = {
            name: ticks(sensor.every) for name, sensor in scenario.sensors.items() if sensor.every
        }
        self._published: dict[str, int] = {}
        """For each sensor: when the reading that it shows was taken."""
        self._arrived: dict[str, int] = {}
        """For each sensor: the turn at which that reading was new."""
        self._setpoints: dict[str, float] = {}
        self._has_answered = False

    def all(self) -> list[Tag]:
        plant = self._plant
        variables = self._model.variables | plant.variables
        tags = [Tag(TIME, "Clock", plant.plant.time_unit)]
        if self._lockstep:
            tags.append(Tag(ANSWERED, "Clock", plant.plant.time_unit, is_writable=True))
        for name in self._sensors:
            tags.append(Tag(name, "Sensors", variables[name].unit))
        for name in plant.inputs:
            tags.append(Tag(name, "Inputs", variables[name].unit, name in self._free))
        for name in self._writable_setpoints + self._shown_setpoints:
            is_writable = name in self._writable_setpoints
            tags.append(Tag(setpoint_tag(name), "Setpoints", variables[name].unit, is_writable))
        for name in plant.announced:
            if name not in self._sensors:
                tags.append(Tag(name, "Conditions", variables[name].unit))
        return tags

    def sample(self, inbox: Inbox) -> Sample:
        """What to show at this turn."""
        announced = dict(inbox[Conditions].values) if Conditions in inbox else {}
        conditions = self._plant.guess.values.updated(announced)
        limits = {name: self._limits(name, conditions) for name in self._free}
        for name in self._writable_setpoints:
            limits[setpoint_tag(name)] = self._limits(name, conditions)
            if name not in self._setpoints:
                start = self._present_value(name, inbox)
                self._setpoints[name] = float(np.clip(start, *limits[setpoint_tag(name)]))

        setpoints = dict(self._setpoints)
        if Setpoints in inbox:
            sent = inbox[Setpoints].at(inbox.now)
            setpoints = {name: sent[name] for name in self._shown_setpoints if name in sent}

        now = inbox.now / self._plant.time_unit
        if self._lockstep:
            limits[ANSWERED] = (now, now)
        values = announced | self._new_readings(inbox.now) | dict(inbox[Measurement].inputs)
        values |= {setpoint_tag(name): value for name, value in setpoints.items()}
        return Sample(values | {TIME: now}, self._overdue(inbox.now), limits)

    def messages(self, written: Mapping[str, float], inbox: Inbox) -> list[Message]:
        """The clients' writes as a layer's output. The first turn sends all, written or not."""
        is_first, self._has_answered = not self._has_answered, True
        moves = {name: written[name] for name in self._free if name in written}
        if is_first:
            moves = dict(inbox[Measurement].inputs.only(self._free)) | moves

        before = dict(self._setpoints)
        for name in self._setpoints:
            self._setpoints[name] = written.get(setpoint_tag(name), before[name])

        messages: list[Message] = [Move(moves)] if moves else []
        if self._clients.sends_setpoints and (is_first or self._setpoints != before):
            messages.append(Setpoints(self._setpoints))
        return messages

    def _limits(self, name: str, conditions: Mapping[str, float]) -> tuple[float, float]:
        """The operating limits as they are now, within the physical range."""
        model = self._plant if name in self._plant.variables else self._model
        lowest, highest = model.variables[name].range
        low = conditions.get(f"{name}:min", -math.inf)
        high = conditions.get(f"{name}:max", math.inf)
        return max(low, lowest), min(high, highest)

    def _present_value(self, name: str, inbox: Inbox) -> float:
        """A setpoint starts here, so that nothing moves before a client writes."""
        inputs = inbox[Measurement].inputs
        if name in inputs:
            return inputs[name]
        if name in self._clients.readings:
            return self._clients.readings[name][1]
        return nominal_state(self._model)[name]

    def _new_readings(self, now: int) -> dict[str, float]:
        new = {}
        for name, (taken, value) in self._clients.readings.items():
            if name in self._sensors and taken != self._published.get(name):
                self._published[name] = taken
                self._arrived[name] = now
                new[name] = value
        return new

    def _overdue(self, now: int) -> Names:
        """A sensor with a period of its own is not overdue between its readings."""
        return tuple(
            name
            for name, arrived in self._arrived.items()
            if now > arrived and now - arrived >= self._own_periods.get(name, 0)
        )
