"""A sweep's folder: sweep.json says which sweep it is, and runs.jsonl gains a line for each run.

Beside them, experiment.toml and the copies of the user's files make the same sweep again. Another
study of many runs, such as a tuning, keeps the same files, with a header of its own name.
"""

import json
import os
import shutil
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from rtoloop.experiments.results.local_paths import without_folders
from rtoloop.experiments.results.storage import (
    EXPERIMENT,
    atomic_folder,
    replacing,
    require_readable,
    unwritable,
    write_experiment,
    write_json,
)
from rtoloop.experiments.spec.paths import with_texts
from rtoloop.experiments.spec.user_files.copies import Copies
from rtoloop.experiments.studies.sweeps.header import (
    FORMAT_VERSION,
    Header,
    make_header,
    require_same_study,
    saved_experiment,
)
from rtoloop.experiments.studies.sweeps.locking import locked
from rtoloop.experiments.studies.sweeps.plan import Plan
from rtoloop.experiments.studies.sweeps.runner import Job, Outcome
from rtoloop.hierarchy.errors import InputError

__all__ = [
    "FORMAT_VERSION",
    "HEADER",
    "copy_study",
    "finished_runs",
    "journal",
    "read_header",
    "read_outcomes",
]

HEADER = "sweep.json"
_RUNS = "runs.jsonl"
_DESCRIBING = ("name", "description", "vary", "seeds", "files", "experiment", "cases", "versions")
"""The header's keys that a summary is made from."""


def read_header(folder: Path) -> dict[str, Any]:
    header = _whole_header(folder, "sweep")
    return {key: header[key] for key in _DESCRIBING}


def _whole_header(folder: Path, study: str) -> Header:
    file = folder / f"{study}.json"
    damaged = InputError(f"{file} is damaged: run the {study} again in another folder")
    try:
        header = json.loads(file.read_text(encoding="utf-8"))
        written = int(header["format_version"])
    except OSError:
        raise InputError(f"{folder} is not a {study}'s folder: it has no {file.name}") from None
    except (ValueError, KeyError, TypeError):
        raise damaged from None
    require_readable(folder, written, FORMAT_VERSION)
    if any(key not in header for key in _DESCRIBING):
        raise damaged
    return header


def read_outcomes(folder: Path) -> dict[tuple[int, int, str], Outcome]:
    """The last outcome of each run. A line that a kill has torn counts as missing."""
    outcomes = {}
    with suppress(FileNotFoundError), (folder / _RUNS).open("rb") as lines:
        for line in lines:
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                entry = json.loads(line)
                key = entry.pop("case"), entry.pop("seed"), entry.pop("strategy")
                if entry["status"] in ("done", "tripped", "failed"):
                    outcomes[key] = entry
    return outcomes


def finished_runs(folder: Path) -> dict[tuple[int, int, str], Outcome]:
    """Those that need not be made again on resuming."""
    outcomes = read_outcomes(folder)
    return {key: outcome for key, outcome in outcomes.items() if outcome["status"] != "failed"}


@contextmanager
def journal(
    folder: Path, plan: Plan, study: str = "sweep"
) -> Iterator[Callable[[Job, Outcome], None]]:
    """Make the folder, or take up one of the same study. Yields the function that records a run."""
    copies = Copies(plan.files)
    header = make_header(plan, copies)
    if not (folder / f"{study}.json").exists():
        with atomic_folder(folder) as staging:
            write_json(staging / f"{study}.json", header)
            write_experiment(staging, saved_experiment(plan, copies))
            copies.write(staging)
    with locked(folder, study):
        existing = _whole_header(folder, study)
        require_same_study(folder, existing, header, plan, study)
        if existing["seeds"] != header["seeds"]:
            _add_seeds(folder, existing | {"seeds": header["seeds"]})
        with _open_runs(folder) as lines:

            def record(job: Job, outcome: Outcome) -> None:
                entry = {"case": job.case, "seed": job.seed, "strategy": job.strategy}
                entry |= with_texts(outcome, without_folders)
                lines.write(json.dumps(entry, allow_nan=False).encode() + b"\n")
                os.fsync(lines.fileno())

            yield record


def copy_study(source: Path, target: Path) -> None:
    """To a folder that holds nothing yet."""
    if target.resolve().is_relative_to(source.resolve()):
        raise InputError(f"{target} is in the study's own folder: choose another")
    with atomic_folder(target) as staging:
        shutil.copytree(source, staging, dirs_exist_ok=True)


def _add_seeds(folder: Path, header: Header) -> None:
    with replacing(folder) as staging:
        write_json(staging / HEADER, header)
        # The folder may be from version 0.1.0, which saved no experiment.
        with suppress(FileNotFoundError, tomllib.TOMLDecodeError, KeyError):
            experiment = tomllib.loads((folder / EXPERIMENT).read_text(encoding="utf-8"))
            experiment["sweep"]["seeds"] = len(header["seeds"])
            write_experiment(staging, experiment)


def _open_runs(folder: Path) -> BinaryIO:
    """Ready for a new line, even if a kill has torn the last one."""
    try:
        lines = (folder / _RUNS).open("ab+", buffering=0)
    except OSError as error:
        raise unwritable(folder, error) from None
    if lines.tell() > 0:
        lines.seek(-1, os.SEEK_END)
        if lines.read(1) != b"\n":
            lines.write(b"\n")
    return lines
