"""Compile rosenbrock.c, once for each machine and in the background.

The library holds no data of its own, so all models and threads can share it.
"""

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

_FLAGS = ("-O1", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
"""No fused multiply-add and no tuning to the processor: a cluster's workers must agree exactly."""
_USUAL_COMPILERS = ("cc", "gcc", "clang")
_MOST_SECONDS = 120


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
    source = _source()
    machine = platform.system(), platform.machine(), *platform.libc_ver()
    key = "rosenbrock-" + digest(source, *_FLAGS, *machine)
    try:
        with cached(key, ".so", lambda target: _compile(source, target)) as file:
            loaded = ctypes.CDLL(str(file))
        loaded.advance.argtypes = ctypes.c_void_p, ctypes.c_double
        loaded.differentiate.argtypes = (ctypes.c_void_p,)
    except (OSError, ValueError, AttributeError, subprocess.TimeoutExpired) as error:
        raise UnavailableError(
            f"the compiled integrator cannot be built or loaded ({error})"
        ) from None
    return loaded


def _source() -> str:
    """As one text, whose digest is the library's key."""
    cases = [f"OPERATION({code}, {formula})" for code, formula in enumerate(OPERATIONS.values())]
    header = Path(__file__).with_name("system.h").read_text(encoding="utf-8")
    text = Path(__file__).with_name("rosenbrock.c").read_text(encoding="utf-8")
    text = text.replace('#include "system.h"', header)
    return f"#define OPERATIONS {' '.join(cases)}\n{text}"


def compiler_command(setting: str, windows: bool) -> list[str]:
    """The program and the arguments that CC names. The program's path may have unquoted spaces."""
    lexer = shlex.shlex(setting, posix=True)
    lexer.whitespace_split = True
    lexer.commenters = ""
    if windows:  # A backslash separates folders there, and an apostrophe is just a letter.
        lexer.escape = ""
        lexer.quotes = '"'
    words = list(lexer)
    if not words:
        installed = filter(shutil.which, _USUAL_COMPILERS)
        return [next(installed, _USUAL_COMPILERS[0])]
    for count in range(len(words), 1, -1):
        program = " ".join(words[:count])
        if shutil.which(program):
            return [program, *words[count:]]
    return words


def _compile(source: str, target: Path) -> None:
    program, *arguments = compiler_command(os.environ.get("CC", ""), windows=os.name == "nt")
    # Windows starts a batch file, as some compilers are, only by its full name.
    found = shutil.which(program)
    if not found:
        raise UnavailableError(
            f"there is no C compiler '{program}' (install one, or name it in CC)"
        )
    file = target.with_suffix(".c")
    file.write_text(source, encoding="utf-8")
    done = subprocess.run(
        [found, *arguments, *_FLAGS, file, "-o", target, "-lm"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_MOST_SECONDS,
    )
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line]
        complaint = errors[0] if errors else "it must take the options of gcc or clang"
        raise UnavailableError(f"the C compiler '{program}' failed ({complaint})")
