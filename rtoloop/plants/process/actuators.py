"""From moves to the true plant's inputs."""

from collections import deque
from collections.abc import Iterator, Mapping

import numpy as np
from pydantic import PositiveFloat

from rtoloop.hierarchy.clock import ticks
from rtoloop.hierarchy.errors import require_known
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer
from rtoloop.hierarchy.messages import Message, Move
from rtoloop.hierarchy.named import Vector
from rtoloop.hierarchy.options import Interval, Options, Time, during
from rtoloop.plants.process.process import Process

_MOST_LOOKS_PER_SAMPLE = 20
"""Bounds the cost of a very short dead time. See `_RunningActuators.due_times`."""


class Actuator(Options):
    """How one actuator differs from a perfect one."""

    max_rate: PositiveFloat | None = None
    """Per the plant's time unit. It travels in steps, one at each sample of the sensors."""
    stuck: list[Interval] = []
    """It does not move in these intervals."""
    dead_time: Time | None = None
    """How much later it starts to follow a move. The layers' model knows nothing of it."""


class Actuators(Layer):
    """Inputs stop at their physical range. Keeping the operating limits is the controllers' job."""

    stage = "actuate"
    reads = (Move,)

    def attach(self, process: Process, actuators: Mapping[str, Actuator]) -> None:
        self._running = _RunningActuators(process, actuators, self.period)

    def due_times(self) -> Iterator[int]:
        if self._running.dead_times:
            return self._running.due_times()
        return super().due_times()

    def receive(self, message: Message) -> bool:
        assert isinstance(message, Move)
        self._running.receive(message)
        return True

    def step(self, inbox: Inbox) -> None:
        self._running.step(inbox.now)


class _RunningActuators:
    """A move sets the demand. After any dead time that is the target, which the input follows."""

    def __init__(self, process: Process, actuators: Mapping[str, Actuator], period: int) -> None:
        self._process = process
        self._period = period
        self._names = process.model.inputs
        self._low, self._high = process.model.ranges(self._names)
        self._imperfect = {self._names.index(name): x for name, x in actuators.items()}
        self._demand = process.now.values.only(self._names)
        self._has_new_demand = False
        self._newest_move: dict[str, int] = {}
        """When it was made, by the layer that made it."""
        self._last_step = -period

        self.dead_times: dict[int, int] = {}
        """In ticks, by the position of each input that has one."""
        for i, actuator in self._imperfect.items():
            if actuator.dead_time and ticks(actuator.dead_time):
                self.dead_times[i] = ticks(actuator.dead_time)
        self._under_way: dict[int, deque[tuple[int, float]]] = {i: deque() for i in self.dead_times}
        """Demands, each with the time at which it arrives."""
        self._arrived = {i: self._demand.array[i] for i in self.dead_times}

    def due_times(self) -> Iterator[int]:
        """Each sample, and each arrival of a delayed demand.

        The scheduler asks for the next time at the present one, before it knows of the moves in
        between. Never looking further ahead than the shortest dead time misses none of them.
        """
        look_ahead = max(min(self.dead_times.values()), self._period // _MOST_LOOKS_PER_SAMPLE)
        now = 0
        while True:
            yield now
            next_sample = (now // self._period + 1) * self._period
            arrivals = [queue[0][0] for queue in self._under_way.values() if queue]
            now = min(next_sample, now + look_ahead, *arrivals)

    def receive(self, move: Move) -> None:
        """A move that a newer one of the same layer has overtaken is dropped."""
        if move.values.names != self._names:
            require_known(f"input in the move of {move.source!r}:", move.values, self._names)
        if move.time >= self._newest_move.get(move.source, 0):
            self._newest_move[move.source] = move.time
            self._demand = self._demand.updated(move.values)
        self._has_new_demand = True

    def step(self, now: int) -> None:
        has_news = self._pass_dead_times(now) or self._has_new_demand
        self._has_new_demand = False
        if not has_news and now % self._period:
            return
        target = np.minimum(np.maximum(self._demand.array, self._low), self._high)
        for i, demand in self._arrived.items():
            target[i] = min(max(demand, self._low[i]), self._high[i])

        process = self._process
        present = process.now.values.take(self._names)
        elapsed = min(now - self._last_step, self._period) / process.model.time_unit
        self._last_step = now
        for i, actuator in self._imperfect.items():
            if during(actuator.stuck, now):
                target[i] = present[i]
            elif actuator.max_rate:
                travel = actuator.max_rate * elapsed
                target[i] = np.clip(target[i], present[i] - travel, present[i] + travel)
        if np.count_nonzero(target != present):
            process.advance(now)
            process.change(Vector(self._names, target))

    def _pass_dead_times(self, now: int) -> bool:
        """Send a new demand on its way, and say whether an earlier one has arrived."""
        any_arrived = False
        for i, queue in self._under_way.items():
            if self._has_new_demand:
                queue.append((now + self.dead_times[i], self._demand.array[i]))
            while queue and queue[0][0] <= now:
                _, self._arrived[i] = queue.popleft()
                any_arrived = True
        return any_arrived
