"""Which line of the user's own code a statement or an error comes from."""

import linecache
import sys
import sysconfig
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from traceback import walk_tb
from types import FrameType
from typing import NamedTuple

from rtoloop.hierarchy.errors import InputError

_MODELLING = "rtoloop.plants.modelling."
_RTOLOOP = Path(__file__).parents[2]
_MOST_CALLERS_SHOWN = 3


class SourceLine(NamedTuple):
    file: str
    number: int

    def __str__(self) -> str:
        path = Path(self.file)
        if path.is_relative_to(Path.cwd()):
            path = path.relative_to(Path.cwd())
        return f"{path}, line {self.number}"

    @property
    def code(self) -> str:
        linecache.checkcache(self.file)
        return linecache.getline(self.file, self.number).strip()


def error_at(line: SourceLine | None, text: str, callers: Sequence[SourceLine] = ()) -> InputError:
    """The error with its file and line, the code there, and the calls that led to it."""
    if line is None:
        return InputError(text)
    rows = [f"{line}: {text}"]
    if line.code:
        rows.append(f"    {line.code}")
    for caller in callers[:_MOST_CALLERS_SHOWN]:
        rows.append(f"  called from {caller}")
    return InputError("\n".join(rows))


def calling_line() -> SourceLine | None:
    """The line that called into the declaration. None if it is rtoloop's own."""
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(_MODELLING):
        frame = frame.f_back
    if frame is None or _lies_in(frame.f_code.co_filename, _RTOLOOP):
        return None
    return SourceLine(frame.f_code.co_filename, frame.f_lineno)


def users_lines(error: BaseException, plant_file: str) -> list[SourceLine]:
    """The user's lines in a traceback, innermost first.

    The plant's own file counts even where it is installed among the libraries.
    """
    lines = []
    for frame, number in walk_tb(error.__traceback__):
        file = frame.f_code.co_filename
        if _lies_in(file, _RTOLOOP):
            continue
        if file == plant_file or not _is_library(file):
            lines.append(SourceLine(file, number))
    return lines[::-1]


@cache
def _lies_in(file: str, folder: Path) -> bool:
    return Path(file).is_relative_to(folder)


def _is_library(file: str) -> bool:
    if file.startswith("<frozen") or file.endswith((".pyx", ".pxi")):
        return True
    if {"site-packages", "dist-packages"} & set(Path(file).parts):
        return True
    return _lies_in(file, Path(sysconfig.get_path("stdlib")))
