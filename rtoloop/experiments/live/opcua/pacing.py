"""How long the clients have to answer a sample."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from rtoloop.experiments.live.opcua.tags import ANSWERED
from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.inbox import Inbox
from rtoloop.hierarchy.wall_clock import LONGEST_NAP, MISSED_DEADLINE, WallClock

_LATEST = 0.5
"""In periods. A sample that is published later than this has missed its deadline."""


class Server(Protocol):
    def wait_for_a_write(self, seconds: float) -> None: ...

    def take(self) -> tuple[dict[str, float], list[tuple[str, str]]]: ...


class Turn:
    """Gathers the clients' writes after one sample, and logs what happens meanwhile."""

    def __init__(self, server: Server, inbox: Inbox, end: int, stop: threading.Event) -> None:
        self._server = server
        self._stop = stop
        self.inbox = inbox
        self.end = end
        """The time of the next sample, in ticks."""
        self.written: dict[str, float] = {}

    def gather(self) -> None:
        written, events = self._server.take()
        self.written |= written
        for kind, text in events:
            self.inbox.note(text, kind)

    def gather_until(self, is_enough: Callable[[], bool]) -> None:
        while not is_enough() and not self._stop.is_set():
            self._server.wait_for_a_write(LONGEST_NAP)
            self.gather()


class Pace(ABC):
    @abstractmethod
    def hold(self, turn: Turn) -> None:
        """Return when the turn is over, or the run is to stop."""


class Lockstep(Pace):
    """The plant waits for a client to say that it has answered."""

    def hold(self, turn: Turn) -> None:
        turn.gather_until(lambda: ANSWERED in turn.written)


class WallClockPace(Pace):
    """After a missed deadline the clock slips. To catch up would cut the clients' time short."""

    def __init__(self, speed: float, waits_for_a_write: bool) -> None:
        self._clock = WallClock(speed)
        self._waits_for_a_write = waits_for_a_write
        self._has_started = False

    def hold(self, turn: Turn) -> None:
        clock, now = self._clock, turn.inbox.now
        if not self._has_started:
            if self._waits_for_a_write:
                turn.gather_until(lambda: bool(turn.written))
            self._has_started = True
            clock.set(now)
        elif (late := -clock.until(now)) > _LATEST * clock.seconds(turn.end - now):
            text = f"the sample came {late:.3g} s late, and the clock slips: lower the speed"
            turn.inbox.note(text, MISSED_DEADLINE)
            clock.set(now)
        with suppress(KeyboardInterrupt):  # The caller sees the request to stop.
            clock.wait(turn.end)
        turn.gather()


def pace_of(speed: float, wait: bool, lockstep: bool) -> Pace:
    if not 0 < speed < math.inf:
        raise InputError(f"the speed must be a positive number, such as 60, not {speed:g}")
    return Lockstep() if lockstep else WallClockPace(speed, wait)
