"""Setpoints that are fixed beforehand."""

from collections.abc import Iterator
from itertools import pairwise

from pydantic import Field, field_validator

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import InputError, require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Setpoints
from rtoloop.hierarchy.named import Vector
from rtoloop.hierarchy.options import Options, Time
from rtoloop.plants.analysis.steady import nominal_state
from rtoloop.plants.modelling.model import Model


class ScheduledPoint(Options):
    at: Time = "0 s"
    set: dict[str, float] = Field(min_length=1)


class SetpointSchedule(Layer):
    """Sends given setpoints at given times, in place of an RTO."""

    name = "setpoint-schedule"
    stage = "optimise"
    writes = (Setpoints,)

    points: list[ScheduledPoint] = Field(min_length=1)
    """Such as [{ at = "4 h", set = { B = 115 } }]. A setpoint holds until it is set again, and is
    nominal before."""
    preview: bool = False
    """Whether to send all points at the start, as a trajectory that a controller may look ahead
    in."""

    @field_validator("points")
    @classmethod
    def _in_order(cls, points: list[ScheduledPoint]) -> list[ScheduledPoint]:
        for before, after in pairwise(points):
            if ticks(after.at) <= ticks(before.at):
                raise InputError(
                    f'the point at "{after.at}" follows that at "{before.at}": '
                    "list them by rising time"
                )
        return points

    def due_times(self) -> Iterator[int]:
        """At the start and at each point. It has no use for `every` and `trigger`."""
        start = ticks(self.offset)
        later = [ticks(point.at) for point in self.points if ticks(point.at) > start]
        return iter([start, *later])

    def start(self, model: Model) -> None:
        names = tuple(dict.fromkeys(name for point in self.points for name in point.set))
        require_known("variable", names, model.variables)
        values = nominal = nominal_state(model).values.only(names)
        trajectory = []
        for point in self.points:
            values = values.updated(point.set)
            trajectory.append((ticks(point.at), values))
        self._sender = _Sender(Setpoints(nominal, tuple(trajectory)), self.preview)

    def step(self, inbox: Inbox) -> Setpoints | None:
        return self._sender.step(inbox.now)


class _Sender:
    """Sends each point of `schedule` once, or with `preview` the whole of it once."""

    def __init__(self, schedule: Setpoints, preview: bool) -> None:
        self._schedule = schedule
        self._preview = preview
        self._sent: Vector | None = None

    def step(self, now: int) -> Setpoints | None:
        present = self._schedule.at(now)
        if present is self._sent or (self._preview and self._sent is not None):
            return None
        self._sent = present
        if not self._preview:
            return Setpoints(present)
        ahead = [(time, values) for time, values in self._schedule.trajectory if time > now]
        return Setpoints(present, tuple(ahead))
