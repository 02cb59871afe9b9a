"""Simulated time against the wall clock, for runs that meet the world outside."""

import threading
import time
from contextvars import ContextVar

from rtoloop.hierarchy.clock import SECOND

MISSED_DEADLINE = "missed deadline"
CONNECTION_LOST = "connection lost"
REJECTED_WRITE = "rejected write"
BAD_QUALITY = "bad quality"
LIVE_FAULTS = (MISSED_DEADLINE, CONNECTION_LOST, REJECTED_WRITE, BAD_QUALITY)
"""The kinds of event that only such a run can have."""

LONGEST_NAP = 0.05
"""In seconds. A wait looks this often for Ctrl-C, which feels immediate."""

stop_request: ContextVar[threading.Event | None] = ContextVar("stop_request", default=None)
"""Set by Ctrl-C, where a run defers that to stop in order. A wait ends on it."""


class WallClock:
    """Simulated time passes `speed` times as fast as real time, from when the clock is made."""

    def __init__(self, speed: float) -> None:
        self._ticks_per_second = speed * SECOND
        self._origin = time.monotonic()

    def seconds(self, duration: int) -> float:
        """How long this many ticks really take."""
        return duration / self._ticks_per_second

    def set(self, now: int) -> None:
        """Make this instant the simulated time `now`, in ticks."""
        self._origin = time.monotonic() - self.seconds(now)

    def until(self, due: int) -> float:
        """The real seconds that are left until a simulated time. Negative once it has passed."""
        return self._origin + self.seconds(due) - time.monotonic()

    def wait(self, due: int) -> None:
        """Sleep until a simulated time. Raises `KeyboardInterrupt` on a `stop_request`."""
        stop = stop_request.get()
        while (left := self.until(due)) > 0:
            if stop is not None and stop.is_set():
                raise KeyboardInterrupt
            time.sleep(min(left, LONGEST_NAP))
