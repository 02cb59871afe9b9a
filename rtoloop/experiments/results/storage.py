"""The result folder: text and Parquet only, written in one step, never over another."""

import json
import os
import platform
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import tomli_w

from rtoloop.hierarchy.errors import InputError

FORMAT_VERSION = 1
_PACKAGES = ("rtoloop", "casadi", "numpy", "scipy", "simpy", "daqp", "osqp")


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


def write_records(
    folder: Path,
    summary: Mapping[str, Any],
    experiment: Mapping[str, Any],
    timing: Mapping[str, Any],
) -> None:
    write_json(
        folder / "summary.json",
        {"format_version": FORMAT_VERSION, "versions": versions(), **summary},
    )
    write_json(folder / "timing.json", timing)
    (folder / "experiment.toml").write_text(tomli_w.dumps(experiment), encoding="utf-8")


def read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        written = int(summary["format_version"])
    except OSError:
        raise InputError(f"{folder} is not a result folder: it has no summary.json") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder / 'summary.json'} is damaged: run its experiment.toml again"
        ) from None
    if written > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format {written}, and this rtoloop reads up to {FORMAT_VERSION}: upgrade it"
        )
    return summary


def require_free(folder: Path) -> None:
    """Refuse, before any work, a folder that holds something or cannot be made."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not empty: choose another folder, or remove it")
    parent = next(path for path in folder.absolute().parents if path.exists())
    try:
        tempfile.TemporaryDirectory(dir=parent).cleanup()
    except OSError as error:
        raise InputError(
            f"cannot write in {parent} ({error.strerror}): choose another folder"
        ) from None


def fresh_folder(name: str) -> Path:
    """results/NAME, or results/NAME-2 and so on."""
    number, folder = 1, Path("results", name)
    while folder.exists():
        folder = Path("results", f"{name}-{(number := number + 1)}")
    return folder


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """A folder to fill, which takes the name `folder` only once it is whole."""
    require_free(folder)
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    staging = folder.with_name(f".{folder.name}.{os.getpid()}.partial")
    staging.mkdir()
    try:
        yield staging
    except BaseException:
        shutil.rmtree(staging)
        raise
    try:
        if folder.is_dir():
            folder.rmdir()
        staging.rename(folder)
    except OSError:
        raise InputError(
            f"{folder} was taken in the meantime: the results are in {staging}"
        ) from None


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A folder to fill, whose files then take the place of those of the same name in `folder`."""
    try:
        with tempfile.TemporaryDirectory(prefix=".report-", dir=folder) as staging:
            yield Path(staging)
            for file in Path(staging).iterdir():
                os.replace(file, folder / file.name)
    except OSError as error:
        raise InputError(
            f"cannot write in {folder} ({error.strerror}): choose another with --out"
        ) from None
