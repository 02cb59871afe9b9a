"""Read a user's Python file, without running it, for the modules and files that it uses."""

import ast
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

_CLIMBS = re.compile(rb"parent\s*\.parent|parents\[|dirname\(\s*(os\.path\.)?dirname\(")
"""How code gets from `__file__` to the folder above its own."""


@dataclass(frozen=True)
class Scan:
    """What a Python file mentions."""

    imports: tuple[str, ...] = ()
    """Dotted names that may be modules. A relative import keeps its leading dots."""
    texts: tuple[str, ...] = ()
    """Whatever stands in quotes."""
    climbs: bool = False
    """Whether it builds paths from the folder above its own."""
    extends_path: bool = False
    """Whether it touches `sys.path`."""


@lru_cache(maxsize=256)
def scan(source: bytes) -> Scan:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return Scan()
    imports: set[str] = set()
    texts: set[str] = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = "." * node.level + (f"{node.module}." if node.module else "")
            imports.update(package + alias.name for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            texts.add(node.value)
    return Scan(
        imports=tuple(sorted(imports)),
        texts=tuple(sorted(texts)),
        climbs=_CLIMBS.search(source) is not None,
        extends_path=b"sys.path" in source,
    )


def module_files(root: Path, dotted_name: str) -> Iterator[Path]:
    """The files under `root` that importing this name runs: for a.b, a/__init__.py and a/b.py."""
    place = root
    for part in dotted_name.split("."):
        place = place / part
        for file in (place / "__init__.py", place.parent / f"{part}.py"):
            if os.path.isfile(file):
                yield file


def import_root(file: Path) -> Path:
    """The folder to import a file from: its own, or the one above its package."""
    folder = file.parent
    while os.path.isfile(folder / "__init__.py") and folder != folder.parent:
        folder = folder.parent
    return folder


def is_installed(file: Path) -> bool:
    """Whether the file is part of Python, of rtoloop or of another installed package."""
    return any(file.is_relative_to(folder) for folder in _library_folders())


def is_standard(module_name: str) -> bool:
    """Whether the name belongs to Python or to rtoloop, so that no file of a user's can take it."""
    return module_name in sys.stdlib_module_names or module_name == "rtoloop"


@cache
def _library_folders() -> list[Path]:
    package = Path(__file__).parents[3]
    folders = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    folders += [site.getusersitepackages(), str(package)]
    # On Windows that list starts with the environment's own folder, where a project may lie.
    folders += [folder for folder in site.getsitepackages() if folder.endswith("-packages")]
    return [Path(folder).resolve() for folder in folders]
