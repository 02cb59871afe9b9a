"""The script that Python is running, as far as another process may safely run it."""

import ast
import sys
import threading
from pathlib import Path

_NOTE = b"# The script went on to start rtoloop here. Only what came before is kept.\n"


def running_script() -> Path | None:
    file = getattr(sys.modules.get("__main__"), "__file__", None)
    return None if file is None else Path(file).resolve()


def read_source(file: Path) -> bytes:
    """A file's content. The running script ends before the statement that is now running.

    Whoever loads the script for a class in it would otherwise start its runs again, and save over
    its results. A script that guards them with `if __name__ == "__main__"` is kept whole.
    """
    source = file.read_bytes()
    if file != running_script():
        return source
    try:
        statements = ast.parse(source).body
    except (SyntaxError, ValueError):
        return source
    line = _running_line()
    for statement in statements:
        is_running = statement.lineno <= line <= (statement.end_lineno or statement.lineno)
        if is_running and not _is_guard(statement):
            before = source.splitlines(keepends=True)[: statement.lineno - 1]
            return b"".join(before) + _NOTE
    return source


def _running_line() -> int:
    """Of the script's top level, or zero if that has ended."""
    script_globals = vars(sys.modules["__main__"])
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    line = 0
    while frame is not None:
        if frame.f_globals is script_globals and frame.f_code.co_name == "<module>":
            line = frame.f_lineno
        frame = frame.f_back
    return line


def _is_guard(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)
