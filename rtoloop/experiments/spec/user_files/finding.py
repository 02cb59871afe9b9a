"""Find the user's files that an experiment needs."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtoloop.experiments.spec.paths import (
    FOLDER_PREFIX,
    PLANT_SUFFIX,
    expand_folder,
    locate,
    path_options,
    split_reference,
    texts_in,
)
from rtoloop.experiments.spec.user_files.scanning import (
    Scan,
    import_root,
    is_installed,
    is_standard,
    module_files,
    scan,
)
from rtoloop.experiments.spec.user_files.scripts import read_source
from rtoloop.hierarchy.options import Options

_DEEPEST = 3
"""How many folder names in quotes may be joined on the way to a file."""


@dataclass
class UserFiles:
    named: set[Path]
    """The paths that rtoloop itself resolves: files of classes, and options that are paths."""
    roots: dict[Path, Path] = field(default_factory=dict)
    """For each file, the folder whose layout must be kept for it to be found."""
    matched: list[Path] = field(default_factory=list)
    """The files that the patterns of `sweep.files` match."""
    absolute: set[Path] = field(default_factory=set)
    """The files that the experiment gives to the user's own code by an absolute path, as text."""

    @property
    def paths(self) -> list[Path]:
        return sorted(file for file in self.roots if os.path.isfile(file))


def named_paths(part: object) -> set[Path]:
    """The values of the options that are paths, in an experiment or a part of one."""
    paths: set[Path] = set()
    inner: Iterable[object] = ()
    if isinstance(part, Options):
        values = [getattr(part, key) for key in path_options(type(part))]
        paths = {value.resolve() for value in values if isinstance(value, Path)}
        inner = [getattr(part, key) for key in type(part).model_fields]
    elif isinstance(part, dict):
        inner = part.values()
    elif isinstance(part, list):
        inner = part
    return paths.union(*map(named_paths, inner))


def matching(pattern: str, folder: Path) -> list[Path]:
    try:
        matches = folder.glob(pattern.replace("\\", "/"))
        return sorted(file.resolve() for file in matches if file.is_file())
    except (ValueError, NotImplementedError):  # The pattern is empty, or absolute.
        return []


def find_user_files(
    data: Any, named: Iterable[Path], folder: Path, patterns: Iterable[str] = ()
) -> UserFiles:
    """The `named` files, the files of the classes in `data`, and all that these use.

    That is the modules beside them that they import, the files that they or `data` name in
    quotes, and what `patterns` match. Paths in `data` and `patterns` are relative to `folder`.
    """
    texts = set(texts_in(data))
    files = UserFiles(set(named))
    for text in texts:
        file, class_name = split_reference(text)
        is_resolved = class_name or file.endswith(PLANT_SUFFIX)
        if is_resolved and os.path.isfile(locate(folder, file)):
            files.named.add(locate(folder, file))
    search = _Search(files, folder.resolve())
    search.add_named()
    search.add_matches(patterns)
    search.add_texts(texts)
    search.follow_code()
    return files


class _Search:
    """Fills `files`, and reads each Python file that it finds for more."""

    def __init__(self, files: UserFiles, folder: Path) -> None:
        self._files = files
        self._folder = folder
        self._sources = sorted(file for file in files.named if file.suffix == ".py")
        self._import_roots: set[Path] = set()
        self._unread: list[Path] = []
        # Where the user's code may look for a file, other than beside itself.
        self._bases = [Path.cwd().resolve(), *filter(os.path.isdir, sorted(files.named))]

    def add_named(self) -> None:
        for path in self._files.named:
            if path not in self._sources and not os.path.isdir(path):
                self._add(path, path.parent)
        for source in self._sources:
            root = import_root(source)
            self._import_roots |= {source.parent, root}
            self._add(source, root)
            for file in module_files(root, ".".join(source.parent.relative_to(root).parts)):
                self._add(file, root)

    def add_matches(self, patterns: Iterable[str]) -> None:
        for pattern in patterns:
            for file in matching(pattern, self._folder):
                self._files.matched.append(file)
                self._add(file, self._nearest_code(file))
                if file.suffix == ".py":
                    self._import_roots.add(file.parent)

    def add_texts(self, texts: set[str]) -> None:
        """Options that are text to rtoloop, and may be files to the user's code."""
        bases = [self._folder, *self._bases, *(source.parent for source in self._sources)]
        for text in sorted(texts):
            expanded = expand_folder(text, self._folder)
            file = locate(self._folder, expanded)
            if file in self._files.named:
                continue
            if not os.path.isabs(expanded):
                self._add_quoted([text], bases if self._sources else [])
            elif os.path.isfile(file):
                self._add(file, file.parent)
                if not text.startswith(FOLDER_PREFIX):
                    self._files.absolute.add(file)

    def follow_code(self) -> None:
        while self._unread:
            source = self._unread.pop()
            try:
                mentions = scan(read_source(source))
            except OSError:
                continue
            self._add_mentions(source, mentions)

    def _add_mentions(self, source: Path, mentions: Scan) -> None:
        texts = [text for text in mentions.texts if text and not os.path.isabs(text)]
        bases = [source.parent, *self._bases]
        if mentions.climbs:
            bases.append(source.parent.parent)
        self._add_quoted(texts, bases)
        for name in mentions.imports:
            if name.startswith("."):
                self._add_relative_import(name, source)
            else:
                self._add_import(name, source, mentions)

    def _add_quoted(self, texts: list[str], bases: list[Path]) -> None:
        for base in bases:
            for folder in _quoted_folders(base, texts):
                for text in texts:
                    if os.path.isfile(folder / text):
                        self._add((folder / text).resolve(), base)

    def _add_relative_import(self, name: str, source: Path) -> None:
        within = name.lstrip(".")
        dots = len(name) - len(within)
        if dots <= len(source.parents):
            for file in module_files(source.parents[dots - 1], within):
                self._add(file, import_root(source))

    def _add_import(self, name: str, source: Path, mentions: Scan) -> None:
        package = name.partition(".")[0]
        if is_standard(package):
            return
        for root in self._import_roots:
            for file in self._imported_files(root, name):
                self._add(file, root)
        if mentions.extends_path:
            texts = [text for text in mentions.texts if text and not os.path.isabs(text)]
            for base in (source.parent, source.parent.parent):
                for root in _quoted_folders(base, texts):
                    for file in self._imported_files(root, name):
                        self._import_roots.add(root)
                        self._add(file, source.parent)

    def _imported_files(self, root: Path, name: str) -> Iterator[Path]:
        """A package goes whole, unless it is the one that the experiment's own classes are in."""
        yield from module_files(root, name)
        package = root / name.partition(".")[0]
        if not any(source.is_relative_to(package) for source in self._sources):
            yield from package.rglob("*.py")

    def _nearest_code(self, file: Path) -> Path:
        """The folder of the code that is likeliest to read this file."""
        folders = [source.parent for source in self._sources] or [file.parent]
        return max(folders, key=lambda folder: len(_shared_folder(folder, file).parts))

    def _add(self, file: Path, base: Path) -> None:
        """Note a file that is reached by a relative path from `base`."""
        if is_installed(file) and file not in self._files.named:
            return
        roots = self._files.roots
        if file not in roots and file.suffix == ".py":
            self._unread.append(file)
        root = _shared_folder(base, file)
        if file not in roots or roots[file].is_relative_to(root):
            roots[file] = root


def _quoted_folders(base: Path, texts: list[str]) -> set[Path]:
    """`base`, and the folders that the texts lead to from it, as in `base / "data" / "2024"`."""
    found = {base}
    newest = {base}
    for _ in range(_DEEPEST):
        paths = [folder / text for folder in newest for text in texts]
        newest = {path.resolve() for path in paths if os.path.isdir(path)} - found
        found |= newest
    return found


def _shared_folder(base: Path, file: Path) -> Path:
    """The deepest folder that holds both. On different drives there is none but the file's own."""
    shared = (folder for folder in file.parents if base.is_relative_to(folder))
    return next(shared, file.parent)
