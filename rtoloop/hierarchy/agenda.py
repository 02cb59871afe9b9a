"""Actions in order of time, and within one instant in order of priority."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count

import simpy

Action = Callable[[], None]


class Agenda:
    """SimPy moves the time, by one timeout for each instant at which something is due.

    A timeout has no priority, so each instant keeps a heap of its own actions: the lowest
    priority first, and at equal priority in the order in which they were added.
    """

    def __init__(self) -> None:
        self.now = 0
        """In ticks."""
        self._environment = simpy.Environment(initial_time=0)
        self._serial_numbers = count()
        self._actions: dict[int, list[tuple[int, int, Action]]] = {0: []}

    def add(self, time: int, priority: int, action: Action) -> None:
        """`time` may be now, even from within an action, but not earlier."""
        if time not in self._actions:
            self._environment.timeout(time - self.now)
            self._actions[time] = []
        heappush(self._actions[time], (priority, next(self._serial_numbers), action))

    def run(self, until: int, proceed: Callable[[], bool]) -> None:
        """Do all that is due before the time `until`. `proceed` is asked before each action."""
        while self._next_time() < until and proceed():
            if not self._actions[self.now]:
                self._go_to_next_instant()
            _, _, action = heappop(self._actions[self.now])
            action()

    def _next_time(self) -> float:
        return self.now if self._actions[self.now] else self._environment.peek()

    def _go_to_next_instant(self) -> None:
        del self._actions[self.now]
        self._environment.step()
        self.now = int(self._environment.now)
