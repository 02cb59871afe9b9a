"""Load the integrator's library: that of the wheel, or else one compiled once for this machine.

The library holds no data of its own, so all models and threads can share it.
"""

import ctypes
import platform
import subprocess
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

from rtoloop.plants.simulation.compiled.building import CompilerError, build, library_name
from rtoloop.plants.simulation.compiled.cache import cached, digest

_PACKAGE = Path(__file__).parent
"""Where a wheel puts the library, if it was built with a compiler at hand."""


class UnavailableError(Exception):
    """Why the compiled integrator cannot serve."""


@cache
def library() -> Future[ctypes.CDLL]:
    """The library, or an `UnavailableError`, when it is ready. It loads in the background."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_load)
    pool.shutdown(wait=False)
    return future


def _load() -> ctypes.CDLL:
    name = library_name()
    with suppress(OSError, AttributeError):  # There is none, or it needs a newer C library.
        return _opened(_PACKAGE / name)
    machine = platform.system(), platform.machine(), *platform.libc_ver()
    try:
        with cached(f"rosenbrock-{digest(name, *machine)}", ".so", build) as file:
            return _opened(file)
    except CompilerError as error:
        raise UnavailableError(str(error)) from None
    except (OSError, ValueError, AttributeError, subprocess.TimeoutExpired) as error:
        raise UnavailableError(
            f"the compiled integrator cannot be built or loaded ({error})"
        ) from None


def _opened(file: Path) -> ctypes.CDLL:
    loaded = ctypes.CDLL(str(file))
    loaded.advance.argtypes = ctypes.c_void_p, ctypes.c_double
    loaded.differentiate.argtypes = (ctypes.c_void_p,)
    return loaded
