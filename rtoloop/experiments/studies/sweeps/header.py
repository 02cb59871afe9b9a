"""A sweep's header: which runs it has, and whether another call asks for the same sweep.

A sweep's folder shows no local path, so it holds the experiment as it names the saved copies of
the user's files. The header therefore has two checksums of the experiment and two of the varied
values: as they were written, and as they were saved. A sweep resumes from either.
"""

import hashlib
import json
import os
from pathlib import Path, PurePosixPath
from typing import Any

from rtoloop.experiments.results.storage import toml_text, versions
from rtoloop.experiments.spec.conversion import to_data
from rtoloop.experiments.spec.user_files.copies import Copies
from rtoloop.experiments.spec.user_files.scripts import running_script
from rtoloop.experiments.studies.sweeps.fingerprint import fingerprint
from rtoloop.experiments.studies.sweeps.plan import Plan
from rtoloop.hierarchy.errors import InputError

FORMAT_VERSION = 1
Header = dict[str, Any]
_PARTS = {"experiment": "its experiment", "cases": "its varied values"}


def make_header(plan: Plan, copies: Copies) -> Header:
    data = to_data(plan.data)
    saved_text = toml_text(copies.renamed(data, plan.folder))
    cases = [
        {"settings": _plain(case.settings), "strategies": list(case.strategies)}
        for case in plan.cases
    ]
    # The script changes with the call that resumes it. Its classes count among the objects.
    files = [file for file in plan.files.paths if file != running_script()]
    header = {
        "format_version": FORMAT_VERSION,
        "versions": versions(),
        "name": plan.name,
        "description": data.get("description", ""),
        "vary": copies.renamed(to_data(plan.vary)),
        "seeds": list(plan.seeds),
        "cases": copies.renamed(cases),
        "experiment": saved_text,
        "files": {copies.names[file]: _file_checksum(file) for file in files},
        "checksums": {
            "experiment": [_checksum(toml_text(data)), _checksum(saved_text)],
            "cases": [_checksum(cases), _checksum(copies.renamed(cases, plan.folder))],
            "objects": fingerprint([plan.data, plan.vary]),
        },
    }
    return _as_json(header)


def saved_experiment(plan: Plan, copies: Copies) -> dict[str, Any]:
    """The experiment that makes the same sweep from the sweep's own folder."""
    data = to_data(plan.data | {"sweep": {"seeds": len(plan.seeds), "vary": plan.vary}})
    data = copies.renamed(data, plan.folder)
    if copies.patterns():
        data["sweep"]["files"] = copies.patterns()
    return data


def restore_values(summary: dict[str, Any], plan: Plan) -> None:
    """Put the varied values into a summary as the caller gave them, absolute paths included."""
    given = _as_json(to_data(plan.vary))
    saved = summary["vary"]
    if given == saved:
        return
    summary["vary"] = given
    for rows in summary.values():
        for row in rows if isinstance(rows, list) else ():
            if isinstance(row, dict) and "settings" in row:
                places = {key: saved[key].index(value) for key, value in row["settings"].items()}
                row["settings"] = {key: given[key][place] for key, place in places.items()}


def require_same_study(folder: Path, old: Header, new: Header, plan: Plan, study: str) -> None:
    """Refuse to go on in `folder` with anything but the same study, or that with more seeds."""
    change = _first_change(old, new, plan)
    if change:
        raise InputError(
            f"{folder} holds another {study}, which differs in {change}: choose another folder"
        )
    seeds = len(old["seeds"])
    if seeds > len(new["seeds"]):
        raise InputError(
            f"{folder} holds this sweep with {seeds} seeds: ask for as many, "
            "or choose another folder"
        )


def _first_change(old: Header, new: Header, plan: Plan) -> str | None:
    # Version 0.1.0 wrote no checksums, but both parts as they were written.
    checksums = old.get("checksums") or {part: [_checksum(old[part])] for part in _PARTS}
    for part, description in _PARTS.items():
        if set(checksums[part]).isdisjoint(new["checksums"][part]):
            return description
    if checksums.get("objects", "") != new["checksums"]["objects"]:
        return "the code of its plant or layers, or in a value that they use"
    if old["versions"] != new["versions"]:
        return "package versions"
    for name, checksum in old["files"].items():
        if checksum not in _present_checksums(name, new["files"], plan.folder):
            return name
    return None


def _present_checksums(name: str, files: dict[str, str], folder: Path) -> list[str]:
    """Of the files that may be the one that the sweep began with under this name.

    Files that the runs have written since may have changed the names of the copies. And version
    0.1.0 named each file from the experiment's `folder`.
    """
    if name in files:
        return [files[name]]
    path = PurePosixPath(name.replace("\\", "/"))
    checksums = [files[other] for other in files if PurePosixPath(other).name == path.name]
    if os.path.isfile(folder / path):
        checksums.append(_file_checksum(folder / path))
    return checksums


def _plain(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: to_data(value) for key, value in settings.items()}


def _as_json(data: Any) -> Any:
    """As it reads back from a file. JSON has no infinity, so that becomes text."""
    return json.loads(json.dumps(data), parse_constant=str)


def _checksum(data: Any) -> str:
    return hashlib.sha256(json.dumps(_as_json(data), sort_keys=True).encode()).hexdigest()


def _file_checksum(file: Path) -> str:
    try:
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
