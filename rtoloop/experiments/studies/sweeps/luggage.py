"""The user's files that an experiment needs, and their copy on a worker that shares no folder."""

import ast
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rtoloop.hierarchy.errors import InputError
from rtoloop.hierarchy.options import Options

LARGEST = 2**28
"""Bytes, of all files together."""


def named_files(data: Any, built: Options, folder: Path) -> set[Path]:
    """The files that rtoloop itself opens for an experiment: those of its classes, and its options that are paths."""
    sources = (_file(folder, file) for file, name in map(_split, _texts(data)) if name)
    return {path.resolve() for path in [*_paths(built), *sources] if path and path.is_file()}


def quoted_files(data: Any, folder: Path) -> set[Path]:
    """The files that a text in `data` may mean, relative to `folder` or to the working folder."""
    relative = [text for text in _texts(data) if not os.path.isabs(text)]
    return {
        file for base in (folder, Path.cwd()) for text in relative if (file := _file(base, text))
    }


def with_companions(named: Iterable[Path], patterns: Iterable[str], folder: Path) -> list[Path]:
    """Add what `patterns` match, the neighbours that Python files import, and the files that they name in quotes."""
    waiting, found = list(named), set()
    for pattern in patterns:
        try:
            matches = [file.resolve() for file in folder.glob(pattern) if file.is_file()]
        except (ValueError, NotImplementedError):
            matches = []
        if not matches:
            raise InputError(
                f"sweep.files: {pattern!r} matches no file: write it relative to {folder}"
            )
        waiting += matches
    roots = {file.parent for file in waiting if file.suffix == ".py"}
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _mentioned(file, roots) if file.suffix == ".py" else ()
    return sorted(found)


@dataclass(frozen=True)
class Luggage:
    """Files by their place under a common root, and the working folder's place."""

    contents: dict[str, bytes]
    working: str

    @staticmethod
    def pack(files: list[Path]) -> "Luggage":
        if sum(file.stat().st_size for file in files) > LARGEST:
            largest = max(files, key=lambda file: file.stat().st_size)
            raise InputError(
                f"the files to send pass {LARGEST >> 20} MiB: make {largest} smaller, or run locally"
            )
        return Luggage(
            {_place(file): file.read_bytes() for file in files}, _place(Path.cwd().resolve())
        )

    def unpack(self, root: Path) -> None:
        for place, content in self.contents.items():
            (root / place).parent.mkdir(parents=True, exist_ok=True)
            (root / place).write_bytes(content)
        (root / self.working).mkdir(parents=True, exist_ok=True)


def relocated(data: Any, named: set[Path], folder: Path) -> Any:
    """The same experiment, with its paths relative to where its luggage is unpacked."""

    def moved(text: str) -> str:
        path, suffix = _split(text)
        return _place(file) + suffix if (file := _file(folder, path)) and file in named else text

    return _with_texts(data, moved)


def _paths(value: Any) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, Options):
        yield from _paths(value.given())
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _paths(item)


def _place(file: Path) -> str:
    return file.relative_to(file.anchor).as_posix()


def _split(text: str) -> tuple[str, str]:
    """Of "file.py:Name", the file and the rest."""
    file, colon, name = text.rpartition(":")
    return (file, colon + name) if file.endswith(".py") else (text, "")


def _file(folder: Path, text: str) -> Path | None:
    return (folder / text).resolve() if os.path.isfile(folder / text) else None


def _with_texts(data: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(data, dict):
        return {key: _with_texts(value, change) for key, value in data.items()}
    if isinstance(data, list):
        return [_with_texts(value, change) for value in data]
    return change(data) if isinstance(data, str) else data


def _texts(data: Any) -> list[str]:
    texts: list[str] = []
    _with_texts(data, texts.append)
    return texts


def _mentioned(source: Path, roots: set[Path]) -> Iterator[Path]:
    """Imports are looked for in `roots`. A package goes whole."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Constant):
                yield from quoted_files(node.value, source.parent)
            for package in _imported(node):
                for root in roots:
                    yield from filter(
                        Path.is_file, [root / f"{package}.py", *(root / package).rglob("*.py")]
                    )


def _imported(node: ast.AST) -> set[str]:
    modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
    modules += (
        [node.module] if isinstance(node, ast.ImportFrom) and node.module and not node.level else []
    )
    return {module.partition(".")[0] for module in modules} - {"rtoloop"}
