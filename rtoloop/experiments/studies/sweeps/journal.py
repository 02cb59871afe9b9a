"""A sweep's folder: sweep.json says which sweep it is, and runs.jsonl gains a line for each run that ends."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import file_digest
from pathlib import Path
from typing import Any, BinaryIO

import tomli_w

from rtoloop.experiments.results.storage import atomic_folder, versions, write_json
from rtoloop.experiments.studies.sweeps.plan import Plan
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome
from rtoloop.hierarchy.errors import InputError

FORMAT_VERSION = 1
HEADER, _LINES = "sweep.json", "runs.jsonl"
_IDENTITY = {
    "experiment": "its experiment",
    "cases": "its varied values",
    "versions": "package versions",
}
_STORED = ("name", "description", "vary", "seeds", "files", *_IDENTITY)


def read_header(folder: Path) -> dict[str, Any]:
    try:
        header = json.loads((folder / HEADER).read_text(encoding="utf-8"))
        if (written := int(header["format_version"])) <= FORMAT_VERSION:
            return {key: header[key] for key in _STORED}
    except OSError:
        raise InputError(f"{folder} is not a sweep's folder: it has no {HEADER}") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder / HEADER} is damaged: run the sweep again in another folder"
        ) from None
    raise InputError(
        f"{folder} has format {written}, and this rtoloop reads up to {FORMAT_VERSION}: upgrade it"
    )


def read_outcomes(folder: Path) -> dict[tuple[int, int, str], Outcome]:
    """The last outcome of each run. A line that a kill has torn counts as missing."""
    outcomes = {}
    with suppress(FileNotFoundError), (folder / _LINES).open("rb") as lines:
        for line in lines:
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                entry = json.loads(line)
                if entry["status"] in ("done", "failed"):
                    outcomes[entry.pop("case"), entry.pop("seed"), entry.pop("strategy")] = entry
    return outcomes


@contextmanager
def journal(folder: Path, plan: Plan) -> Iterator[Callable[[Job, Outcome], None]]:
    """Make the folder, or take up one of the same sweep, which may gain seeds. Yields what records a run."""
    header = _header(plan)
    if not (folder / HEADER).exists():
        with atomic_folder(folder) as staging:
            write_json(staging / HEADER, header)
    _require_same(folder, first := read_header(folder), header)
    header["files"] = first["files"]  # Any new one was written by the runs themselves.
    with _appending(folder) as lines:
        write_json(partial := folder / f".{HEADER}", header)
        partial.replace(folder / HEADER)

        def record(job: Job, outcome: Outcome) -> None:
            entry = {"case": job.case, "seed": job.seed, "strategy": job.strategy} | outcome
            lines.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
            os.fsync(lines.fileno())

        yield record


def _header(plan: Plan) -> dict[str, Any]:
    header = {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "name": plan.name,
        "description": plan.data.get("description", ""),
        "vary": plan.vary,
        "seeds": list(plan.seeds),
        "cases": [
            {"settings": case.settings, "strategies": case.strategies} for case in plan.cases
        ],
        "experiment": tomli_w.dumps(plan.data),
        "files": {os.path.relpath(file, plan.folder): _checksum(file) for file in plan.files},
    }
    return json.loads(json.dumps(header, default=str), parse_constant=str)


def _checksum(file: Path) -> str:
    with file.open("rb") as content:
        return file_digest(content, "sha256").hexdigest()


def _require_same(folder: Path, old: dict[str, Any], new: dict[str, Any]) -> None:
    changes = [name for key, name in _IDENTITY.items() if old[key] != new[key]]
    changes += [
        name for name, checksum in old["files"].items() if new["files"].get(name) != checksum
    ]
    if changes:
        raise InputError(
            f"{folder} holds another sweep, which differs in {changes[0]}: choose another folder"
        )
    if (seeds := len(old["seeds"])) > len(new["seeds"]):
        raise InputError(
            f"{folder} holds this sweep with {seeds} seeds: ask for as many, or choose another folder"
        )


@contextmanager
def _appending(folder: Path) -> Iterator[BinaryIO]:
    """The journal, locked for as long as this process lives, and ready for a new line."""
    try:
        lines = (folder / _LINES).open("ab+", buffering=0)
    except OSError as error:
        raise InputError(
            f"cannot write in {folder} ({error.strerror}): choose another folder"
        ) from None
    with lines:
        if sys.platform != "win32":
            import fcntl

            try:
                fcntl.flock(lines, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another sweep is running in {folder}: wait for it, or stop it"
                ) from None
            except OSError:
                pass  # Some network file systems have no locks.
        if lines.tell():
            lines.seek(-1, os.SEEK_END)
            if lines.read(1) != b"\n":
                lines.write(b"\n")
        yield lines
