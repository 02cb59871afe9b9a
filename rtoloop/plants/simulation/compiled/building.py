"""Compile rosenbrock.c, for the user's cache or into a wheel.

It imports only the standard library, since a wheel is built where nothing else is installed.
"""

import os
import shlex
import shutil
import subprocess
from hashlib import sha256
from pathlib import Path

_UNARY_IN_C = (
    *("sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "fabs", "floor", "ceil"),
)
_BINARY_IN_C = ("pow", "atan2", "hypot", "fmod", "remainder", "copysign")
OPERATIONS = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b",
    "neg": "-a",
    "sq": "a * a",
    "twice": "2 * a",
    "inv": "1 / a",
    "assign": "a",
    "lt": "a < b",
    "le": "a <= b",
    "eq": "a == b",
    "ne": "a != b",
    "not": "!a",
    "and": "a && b",
    "or": "a || b",
    "if_else_zero": "a ? b : 0",
    "sign": "a < 0 ? -1 : a > 0 ? 1 : a",
    "fmin": "a < b || b != b ? a : b",
    "fmax": "a > b || b != b ? a : b",
    "constpow": "b == 1.5 ? a * sqrt(a) : pow(a, b)",
    **{name: f"{name}(a, b)" for name in _BINARY_IN_C},
    **{name: f"{name}(a)" for name in _UNARY_IN_C},
}
"""CasADi's operations in C. Their order gives their codes."""
_ARITHMETIC = ("add", "sub", "mul", "div")
_FLAGS = ("-O2", "-ftree-vectorize", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC")
"""No fused multiply-add and no tuning to the processor: a cluster's workers must agree exactly."""
_USUAL_COMPILERS = ("cc", "gcc", "clang")
_MOST_SECONDS = 120
_KEY_DIGITS = 16


class CompilerError(Exception):
    """There is no C compiler, or it failed."""


def library_name() -> str:
    """It changes with the source, so that a library of another version is never loaded."""
    key = sha256(" ".join([_source(), *_FLAGS]).encode()).hexdigest()
    return f"rosenbrock-{key[:_KEY_DIGITS]}.so"


def _source() -> str:
    """As one text."""
    cases = []
    for code, (name, formula) in enumerate(OPERATIONS.items()):
        macro = "ARITHMETIC" if name in _ARITHMETIC else "OPERATION"
        cases.append(f"{macro}({code}, {formula})")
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


def build(target: Path) -> None:
    """Write the library to `target`, and its source beside it."""
    program, *arguments = compiler_command(os.environ.get("CC", ""), windows=os.name == "nt")
    # Windows starts a batch file, as some compilers are, only by its full name.
    found = shutil.which(program)
    if not found:
        raise CompilerError(f"there is no C compiler '{program}' (install one, or name it in CC)")
    file = target.with_suffix(".c")
    file.write_text(_source(), encoding="utf-8")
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
        raise CompilerError(f"the C compiler '{program}' failed ({complaint})")
