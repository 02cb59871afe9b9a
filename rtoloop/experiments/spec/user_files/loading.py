"""Run a user's Python file as a module, once for each content, and with its own neighbours."""

import hashlib
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from pydantic import PydanticUserError

from rtoloop.experiments.spec.user_files.scanning import import_root, is_installed, is_standard
from rtoloop.hierarchy.errors import InputError

_LOCK = threading.RLock()
"""Held while a file runs, so that no other thread gets a module that is half made."""
_NAMESAKES: dict[Path, dict[str, ModuleType]] = {}
"""By folder: those of its modules whose names, in `sys.modules`, belong to another folder's."""


class _Imports:
    """The user's modules that loaded files have imported.

    Python never imports a module twice. After an edit, a run would then compute with the old code
    and save a copy of the new.
    """

    def __init__(self) -> None:
        self._imported: list[tuple[ModuleType, Path, bytes]] = []
        self.edits = 0

    @contextmanager
    def watching(self, folder: Path) -> Iterator[None]:
        before = set(sys.modules)
        try:
            yield
        finally:
            for name in set(sys.modules) - before:
                module = sys.modules.get(name)
                file = Path(getattr(module, "__file__", None) or "")
                is_neighbour = file.suffix == ".py" and file.is_relative_to(folder)
                if module and is_neighbour and not is_installed(file):
                    with suppress(OSError):
                        self._imported.append((module, file, file.read_bytes()))

    def forget_if_edited(self) -> None:
        """All are forgotten, since any of them may hold something of the one that has changed."""
        if not any(_has_changed(file, source) for _, file, source in self._imported):
            return
        for module, _, _ in self._imported:
            if sys.modules.get(module.__name__) is module:
                del sys.modules[module.__name__]
        self._imported.clear()
        _NAMESAKES.clear()
        self.edits += 1


def _has_changed(file: Path, source: bytes) -> bool:
    try:
        return file.read_bytes() != source
    except OSError:  # Its folder has been moved or removed, and nothing is loaded from there.
        return False


_IMPORTS = _Imports()


def load_module(path: Path) -> ModuleType:
    """`path` is absolute."""
    if not os.path.isfile(path):
        raise InputError(
            f"there is no file {path}: paths in an experiment are relative to its own folder"
        )
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    checksum = hashlib.sha256(bytes(path) + source).hexdigest()[:16]
    with _LOCK:
        _IMPORTS.forget_if_edited()
        name = f"rtoloop_user_{checksum}_{_IMPORTS.edits}"
        if name not in sys.modules:
            sys.modules[name] = _empty_module(name, path)
            try:
                _run(source, path, sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _empty_module(name: str, path: Path) -> ModuleType:
    """A file within a package is told so, for the sake of its relative imports."""
    module = ModuleType(name)
    module.__file__ = str(path)
    module.__package__ = ".".join(path.parent.relative_to(import_root(path)).parts)
    return module


def _run(source: bytes, path: Path, module: ModuleType) -> None:
    root = import_root(path)
    try:
        with ExitStack() as stack:
            stack.enter_context(_neighbours_in(path.parent))
            if root != path.parent:
                stack.enter_context(_neighbours_in(root))
            stack.enter_context(_IMPORTS.watching(root))
            stack.enter_context(_no_bytecode())
            exec(compile(source, path, "exec"), vars(module))
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    except PydanticUserError as error:
        cause = error.message.partition(". ")[0]
        remedy = "check its spelling, or give an option its type, as in `gain: float = 1`"
        raise InputError(f"{path}: {cause}; {remedy}") from None


@contextmanager
def _no_bytecode() -> Iterator[None]:
    """Cached bytecode would put this machine's paths into a result folder that is run again."""
    before = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


class _FolderFirst:
    """An import finder that takes the modules of these names from one folder."""

    def __init__(self, folder: Path, names: set[str]) -> None:
        self._folder = folder
        self._names = names

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(self._folder)]) if name in self._names else None


@contextmanager
def _neighbours_in(folder: Path) -> Iterator[None]:
    """Let imports find the modules in `folder`.

    The folder comes last on `sys.path`, so that it hides no installed package. But a project and
    its copy in a result folder have modules of the same names, and each must get its own. So the
    other folder's modules are set aside for the time being.
    """
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    contested = {name for name in _module_names(folder) if _is_taken(name, folder)}
    finder = _FolderFirst(folder, contested)
    set_aside = _remove_modules(contested)
    sys.modules.update(_NAMESAKES.pop(folder, {}))
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        _NAMESAKES[folder] = _remove_modules(contested)
        sys.modules.update(set_aside)


def _module_names(folder: Path) -> set[str]:
    """Of the Python files in a folder, and of its subfolders that hold some."""
    try:
        names = {file.stem for file in folder.glob("*.py")}
        names |= {file.parent.name for file in folder.glob("*/*.py")}
    except OSError:
        return set()
    return {name for name in names if name.isidentifier() and not name.startswith("__")}


def _is_taken(name: str, folder: Path) -> bool:
    """Whether importing this name would give a module from another of the user's folders."""
    if is_standard(name):
        return False
    loaded = sys.modules.get(name)
    spec = PathFinder.find_spec(name) if loaded is None else getattr(loaded, "__spec__", None)
    if spec is None:
        return False
    places = [*(spec.submodule_search_locations or ()), spec.origin]
    if not places[0]:
        return False
    place = Path(places[0]).resolve()
    return place.parent != folder and not is_installed(place)


def _remove_modules(packages: set[str]) -> dict[str, ModuleType]:
    """Take these modules, and all within them, out of `sys.modules`."""
    names = [name for name in list(sys.modules) if name.partition(".")[0] in packages]
    return {name: sys.modules.pop(name) for name in names}
