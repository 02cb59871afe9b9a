"""Compile rosenbrock.c, once for each machine and in the background."""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path

from rtoloop.plants.simulation.compiled.cache import cached, digest
from rtoloop.plants.simulation.compiled.tape import OPERATIONS

# No fused multiply-add and no tuning to the processor: the workers of a cluster must agree to the last bit.
_FLAGS = ("-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
_PATIENCE = 120
"""Seconds."""


class UnavailableError(Exception):
    """Why the compiled integrator cannot serve."""


@cache
def library() -> Future[ctypes.CDLL]:
    """The library, or an `UnavailableError`, when it is ready."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(_load)
    pool.shutdown(wait=False)
    return future


def _load() -> ctypes.CDLL:
    cases = " ".join(
        f"OPERATION({code}, {formula})" for code, formula in enumerate(OPERATIONS.values())
    )
    source = f"#define OPERATIONS {cases}\n" + Path(__file__).with_name("rosenbrock.c").read_text(
        encoding="utf-8"
    )
    key = "rosenbrock-" + digest(
        source, *_FLAGS, platform.system(), platform.machine(), *platform.libc_ver()
    )
    try:
        with cached(key, ".so", lambda target: _compile(source, target)) as file:
            return ctypes.CDLL(str(file))
    except (OSError, ValueError, subprocess.TimeoutExpired) as error:
        raise UnavailableError(
            f"the compiled integrator cannot be built or loaded ({error})"
        ) from None


def _compile(source: str, target: Path) -> None:
    command = shlex.split(os.environ.get("CC", "")) or [
        next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    ]
    if not shutil.which(command[0]):
        raise UnavailableError(
            f"there is no C compiler {command[0]!r} (install one, or name it in CC)"
        )
    (file := target.with_suffix(".c")).write_text(source, encoding="utf-8")
    done = subprocess.run(
        [*command, *_FLAGS, file, "-o", target, "-lm"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_PATIENCE,
    )
    if done.returncode:
        complaint = next(
            (line for line in done.stderr.splitlines() if "error" in line),
            f"status {done.returncode}",
        )
        raise UnavailableError(f"the C compiler {command[0]!r} failed ({complaint})")
