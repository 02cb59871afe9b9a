"""Let only one study at a time write in a folder."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rtoloop.experiments.results.storage import unwritable
from rtoloop.hierarchy.errors import InputError

_LOCK_FILE = ".lock"
"""A file of its own, since on Windows nobody else can read what is locked."""


@contextmanager
def locked(folder: Path, study: str) -> Iterator[None]:
    """The operating system lifts the lock when the file is closed, even by a kill."""
    try:
        file = (folder / _LOCK_FILE).open("ab")
    except OSError as error:
        raise unwritable(folder, error) from None
    with file:
        try:
            _lock(file.fileno())
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"another {study} is running in {folder}: wait for it, or stop it"
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield


def _lock(descriptor: int) -> None:
    """Without waiting. A lock that is taken gives EACCES on Windows, and EAGAIN elsewhere."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
