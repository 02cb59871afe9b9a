"""What a run changes in the process that hosts it, and puts back afterwards.

Runs may overlap in threads. A setting of the whole process is therefore made by the first run to
start, and undone by the last to end.
"""

import gc
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import threadpool_limits

from rtoloop.hierarchy.wall_clock import stop_request

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
"""Python's own threshold is 700 or 2000, by version, which a run passes every few samples."""


class _SharedSettings:
    """The settings of the whole process, held for as long as any run is under way."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._runs = 0
        self._undo = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._runs == 0:
                self._undo.enter_context(_single_threaded_pools())
                self._undo.enter_context(_rare_garbage_collection())
            self._runs += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._runs -= 1
            if self._runs == 0:
                self._undo.close()


_SHARED_SETTINGS = _SharedSettings()


@contextmanager
def settings_for_a_run() -> Iterator[None]:
    """Linear algebra on one thread, and rare garbage collection.

    The matrices are too small to gain from threads, and without them results are repeatable. Some
    libraries have one limit for the process and others one for each thread, so both are set.
    """
    with _SHARED_SETTINGS, threadpool_limits(1):
        yield


@contextmanager
def _single_threaded_pools() -> Iterator[None]:
    """Only the thread that set a limit can lift it, so a thread that outlasts all runs does."""
    limited = threading.Event()
    released = threading.Event()

    def hold_limit() -> None:
        try:
            with threadpool_limits(1):
                limited.set()
                released.wait()
        finally:
            limited.set()

    holder = threading.Thread(target=hold_limit, name="rtoloop thread limit", daemon=True)
    holder.start()
    try:
        limited.wait()
        yield
    finally:
        released.set()
        holder.join()


@contextmanager
def _rare_garbage_collection() -> Iterator[None]:
    """A run makes many small objects and few cycles, so the collector would search in vain."""
    youngest, *older = gc.get_threshold()
    if youngest > 0:  # Zero turns the collector off.
        gc.set_threshold(max(youngest, _OBJECTS_BETWEEN_COLLECTIONS), *older)
    try:
        yield
    finally:
        gc.set_threshold(youngest, *older)


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, so that a run can stop in order. A second raises at once.

    Ctrl-C is left alone outside the main thread, and where a program that embeds Python handles it:
    Python cannot see such a handler, and so could not put it back.
    """
    interrupted = threading.Event()

    def handle(number: int, frame: object) -> None:
        if interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    previous = signal.getsignal(signal.SIGINT)
    if previous is not None:
        try:
            signal.signal(signal.SIGINT, handle)
        except ValueError:  # This is not the main thread of the main interpreter.
            previous = None
    request = stop_request.set(interrupted)
    try:
        yield interrupted
    finally:
        stop_request.reset(request)
        if previous is not None:
            signal.signal(signal.SIGINT, previous)
