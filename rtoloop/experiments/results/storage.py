"""The result folder: written in one step, never over another, and with no pickle in it."""

import json
import os
import platform
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any
from uuid import uuid4

import tomli_w

from rtoloop.hierarchy.errors import InputError

FORMAT_VERSION = 1
EXPERIMENT = "experiment.toml"
_PACKAGES = ("rtoloop", "casadi", "numpy", "scipy", "simpy", "daqp", "osqp")
"""Those whose version can change a run's numbers."""
_PAUSES = (0.05, 0.2, 1.0)
"""Seconds before each new attempt to move a file. On Windows a virus scanner holds new files."""


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    return found


def write_json(path: Path, data: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(data, indent=1, allow_nan=False), encoding="utf-8")


def write_experiment(folder: Path, experiment: Mapping[str, Any]) -> None:
    (folder / EXPERIMENT).write_text(toml_text(experiment), encoding="utf-8")


def toml_text(data: Mapping[str, Any]) -> str:
    return tomli_w.dumps(_without_none(data))


def _without_none(value: Any) -> Any:
    """TOML has no null. In a list, where it cannot be left out, it is written as text."""
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_none(item) for item in value]
    return "None" if value is None else value


def write_records(
    folder: Path,
    summary: Mapping[str, Any],
    experiment: Mapping[str, Any],
    timing: Mapping[str, Any],
) -> None:
    stamp = {"format_version": FORMAT_VERSION, "versions": versions()}
    write_json(folder / "summary.json", {**stamp, **summary})
    write_json(folder / "timing.json", timing)
    write_experiment(folder, experiment)


def read_summary(folder: Path) -> dict[str, Any]:
    file = folder / "summary.json"
    try:
        summary = json.loads(file.read_text(encoding="utf-8"))
        written = int(summary["format_version"])
    except OSError:
        raise InputError(f"{folder} is not a result folder: it has no summary.json") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged: run its experiment.toml again") from None
    require_readable(folder, written, FORMAT_VERSION)
    return summary


def require_readable(folder: Path, written: int, newest: int) -> None:
    """Refuse a folder whose format is newer than the `newest` that this rtoloop knows."""
    if written > newest:
        raise InputError(
            f"{folder} has format {written}, and this rtoloop reads up to {newest}: upgrade it"
        )


def unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"cannot write in {folder} ({error.strerror}): choose another folder")


def require_free(folder: Path) -> None:
    """Refuse, before any work, a folder that holds something or cannot be made."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty: choose another folder, or remove it")
    parent = next((path for path in folder.absolute().parents if path.exists()), None)
    if parent is None:
        raise InputError(f"there is no drive {folder.anchor}: choose another folder")
    try:
        _hidden_folder(parent, "trial").rmdir()
    except OSError as error:
        raise unwritable(parent, error) from None


def fresh_folder(name: str) -> Path:
    """results/NAME, or results/NAME-2 and so on."""
    folder = Path("results", name)
    number = 1
    while folder.exists():
        number += 1
        folder = Path("results", f"{name}-{number}")
    return folder


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """A folder to fill, which takes the name `folder` only once it is whole."""
    require_free(folder)
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    staging = _hidden_folder(folder.parent, folder.name)
    try:
        yield staging
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)
        raise
    try:
        if folder.is_dir():
            folder.rmdir()
        _move(staging, folder)
    except OSError:
        raise InputError(
            f"{folder} was taken in the meantime: the results are in {staging}"
        ) from None


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A folder to fill, whose files then take the place of those of the same name in `folder`."""
    staging = None
    try:
        staging = _hidden_folder(folder, "report")
        yield staging
        _replace_files(staging, folder)
    except OSError as error:
        raise InputError(
            f"cannot write in {folder} ({error.strerror}): choose another with --out"
        ) from None
    finally:
        if staging is not None:
            shutil.rmtree(staging, ignore_errors=True)


def _replace_files(source: Path, target: Path) -> None:
    held_open = []
    for file in sorted(source.iterdir()):
        try:
            _move(file, target / file.name)
        except PermissionError:
            held_open.append(file.name)
    if held_open:
        raise InputError(
            f"cannot replace {', '.join(held_open)} in {target}: close any program that has it "
            "open, such as a spreadsheet, and repeat the command"
        )


def _hidden_folder(parent: Path, name: str) -> Path:
    """A new folder that inherits the permissions of `parent`.

    `tempfile` would not do on Windows. It takes a refusal there for a clash of names, and tries two
    billion others. And its folders are their owner's alone, as is whatever is moved out of them.
    """
    folder = parent / f".{name}.{uuid4().hex[:8]}.partial"
    folder.mkdir()
    return folder


def _move(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        try:
            os.replace(source, target)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    os.replace(source, target)
