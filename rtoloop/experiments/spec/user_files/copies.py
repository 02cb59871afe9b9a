"""Copies of a user's files under relative names, and an experiment that names those copies."""

import glob
import os
import shutil
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, TypeVar

from rtoloop.experiments.spec.paths import (
    FOLDER_PREFIX,
    expand_folder,
    locate,
    split_reference,
    with_texts,
)
from rtoloop.experiments.spec.user_files.finding import UserFiles
from rtoloop.experiments.spec.user_files.scripts import read_source, running_script

COPIES = "files"
"""The subfolder that holds them, in the folder of a result or a sweep."""
MOST_BYTES = 256 * 2**20
"""Of all the files that are saved with a result or sent to a cluster."""
AnyPath = TypeVar("AnyPath", bound=PurePath)


def folder_names(roots: Iterable[AnyPath], home: PurePath | None) -> dict[AnyPath, PurePosixPath]:
    """Where the copy of each outermost folder goes.

    A single one becomes `COPIES` itself. Of several, each keeps its own name and nothing of the
    path to it, so that they may lie anywhere, and on different drives.
    """
    outermost: list[AnyPath] = []
    for root in sorted(set(roots)):
        if not any(root.is_relative_to(other) for other in outermost):
            outermost.append(root)
    if len(outermost) == 1:
        return {outermost[0]: PurePosixPath(COPIES)}
    names = {}
    taken = set()
    for root in outermost:
        stem = "home" if root == home else root.name or "drive"
        name, number = stem, 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        names[root] = PurePosixPath(COPIES, name)
    return names


def renamed(data: Any, names: Mapping[Path, str], named: set[Path], folder: Path | None) -> Any:
    """An experiment's data, with these `names` for its files.

    The `named` files, which rtoloop resolves, get the name as it is. Other texts that are absolute
    paths go to the user's code, and get `FOLDER_PREFIX` so that they become absolute again.
    Relative paths are changed only if their `folder` is given.
    """

    def rename(text: str) -> str:
        written, class_name = split_reference(expand_folder(text, folder or Path()))
        is_absolute = os.path.isabs(written)
        if not written or not (is_absolute or folder):
            return text
        path = locate(folder or Path(), written)
        if path in names and path in named:
            return f"{names[path]}:{class_name}" if class_name else names[path]
        if path in names and is_absolute:
            return FOLDER_PREFIX + names[path]
        return text

    return with_texts(data, rename) if names else data


class Copies:
    """The user's files as a result or a sweep saves them."""

    def __init__(self, files: UserFiles) -> None:
        self._files = files
        folders = folder_names(files.roots.values(), _home_folder())
        self.names: dict[Path, str] = {}
        """Of each copy, from the folder of the result."""
        holding = {folder for file in files.roots for folder in file.parents}
        for path in files.roots.keys() | (files.named & holding):
            for root, name in folders.items():
                if path.is_relative_to(root):
                    self.names[path] = str(name.joinpath(*path.relative_to(root).parts))

    def renamed(self, data: Any, folder: Path | None = None) -> Any:
        """Data that name the copies. Relative paths are changed only if their `folder` is given."""
        return renamed(data, self.names, self._files.named, folder)

    def patterns(self) -> list[str]:
        """What stands for `sweep.files` in the saved experiment."""
        return [glob.escape(self.names[file]) for file in dict.fromkeys(self._files.matched)]

    def write(self, folder: Path) -> None:
        """Copy the files into a result's folder: code first, then data from small to large.

        A file that is too large or cannot be read is left out, with a warning. So is a hidden file
        that only the user's code names, and in silence: such a file may well hold passwords.
        """
        wanted = [file for file in self._files.paths if not self._is_private(file)]
        wanted.sort(key=lambda file: (file.suffix != ".py", file.stat().st_size))
        bytes_left = MOST_BYTES
        for file in wanted:
            size = file.stat().st_size
            if size > bytes_left:
                self._warn(file, f"the copies would pass {MOST_BYTES / 2**20:g} MiB")
                continue
            try:
                _copy(file, folder / self.names[file])
            except OSError as error:
                self._warn(file, str(error.strerror))
            else:
                bytes_left -= size

    def _is_private(self, file: Path) -> bool:
        if "/." not in self.names[file]:
            return False
        return file not in self._files.named and file not in self._files.matched

    def _warn(self, file: Path, reason: str) -> None:
        warnings.warn(
            f"{file.name} is not saved with the results ({reason}): to run their folder again, "
            f"put the file in it as {self.names[file]}",
            stacklevel=2,
        )


def pass_on_copies(result_folder: Path, target: Path) -> None:
    """Copy the copies, without their permissions: those come from the folder they go to."""
    for file in (result_folder / COPIES).rglob("*"):
        if file.is_file() and "__pycache__" not in file.parts:
            _copy(file, target / file.relative_to(result_folder))


def _copy(file: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        if file == running_script():
            copy.write_bytes(read_source(file))
        else:
            shutil.copyfile(file, copy)
    except OSError:
        copy.unlink(missing_ok=True)  # Half of a table would replay as if it were whole.
        raise


def _home_folder() -> Path | None:
    with suppress(RuntimeError):  # An account may have none.
        return Path.home().resolve()
    return None
