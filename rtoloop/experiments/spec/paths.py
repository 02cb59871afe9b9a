"""How an experiment names a file, on any operating system."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtoloop.hierarchy.options import Options
from rtoloop.plants.data.paths import local_path

FOLDER_PREFIX = "{folder}/"
"""At the start of any text in an experiment file, this stands for the file's own folder."""
PLANT_SUFFIX = ".toml"
"""Of a file that holds a linear plant."""


def locate(folder: Path, text: str) -> Path:
    """The absolute path that `text` names, from `folder`.

    A backslash parts folders, as on Windows, unless a file really has one in its name.
    """
    try:
        return local_path(folder / text).resolve()
    except (OSError, ValueError, RuntimeError):  # No file can have such a name.
        return (folder / text).absolute()


def path_options(cls: type[Options]) -> list[str]:
    """The options that are paths. In an experiment file they are relative to its folder."""
    fields = cls.model_fields.items()
    return [key for key, field in fields if field.annotation in (Path, Path | None)]


def split_reference(text: str) -> tuple[str, str]:
    """The file and the class of "file.py:Name". Any other text comes back with no class."""
    file, _, class_name = text.rpartition(":")
    if file.endswith(".py"):
        return file, class_name
    return text, ""


def with_texts(data: Any, change: Callable[[str], Any]) -> Any:
    """A copy of nested tables and lists, with each text in them changed. Keys stay."""
    if isinstance(data, dict):
        return {key: with_texts(value, change) for key, value in data.items()}
    if isinstance(data, list):
        return [with_texts(value, change) for value in data]
    return change(data) if isinstance(data, str) else data


def texts_in(data: Any) -> list[str]:
    texts: list[str] = []
    with_texts(data, texts.append)
    return texts


def expand_folder(text: str, folder: Path) -> str:
    """The text, with an absolute path in place of `FOLDER_PREFIX`."""
    if text.startswith(FOLDER_PREFIX):
        return str(locate(folder, text.removeprefix(FOLDER_PREFIX)))
    return text
