"""Run layers on their own clocks, in one fixed order at equal times, on SimPy."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Protocol

import numpy as np
import simpy
from simpy.events import EventPriority

from rtoloop.hierarchy.channels import Channel
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, WiringError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer, Output, Ports
from rtoloop.hierarchy.messages import Message, Move, Setpoints
from rtoloop.hierarchy.wiring import run_order


class Log(Protocol):
    """Hears of all that happens in a run."""

    def message(self, time: int, message: Message) -> None: ...

    def event(self, time: int, source: str, kind: str, text: str) -> None: ...


class HaltError(SolveError):
    """A failure that the run cannot ride through."""


@dataclass
class _Node:
    label: str
    layer: Layer
    ports: Ports
    rank: int
    offset: int
    delay: int
    inbox: Inbox
    channels: list[Channel] = field(default_factory=list)
    revision: int = 0
    steps: int = 0
    seconds: float = 0.0
    queued: set[int] = field(default_factory=set)
    ready: bool = False
    """One message of each type that it reads has arrived."""
    waiting: bool = False
    """It was due before its messages had arrived, and its next turn is far off or never."""


class Scheduler:
    """`clocks` replaces the `due_times` of the layers that it names."""

    def __init__(
        self,
        layers: Mapping[str, Layer],
        channels: Iterable[Channel],
        log: Log,
        clocks: Mapping[str, Iterator[int]] | None = None,
        strict: bool = False,
    ) -> None:
        self._env = simpy.Environment(initial_time=0)
        self._log, self._strict = log, strict
        self.now = 0
        self._nodes: dict[str, _Node] = {}
        for rank, label in enumerate(run_order(layers)):
            layer, inbox = layers[label], Inbox()
            node = self._nodes[label] = _Node(
                label, layer, layer.ports(), rank, ticks(layer.offset), ticks(layer.delay), inbox
            )
            self._wind(node, clocks[label] if clocks and label in clocks else layer.due_times())
        for channel in channels:
            self._nodes[channel.writer].channels.append(channel)

    @property
    def timing(self) -> dict[str, dict[str, float]]:
        """Each layer's steps so far, and the seconds that they took."""
        return {
            label: {"steps": node.steps, "seconds": node.seconds}
            for label, node in self._nodes.items()
        }

    def run(self, until: int, proceed: Callable[[], bool] = lambda: True) -> None:
        """Process every event before the time `until`, for as long as `proceed` says so."""
        while (time := self._env.peek()) < until and proceed():
            self.now = int(time)
            self._env.step()

    def _at(self, time: int, priority: int, action: Callable[[], None]) -> None:
        event = simpy.Event(self._env)
        event._ok, event._value = (
            True,
            None,
        )  # What succeed() does; it cannot take a delay or a priority.
        event.callbacks.append(lambda _: action())
        self._env.schedule(event, EventPriority(priority), time - self.now)

    def _wind(self, node: _Node, clock: Iterator[int]) -> None:
        if (time := next(clock, None)) is not None:
            self._queue(node, time, partial(self._wind, node, clock))

    def _queue(self, node: _Node, time: int, then: Callable[[], None] | None = None) -> None:
        """However many causes a step has at one instant, it runs once."""

        def fire() -> None:
            if time in node.queued:
                node.queued.remove(time)
                self._step(node)
            if then:
                then()

        node.queued.add(time)
        self._at(time, 2 * node.rank + 1, fire)

    def _step(self, node: _Node) -> None:
        now = node.inbox.now = self.now
        node.ready = node.ready or all(kind in node.inbox for kind in node.ports.reads)
        if not node.ready:
            node.waiting = node.layer.trigger == "once" or node.layer.stage == "optimise"
            return
        node.waiting, began = False, perf_counter()
        try:
            messages = self._checked(node, node.layer.step(node.inbox))
        except HaltError:
            raise
        except SolveError as error:
            self._note(node.label, "failure", str(error))
            if self._strict:
                raise HaltError(f"{node.label!r} failed at {format_time(now)}: {error}") from error
            return
        finally:
            node.steps += 1
            node.seconds += perf_counter() - began
            while node.inbox.notes:
                self._note(node.label, *node.inbox.notes.pop(0))
        if not messages:
            return
        node.revision += 1
        stamped = [_stamped(message, now, node.label, node.revision) for message in messages]
        if node.delay:
            self._at(now + node.delay, 2 * node.rank, partial(self._send, node, stamped))
        else:
            self._send(node, stamped)

    @staticmethod
    def _checked(node: _Node, output: Output) -> Sequence[Message]:
        messages = (
            () if output is None else output if isinstance(output, (list, tuple)) else (output,)
        )
        for message in messages:
            if not isinstance(message, node.ports.writes):
                raise WiringError(
                    f"{node.label!r} returned a {type(message).__name__}, which is not in its `writes`"
                )
            if (
                isinstance(message, (Move, Setpoints))
                and not np.isfinite(message.values.array).all()
            ):
                raise SolveError(
                    f"its {type(message).__name__} is not finite, so the last one holds"
                )
            owned = node.layer.inputs
            if (
                isinstance(message, Move)
                and owned is not None
                and not set(message.values) <= set(owned)
            ):
                raise InputError(
                    f"{node.label!r} moved {', '.join(message.values)} but owns only {', '.join(owned)}"
                )
        return messages

    def _send(self, node: _Node, messages: list[Message]) -> None:
        now = self.now
        for message in messages:
            self._log.message(now, message)
        for channel in node.channels:
            if not (
                carried := [message for message in messages if isinstance(message, channel.kinds)]
            ):
                continue
            reader, transit = self._nodes[channel.reader], channel.transit(now)
            if transit is None:
                self._note(node.label, "lost", f"{type(carried[0]).__name__} to {channel.reader}")
            elif transit == 0:
                self._deliver(reader, carried)
            else:
                self._at(now + transit, 2 * node.rank, partial(self._deliver, reader, carried))

    def _deliver(self, node: _Node, messages: list[Message]) -> None:
        # Moves of different writers do not replace each other, so a late one still counts.
        wake = node.waiting
        for message in messages:
            if node.inbox.put(message) or isinstance(message, Move):
                wake = node.layer.receive(message) or wake
        if wake:
            self._queue(node, max(self.now, node.offset))

    def _note(self, source: str, kind: str, text: str) -> None:
        self._log.event(self.now, source, kind, text)


def _stamped(message: Message, time: int, source: str, revision: int) -> Message:
    copy = object.__new__(type(message))
    vars(copy).update(
        vars(message), time=time, source=source, revision=message.revision or revision
    )
    return copy
