"""Run layers on their own clocks, in one fixed order at equal times, and carry their messages."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from time import perf_counter
from typing import Protocol

import numpy as np

from rtoloop.hierarchy.agenda import Agenda
from rtoloop.hierarchy.channels import Channel
from rtoloop.hierarchy.clock import format_time, ticks
from rtoloop.hierarchy.errors import InputError, SolveError, WiringError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.layer import Layer, Output
from rtoloop.hierarchy.messages import Message, Move, Setpoints
from rtoloop.hierarchy.named import Array
from rtoloop.hierarchy.wiring import run_order


class Log(Protocol):
    """Hears of all that happens in a run."""

    def message(self, time: int, message: Message) -> None: ...

    def event(self, time: int, source: str, kind: str, text: str) -> None: ...


class HaltError(SolveError):
    """A failure that the run cannot ride through."""


class _Node:
    """A layer, with what the scheduler knows about it. `rank` is its place in the run order."""

    def __init__(self, label: str, layer: Layer, rank: int, clock: Iterator[int]) -> None:
        self.label = label
        self.layer = layer
        self.clock = clock
        self.ports = layer.ports()
        self.offset = ticks(layer.offset)
        self.delay = ticks(layer.delay)
        # At one instant, its delayed messages arrive just before it steps again.
        self.message_priority = 2 * rank
        self.step_priority = 2 * rank + 1
        self.inbox = Inbox()
        self.channels: list[Channel] = []
        """Those that it writes to."""
        self.revision = 0
        self.steps = 0
        self.seconds = 0.0
        self.due: set[int] = set()
        """The times at which it has yet to step."""
        self.ready = False
        """One message of each type that it reads has arrived."""
        self.waiting = False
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
        self._agenda = Agenda()
        self._log = log
        self._strict = strict
        self._nodes: dict[str, _Node] = {}
        clocks = clocks or {}
        for rank, label in enumerate(run_order(layers)):
            layer = layers[label]
            clock = clocks[label] if label in clocks else layer.due_times()
            self._nodes[label] = _Node(label, layer, rank, clock)
            self._schedule_next_turn(self._nodes[label])
        for channel in channels:
            self._nodes[channel.writer].channels.append(channel)

    @property
    def now(self) -> int:
        """The time of the latest event, in ticks."""
        return self._agenda.now

    @property
    def timing(self) -> dict[str, dict[str, float]]:
        """Each layer's steps so far, and the seconds that they took."""
        return {
            label: {"steps": node.steps, "seconds": node.seconds}
            for label, node in self._nodes.items()
        }

    def run(self, until: int, proceed: Callable[[], bool] = lambda: True) -> None:
        """Process every event before the time `until`, for as long as `proceed` says so."""
        self._agenda.run(until, proceed)

    def send(self, label: str, output: Output) -> None:
        """Between two events, send messages as if a step of this layer had just returned them."""
        node = self._nodes[label]
        self._log_notes(node)
        if messages := _checked(node, output):
            self._publish(node, messages)

    def _schedule_next_turn(self, node: _Node) -> None:
        time = next(node.clock, None)
        if time is None:
            return
        if time < self._agenda.now:
            raise WiringError(f"the due times of {node.label!r} go backwards: give them in order")
        self._schedule(node, int(time), self._take_turn)

    def _schedule(self, node: _Node, time: int, action: Callable[[_Node], None]) -> None:
        node.due.add(time)
        self._agenda.add(time, node.step_priority, partial(action, node))

    def _take_turn(self, node: _Node) -> None:
        self._step_if_due(node)
        self._schedule_next_turn(node)

    def _step_if_due(self, node: _Node) -> None:
        """However many causes a step has at one instant, it runs once."""
        now = self._agenda.now
        if now not in node.due:
            return
        node.due.remove(now)
        node.inbox.now = now
        if not node.ready:
            node.ready = all(kind in node.inbox for kind in node.ports.reads)
        if not node.ready:
            node.waiting = node.layer.trigger == "once" or node.layer.stage == "optimise"
            return
        node.waiting = False
        if messages := self._step(node):
            self._publish(node, messages)

    def _step(self, node: _Node) -> Sequence[Message]:
        """The messages of one step. There are none if it failed."""
        began = perf_counter()
        try:
            return _checked(node, node.layer.step(node.inbox))
        except HaltError:
            raise
        except SolveError as error:
            self._note(node.label, "failure", str(error))
            if self._strict:
                when = format_time(self.now)
                raise HaltError(f"{node.label!r} failed at {when}: {error}") from error
            return ()
        finally:
            node.steps += 1
            node.seconds += perf_counter() - began
            if node.inbox.notes:
                self._log_notes(node)

    def _log_notes(self, node: _Node) -> None:
        for kind, text in node.inbox.notes:
            self._note(node.label, kind, text)
        node.inbox.notes.clear()

    def _publish(self, node: _Node, messages: Sequence[Message]) -> None:
        """Stamp a step's messages, and send them when its computing time has passed."""
        now = self._agenda.now
        node.revision += 1
        stamped = [_stamped(message, now, node.label, node.revision) for message in messages]
        if node.delay:
            send = partial(self._send, node, stamped)
            self._agenda.add(now + node.delay, node.message_priority, send)
        else:
            self._send(node, stamped)

    def _send(self, writer: _Node, messages: list[Message]) -> None:
        now = self._agenda.now
        for message in messages:
            self._log.message(now, message)
        for channel in writer.channels:
            carried = [message for message in messages if isinstance(message, channel.kinds)]
            if not carried:
                continue
            reader = self._nodes[channel.reader]
            transit = channel.transit(now)
            if transit is None:
                self._note(writer.label, "lost", f"{type(carried[0]).__name__} to {reader.label}")
            elif transit == 0:
                self._deliver(reader, carried)
            else:
                deliver = partial(self._deliver, reader, carried)
                self._agenda.add(now + transit, writer.message_priority, deliver)

    def _deliver(self, reader: _Node, messages: list[Message]) -> None:
        wake = reader.waiting
        for message in messages:
            is_newest = reader.inbox.put(message)
            # Moves of different writers do not replace each other, so a late one still counts.
            counts = is_newest or isinstance(message, Move)
            if counts and reader.layer.receive(message):
                wake = True
        if wake:
            self._schedule(reader, max(self._agenda.now, reader.offset), self._step_if_due)

    def _note(self, source: str, kind: str, text: str) -> None:
        self._log.event(self.now, source, kind, text)


def _checked(node: _Node, output: Output) -> Sequence[Message]:
    """What a step returned, as a sequence of messages that the layer may send."""
    if output is None:
        return ()
    messages = output if isinstance(output, (list, tuple)) else (output,)
    for message in messages:
        kind = type(message).__name__
        if not isinstance(message, node.ports.writes):
            raise WiringError(f"{node.label!r} returned a {kind}, which is not in its `writes`")
        if isinstance(message, (Move, Setpoints)) and not _is_finite(message.values.array):
            raise SolveError(f"its {kind} is not finite, so the last one holds")
        if isinstance(message, Move):
            _require_owned(node, message)
    return messages


def _is_finite(values: Array) -> bool:
    return np.count_nonzero(np.isfinite(values)) == len(values)


def _require_owned(node: _Node, move: Move) -> None:
    owned = node.layer.inputs
    if owned is not None and not set(move.values) <= set(owned):
        moved = ", ".join(move.values)
        raise InputError(f"{node.label!r} moved {moved} but owns only {', '.join(owned)}")


def _stamped(message: Message, time: int, source: str, revision: int) -> Message:
    """A copy with its stamp. `dataclasses.replace` would not do for one with its own __init__."""
    copy = object.__new__(type(message))
    revision = message.revision or revision
    vars(copy).update(vars(message), time=time, source=source, revision=revision)
    return copy
