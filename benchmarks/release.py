"""Whole commands against the same in the first release, which is taken from git's history."""

import shutil
import subprocess
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from benchmarks import Figure
from benchmarks.commands import FOLDER, timed
from benchmarks.loopback import ROOT

FIRST_RELEASE = "64c1adf"
ROUNDS = 3
"""The two take turns, and each counts with its best time, since a machine's speed varies."""
COMMANDS = {
    "`rtoloop run btx`": ("run", "btx"),
    "A sweep of 12 two-day BTX runs": ("sweep", "btx", "--set", "duration=48 h", "--seeds", 4),
}


@cache
def first_release() -> Path:
    archive, folder = FOLDER / "release.zip", FOLDER / "release"
    subprocess.run(
        ["git", "archive", "-o", archive, FIRST_RELEASE, "rtoloop"], cwd=ROOT, check=True
    )
    shutil.unpack_archive(archive, folder)
    return folder


def seconds(source: Path, *arguments: object) -> float:
    environment = {
        "PYTHONPATH": str(source),
        "PYTHONDONTWRITEBYTECODE": "",
        "RTOLOOP_CACHE": str(FOLDER / f"{source.name}-cache"),
    }
    return timed(*arguments, **environment).seconds


def release() -> Iterator[Figure]:
    sources = first_release(), ROOT
    for source in sources:  # This fills the caches of Python and of the integrator.
        seconds(source, "run", "btx", "--set", "duration=10 min")
    for name, arguments in COMMANDS.items():
        rounds = [[seconds(source, *arguments) for source in sources] for _ in range(ROUNDS)]
        then, now = map(min, zip(*rounds, strict=True))
        text = f"{now / then:.2f}: {now:.1f} s against {then:.1f} s"
        yield Figure(f"{name}, over commit {FIRST_RELEASE}'s", text, "0.5", now <= then / 2)
