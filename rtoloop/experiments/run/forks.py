"""Simulate a run's later strategies in copies of its process, while that simulates the first.

A fork costs milliseconds, and has the models, designs and solvers that were built already. It only
works ahead: the run takes up its results in the usual order, and simulates again whatever a fork
failed at. So the numbers, the errors and what is left after Ctrl-C are those of a run in turn.
"""

import mmap
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NoReturn

from rtoloop.experiments.results.summary import Outcome
from rtoloop.experiments.run.scenario import Scenario
from rtoloop.experiments.run.strategy import Strategy
from rtoloop.hierarchy.wall_clock import LONGEST_NAP
from rtoloop.plants.simulation.compiled.library import library

_FEWEST_SAMPLES = 300
"""In a strategy. Fewer take less time than it does to fork and to copy the tables."""
_SAMPLES_PER_CHANGE = 20
"""The true optimum at each change of the conditions is solved before the forks start. With fewer
samples between the changes, that may be most of the run, and would show no progress."""
_ENDING = "ending.pickle"


@dataclass(frozen=True)
class Ending:
    """All that a run keeps of a strategy."""

    folder: Path
    """It holds the strategy's tables."""
    outcome: Outcome
    timing: dict[str, Any]
    layers: dict[str, Any]
    """Their description, with the defaults that they chose on the way."""


Simulate = Callable[[str, Path, threading.Event, Callable[[str, float], None]], Ending | None]
"""Given a strategy's name, a folder, when to stop and where to tell progress. None on an error."""


def cores() -> int:
    """Those that this process may use, where the operating system tells."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def forks_pay(scenario: Scenario, strategies: dict[str, Strategy]) -> bool:
    """A black box or a user's layer may hold files, connections or a debugger, so it stays here.

    Only on Linux are the system's own libraries safe to use after a fork.
    """
    layers = [layer for strategy in strategies.values() for layer in strategy.layers.values()]
    are_built_in = all(type(layer).__module__.startswith("rtoloop.") for layer in layers)
    if not (sys.platform == "linux" and scenario.known and are_built_in):
        return False
    samples = scenario.duration // scenario.measure_every
    changes = sum(1 for _ in scenario.timeline())
    return samples >= max(_FEWEST_SAMPLES, _SAMPLES_PER_CHANGE * changes)


class Forks:
    """Up to `count` processes, each of which takes the next of `names` that no other has taken."""

    def __init__(self, names: Sequence[str], count: int, simulate: Simulate) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}
        self._count = min(count, len(names))
        self._simulate = simulate
        self._scratch = TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True)
        self._percents = mmap.mmap(-1, max(len(names), 1))
        """How far each strategy has got. The forks share this memory."""
        self._parent = os.getpid()
        self._running: list[int] = []

    def start(self) -> None:
        if self._count:
            library().exception()  # The thread that loads it would be missing from a fork.
        with warnings.catch_warnings(), suppress(OSError):  # Without forks, the run takes longer.
            # The threads that Python warns of draw the progress bar or sleep. No fork needs them.
            warnings.simplefilter("ignore", DeprecationWarning)
            for _ in range(self._count):
                self._running.append(os.fork() or self._work())

    def ending(
        self, name: str, interrupted: threading.Event, progress: Callable[[str, float], None] | None
    ) -> Ending | None:
        """Wait for this strategy. None if it is left to the run itself."""
        if name not in self._numbers:
            return None
        file = self._folder(name) / _ENDING
        with suppress(KeyboardInterrupt):  # A second Ctrl-C ends the wait. The run then stops.
            while self._running and not file.exists():
                if progress is not None:
                    progress(name, self._percents[self._numbers[name]] / 100)
                if interrupted.is_set():
                    self._send(signal.SIGUSR1)
                time.sleep(LONGEST_NAP)
                self._running = [fork for fork in self._running if not _has_ended(fork, os.WNOHANG)]
        return pickle.loads(file.read_bytes()) if file.exists() else None

    def close(self) -> None:
        if self._running:
            self._send(signal.SIGKILL)
        while self._running:
            _has_ended(self._running.pop(), 0)
        self._scratch.cleanup()

    def _send(self, number: int) -> None:
        for fork in self._running:
            with suppress(ProcessLookupError):
                os.kill(fork, number)

    def _folder(self, name: str) -> Path:
        return Path(self._scratch.name, str(self._numbers[name]))

    def _work(self) -> NoReturn:
        """The life of a fork. It must not return into the run, nor close any of the run's files."""
        try:
            stop = threading.Event()
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            signal.signal(signal.SIGUSR1, lambda number, frame: stop.set())
            sys.stdout = sys.stderr = sys.__stderr__  # The progress bar may have had its lock.
            for name in self._numbers:
                with suppress(FileExistsError):
                    self._take(name, stop)
        finally:
            os._exit(0)

    def _take(self, name: str, stop: threading.Event) -> None:
        """Only one fork can make the folder. The ending gets its name once it is whole."""
        folder = self._folder(name)
        folder.mkdir()
        ending = self._simulate(name, folder, stop, self._tell)
        (folder / "partial").write_bytes(pickle.dumps(ending))
        (folder / "partial").rename(folder / _ENDING)

    def _tell(self, name: str, share: float) -> None:
        if os.getppid() != self._parent:  # The run was killed.
            self._scratch.cleanup()
            os._exit(0)
        self._percents[self._numbers[name]] = round(100 * share)


def _has_ended(process: int, options: int) -> bool:
    try:
        return os.waitpid(process, options)[0] == process
    except ChildProcessError:  # Whoever started the command has its children reaped for it.
        return True
