"""asyncua's event loop, beside a run that is not asynchronous."""

import logging

from asyncua.sync import ThreadLoop

# What goes wrong is told in the run's own log, and asyncua need not print it a second time.
logging.getLogger("asyncua").addHandler(logging.NullHandler())


def started_loop() -> ThreadLoop:
    """`post` runs a coroutine on it and waits for the answer, and `stop` ends it."""
    loop = ThreadLoop(timeout=None)
    loop.daemon = True  # It must not keep a failed program alive.
    loop.start()
    return loop
